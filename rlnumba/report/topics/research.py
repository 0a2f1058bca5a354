"""Sweeps and estimates."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...model.published import HEADLINE
from ..common.exhibit import Exhibit, Section
from ..common.labels import STATISTIC_LABELS, readable
from ..common.sheet import Sheet, fixed
from ..common.style import AXIS, PAPER_LINE, log_axis, panels, with_legend

MOST_LINES = 6  # in a sweep's figure; the table holds the rest


def sweep(table: pd.DataFrame) -> Figure:
    first, *others = table.columns[: table.columns.get_loc("seed")].tolist() or ["seed"]
    numeric = pd.api.types.is_numeric_dtype(table[first])
    table = table.assign(x=table[first] if numeric else table[first].map(str), line="")
    for name in others:
        table["line"] += f"{name} = " + table[name].map(str) + "  "
    figure, axes = panels(2, 2, 6.4)
    lines = list(table.groupby("line", sort=False))
    for axis, (name, label) in zip(axes, STATISTIC_LABELS.items(), strict=True):
        for line, part in lines[:MOST_LINES]:
            means = part.groupby("x", sort=numeric)[name].mean()
            (drawn,) = axis.plot(means.index, means, marker="o", label=line or "Mean over seeds")
            axis.scatter(part["x"], part[name], 9, drawn.get_color(), alpha=0.45)
        axis.axhline(HEADLINE[name], **PAPER_LINE | {"color": "black", "linestyle": ":"})
        axis.set(title=label, xlabel=first, ylabel=AXIS["mpc"] if "mpc" in name else "Coefficient")
        if numeric and table["x"].min() > 0 and table["x"].max() >= 50 * table["x"].min():
            log_axis(axis)
        elif numeric:
            axis.locator_params(axis="x", nbins=5)
    if len(lines) > MOST_LINES:
        figure.suptitle(f"The first {MOST_LINES} of {len(lines)} combinations", size="medium")
    return with_legend(figure)


def estimates(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            row.parameter,
            f"{row.estimate:.4g}",
            "–" if pd.isna(row.se) else f"{row.se:.2g}",
            row.status,
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "Estimates",
        "Standard errors need one for every target moment and a status of ok for every parameter. "
        f"The objective at the estimate is {table['objective'].iloc[0]:.3g}.",
        ["Parameter", "Estimate", "S.e.", "Status"],
        rows,
        table,
    )


def fit(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            readable(row.statistic),
            *(fixed(x, 4) for x in (row.target, row.se, row.model, row.simulation_se)),
        ]
        for row in table.itertuples()
    ]
    return Sheet("Fit", "", ["Moment", "Target", "S.e.", "Model", "Simulation s.e."], rows, table)


def objective(table: pd.DataFrame, estimates: pd.DataFrame) -> Figure:
    figure, axes = panels(1, len(estimates))
    for axis, row in zip(axes, estimates.itertuples(), strict=True):
        part = table[(table["parameter"] == row.parameter) & table["objective"].notna()]
        axis.plot(part["value"], np.sqrt(part["objective"]), marker=".")
        axis.axvline(row.estimate, **PAPER_LINE | {"label": "Estimate"})
        axis.set(xlabel=row.parameter, ylim=(0, None))
        if row.parameter == "learning.rate":
            log_axis(axis)
    axes[0].set_ylabel("Root of the objective (weighted gaps)")
    return with_legend(figure)


SECTION = Section(
    "Sweeps and estimates",
    "",
    [
        Exhibit("sweep", "sweep", sweep, "Headline numbers over the sweep; small dots are seeds."),
        Exhibit("estimates", "estimates", estimates),
        Exhibit("fit", "fit", fit),
        Exhibit(
            "objective", "objective estimates", objective, "The objective along each parameter."
        ),
    ],
)
