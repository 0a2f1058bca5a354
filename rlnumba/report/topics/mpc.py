"""MPCs of the unemployed by past liquidity."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...model.published import EMPIRICAL_MPC, LITERATURE_MPC, QUARTERS
from ..common.bands import BAND, EMPTY, Bands
from ..common.exhibit import Exhibit, Section
from ..common.sheet import Sheet, fixed
from ..common.style import AXIS, VERMILION, lines, panels, shade, with_legend


def mpc_headline(table: pd.DataFrame) -> Sheet:
    bands, (low, high) = Bands(table), EMPIRICAL_MPC.values()
    groups = {"Low": ("low", low), "High": ("high", high), "Difference": ("gap", low - high)}
    names = [f"mpc_{group}_q0" for group, _ in groups.values()]
    rows = [
        [label, fixed(empirical, 2), fixed(bands.get(name, "paper")), *bands.ours(name)]
        for name, (label, (_, empirical)) in zip(names, groups.items(), strict=True)
    ]
    return Sheet(
        "MPCs of the unemployed in quarters 8 and 9, by liquidity in quarter 0",
        f"{BAND} Empirical: Ganong et al. (2024). The paper also quotes {LITERATURE_MPC[0]} and "
        f"{LITERATURE_MPC[1]} for one- and two-asset rational models (Kaplan and Violante, 2022), "
        "which are not this model's rational households.",
        ["Liquidity", "Empirical", "Paper", *bands.header],
        rows,
        table[table["statistic"].isin(names)],
    )


def mpc_by_quarter(table: pd.DataFrame) -> Sheet:
    bands, rows = Bands(table), []
    for q in QUARTERS:
        for group in ("low", "high", "gap", "t"):
            name, label = f"mpc_{group}_q{q}", "Welch's t" if group == "t" else group
            count = fixed(bands.get(f"mpc_n_{group}_q{q}"), 1, "")
            paper = fixed(bands.get(name, "paper"))
            rows.append([str(q) if group == "low" else "", label, paper, *bands.ours(name), count])
    return Sheet(
        "MPCs by the quarter of classification",
        f"{BAND} Obs. is the mean number of household-quarters behind one replication's "
        "figure. A replication with an empty group is left out of that group's mean.",
        ["Quarter", "Liquidity", "Paper", *bands.header, "Obs."],
        rows,
        table,
    )


def panel_mpc(table: pd.DataFrame) -> Sheet:
    period = table.attrs.get("period", "quarter")
    rows = [
        [
            str(row.quarter),
            fixed(row.low, 3, EMPTY),
            fixed(row.high, 3, EMPTY),
            fixed(row.gap),
            fixed(row.t, 2),
            fixed(row.p),
            str(row.n_low),
            str(row.n_high),
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "MPCs of the unemployed by past liquidity",
        f"Measured 8 and 9 {period}s after classification at the median of assets.",
        [period.title(), "Low", "High", "Gap", "Welch's t", "p", "Obs. low", "Obs. high"],
        rows,
        table,
    )


def draw_by_quarter(table: pd.DataFrame) -> Figure:
    figure, axes = panels(sharey=True)
    for axis, group in zip(axes, ("low", "high"), strict=True):
        rows = table[table["statistic"].str.startswith(f"mpc_{group}_q")]
        rows = rows.assign(quarter=rows["statistic"].str.split("_q").str[1].astype(int))
        for agent, part in rows.sort_values("quarter").groupby("agent", sort=False):
            axis.plot(part["quarter"], part["estimate"], **lines(table["agent"])[agent])
            if agent == Bands(table).subject:
                band = (part["quarter"], part["low"], part["high"])
                shade(axis, *band, label="95% band")
                paper = {"color": VERMILION, "marker": "D", "linestyle": "", "label": "Paper"}
                axis.plot(part["quarter"], part["paper"], **paper, zorder=3)
        axis.set(title=f"{group.capitalize()} past liquidity", xlabel="Quarter of classification")
        axis.set_xticks(np.unique(rows["quarter"]))
    axes[0].set_ylabel(AXIS["mpc"])
    return with_legend(figure)


SECTION = Section(
    "MPCs",
    "Households are split at the median of assets. Two years later, those who are unemployed "
    "get a transfer, and the MPC is the share they spend at once.",
    [
        Exhibit("mpc_headline", "mpc_bands", mpc_headline, paper="Table 2"),
        Exhibit(
            "mpc_by_quarter",
            "mpc_bands",
            draw_by_quarter,
            "MPCs of the unemployed, by liquidity two years before.",
            "Table 3",
        ),
        Exhibit("mpc_by_quarter", "mpc_bands", mpc_by_quarter, paper="Table 3"),
        Exhibit("mpc", "mpc", panel_mpc, paper="Table 3"),
    ],
)
