"""The spread of policies across households."""

import pandas as pd
from matplotlib.figure import Figure

from ..common.curves import shade_grid_top
from ..common.exhibit import Section, consumption_and_mpc_figures
from ..common.style import LINES, axis_label, panels, shade, with_legend


def draw_cross_section(table: pd.DataFrame, outcome: str, smoothed: bool) -> Figure:
    """Return a figure of learners' mean policy, their 95% band and the rational policy, by assets.

    `outcome` is "consumption" or "mpc". `table` has that column for the mean, and the same name
    with ``_low``, ``_high`` and ``_rational``. `smoothed` picks the rows whose policies come from a
    polynomial fit to the expected value, or from the network itself. The employed and the
    unemployed get a panel each, and MPCs that the top of the savings grid distorts are shaded.
    """
    figure, axes = panels(sharey=True)
    by_status = table[table["smoothed"] == smoothed].groupby("status")
    for axis, (status, rows) in zip(axes, by_status, strict=True):
        band = (rows["assets"], rows[f"{outcome}_low"], rows[f"{outcome}_high"])
        shade(axis, *band, label="95% of learners")
        axis.plot(rows["assets"], rows[outcome], **LINES["learner"] | {"label": "Learners' mean"})
        axis.plot(rows["assets"], rows[f"{outcome}_rational"], **LINES["rational"])
        shade_grid_top(axis, rows, outcome)
        axis.set(title=f"While {status}", xlabel=axis_label("assets", table))
    axes[0].set_ylabel(axis_label(outcome, table))
    return with_legend(figure)


SECTION = Section(
    "Cross-section",
    "Policies at the end of the sample, over households and networks. If the savings grid has "
    "an upper limit, a household near it cannot save the transfer, which raises its MPC.",
    [
        *consumption_and_mpc_figures(
            "cross_section",
            "cross_section",
            draw_cross_section,
            "without smoothing.",
            ("Figure A1", "Figure A2"),
            smoothed=False,
        ),
        *consumption_and_mpc_figures(
            "cross_section_smoothed",
            "cross_section",
            draw_cross_section,
            "with the polynomial fit to EV.",
            ("", ""),
            smoothed=True,
        ),
    ],
)
