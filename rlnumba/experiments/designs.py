"""Outside studies' designs, run on simulated households. `model/facts.py` has what they found."""

import math
from collections.abc import Callable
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
from . import psid
from .statistics import out_of_work

BURN_IN = 80  # quarters. Learners have no steady state, so everyone is seen twenty years into life.
WAVES, WAVE = 9, 8  # surveys of the hand to mouth, and the quarters between them
SKILLS, PERSISTENCE, DISPERSION = 7, 0.966, 0.5  # as in Auclert et al.'s Krusell-Smith model
LEAD, SPELL = 4, 10  # months in work before the job is lost, and months without one
_YEARS = 5


class Design(NamedTuple):
    """An economy, derived from the configured one, and what is measured in it."""

    families: tuple[str, ...]
    economy: Callable[[Config], Config]
    periods: int
    measure: Callable[[Subjects], dict[str, float]]


def _adapted(config: Config, top: float, changes: dict[str, Any]) -> Config:
    """`config` with `changes`. A network cannot always be fitted there, so the best fit will do."""
    changes = changes | {"grid.max_assets": top, "anchor.features": None}
    changes |= {f"{section}.max_assets": None for section in ("network", "rational", "anchor")}
    changes["rational.points"] = min(config.rational.points, 800)
    if not config.anchor.enabled:
        states = len(changes.get("income.levels", config.income.levels))
        changes["network.points"] = min(config.network.points, 1400 // states)
        changes |= {
            "network.attempts": min(config.network.attempts, 2),
            "network.accept_best": True,
        }
    return config.replace(changes)


def with_room_for_prizes(config: Config) -> Config:
    return _adapted(config, config.grid.max_assets + max(facts.PRIZES) * config.income.mean(), {})


def lottery(subjects: Subjects) -> dict[str, float]:
    """Prizes arrive unannounced in any quarter of a year. Spending is summed by calendar year."""
    config, count = subjects.config, len(subjects.sample.assets)
    prizes = np.multiply(facts.PRIZES, config.income.mean())
    years = [_YEARS if k == facts.USUAL_PRIZE else 1 for k in range(len(prizes))]
    spent, (earnings, held) = np.zeros((len(prizes), count, _YEARS)), np.zeros((2, count))
    for quarter, who in enumerate(np.array_split(np.arange(count), 4)):
        prices = [steady_prices(config, BURN_IN + 4 * span) for span in (_YEARS, *years)]
        for own, prize in zip(prices[1:], prizes, strict=True):
            own[TRANSFER, BURN_IN + quarter] = prize
        usual, *won = subjects.alternatives(subjects.sample.between(who[0], who[-1] + 1), prices)
        earnings[who] = usual.income[:, BURN_IN - 4 : BURN_IN].sum(axis=1)
        held[who] = usual.assets[:, BURN_IN]
        for k, (lives, span) in enumerate(zip(won, years, strict=True)):
            after = np.s_[:, BURN_IN : BURN_IN + 4 * span]
            extra = lives.consumption[after] - usual.consumption[after]
            spent[k, who, :span] = extra.reshape(len(who), span, 4).sum(axis=2) / prizes[k]
    path = np.average(spent[facts.USUAL_PRIZE], axis=0, weights=earnings)
    found = {f"lottery_year{year}": share for year, share in enumerate(path)}
    # Ties, as at the borrowing limit, are broken in a way that is blind to the quarter of the win.
    order = np.lexsort((np.arange(count) * (5**0.5 - 1) / 2 % 1, held))
    for j, who in enumerate(np.array_split(order, 4), start=1):
        for i, shares in enumerate(spent[:, who, 0], start=1):
            found[f"lottery_size{i}_liquidity{j}"] = shares.mean()
    return found


def skill_chain() -> tuple[Floats, Floats]:
    """Rouwenhorst's chain for log skill, with a mean skill of 1.

    The state counts the heads among coins that each stay as they are with one chance.
    """
    from scipy.stats import binom

    coins, stay, heads = SKILLS - 1, (1 + PERSISTENCE) / 2, np.arange(SKILLS)
    rows = [
        np.convolve(
            binom.pmf(heads[: k + 1], k, stay), binom.pmf(heads[: SKILLS - k], coins - k, 1 - stay)
        )
        for k in heads
    ]
    skills = np.exp(DISPERSION * (2 * heads - coins) / math.sqrt(coins))
    return skills / (binom.pmf(heads, coins, 0.5) @ skills), np.array(rows)


def with_earnings_risk(config: Config) -> Config:
    """The configured income process, times an independent and persistent skill."""
    (skills, chain), income = skill_chain(), config.income
    if SKILLS * len(income.levels) > MAX_STATES:
        raise InputError(
            f"the facts on wealth give each income state {SKILLS} skills, so income.levels may "
            f"have at most {MAX_STATES // SKILLS} states, not {len(income.levels)}"
        )
    jobless = np.add.outer(len(income.levels) * np.arange(SKILLS), income.jobless_states)
    changes = {
        "income.levels": np.kron(skills, income.levels),
        "income.unemployed": jobless.ravel(),
    }
    changes["income.transition"] = np.kron(chain, income.transition)
    if income.initial is not None:
        changes["income.initial"] = np.kron(invariant(chain), income.initial)
    return _adapted(config, max(config.grid.max_assets, 40 * income.mean()), changes)


def balance_sheets(subjects: Subjects) -> dict[str, float]:
    """Surveys two years apart, each of assets now and of last year's earnings and consumption."""
    dates = BURN_IN + WAVE * np.arange(WAVES)
    lives, year = subjects.usual(dates[-1] + 1), dates[:, None] - np.arange(1, 5)
    wealth = np.sort(lives.assets[:, dates], axis=None)
    shares = np.r_[0, wealth.cumsum()] / (wealth.sum() or math.nan)
    found = {f"lorenz_{p}": shares[len(wealth) * p // 100] for p in (20, 40, 60, 80)}

    poor = lives.assets[:, dates] < lives.income[:, year].sum(axis=2) / 6
    found["poor_share"] = poor.mean()
    for waves in (1, 2):
        again = poor[:, waves:][poor[:, :-waves]]
        found[f"poor_again_{2 * waves}y"] = again.mean() if len(again) else math.nan
    growth = np.diff(np.log(lives.consumption[:, year].sum(axis=2))) / 2
    for name, axis in (("pooled", None), ("fixed_effects", 1)):
        x = poor[:, :-1] - poor[:, :-1].mean(axis=axis, keepdims=True)
        found[f"poor_growth_{name}"] = (x * growth).sum() / ((x * x).sum() or math.nan)
    return found


def monthly(config: Config) -> Config:
    """Ganong and Noel's chain, return and risk aversion, with the configured patience."""
    count = len(facts.MONTHLY_INCOME)
    chain = np.zeros((count, count))
    chain[:, 0] = 1 - facts.JOB_LOSS, *facts.JOB_FINDING
    chain[range(count), np.minimum(np.arange(1, count + 1), count - 1)] = 1 - chain[:, 0]
    income = {
        "levels": facts.MONTHLY_INCOME,
        "transition": chain,
        "unemployed": tuple(range(1, count)),
        "initial": None,
    }
    changes: dict[str, Any] = {f"income.{name}": value for name, value in income.items()}
    changes |= {f"household.{name}": value for name, value in facts.MONTHLY_HOUSEHOLD.items()}
    beta, spread = config.household.beta, config.rivals.beta_spread
    changes |= {"household.beta": beta ** (1 / 3), "rivals.beta_spread": spread / 3}
    changes |= {
        "assets.unit": config.assets.unit * max(config.income.levels) / 3,
        "grid.min_assets": 0,
    }
    return _adapted(config, 13.5, changes)


def jobless_spell(subjects: Subjects) -> dict[str, float]:
    """Mean spending of those who stay jobless, over its level four months before they lose work."""
    config, sample = subjects.config, subjects.sample
    states, start = sample.states.copy(), 3 * BURN_IN
    states[:, start : start + LEAD] = 0
    states[:, start + LEAD :] = np.minimum(np.arange(1, SPELL + 2), len(config.income.levels) - 1)
    # A household that had no job a month earlier would be new to its pay, as the study's are not.
    steady = (sample.states[:, start - 3 : start] == 0).all(axis=1)
    lives = subjects.live(sample._replace(states=states), only=steady)
    spent = lives.consumption[:, start:].sum(axis=0)
    ratios = spent[LEAD:] / (spent[0] or math.nan)
    return {f"jobless_month{month}": ratio for month, ratio in enumerate(ratios, start=1)}


def interviews(subjects: Subjects) -> dict[str, float]:
    """The scarring regression, under either reading of the year that an interview records."""
    lives = subjects.usual(psid.PERIODS)
    jobless = out_of_work(subjects.config, lives.state)
    arrays = (lives.consumption, lives.income, lives.assets, jobless)
    return {name: psid.coefficient(*arrays, year) for name, year in psid.YEARS.items()}


def as_configured(config: Config) -> Config:
    return config


DESIGNS = (
    Design(("lottery", "lottery_sizes"), with_room_for_prizes, BURN_IN + 4 * _YEARS, lottery),
    Design(
        ("wealth", "hand_to_mouth", "growth"),
        with_earnings_risk,
        BURN_IN + WAVE * (WAVES - 1) + 1,
        balance_sheets,
    ),
    Design(("unemployment",), monthly, 3 * BURN_IN + LEAD + SPELL, jobless_spell),
    Design(("scarring", "recalled"), as_configured, psid.PERIODS, interviews),
)
