"""What single TD updates do to the expected value of savings, EV."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..common.display_table import DisplayTable, rounded
from ..common.exhibit import Exhibit, Section, consumption_and_mpc_figures
from ..common.style import BLUE, GREY, VERMILION, axis_label, panels, with_legend

ARROW_SCALE = 5  # One update changes EV too little to see, so arrows magnify it.


def _plot_before_and_after(axis: Any, curve: pd.DataFrame) -> None:
    """Plot the expected value against savings, before and after one TD update."""
    axis.plot(curve["savings"], curve["before"], color=BLUE, linestyle="-", label="Before")
    axis.plot(curve["savings"], curve["after"], color=VERMILION, linestyle="--", label="After")
    axis.set_ylabel("Expected value (utils)")


def _mark_choice(axis: Any, curve: pd.DataFrame) -> None:
    """Draw a vertical line at the savings that the household chose, and label the x axis."""
    axis.axvline(curve["chosen"].iloc[0], color=GREY, linestyle=":", label="Chosen savings")
    axis.set_xlabel(axis_label("savings", curve))


def draw_spillover(table: pd.DataFrame) -> Figure:
    """Return a figure that shows how one TD update moves the expected value at all savings.

    `table` has the expected value `before` and `after` each numbered `update`, by `savings`, and
    the savings that were `chosen`. The first update is drawn. At every twelfth point a vertical
    arrow shows the change, times `ARROW_SCALE`. Matplotlib neither fits the axes to arrows nor
    lists them in the legend, so their tips are added to the limits and an empty line labels them.
    """
    figure, (axis,) = panels(1, 1, 4.2)
    curve = table[table["update"] == 1]
    _plot_before_and_after(axis, curve)
    _mark_choice(axis, curve)
    arrows = curve.iloc[::12]
    change = ARROW_SCALE * (arrows["after"] - arrows["before"])
    in_data_units = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.004, "color": GREY}
    axis.quiver(arrows["savings"], arrows["before"], 0 * change, change, **in_data_units)
    axis.update_datalim(np.column_stack([arrows["savings"], arrows["before"] + change]))
    axis.autoscale_view()
    axis.plot([], [], color=GREY, linestyle="", marker="v", label=f"Change × {ARROW_SCALE}")
    return with_legend(figure)


def draw_update(table: pd.DataFrame, last: bool) -> Figure:
    """Return a figure of the expected value around the spell's first TD update, or its `last`.

    `table` has the expected value `before` and `after` each `update`, by `savings`. The left panel
    shows the two curves and the right one their difference. Both mark the savings that were chosen.
    """
    figure, (left, right) = panels()
    curve = table[table["update"] == (table["update"].max() if last else 1)]
    _plot_before_and_after(left, curve)
    right.plot(curve["savings"], curve["after"] - curve["before"], color=VERMILION, linestyle="-")
    right.set_ylabel("After minus before (utils)")
    for axis in (left, right):
        _mark_choice(axis, curve)
    return with_legend(figure)


def draw_quadratic(table: pd.DataFrame, outcome: str) -> Figure:
    """Return a figure of `outcome`, "consumption" or "mpc", against assets under quadratic EVs.

    The expected value of savings a′ is g1 a′ + g2 a′². `table` has a curve for each named `shape`,
    and the legend gives its two coefficients.
    """
    figure, (axis,) = panels(1, 1, 4)
    for (shape, g1, g2), curve in table.groupby(["shape", "g1", "g2"], sort=False):
        axis.plot(curve["assets"], curve[outcome], label=f"{shape.capitalize()}: {g1:g}, {g2:g}")
    axis.set(xlabel=axis_label("assets", table), ylabel=axis_label(outcome, table))
    return with_legend(figure)


def updates_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table with a row for each TD update of a household that loses its job.

    `income` and `chosen` are its income and savings when it chose. `level`, `slope` and `curvature`
    are the changes in the expected value and in its first two derivatives at those savings.
    """
    rows = [
        [
            str(row.update),
            *(rounded(x) for x in (row.income, row.chosen, row.level, row.slope, row.curvature)),
        ]
        for row in table.itertuples()
    ]
    return DisplayTable(
        "What each update does to EV around the chosen savings",
        "Changes in level, slope and second derivative, from a quadratic fit over the 25% of "
        "grid points nearest the chosen savings. The paper's mechanism is a lower level, a steeper "
        "slope and a negative change in curvature.",
        ["Update", "Income", "Savings", "Level", "Slope", "Curvature"],
        rows,
        table,
    )


SECTION = Section(
    "Mechanism",
    "These are the TD updates of the household that is jobless for a year. The expected "
    "value of savings, EV, is shown at the income that the household had when it chose.",
    [
        Exhibit(
            "update_reach",
            "mechanism",
            draw_spillover,
            "A job loss at one level of savings moves EV at every level, in a single update.",
            "Figure 3",
        ),
        Exhibit(
            "update_first",
            "mechanism",
            partial(draw_update, last=False),
            "EV before and after the first update.",
            "Figure 4",
        ),
        Exhibit(
            "update_fourth",
            "mechanism",
            partial(draw_update, last=True),
            "EV before and after the last update of the jobless year.",
            "Figure 5",
        ),
        Exhibit("updates", "updates", updates_table, paper="Section 5.2"),
        *consumption_and_mpc_figures(
            "quadratic",
            "quadratic",
            draw_quadratic,
            "when EV = g₁a′ + g₂a′², for four pairs g₁, g₂.",
            ("Figure 6", "Figure 7"),
        ),
    ],
)
