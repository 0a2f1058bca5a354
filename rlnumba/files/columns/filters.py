"""Filters on a table's rows, such as ``age>=25``. They are parsed, and never run as code."""

import operator
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.numerals import parse_number
from ..parsing.missing import MISSING
from ..parsing.table import Table, normalised_name
from .periods import quarter_of
from .roles import comma_list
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
_OPERAND = r"""(".+?"|'.+?'|`.+?`|[^<>=!"'`\s][^<>=!]*?)"""
_COMPARISON = re.compile(rf"{_OPERAND}\s*({'|'.join(_OPERATORS)})\s*{_OPERAND}")
_SYNTAX_HELP = (
    "A filter is a column, one of == != < <= > >=, and a value, as in age>=25. Give each "
    "comparison as a filter of its own, and put a name or value that holds such a sign in quotes"
)


@dataclass(frozen=True)
class Filter:
    """A comparison of a column with a value.

    `text` is the filter as the user wrote it. `column`, `sign` (a key of `_OPERATORS`) and `value`
    are its three pieces, as text without quotes.
    """

    text: str
    column: str
    sign: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Filter":
        """Return the filter that `text`, such as ``age>=25``, states, or raise an `InputError`.

        The pattern's three groups are the column, the sign and the value. The column and the value
        may be in quotes or backticks, which are removed.
        """
        if not (match := _COMPARISON.fullmatch(text.strip())):
            raise InputError(f"cannot read the filter {text!r}. {_SYNTAX_HELP}")
        column, value = (word[1:-1] if word[0] in "\"'`" else word for word in match.group(1, 3))
        return cls(text.strip(), column, match[2], value)

    def passes(self, table: Table) -> Any:
        """Return a mask of the rows of `table` for which ``column sign value`` is true.

        The column must have no missing value. If the value and the column are numbers, they are
        compared as numbers. Otherwise the column is taken as categories: `levels` are their names,
        and `codes` gives each row's index into them. An inequality then needs the value and every
        level to be a date or a quarter, no two levels in one quarter, and compares quarters. For ==
        and !=, the value must match some level, exactly or else ignoring case, so that a
        misspelling is an error and not an empty sample.
        """
        name = normalised_name(self.column)
        column = table.cells[name]
        heading = table.heading(name)
        compare = _OPERATORS[self.sign]
        is_inequality = compare not in (operator.eq, operator.ne)
        problem = f"{table.source}: in the filter {self.text!r},"
        # If the column proves to hold text, == and != go on to compare the value as text.
        if (number := parse_number(self.value)) is not None:
            if column.dtype == np.float32:  # Stata's float 0.1 is not the double 0.1.
                return compare(column.to_numpy(), np.float32(self.value))
            try:
                return compare(table.numbers(name), number)
            except InputError:
                if is_inequality:
                    raise
        # `MISSING` has the words for no value, such as "na". A filter on one is an error.
        if self.value.casefold() in MISSING:
            raise InputError(f"{problem} there is no need: rows that lack {heading} are left out")
        codes, levels = categories(table, name)
        if is_inequality:
            threshold: Any = quarter_of(self.value)
            quarters = [quarter_of(level) for level in levels]
            if None not in (threshold, *quarters) and len(set(quarters)) == len(levels):
                return compare(np.array(quarters), threshold)[codes]
            if holds_categories(table, name):
                cause = f"{heading} holds text, which allows only == and !="
            else:
                cause = f"{self.value!r} is not a number"
            raise InputError(f"{problem} {cause}. {_SYNTAX_HELP}")
        same = np.array([level == self.value for level in levels])
        if not same.any():
            same = np.array([level.casefold() == self.value.casefold() for level in levels])
        if not same.any():
            raise InputError(
                f"{problem} {heading} is never {self.value!r}; it holds {comma_list(levels, 12)}"
            )
        return compare(same, True)[codes]
