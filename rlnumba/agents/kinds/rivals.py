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
from ..solving.foresight import Forecast, path_rules
from ..solving.rational import Rules, require_room, solve, solve_on
from .stepping import Stepping, branch_periods

TYPES = 7  # the number of discount factors among `Types`
# Factors on the true chance of unemployment at which savings rules are solved. They include 1.
_BELIEF_GRID = np.r_[0, np.geomspace(1 / 64, 64, 25)]
_SOLVED_BELIEFS = _BELIEF_GRID.clip(min=1e-12)  # A factor of 0 could rule out every next state.


class Rational(Stepping):
    """Households who keep the savings rule in cash on hand that is best at the configured prices.

    `solution` is the rational solution, and `rules` the savings rules that they follow, which
    subclasses replace. No subclass changes an array in place, so a shallow copy is an independent
    set of households with the same past.
    """

    pessimistic = False

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.solution = solve(config, pessimistic=self.pessimistic)
        self.rules = self.solution.rules

    def choose(self, states: Ints, cash: Floats) -> Floats:
        return self.rules.savings(0, states, cash)

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        """Learn nothing, and return the surprise in value, β (V(s′, a′) - EV(s, a′)), if it is
        wanted.
        """
        if not self.td_errors:
            return np.zeros(len(savings))
        return self.solution.td_error(states, next_states, savings)

    def foresee(self, forecast: Forecast) -> None:
        super().foresee(forecast)
        self.path_rules = self._rules_on(forecast)

    def _rules_on(self, forecast: Forecast) -> Rules:
        """Return the counterpart of `rules` that has the forecast's periods for income states."""
        pessimism = self.config.rational.pessimism if self.pessimistic else 1.0
        return path_rules(self.config, self.rules, forecast, pessimism=pessimism)

    def choose_on_path(self, t: int, cash: Floats) -> Floats:
        """Return savings out of `cash` on hand, both ``(households,)``, in the forecast's period t.

        A twin makes this kind's usual choice, but by the rules for the path, whose row is t.
        """
        informed = self.twin()
        informed.rules = self.path_rules
        return informed.choose(np.full((len(cash), 1), t), cash[:, None])[:, 0]

    def branch(self, sample: Sample, prices: Floats, ends: Ints, outcomes: Floats) -> None:
        """Fill `outcomes` with lives in several scenarios, simulating their common past only once.

        `prices` is ``(scenarios, 3, periods + 1)``: gross interest rates, wages and transfers.
        `outcomes` is ``(scenarios, 3, households, periods)``: savings, TD errors and MPCs. Scenario
        s lasts ``ends[s]`` periods. Scenario 0 is the baseline, and `branch_periods` gives the
        period in which each other one leaves it. The households follow the baseline up to each such
        period in turn. There a shallow copy of them, which is independent because no array is
        changed in place, takes over the past outcomes and lives out the scenario. `_step` simulates
        a range of periods, here with a windfall of 0, so without MPCs.
        """
        branch_at = branch_periods(prices)
        now = 0
        self.born(sample.assets, sample.first)
        # Take the scenarios other than the baseline, earliest departure first.
        for s in 1 + np.argsort(branch_at[1:]):
            self._step(sample, prices[0], 0.0, outcomes[0], range(now, branch_at[s]))
            now = branch_at[s]
            outcomes[s, ..., :now] = outcomes[0, ..., :now]
            copy.copy(self)._step(sample, prices[s], 0.0, outcomes[s], range(now, ends[s]))
        self._step(sample, prices[0], 0.0, outcomes[0], range(now, ends[0]))


class Pessimists(Rational):
    """Rational households who overstate the chance of unemployment by ``rational.pessimism``."""

    pessimistic = True


@functools.lru_cache(maxsize=8)
def _rules(config: Config, setting: str, values: tuple[float, ...]) -> Rules:
    """Return the rational savings rule for each of `values` of one setting, stacked in that order.

    The result's `knots`, ``(values, states, points)``, are the cash on hand at which each asset
    point is the best savings. All rules are solved on the asset points of `config`'s own solution,
    so that they can share one `Rules`. A repeated value is solved once. The setting
    "rational.pessimism" has an effect only if the household is solved as a pessimist.
    """
    # This refuses more rules than memory will hold.
    require_room(config, len(values))
    baseline = solve(config)
    pessimistic = setting == "rational.pessimism"
    configs = {value: config.replace({setting: value}) for value in values}
    solved = parallel_map(
        lambda other: solve_on(other, baseline.assets, pessimistic), configs.values()
    )
    knots = {value: solution.rules.knots for value, solution in zip(configs, solved, strict=True)}
    return baseline.rules._replace(knots=np.concatenate([knots[value] for value in values]))


