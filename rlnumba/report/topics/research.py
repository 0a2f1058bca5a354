"""Sweeps and estimates."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...files.storing.export import marked_with_period, period_of
from ...model.periods import QUARTERLY
from ...model.published import HEADLINE
from ..common.display_table import DisplayTable, rounded
from ..common.exhibit import Exhibit, Section
from ..common.labels import STATISTIC_LABELS, readable
from ..common.style import AXIS, PAPER_LINE, log_axis, panels, with_legend

MOST_LINES = 6  # in a sweep's figure; the table holds the rest


def draw_sweep(table: pd.DataFrame) -> Figure:
    """Return a figure of four headline statistics, a panel each, over a sweep of settings.

    `table` has a row for each run. Its columns before `seed` are the settings that were varied. The
    first of them is the x axis, or the seed is if there is none. Each combination of the others
    gets a line through the means over seeds, up to `MOST_LINES` of them, and each run a small dot.
    If periods are quarters, a dotted line marks the paper's number. The x axis is logarithmic if
    its values are positive and span a factor of 50 or more.
    """
    x_setting, *other_settings = table.columns[: table.columns.get_loc("seed")].tolist() or ["seed"]
    numeric = pd.api.types.is_numeric_dtype(table[x_setting])
    # The new column `line` names each combination of the other settings, as "name = value".
    table = table.assign(x=table[x_setting] if numeric else table[x_setting].map(str), line="")
    for name in other_settings:
        table["line"] += f"{name} = " + table[name].map(str) + "  "
    figure, axes = panels(2, 2, 6.4)
    time = period_of(table)
    lines = list(table.groupby("line", sort=False))
    for axis, (name, label) in zip(axes, STATISTIC_LABELS.items(), strict=True):
        for line, rows in lines[:MOST_LINES]:
            means = rows.groupby("x", sort=numeric)[name].mean()
            (curve,) = axis.plot(means.index, means, marker="o", label=line or "Mean over seeds")
            # 9 is the area of each run's dot, in square points.
            axis.scatter(rows["x"], rows[name], 9, curve.get_color(), alpha=0.45)
        if time == QUARTERLY:
            axis.axhline(HEADLINE[name], **PAPER_LINE | {"color": "black", "linestyle": ":"})
        else:
            label += f", per {time.name}"
        axis.set(
            title=label, xlabel=x_setting, ylabel=AXIS["mpc"] if "mpc" in name else "Coefficient"
        )
        if numeric and table["x"].min() > 0 and table["x"].max() >= 50 * table["x"].min():
            log_axis(axis)
        elif numeric:
            axis.locator_params(axis="x", nbins=5)
    if len(lines) > MOST_LINES:
        figure.suptitle(f"The first {MOST_LINES} of {len(lines)} combinations", size="medium")
    return with_legend(figure)


def _over_seeds(table: pd.DataFrame, settings: list[str]) -> pd.DataFrame:
    """Return a row for each combination of `settings` in a sweep, with its statistics over seeds.

    `table` has a row for each combination and `seed`, with the statistics after that column. The
    result has the settings, the number of `seeds` that ran and of those that `failed`, and for each
    statistic its mean, ``<name>_se`` = s/√n and ``<name>_n`` = n. Here n counts the seeds on which
    it is defined, and s is their sample standard deviation. A repeated seed counts once.
    """
    table = table.reset_index(drop=True)
    statistics = table.loc[:, "seed":].columns.drop(
        ["seed", "error", "periods_per_year"], errors="ignore"
    )
    # A setting's value may be a list, which cannot be grouped on, so its text is used.
    texts = [repr(row) for row in table[settings].to_numpy(dtype=object).tolist()]
    combination = pd.Series(texts)
    table = table[~pd.DataFrame({"settings": combination, "seed": table["seed"]}).duplicated()]
    combination = combination[table.index]
    failed = table.get("error", pd.Series("", table.index)).fillna("") != ""
    counts = pd.DataFrame({"seeds": ~failed, "failed": failed}).groupby(combination, sort=False)
    groups = table[statistics].astype(float).groupby(combination, sort=False)
    measures = {"": groups.mean(), "_se": groups.sem(), "_n": groups.count()}
    columns = {name + end: measures[end][name] for name in statistics for end in measures}
    parts = [table.loc[~combination.duplicated(), settings], counts.sum(), pd.DataFrame(columns)]
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def sweep_table(table: pd.DataFrame) -> DisplayTable:
    """Return the means and standard errors over seeds, for each combination of a sweep's settings.

    `table` has a row for each run, and its columns before `seed` are the settings that were varied.
    Four headline statistics are shown, as "mean (standard error)". The CSV has every statistic.
    """
    settings = table.columns[: table.columns.get_loc("seed")].tolist()
    summary = _over_seeds(table, settings)
    # By position, since a user's parameter may have the name of one of the other columns.
    values, measured = summary.iloc[:, : len(settings)], summary.iloc[:, len(settings) :]
    rows = []
    for combination, row in zip(
        values.to_numpy(dtype=object), measured.to_dict("records"), strict=True
    ):
        seeds = f"{row['seeds']}" + (f" of {row['seeds'] + row['failed']}" if row["failed"] else "")
        estimates = [
            rounded(row[name], 4)
            + ("" if pd.isna(row[f"{name}_se"]) else f" ({rounded(row[f'{name}_se'], 4)})")
            for name in STATISTIC_LABELS
        ]
        rows.append([*map(str, combination), seeds, *estimates])
    time = period_of(table)
    return DisplayTable(
        "Means over seeds" + ("" if time == QUARTERLY else f", per {time.name}"),
        "Standard errors over seeds are in parentheses, and need two seeds. Seeds that failed, or "
        "on which a statistic is undefined, are left out. Combinations share their seeds, so their "
        "errors are not independent.",
        [*settings, "Seeds", *STATISTIC_LABELS.values()],
        rows,
        marked_with_period({"summary": summary}, time)["summary"],
    )


def estimates_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of estimated parameters, one for each row of `table`.

    It shows the `estimate` to four significant digits, its standard error `se` to two (a dash if
    there is none) and the search's `status`. Every row holds the same minimised `objective`, which
    goes in the note.
    """
    rows = [
        [
            row.parameter,
            f"{row.estimate:.4g}",
            "–" if pd.isna(row.se) else f"{row.se:.2g}",
            row.status,
        ]
        for row in table.itertuples()
    ]
    return DisplayTable(
        "Estimates",
        "Standard errors are given only if every target moment has one and every parameter's "
        f"status is ok. The objective at the estimate is {table['objective'].iloc[0]:.3g}.",
        ["Parameter", "Estimate", "S.e.", "Status"],
        rows,
        table,
    )


