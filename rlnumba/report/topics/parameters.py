"""The settings of a run, and how well its networks fit."""

import pandas as pd

from ..common.display_table import DisplayTable, rounded
from ..common.exhibit import Exhibit, Section


def parameters_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of a run's settings, from the text columns `setting`, `value` and `default`.

    A third column gives the default of each setting that differs from it, and is left out if none
    does.
    """
    rows = [
        [row.setting, row.value, "" if row.value == row.default else row.default]
        for row in table.itertuples()
    ]
    columns = 3 if any(default for _, _, default in rows) else 2
    return DisplayTable(
        "Parameters",
        "Quarterly, in units of employed income ($9,042). The defaults are the paper's values "
        "where it gives them. Smoothed curves fit a polynomial of degree 5 at 50 points.",
        ["Setting", "Value", "Default, if different"][:columns],
        [row[:columns] for row in rows],
        table,
    )


def pretraining_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of how well pre-training fitted the rational expected value, EV.

    `table` has a row for each network. `labels` gives the title and decimals of each of its
    columns. Several networks are summarised by their minimum, median and maximum; for one, the
    maximum is simply its value.
    """
    labels = {
        "error": ("Largest held-out error in EV", 5),
        "policy_error": ("Largest error in consumption", 4),
        "mean_policy_error": ("Mean error in consumption", 4),
        "epochs": ("Epochs", 0),
        "attempts": ("Attempts", 0),
    }
    statistics = ["min", "median", "max"] if len(table) > 1 else ["max"]
    rows = [
        [label, *(rounded(value, digits) for value in table[name].agg(statistics))]
        for name, (label, digits) in labels.items()
    ]
    return DisplayTable(
        "Pre-training",
        "Consumption follows the slope of EV, so its errors are larger than those in EV.",
        ["", "Least", "Median", "Most"] if len(table) > 1 else ["", "Value"],
        rows,
        table,
    )


SECTION = Section(
    "Parameters",
    "",
    [
        Exhibit("parameters", "parameters", parameters_table, paper="Table 1"),
        Exhibit("networks", "networks", pretraining_table),
    ],
)
