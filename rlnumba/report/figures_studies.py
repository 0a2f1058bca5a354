"""Figures of sensitivity, sweeps, estimation and the macro experiments."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..model.published import HEADLINE
from .style import AXIS, BLUE, LINES, VERMILION, log_axis, panels, shade, with_legend
from .tables_studies import STATISTIC_LABELS

MOST_LINES = 6  # in a sweep's figure; the table holds the rest
_PAPER = {"color": VERMILION, "linestyle": "--", "linewidth": 1.2, "label": "Paper"}


def specification_curve(table: pd.DataFrame) -> Figure:
    ranked = table[table["error"] == ""].sort_values("mpc_low_q0")
    figure, axes = panels(1, 4, 1.6 + 0.26 * len(ranked), sharey=True)
    figure.set_figwidth(11)
    rows = np.arange(len(ranked))
    for axis, (name, label) in zip(axes, STATISTIC_LABELS.items(), strict=True):
        ends = (ranked[f"{name}_low"], ranked[f"{name}_high"])
        axis.hlines(rows, *ends, color=BLUE, alpha=0.45, linewidth=2.5, label="95% band")
        axis.plot(ranked[name], rows, "o", color=BLUE, linestyle="", label="Learners' mean")
        axis.axvline(HEADLINE[name], **_PAPER)
        axis.set(title=label, xlabel="Share of the transfer" if "mpc" in name else "Coefficient")
    names = [f"{r.label}{' †' * r.best_fit_only}  ({r.inside:.0f})" for r in ranked.itertuples()]
    axes[0].set_yticks(rows, names)
    axes[0].set_ylim(-0.6, len(ranked) - 0.4)
    for tick, reading in zip(axes[0].get_yticklabels(), ranked["reading"], strict=True):
        tick.set_fontweight("bold" if reading == "default" else "normal")
    return with_legend(figure)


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
        axis.axhline(HEADLINE[name], **_PAPER | {"color": "black", "linestyle": ":"})
        axis.set(title=label, xlabel=first, ylabel=AXIS["mpc"] if "mpc" in name else "Coefficient")
        if numeric and table["x"].min() > 0 and table["x"].max() >= 50 * table["x"].min():
            log_axis(axis)
        elif numeric:
            axis.locator_params(axis="x", nbins=5)
    if len(lines) > MOST_LINES:
        figure.suptitle(f"The first {MOST_LINES} of {len(lines)} combinations", size="medium")
    return with_legend(figure)


def objective(table: pd.DataFrame, estimates: pd.DataFrame) -> Figure:
    figure, axes = panels(1, len(estimates))
    for axis, row in zip(axes, estimates.itertuples(), strict=True):
        part = table[(table["parameter"] == row.parameter) & table["objective"].notna()]
        axis.plot(part["value"], np.sqrt(part["objective"]), marker=".")
        axis.axvline(row.estimate, **_PAPER | {"label": "Estimate"})
        axis.set(xlabel=row.parameter, ylim=(0, None))
        if row.parameter == "learning.rate":
            log_axis(axis)
    axes[0].set_ylabel("Root of the objective (weighted gaps)")
    return with_legend(figure)


def impcs(table: pd.DataFrame) -> Figure:
    figure, (axis,) = panels(1, 1, 4)
    for agent, part in table.groupby("agent", sort=False):
        low, high = (part["response"] + sign * 2 * part["se"] for sign in (-1, 1))
        shade(axis, part["period"], low, high, color=LINES[agent]["color"])
        axis.plot(part["period"], part["response"], marker=".", **LINES[agent])
    axis.set(xlabel="Quarters after the transfer", ylabel="Share of the transfer spent (± 2 s.e.)")
    return with_legend(figure)


def equilibrium(table: pd.DataFrame, steady: pd.DataFrame) -> Figure:
    labels = {
        "capital": "Capital per household (goods)",
        "interest_rate": "Interest rate (net, a quarter)",
        "gini": "Wealth Gini (0 to 1)",
        "mpc": "Mean MPC (share of the transfer)",
    }
    figure, axes = panels(2, 2, 6.2)
    for axis, (name, label) in zip(axes, labels.items(), strict=True):
        for agent, path in table.groupby("agent", sort=False):
            axis.plot(path["period"], path[name], **LINES[agent] | {"linewidth": 1.3})
        if name in steady:
            axis.axhline(steady[name].iloc[0], **_PAPER | {"label": "Rational steady state"})
        axis.set(xlabel="Quarter", ylabel=label)
    return with_legend(figure)
