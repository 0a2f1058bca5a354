"""Consumption on past unemployment."""

from typing import Any

import pandas as pd

from ..common.bands import BAND, Bands
from ..common.exhibit import Exhibit, Section
from ..common.labels import REGRESSIONS, TERMS
from ..common.sheet import Sheet, fixed, interval

_FIT = {
    "observations": ("Observations", 0),
    "r2": ("R²", 3),
    "adjusted_r2": ("Adjusted R²", 3),
    "log_likelihood": ("Log likelihood", 0),
    "aic": ("AIC", 0),
    "bic": ("BIC", 0),
    "f": ("F", 0),
}


def scarring_published(table: pd.DataFrame) -> Sheet:
    bands, rows = Bands(table), []
    columns = [(r, c) for r in ("scarring1", "scarring2") for c in ("paper", "estimate")]
    for term in ("experience", "assets", "income"):
        rows.append([TERMS[term], *(fixed(bands.get(f"{r}_{term}", c), 4) for r, c in columns)])
        ends = [[bands.get(f"{r}_{term}_{e}", c) for e in ("low", "high")] for r, c in columns]
        rows.append(["  95% interval", *(interval(*pair) for pair in ends)])
        spreads = ["" if c == "paper" else bands.band(f"{r}_{term}") for r, c in columns]
        rows.append(["  95% band", *spreads])
    rows += [
        [label, *(fixed(bands.get(f"{r}_{name}", c), digits) for r, c in columns)]
        for name, (label, digits) in _FIT.items()
    ]
    return Sheet(
        "Consumption on unemployment experience, as in the paper",
        "No intercept, classical errors and a centred R². Ours are means over "
        f"replications. {BAND} They are wider than the intervals, which treat a household's "
        "quarters as independent. The paper's 4,692 observations cannot come from 50 households "
        "and 50 quarters, so its likelihood, AIC, BIC and F are on another scale.",
        ["", "(1) Paper", "(1) Ours", "(2) Paper", "(2) Ours"],
        rows,
        table[table["statistic"].str.match(r"scarring[12]_(?!intercept)")],
    )


def scarring_controls(table: pd.DataFrame) -> Sheet:
    bands, names = Bands(table), {f"{r}_experience": label for r, label in REGRESSIONS.items()}
    rows = [
        [label, fixed(bands.get(name, "paper")), *bands.ours(name), fixed(bands.get(f"{name}_se"))]
        for name, label in names.items()
    ]
    return Sheet(
        "The experience coefficient, beside households who never learn",
        "Splines: a cubic spline in assets for each income state. Rational consumption depends on "
        "assets and income alone, so only this regression gives it no scarring. S.e. is the "
        "mean standard error, clustered by household in the last three rows.",
        ["Regression", "Paper", *bands.header, "S.e."],
        rows,
        table[table["statistic"].str.contains("_experience")],
    )


def panel_model(table: pd.DataFrame) -> Sheet:
    model = table.iloc[0]
    labels = TERMS | ({"income": "Log income"} if model["log"] else {})
    rows = [
        [labels.get(row.term, row.term), *_estimate(row), fixed(row.p)]
        for row in table.itertuples()
    ]
    settings = {"effects": "Effects", "weights": "Weights", "where": "Rows"}
    notes = [
        f"{model['observations']:,} observations of {model['households']:,} households",
        f"{'Within ' * bool(model['effects'])}R² {fixed(model['r2'])}",
        "Errors are clustered by household",
        *(f"{label}: {model[name]}" for name, label in settings.items() if model[name]),
    ]
    if model["experience"]:
        notes.append(f"Experience is the column {model['experience']}")
    return Sheet(
        f"{'Log consumption' if model['log'] else 'Consumption'} on unemployment experience",
        ". ".join(notes) + ".",
        ["Term", "Estimate", "S.e.", "95% interval", "p"],
        rows,
        table,
    )


def _estimate(row: Any) -> list[str]:
    """With its error and interval, in digits that suit a coefficient on dollars or in dollars."""
    size = max(abs(row.estimate), row.se)
    estimate, se, low, high = (
        f"{value:.2e}" if size < 1e-3 else fixed(value, 4 if size < 1e3 else 0)
        for value in (row.estimate, row.se, row.low, row.high)
    )
    return [estimate, se, f"[{low}, {high}]"]


def panel_scarring(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            REGRESSIONS[row.regression],
            TERMS[row.term],
            *_estimate(row),
            fixed(row.r2),
            fixed(row.observations, 0),
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "The paper's regressions, for comparison only",
        "(1) and (2) have classical errors and no intercept, so on real data experience can stand "
        "in for one, and R² can be negative. The others cluster by household. All are in levels, "
        "on each household's longest unbroken run, with no weights, filter, effects or controls "
        "of your own.",
        ["Regression", "Term", "Estimate", "S.e.", "95% interval", "R²", "Obs."],
        rows,
        table,
    )


SECTION = Section(
    "Scarring",
    "The experience index is the share of a household's past spent unemployed, weighted "
    "towards recent periods and leaving out the last two.",
    [
        Exhibit("scarring", "scarring_bands", scarring_published, paper="Table 4"),
        Exhibit("scarring_controls", "scarring_bands", scarring_controls),
        Exhibit("scarring_model", "scarring_model", panel_model),
        Exhibit("scarring", "scarring", panel_scarring, paper="Table 4"),
    ],
)
