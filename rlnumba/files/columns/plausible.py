"""Numbers that are not what their column measures: a survey's codes, and percentages."""

import numpy as np

from ...model.checks import Floats
from ...model.errors import InputError, note
from ..parsing.table import Table, spelled
from .roles import listing

LARGEST_MPC = 1.5  # A larger target, or median, is taken to be a percentage.
_WILD_MPC = 5  # One household's may be well outside 0 to 1, but seldom by this much.
_CODES = [*range(-9, 0), *(1 - 10**digits + i for digits in range(2, 10) for i in range(3))]
_REMEDY = "blank those cells and pass --unbalanced, or unbalanced=True in Python"


def check_mpcs(table: Table, name: str, values: Floats) -> None:
    """Stop at percentages, and at whole numbers that lie beyond every other MPC."""
    title, spent = table.title(name), values[values != 0]
    if len(spent) and (middle := np.median(spent)) > LARGEST_MPC:
        raise InputError(
            f"{table.source}: {title} is typically {middle:g}, and runs to {values.max():g}. Are "
            f"these percentages? Give them as fractions: {middle / 100:g}"
        )
    whole = values % 1 == 0
    low, high = values.min(initial=0, where=~whole), values.max(initial=1, where=~whole)
    if (coded := (values < low) | (values > high)).any():
        found = listing([spelled(code) for code in np.unique(values[coded])])
        raise table.error(
            coded.argmax(),
            f"{title} is {table.cell(name, coded.argmax())}, which looks like a survey's code and "
            f"not an MPC ({coded.sum():,} row(s) hold {found}). Recode them, or {_REMEDY}",
        )
    if (wild := np.abs(values) > _WILD_MPC).any():
        i = np.abs(values).argmax()
        note(
            f"{table.source}, row {table.rows[i]}: {title} is {table.cell(name, i)}. It is beyond "
            f"±{_WILD_MPC} in {wild.sum():,} row(s), which are used as they are"
        )


def note_codes(table: Table, name: str, values: Floats) -> None:
    """Say so if the only negative amounts are the likes of -9 and -999."""
    negative = values[values < 0]
    if len(negative) and np.isin(negative, _CODES).all():
        found = listing([spelled(code) for code in np.unique(negative)])
        note(
            f"{table.source}, row {table.rows[(values < 0).argmax()]}: {table.title(name)} is "
            f"negative only as {found}, in {len(negative):,} row(s), which are used as amounts. If "
            f"they are a survey's codes, {_REMEDY}"
        )
