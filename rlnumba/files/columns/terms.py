"""Turning a user's column into terms of a regression: a number, or a dummy for each category."""

import re

import numpy as np
import pandas as pd

from ...model.checks import Floats, Ints
from ...model.errors import InputError
from ..parsing.table import Table, as_numbers, as_text
from .plausible import note_codes

MOST_DUMMIES = 100
_LOOKS_NUMERIC = re.compile(r"[^\w<>]*\d[\d\s.,'%$€£)]*(e[+-]?\d+)?", re.IGNORECASE)
_AS_EFFECTS = "pass it as an effect: --effect, or effects= in Python"


def categories(table: Table, name: str) -> tuple[Ints, list[str]]:
    """Return each row's category in the column `name`, as an index, and the categories' names.

    The categories are the distinct values, sorted. Text that is all numbers is sorted as numbers,
    so that "1" and "1.0" are one category. A code that has a Stata label is named by the label.
    """
    codes, values = table.factorize(name)
    if not pd.api.types.is_numeric_dtype(values):
        numbers = as_numbers(values)
        values = values.astype(object) if numbers is None else numbers
    ranks, values = pd.factorize(values, sort=True)
    labels = table.value_labels.get(name, {})
    return ranks[codes], [labels.get(value) or as_text(value) for value in values]


def holds_categories(table: Table, name: str) -> bool:
    """Return whether the column `name` holds categories, and not amounts.

    It does if pandas types it as categorical, if it holds numbers that all have Stata labels, or if
    it holds text of which no value looks like a number, even with a currency or percent sign.
    """
    column = table.cells[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return bool(column.isin(list(table.value_labels.get(name, {}))).all())
    return not any(_LOOKS_NUMERIC.fullmatch(as_text(value)) for value in table.factorize(name)[1])


def terms(table: Table, name: str) -> list[tuple[str, Floats]]:
    """Return the regressors for the control in the column `name`, as pairs of a name and values.

    A column of amounts gives one, and any word among its numbers is an error. A column of
    categories gives a dummy, named as in "region=South", for each but the first in sorted order,
    which is the base. A lone category keeps its dummy, so that the regression can report it as
    constant. More than `MOST_DUMMIES` (100) categories are an error.
    """
    heading = table.heading(name)
    if not holds_categories(table, name):
        try:
            values = table.amounts(name)
        except InputError as error:
            raise InputError(f"{error}. If it holds categories, {_AS_EFFECTS}") from None
        # This warns if the only negative values are a survey's usual codes, such as -9.
        note_codes(table, name, values)
        return [(heading, values)]
    codes, levels = categories(table, name)
    if len(levels) > MOST_DUMMIES:
        raise InputError(
            f"{table.source}: {heading} has {len(levels):,} categories, too many for a control; "
            f"{_AS_EFFECTS}"
        )
    included = range(1 if len(levels) > 1 else 0, len(levels))
    return [(f"{heading}={levels[i]}", (codes == i).astype(np.float64)) for i in included]
