"""Every exhibit: which results it needs, how it is made, and where it goes on the page."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ..experiments.shocks import SPELL
from . import figures_paper as paper
from . import figures_studies as studies
from . import tables_paper, tables_studies


class Exhibit(NamedTuple):
    name: str
    needs: str  # names of result tables, separated by spaces
    make: Callable[..., Any]  # a Sheet, or a Figure if there is a caption
    caption: str = ""


class Section(NamedTuple):
    title: str
    text: str
    exhibits: list[Exhibit]


_OUTCOMES = {"consumption": "Consumption", "mpc": "MPCs"}


def _both(
    name: str, needs: str, draw: Callable[..., Any], caption: str, **fixed: Any
) -> list[Exhibit]:
    """The same figure for consumption and for MPCs."""
    return [
        Exhibit(f"{name}_{key}", needs, partial(draw, outcome=key, **fixed), f"{label} {caption}")
        for key, label in _OUTCOMES.items()
    ]


SECTIONS = [
    Section(
        "Claims",
        "",
        [
            Exhibit("claims", "claims", tables_studies.claims),
            Exhibit("learning_effects", "learning_effects", tables_studies.learning_effects),
        ],
    ),
    Section(
        "MPCs",
        "Households are split at the median of assets. Two years later, those who are unemployed "
        "get a transfer, and the MPC is the share they spend at once.",
        [
            Exhibit("mpc_headline", "mpc_bands", tables_paper.mpc_headline),
            Exhibit(
                "mpc_by_quarter",
                "mpc_bands",
                paper.mpc_by_quarter,
                "MPCs of the unemployed, by liquidity two years before.",
            ),
            Exhibit("mpc_by_quarter", "mpc_bands", tables_paper.mpc_by_quarter),
            Exhibit("mpc", "mpc", tables_paper.panel_mpc),
        ],
    ),
    Section(
        "Scarring",
        "The experience index is the share of a household's past spent unemployed, weighted "
        "towards recent quarters and leaving out the last two.",
        [
            Exhibit("scarring", "scarring_bands", tables_paper.scarring_published),
            Exhibit("scarring_controls", "scarring_bands", tables_paper.scarring_controls),
            Exhibit("scarring", "scarring", tables_paper.panel_scarring),
        ],
    ),
    Section(
        "Published numbers", "", [Exhibit("comparison", "comparison", tables_paper.comparison)]
    ),
    Section(
        "Other readings",
        "The paper leaves several choices open. The command rlnumba sensitivity runs them all.",
        [
            Exhibit("sensitivity", "sensitivity", tables_studies.sensitivity),
            Exhibit(
                "specification_curve",
                "sensitivity",
                studies.specification_curve,
                "Headline numbers under each reading. In brackets, how many of the 25 "
                "published numbers fall inside its bands; † marks a missed fit tolerance.",
            ),
        ],
    ),
    Section(
        "Extreme shocks",
        "Two households start employed, with median assets and the same network. One is jobless "
        "in quarters 1 to 4. Policies at t = 5 are those that each carries into that quarter, "
        "before seeing its income. This is one network, and curves use the polynomial fit to EV.",
        [
            Exhibit(
                "shocks_start",
                "shocks",
                partial(paper.policies, outcome="consumption", period=0),
                "Consumption at t = 0, when the two households are alike.",
            ),
            *_both("shocks", "shocks", paper.policies, "at t = 5.", period=SPELL + 1),
        ],
    ),
    Section(
        "Mechanism",
        "These are the jobless household's actual updates, at the income it had when it chose.",
        [
            Exhibit(
                "update_reach",
                "mechanism",
                paper.reach,
                "The reach of one update: a job loss at one level of savings moves EV at "
                "every level.",
            ),
            Exhibit(
                "update_first",
                "mechanism",
                partial(paper.update, number=1),
                "EV before and after the first update.",
            ),
            Exhibit(
                "update_fourth",
                "mechanism",
                partial(paper.update, number=SPELL),
                "EV before and after the fourth update.",
            ),
            Exhibit("updates", "updates", tables_studies.updates),
            *_both(
                "quadratic",
                "quadratic",
                paper.quadratic,
                "when EV = g₁a′ + g₂a′², for four pairs g₁, g₂.",
            ),
        ],
    ),
    Section(
        "Cross-section",
        "Policies at the end of the sample, over households and networks. Where savings have a "
        "top, a household near it cannot save the transfer, which raises its MPC.",
        [
            *_both(
                "cross_section",
                "cross_section",
                paper.cross_section,
                "without smoothing.",
                smoothed=False,
            ),
            *_both(
                "cross_section_smoothed",
                "cross_section",
                paper.cross_section,
                "with the polynomial fit to EV.",
                smoothed=True,
            ),
        ],
    ),
    Section(
        "Pessimism",
        "A pessimist overstates the chance of unemployment and otherwise optimises exactly.",
        [
            Exhibit("directions", "directions", tables_studies.directions),
            *_both("pessimism", "pessimism", paper.policies, "under pessimistic and true beliefs."),
        ],
    ),
    Section(
        "Convergence",
        "The paper reports that the systematic bias has mostly gone by t = 240.",
        [
            *_both(
                "convergence",
                "convergence",
                paper.snapshots,
                "of one household over time, without smoothing.",
            ),
            Exhibit("distance", "distance", paper.distance, "Distance from rational consumption."),
            Exhibit("distance", "distance", tables_studies.distance),
        ],
    ),
    Section(
        "Macroeconomics",
        "",
        [
            Exhibit("impcs", "impcs", tables_studies.impcs),
            Exhibit("impcs", "impcs", studies.impcs, "Intertemporal MPCs."),
            Exhibit("equilibrium", "path", tables_studies.equilibrium),
            Exhibit(
                "equilibrium",
                "path steady_state",
                studies.equilibrium,
                "Each economy from the rational steady state.",
            ),
        ],
    ),
    Section(
        "Sweeps and estimates",
        "",
        [
            Exhibit(
                "sweep",
                "sweep",
                studies.sweep,
                "Headline numbers over the sweep; small dots are seeds.",
            ),
            Exhibit("estimates", "estimates", tables_studies.estimates),
            Exhibit("fit", "fit", tables_studies.fit),
            Exhibit(
                "objective",
                "objective estimates",
                studies.objective,
                "The objective along each parameter.",
            ),
        ],
    ),
    Section(
        "Parameters",
        "",
        [
            Exhibit("parameters", "parameters", tables_studies.parameters),
            Exhibit("networks", "networks", tables_studies.networks),
        ],
    ),
]
