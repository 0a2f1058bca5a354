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
from ...studies.scored_models import MODELS, WITHOUT_ADAM
from ..common.display_table import DisplayTable, plus_minus, rounded
from ..common.exhibit import Exhibit, Section
from ..common.style import BLUE, GREY, LINES, line_styles, panels, shade, with_legend
from . import benefits

HIGH_MPC = sum(EMPIRICAL_MPC.values()) / 2  # the mean of the low- and high-liquidity groups' MPCs
MPC_TOLERANCE = 0.03  # A model's MPC counts as high if it is at most this far below that.
_PSID = FACTS["scarring_psid"]
_LEARNERS = ("learner", "anchored", "constant-gain")
# These models take the colours of two kinds of household that these figures never show.
_COLOUR_FROM = {"anchored": "frozen", "constant-gain": "pessimistic"}
_DATA_STYLE = {"color": "black", "marker": "D", "linestyle": "", "markersize": 5, "label": "Data"}


def _line_style(agent: str, table: pd.DataFrame) -> dict[str, Any]:
    """Return the keyword arguments of `plot` for the model named `agent`.

    `table`'s column `agent` lists all the models in the figure, so that users' classes, which are
    in neither `MODELS` nor `WITHOUT_ADAM`, get distinct colours. A built-in model has its kind of
    household's style, or that of the kind that `_COLOUR_FROM` names, and its own label. Learners
    are drawn thick and solid. A name in `WITHOUT_ADAM` is a learner's followed by "-sgd", for plain
    SGD in place of Adam, and is drawn dotted in that learner's colour.
    """
    name = agent.removesuffix("-sgd") if agent in WITHOUT_ADAM else agent
    styles = line_styles(table["agent"][~table["agent"].isin(MODELS | WITHOUT_ADAM)])
    if name not in MODELS:
        return styles[name]
    style = styles[_COLOUR_FROM.get(name, name)] | {"label": MODELS[name].label}
    if name != agent:
        return style | {"linestyle": ":", "label": f"{style['label']}, plain SGD"}
    return style | ({"linestyle": "-", "linewidth": 2.4} if name in _LEARNERS else {})


def facts_table(table: pd.DataFrame, models: pd.DataFrame) -> DisplayTable:
    """Return the table with a row for each empirical fact in `FACTS` and a column for each model.

    `table` has each `statistic` and `agent`'s `estimate` and the top of its symmetric 95% band,
    `high`. `models` has a row for each model. Its `best_fit_only` lists, separated by spaces, the
    families of facts in whose economy pre-training missed its tolerance; those cells get a dagger.
    Facts of the family `IN_SAMPLE` are those that the paper's model was built to match.
    """
    cells = table.set_index(["statistic", "agent"])
    missed_fits = models.set_index("agent")["best_fit_only"].str.split()
    rows = []
    for name, fact in FACTS.items():
        label = f"{fact.label} (in sample)" if fact.family == IN_SAMPLE else fact.label
        row = [label, rounded(fact.value)]
        for agent in models["agent"]:
            cell = cells.loc[name, agent]
            mark = " †" if fact.family in missed_fits[agent] else ""
            row.append(plus_minus(cell["estimate"], cell["high"] - cell["estimate"]) + mark)
        rows.append(row)
    return DisplayTable(
        "Every fact",
        "± is the simulation's 95% band. † The network missed its fit tolerance in this economy, "
        "and its best fit was used. The scarring coefficient with splines is in different units "
        "from the data's, so only its sign can be compared.",
        ["Fact", "Data", *models["label"]],
        rows,
        table,
    )


def distances_table(table: pd.DataFrame, models: pd.DataFrame) -> DisplayTable:
    """Return the table of each model's distance from the data, in each of the `FAMILIES` of facts.

    `table` has a row for each `agent` and `family`, whose other two columns are the root mean
    square `distance` and its 95% margin. If there are several models, a star marks each family's
    nearest. A dagger marks the families in the model's `best_fit_only`, in `models`: those in whose
    economy pre-training missed its tolerance.
    """
    cells = table.set_index(["agent", "family"])
    least = table.groupby("family")["distance"].min()
    rows = []
    for model in models.itertuples():
        row = [model.label]
        for family in FAMILIES:
            distance, margin = cells.loc[model.agent, family]
            star = " *" if len(models) > 1 and distance == least[family] else ""
            dagger = " †" if family in model.best_fit_only.split() else ""
            row.append(plus_minus(distance, margin) + star + dagger)
        rows.append(row)
    return DisplayTable(
        "Distance from the data",
        "The root mean square gap over each family of facts, in the facts' own units, with its 95% "
        "band. * The model nearest the data. † The network missed its fit tolerance, and its best "
        "fit was used.",
        ["Model", *FAMILIES.values()],
        rows,
        table,
    )


