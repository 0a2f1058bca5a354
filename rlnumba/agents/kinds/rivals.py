"""Households who follow exact savings rules: the rational one, and its behavioural rivals."""

import copy
import dataclasses
import functools

import numpy as np

from ...model.checks import Floats, Ints
from ...model.config import PAPER, Config, most_patient
from ...model.errors import InputError
from ...runtime.threads import parallel_map
from ..sample import Sample
from ..solving.rational import Rules, require_room, solve, solve_on
from .stepping import Stepping, forks_of

TYPES = 7  # of discount factor
# Factors on the chance of unemployment, 1 among them.
_LADDER = np.r_[0, np.geomspace(1 / 64, 64, 25)]


class Rational(Stepping):
    """They keep the rule in cash on hand that is best at the configured prices.

    No subclass changes an array in place, so a shallow copy is a household with the same past.
    """

    pessimistic = False

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.solution = solve(config, pessimistic=self.pessimistic)
        self.rules = self.solution.rules

    def choose(self, states: Ints, cash: Floats) -> Floats:
        return self.rules.savings(0, states, cash)

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        if not self.td_errors:
            return np.zeros(len(savings))
        return self.solution.td_error(states, next_states, savings)

    def branch(self, sample: Sample, prices: Floats, ends: Ints, outcomes: Floats) -> None:
        forks, now = forks_of(prices), 0
        self.born(sample.assets, sample.first)
        for s in 1 + np.argsort(forks[1:]):
            self._step(sample, prices[0], 0.0, outcomes[0], range(now, forks[s]))
            now = forks[s]
            outcomes[s, ..., :now] = outcomes[0, ..., :now]
            copy.copy(self)._step(sample, prices[s], 0.0, outcomes[s], range(now, ends[s]))
        self._step(sample, prices[0], 0.0, outcomes[0], range(now, ends[0]))


class Pessimists(Rational):
    """They overstate the chance of unemployment."""

    pessimistic = True


@functools.lru_cache(maxsize=8)
def _rules(config: Config, setting: str, values: tuple[float, ...]) -> Rules:
    """The rational rule at each value of a setting, all on the config's own asset points."""
    require_room(config, len(values))
    own, pessimistic = solve(config), setting == "rational.pessimism"
    configs = {value: config.replace({setting: value}) for value in values}
    solved = parallel_map(lambda other: solve_on(other, own.assets, pessimistic), configs.values())
    knots = {value: each.rules.knots for value, each in zip(configs, solved, strict=True)}
    return own.rules._replace(knots=np.concatenate([knots[value] for value in values]))


def type_betas(config: Config) -> Floats:
    """The middles of equal slices of beta plus and minus the spread, with the top capped."""
    slices = (2 * np.arange(TYPES) + 1) / TYPES - 1
    household = config.household
    betas = household.beta + config.rivals.beta_spread * slices
    if betas.min() <= 0:
        raise InputError("rivals.beta_spread leaves a type with a beta that is not positive")
    return betas.clip(max=max(most_patient(household), household.beta))


class Types(Rational):
    """Each is rational for a discount factor of its own, which its number picks for life."""

    def __init__(self, config: Config) -> None:
        rules = _rules(config, "household.beta", tuple(type_betas(config)))
        super().__init__(config)
        self.rules = rules

    def born(self, assets: Floats, first: int = 0) -> None:
        self.types = (first + np.arange(len(assets))) % TYPES

    def choose(self, states: Ints, cash: Floats) -> Floats:
        return self.rules.savings(self.types[:, None], states, cash)


class PresentBiased(Rational):
    """They maximise u(c) + b β EV, naively expecting the rational EV."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        more = config.rivals.present_bias ** (-1 / config.household.risk_aversion)
        assets = self.rules.assets  # At each level of savings, the Euler equation gives c.
        self.rules = self.rules._replace(knots=assets + more * (self.rules.knots - assets))


class Splurgers(Rational):
    """They spend a share of all income at once, windfalls too, and are rational with the rest."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.share = config.rivals.splurge
        rest = [(1 - self.share) * level for level in config.income.levels]
        self.rules = solve(config.replace({"income.levels": rest})).rules

    def born(self, assets: Floats, first: int = 0) -> None:
        self.assets = assets

    def choose(self, states: Ints, cash: Floats) -> Floats:
        income = cash - self.config.household.gross_rate * self.assets[:, None]
        return super().choose(states, cash - self.share * income.clip(min=0))

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        self.assets = savings
        return super().learn(states, savings, next_states, next_cash)


def belief_rules(config: Config) -> Rules:
    """The ladder of rules that `believed_savings` takes."""
    plain = dataclasses.replace(config, rivals=PAPER.rivals, learning=PAPER.learning)
    return _rules(plain, "rational.pessimism", tuple(_LADDER.clip(min=1e-12)))


def believed_savings(rules: Rules, factors: Floats, states: Ints, cash: Floats) -> Floats:
    """Savings that are best if every chance of unemployment is `factors` times the true one.

    Rows are renormalised as for the pessimist. Rules are solved on a ladder, and interpolated,
    which is good to half a percent of consumption.
    """
    position = np.interp(np.sqrt(factors), np.sqrt(_LADDER), np.arange(len(_LADDER)))
    below = np.minimum(position.astype(np.int64), len(_LADDER) - 2)
    low, high = (rules.savings(below + step, states, cash) for step in (0, 1))
    return low + (position - below) * (high - low)


class Experienced(Rational):
    """Their fear of unemployment follows their experience index, and they are rational given it.

    The index is that of the scarring regressions. Until it exists, they believe the truth.
    """

    def __init__(self, config: Config) -> None:
        rules = belief_rules(config)  # First, since it refuses what will not fit in memory.
        super().__init__(config)
        self.rules, income = rules, config.income
        self.jobless = np.isin(range(len(income.levels)), income.jobless_states).astype(float)

    def born(self, assets: Floats, first: int = 0) -> None:
        self.usual = self.config.income.usual()[self.config.income.jobless_states].sum()
        self.factors, self.age, self.weights = np.ones(len(assets)), 0, 0.0
        self.weighted, self.last = np.zeros((2, len(assets)))

    def choose(self, states: Ints, cash: Floats) -> Floats:
        return believed_savings(self.rules, self.factors[:, None], states, cash)

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        if self.age >= 2 and self.usual > 0:  # Tomorrow's index ends with yesterday.
            weight = (self.age - 1.0) ** self.config.experiment.recency
            self.weighted, self.weights = self.weighted + weight * self.last, self.weights + weight
            excess = self.weighted / self.weights / self.usual - 1
            self.factors = (1 + self.config.rivals.experience * excess).clip(min=0)
        self.last = self.jobless[states]
        self.age += 1
        return super().learn(states, savings, next_states, next_cash)
