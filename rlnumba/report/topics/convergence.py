"""Whether policies return to the rational one."""

import pandas as pd
from matplotlib.figure import Figure

from ...experiments.convergence import SNAPSHOTS
from ..common.curves import lines
from ..common.exhibit import Exhibit, Section, both
from ..common.sheet import Sheet, fixed
from ..common.style import AXIS, LINES, UNIT, log_axis, panels, shade, with_legend


def snapshots(table: pd.DataFrame, outcome: str) -> Figure:
    periods = table["period"].nunique()
    figure, axes = panels(2, periods, 5.2, sharex=True, sharey=True)
    for axis, ((status, t), part) in zip(axes, table.groupby(["status", "period"]), strict=True):
        lines(axis, part, outcome)
        axis.set_title(f"{status.capitalize()}, t = {t:,}")
    figure.supylabel(AXIS[outcome], size="medium")
    for axis in axes[periods:]:
        axis.set_xlabel(AXIS["assets"].replace(" (", "\n("))
    return with_legend(figure)


def draw_distance(table: pd.DataFrame) -> Figure:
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


def distance(table: pd.DataFrame) -> Sheet:
    wide = table.pivot(index="period", columns="measure", values="mean")
    dates = sorted({*SNAPSHOTS, wide["everywhere"].idxmax(), wide.index[-1]} & set(wide.index))
    measures = ["everywhere", "typical", "bias"]
    return Sheet(
        "Distance from rational consumption",
        "Means over households. Whole grid: mean absolute gap. Usual assets: the same, weighted "
        "by the rational stationary distribution. Bias: the signed gap of the employed.",
        ["Quarter", "Whole grid", "Usual assets", "Bias"],
        [[f"{t:,}", *map(fixed, wide.loc[t, measures])] for t in dates],
        table,
    )


SECTION = Section(
    "Convergence",
    "The paper reports that the systematic bias has mostly gone by t = 240.",
    [
        *both(
            "convergence",
            "convergence",
            snapshots,
            "of one household over time, without smoothing.",
            ("Figures A6 to A8",) * 2,
        ),
        Exhibit("distance", "distance", draw_distance, "Distance from rational consumption."),
        Exhibit("distance", "distance", distance),
    ],
)
