"""Ganong, Greig, Noel, Sullivan and Vavra's (2024) three designs on unemployment benefits.

A period is a month, and money is in months of pay. Incomes and beliefs are those of the best fit
of the study's own model, from its code (ganong-noel/pandemic_ui_public on GitHub).
docs/benefit-designs.md explains the designs.
"""

import math

import numpy as np
import pandas as pd

from ..agents.networks.network import Network
from ..agents.networks.pretraining import pretrain, pretrain_many
from ..agents.running.paths import IncomePath
from ..agents.running.subjects import Subjects
from ..agents.solving.foresight import Forecast
from ..agents.solving.rational import solve
from ..model.benefit_facts import COMPARISONS
from ..model.config import Config
from ..runtime.threads import parallel_map
from .income_paths import group_means, participants

PERIODS = 240  # months of ordinary life, up to March 2020

# Ordinary times. A household's income includes that of members who stay in work.
INTEREST_RATE = math.expm1(0.04 / 12)
RISK_AVERSION = 2.0
JOB_LOSS, JOB_FINDING = 0.028, 0.2813
ON_BENEFITS, WITHOUT_BENEFITS = 0.91, 0.7
INCOME = (1.0, *[ON_BENEFITS] * 6, WITHOUT_BENEFITS)  # in work, and by month of unemployment

# The pandemic. Months are counted from April 2020.
PANDEMIC_JOB_FINDING = 0.14  # as the households of the study's model expect, given their search
WITH_600, WITH_300 = ON_BENEFITS + 0.345, ON_BENEFITS + 0.1725  # supplements, in dollars a week
WAITING_INCOME = (0.833, WITHOUT_BENEFITS, 2.00425)  # June's includes the back pay.
LOST_WAGES_ASSISTANCE = 0.1661  # paid once, in September
JOBLESS_CHEQUE, EMPLOYED_CHEQUE = 0.0767, 0.0383  # stimulus payments in January 2021
MAY, AUGUST, SEPTEMBER, NOVEMBER, JANUARY, FEBRUARY = 1, 4, 5, 7, 9, 10


def newborn_networks(economy: Config, seed: int, count: int) -> list[Network]:
    """Return `count` independent networks for learners who are born in the study's `economy`.

    A fitted learner's network sees only pay, so it cannot tell the six months on benefits apart.
    We fit it to their mean expected value, which is the least-squares fit to them all. Given the
    six separate values, pre-training would keep a poor early epoch, since it keeps the one with
    the smallest worst error, and the gaps between the months would decide that. `pretrain` warns
    that the mean misses the Bellman equation, as it must.
    """
    if economy.anchor.enabled:
        return pretrain_many(economy, seed, count)
    points = np.linspace(economy.grid.min_assets, economy.grid.max_assets, 2000)
    values = solve(economy).expected_value(points)
    on_benefits = np.equal(economy.income.levels, ON_BENEFITS)
    values[on_benefits] = values[on_benefits].mean(axis=0)
    seeds = np.random.SeedSequence(seed).generate_state(count).tolist()
    return parallel_map(lambda s: pretrain(economy, s, expected_value=values), seeds, "Networks")


def study_paths(config: Config, months: int = FEBRUARY + 1) -> dict[str, IncomePath]:
    """Return the paths of the "treated", "waiting" and "employed" groups, from April 2020.

    `config` is the study's economy, in which state 0 is work, state 1 the first month on benefits,
    and the last state unemployment without them. Each entry of a path's news is what households
    expect from that month on, if their spell lasts. The two jobless groups differ only until June.
    """
    states = len(config.income.levels)

    def jobless(*income: float) -> Forecast:
        return Forecast(income, 1, (PANDEMIC_JOB_FINDING, *[0.0] * (states - 1)), states - 1)

    def employed(*income: float) -> Forecast:
        return Forecast(income, 0, (0.0, *config.income.transition[0][1:]), 0)

    later = {
        # The $600 ends, though it was expected to last as long as benefits, until March 2021.
        AUGUST: jobless(*[ON_BENEFITS] * 8),
        SEPTEMBER: jobless(ON_BENEFITS + LOST_WAGES_ASSISTANCE, *[ON_BENEFITS] * 6),
        # From here benefits are expected to last until August 2021.
        NOVEMBER: jobless(*[ON_BENEFITS] * 10),
        # The $300 starts, and is expected to last until October 2021.
        JANUARY: jobless(WITH_300 + JOBLESS_CHEQUE, *[WITH_300] * 9),
    }
    news = {
        "treated": {0: jobless(*[WITH_600] * 12)} | later,
        "waiting": {0: jobless(*WAITING_INCOME, *[WITH_600] * 9)} | later,
        "employed": {0: employed(*[1.0] * JANUARY), JANUARY: employed(1 + EMPLOYED_CHEQUE, 1.0)},
    }
    return {group: IncomePath(group_news, months) for group, group_news in news.items()}


def spending(subjects: Subjects, waiting_only: bool = False) -> pd.DataFrame:
    """Return mean spending in the study's groups, by liquidity and month from January 2020.

    `subjects` live for `PERIODS` months in the study's economy. Those who worked in the last three
    are then followed along each of `study_paths`, so every group has the same households. They are
    split in halves by their liquidity in 2018. The table is that of `group_means`, with a `month`
    such as "2020-04" for its period. With `waiting_only`, it has only the two jobless groups, and
    ends in May.
    """
    paths = study_paths(subjects.config, (MAY if waiting_only else FEBRUARY) + 1)
    if waiting_only:
        del paths["employed"]
    past, flows = subjects.on_paths(subjects.sample.until(PERIODS), list(paths.values()))
    buffer, flows = participants(subjects.config, past, flows)
    table = group_means(subjects.config, buffer, dict(zip(paths, flows, strict=True)))
    months = np.datetime64("2020-04") + table["period"].to_numpy()
    return table.rename(columns={"period": "month"}).assign(month=months.astype(str))


def statistics(table: pd.DataFrame) -> dict[str, float]:
    """Return the study's MPCs from a `table` of `spending`, for each design that it covers.

    With T the treated group, C the control, and Δ the change in a group's mean between the two
    months of one of the `COMPARISONS`,

        MPC = (Δ consumption_T − Δ consumption_C) / (Δ income_T − Δ income_C).

    It is called "mpc_waiting" for all households, "mpc_waiting_low" and "mpc_waiting_high" for the
    two halves by liquidity, and likewise for the other designs. "waiting_at_limit" is the share of
    the waiting group who save nothing in May. A statistic with no households is NaN.
    """
    means = table.set_index(["group", "liquidity", "month"]).to_dict("index")
    results = {}
    for design, (control, before, after) in COMPARISONS.items():
        if (control, "all", after) not in means:
            continue
        for half, suffix in (("all", ""), ("low", "_low"), ("high", "_high")):
            spent, received = (
                (means["treated", half, after][flow] - means["treated", half, before][flow])
                - (means[control, half, after][flow] - means[control, half, before][flow])
                for flow in ("consumption", "income")
            )
            results[f"mpc_{design}{suffix}"] = spent / received
    return results | {"waiting_at_limit": means["waiting", "all", "2020-05"]["at_limit"]}
