"""Intertemporal MPCs and general equilibrium."""

import pandas as pd
from matplotlib.figure import Figure

from ...agents.kinds.catalogue import KINDS, label
from ..common.exhibit import Exhibit, Section
from ..common.sheet import Sheet, fixed
from ..common.style import PAPER_LINE, lines, panels, shade, with_legend


def impcs(table: pd.DataFrame) -> Sheet:
    kinds = list(table["agent"].unique())
    rows = [
        [
            str(t),
            *(
                cell
                for row in part.itertuples()
                for cell in (fixed(row.response, 4), fixed(row.se, 4))
            ),
        ]
        for t, part in table[table["period"] < 12].groupby("period")
    ]
    return Sheet(
        "Consumption after a surprise transfer at date 0",
        "The share of the transfer spent in each quarter.",
        [
            "Quarter",
            *(
                name
                for kind in kinds
                for name in (kind.capitalize() if kind in KINDS else kind, "S.e.")
            ),
        ],
        rows,
        table,
    )


def draw_impcs(table: pd.DataFrame) -> Figure:
    figure, (axis,) = panels(1, 1, 4)
    looks = lines(table["agent"])
    for agent, part in table.groupby("agent", sort=False):
        low, high = (part["response"] + sign * 2 * part["se"] for sign in (-1, 1))
        shade(axis, part["period"], low, high, color=looks[agent]["color"])
        axis.plot(part["period"], part["response"], marker=".", **looks[agent])
    axis.set(xlabel="Quarters after the transfer", ylabel="Share of the transfer spent (± 2 s.e.)")
    return with_legend(figure)


def equilibrium(table: pd.DataFrame) -> Sheet:
    digits = {"capital": 2, "interest_rate": 5, "gini": 3, "mpc": 3}
    late = table[table["period"] >= table["period"].max() / 2]
    summary = late.groupby("agent", sort=False)[list(digits)].mean()
    summary["capital_sd"] = late.groupby("agent")["capital"].std()
    before = table[(table["period"] / table["period"].max()).between(0.25, 0.5, "left")]
    for name in ("capital", "gini"):
        summary[f"{name}_change"] = summary[name] - before.groupby("agent")[name].mean()
    rows = [
        [
            label(agent),
            *(fixed(row[name], n) for name, n in digits.items()),
            fixed(row["capital_sd"], 2),
            fixed(row["capital_change"], 2),
            fixed(row["gini_change"]),
        ]
        for agent, row in summary.iterrows()
    ]
    header = [
        "Households",
        "Capital",
        "Interest rate",
        "Wealth Gini",
        "Mean MPC",
        "S.d. of capital",
        "Change in capital",
        "Change in Gini",
    ]
    note = (
        "Means over the second half of the run. Changes are from its second quarter: an economy "
        "whose changes are well above the rational one's has not settled."
    )
    return Sheet("General equilibrium", note, header, rows, summary.reset_index())


def draw_equilibrium(table: pd.DataFrame, steady: pd.DataFrame) -> Figure:
    labels = {
        "capital": "Capital per household (goods)",
        "interest_rate": "Interest rate (net, a quarter)",
        "gini": "Wealth Gini (0 to 1)",
        "mpc": "Mean MPC (share of the transfer)",
    }
    figure, axes = panels(2, 2, 6.2)
    looks = lines(table["agent"])
    for axis, (name, text) in zip(axes, labels.items(), strict=True):
        for agent, path in table.groupby("agent", sort=False):
            axis.plot(path["period"], path[name], **looks[agent] | {"linewidth": 1.3})
        if name in steady:
            axis.axhline(steady[name].iloc[0], **PAPER_LINE | {"label": "Rational steady state"})
        axis.set(xlabel="Quarter", ylabel=text)
    return with_legend(figure)


SECTION = Section(
    "Macroeconomics",
    "",
    [
        Exhibit("impcs", "impcs", impcs),
        Exhibit("impcs", "impcs", draw_impcs, "Intertemporal MPCs."),
        Exhibit("equilibrium", "path", equilibrium),
        Exhibit(
            "equilibrium",
            "path steady_state",
            draw_equilibrium,
            "Each economy from the rational steady state.",
        ),
    ],
)
