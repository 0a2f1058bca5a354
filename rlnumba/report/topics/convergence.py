"""Whether policies return to the rational one."""

import pandas as pd
from matplotlib.figure import Figure

from ...experiments.convergence import SNAPSHOTS
from ...files.storing.export import period_of
from ..common.curves import plot_policies
from ..common.display_table import DisplayTable, rounded
from ..common.exhibit import Exhibit, Section, consumption_and_mpc_figures
from ..common.style import LINES, axis_label, log_axis, panels, shade, with_legend


def draw_snapshots(table: pd.DataFrame, outcome: str) -> Figure:
    """Return a figure of one learner's policy beside the rational one, at several ages.

    `table` has the column `outcome`, "consumption" or "mpc", by `status`, `period`, `household` and
    `assets`. The top row of panels is for the employed and the bottom row, which alone has x
    labels, for the unemployed. Each period has a column.
    """
    periods = table["period"].nunique()
    figure, axes = panels(2, periods, 5.2, sharex=True, sharey=True)
    # `axes` is flat, row by row, which is also the order of the sorted (status, period) groups.
    for axis, ((status, t), rows) in zip(axes, table.groupby(["status", "period"]), strict=True):
        plot_policies(axis, rows, outcome)
        axis.set_title(f"{status.capitalize()}, t = {t:,}")
    figure.supylabel(axis_label(outcome, table), size="medium")
    for axis in axes[periods:]:
        axis.set_xlabel(axis_label("assets", table).replace(" (", "\n("))
    return with_legend(figure)


def draw_distance(table: pd.DataFrame) -> Figure:
    """Return a figure of the gap between learners' and rational consumption, against log age.

    `table` has a row for each `measure` and `period`, with learners' `mean` and the band from `low`
    to `high` that covers 95% of them. Each of three measures gets a panel: the mean absolute gap
    over the whole asset grid, that gap weighted by the rational stationary distribution, and the
    signed gap of the employed. Period 0 has no place on a log axis, so it is a horizontal line.
    """
    titles = {"everywhere": "Whole grid", "typical": "Usual assets", "bias": "Bias when employed"}
    figure, axes = panels(1, 3)
    for axis, (measure, title) in zip(axes, titles.items(), strict=True):
        rows = table[table["measure"] == measure]
        at_birth = rows["mean"].iloc[0]  # The rows are in order of period, from 0.
        rows = rows[rows["period"] > 0]
        band = (rows["period"], rows["low"], rows["high"])
        shade(axis, *band, label="95% of learners")
        axis.plot(rows["period"], rows["mean"], **LINES["learner"] | {"label": "Learners' mean"})
        axis.axhline(at_birth, **LINES["frozen"] | {"label": "At birth"})
        axis.set(title=title, xlabel=period_of(table).name.capitalize())
        log_axis(axis)
    axes[0].set_ylabel(axis_label("gap", table))
    return with_legend(figure)


def distance_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of the mean gap between learners' and rational consumption, by age.

    `table` has the `mean` of each `measure` in each `period`; the note defines the three measures.
    The rows shown are the paper's dates (`SNAPSHOTS`) that the run reached, the period in which the
    gap over the whole grid peaks, and the last period.
    """
    wide = table.pivot(index="period", columns="measure", values="mean")
    time = period_of(table)
    snapshots = map(time.periods, SNAPSHOTS)
    dates = sorted({*snapshots, wide["everywhere"].idxmax(), wide.index[-1]} & set(wide.index))
    measures = ["everywhere", "typical", "bias"]
    return DisplayTable(
        "Distance from rational consumption",
        "Each figure is a mean over households of the gap between their consumption and the "
        "rational policy. Whole grid is the mean absolute gap over all levels of assets. Usual "
        "assets weights it by the rational stationary distribution. Bias is the signed gap of the "
        "employed.",
        [time.name.capitalize(), "Whole grid", "Usual assets", "Bias"],
        [[f"{t:,}", *map(rounded, wide.loc[t, measures])] for t in dates],
        table,
    )


SECTION = Section(
    "Convergence",
    "The paper reports that the systematic bias has mostly gone after 240 quarters.",
    [
        *consumption_and_mpc_figures(
            "convergence",
            "convergence",
            draw_snapshots,
            "of one household over time, without smoothing.",
            ("Figures A6 to A8",) * 2,
        ),
        Exhibit("distance", "distance", draw_distance, "Distance from rational consumption."),
        Exhibit("distance", "distance", distance_table),
    ],
)
