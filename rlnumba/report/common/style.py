"""The colours, labels and layout of every figure. It uses neither pyplot nor global state."""

import io
import itertools
from collections.abc import Iterable
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ...agents.kinds.catalogue import KINDS
from ...files.storing.export import period_of

# Okabe and Ito's colour-blind-safe palette. Lines also differ in dashes or markers.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#444444"

_LINE_STYLES = itertools.cycle(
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
# Keyword arguments of `plot` for each kind of household, and for the two households of `shocks`.
LINES: dict[str, dict[str, Any]] = {
    **{
        name: {"color": color, "linestyle": dashes, "label": kind.label}
        for (name, kind), (color, dashes) in zip(KINDS.items(), _LINE_STYLES, strict=False)
    },
    "jobless": {"color": BLUE, "linestyle": "-", "label": "A jobless year"},
    "employed": {"color": VERMILION, "linestyle": "--", "label": "Always employed"},
}
PAPER_LINE = {"color": VERMILION, "linestyle": "--", "linewidth": 1.2, "label": "Paper"}
AXIS = {  # `axis_label` fills in the unit of money.
    "assets": "Assets ({unit})",
    "savings": "Savings a′ ({unit})",
    "consumption": "Consumption ({unit})",
    "gap": "Consumption gap ({unit})",
    "mpc": "MPC (share of the transfer)",
}
# Matplotlib's settings while a figure is drawn.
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
    "text.parse_math": False,  # A dollar sign in a user's label does not start a formula.
    "text.usetex": False,
}


def axis_label(name: str, table: pd.DataFrame) -> str:
    """Return the label in `AXIS` for the variable `name`, in the units of the results `table`."""
    return AXIS[name].format(unit=f"{period_of(table).name}s of income")


def line_styles(agents: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return the keyword arguments of `plot` for each kind of household, by name.

    `LINES` has those of the built-in kinds. Every other name in `agents`, which is a user's class,
    gets a solid line in the next of four colours that the built-in kinds do not use.
    """
    others = [name for name in dict.fromkeys(agents) if name not in KINDS]
    colours = itertools.cycle(["#8C510A", "#762A83", "#01665E", "#B2182B"])
    # Matplotlib leaves a label out of the legend if it starts with an underscore.
    return {name: LINES[name] for name in KINDS} | {
        name: {"color": colour, "linestyle": "-", "label": name.lstrip("_")}
        for name, colour in zip(others, colours, strict=False)
    }


class Shown(Figure):
    """A figure that a notebook displays without pyplot."""

    def _repr_png_(self) -> bytes:
        """Return the figure as PNG bytes. IPython calls this to display it."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def panels(
    rows: int = 1, columns: int = 2, height: float = 3.5, **options: Any
) -> tuple[Figure, Any]:
    """Return a new figure with `rows` by `columns` panels, and their axes as a flat array.

    The figure is `height` inches tall, and 9 wide, or 6.5 with one column. `options`, such as
    `sharey`, go to Matplotlib's `subplots`. A notebook displays a `Shown` figure without pyplot.
    """
    figure = Shown(figsize=(9 if columns > 1 else 6.5, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def with_legend(figure: Figure) -> Figure:
    """Put one legend for all panels, with each label once, under `figure`, and return the figure.

    The legend is a single row if that fits, and otherwise has two columns. About 12 characters fit
    in an inch, and the line and spacing of an entry take about 8.
    """
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        fits_one_row = sum(len(label) + 8 for label in entries) < 12 * figure.get_figwidth()
        columns = len(entries) if fits_one_row else 2
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    return figure


def shade(axis: Any, x: Any, low: Any, high: Any, color: str = BLUE, **options: Any) -> None:
    """Draw a translucent band from `low` to `high` over `x`."""
    axis.fill_between(x, low, high, color=color, alpha=0.18, linewidth=0, **options)


def log_axis(axis: Any) -> None:
    """Make the x axis logarithmic, labelled with plain numbers rather than powers of ten."""
    axis.set_xscale("log")
    axis.xaxis.set_major_formatter("{x:,g}")
    axis.xaxis.set_minor_formatter("")