def fit_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of each target moment beside the estimated model's value of it.

    `table` has a row for each `statistic`: the `target` and its standard error `se`, and the
    `model`'s value and its standard error from simulation. All are shown with four decimals.
    """
    rows = [
        [
            readable(row.statistic),
            *(rounded(x, 4) for x in (row.target, row.se, row.model, row.simulation_se)),
        ]
        for row in table.itertuples()
    ]
    return DisplayTable(
        "Fit", "", ["Moment", "Target", "S.e.", "Model", "Simulation s.e."], rows, table
    )


def draw_objective(table: pd.DataFrame, estimates: pd.DataFrame) -> Figure:
    """Return a figure of the estimation's objective along each parameter, in a panel for each.

    `table` has the `objective`, a weighted sum of squared gaps in moments, at each `value` of each
    `parameter`; it is NaN where the simulation failed. Its square root is drawn, which is in the
    units of the weighted gaps. A vertical line marks the `estimate` from `estimates`. The learning
    rate spans orders of magnitude, so its axis is logarithmic.
    """
    figure, axes = panels(1, len(estimates))
    for axis, row in zip(axes, estimates.itertuples(), strict=True):
        rows = table[(table["parameter"] == row.parameter) & table["objective"].notna()]
        axis.plot(rows["value"], np.sqrt(rows["objective"]), marker=".")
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
        Exhibit(
            "sweep", "sweep", draw_sweep, "Headline numbers over the sweep; small dots are seeds."
        ),
        Exhibit("sweep_means", "sweep", sweep_table),
        Exhibit("estimates", "estimates", estimates_table),
        Exhibit("fit", "fit", fit_table),
        Exhibit(
            "objective",
            "objective estimates",
            draw_objective,
            "The objective along each parameter.",
        ),
    ],
)
