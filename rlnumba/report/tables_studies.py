"""Tables of everything but the two headline experiments."""

import pandas as pd

from ..agents.kinds import KINDS
from ..experiments.convergence import SNAPSHOTS
from ..model.published import HEADLINE
from ..studies.claims import CONTROLS
from ..studies.sensitivity import SHOWN
from .sheet import Sheet, fixed, interval, plus_minus
from .tables_paper import BAND, EMPTY, OURS

STATISTIC_LABELS = dict(
    zip(SHOWN, ("MPC, low", "MPC, high", "Experience (2)", "Assets (2)"), strict=True)
)


def claims(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            row.claim,
            fixed(row.paper),
            fixed(row.estimate, 3, EMPTY),
            interval(row.low, row.high),
            fixed(row.rational),
            fixed(row.frozen),
            row.verdict,
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "The paper's claims",
        f"{BAND} A claim matches if the paper's number is in the band. Learning raises or lowers "
        "a number if learners differ that way from both controls at the 95% level. Scarring rows "
        "give the coefficient on unemployment experience.",
        ["Claim", "Paper", *OURS, "Verdict"],
        rows,
        table,
    )


def learning_effects(table: pd.DataFrame) -> Sheet:
    rows = []
    for claim, pair in table.groupby("claim", sort=False):
        rows.append([claim])
        for row in pair.itertuples():
            rows[-1] += [plus_minus(row.difference, row.margin), interval(row.low, row.high)]
    return Sheet(
        "How much is learning: learners minus controls",
        "Differences on the same initial assets and income histories. ± is the 95% interval of "
        "the mean, with networks as clusters; bands hold 95% of single replications.",
        ["", *(name for control in CONTROLS for name in (f"Minus {control}", "95% band"))],
        rows,
        table,
    )


def sensitivity(table: pd.DataFrame) -> Sheet:
    rows = [["The paper", *(fixed(HEADLINE[name]) for name in SHOWN), "", "", "", ""]]
    for row in table.to_dict("records"):
        label = row["label"] + " †" * row["best_fit_only"] + " (failed)" * bool(row["error"])
        rest = [
            fixed(row["inside"], 0),
            fixed(row["fit_error"], 4),
            fixed(100 * row["share_at_top"], 1),
            fixed(row["networks"], 0),
        ]
        rows.append([label, *(fixed(row[name]) for name in SHOWN), *rest])
    failures = "".join(f" {r.label}: {r.error}." for r in table.itertuples() if r.error)
    return Sheet(
        "Other readings of the paper",
        "Learners' means, changing one thing at a time. The defaults were chosen after seeing "
        "which readings match the paper. A noisier reading has wider bands, so a higher count "
        "need not be a better match; it also moves by two or three with the networks drawn. "
        "† Pre-training missed the tolerance for at least one network and its best fit was used; "
        f"the fit error is the worst network's.{failures}",
        [
            "Reading",
            *STATISTIC_LABELS.values(),
            f"Inside, of {len(HEADLINE)}",
            "Fit error",
            "% at top",
            "Networks",
        ],
        rows,
        table,
    )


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


def updates(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            str(row.update),
            *(fixed(x) for x in (row.income, row.chosen, row.level, row.slope, row.curvature)),
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "What each update does to EV around the chosen savings",
        "Changes in level, slope and second derivative, from a quadratic fit over the nearest "
        "quarter of the grid. The paper's mechanism is a lower level, a steeper slope and a "
        "negative change in curvature.",
        ["Update", "Income", "Savings", "Level", "Slope", "Curvature"],
        rows,
        table,
    )


