"""A user's column as terms of a regression: one number, or a dummy for each category."""

import re

import numpy as np
import pandas as pd

from ...model.checks import Floats, Ints
from ...model.errors import InputError
from ..parsing.table import Table, spelled
from .plausible import note_codes

MOST_DUMMIES = 100
_NUMERAL = re.compile(r"[^\w<>]*\d[\d\s.,'%$€£)]*(e[+-]?\d+)?", re.IGNORECASE)
_AS_EFFECTS = "pass it as an effect: --effect, or effects= in Python"


def categories(table: Table, name: str) -> tuple[Ints, list[str]]:
    """Each row's category, and their names in order. Stata's codes go by their labels."""
    codes, values = table.distinct(name)
    if not pd.api.types.is_numeric_dtype(values):
        try:  # In text, 1 and 1.0 are one number.
            values = pd.Index(pd.to_numeric(values.astype(object)))
        except (ValueError, OverflowError):
            values = values.astype(object)
    ranks, values = pd.factorize(values, sort=True)
    labels = table.value_labels.get(name, {})
    return ranks[codes], [labels.get(value) or spelled(value) for value in values]


def holds_categories(table: Table, name: str) -> bool:
    """Whether the column is typed as categories, or all labelled, or all words."""
    column = table.cells[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return bool(column.isin(list(table.value_labels.get(name, {}))).all())
    return not any(_NUMERAL.fullmatch(spelled(value)) for value in table.distinct(name)[1])


def terms(table: Table, name: str) -> list[tuple[str, Floats]]:
    """Names and values. Of categories, the first is the base. Words among numbers are an error."""
    title = table.title(name)
    if not holds_categories(table, name):
        try:
            values = table.amounts(name)
        except InputError as error:
            raise InputError(f"{error}. If it holds categories, {_AS_EFFECTS}") from None
        note_codes(table, name, values)
        return [(title, values)]
    codes, levels = categories(table, name)
    if len(levels) > MOST_DUMMIES:
        raise InputError(
            f"{table.source}: {title} has {len(levels):,} categories, too many for a control; "
            f"{_AS_EFFECTS}"
        )
    kept = range(len(levels) > 1, len(levels))  # A lone one stays, to be named as constant.
    return [(f"{title}={levels[i]}", (codes == i).astype(np.float64)) for i in kept]
