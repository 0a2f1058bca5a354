"""Consumption and MPC curves, which several topics draw."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .style import AXIS, GREY, LINES, panels, with_legend


def mark_top(axis: Any, table: pd.DataFrame, outcome: str) -> None:
    """Shade the assets at which the top of the grid pushes a learner's MPC up."""
    if outcome == "mpc" and "near_top" in table and table["near_top"].any():
        ends = table["assets"][table["near_top"]].agg(["min", "max"])
        axis.axvspan(*ends, color=GREY, alpha=0.1, linewidth=0, label="Distorted by the grid's top")


def lines(axis: Any, table: pd.DataFrame, outcome: str) -> None:
    for household, curve in table.groupby("household", sort=False):
        axis.plot(curve["assets"], curve[outcome], **LINES[household])
    if not set(table["household"]) <= {"rational", "pessimistic"}:  # They have no top.
        mark_top(axis, table, outcome)


def policies(table: pd.DataFrame, outcome: str, period: int | None = None) -> Figure:
    """A line for each household, in a panel for each employment status."""
    figure, axes = panels(sharey=True)
    table = table if period is None else table[table["period"] == period]
    for axis, (status, part) in zip(axes, table.groupby("status"), strict=True):
        lines(axis, part, outcome)
        axis.set(title=f"While {status}", xlabel=AXIS["assets"])
    axes[0].set_ylabel(AXIS[outcome])
    return with_legend(figure)
