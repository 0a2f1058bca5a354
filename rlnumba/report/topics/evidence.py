"""Learners and their rivals against outside facts, and what learners believe."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...experiments.beliefs import SPELL
from ...experiments.psid import YEARS
from ...model.facts import FACTS, FAMILIES, IN_SAMPLE, PRIZES
from ...model.published import EMPIRICAL_MPC
from ...studies.evidence import MODELS, WITHOUT_ADAM
from ..common.exhibit import Exhibit, Section
from ..common.sheet import Sheet, fixed, plus_minus
from ..common.style import BLUE, GREY, LINES, lines, panels, shade, with_legend

HIGH_MPC = sum(EMPIRICAL_MPC.values()) / 2
NEAR_MPC = 0.03  # what counts as reaching that MPC
_PSID = FACTS["scarring_psid"]
_LEARNERS = ("learner", "anchored", "constant-gain")
_BORROWED = {"anchored": "frozen", "constant-gain": "pessimistic"}  # colours that are free here
_DATA = {"color": "black", "marker": "D", "linestyle": "", "markersize": 5, "label": "Data"}


def _look(agent: str, table: pd.DataFrame) -> dict[str, Any]:
    name = agent.removesuffix("-sgd")
    looks = lines(table["agent"][~table["agent"].isin(MODELS | WITHOUT_ADAM)])
    if name not in MODELS:
        return looks[name]
    look = looks[_BORROWED.get(name, name)] | {"label": MODELS[name].label}
    if name != agent:
        return look | {"linestyle": ":", "label": f"{look['label']}, plain SGD"}
    return look | ({"linestyle": "-", "linewidth": 2.4} if name in _LEARNERS else {})


def facts(table: pd.DataFrame, models: pd.DataFrame) -> Sheet:
    cells, rows = table.set_index(["statistic", "agent"]), []
    marked = models.set_index("agent")["best_fit_only"].str.split()
    for name, fact in FACTS.items():
        rows.append([fact.label + " (in sample)" * (fact.family == IN_SAMPLE), fixed(fact.value)])
        for agent in models["agent"]:
            cell = cells.loc[name, agent]
            mark = " †" * (fact.family in marked[agent])
            rows[-1].append(plus_minus(cell["estimate"], cell["high"] - cell["estimate"]) + mark)
    return Sheet(
        "Every fact",
        "± is the simulation's 95% band. † The network missed its fit tolerance in this economy, "
        "and its best fit was used. The scarring coefficient with splines is in other units "
        "than the data's, so only its sign compares.",
        ["Fact", "Data", *models["label"]],
        rows,
        table,
    )


def distances(table: pd.DataFrame, models: pd.DataFrame) -> Sheet:
    cells, best = table.set_index(["agent", "family"]), table.groupby("family")["distance"].min()
    rows = []
    for model in models.itertuples():
        rows.append([model.label])
        for family in FAMILIES:
            distance, half = cells.loc[model.agent, family]
            marks = " *" * bool(len(models) > 1 and distance == best[family]) + " †" * (
                family in model.best_fit_only.split()
            )
            rows[-1].append(plus_minus(distance, half) + marks)
    return Sheet(
        "Distance from the data",
        "The root mean square gap over each family of facts, in the facts' own units, with its 95% "
        "band. * The nearest. † The network missed its fit tolerance, and its best fit was used.",
        ["Model", *FAMILIES.values()],
        rows,
        table,
    )


def gives_both(table: pd.DataFrame) -> pd.Series:
    """For each model, whether it has the empirical MPC, and scarring that the study allows."""
    found = table.pivot(index="agent", columns="statistic", values="estimate")
    clear = table[table["statistic"] == "scarring_psid"].set_index("agent")["high"] < 0
    allowed = (found["scarring_psid"] - _PSID.value).abs() < 1.96 * _PSID.se
    return (found[list(EMPIRICAL_MPC)].mean(axis=1) > HIGH_MPC - NEAR_MPC) & allowed & clear


def parameters(models: pd.DataFrame, table: pd.DataFrame) -> Sheet:
    cells, both = table.set_index(["agent", "statistic"])["estimate"], gives_both(table)
    names = [*EMPIRICAL_MPC, "scarring_flexible_experience", *YEARS]
    rows = [
        [
            model.label,
            model.setting or "none",
            f"{model.value:.4g}" + " (edge)" * model.at_edge if model.setting else "–",
            *(fixed(cells[model.agent, name]) for name in names),
            "yes" if both[model.agent] else "no",
        ]
        for model in models.itertuples()
    ]
    return Sheet(
        "One parameter each, fitted to the two empirical MPCs",
        f"The targets are {' and '.join(map(str, EMPIRICAL_MPC.values()))}. Edge: the best value "
        "is at an end of the range searched. Then come three coefficients on experience: the "
        "paper's, with splines in assets; that of Malmendier and Shen's regression, where the PSID "
        f"gives {fixed(_PSID.value)} (s.e. {_PSID.se}); and the same if an interview records last "
        f"year's flows. Both: a mean MPC above {HIGH_MPC - NEAR_MPC:.2f}, and a PSID coefficient "
        "that is clearly negative and inside the study's 95% interval. Constant gain was added "
        "after seeing the other learners miss it.",
        ["Model", "Parameter", "Value", "MPC, low", "High", "Splines", "PSID", "Recalled", "Both"],
        rows,
        models,
    )


def _family(axis: Any, table: pd.DataFrame, prefix: str, x: Any, suffix: str = "") -> None:
    names = table["statistic"]
    own = table[names.str.startswith(prefix) & names.str.endswith(suffix)]
    for agent, part in own.groupby("agent", sort=False):
        axis.plot(x, part["estimate"], **_look(agent, table))
        shade(axis, x, part["low"], part["high"], color=_look(agent, table)["color"])
    axis.errorbar(x, part["data"], 1.96 * part["se"].fillna(0), **_DATA, zorder=3)
    axis.set_xticks(x)


def draw_lottery(table: pd.DataFrame) -> Figure:
    figure, axes = panels(2, 2, 7)
    _family(axes[0], table, "lottery_year", range(5))
    axes[0].set(title="Over five years", xlabel="Years after the win")
    _family(axes[1], table, "lottery_size", range(1, 5), "liquidity1")
    axes[1].set(title="By prize, for the least liquid", xlabel="Prize (quarters of income)")
    axes[1].set_xticklabels(PRIZES)
    for axis, size, name in ((axes[2], 1, "smallest"), (axes[3], 4, "largest")):
        _family(axis, table, f"lottery_size{size}", range(1, 5))
        axis.set(title=f"By liquidity, for the {name} prize", xlabel="Quartile of liquid assets")
    figure.supylabel("Share of the prize spent in the year", size="medium")
    return with_legend(figure)


def draw_wealth(table: pd.DataFrame) -> Figure:
    figure, (left, right) = panels(1, 2, 4.4)
    _family(left, table, "lorenz", [20, 40, 60, 80])
    left.set(title="Lorenz curve", xlabel="Poorest % of households", ylabel="Share of wealth")
    _family(right, table, "poor_again", [2, 4])
    right.set(title="Still hand to mouth", xlabel="Years later", ylabel="Share of those who were")
    return with_legend(figure)


def draw_spell(table: pd.DataFrame) -> Figure:
    figure, (axis,) = panels(1, 1, 5)
    _family(axis, table, "jobless_month", range(1, 11))
    axis.set(xlabel="Months without work", ylabel="Spending (1 four months before job loss)")
    return with_legend(figure)


def draw_frontier(table: pd.DataFrame) -> Figure:
    figure, axes = panels(1, 2, 5.4)
    titles = {"scarring": "The paper's index, with splines", "psid": "The study's regression"}
    for axis, (name, title) in zip(axes, titles.items(), strict=True):
        for agent, part in table.groupby("agent", sort=False):
            errors = {"xerr": part["mpc_margin"], "yerr": part[f"{name}_margin"], "elinewidth": 0.6}
            axis.errorbar(part["mpc"], part[name], marker=".", **errors, **_look(agent, table))
        axis.axvline(HIGH_MPC, color="black", linewidth=0.8, label="Empirical MPC")
        axis.set(title=title, xlabel="Mean MPC of the two groups")
    axes[0].set_ylabel("Scarring: the coefficient on experience")
    axes[1].errorbar([HIGH_MPC], [_PSID.value], 1.96 * _PSID.se, **_DATA, capsize=4, zorder=3)
    return with_legend(figure)


def frontier(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            row.label,
            "–" if pd.isna(row.value) else f"{row.value:.3g}",
            plus_minus(row.mpc, row.mpc_margin),
            plus_minus(row.scarring, row.scarring_margin),
            plus_minus(row.psid, row.psid_margin),
        ]
        for row in table.itertuples()
    ]
    note = "± is the simulation's 95% band. A rate at which learning diverges is left out."
    header = ["Model", "Parameter", "Mean MPC", "Scarring, splines", "Scarring, PSID"]
    return Sheet("MPCs and scarring along each parameter", note, header, rows, table)


def draw_beliefs(table: pd.DataFrame) -> Figure:
    agents = list(table["agent"].unique())
    figure, axes = panels(2, len(agents), 6, sharex=True, sharey="row")
    for top, bottom, agent in zip(axes, axes[len(agents) :], agents, strict=False):
        for household, part in table[table["agent"] == agent].groupby("household"):
            look = LINES[household] | ({"label": "In work"} if household == "employed" else {})
            top.plot(part["quarter"], part["median"], **look)
            shade(top, part["quarter"], part["low"], part["high"], color=look["color"])
            bottom.plot(part["quarter"], part["unexplained"], **look)
        top.axhline(part["true"].iloc[0], color=GREY, linestyle=":", label="True chance")
        top.set_title(MODELS[agent].label)
        bottom.set(xlabel="Quarters since job loss", ylim=(0, 1), xticks=np.arange(-4, 17, 4))
        for axis in (top, bottom):
            axis.axvspan(0, SPELL - 1, color=BLUE, alpha=0.06, linewidth=0)
    axes[0].set_ylabel("Implied chance of job loss")
    axes[len(agents)].set_ylabel("Share left unexplained")
    return with_legend(figure)


def opening(results: Mapping[str, pd.DataFrame]) -> list[str]:
    """A few sentences of verdict, from the run."""
    table, labels = results["distances"], results["models"].set_index("agent")["label"]
    nearest = table.loc[table.dropna(subset="distance").groupby("family")["distance"].idxmin()]
    sentences = [
        f"One of the learners is nearest the data in {nearest['agent'].isin(_LEARNERS).sum()} of "
        f"{len(FAMILIES)} families of facts, counting leads that are within the simulation's bands."
    ]
    marked = results["models"].set_index("agent")["best_fit_only"].str.split()
    for agent, won in nearest.groupby("agent", sort=False):
        families = ", ".join(FAMILIES[family] for family in won["family"])
        sentences.append(f"{labels[agent]}: nearest on {families}.")
        if doubtful := won["family"].isin(marked[agent]).sum():
            sentences.append(f"In {doubtful} of those the network missed its fit tolerance.")
    both = gives_both(results["evidence"])
    scars = results["evidence"].query("statistic == 'scarring_psid'").set_index("agent")["estimate"]
    named = [f"{labels[agent]} ({fixed(scars[agent])})" for agent in labels.index if both[agent]]
    return [
        *sentences,
        "High MPCs, with clear scarring inside the 95% interval of the study's "
        f"{fixed(_PSID.value)}: {'; '.join(named) or 'no model that was run'}.",
    ]


SECTIONS = [
    Section(
        "Evidence",
        "Every model has the same income processes and luck, and one free parameter. Lottery wins "
        "and the paper's facts use the configured income. Wealth and the hand to mouth add a "
        "persistent skill, and jobless spells follow Ganong and Noel's monthly chain.",
        [
            Exhibit("distances", "distances models", distances),
            Exhibit(
                "lottery",
                "evidence",
                draw_lottery,
                "Spending out of a lottery prize. Data: Fagereng, Holm and Natvik (2021).",
            ),
            Exhibit(
                "wealth",
                "evidence",
                draw_wealth,
                "Liquid wealth (SCF 2004), and who stays hand to mouth (Aguiar, Bils and Boar).",
            ),
            Exhibit(
                "jobless_spell",
                "evidence",
                draw_spell,
                "Spending through a jobless spell; benefits end after month 7. Data: Ganong and "
                "Noel (2019).",
            ),
            Exhibit("facts", "evidence models", facts),
        ],
    ),
    Section(
        "High MPCs and scarring",
        "The paper argues that only learning gives both. Plain SGD keeps TD learning and drops "
        "Adam.",
        [
            Exhibit("models", "models evidence", parameters),
            Exhibit("frontier", "frontier", draw_frontier, "Each model as its parameter moves."),
            Exhibit("frontier", "frontier", frontier),
        ],
    ),
    Section(
        "What learners believe",
        "For each learner, the chance of job loss at which a rational household's consumption "
        "comes nearest its own, at usual assets. The share unexplained is what remains of its "
        "squared distance from the rational policy.",
        [
            Exhibit(
                "beliefs",
                "beliefs",
                draw_beliefs,
                "Medians and quartiles around four jobless quarters, beside twins who stay in "
                "work.",
            )
        ],
    ),
]
