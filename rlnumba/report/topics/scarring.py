"""Scarring: regressions of consumption on past unemployment."""

import itertools
from typing import Any

import pandas as pd

from ..common.bands import BAND, Bands
from ..common.display_table import DisplayTable, interval, rounded
from ..common.exhibit import Exhibit, Section
from ..common.labels import REGRESSIONS, TERMS

# The title and the decimals of each statistic of fit.
_FIT = {
    "observations": ("Observations", 0),
    "r2": ("R²", 3),
    "adjusted_r2": ("Adjusted R²", 3),
    "log_likelihood": ("Log likelihood", 0),
    "aic": ("AIC", 0),
    "bic": ("BIC", 0),
    "f": ("F", 0),
}


def published_table(table: pd.DataFrame) -> DisplayTable:
    """Return the paper's Table 4 beside ours: consumption on unemployment experience.

    `table` has a row for each `statistic`, named ``<regression>_<term>``, with the `paper`'s number
    and our mean `estimate` over replications. The columns shown are those two for regression (1),
    and then for (2), which adds assets. Each coefficient has three rows: its value, its 95%
    confidence interval (the statistics ending in ``_low`` and ``_high``), and the band that covers
    95% of our replications. The statistics of fit in `_FIT` follow.
    """
    bands = Bands(table)
    columns = list(itertools.product(("scarring1", "scarring2"), ("paper", "estimate")))

    # One statistic in the four columns. `get` gives NaN, shown as a dash, for a term that a
    # regression lacks, such as assets in (1).
    def across(name: str) -> list[float]:
        return [bands.get(f"{regression}_{name}", source) for regression, source in columns]

    rows = []
    for term in ("experience", "assets", "income"):
        spreads = [
            "" if source == "paper" else bands.band(f"{regression}_{term}")
            for regression, source in columns
        ]
        rows += [
            [TERMS[term], *(rounded(value, 4) for value in across(term))],
            ["  95% interval", *map(interval, across(f"{term}_low"), across(f"{term}_high"))],
            ["  95% band", *spreads],
        ]
    for name, (label, digits) in _FIT.items():
        rows.append([label, *(rounded(value, digits) for value in across(name))])
    return DisplayTable(
        "Consumption on unemployment experience, as in the paper",
        "These regressions have no intercept, classical standard errors and a centred R². Ours are "
        f"means over replications. {BAND} The bands are wider than the confidence intervals, which "
        "treat a household's quarters as independent. The paper's 4,692 observations cannot come "
        "from 50 households and 50 quarters, so its likelihood, AIC, BIC and F are on another "
        "scale.",
        ["", "(1) Paper", "(1) Ours", "(2) Paper", "(2) Ours"],
        rows,
        table[table["statistic"].str.match(r"scarring[12]_(?!intercept)")],
    )


def controls_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of the coefficient on unemployment experience in each of the `REGRESSIONS`.

    `table` has means and 95% bands over replications by `statistic` and `agent`. A row shows the
    paper's coefficient if it has one, then `Bands.cells` (the mean and band of the households under
    study, and their controls' means), and the mean standard error of the coefficient.
    """
    bands = Bands(table)
    names = {f"{regression}_experience": label for regression, label in REGRESSIONS.items()}
    rows = [
        [
            label,
            rounded(bands.get(name, "paper")),
            *bands.cells(name),
            rounded(bands.get(f"{name}_se")),
        ]
        for name, label in names.items()
    ]
    return DisplayTable(
        "The experience coefficient, beside households who never learn",
        "Splines: a cubic spline in assets for each income state. Rational consumption depends on "
        "assets and income alone, so only this regression gives it no scarring. S.e. is the "
        "mean standard error, clustered by household in the last three rows.",
        ["Regression", "Paper", *bands.header, "S.e."],
        rows,
        table[table["statistic"].str.contains("_experience")],
    )


def panel_model_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of a user's own regression of consumption on unemployment experience.

    `table` has a row for each `term`, with its estimate, standard error, 95% interval and p-value.
    Its other columns describe the whole regression and are the same in every row, so the title and
    note take them from the first: the sample's size, R², whether it is in logs, and any fixed
    effects, weights, row filter (`where`) or user's own column of `experience`.
    """
    model = table.iloc[0]
    labels = TERMS | ({"income": "Log income"} if model["log"] else {})
    rows = [
        [labels.get(row.term, row.term), *_estimate_cells(row), rounded(row.p)]
        for row in table.itertuples()
    ]
    settings = {"effects": "Effects", "weights": "Weights", "where": "Rows"}
    notes = [
        f"{model['observations']:,} observations of {model['households']:,} households",
        f"{'Within ' if model['effects'] else ''}R² {rounded(model['r2'])}",
        "Errors are clustered by household",
        *(f"{label}: {model[name]}" for name, label in settings.items() if model[name]),
    ]
    if model["experience"]:
        notes.append(f"Experience is the column {model['experience']}")
    return DisplayTable(
        f"{'Log consumption' if model['log'] else 'Consumption'} on unemployment experience",
        ". ".join(notes) + ".",
        ["Term", "Estimate", "S.e.", "95% interval", "p"],
        rows,
        table,
    )


def _estimate_cells(row: Any) -> list[str]:
    """Return a coefficient's `estimate`, standard error `se` and interval (`low`, `high`) as text.

    All share one format, set by the larger of the estimate's size and its error: scientific below
    0.001, as for a regressor in dollars; whole numbers from 1,000, as for an outcome in dollars;
    and four decimals in between.
    """
    size = max(abs(row.estimate), row.se)
    estimate, se, low, high = (
        f"{value:.2e}" if size < 1e-3 else rounded(value, 4 if size < 1e3 else 0)
        for value in (row.estimate, row.se, row.low, row.high)
    )
    return [estimate, se, f"[{low}, {high}]"]


def panel_scarring_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of the paper's regressions on a user's panel, from `rlnumba.scarring`.

    `table` has a row for each `regression` and `term`, whose labels are in `REGRESSIONS` and
    `TERMS`. A row shows the estimate, its standard error and 95% interval (`_estimate_cells`), and
    the regression's R² and number of observations.
    """
    rows = [
        [
            REGRESSIONS[row.regression],
            TERMS[row.term],
            *_estimate_cells(row),
            rounded(row.r2),
            rounded(row.observations, 0),
        ]
        for row in table.itertuples()
    ]
    return DisplayTable(
        "The paper's regressions, for comparison only",
        "(1) and (2) have classical errors and no intercept, so on real data experience can act as "
        "an intercept, and R² can be negative. The others cluster by household. All are in levels "
        "and use each household's longest run of consecutive periods. They ignore your weights, "
        "filters, effects and controls.",
        ["Regression", "Term", "Estimate", "S.e.", "95% interval", "R²", "Obs."],
        rows,
        table,
    )


SECTION = Section(
    "Scarring",
    "The experience index is the share of a household's past spent unemployed, weighted "
    "towards recent periods and leaving out the last two.",
    [
        Exhibit("scarring", "scarring_bands", published_table, paper="Table 4"),
        Exhibit("scarring_controls", "scarring_bands", controls_table),
        Exhibit("scarring_model", "scarring_model", panel_model_table),
        Exhibit("scarring", "scarring", panel_scarring_table, paper="Table 4"),
    ],
)