def type_betas(config: Config) -> Floats:
    """Return the `TYPES` discount factors that approximate a uniform distribution around β.

    They are the midpoints of equal slices of β ± ``rivals.beta_spread``. They are capped at
    `most_patient`, the highest β that keeps βR safely below 1, or at the configured β if that is
    higher.
    """
    slices = (2 * np.arange(TYPES) + 1) / TYPES - 1
    household = config.household
    betas = household.beta + config.rivals.beta_spread * slices
    if betas.min() <= 0:
        raise InputError("rivals.beta_spread leaves a type with a beta that is not positive")
    return betas.clip(max=max(most_patient(household, config.time.quarters), household.beta))


class Types(Rational):
    """Rational households with `TYPES` discount factors. Household i has type i mod `TYPES`."""

    def __init__(self, config: Config) -> None:
        rules = _rules(config, "household.beta", tuple(type_betas(config)))
        super().__init__(config)
        self.rules = rules

    def born(self, assets: Floats, first: int = 0) -> None:
        self.types = (first + np.arange(len(assets))) % TYPES

    def choose(self, states: Ints, cash: Floats) -> Floats:
        return self.rules.savings(self.types[:, None], states, cash)

    def _rules_on(self, forecast: Forecast) -> Rules:
        return path_rules(self.config, self.rules, forecast, betas=type_betas(self.config))


