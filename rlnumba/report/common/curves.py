"""Consumption and MPCs as functions of assets, which several topics draw."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .style import GREY, LINES, axis_label, panels, with_legend


def shade_grid_top(axis: Any, table: pd.DataFrame, outcome: str) -> None:
    """Shade the range of `assets` in the rows of `table` that are marked `near_top`, if any.

    There a learner cannot save the transfer without passing the top of its savings grid, which
    raises its MPC. Consumption is unaffected, so nothing is drawn unless `outcome` is "mpc".
    """
    if outcome == "mpc" and "near_top" in table and table["near_top"].any():
        ends = table["assets"][table["near_top"]].agg(["min", "max"])
        axis.axvspan(*ends, color=GREY, alpha=0.1, linewidth=0, label="Distorted by the grid's top")


def plot_policies(axis: Any, table: pd.DataFrame, outcome: str) -> None:
    """Plot the column `outcome`, "consumption" or "mpc", against `assets` for each `household`.

    `LINES` holds each household's colour, dashes and label. If any is a learner, also shade the
    assets at which the top of its savings grid distorts the MPC.
    """
    for household, curve in table.groupby("household", sort=False):
        axis.plot(curve["assets"], curve[outcome], **LINES[household])
    if not set(table["household"]) <= {"rational", "pessimistic"}:  # These have no grid top.
        shade_grid_top(axis, table, outcome)


def policy_figure(table: pd.DataFrame, outcome: str, last: bool | None = None) -> Figure:
    """Return a figure of `outcome`, "consumption" or "mpc", against assets.

    `table` has a row for each `household`, `status` and level of `assets`. The two statuses,
    employed and unemployed, get a panel each, and each household a line. If `last` is true, only
    the last `period` is drawn, and if it is false, only the first.
    """
    figure, axes = panels(sharey=True)
    if last is not None:
        table = table[table["period"] == table["period"].agg("max" if last else "min")]
    for axis, (status, curves) in zip(axes, table.groupby("status"), strict=True):
        plot_policies(axis, curves, outcome)
        axis.set(title=f"While {status}", xlabel=axis_label("assets", table))
    axes[0].set_ylabel(axis_label(outcome, table))
    return with_legend(figure)
