"""What single updates do to the expected value."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...experiments.shocks import SPELL
from ..common.exhibit import Exhibit, Section, both
from ..common.sheet import Sheet, fixed
from ..common.style import AXIS, BLUE, GREY, VERMILION, panels, with_legend

ARROW_SCALE = 5


def _before_and_after(axis: Any, part: pd.DataFrame) -> None:
    axis.plot(part["savings"], part["before"], color=BLUE, linestyle="-", label="Before")
    axis.plot(part["savings"], part["after"], color=VERMILION, linestyle="--", label="After")
    axis.set_ylabel("Expected value (utils)")


def _mark_choice(axis: Any, part: pd.DataFrame) -> None:
    axis.axvline(part["chosen"].iloc[0], color=GREY, linestyle=":", label="Chosen savings")
    axis.set_xlabel(AXIS["savings"])


def reach(table: pd.DataFrame) -> Figure:
    figure, (axis,) = panels(1, 1, 4.2)
    part = table[table["update"] == 1]
    _before_and_after(axis, part)
    _mark_choice(axis, part)
    some = part.iloc[::12]
    change = ARROW_SCALE * (some["after"] - some["before"])
    units = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.004, "color": GREY}
    axis.quiver(some["savings"], some["before"], 0 * change, change, **units)
    axis.update_datalim(np.column_stack([some["savings"], some["before"] + change]))
    axis.autoscale_view()
    axis.plot([], [], color=GREY, linestyle="", marker="v", label=f"Change × {ARROW_SCALE}")
    return with_legend(figure)


def update(table: pd.DataFrame, number: int) -> Figure:
    figure, (left, right) = panels()
    part = table[table["update"] == number]
    _before_and_after(left, part)
    right.plot(part["savings"], part["after"] - part["before"], color=VERMILION, linestyle="-")
    right.set_ylabel("After minus before (utils)")
    for axis in (left, right):
        _mark_choice(axis, part)
    return with_legend(figure)


def quadratic(table: pd.DataFrame, outcome: str) -> Figure:
    figure, (axis,) = panels(1, 1, 4)
    for (shape, g1, g2), curve in table.groupby(["shape", "g1", "g2"], sort=False):
        axis.plot(curve["assets"], curve[outcome], label=f"{shape.capitalize()}: {g1:g}, {g2:g}")
    axis.set(xlabel=AXIS["assets"], ylabel=AXIS[outcome])
    return with_legend(figure)


def updates(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            str(row.update),
            *(fixed(x) for x in (row.income, row.chosen, row.level, row.slope, row.curvature)),
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "What each update does to EV around the chosen savings",
        "Changes in level, slope and second derivative, from a quadratic fit over the nearest "
        "quarter of the grid. The paper's mechanism is a lower level, a steeper slope and a "
        "negative change in curvature.",
        ["Update", "Income", "Savings", "Level", "Slope", "Curvature"],
        rows,
        table,
    )


SECTION = Section(
    "Mechanism",
    "These are the jobless household's actual updates, at the income it had when it chose.",
    [
        Exhibit(
            "update_reach",
            "mechanism",
            reach,
            "The reach of one update: a job loss at one level of savings moves EV at every level.",
            "Figure 3",
        ),
        Exhibit(
            "update_first",
            "mechanism",
            partial(update, number=1),
            "EV before and after the first update.",
            "Figure 4",
        ),
        Exhibit(
            "update_fourth",
            "mechanism",
            partial(update, number=SPELL),
            "EV before and after the fourth update.",
            "Figure 5",
        ),
        Exhibit("updates", "updates", updates, paper="Section 5.2"),
        *both(
            "quadratic",
            "quadratic",
            quadratic,
            "when EV = g₁a′ + g₂a′², for four pairs g₁, g₂.",
            ("Figure 6", "Figure 7"),
        ),
    ],
)