def has_high_mpc_and_scarring(table: pd.DataFrame) -> pd.Series:
    """Return, by model, whether it has both the empirical MPC and the empirical scarring.

    `table` has a row for each `statistic` and `agent`, with an `estimate` and the top of its 95%
    band, `high`. The mean of a model's two MPCs must be above the data's, `HIGH_MPC`, less a
    tolerance. Its coefficient in Malmendier and Shen's regression must be significantly negative,
    and inside the 95% interval of their estimate on the PSID, `_PSID`.
    """
    estimates = table.pivot(index="agent", columns="statistic", values="estimate")
    high_mpc = estimates[list(EMPIRICAL_MPC)].mean(axis=1) > HIGH_MPC - MPC_TOLERANCE
    near_data = (estimates["scarring_psid"] - _PSID.value).abs() < 1.96 * _PSID.se
    negative = table[table["statistic"] == "scarring_psid"].set_index("agent")["high"] < 0
    return high_mpc & near_data & negative


def models_table(models: pd.DataFrame, table: pd.DataFrame) -> DisplayTable:
    """Return the table of each model's fitted parameter, its MPCs and its scarring.

    `models` has a row for each: the free `setting` (empty if it has none), its fitted `value`, and
    whether that is `at_edge` of the range searched. `table` has the `estimate` of each `agent` and
    `statistic`. Five are shown: the two MPCs, the coefficient on experience with splines in assets,
    and that in Malmendier and Shen's regression when an interview records this year's flows or last
    year's (the two keys of `YEARS`). The last column says whether the model has both a high MPC and
    their scarring, by the test that the note describes.
    """
    estimates = table.set_index(["agent", "statistic"])["estimate"]
    has_both = has_high_mpc_and_scarring(table)
    names = [*EMPIRICAL_MPC, "scarring_flexible_experience", *YEARS]
    rows = []
    for model in models.itertuples():
        edge = " (edge)" if model.at_edge else ""
        rows.append(
            [
                model.label,
                model.setting or "none",
                f"{model.value:.4g}{edge}" if model.setting else "–",
                *(rounded(estimates[model.agent, name]) for name in names),
                "yes" if has_both[model.agent] else "no",
            ]
        )
    return DisplayTable(
        "One parameter each, fitted to the two empirical MPCs",
        f"The target MPCs are {' and '.join(map(str, EMPIRICAL_MPC.values()))}. Edge means that "
        "the best value is at an end of the range searched. Three columns give coefficients on "
        "unemployment experience. Splines is the paper's regression with splines in assets. PSID "
        f"is Malmendier and Shen's regression, for which their data give {rounded(_PSID.value)} "
        f"(s.e. {_PSID.se}). Recalled is that regression when an interview records last year's "
        f"flows. Both is yes if the mean MPC is above {HIGH_MPC - MPC_TOLERANCE:.2f} and the PSID "
        "coefficient is significantly negative and inside their 95% interval. We added constant "
        "gain after seeing that the other learners fail this test.",
        ["Model", "Parameter", "Value", "MPC, low", "High", "Splines", "PSID", "Recalled", "Both"],
        rows,
        models,
    )


def _plot_facts(axis: Any, table: pd.DataFrame, prefix: str, x: Any, suffix: str = "") -> None:
    """Plot a series of statistics for each model, with its 95% band, and the data beside them.

    The series is the rows of `table` whose `statistic` starts with `prefix` and ends with `suffix`,
    and `x` gives their positions in order. Each `agent` has an `estimate`, `low` and `high`. The
    columns `data` and `se` are the same for every agent, so they are taken from the last. The data
    get 95% error bars where their source gives a standard error.
    """
    names = table["statistic"]
    selected = table[names.str.startswith(prefix) & names.str.endswith(suffix)]
    for agent, rows in selected.groupby("agent", sort=False):
        axis.plot(x, rows["estimate"], **_line_style(agent, table))
        shade(axis, x, rows["low"], rows["high"], color=_line_style(agent, table)["color"])
    axis.errorbar(x, rows["data"], 1.96 * rows["se"].fillna(0), **_DATA_STYLE, zorder=3)
    axis.set_xticks(x)


