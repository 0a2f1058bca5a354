"""The paper's MPC and scarring tables beside ours."""

from typing import Any

import pandas as pd

from ..model.published import EMPIRICAL_MPC, LITERATURE_MPC, QUARTERS
from ..studies.ensemble import inside
from .sheet import Sheet, fixed, interval

EMPTY = "no obs."
BAND = "Bands hold 95% of paper-sized replications."
_TERMS = {
    "experience": "Experience",
    "assets": "Assets",
    "income": "Income",
    "constant": "Intercept",
}
_FIT = {
    "observations": ("Observations", 0),
    "r2": ("R²", 3),
    "adjusted_r2": ("Adjusted R²", 3),
    "log_likelihood": ("Log likelihood", 0),
    "aic": ("AIC", 0),
    "bic": ("BIC", 0),
    "f": ("F", 0),
}
_REGRESSIONS = {
    "scarring1": "(1)",
    "scarring2": "(2)",
    "scarring1_intercept": "(1) + intercept",
    "scarring2_intercept": "(2) + intercept",
    "scarring_flexible": "Splines",
}


class Bands:
    """Look-ups in a table of statistics by agent. What is absent is NaN."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.rows = table.set_index(["statistic", "agent"]).to_dict("index")

    def get(self, statistic: str, column: str = "estimate", agent: str = "learner") -> Any:
        return self.rows.get((statistic, agent), {}).get(column, float("nan"))

    def band(self, statistic: str, digits: int = 3) -> str:
        return interval(self.get(statistic, "low"), self.get(statistic, "high"), digits)

    def ours(self, statistic: str) -> list[str]:
        """Learners, their band, and the two controls."""
        kinds = ("learner", "rational", "frozen")
        means = [fixed(self.get(statistic, agent=kind), missing=EMPTY) for kind in kinds]
        return [means[0], self.band(statistic), *means[1:]]


OURS = ["Learners", "95% band", "Rational", "Frozen"]


def mpc_headline(table: pd.DataFrame) -> Sheet:
    bands, (low, high) = Bands(table), EMPIRICAL_MPC.values()
    groups = {"Low": ("low", low), "High": ("high", high), "Difference": ("gap", low - high)}
    names = [f"mpc_{group}_q0" for group, _ in groups.values()]
    rows = [
        [label, fixed(empirical, 2), fixed(bands.get(name, "paper")), *bands.ours(name)]
        for name, (label, (_, empirical)) in zip(names, groups.items(), strict=True)
    ]
    return Sheet(
        "MPCs of the unemployed in quarters 8 and 9, by liquidity in quarter 0",
        f"{BAND} Empirical: Ganong et al. (2024). The paper also quotes {LITERATURE_MPC[0]} and "
        f"{LITERATURE_MPC[1]} for one- and two-asset rational models (Kaplan and Violante, 2022), "
        "which are not this model's rational households.",
        ["Liquidity", "Empirical", "Paper", *OURS],
        rows,
        table[table["statistic"].isin(names)],
    )


def mpc_by_quarter(table: pd.DataFrame) -> Sheet:
    bands, rows = Bands(table), []
    for q in QUARTERS:
        for group in ("low", "high", "gap", "t"):
            name, label = f"mpc_{group}_q{q}", "Welch's t" if group == "t" else group
            count = fixed(bands.get(f"mpc_n_{group}_q{q}"), 1, "")
            paper = fixed(bands.get(name, "paper"))
            rows.append([str(q) if group == "low" else "", label, paper, *bands.ours(name), count])
    return Sheet(
        "MPCs by the quarter of classification",
        f"{BAND} Obs. is the mean number of learner household-quarters behind one replication's "
        "figure. A replication with an empty group is left out of that group's mean.",
        ["Quarter", "Liquidity", "Paper", *OURS, "Obs."],
        rows,
        table,
    )


def scarring_published(table: pd.DataFrame) -> Sheet:
    bands, rows = Bands(table), []
    columns = [(r, c) for r in ("scarring1", "scarring2") for c in ("paper", "estimate")]
    for term in ("experience", "assets", "income"):
        rows.append([_TERMS[term], *(fixed(bands.get(f"{r}_{term}", c), 4) for r, c in columns)])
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
        "No intercept, classical errors and a centred R². Ours are learners' means over "
        f"replications. {BAND} They are wider than the intervals, which treat a household's "
        "quarters as independent. The paper's 4,692 observations cannot come from 50 households "
        "and 50 quarters, so its likelihood, AIC, BIC and F are on another scale.",
        ["", "(1) Paper", "(1) Ours", "(2) Paper", "(2) Ours"],
        rows,
        table[table["statistic"].str.match(r"scarring[12]_(?!intercept)")],
    )


def scarring_controls(table: pd.DataFrame) -> Sheet:
    bands, names = Bands(table), {f"{r}_experience": label for r, label in _REGRESSIONS.items()}
    rows = [
        [label, fixed(bands.get(name, "paper")), *bands.ours(name), fixed(bands.get(f"{name}_se"))]
        for name, label in names.items()
    ]
    return Sheet(
        "The experience coefficient, beside households who never learn",
        "Splines: a cubic spline in assets for each income state. Rational consumption depends on "
        "assets and income alone, so only this regression gives it no scarring. S.e. is learners' "
        "mean standard error, clustered by household in the last three rows.",
        ["Regression", "Paper", *OURS, "S.e."],
        rows,
        table[table["statistic"].str.contains("_experience")],
    )


def comparison(table: pd.DataFrame) -> Sheet:
    bands, own = Bands(table), table[table["agent"] == "learner"]
    rows = [
        [name, fixed(paper, 4), *bands.ours(name), "yes" if hit else "MISS"]
        for name, paper, hit in zip(own["statistic"], own["paper"], inside(own), strict=True)
    ]
    title = f"{inside(own).sum()} of the paper's {len(own)} numbers fall inside our bands"
    return Sheet(title, BAND, ["Statistic", "Paper", *OURS, "Inside"], rows, table)


def panel_mpc(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            str(row.quarter),
            fixed(row.low, 3, EMPTY),
            fixed(row.high, 3, EMPTY),
            fixed(row.gap),
            fixed(row.t, 2),
            fixed(row.p),
            str(row.n_low),
            str(row.n_high),
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "MPCs of the unemployed by past liquidity",
        "Measured 8 and 9 quarters after classification at the median of assets.",
        ["Quarter", "Low", "High", "Gap", "Welch's t", "p", "Obs. low", "Obs. high"],
        rows,
        table,
    )


def panel_scarring(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            _REGRESSIONS[row.regression],
            _TERMS[row.term],
            fixed(row.estimate, 4),
            fixed(row.se, 4),
            interval(row.low, row.high),
            fixed(row.r2),
            fixed(row.observations, 0),
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "Consumption on unemployment experience",
        "(1) and (2) have no intercept and classical errors; the others cluster by household.",
        ["Regression", "Term", "Estimate", "S.e.", "95% interval", "R²", "Obs."],
        rows,
        table,
    )