class PresentBiased(Rational):
    """Households who maximise u(c) + b β EV, and naively expect the rational EV."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.rules = self._biased(self.rules)

    def _rules_on(self, forecast: Forecast) -> Rules:
        return self._biased(path_rules(self.config, self.solution.rules, forecast))

    def _biased(self, rational: Rules) -> Rules:
        """Return the rules for present bias b, from the `rational` ones, without solving again.

        At savings a′, the first-order condition c^-γ = b β EV′(a′) gives b^(-1/γ) times the
        rational consumption. A rule's `knots` are the cash on hand a′ + c at which each of its
        `assets` a′ is saved, so the part above a′ is scaled by that ratio.
        """
        config = self.config
        consumption_ratio = config.rivals.present_bias ** (-1 / config.household.risk_aversion)
        assets = rational.assets
        return rational._replace(knots=assets + consumption_ratio * (rational.knots - assets))


class Splurgers(Rational):
    """Households who spend a share of all income at once, and are rational with the rest.

    Their rule is the rational one for incomes reduced by that `share`. Windfalls count as income,
    so they remember the `assets` that they brought into the period.
    """

    def __init__(self, config: Config) -> None:
        """Solve the rational problem for the incomes that are left after the splurge."""
        super().__init__(config)
        self.share = config.rivals.splurge
        rest = [(1 - self.share) * level for level in config.income.levels]
        self.after_splurge = config.replace({"income.levels": rest})
        self.rules = solve(self.after_splurge).rules

    def _rules_on(self, forecast: Forecast) -> Rules:
        rest = tuple((1 - self.share) * income for income in forecast.income)
        return path_rules(self.after_splurge, self.rules, forecast._replace(income=rest))

    def born(self, assets: Floats, first: int = 0) -> None:
        self.assets = assets

    def choose(self, states: Ints, cash: Floats) -> Floats:
        """Return the rational savings out of the cash that is left after the splurge.

        Income is all cash on hand beyond assets and their interest at the configured rate.
        """
        income = cash - self.config.household.gross_rate * self.assets[:, None]
        return super().choose(states, cash - self.share * income.clip(min=0))

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        self.assets = savings
        return super().learn(states, savings, next_states, next_cash)


def belief_rules(config: Config) -> Rules:
    """Return the savings rule for each factor on the chance of unemployment in the belief grid.

    Settings that do not affect the rules are reset to the paper's, so that configs which differ
    only in them share the cached solutions. The factor 0 is solved as 1e-12, since the setting must
    be positive.
    """
    plain = dataclasses.replace(config, rivals=PAPER.rivals, learning=PAPER.learning)
    return _rules(plain, "rational.pessimism", tuple(_SOLVED_BELIEFS))


def believed_savings(rules: Rules, factors: Floats, states: Ints, cash: Floats) -> Floats:
    """Return the savings that are best if each chance of unemployment is `factors` times the truth.

    `factors`, income `states` and `cash` on hand broadcast. `rules` holds a solved savings rule for
    each factor in `_BELIEF_GRID`, with the believed transition matrix's rows renormalised to sum to
    1. Savings are interpolated between the two neighbouring rules, linearly in the factor's square
    root, which is good to half a percent of consumption. Factors above the grid take its last rule.
    """
    position = np.interp(np.sqrt(factors), np.sqrt(_BELIEF_GRID), np.arange(len(_BELIEF_GRID)))
    below = np.minimum(position.astype(np.int64), len(_BELIEF_GRID) - 2)
    low, high = (rules.savings(below + step, states, cash) for step in (0, 1))
    return low + (position - below) * (high - low)


class Experienced(Rational):
    """Households who fear unemployment as much as they have experienced it, and otherwise optimise.

    Their experience index is that of the scarring regressions. Until it exists, they believe the
    truth. `jobless` is 1 for each income state that counts as unemployment, and 0 for the others.
    """

    def __init__(self, config: Config) -> None:
        """Solve the savings rules of households whose fear of unemployment follows experience.

        A belief is a factor on the true chance of unemployment. `belief_rules` solves the
        household's problem at each factor on a fixed grid, so that choices can later be
        interpolated between them. These rules replace the rational one that the parent class sets.
        `jobless` is 1 for each income state that counts as unemployment, and 0 for the others.
        """
        rules = belief_rules(config)  # First, since it refuses what will not fit in memory.
        super().__init__(config)
        self.rules = rules
        income = config.income
        self.jobless = np.isin(range(len(income.levels)), income.jobless_states).astype(float)

    def born(self, assets: Floats, first: int = 0) -> None:
        """Become newborns with true beliefs and no experience.

        `factors` multiply each household's perceived chance of unemployment. Its experience index
        will be ``weighted_jobless / total_weight``, a weighted mean of past jobless indicators, and
        is compared with the economy's long-run `unemployment_rate`. All households share one `age`.
        Only the length of `assets` matters, and `first`, the first household's number, is not
        needed.
        """
        income = self.config.income
        # `usual` gives the share of a typical life that is spent in each income state.
        self.unemployment_rate = income.usual()[income.jobless_states].sum()
        self.factors = np.ones(len(assets))
        self.age = 0
        self.total_weight = 0.0
        self.weighted_jobless = np.zeros(len(assets))
        self.jobless_yesterday = np.zeros(len(assets))

    def choose(self, states: Ints, cash: Floats) -> Floats:
        return believed_savings(self.rules, self.factors[:, None], states, cash)

    def _rules_on(self, forecast: Forecast) -> Rules:
        return path_rules(self.config, self.rules, forecast, pessimism=_SOLVED_BELIEFS)

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        """Update the experience index and tomorrow's beliefs, and return the rational TD errors.

        The index of period t is the mean of the jobless indicators of periods k = 1, ..., t - 2,
        weighted by k to the power ``experiment.recency``. At the end of period t - 1, which is the
        present `age`, it therefore gains yesterday's indicator, with k = age - 1. Tomorrow's factor
        on the chance of unemployment is 1 + θ (index / long-run unemployment rate - 1), or 0 if
        that is negative, where θ is ``rivals.experience``. Beliefs stay true until the index has a
        term, and for ever if the long-run rate is 0. Arrays are replaced, not changed in place, as
        shallow copies share them.
        """
        if self.age >= 2 and self.unemployment_rate > 0:
            weight = (self.age - 1.0) ** self.config.experiment.recency
            self.weighted_jobless = self.weighted_jobless + weight * self.jobless_yesterday
            self.total_weight = self.total_weight + weight
            excess = self.weighted_jobless / self.total_weight / self.unemployment_rate - 1
            self.factors = (1 + self.config.rivals.experience * excess).clip(min=0)
        self.jobless_yesterday = self.jobless[states]
        self.age += 1
        # The parent learns nothing. It returns β (realised - expected rational value) for each
        # household, or zeros if the caller does not want these temporal-difference errors.
        return super().learn(states, savings, next_states, next_cash)
