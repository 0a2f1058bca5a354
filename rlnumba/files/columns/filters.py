"""Filters on a table's rows, such as ``age>=25``. They are parsed, and never run as code."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ...model.errors import InputError, note
from ...model.numerals import parse_number
from ..parsing.missing import MISSING
from ..parsing.table import Table, as_numbers, as_text, normalised_name
from .kinds import holds_categories, is_typed_text
from .periods import days_of
from .roles import comma_list
from .terms import categories, unlabelled_categories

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

    @property
    def name(self) -> str:
        """The column's normalised name."""
        return normalised_name(self.column)

    @property
    def is_inequality(self) -> bool:
        return self.sign[0] in "<>"

    def passes(self, table: Table) -> Any:
        """Return a mask of the rows of `table` for which ``column sign value`` is true.

        The column must have no missing value. Its type decides how it is compared: an ordered
        Categorical by its order, numbers as numbers, dates by the day, Stata's labels by their
        codes, and other text only for equality. Text that spells numbers allows inequalities too,
        if no two of its values spell the same number.
        """
        table = _with_numeric_labels_as_values(table, self.name)
        column, compare = table.column(self.name), _OPERATORS[self.sign]
        if self.is_inequality and column.dtype == "category" and column.cat.ordered:
            order = column.cat.categories
            # Rising numbers or dates can also be compared with a value that lies between them.
            if is_typed_text(table, self.name) or not order.is_monotonic_increasing:
                rank = self._matches(table, [as_text(level) for level in order]).argmax()
                return compare(column.cat.codes.to_numpy(), rank)
        if (passed := self._as_numbers(table)) is not None:
            return passed
        codes, levels = categories(table, self.name)
        if (passed := self._as_dates(table, levels)) is not None:
            return passed[codes]
        if not self.is_inequality:
            return compare(self._matches(table, levels), True)[codes]
        if self.name in table.value_labels and holds_categories(table, self.name):
            return compare(codes, self._matches(table, levels).argmax())
        cause = f"{self.value!r} is not a number"
        if days_of(levels[0]):
            cause = "the value and the whole column must be dates such as 2016-03-31, or quarters"
        elif holds_categories(table, self.name):
            cause = f"{table.heading(self.name)} holds text, which allows only == and !="
        raise self._error(table, f"{cause}. {_SYNTAX_HELP}")

    def _error(self, table: Table, problem: str) -> InputError:
        return InputError(f"{table.source}: in the filter {self.text!r}, {problem}")

    def _matches(self, table: Table, levels: list[str]) -> Any:
        """Return a mask of the `levels`, a column's categories, that are the filter's value.

        They must match exactly, or else ignoring case. If none does, that is an `InputError`, so
        that a misspelling does not select the wrong sample.
        """
        for fold in (str, str.casefold):
            if (same := np.array([fold(level) == fold(self.value) for level in levels])).any():
                return same
        heading = table.heading(self.name)
        if self.value.casefold() in MISSING:
            raise self._error(table, f"there is no need: rows that lack {heading} are left out")
        held = comma_list(levels, 12)
        raise self._error(table, f"{heading} is never {self.value!r}; it holds {held}")

    def _as_numbers(self, table: Table) -> Any:
        """Return a mask of the rows that pass as numbers, or None if they are not numbers.

        Rounding to floats keeps the order of two numbers but can make them equal. So the rows that
        tie with the value are compared again exactly, unless the column itself holds floats.
        """
        name, compare, number = self.name, _OPERATORS[self.sign], parse_number(self.value)
        column = table.column(name)
        if number is None or column.dtype.kind == "M":
            return None
        if is_typed_text(table, name) and holds_categories(table, name):
            numbers = as_numbers(pd.Index(categories(table, name)[1]))
            if not self.is_inequality or (numbers is not None and numbers.has_duplicates):
                return None
        try:
            values = table.numbers(name)
        except InputError:
            if self.is_inequality and not holds_categories(table, name):
                raise
            return None
        if column.dtype.kind == "f":  # Stata's float 0.1 is not the double 0.1.
            precision = np.dtype(getattr(column.dtype, "numpy_dtype", column.dtype)).type
            return compare(values, float(precision(number)))
        passed, tied = compare(values, number), values == number
        if not tied.any():
            return passed
        codes, levels = categories(table.take(tied), name)
        if table.separator and abs(number) < 2**53:
            # In a text file fractions are floats, but "10.1" beside "10.10" is a code.
            if len(levels) > 1 and self.value in levels and not self.is_inequality:
                passed[tied] = compare(codes, levels.index(self.value))
        elif (
            all(parse_number(level) is not None for level in levels)
            and name not in table.value_labels
        ):
            exact = [compare(Decimal(level), Decimal(self.value)) for level in levels]
            passed[tied] = np.array(exact)[codes]
        return passed

    def _as_dates(self, table: Table, levels: list[str]) -> Any:
        """Return a mask of the `levels` that pass as dates, or None unless they and the value are.

        Each is a span of days: one day, a month, a quarter or a half-year. A day is equal to the
        value if it lies within it. A level of which only some days pass is an `InputError`. A value
        with a time of day is not taken as a date.
        """
        value = None if re.search(r"\d:\d\d", self.value) else days_of(self.value)
        spans = [span for span in map(days_of, levels) if span] if value else []
        if value is None or len(spans) < len(levels):
            return None
        # For each level's first and last day: -1 before the value, 0 within it, and 1 after it.
        sides = np.array([[(day > value[1]) - (day < value[0]) for day in span] for span in spans])
        passed = _OPERATORS[self.sign](sides, 0)
        split = (passed[:, 0] != passed[:, 1]) | (sides[:, 0] * sides[:, 1] < 0)
        if split.any():
            level = levels[split.argmax()]
            raise self._error(
                table, f"only some days of {level} pass. Write the value as the column does"
            )
        return passed[:, 0]


