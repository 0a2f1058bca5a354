"""Verdicts on the paper's claims: whether each holds, and how much of it is due to learning."""

import math
from typing import Any

import pandas as pd

from ..experiments.convergence import SNAPSHOTS
from ..experiments.uncertainty import margin

# Households that do not learn. Rational ones use the exact solution, and frozen ones the network
# that learners are born with.
CONTROLS = ("rational", "frozen")
# The statistics on which the paper's numerical claims rest, with their labels.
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
    """Return the effect of learning on each statistic in `CLAIMS`, against each control.

    `draws` has a row for each kind of household (`agent`) and `replication`, with the index of its
    `network` and a column for each statistic s. The controls, rational and frozen households, do
    not learn but have the learners' income draws, so replication i gives the paired difference

        d_i = s_i(learner) − s_i(control).

    The result has a row for each statistic and control. `difference` is the mean of d_i, and `low`
    and `high` are its 2.5th and 97.5th percentiles. `margin` is half the width of the mean's 95%
    Student interval. It is computed from each network's mean of d_i, because replications that
    share a network are not independent.
    """
    indexed = draws.set_index(["agent", "network", "replication"]).reindex(columns=list(CLAIMS))
    indexed = indexed.sort_index()
    rows = []
    for statistic, claim in CLAIMS.items():
        for control in CONTROLS:
            differences = indexed.loc["learner", statistic] - indexed.loc[control, statistic]
            rows.append(
                {
                    "statistic": statistic,
                    "claim": claim,
                    "control": control,
                    "difference": differences.mean(),
                    "margin": margin(differences.groupby("network").mean()),
                    "low": differences.quantile(0.025),
                    "high": differences.quantile(0.975),
                }
            )
    return pd.DataFrame(rows)


def verdict(learner: Any, effects: pd.DataFrame) -> str:
    """Return up to three short sentences that judge one statistic.

    `learner` holds the published value (`paper`, NaN if there is none), learners' mean over
    replications (`estimate`), and the band `low` to `high` that holds 95% of replications.
    `effects` has a row for each control that does not learn, with learners' mean `difference`
    from it and half the width of that mean's 95% interval (`margin`, NaN with only one network).

    The first sentence says whether the published value is in the band. The second credits learning
    only if learners differ significantly from every control, in the same direction. The third is
    added if the band includes zero.
    """
    if math.isnan(learner["estimate"]):
        return "No observations."
    if math.isnan(learner["paper"]):
        sentences = ["Not in the paper."]
    elif learner["low"] <= learner["paper"] <= learner["high"]:
        sentences = ["Matches."]
    else:
        sentences = ["Misses."]
    if effects["margin"].isna().any():
        sentences.append("Too few networks to judge learning.")
    elif (effects["difference"] > effects["margin"]).all():
        sentences.append("Learning raises it.")
    elif (effects["difference"] < -effects["margin"]).all():
        sentences.append("Learning lowers it.")
    else:
        sentences.append("No clear effect of learning.")
    if learner["low"] < 0 < learner["high"]:
        sentences.append("One sample can show either sign.")
    return " ".join(sentences)


def numerical_claims(summary: pd.DataFrame, effects: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each statistic in `CLAIMS`, which maps its name to its label.

    `summary` has a row for each statistic and kind of household (`agent`), with the published value
    (`paper`), the mean over replications (`estimate`) and the 95% band `low` to `high`. `effects`
    has learners' differences from each of the `CONTROLS`, rational and frozen households.

    A row of the result holds those four numbers for learners, each control's mean, and a `verdict`
    in words. A statistic that `summary` lacks, as when lives are too short for it, is NaN.
    """
    index = pd.MultiIndex.from_product([list(CLAIMS), ["learner", *CONTROLS]])
    table = summary.set_index(["statistic", "agent"]).reindex(index)
    rows = []
    for statistic, claim in CLAIMS.items():
        learner = table.loc[statistic, "learner"]
        row = {"statistic": statistic, "claim": claim}
        row |= learner[["paper", "estimate", "low", "high"]].to_dict()
        row |= {control: table.loc[statistic, control]["estimate"] for control in CONTROLS}
        # The verdict says whether the published value is in the band, and whether learners differ
        # significantly from both controls.
        row["verdict"] = verdict(learner, effects[effects["statistic"] == statistic])
        rows.append(row)
    return pd.DataFrame(rows)


def _sign_claim(
    statistic: str, claim: str, claimed_sign: int, mean: float, half_width: float
) -> dict[str, Any]:
    """Return a table row that judges the `claim` that `statistic` has `claimed_sign`, +1 or −1.

    The claim holds or misses only if the 95% interval, `mean` ± `half_width`, excludes zero. The
    interval is over independent networks, so `half_width` is NaN if there was only one.
    """
    if math.isnan(half_width):
        judgement = "Too few networks to judge."
    elif abs(mean) <= half_width:
        judgement = "Not clear."
    else:
        judgement = "Holds." if mean * claimed_sign > 0 else "Misses: it goes the other way."
    row = {"statistic": statistic, "claim": claim, "estimate": mean}
    return row | {"low": mean - half_width, "high": mean + half_width, "verdict": judgement}


def qualitative_claims(
    updates: pd.DataFrame, directions: pd.DataFrame, distance: pd.DataFrame
) -> pd.DataFrame:
    """Return a row, with an estimate and a verdict, for six claims that the paper makes in words.

    Five claim a sign, +1 or −1, and `_sign_claim` judges them on a mean and half the width of its
    95% interval, which `margin` computes from independent draws:

    - `updates` has a row for each network, with the change in the `slope` and the `curvature` of
      the expected value EV at the TD update that follows a job loss.
    - `directions` has the `change` from the rational policy, and its `margin`, by kind of household
      and outcome. We use the rows that average over the rational stationary distribution, which
      are labelled "usual assets".

    The sixth is that learners return to the rational policy. `distance` has their mean signed error
    in consumption, the "bias", by period. The claim holds if |bias| at quarter ``SNAPSHOTS[-1]``,
    the last that the paper draws, is less than half of the largest |bias| at any date.
    """
    rows = [
        _sign_claim(f"update_{name}", claim, sign, updates[name].mean(), margin(updates[name]))
        for name, claim, sign in (
            ("slope", "A job loss makes EV steeper", 1),
            ("curvature", "A job loss makes EV more concave", -1),
        )
    ]
    changes = directions[directions["over"] == "usual assets"].set_index(["agent", "outcome"])
    for agent, outcome, claim, sign in (
        ("learner", "consumption", "A jobless spell lowers consumption", -1),
        ("learner", "mpc", "A jobless spell raises the MPC", 1),
        ("pessimistic", "mpc", "Pessimism lowers the MPC", -1),
    ):
        change, half_width = changes.loc[agent, outcome][["change", "margin"]]
        if agent == "pessimistic":
            half_width = 0.0  # The pessimist's policy is solved for, so it has no sampling error.
        rows.append(_sign_claim(f"{agent}_{outcome}_change", claim, sign, change, half_width))
    bias = distance[distance["measure"] == "bias"].set_index("period")["mean"].abs()
    share_left = bias[SNAPSHOTS[-1]] / bias.max()
    if share_left < 0.5:
        judgement = "Holds: under half of its peak is left."
    else:
        judgement = "Misses: most of it is left."
    claim = f"The bias has mostly gone by t = {SNAPSHOTS[-1]}"
    rows.append(
        {"statistic": "bias_left", "claim": claim, "estimate": share_left, "verdict": judgement}
    )
    return pd.DataFrame(rows)
