"""The spread of policies across households."""

import pandas as pd
from matplotlib.figure import Figure

from ..common.curves import mark_top
from ..common.exhibit import Section, both
from ..common.style import AXIS, LINES, panels, shade, with_legend


def cross_section(table: pd.DataFrame, outcome: str, smoothed: bool) -> Figure:
    figure, axes = panels(sharey=True)
    parts = table[table["smoothed"] == smoothed].groupby("status")
    for axis, (status, part) in zip(axes, parts, strict=True):
        band = (part["assets"], part[f"{outcome}_low"], part[f"{outcome}_high"])
        shade(axis, *band, label="95% of learners")
        axis.plot(part["assets"], part[outcome], **LINES["learner"] | {"label": "Learners' mean"})
        axis.plot(part["assets"], part[f"{outcome}_rational"], **LINES["rational"])
        mark_top(axis, part, outcome)
        axis.set(title=f"While {status}", xlabel=AXIS["assets"])
    axes[0].set_ylabel(AXIS[outcome])
    return with_legend(figure)


SECTION = Section(
    "Cross-section",
    "Policies at the end of the sample, over households and networks. Where savings have a "
    "top, a household near it cannot save the transfer, which raises its MPC.",
    [
        *both(
            "cross_section",
            "cross_section",
            cross_section,
            "without smoothing.",
            ("Figure A1", "Figure A2"),
            smoothed=False,
        ),
        *both(
            "cross_section_smoothed",
            "cross_section",
            cross_section,
            "with the polynomial fit to EV.",
            ("", ""),
            smoothed=True,
        ),
    ],
)
