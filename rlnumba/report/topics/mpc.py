"""MPCs of the unemployed by past liquidity."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...files.storing.export import period_of
from ...model.periods import QUARTERLY
from ...model.published import EMPIRICAL_MPC, LITERATURE_MPC, QUARTERS
from ..common.bands import BAND, EMPTY, Bands
from ..common.display_table import DisplayTable, rounded
from ..common.exhibit import Exhibit, Section
from ..common.style import AXIS, VERMILION, line_styles, panels, shade, with_legend


def headline_table(table: pd.DataFrame) -> DisplayTable:
    """Return the paper's Table 2: the MPCs of the unemployed with low and high past liquidity.

    `table` has means and 95% bands over replications by `statistic` and `agent`. The rows are the
    two groups, as classified in quarter 0, and their difference. Each shows the empirical MPC, the
    paper's, and `Bands.cells`: the mean and band of the households under study, and their controls'
    means.
    """
    bands = Bands(table)
    low, high = EMPIRICAL_MPC.values()  # the data's MPCs at low and at high liquidity
    groups = {"Low": ("low", low), "High": ("high", high), "Difference": ("gap", low - high)}
    names = [f"mpc_{group}_q0" for group, _ in groups.values()]
    rows = [
        [label, rounded(empirical, 2), rounded(bands.get(name, "paper")), *bands.cells(name)]
        for name, (label, (_, empirical)) in zip(names, groups.items(), strict=True)
    ]
    return DisplayTable(
        "MPCs of the unemployed in quarters 8 and 9, by liquidity in quarter 0",
        f"{BAND} Empirical: Ganong et al. (2024). The paper also quotes {LITERATURE_MPC[0]} and "
        f"{LITERATURE_MPC[1]} for one- and two-asset rational models (Kaplan and Violante, 2022), "
        "which are not this model's rational households.",
        ["Liquidity", "Empirical", "Paper", *bands.header],
        rows,
        table[table["statistic"].isin(names)],
    )


def by_quarter_table(table: pd.DataFrame) -> DisplayTable:
    """Return the paper's Table 3: MPCs of the unemployed by the quarter of their classification.

    `table` has means and 95% bands over replications by `statistic` and `agent`. Each of `QUARTERS`
    gets four rows: the low- and high-liquidity groups' MPCs, their gap, and Welch's t for it. A row
    shows the paper's number, then `Bands.cells` (the mean and band of the households under study,
    and their controls' means), and the mean number of observations, which only the two groups have.
    """
    bands, rows = Bands(table), []
    for quarter in QUARTERS:
        for group in ("low", "high", "gap", "t"):
            name = f"mpc_{group}_q{quarter}"
            label = "Welch's t" if group == "t" else group
            # The gap and t have no count, so `get` returns NaN, which `rounded` shows as "".
            count = rounded(bands.get(f"mpc_n_{group}_q{quarter}"), 1, "")
            paper = rounded(bands.get(name, "paper"))
            rows.append(
                [str(quarter) if group == "low" else "", label, paper, *bands.cells(name), count]
            )
    return DisplayTable(
        "MPCs by the quarter of classification",
        f"{BAND} Obs. is the mean number of household-quarters behind one replication's "
        "figure. A replication with an empty group is left out of that group's mean.",
        ["Quarter", "Liquidity", "Paper", *bands.header, "Obs."],
        rows,
        table,
    )


def panel_mpc(table: pd.DataFrame) -> DisplayTable:
    """Return the table of the MPCs of the unemployed in one panel, from `rlnumba.mpc`'s `table`.

    Each row is a period in which households were split at the median of assets. It gives the later
    MPCs of the `low` and `high` groups, their gap, Welch's t and its p-value, and the groups'
    sizes. ``table.attrs["period"]`` is the word for the panel's period, if that is not a quarter.
    """
    period = table.attrs.get("period", "quarter")
    rows = [
        [
            str(row.quarter),
            rounded(row.low, 3, EMPTY),
            rounded(row.high, 3, EMPTY),
            rounded(row.gap),
            rounded(row.t, 2),
            rounded(row.p),
            str(row.n_low),
            str(row.n_high),
        ]
        for row in table.itertuples()
    ]
    note = f"Measured 8 and 9 {period}s after classification at the median of assets."
    if (time := period_of(table)) != QUARTERLY:
        note += f" Each MPC is the share spent within one {time.name}."
    return DisplayTable(
        "MPCs of the unemployed by past liquidity",
        note,
        [period.title(), "Low", "High", "Gap", "Welch's t", "p", "Obs. low", "Obs. high"],
        rows,
        table,
    )


def draw_by_quarter(table: pd.DataFrame) -> Figure:
    """Return a figure of the MPCs of the unemployed against the quarter of their classification.

    `table` has a row for each `agent`, the kind of household, and `statistic`, named
    ``mpc_<group>_q<quarter>``. The low- and high-liquidity groups get a panel each, and each kind a
    line for its mean `estimate`. The table's first kind is the one under study: it also gets its
    95% band, and its rows supply the paper's numbers.
    """
    figure, axes = panels(sharey=True)
    for axis, group in zip(axes, ("low", "high"), strict=True):
        rows = table[table["statistic"].str.startswith(f"mpc_{group}_q")]
        rows = rows.assign(quarter=rows["statistic"].str.split("_q").str[1].astype(int))
        for agent, estimates in rows.sort_values("quarter").groupby("agent", sort=False):
            axis.plot(
                estimates["quarter"], estimates["estimate"], **line_styles(table["agent"])[agent]
            )
            if agent == Bands(table).subject:
                band = (estimates["quarter"], estimates["low"], estimates["high"])
                shade(axis, *band, label="95% band")
                paper = {"color": VERMILION, "marker": "D", "linestyle": "", "label": "Paper"}
                axis.plot(estimates["quarter"], estimates["paper"], **paper, zorder=3)
        axis.set(title=f"{group.capitalize()} past liquidity", xlabel="Quarter of classification")
        axis.set_xticks(np.unique(rows["quarter"]))
    axes[0].set_ylabel(AXIS["mpc"])
    return with_legend(figure)


SECTION = Section(
    "MPCs",
    "Households are split at the median of assets. Two years later, those who are unemployed "
    "get a transfer, and the MPC is the share they spend at once.",
    [
        Exhibit("mpc_headline", "mpc_bands", headline_table, paper="Table 2"),
        Exhibit(
            "mpc_by_quarter",
            "mpc_bands",
            draw_by_quarter,
            "MPCs of the unemployed, by liquidity two years before.",
            "Table 3",
        ),
        Exhibit("mpc_by_quarter", "mpc_bands", by_quarter_table, paper="Table 3"),
        Exhibit("mpc", "mpc", panel_mpc, paper="Table 3"),
    ],
)