def draw_lottery(table: pd.DataFrame) -> Figure:
    """Return four panels on the share of a lottery prize that is spent, for each model and the
    data.

    `_plot_facts` plots the statistics of `table` with a given prefix and suffix at the given x.
    ``lottery_year<t>`` is spending t years after the win, from 0 to 4.
    ``lottery_size<i>_liquidity<j>`` is first-year spending by quartile i of the prize, whose sizes
    are `PRIZES`, and quartile j of liquid assets. The panels vary t; i with j = 1; and j with i = 1
    and with i = 4.
    """
    figure, axes = panels(2, 2, 7)
    _plot_facts(axes[0], table, "lottery_year", range(5))
    axes[0].set(title="Over five years", xlabel="Years after the win")
    _plot_facts(axes[1], table, "lottery_size", range(1, 5), "liquidity1")
    axes[1].set(title="By prize, for the least liquid", xlabel="Prize (quarters of income)")
    axes[1].set_xticklabels(PRIZES)
    for axis, size, name in ((axes[2], 1, "smallest"), (axes[3], 4, "largest")):
        _plot_facts(axis, table, f"lottery_size{size}", range(1, 5))
        axis.set(title=f"By liquidity, for the {name} prize", xlabel="Quartile of liquid assets")
    figure.supylabel("Share of the prize spent in the year", size="medium")
    return with_legend(figure)


def draw_wealth(table: pd.DataFrame) -> Figure:
    """Return two panels on liquid wealth, for each model and the data.

    `_plot_facts` plots the statistics of `table` with a given prefix at the given x. On the left is
    the share of wealth that the poorest 20% to 80% hold. On the right is the share of hand-to-mouth
    households who are so again two and four years later.
    """
    figure, (left, right) = panels(1, 2, 4.4)
    _plot_facts(left, table, "lorenz", [20, 40, 60, 80])
    left.set(title="Lorenz curve", xlabel="Poorest % of households", ylabel="Share of wealth")
    _plot_facts(right, table, "poor_again", [2, 4])
    right.set(title="Still hand to mouth", xlabel="Years later", ylabel="Share of those who were")
    return with_legend(figure)


def draw_spell(table: pd.DataFrame) -> Figure:
    """Return a figure of spending in months 1 to 10 without work, for each model and the data."""
    figure, (axis,) = panels(1, 1, 5)
    _plot_facts(axis, table, "jobless_month", range(1, 11))
    axis.set(xlabel="Months without work", ylabel="Spending (1 four months before job loss)")
    return with_legend(figure)


def draw_frontier(table: pd.DataFrame) -> Figure:
    """Return two panels of scarring against the MPC, traced as each model's parameter varies.

    `table` has a row for each `agent` and value of its parameter, with the mean `mpc` and two
    coefficients on unemployment experience: `scarring`, the paper's with splines, on the left, and
    `psid`, Malmendier and Shen's, on the right. Each has a 95% ``_margin``. A vertical line marks
    the empirical MPC. Only the right panel is in the units of their estimate, `_PSID`, so only it
    shows that point with its 95% interval.
    """
    figure, axes = panels(1, 2, 5.4)
    titles = {
        "scarring": "The paper's index, with splines",
        "psid": "Malmendier and Shen's regression",
    }
    for axis, (name, title) in zip(axes, titles.items(), strict=True):
        for agent, rows in table.groupby("agent", sort=False):
            errors = {"xerr": rows["mpc_margin"], "yerr": rows[f"{name}_margin"], "elinewidth": 0.6}
            axis.errorbar(
                rows["mpc"], rows[name], marker=".", **errors, **_line_style(agent, table)
            )
        axis.axvline(HIGH_MPC, color="black", linewidth=0.8, label="Empirical MPC")
        axis.set(title=title, xlabel="Mean MPC of the two groups")
    axes[0].set_ylabel("Scarring: the coefficient on experience")
    axes[1].errorbar([HIGH_MPC], [_PSID.value], 1.96 * _PSID.se, **_DATA_STYLE, capsize=4, zorder=3)
    return with_legend(figure)


