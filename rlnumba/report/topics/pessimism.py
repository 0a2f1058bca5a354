"""Learning against pessimistic beliefs."""

import pandas as pd

from ..common.curves import policies
from ..common.exhibit import Exhibit, Section, both
from ..common.sheet import Sheet, plus_minus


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


SECTION = Section(
    "Pessimism",
    "A pessimist overstates the chance of unemployment and otherwise optimises exactly.",
    [
        Exhibit("directions", "directions", directions, paper="Table 5"),
        *both(
            "pessimism",
            "pessimism",
            policies,
            "under pessimistic and true beliefs.",
            ("Figure A4", "Figure A5"),
        ),
    ],
)
