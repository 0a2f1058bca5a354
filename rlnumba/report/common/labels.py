"""Readable names for statistics."""

import re

from ...model.facts import FACTS
from ...studies import implied
from ...studies.sensitivity import SHOWN

TERMS = {
    "experience": "Experience",
    "assets": "Assets",
    "income": "Income",
    "constant": "Intercept",
}
REGRESSIONS = {
    "scarring1": "(1)",
    "scarring2": "(2)",
    "scarring1_intercept": "(1) + intercept",
    "scarring2_intercept": "(2) + intercept",
    "scarring_flexible": "Splines",
}
STATISTIC_LABELS = dict(
    zip(SHOWN, ("MPC, low", "MPC, high", "Experience (2)", "Assets (2)"), strict=True)
)


def readable(statistic: str) -> str:
    """``scarring2_r2`` as "R² in (2)". A name that is not ours stays as it is."""
    if found := re.fullmatch(r"mpc_(low|high|gap)_q(\d+)", statistic):
        group = "MPC gap" if found[1] == "gap" else f"MPC, {found[1]} liquidity"
        return f"{group}, quarter {found[2]}"
    regression, _, term = statistic.rpartition("_")
    if regression in REGRESSIONS and (label := (TERMS | {"r2": "R²"}).get(term)):
        return f"{label} in {REGRESSIONS[regression].lower()}"
    return (
        FACTS[statistic].label if statistic in FACTS else implied.LABELS.get(statistic, statistic)
    )
