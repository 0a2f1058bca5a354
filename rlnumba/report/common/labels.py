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
# (1) and (2) are the columns of the paper's regression table: without assets, and with them.
REGRESSIONS = {
    "scarring1": "(1)",
    "scarring2": "(2)",
    "scarring1_intercept": "(1) + intercept",
    "scarring2_intercept": "(2) + intercept",
    "scarring_flexible": "Splines",
}
# Short titles for the four statistics that sweeps and the sensitivity table show.
STATISTIC_LABELS = dict(
    zip(SHOWN, ("MPC, low", "MPC, high", "Experience (2)", "Assets (2)"), strict=True)
)


def readable(statistic: str) -> str:
    """Return the label that tables show for a statistic's name.

    ``mpc_low_q5`` gives "MPC, low liquidity, quarter 5". A name of the form
    ``<regression>_<term>``, with keys of `REGRESSIONS` and `TERMS`, gives "<term> in <regression>",
    so ``scarring2_r2`` is "R² in (2)". Empirical facts and the moments implied by the paper's
    regressions have labels of their own. Any other name, such as a user's, is returned unchanged.
    """
    if match := re.fullmatch(r"mpc_(low|high|gap)_q(\d+)", statistic):
        group, quarter = match.groups()
        label = "MPC gap" if group == "gap" else f"MPC, {group} liquidity"
        return f"{label}, quarter {quarter}"
    regression, _, term = statistic.rpartition("_")
    term_labels = TERMS | {"r2": "R²"}
    if regression in REGRESSIONS and term in term_labels:
        return f"{term_labels[term]} in {REGRESSIONS[regression].lower()}"
    if statistic in FACTS:
        return FACTS[statistic].label
    return implied.LABELS.get(statistic, statistic)
