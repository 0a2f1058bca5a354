"""Intertemporal MPCs and general equilibrium."""

import pandas as pd
from matplotlib.figure import Figure

from ...agents.kinds.catalogue import KINDS, label
from ...files.storing.export import marked_with_period, period_of
from ...model.periods import QUARTERLY
from ..common.display_table import DisplayTable, rounded
from ..common.exhibit import Exhibit, Section
from ..common.style import PAPER_LINE, line_styles, panels, shade, with_legend


def impc_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of intertemporal MPCs over the first three years.

    `table` has a row for each `agent`, the kind of household, and `period`. Its `response` is the
    share of a surprise transfer at date 0 that is spent in that period, and `se` the standard
    error. Each kind gets those two columns. A user's class, which is not in `KINDS`, keeps the
    spelling of its name.
    """
    time = period_of(table)
    header = [time.name.capitalize()]
    for kind in table["agent"].unique():
        header += [kind.capitalize() if kind in KINDS else kind, "S.e."]
    rows = []
    for period, responses in table[table["period"] < time.periods(12)].groupby("period"):
        row = [str(period)]
        for entry in responses.itertuples():
            row += [rounded(entry.response, 4), rounded(entry.se, 4)]
        rows.append(row)
    title = "Consumption after a surprise transfer at date 0"
    return DisplayTable(
        title, f"The share of the transfer spent in each {time.name}.", header, rows, table
    )


def draw_impcs(table: pd.DataFrame) -> Figure:
    """Return a figure of the share of a surprise transfer that is spent in each later period.

    `table` has the `response` and its standard error `se` by `period` and `agent`, the kind of
    household. Each kind gets a line, in a band of two standard errors.
    """
    figure, (axis,) = panels(1, 1, 4)
    styles = line_styles(table["agent"])
    for agent, responses in table.groupby("agent", sort=False):
        low, high = (responses["response"] + sign * 2 * responses["se"] for sign in (-1, 1))
        shade(axis, responses["period"], low, high, color=styles[agent]["color"])
        axis.plot(responses["period"], responses["response"], marker=".", **styles[agent])
    axis.set_xlabel(f"{period_of(table).name.capitalize()}s after the transfer")
    axis.set_ylabel("Share of the transfer spent (± 2 s.e.)")
    return with_legend(figure)


def equilibrium_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table that summarises each kind of household's path in general equilibrium.

    `table` has capital, the interest rate, the wealth Gini and the mean MPC by `agent` and
    `period`. A row gives their means over the second half of the run, and the standard deviation of
    capital there. To show whether the economy has settled, it also gives how far the means of
    capital and the Gini have moved since the second quarter of the run, from 25% to 50% of its
    length.
    """
    digits = {"capital": 2, "interest_rate": 5, "gini": 3, "mpc": 3}
    second_half = table[table["period"] >= table["period"].max() / 2]
    summary = second_half.groupby("agent", sort=False)[list(digits)].mean()
    summary["capital_sd"] = second_half.groupby("agent")["capital"].std()
    second_quarter = table[(table["period"] / table["period"].max()).between(0.25, 0.5, "left")]
    for name in ("capital", "gini"):
        summary[f"{name}_change"] = summary[name] - second_quarter.groupby("agent")[name].mean()
    rows = [
        [
            label(agent),
            *(rounded(row[name], decimals) for name, decimals in digits.items()),
            rounded(row["capital_sd"], 2),
            rounded(row["capital_change"], 2),
            rounded(row["gini_change"]),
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
        "Means over the second half of the run. A change is that mean less the mean over the "
        "stretch from 25% to 50% of the run. An economy whose changes are well above the rational "
        "one's has not settled."
    )
    if (time := period_of(table)) != QUARTERLY:
        note += f" The interest rate and the MPC are for one {time.name}."
    data = marked_with_period({"summary": summary.reset_index()}, time)["summary"]
    return DisplayTable("General equilibrium", note, header, rows, data)


def draw_equilibrium(table: pd.DataFrame, steady: pd.DataFrame) -> Figure:
    """Return four panels: capital, the interest rate, the wealth Gini and the mean MPC over time.

    `table` has those columns by `period` and `agent`, the kind of household, which gets a line.
    `steady` is the rational steady state, in one row; each variable that it has is a dashed line.
    """
    period = period_of(table).name
    labels = {
        "capital": "Capital per household (goods)",
        "interest_rate": f"Interest rate (net, a {period})",
        "gini": "Wealth Gini (0 to 1)",
        "mpc": "Mean MPC (share of the transfer)",
    }
    figure, axes = panels(2, 2, 6.2)
    styles = line_styles(table["agent"])
    for axis, (name, text) in zip(axes, labels.items(), strict=True):
        for agent, path in table.groupby("agent", sort=False):
            axis.plot(path["period"], path[name], **styles[agent] | {"linewidth": 1.3})
        if name in steady:
            axis.axhline(steady[name].iloc[0], **PAPER_LINE | {"label": "Rational steady state"})
        axis.set(xlabel=period.capitalize(), ylabel=text)
    return with_legend(figure)


SECTION = Section(
    "Macroeconomics",
    "",
    [
        Exhibit("impcs", "impcs", impc_table),
        Exhibit("impcs", "impcs", draw_impcs, "Intertemporal MPCs."),
        Exhibit("equilibrium", "path", equilibrium_table),
        Exhibit(
            "equilibrium",
            "path steady_state",
            draw_equilibrium,
            "The path of each economy, starting from the rational steady state.",
        ),
    ],
)
