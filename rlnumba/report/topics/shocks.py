"""The policies of two identical households, of which one is unemployed for a year."""

from functools import partial

from ...experiments.shocks import SPELL
from ..common.curves import policy_figure
from ..common.exhibit import Exhibit, Section, consumption_and_mpc_figures

SECTION = Section(
    "Extreme shocks",
    "Two households start employed, with median assets and the same network. One is jobless "
    "in quarters 1 to 4. Policies at t = 5 are those that each carries into that quarter, "
    "before seeing its income. This is one network, and curves use the polynomial fit to EV.",
    [
        Exhibit(
            "shocks_start",
            "shocks",
            partial(policy_figure, outcome="consumption", period=0),
            "Consumption at t = 0, when the two households are alike.",
            "Figure A3",
        ),
        *consumption_and_mpc_figures(
            "shocks",
            "shocks",
            policy_figure,
            "at t = 5.",
            ("Figure 1", "Figure 2"),
            period=SPELL + 1,
        ),
    ],
)
