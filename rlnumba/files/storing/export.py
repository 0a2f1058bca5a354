"""Writing result tables as CSV."""

import re

import pandas as pd

from ...model.numerals import parse_number
from ...model.periods import QUARTERLY, Time
from .atomic import PathLike, write_text

Tables = dict[str, pd.DataFrame]  # an experiment's result tables, by name

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")


def _escape_formula(cell: object) -> object:
    """Return the cell, with a leading apostrophe if it is text that a spreadsheet would run.

    Such text begins with =, +, @, -, a tab or a carriage return. A signed number is left as it is.
    """
    if isinstance(cell, str) and _FORMULA.match(cell) and parse_number(cell) is None:
        return f"'{cell}"
    return cell


def write_csv(path: PathLike, table: pd.DataFrame) -> None:
    """Write `table` without its index, escaping any cell or name that looks like a formula."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    table = table.assign(**{name: table[name].map(_escape_formula) for name in texts})
    write_text(path, table.rename(columns=_escape_formula).to_csv(index=False, lineterminator="\n"))


def marked_with_period(tables: Tables, time: Time) -> Tables:
    """Return `tables` with a last column, `periods_per_year`, unless a period is a quarter.

    The column says what a table's dates, rates and sums of money refer to, even in a CSV file.
    """
    if time == QUARTERLY:
        return tables
    return {
        name: table.assign(periods_per_year=time.periods_per_year) for name, table in tables.items()
    }


def period_of(table: pd.DataFrame) -> Time:
    """Return the period that `marked_with_period` gave `table`, or else a quarter."""
    marks = table.get("periods_per_year", ())
    return Time(float(next(iter(marks), 4)))
