"""The race among models to explain spending out of unemployment benefits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...model.benefit_facts import MONTHS, MPCS, SERIES, SPENDING_SHARE
from ...model.facts import FACTS
from ...studies.benefit_race import QUALIFYING_MISS
from ..common.display_table import DisplayTable, plus_minus, rounded
from ..common.exhibit import Exhibit, Section
from ..common.style import BLUE, VERMILION, panels, with_legend

_PSID = FACTS["scarring_psid"]
_CONTESTS = {"miss_held_out": "the other two designs", "miss_scarring": "scarring"}
_LIQUIDITY = {"all": "All households", "low": "Low liquidity", "high": "High liquidity"}
# Each jobless group's name in the data, its label and colour, and the styles of its line and data.
_GROUPS = {
    "treated": ("unemployed", "Paid from April", BLUE, "-", "o"),
    "waiting": ("waiting", "Paid from June", VERMILION, "--", "s"),
}
_MONTH_INITIALS = "JFMAMJJASONDJF"  # of `MONTHS`


def leaders(race: pd.DataFrame) -> dict[str, str]:
    """Return the label of the model that leads each contest, keyed by the column of its miss.

    `race` has a row for each model. The leader has the smallest miss among those whose fit to the
    waiting design `qualifies`. A contest that no such model could be scored in is left out.
    """
    qualifying = race[race["qualifies"]]
    return {
        column: qualifying.loc[qualifying[column].idxmin(), "label"]
        for column in _CONTESTS
        if qualifying[column].notna().any()
    }


def verdict(race: pd.DataFrame) -> str:
    """Return a sentence or two on how many models fit the waiting design, and which then lead."""
    count = (
        "Models that fit the MPCs of households who wait for benefits, with two parameters: "
        f"{race['qualifies'].sum()} of {len(race)}."
    )
    leads = [f"on {_CONTESTS[column]}, {label}" for column, label in leaders(race).items()]
    return f"{count} Nearest among them {'; '.join(leads)}." if leads else count


def race_table(race: pd.DataFrame) -> DisplayTable:
    """Return the table of each model's fitted parameters, its misses, and its share at the limit.

    `race` has a row for each model, with a monthly `beta`, and the `setting` and `value` of its
    second parameter, if any. `at_edge` lists the settings that are at an end of their ranges. Each
    `_margin` is half the width of a 95% band.
    """
    rows = []
    for model in race.itertuples():
        edge = dict.fromkeys(model.at_edge.split(), " (edge)")
        value = "–" if pd.isna(model.value) else f"{model.value:.3g}{edge.get(model.setting, '')}"
        rows.append(
            [
                model.label + (" †" if model.best_fit_only else ""),
                rounded(model.beta, 4) + edge.get("household.beta", ""),
                model.setting.rpartition(".")[2] or "none",
                value,
                rounded(model.miss_waiting) + ("" if model.qualifies else " ‡"),
                plus_minus(model.miss_held_out, model.miss_held_out_margin),
                plus_minus(model.scarring_psid, model.scarring_psid_margin),
                rounded(model.waiting_at_limit, 2),
            ]
        )
    return DisplayTable(
        "Two parameters each, fitted to the waiting design",
        "β is monthly, and the second parameter is quarterly. Edge means an end of the range "
        "searched. Waiting is the root mean square miss over that design's three MPCs, and Others "
        "is the same over the other two designs' six. Scarring is Malmendier and Shen's "
        f"coefficient, for which their data give {rounded(_PSID.value)} (s.e. {_PSID.se}). At "
        "limit is the share of waiting households who save nothing in May. ± is the simulation's "
        f"95% band. ‡ The miss is not within {QUALIFYING_MISS}, so the model does not qualify. "
        "† The network missed its fit tolerance, and its best fit was used.",
        ["Model", "β", "Parameter", "Value", "Waiting", "Others", "Scarring", "At limit"],
        rows,
        race,
    )


def mpcs_table(table: pd.DataFrame, race: pd.DataFrame) -> DisplayTable:
    """Return the table with a row for each of the study's nine MPCs and a column for each model.

    `table` has each `statistic` and `agent`'s `estimate`, and the top of its 95% band, `high`.
    """
    cells = table.set_index(["statistic", "agent"])
    rows = []
    for name, fact in MPCS.items():
        models = cells.loc[name].loc[race["agent"]]
        bands = map(plus_minus, models["estimate"], models["high"] - models["estimate"])
        rows.append([fact.label, rounded(fact.value), fact.status, *bands])
    return DisplayTable(
        "The study's MPCs",
        "Only the first three were fitted. The study released the published figures. The quoted "
        "ones are as the paper gives them. Our arithmetic is on the study's released monthly "
        "means, which come from a smaller sample. ± is the simulation's 95% band.",
        ["MPC", "Data", "Source", *race["label"]],
        rows,
        table,
    )


def _percent_change(spending: Any, employed: Any) -> Any:
    """Return the ratio of a group's monthly `spending` to the `employed`'s, as a percentage change
    from its first month. The ratio removes the seasons and the pandemic's effect on everyone.
    """
    ratio = np.asarray(spending, dtype=float) / np.asarray(employed, dtype=float)
    return 100 * (ratio / ratio[0] - 1)


def draw_spending(table: pd.DataFrame, race: pd.DataFrame) -> Figure:
    """Return the monthly spending of the study's two jobless groups, relative to the employed's.

    Each model in `race` has a row of panels, for all households and those of low and high
    liquidity. `table` has the mean `consumption` of each `agent`, `group` and `liquidity`, in the
    order of `MONTHS`; a model that could not be run has no rows. Lines are the model, and markers
    are the data wherever the study released that group's series.
    """
    figure, axes = panels(len(race), 3, 1.6 + 1.3 * len(race), sharex=True, sharey=True)
    spending = {
        key: rows["consumption"] for key, rows in table.groupby(["agent", "group", "liquidity"])
    }
    for row, model in zip(axes.reshape(-1, 3), race.itertuples(), strict=True):
        for axis, liquidity in zip(row, _LIQUIDITY, strict=True):
            for group, (in_data, label, color, dashes, marker) in _GROUPS.items():
                if (model.agent, group, liquidity) in spending:
                    series = (spending[model.agent, g, liquidity] for g in (group, "employed"))
                    axis.plot(_percent_change(*series), dashes, color=color, label=label)
                if (in_data, liquidity) in SERIES:
                    data = (SERIES[g, liquidity].spending for g in (in_data, "employed"))
                    style = {"color": color, "markersize": 4, "markerfacecolor": "white"}
                    axis.plot(_percent_change(*data), marker, label=f"{label}, data", **style)
        row[0].set_ylabel(model.label.replace(" ", "\n", 1), size="small")
    for axis, title in zip(axes, _LIQUIDITY.values(), strict=False):
        axis.set_title(title)
    axes[0].set_xticks(range(len(MONTHS)), list(_MONTH_INITIALS))
    figure.supylabel("Spending against the employed (%)", size="medium")
    axes[-2].set_xlabel("Month, from January 2020")
    return with_legend(figure)


SECTION = Section(
    "Unemployment benefits",
    "The paper's two MPCs come from Ganong, Greig, Noel, Sullivan and Vavra (2024), who compare "
    "jobless households that are paid benefits with others that are still waiting. Here each "
    "model's discount factor and one more parameter are fitted to that design alone. It is then "
    "scored on the end of a $600 supplement, the start of a $300 one, and scarring. As in that "
    f"study, models' MPCs are by default multiplied by {SPENDING_SHARE:.3f}, the share of income "
    "that its bank data record as spending.",
    [
        Exhibit("race", "race", race_table),
        Exhibit("benefits", "benefits race", mpcs_table),
        Exhibit(
            "benefit_spending",
            "benefit_spending race",
            draw_spending,
            "Spending of households who lose their jobs at the end of March, over that of the "
            "employed, as a change from January 2020. The $600 a week ends after July, and the "
            "$300 starts in January 2021. The study released these series for smaller samples than "
            "those of its MPCs, and the series of those paid from June only pooled.",
        ),
    ],
)
