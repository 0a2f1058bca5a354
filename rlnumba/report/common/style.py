"""One look for every figure, without touching pyplot or global Matplotlib state."""

import io
import itertools
from collections.abc import Iterable
from typing import Any

from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ...agents.kinds.catalogue import KINDS

# Okabe and Ito's colour-blind-safe palette. Lines also differ in dashes or markers.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#444444"

_LOOKS = itertools.cycle(
    [
        (BLUE, "-"),
        (GREEN, "-."),
        (GREY, ":"),
        (ORANGE, "--"),
        (PURPLE, "-."),
        (SKY, "--"),
        (VERMILION, "-."),
        ("black", "--"),
    ]
)
LINES: dict[str, dict[str, Any]] = {
    **{
        name: {"color": color, "linestyle": dashes, "label": kind.label}
        for (name, kind), (color, dashes) in zip(KINDS.items(), _LOOKS, strict=False)
    },
    "jobless": {"color": BLUE, "linestyle": "-", "label": "Four jobless quarters"},
    "employed": {"color": VERMILION, "linestyle": "--", "label": "Always employed"},
}
PAPER_LINE = {"color": VERMILION, "linestyle": "--", "linewidth": 1.2, "label": "Paper"}
UNIT = "quarters of income"
AXIS = {
    "assets": f"Assets ({UNIT})",
    "savings": f"Savings a′ ({UNIT})",
    "consumption": f"Consumption ({UNIT})",
    "mpc": "MPC (share of the transfer)",
}
RC: Any = {
    "axes.prop_cycle": cycler(color=[BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY])
    + cycler(linestyle=["-", "--", "-.", ":", "-", "--"]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "axes.formatter.useoffset": False,
    "grid.color": "#E8E8E8",
    "font.size": 10,
    "legend.frameon": False,
    "lines.linewidth": 1.7,
    "pdf.fonttype": 42,
    "savefig.dpi": 130,
    "text.parse_math": False,  # A dollar sign is a dollar sign.
    "text.usetex": False,
}


def lines(agents: Iterable[str]) -> dict[str, dict[str, Any]]:
    """`LINES`, and a look for each other name among `agents`."""
    others = [name for name in dict.fromkeys(agents) if name not in LINES]
    colours = itertools.cycle(["#8C510A", "#762A83", "#01665E", "#B2182B"])
    # Matplotlib leaves a label out of the legend if it starts with an underscore.
    return LINES | {
        name: {"color": colour, "linestyle": "-", "label": name.lstrip("_")}
        for name, colour in zip(others, colours, strict=False)
    }


class Shown(Figure):
    """A figure that a notebook displays without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def panels(
    rows: int = 1, columns: int = 2, height: float = 3.5, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes as a flat array."""
    figure = Shown(figsize=(9 if columns > 1 else 6.5, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def with_legend(figure: Figure) -> Figure:
    """Put one legend, without repeats, under the panels."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        columns = (
            len(entries)
            if sum(len(label) + 8 for label in entries) < 12 * figure.get_figwidth()
            else 2
        )
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    return figure


def shade(axis: Any, x: Any, low: Any, high: Any, color: str = BLUE, **options: Any) -> None:
    """A band behind a line."""
    axis.fill_between(x, low, high, color=color, alpha=0.18, linewidth=0, **options)


def log_axis(axis: Any) -> None:
    """A logarithmic x axis with plain numbers."""
    axis.set_xscale("log")
    axis.xaxis.set_major_formatter("{x:,g}")
    axis.xaxis.set_minor_formatter("")
