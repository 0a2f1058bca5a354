"""Turning a user's column into terms of a regression: a number, or a dummy for each category."""

import numpy as np
import pandas as pd

from ...model.checks import Floats, Ints
from ...model.errors import InputError, note
from ..parsing.missing import EMPTY
from ..parsing.table import Table, as_numbers, as_text
from .kinds import MOST_DUMMIES, holds_categories, is_typed_text, looks_numeric
from .plausible import note_codes
from .roles import comma_list

_AS_EFFECTS = "pass it as an effect: --effect, or effects= in Python"


def categories(table: Table, name: str) -> tuple[Ints, list[str]]:
    """Return each row's category in the column `name`, as an index, and the categories' names.

    The categories are the distinct values. An ordered Categorical keeps its order, and any other
    column is sorted. A code that has a Stata label is named by the label. Text stays text, so
    "10.1" is not "10.10", though it is sorted as numbers if it all spells numbers. A text file has
    no types: there "1.0" is "1", and any other two spellings of a number draw a warning.
    """
    codes, values = table.factorize(name, EMPTY)
    column = table.column(name)
    keys = values
    if column.dtype == "category" and column.cat.ordered:
        keys = pd.Index(column.cat.codes.to_numpy()[np.unique(codes, return_index=True)[1]])
    elif not pd.api.types.is_numeric_dtype(values):
        if table.separator:
            values = values.str.replace(r"^([+-]?\d+)\.0+$", r"\1", regex=True)
        spellings = values.unique().sort_values()
        if (numbers := as_numbers(spellings)) is not None:
            if table.separator and numbers.has_duplicates:
                alike = comma_list(list(map(repr, spellings[numbers.duplicated(keep=False)])))
                note(f"{table.source}: {table.heading(name)} has {alike}, taken as different codes")
            spellings = spellings[numbers.argsort(kind="stable")]
        keys = pd.Index(spellings.get_indexer(values))
    _, firsts, ranks = np.unique(keys, return_index=True, return_inverse=True)
    labels = table.value_labels.get(name, {})
    return ranks[codes], [labels.get(value) or as_text(value) for value in values[firsts]]


def unlabelled_categories(table: Table, name: str) -> list[str]:
    """Return the codes that lack a Stata label, in a column where at least half of them have one.

    Such a column holds categories with a label forgotten. For any other, such as amounts with a
    labelled code for "Refused", the list is empty.
    """
    if not table.labelled_codes(name) or not pd.api.types.is_numeric_dtype(table.column(name)):
        return []
    values = np.unique(table.numbers(name))
    unlabelled = [as_text(value) for value in values if value not in table.value_labels[name]]
    return unlabelled if 2 * len(unlabelled) <= len(values) else []


def terms(table: Table, name: str) -> list[tuple[str, Floats]]:
    """Return the regressors for the control in the column `name`, as pairs of a name and values.

    A column of amounts gives one, and any word among its numbers is an error. A column of
    categories gives a dummy, named as in "region=South", for each but the first in their order,
    which is the base. A lone category keeps its dummy, so that the regression can report it as
    constant. More than `MOST_DUMMIES` (100) categories are an error.
    """
    heading = table.heading(name)
    if not holds_categories(table, name):
        try:
            values = table.amounts(name)
        except InputError as error:
            if unlabelled := unlabelled_categories(table, name):
                raise InputError(
                    f"{table.source}: {heading} has labels for its other codes, but none for "
                    f"{comma_list(unlabelled)}. Label every code, or leave those rows out with a "
                    f"filter such as {heading}!={unlabelled[0]}, or {_AS_EFFECTS}"
                ) from None
            raise InputError(f"{error}. If it holds categories, {_AS_EFFECTS}") from None
        if is_typed_text(table, name):
            note(
                f"{table.source}: {heading} is stored as text, but has too many values for dummies "
                f"and enters as a number. If it holds codes, {_AS_EFFECTS}"
            )
        # This warns if the only negative values are a survey's usual codes, such as -9.
        note_codes(table, name, values)
        return [(heading, values)]
    codes, levels = categories(table, name)
    if len(levels) > MOST_DUMMIES:
        raise InputError(
            f"{table.source}: {heading} has {len(levels):,} categories, too many for a control; "
            f"{_AS_EFFECTS}"
        )
    stored_as_text = is_typed_text(table, name) and table.column(name).dtype != "category"
    if stored_as_text and all(map(looks_numeric, levels)):
        note(
            f"{table.source}: {heading} is stored as text, so it gives dummies. If it is an "
            "amount, store it as numbers"
        )
    included = range(1 if len(levels) > 1 else 0, len(levels))
    return [(f"{heading}={levels[i]}", (codes == i).astype(np.float64)) for i in included]
