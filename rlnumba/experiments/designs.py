"""The designs of outside empirical studies, applied to simulated households.

A design has two functions. One derives the study's economy from the configured one, and the other
computes the study's statistics from households who live there. `model/facts.py` has what the
studies found in real data, under the same names.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..agents.running.lives import steady_prices
from ..agents.running.subjects import Subjects
from ..kernels.loops.lives import TRANSFER
from ..model import facts
from ..model.chains import invariant
from ..model.checks import MAX_STATES, Floats
from ..model.config import Config
from ..model.errors import InputError
from . import benefits, psid
from .statistics import out_of_work

BURN_IN = 80  # quarters. Learners have no steady state, so studies begin twenty years into life.
LOTTERY_YEARS = 5  # for which spending out of a prize is followed
SURVEY_WAVES = 9  # in the study of the hand to mouth
QUARTERS_BETWEEN_WAVES = 8
# The process for log skill, as in Auclert et al.'s Krusell-Smith model.
SKILL_STATES, SKILL_PERSISTENCE, SKILL_SD = 7, 0.966, 0.5
MONTHS_BEFORE_JOB_LOSS = 4
JOBLESS_MONTHS = 10


class StudyDesign(NamedTuple):
    """How to reproduce one study on simulated households."""

    families: tuple[str, ...]  # the families of facts that it measures
    economy: Callable[[Config], Config]  # derives the study's economy from the configured one
    periods: int  # of income draws that each household needs
    measure: Callable[[Subjects], dict[str, float]]  # returns the statistics by name


def _derived_economy(config: Config, max_assets: float, changes: dict[str, Any]) -> Config:
    """Return `config` with the settings `changes`, and a savings grid that ends at `max_assets`.

    Settings that were chosen for the old grid or the old income states are reset to None, so that
    they are derived anew: the anchored network's features, and the tops of the network's, the
    rational solver's and the anchor's ranges.

    To bound the time, the rational solver gets at most 800 points. For learners without an anchor,
    pre-training gets at most 1,400 points over all income states, and two attempts. It cannot
    always reach its tolerance in such an economy, so its best fit is accepted.
    """
    changes = changes | {"grid.max_assets": max_assets, "anchor.features": None}
    changes |= {f"{section}.max_assets": None for section in ("network", "rational", "anchor")}
    changes["rational.points"] = min(config.rational.points, 800)
    if not config.anchor.enabled:
        states = len(changes.get("income.levels", config.income.levels))
        changes["network.points"] = min(config.network.points, 1400 // states)
        changes["network.attempts"] = min(config.network.attempts, 2)
        changes["network.accept_best"] = True
    return config.replace(changes)


def with_room_for_prizes(config: Config) -> Config:
    """Return `config` with the top of its savings grid raised by the largest lottery prize."""
    largest_prize = max(facts.PRIZES) * config.income.mean()
    return _derived_economy(config, config.grid.max_assets + largest_prize, {})


def lottery_spending(subjects: Subjects) -> dict[str, float]:
    """Return the shares of a lottery prize that are spent, as in Fagereng, Holm and Natvik (2021).

    After `BURN_IN` quarters, a fourth of the households win in each quarter of one calendar year,
    without warning. Each household lives once without a prize and once with each of the four
    `facts.PRIZES`, which are in quarters of mean income, on the same income draws. In calendar year
    k from the win it spends the share

        s_k = Σ over that year's quarters of (c with the prize − c without) / prize.

    "lottery_year{k}" is the mean of s_k for prize number `facts.USUAL_PRIZE`, weighted by earnings
    in the year before. Only that prize is followed for `LOTTERY_YEARS`, and the others for one.
    "lottery_size{i}_liquidity{j}" is the mean of s_0 for prize i, among households in quartile j of
    assets at the start of the year; both count from 1.

    A path of prices has a column for each quarter, and its row `TRANSFER` is a payment to everyone.
    `subjects.alternatives` returns ``(households, quarters)`` lives under each path.
    """
    config, count = subjects.config, len(subjects.sample.assets)
    prizes = np.multiply(facts.PRIZES, config.income.mean())
    years_followed = [LOTTERY_YEARS if i == facts.USUAL_PRIZE else 1 for i in range(len(prizes))]
    shares_spent = np.zeros((len(prizes), count, LOTTERY_YEARS))
    earnings, liquidity = np.zeros(count), np.zeros(count)
    # The winners are consecutive households, so `between` below can take them as a range.
    for quarter, winners in enumerate(np.array_split(np.arange(count), 4)):
        no_prize = steady_prices(config, BURN_IN + 4 * LOTTERY_YEARS)
        with_prizes = [steady_prices(config, BURN_IN + 4 * years) for years in years_followed]
        for prices, prize in zip(with_prizes, prizes, strict=True):
            prices[TRANSFER, BURN_IN + quarter] = prize
        sample = subjects.sample.between(winners[0], winners[-1] + 1)
        baseline, *lives_by_prize = subjects.alternatives(sample, [no_prize, *with_prizes])
        earnings[winners] = baseline.income[:, BURN_IN - 4 : BURN_IN].sum(axis=1)
        liquidity[winners] = baseline.assets[:, BURN_IN]
        for i, (lives, years) in enumerate(zip(lives_by_prize, years_followed, strict=True)):
            followed = np.s_[:, BURN_IN : BURN_IN + 4 * years]
            extra = lives.consumption[followed] - baseline.consumption[followed]
            extra_by_year = extra.reshape(len(winners), years, 4).sum(axis=2)
            shares_spent[i, winners, :years] = extra_by_year / prizes[i]
    by_year = np.average(shares_spent[facts.USUAL_PRIZE], axis=0, weights=earnings)
    results = {f"lottery_year{year}": share for year, share in enumerate(by_year)}
    # Many households tie at the borrowing limit. Breaking ties by household number would sort them
    # by the quarter of the win, so we use the golden-ratio sequence, which mixes them evenly.
    tie_breaker = np.arange(count) * (5**0.5 - 1) / 2 % 1
    by_liquidity = np.lexsort((tie_breaker, liquidity))
    for j, quartile in enumerate(np.array_split(by_liquidity, 4), start=1):
        for i, shares in enumerate(shares_spent[:, quartile, 0], start=1):
            results[f"lottery_size{i}_liquidity{j}"] = shares.mean()
    return results


def skill_chain() -> tuple[Floats, Floats]:
    """Return the skill levels, with mean 1, and the transition matrix of Rouwenhorst's chain.

    It approximates an AR(1) in log skill with autocorrelation `SKILL_PERSISTENCE` and standard
    deviation `SKILL_SD`. State k is the number of heads among n = `SKILL_STATES` − 1 coins, each of
    which keeps its side with chance p = (1 + persistence) / 2. So the next state is the sum of a
    Binomial(k, p) and a Binomial(n − k, 1 − p), and row k is their convolution. In the long run k
    is Binomial(n, 1/2), so (2k − n) / √n has mean 0 and variance 1.
    """
    from scipy.stats import binom  # It is slow to import, and only this function needs it.

    coins = SKILL_STATES - 1
    stay = (1 + SKILL_PERSISTENCE) / 2
    heads = np.arange(SKILL_STATES)
    rows = [
        np.convolve(
            binom.pmf(heads[: k + 1], k, stay),
            binom.pmf(heads[: SKILL_STATES - k], coins - k, 1 - stay),
        )
        for k in heads
    ]
    skills = np.exp(SKILL_SD * (2 * heads - coins) / math.sqrt(coins))
    return skills / (binom.pmf(heads, coins, 0.5) @ skills), np.array(rows)


def with_earnings_risk(config: Config) -> Config:
    """Return `config` with its income multiplied by an independent, persistent skill of mean 1.

    Facts on wealth need more inequality than unemployment alone gives. With S configured income
    states, skill k and state s make the new state k·S + s, so levels and chances are Kronecker
    products. A state is unemployed if s is. If the configuration gives the states at birth, skill
    at birth has its stationary distribution. The savings grid is extended to at least 40 quarters
    of mean income, for the rich. InputError is raised if there would be over `MAX_STATES` states.
    """
    skills, skill_transition = skill_chain()
    income = config.income
    if SKILL_STATES * len(income.levels) > MAX_STATES:
        raise InputError(
            f"the facts on wealth give each income state {SKILL_STATES} skills, so income.levels "
            f"may have at most {MAX_STATES // SKILL_STATES} states, not {len(income.levels)}"
        )
    jobless = np.add.outer(len(income.levels) * np.arange(SKILL_STATES), income.jobless_states)
    changes = {
        "income.levels": np.kron(skills, income.levels),
        "income.unemployed": jobless.ravel(),
        "income.transition": np.kron(skill_transition, income.transition),
    }
    if income.initial is not None:
        changes["income.initial"] = np.kron(invariant(skill_transition), income.initial)
    return _derived_economy(config, max(config.grid.max_assets, 40 * income.mean()), changes)


def balance_sheets(subjects: Subjects) -> dict[str, float]:
    """Return the Lorenz curve of wealth, and Aguiar, Bils and Boar's facts on the hand to mouth.

    From quarter `BURN_IN`, households are surveyed `SURVEY_WAVES` times, two years apart. A survey
    records assets now, and income and consumption over the previous four quarters. The lives from
    `subjects.usual` are ``(households, quarters)`` arrays. All waves are pooled.

    - "lorenz_{p}" is the share of all assets that the poorest p% hold.
    - "poor_share" is the share who are hand to mouth, with assets below two months' income.
    - "poor_again_2y" and "_4y" are the shares of those who are hand to mouth one or two waves on.
    - "poor_growth_pooled" is the least-squares slope, Σ x g / Σ x², of annual growth in log
      consumption up to the next wave, g, on the demeaned indicator of being hand to mouth, x. For
      "poor_growth_fixed_effects", x is demeaned within each household.

    A statistic whose denominator is zero is NaN.
    """
    dates = BURN_IN + QUARTERS_BETWEEN_WAVES * np.arange(SURVEY_WAVES)
    past_year = dates[:, None] - np.arange(1, 5)  # (waves, 4 quarters)
    lives = subjects.usual(dates[-1] + 1)
    wealth = np.sort(lives.assets[:, dates], axis=None)
    lorenz = np.r_[0, wealth.cumsum()] / (wealth.sum() or math.nan)
    results = {f"lorenz_{p}": lorenz[len(wealth) * p // 100] for p in (20, 40, 60, 80)}

    # Two months' income is a sixth of the past year's.
    hand_to_mouth = lives.assets[:, dates] < lives.income[:, past_year].sum(axis=2) / 6
    results["poor_share"] = hand_to_mouth.mean()
    for waves in (1, 2):
        status_later = hand_to_mouth[:, waves:][hand_to_mouth[:, :-waves]]
        results[f"poor_again_{2 * waves}y"] = status_later.mean() if len(status_later) else math.nan
    # Waves are two years apart, so half the change in logs is the annual growth.
    growth = np.diff(np.log(lives.consumption[:, past_year].sum(axis=2))) / 2
    for name, axis in (("pooled", None), ("fixed_effects", 1)):
        x = hand_to_mouth[:, :-1] - hand_to_mouth[:, :-1].mean(axis=axis, keepdims=True)
        results[f"poor_growth_{name}"] = (x * growth).sum() / ((x * x).sum() or math.nan)
    return results


def _with_spells(
    config: Config, levels: Sequence[float], job_chances: Sequence[float], changes: dict[str, Any]
) -> Config:
    """Return `config` with monthly spells of unemployment, and with the other settings `changes`.

    Income state 0 is employment, with a pay of 1. State k ≥ 1 is the k-th month of unemployment,
    and the last, in which benefits have run out, repeats. State k pays ``levels[k]``. From it a
    household is employed next month with chance ``job_chances[k]``, and otherwise moves one state
    on. There is no borrowing, and the savings grid ends at 13.5 months' pay, which is the paper's
    4.5 quarters.
    """
    states = len(levels)
    transition = np.zeros((states, states))
    transition[:, 0] = job_chances
    next_jobless_state = np.minimum(np.arange(1, states + 1), states - 1)
    transition[range(states), next_jobless_state] = 1 - transition[:, 0]
    spells = {
        "income.levels": levels,
        "income.transition": transition,
        "income.unemployed": tuple(range(1, states)),
        "income.initial": None,
        "grid.min_assets": 0,
    }
    return _derived_economy(config, 13.5, spells | changes)


def monthly(config: Config) -> Config:
    """Return the quarterly `config` turned into Ganong and Noel's (2019) monthly economy.

    Incomes, the chances of work, the interest rate and risk aversion are the study's, from `facts`.
    Patience is the configured one: β becomes β^(1/3), and the range of β across types of household
    is divided by 3. The dollars in one unit of money become a month of the highest configured
    income.
    """
    changes = {
        **{f"household.{name}": value for name, value in facts.MONTHLY_HOUSEHOLD.items()},
        "household.beta": config.household.beta ** (1 / 3),
        "rivals.beta_spread": config.rivals.beta_spread / 3,
        "assets.unit": config.assets.unit * max(config.income.levels) / 3,
    }
    job_chances = (1 - facts.JOB_LOSS, *facts.JOB_FINDING)
    return _with_spells(config, facts.MONTHLY_INCOME, job_chances, changes)


def pandemic_economy(config: Config) -> Config:
    """Return `config` as the monthly economy of Ganong and others (2024), before the pandemic.

    Incomes, the chances of work, the interest rate and risk aversion are the study's. All other
    settings, such as β and the learning rate, are converted to months by `Config.with_period`. The
    dollars in one unit of money become a month of the highest configured income.
    """
    # The configured chain is not used, and need not have a monthly root, so it is replaced first.
    unit = {"assets.unit": config.assets.unit * max(config.income.levels)}
    one_state = _with_spells(config, [1.0], [0.0], unit | {"income.unemployed": None})
    household = {
        "household.interest_rate": benefits.INTEREST_RATE,
        "household.risk_aversion": benefits.RISK_AVERSION,
    }
    job_chances = (1 - benefits.JOB_LOSS, *[benefits.JOB_FINDING] * (len(benefits.INCOME) - 1))
    return _with_spells(one_state.with_period(12), benefits.INCOME, job_chances, household)


def spending_in_unemployment(subjects: Subjects) -> dict[str, float]:
    """Return spending in each month of a long jobless spell, as in Ganong and Noel (2019).

    Periods are months. Income state 0 is employment, and state k is the k-th month without work, up
    to a last state that repeats. After `BURN_IN` quarters of random income, everyone is employed
    for `MONTHS_BEFORE_JOB_LOSS` months and then jobless for `JOBLESS_MONTHS`. The array of states
    has one month more than that, which only the last TD update uses.

    "jobless_month{m}" is total consumption in jobless month m, from 1, divided by that in the first
    of those employed months. We keep only households who also worked in the three months before it.
    The others would still be adjusting to a new job, which the study's households are not.
    """
    config, sample = subjects.config, subjects.sample
    start = 3 * BURN_IN  # in months
    job_loss = start + MONTHS_BEFORE_JOB_LOSS
    states = sample.states.copy()
    states[:, start:job_loss] = 0
    last_state = len(config.income.levels) - 1
    states[:, job_loss:] = np.minimum(np.arange(1, JOBLESS_MONTHS + 2), last_state)
    was_employed = (sample.states[:, start - 3 : start] == 0).all(axis=1)
    lives = subjects.live(sample._replace(states=states), only=was_employed)
    spending = lives.consumption[:, start:].sum(axis=0)
    ratios = spending[MONTHS_BEFORE_JOB_LOSS:] / (spending[0] or math.nan)
    return {f"jobless_month{month}": ratio for month, ratio in enumerate(ratios, start=1)}


def psid_scarring(subjects: Subjects) -> dict[str, float]:
    """Return Malmendier and Shen's (2024) coefficient of log consumption on past unemployment.

    `psid.coefficient` runs their regression, with household and age effects, on interviews taken
    from the ``(households, quarters)`` arrays of simulated lives. It is not clear whether an
    interview's income and consumption should be those of the year that starts with it or of the
    year before. `psid.YEARS` has a name and the quarters for each timing, and we return both.
    """
    lives = subjects.usual(psid.PERIODS)
    jobless = out_of_work(subjects.config, lives.state)
    arrays = (lives.consumption, lives.income, lives.assets, jobless)
    return {name: psid.coefficient(*arrays, year) for name, year in psid.YEARS.items()}


def as_configured(config: Config) -> Config:
    """Return `config` itself. Designs that name this one function share their households."""
    return config


DESIGNS = (
    StudyDesign(
        families=("lottery", "lottery_sizes"),
        economy=with_room_for_prizes,
        periods=BURN_IN + 4 * LOTTERY_YEARS,
        measure=lottery_spending,
    ),
    StudyDesign(
        families=("wealth", "hand_to_mouth", "growth"),
        economy=with_earnings_risk,
        periods=BURN_IN + QUARTERS_BETWEEN_WAVES * (SURVEY_WAVES - 1) + 1,
        measure=balance_sheets,
    ),
    StudyDesign(
        families=("unemployment",),
        economy=monthly,
        periods=3 * BURN_IN + MONTHS_BEFORE_JOB_LOSS + JOBLESS_MONTHS,
        measure=spending_in_unemployment,
    ),
    StudyDesign(
        families=("scarring", "recalled"),
        economy=as_configured,
        periods=psid.PERIODS,
        measure=psid_scarring,
    ),
)
