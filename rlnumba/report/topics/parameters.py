"""The settings of a run, and how well its networks fit."""

import pandas as pd

from ..common.exhibit import Exhibit, Section
from ..common.sheet import Sheet, fixed


def parameters(table: pd.DataFrame) -> Sheet:
    rows = [
        [row.setting, row.value, "" if row.value == row.default else row.default]
        for row in table.itertuples()
    ]
    changed = any(row[2] for row in rows)
    return Sheet(
        "Parameters",
        "Quarterly, in units of employed income ($9,042). The defaults are the paper's values "
        "where it gives them. Smoothed curves fit a polynomial of degree 5 at 50 points.",
        ["Setting", "Value", "Default, if other"][: 2 + changed],
        [row[: 2 + changed] for row in rows],
        table,
    )


def networks(table: pd.DataFrame) -> Sheet:
    labels = {
        "error": ("Largest held-out error in EV", 5),
        "policy_error": ("Largest error in consumption", 4),
        "mean_policy_error": ("Mean error in consumption", 4),
        "epochs": ("Epochs", 0),
        "attempts": ("Attempts", 0),
    }
    parts = ["min", "median", "max"] if len(table) > 1 else ["max"]
    rows = [
        [label, *(fixed(value, digits) for value in table[name].agg(parts))]
        for name, (label, digits) in labels.items()
    ]
    return Sheet(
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
        Exhibit("parameters", "parameters", parameters, paper="Table 1"),
        Exhibit("networks", "networks", networks),
    ],
)
