"""Checks for numbers that are not what their column measures: a survey's codes, and percentages."""

import numpy as np

from ...model.checks import Floats
from ...model.errors import InputError, note
from ..parsing.table import Table, as_text
from .roles import comma_list

LARGEST_MPC = 1.5  # A larger target, or median, is taken to be a percentage.
_EXTREME_MPC = 5  # One household's may be well outside 0 to 1, but seldom by this much.
# Surveys mark a missing answer by -9 to -1, or by -99, -98, -97, -999, -998, -997 and so on.
_SURVEY_CODES = [*range(-9, 0), *(1 - 10**digits + i for digits in range(2, 10) for i in range(3))]
_REMEDY = "blank those cells and pass --unbalanced, or unbalanced=True in Python"


def check_mpcs(table: Table, name: str, values: Floats) -> None:
    """Raise an `InputError` if `values`, the MPCs in the column `name`, cannot be fractions.

    They look like percentages if their median, leaving zeros aside, exceeds `LARGEST_MPC` (1.5). A
    value looks like a survey's code, such as -9 or 99, if it is a whole number outside 0 to 1 and
    beyond every fractional value. Other values beyond ±`_EXTREME_MPC` (5) are possible, and only
    draw a warning. `table` supplies the row numbers and the user's spelling for messages.
    """
    heading, nonzero = table.heading(name), values[values != 0]
    if len(nonzero) and (median := np.median(nonzero)) > LARGEST_MPC:
        raise InputError(
            f"{table.source}: {heading} is typically {median:g}, and runs to {values.max():g}. Are "
            f"these percentages? Give them as fractions: {median / 100:g}"
        )
    whole = values % 1 == 0
    # This is the range of the fractional values, widened to include 0 and 1.
    low, high = values.min(initial=0, where=~whole), values.max(initial=1, where=~whole)
    if (coded := (values < low) | (values > high)).any():
        examples = comma_list([as_text(code) for code in np.unique(values[coded])])
        raise table.row_error(
            coded.argmax(),
            f"{heading} is {table.cell_text(name, coded.argmax())}, which looks like a survey's "
            f"code and not an MPC ({coded.sum():,} row(s) hold {examples}). Recode them, or "
            f"{_REMEDY}",
        )
    if (extreme := np.abs(values) > _EXTREME_MPC).any():
        i = np.abs(values).argmax()
        note(
            f"{table.source}, row {table.row_numbers[i]}: {heading} is "
            f"{table.cell_text(name, i)}. It is beyond ±{_EXTREME_MPC} in {extreme.sum():,} "
            "row(s), which are used as they are"
        )


def note_codes(table: Table, name: str, values: Floats) -> None:
    """Warn if every negative value in the column `name` is a usual survey code, such as -9 or -999.

    Real debts would take other values too. The `values` are not changed, and `table` supplies the
    row numbers and the user's spelling for the message.
    """
    negative = values[values < 0]
    if len(negative) and np.isin(negative, _SURVEY_CODES).all():
        examples = comma_list([as_text(code) for code in np.unique(negative)])
        note(
            f"{table.source}, row {table.row_numbers[(values < 0).argmax()]}: "
            f"{table.heading(name)} is negative only as {examples}, in {len(negative):,} row(s), "
            f"which are used as amounts. If they are a survey's codes, {_REMEDY}"
        )
