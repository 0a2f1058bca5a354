"""The policies of two identical households, of which one is unemployed for a year."""

from functools import partial

from ..common.curves import policy_figure
from ..common.exhibit import Exhibit, Section, consumption_and_mpc_figures

SECTION = Section(
    "Extreme shocks",
    "Two households start employed, with median assets and the same network. One is jobless "
    "for a year, from t = 1. Policies after that are those that each carries into the next period "
    "(t = 5 in quarters), before seeing its income. This is one network, and curves use the "
    "polynomial fit to EV.",
    [
        Exhibit(
            "shocks_start",
            "shocks",
            partial(policy_figure, outcome="consumption", last=False),
            "Consumption at t = 0, when the two households are alike.",
            "Figure A3",
        ),
        *consumption_and_mpc_figures(
            "shocks",
            "shocks",
            policy_figure,
            "after the jobless year.",
            ("Figure 1", "Figure 2"),
            last=True,
        ),
    ],
)