def _with_numeric_labels_as_values(table: Table, name: str) -> Table:
    """Return `table`, with the column `name` as its Stata labels if those are all other numbers.

    Stata's `encode` and pandas store text codes such as "10.1" that way, under the codes 1, 2, 3...
    A number in a filter then means the label, and a warning says so.
    """
    labels = table.value_labels.get(name, {})
    numeric = all(parse_number(label) is not None for label in labels.values())
    if not (numeric and table.labelled_codes(name) and table.column(name).isin(list(labels)).all()):
        return table
    note(f"{table.source}: filters on {table.heading(name)} compare its labels, and not its codes")
    return replace(table, cells={name: table.column(name).map(labels)}, value_labels={})


def passing(table: Table, filters: Sequence[Filter]) -> Any:
    """Return a mask of the rows that pass all the `filters`, none of whose columns lacks a value.

    A code that Stata labels among amounts, such as 999 for "Refused", is no amount in a filter, as
    it is none in a control. If a row that holds one passes, that is an `InputError`, unless ==
    asked for it. If every value has a label they are categories, and a warning names any that an
    inequality keeps although its code is a survey's usual one for no answer.
    """
    passed = np.logical_and.reduce([condition.passes(table) for condition in filters])
    asked_for = {condition.name for condition in filters if condition.sign in ("=", "==")}
    for condition in filters:
        name, heading = condition.name, table.heading(condition.name)
        if name in asked_for or not table.labelled_codes(name):
            continue
        categorical = holds_categories(table, name) or unlabelled_categories(table, name)
        column = table.column(name)
        for code, label in table.labelled_codes(name).items():
            if not (kept := passed & (column == code).to_numpy()).any():
                continue
            if not categorical:
                raise table.row_error(
                    kept.argmax(),
                    f"{heading} is {code}, labelled {label!r}, which is a code and not an amount, "
                    f"but passes the filter {condition.text!r}. Leave such rows out with the "
                    f"filter {heading}!={code}, or drop the label",
                )
            if condition.is_inequality and re.fullmatch(r"-\d+|9+[789]", str(code)):
                note(f"{table.source}: {condition.text!r} keeps {code}, labelled {label!r}")
    return passed
