"""The paper's figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .style import AXIS, BLUE, GREY, LINES, UNIT, VERMILION, log_axis, panels, shade, with_legend

ARROW_SCALE = 5


def _lines(axis: Any, table: pd.DataFrame, outcome: str) -> None:
    for household, curve in table.groupby("household", sort=False):
        axis.plot(curve["assets"], curve[outcome], **LINES[household])


def policies(table: pd.DataFrame, outcome: str, period: int | None = None) -> Figure:
    """A line for each household, in a panel for each employment status."""
    figure, axes = panels(sharey=True)
    table = table if period is None else table[table["period"] == period]
    for axis, (status, part) in zip(axes, table.groupby("status"), strict=True):
        _lines(axis, part, outcome)
        axis.set(title=f"While {status}", xlabel=AXIS["assets"])
    axes[0].set_ylabel(AXIS[outcome])
    return with_legend(figure)


def snapshots(table: pd.DataFrame, outcome: str) -> Figure:
    periods = table["period"].nunique()
    figure, axes = panels(2, periods, 5.2, sharex=True, sharey=True)
    for axis, ((status, t), part) in zip(axes, table.groupby(["status", "period"]), strict=True):
        _lines(axis, part, outcome)
        axis.set_title(f"{status.capitalize()}, t = {t:,}")
    figure.supylabel(AXIS[outcome], size="medium")
    for axis in axes[periods:]:
        axis.set_xlabel(AXIS["assets"].replace(" (", "\n("))
    return with_legend(figure)


def cross_section(table: pd.DataFrame, outcome: str, smoothed: bool) -> Figure:
    figure, axes = panels(sharey=True)
    parts = table[table["smoothed"] == smoothed].groupby("status")
    for axis, (status, part) in zip(axes, parts, strict=True):
        band = (part["assets"], part[f"{outcome}_low"], part[f"{outcome}_high"])
        shade(axis, *band, label="95% of learners")
        axis.plot(part["assets"], part[outcome], **LINES["learner"] | {"label": "Learners' mean"})
        axis.plot(part["assets"], part[f"{outcome}_rational"], **LINES["rational"])
        axis.set(title=f"While {status}", xlabel=AXIS["assets"])
    axes[0].set_ylabel(AXIS[outcome])
    return with_legend(figure)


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


def distance(table: pd.DataFrame) -> Figure:
    titles = {"everywhere": "Whole grid", "typical": "Usual assets", "bias": "Bias when employed"}
    figure, axes = panels(1, 3)
    for axis, (measure, title) in zip(axes, titles.items(), strict=True):
        part = table[table["measure"] == measure]
        start, part = part["mean"].iloc[0], part[part["period"] > 0]
        band = (part["period"], part["low"], part["high"])
        shade(axis, *band, label="95% of learners")
        axis.plot(part["period"], part["mean"], **LINES["learner"] | {"label": "Learners' mean"})
        axis.axhline(start, **LINES["frozen"] | {"label": "At birth"})
        axis.set(title=title, xlabel="Quarter")
        log_axis(axis)
    axes[0].set_ylabel(f"Consumption gap ({UNIT})")
    return with_legend(figure)


def mpc_by_quarter(table: pd.DataFrame) -> Figure:
    figure, axes = panels(sharey=True)
    for axis, group in zip(axes, ("low", "high"), strict=True):
        rows = table[table["statistic"].str.startswith(f"mpc_{group}_q")]
        rows = rows.assign(quarter=rows["statistic"].str.split("_q").str[1].astype(int))
        for agent, part in rows.sort_values("quarter").groupby("agent", sort=False):
            axis.plot(part["quarter"], part["estimate"], **LINES[agent])
            if agent == "learner":
                band = (part["quarter"], part["low"], part["high"])
                shade(axis, *band, label="95% band")
                paper = {"color": VERMILION, "marker": "D", "linestyle": "", "label": "Paper"}
                axis.plot(part["quarter"], part["paper"], **paper, zorder=3)
        axis.set(title=f"{group.capitalize()} past liquidity", xlabel="Quarter of classification")
        axis.set_xticks(np.unique(rows["quarter"]))
    axes[0].set_ylabel(AXIS["mpc"])
    return with_legend(figure)
