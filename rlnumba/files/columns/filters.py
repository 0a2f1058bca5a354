"""Tests on a table's rows, such as ``age>=25``. They are parsed, and never run as code."""

import operator
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.errors import InputError
from ..parsing.table import MISSING, Table, plain_name
from .periods import quarter_of
from .roles import listing
from .terms import categories, holds_categories

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_WORD = r"""(".+?"|'.+?'|`.+?`|[^<>=!"'`\s][^<>=!]*?)"""
_TEST = re.compile(rf"{_WORD}\s*({'|'.join(_OPERATORS)})\s*{_WORD}")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_FORM = (
    "A filter is a column, one of == != < <= > >=, and a value, as in age>=25. Give each "
    "comparison as a filter of its own, and put a name or value that holds such a sign in quotes"
)


@dataclass(frozen=True)
class Filter:
    text: str
    column: str
    sign: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Filter":
        if not (found := _TEST.fullmatch(text.strip())):
            raise InputError(f"cannot read the filter {text!r}. {_FORM}")
        column, value = (word[1:-1] if word[0] in "\"'`" else word for word in found.group(1, 3))
        return cls(text.strip(), column, found[2], value)

    def passes(self, table: Table) -> Any:
        """Which rows pass. The column may have no missing value."""
        name, compare = plain_name(self.column), _OPERATORS[self.sign]
        column, title = table.cells[name], table.title(name)
        problem = f"{table.source}: in the filter {self.text!r},"
        if _NUMBER.fullmatch(self.value):
            if column.dtype == np.float32:  # Stata's float 0.1 is not the double 0.1.
                return compare(column.to_numpy(), np.float32(self.value))
            try:
                return compare(table.numbers(name), float(self.value))
            except InputError:
                if compare not in (operator.eq, operator.ne):
                    raise
        if self.value.casefold() in MISSING:
            raise InputError(f"{problem} there is no need: rows that lack {title} are left out")
        codes, levels = categories(table, name)
        if compare not in (operator.eq, operator.ne):
            dates: list[Any] = [quarter_of(text) for text in (self.value, *levels)]
            if None not in dates and len(set(dates[1:])) == len(levels):  # one date a quarter
                return compare(np.array(dates[1:]), dates[0])[codes]
            kind = "text, which allows only == and !=" if holds_categories(table, name) else ""
            cause = f"{title} holds {kind}" if kind else f"{self.value!r} is not a number"
            raise InputError(f"{problem} {cause}. {_FORM}")
        same = np.array([level == self.value for level in levels])
        if not same.any():
            same = np.array([level.casefold() == self.value.casefold() for level in levels])
        if not same.any():
            raise InputError(
                f"{problem} {title} is never {self.value!r}; it holds {listing(levels, 12)}"
            )
        return compare(same, True)[codes]
