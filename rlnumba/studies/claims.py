"""How far each of the paper's claims holds, and how much of it is learning."""

import math
from typing import Any

import pandas as pd

from ..experiments.convergence import SNAPSHOTS
from ..experiments.uncertainty import margin

CONTROLS = ("rational", "frozen")
CLAIMS = {
    "mpc_low_q0": "MPC, low past liquidity",
    "mpc_high_q0": "MPC, high past liquidity",
    "mpc_gap_q0": "MPC gap at quarter 0",
    "mpc_gap_q40": "MPC gap at quarter 40",
    "scarring1_experience": "Scarring, regression (1)",
    "scarring2_experience": "Scarring, regression (2)",
    "scarring2_assets": "Assets coefficient in (2)",
    "scarring2_intercept_experience": "Scarring, (2) with an intercept",
    "scarring_flexible_experience": "Scarring, flexible asset controls",
}


def learning_effects(draws: pd.DataFrame) -> pd.DataFrame:
    """Learners minus each control on the same luck.

    `margin` is half the 95% interval of the mean, with networks as clusters. `low` and `high`
    bound 95% of single replications.
    """
    named = draws.set_index(["agent", "network", "replication"]).reindex(columns=list(CLAIMS))
    named = named.sort_index()
    rows = []
    for statistic, claim in CLAIMS.items():
        for control in CONTROLS:
            gaps = named.loc["learner", statistic] - named.loc[control, statistic]
            row: dict[str, Any] = {"statistic": statistic, "claim": claim, "control": control}
            row |= {"difference": gaps.mean(), "margin": margin(gaps.groupby("network").mean())}
            rows.append(row | {"low": gaps.quantile(0.025), "high": gaps.quantile(0.975)})
    return pd.DataFrame(rows)


def verdict(learner: Any, effects: pd.DataFrame) -> str:
    """Whether the paper's number is in the band, and whether learners differ from both controls."""
    if math.isnan(learner["estimate"]):
        return "No observations."
    if math.isnan(learner["paper"]):
        words = ["Not in the paper."]
    else:
        words = ["Matches." if learner["low"] <= learner["paper"] <= learner["high"] else "Misses."]
    if effects["margin"].isna().any():
        words.append("Too few networks to judge learning.")
    elif (effects["difference"] > effects["margin"]).all():
        words.append("Learning raises it.")
    elif (effects["difference"] < -effects["margin"]).all():
        words.append("Learning lowers it.")
    else:
        words.append("No clear effect of learning.")
    if learner["low"] < 0 < learner["high"]:
        words.append("One sample can show either sign.")
    return " ".join(words)


def claims(summary: pd.DataFrame, effects: pd.DataFrame) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([list(CLAIMS), ["learner", *CONTROLS]])
    table, rows = summary.set_index(["statistic", "agent"]).reindex(index), []
    for statistic, claim in CLAIMS.items():
        learner = table.loc[statistic, "learner"]
        row = {"statistic": statistic, "claim": claim}
        row |= learner[["paper", "estimate", "low", "high"]].to_dict()
        row |= {control: table.loc[statistic, control]["estimate"] for control in CONTROLS}
        rows.append(row | {"verdict": verdict(learner, effects[effects["statistic"] == statistic])})
    return pd.DataFrame(rows)


def _directed(statistic: str, claim: str, sign: int, mean: float, half: float) -> dict[str, Any]:
    """A claim about a sign, judged on the 95% interval of the mean over networks."""
    if math.isnan(half):
        words = "Too few networks to judge."
    elif abs(mean) <= half:
        words = "Not clear."
    else:
        words = "Holds." if mean * sign > 0 else "Misses: it goes the other way."
    row = {"statistic": statistic, "claim": claim, "estimate": mean}
    return row | {"low": mean - half, "high": mean + half, "verdict": words}


def other_claims(
    updates: pd.DataFrame, directions: pd.DataFrame, distance: pd.DataFrame
) -> pd.DataFrame:
    """The paper's claims on its mechanism, on pessimism and on convergence.

    `updates` has each network's first update, which follows a job loss.
    """
    rows = [
        _directed(f"update_{name}", claim, sign, updates[name].mean(), margin(updates[name]))
        for name, claim, sign in (
            ("slope", "A job loss makes EV steeper", 1),
            ("curvature", "A job loss makes EV more concave", -1),
        )
    ]
    usual = directions[directions["over"] == "usual assets"].set_index(["agent", "outcome"])
    for agent, outcome, claim, sign in (
        ("learner", "consumption", "A jobless spell lowers consumption", -1),
        ("learner", "mpc", "A jobless spell raises the MPC", 1),
        ("pessimistic", "mpc", "Pessimism lowers the MPC", -1),
    ):
        change, half = usual.loc[agent, outcome][["change", "margin"]]
        half = half if agent == "learner" else 0.0  # The pessimist is exact.
        rows.append(_directed(f"{agent}_{outcome}_change", claim, sign, change, half))
    bias = distance[distance["measure"] == "bias"].set_index("period")["mean"].abs()
    left = bias[SNAPSHOTS[-1]] / bias.max()
    words = (
        "Holds: under half of its peak is left." if left < 0.5 else "Misses: most of it is left."
    )
    claim = f"The bias has mostly gone by t = {SNAPSHOTS[-1]}"
    rows.append({"statistic": "bias_left", "claim": claim, "estimate": left, "verdict": words})
    return pd.DataFrame(rows)
