"""Learning against pessimistic beliefs."""

import pandas as pd

from ..common.curves import policy_figure
from ..common.display_table import DisplayTable, plus_minus
from ..common.exhibit import Exhibit, Section, consumption_and_mpc_figures


def directions_table(table: pd.DataFrame) -> DisplayTable:
    """Return the paper's Table 5: which way each model moves consumption and the MPC.

    `table` has two rows, consumption and then the MPC, for each model (`agent`) and each weighting
    of assets (`over`). Each gives three cells: the mean `change` from the rational policy ± its 95%
    `margin`, our `direction`, and the `paper`'s. The first row is the empirical finding that the
    paper cites: consumption falls and the MPC rises.
    """
    rows = [["Empirical", "", "", "", "down", "", "", "up"]]
    for (over, agent), pair in table.groupby(["over", "agent"], sort=False):
        rows.append([agent.capitalize(), over])
        for row in pair.itertuples():
            rows[-1] += [plus_minus(row.change, row.margin), row.direction, row.paper]
    return DisplayTable(
        "Which way consumption and MPCs move",
        "Mean changes from the rational policy; the learner has had a jobless year. Usual "
        "assets weights the changes by the rational stationary distribution. Whole grid weights "
        "all assets evenly, up to one transfer below the top of the grid. ± is the 95% interval "
        "over networks, and the direction is none if that interval contains zero.",
        ["Model", "Over", "Consumption", "Ours", "Paper", "MPC", "Ours", "Paper"],
        rows,
        table,
    )


SECTION = Section(
    "Pessimism",
    "A pessimist overstates the chance of unemployment and otherwise optimises exactly.",
    [
        Exhibit("directions", "directions", directions_table, paper="Table 5"),
        *consumption_and_mpc_figures(
            "pessimism",
            "pessimism",
            policy_figure,
            "under pessimistic and true beliefs.",
            ("Figure A4", "Figure A5"),
        ),
    ],
)