def frontier_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of each model's MPC and scarring at several values of its parameter.

    `table` has a row for each model and `value`, which is NaN for a model without a parameter.
    `mpc` is the mean MPC of the two liquidity groups. `scarring` and `psid` are the coefficients on
    unemployment experience in the paper's regression with splines and in Malmendier and Shen's.
    Each is shown ± its 95% margin.
    """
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
    return DisplayTable("MPCs and scarring along each parameter", note, header, rows, table)


def draw_beliefs(table: pd.DataFrame) -> Figure:
    """Return a figure of the beliefs that learners' consumption implies around a jobless spell.

    `table` has a row for each kind of learner (`agent`), `household` and `quarter` since job loss.
    One household is jobless for `SPELL` quarters, which are shaded, and its twin stays employed.
    Each learner has a column of two panels. The top one shows the `median` and quartiles (`low`,
    `high`) of the probability of job loss at which a rational household would consume most like the
    learner, and the `true` probability. The bottom one shows the share of the learner's squared
    distance from the rational policy that this belief leaves `unexplained`.
    """
    agents = list(table["agent"].unique())
    figure, axes = panels(2, len(agents), 6, sharex=True, sharey="row")
    # `axes` is flat, row by row, so the bottom row starts at ``len(agents)``.
    for top, bottom, agent in zip(axes, axes[len(agents) :], agents, strict=False):
        for household, rows in table[table["agent"] == agent].groupby("household"):
            style = LINES[household] | ({"label": "In work"} if household == "employed" else {})
            top.plot(rows["quarter"], rows["median"], **style)
            shade(top, rows["quarter"], rows["low"], rows["high"], color=style["color"])
            bottom.plot(rows["quarter"], rows["unexplained"], **style)
        top.axhline(rows["true"].iloc[0], color=GREY, linestyle=":", label="True chance")
        top.set_title(MODELS[agent].label)
        bottom.set(xlabel="Quarters since job loss", ylim=(0, 1), xticks=np.arange(-4, 17, 4))
        for axis in (top, bottom):
            axis.axvspan(0, SPELL - 1, color=BLUE, alpha=0.06, linewidth=0)
    axes[0].set_ylabel("Implied chance of job loss")
    axes[len(agents)].set_ylabel("Share left unexplained")
    return with_legend(figure)


def opening(results: Mapping[str, pd.DataFrame]) -> list[str]:
    """Return the sentences that open the page of `evidence`.

    The table "distances" has each model's (`agent`) distance from the data in each `family` of
    facts. The first sentence counts the families in which one of the `_LEARNERS` is nearest. Each
    model that is nearest in some family then gets a sentence, and a caveat if those families are
    among its `best_fit_only`, where pre-training missed its tolerance. The next gives the leaders
    in the race on unemployment benefits. The last names the models with both
    high MPCs and scarring like the PSID's, and gives their coefficients.
    """
    distances = results["distances"]
    models = results["models"].set_index("agent")
    labels = models["label"]
    missed_fits = models["best_fit_only"].str.split()
    scored = distances.dropna(subset="distance")
    nearest = distances.loc[scored.groupby("family")["distance"].idxmin()]
    sentences = [
        f"One of the learners is nearest the data in {nearest['agent'].isin(_LEARNERS).sum()} of "
        f"{len(FAMILIES)} families of facts, counting leads that are within the simulation's bands."
    ]
    for agent, won in nearest.groupby("agent", sort=False):
        families = ", ".join(FAMILIES[family] for family in won["family"])
        sentences.append(f"{labels[agent]}: nearest on {families}.")
        if doubtful := won["family"].isin(missed_fits[agent]).sum():
            sentences.append(f"In {doubtful} of those the network missed its fit tolerance.")
    table = results["evidence"]
    has_both = has_high_mpc_and_scarring(table)
    scarring = table.query("statistic == 'scarring_psid'").set_index("agent")["estimate"]
    named = [
        f"{labels[agent]} ({rounded(scarring[agent])})" for agent in labels.index if has_both[agent]
    ]
    if "race" in results:
        sentences.append(benefits.verdict(results["race"]))
    return [
        *sentences,
        "Models with high MPCs, and with significant scarring inside the 95% interval of the "
        f"study's {rounded(_PSID.value)}: {'; '.join(named) or 'no model that was run'}.",
    ]


SECTIONS = [
    Section(
        "Evidence",
        "Every model has the same income processes and income draws, and one free parameter. The "
        "facts on lottery wins, and the paper's own, use the configured income process. Those on "
        "wealth and hand-to-mouth households add persistent differences in skill. Those on jobless "
        "spells use Ganong and Noel's monthly income process.",
        [
            Exhibit("distances", "distances models", distances_table),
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
            Exhibit("facts", "evidence models", facts_table),
        ],
    ),
    Section(
        "High MPCs and scarring",
        "The paper argues that only learning gives both high MPCs and scarring. Learners marked "
        "plain SGD take the same TD updates without the Adam optimiser, which shows how much of "
        "the result is due to Adam.",
        [
            Exhibit("models", "models evidence", models_table),
            Exhibit(
                "frontier",
                "frontier",
                draw_frontier,
                "MPCs and scarring as each model's parameter varies.",
            ),
            Exhibit("frontier", "frontier", frontier_table),
        ],
    ),
    Section(
        "What learners believe",
        "For each learner we find the probability of job loss at which a rational household "
        "would consume most like it, weighting assets by the rational stationary distribution. "
        "The share unexplained is the part of the learner's squared distance from the rational "
        "policy that this belief does not account for.",
        [
            Exhibit(
                "beliefs",
                "beliefs",
                draw_beliefs,
                "Medians and quartiles for households who are jobless for four quarters, and for "
                "identical households who stay in work.",
            )
        ],
    ),
    benefits.SECTION,
]