def directions(table: pd.DataFrame) -> Sheet:
    rows = [["Empirical", "", "", "", "down", "", "", "up"]]
    for (over, agent), pair in table.groupby(["over", "agent"], sort=False):
        rows.append([agent.capitalize(), over])
        for row in pair.itertuples():
            rows[-1] += [plus_minus(row.change, row.margin), row.direction, row.paper]
    return Sheet(
        "Which way consumption and MPCs move",
        "Mean changes from the rational policy; the learner has had four jobless quarters. Usual "
        "assets: weighted by the rational stationary distribution. Whole grid: evenly, up to one "
        "transfer below the top. ± is the 95% interval over networks, and the direction is none "
        "if it holds zero.",
        ["Model", "Over", "Consumption", "Ours", "Paper", "MPC", "Ours", "Paper"],
        rows,
        table,
    )


def distance(table: pd.DataFrame) -> Sheet:
    wide = table.pivot(index="period", columns="measure", values="mean")
    dates = sorted({*SNAPSHOTS, wide["everywhere"].idxmax(), wide.index[-1]} & set(wide.index))
    measures = ["everywhere", "typical", "bias"]
    return Sheet(
        "Distance from rational consumption",
        "Means over households. Whole grid: mean absolute gap. Usual assets: the same, weighted "
        "by the rational stationary distribution. Bias: the signed gap of the employed.",
        ["Quarter", "Whole grid", "Usual assets", "Bias"],
        [[f"{t:,}", *map(fixed, wide.loc[t, measures])] for t in dates],
        table,
    )


def impcs(table: pd.DataFrame) -> Sheet:
    kinds = list(table["agent"].unique())
    rows = [
        [
            str(t),
            *(
                cell
                for row in part.itertuples()
                for cell in (fixed(row.response, 4), fixed(row.se, 4))
            ),
        ]
        for t, part in table[table["period"] < 12].groupby("period")
    ]
    return Sheet(
        "Consumption after a surprise transfer at date 0",
        "The share of the transfer spent in each quarter.",
        ["Quarter", *(name for kind in kinds for name in (kind.capitalize(), "S.e."))],
        rows,
        table,
    )


def equilibrium(table: pd.DataFrame) -> Sheet:
    digits = {"capital": 2, "interest_rate": 5, "gini": 3, "mpc": 3}
    late = table[table["period"] >= table["period"].max() / 2]
    summary = late.groupby("agent", sort=False)[list(digits)].mean()
    summary["capital_sd"] = late.groupby("agent")["capital"].std()
    before = table[(table["period"] / table["period"].max()).between(0.25, 0.5, "left")]
    for name in ("capital", "gini"):
        summary[f"{name}_change"] = summary[name] - before.groupby("agent")[name].mean()
    rows = [
        [
            KINDS[agent].label,
            *(fixed(row[name], n) for name, n in digits.items()),
            fixed(row["capital_sd"], 2),
            fixed(row["capital_change"], 2),
            fixed(row["gini_change"]),
        ]
        for agent, row in summary.iterrows()
    ]
    header = [
        "Households",
        "Capital",
        "Interest rate",
        "Wealth Gini",
        "Mean MPC",
        "S.d. of capital",
        "Change in capital",
        "Change in Gini",
    ]
    note = (
        "Means over the second half of the run. Changes are from its second quarter: an economy "
        "whose changes are well above the rational one's has not settled."
    )
    return Sheet("General equilibrium", note, header, rows, summary.reset_index())


def estimates(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            row.parameter,
            f"{row.estimate:.4g}",
            "–" if pd.isna(row.se) else f"{row.se:.2g}",
            row.status,
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "Estimates",
        "Standard errors need one for every target moment and a status of ok for every parameter. "
        f"The objective at the estimate is {table['objective'].iloc[0]:.3g}.",
        ["Parameter", "Estimate", "S.e.", "Status"],
        rows,
        table,
    )


def fit(table: pd.DataFrame) -> Sheet:
    rows = [
        [row.statistic, *(fixed(x, 4) for x in (row.target, row.se, row.model, row.simulation_se))]
        for row in table.itertuples()
    ]
    return Sheet("Fit", "", ["Moment", "Target", "S.e.", "Model", "Simulation s.e."], rows, table)
