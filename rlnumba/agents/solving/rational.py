"""The rational benchmark."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...kernels.loops.egm import follow_rules, iterate_policy
from ...model.checks import Floats, floats, state_indices
from ...model.config import PAPER, Config, Household
from ...model.errors import ConvergenceError, InputError, note
from ...model.income import Income
from ...model.money import note_money
from ...runtime.memory import require_memory
from ...runtime.scope import scoped
from .motion import Motion

TOLERANCE = 1e-11  # on the relative change in consumption
ITERATIONS = 100_000
_STINT = 200_000_000  # multiplications to a call of the kernel, which Ctrl-C cannot stop
_BYTES = 200  # for each state and point, at the peak of valuing a policy or making its anchor
_SMALL = 16_000  # states × points of a rule that is worth remembering: 128 kB
_MEAGRE = 400  # Consumption at the limit this many times below mean income needs a finer grid.


def utility(consumption: Floats, risk_aversion: float) -> Floats:
    if risk_aversion == 1:
        return np.log(consumption)
    return np.expm1((1 - risk_aversion) * np.log(consumption)) / (1 - risk_aversion)


def _interpolate(x: Floats, xs: Floats, ys: Floats) -> Floats:
    """Linear interpolation that is flat below `xs` and goes on straight above them."""
    slope = (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return np.interp(x, xs, ys) + slope * np.maximum(x - xs[-1], 0)


class Rules(NamedTuple):
    """Savings rules in cash on hand. Every household that optimises exactly steps through these."""

    assets: Floats
    knots: Floats  # (rules, states, points): the cash at which each point of `assets` is saved
    ceiling: float

    def savings(self, rules: Any, states: Any, cash: Floats) -> Floats:
        """The three arguments broadcast against each other."""
        rows = rules * self.knots.shape[1] + states
        if np.shape(rows) != np.shape(cash):
            rows, cash = np.broadcast_arrays(rows, cash)
        savings, knots = np.empty(cash.size), self.knots.reshape(-1, len(self.assets))
        follow_rules(self.assets, knots, rows.flatten(), cash.flatten(), savings)
        return np.minimum(savings, self.ceiling).reshape(cash.shape)


@dataclass(frozen=True, eq=False, repr=False)
class RationalSolution:
    """The optimal policy, from `solve`.

    Its methods take asset points, ``(n_assets,)``, and return ``(n_states, n_assets)``. `assets` is
    the solver's own grid.

    Examples
    --------
    >>> table = rlnumba.solve().policy()
    >>> list(table)
    ['state', 'income', 'assets', 'consumption', 'savings', 'value', 'mpc']
    """

    config: Config
    assets: Floats  # the solver's own grid
    _beliefs: Income
    _knots: Floats  # the cash on hand at which each point of `assets` is the best savings

    def __repr__(self) -> str:
        return f"RationalSolution({len(self._knots)} states, {len(self.assets):,} points)"

    def savings_from_cash(self, states: ArrayLike, cash: ArrayLike) -> Floats:
        """Savings in each situation; `states` and `cash` broadcast against each other."""
        indices = state_indices("states", states, len(self._knots))
        return self.rules.savings(0, indices, floats("cash", cash))

    @property
    def rules(self) -> Rules:
        cap = self.config.rational.max_assets
        return Rules(self.assets, self._knots[None], np.inf if cap is None else cap)

    def savings(self, assets: ArrayLike) -> Floats:
        """Savings, by income state and assets before interest."""
        return self.savings_from_cash(np.arange(len(self._knots))[:, None], self._cash(assets))

    def consumption(self, assets: ArrayLike) -> Floats:
        """Consumption, by income state and assets before interest."""
        return self._cash(assets) - self.savings(assets)

    def mpc(self, assets: ArrayLike) -> Floats:
        """The share of ``experiment.transfer``, added to assets, that is spent at once."""
        transfer = self.config.experiment.transfer
        richer = self.consumption(floats("assets", assets) + transfer)
        return (richer - self.consumption(assets)) / transfer

    def value(self, assets: ArrayLike) -> Floats:
        """V(y, a)."""
        points = self._points(assets)
        return np.array([_interpolate(points, self.assets, row) for row in self._values])

    def expected_value(self, savings: ArrayLike) -> Floats:
        """EV(y, a') under the household's beliefs."""
        return np.array(self._beliefs.transition) @ self.value(savings)

    def td_error(self, states: Any, next_states: Any, savings: Floats) -> Floats:
        """The surprise in value when `next_states` follow `states`."""
        realised = self._by_state(next_states, savings, self.assets, self._values)
        surprise = realised - self._by_state(states, savings, self.assets, self._expected)
        return self.config.household.beta * surprise

    @functools.cached_property
    def distribution(self) -> Floats:
        """Stationary mass at each state and point of `assets`, under the true income process."""
        income = self.config.income
        left = np.flatnonzero((income.births() + income.usual()) * (income.stationary() == 0))
        if len(left):
            note(
                f"households leave income states {left.tolist()} for good and nobody is born "
                "again, so the stationary distribution, where equilibria and Jacobians start, has "
                "nobody in them. For generations, let income.transition lead back to them"
            )
        return self._motion(income).distribution(income.stationary())

    @property
    def mean_assets(self) -> float:
        """The mean of the stationary distribution."""
        return float(self.distribution.sum(axis=0) @ self.assets)

    def policy(self, assets: ArrayLike | None = None) -> pd.DataFrame:
        """The solution as a table, by default at 451 even points across the savings grid."""
        note_money(self.config)
        grid, levels = self.config.grid, self.config.income.levels
        if assets is None:
            assets = np.linspace(grid.min_assets, grid.max_assets, 451).round(12)
            assets[0] = grid.min_assets
        points = self._points(assets)
        return pd.DataFrame(
            {
                "state": np.repeat(np.arange(len(levels)), len(points)),
                "income": np.repeat(levels, len(points)),
                "assets": np.tile(points, len(levels)),
                "consumption": self.consumption(points).ravel(),
                "savings": self.savings(points).ravel(),
                "value": self.value(points).ravel(),
                "mpc": self.mpc(points).ravel(),
            }
        )

    def _points(self, assets: ArrayLike) -> Floats:
        points = floats("assets", np.atleast_1d(assets), ndim=1)
        if (points < self.assets[0]).any():
            raise InputError(f"assets of {points.min()} lie below grid.min_assets")
        return points

    def _cash(self, assets: ArrayLike) -> Floats:
        levels = np.array(self.config.income.levels)[:, None]
        return self.config.household.gross_rate * self._points(assets) + levels

    def _by_state(self, states: Any, x: Floats, xs: Floats, ys: Floats) -> Floats:
        result = np.empty(x.shape)
        for state, table in enumerate(zip(*np.broadcast_arrays(xs, ys), strict=True)):
            here = states == state
            result[here] = _interpolate(x[here], *table)
        return result

    def _motion(self, income: Income) -> Motion:
        return Motion(self.assets, self.savings(self.assets), np.array(income.transition))

    @functools.cached_property
    def _expected(self) -> Floats:
        return np.array(self._beliefs.transition) @ self._values

    @functools.cached_property
    def _values(self) -> Floats:
        household = self.config.household
        if household.beta >= 1:
            raise InputError("household.beta must be below 1 for the value to be finite")
        flow = utility(self.consumption(self.assets), household.risk_aversion)
        return self._motion(self._beliefs).values(flow, household.beta)


def destitute(config: Config) -> bool:
    """Whether there is next to nothing to consume at the limit, so that value plunges near it."""
    return _MEAGRE * config.subsistence < config.income.mean()


def crowded_grid(config: Config, reach: float) -> Floats:
    """Points that crowd towards the limit and run `reach` past it, or to the cap on savings."""
    low, shift, cap = config.grid.min_assets, config.income.mean() / 4, config.rational.max_assets
    if destitute(config):  # But steps must stay well above the rounding of the limit.
        shift = min(shift, max(_MEAGRE / 4 * config.subsistence, 1e-3 * abs(low)))
    top = low + reach if cap is None else cap
    points = low + np.geomspace(shift, top - low + shift, config.rational.points) - shift
    points[0] = low
    return points


@scoped
def solve(config: Config = PAPER, *, pessimistic: bool = False) -> RationalSolution:
    """Solve the rational household's problem by the endogenous grid method.

    A `pessimistic` household overstates each chance of unemployment by ``rational.pessimism``.

    Parameters
    ----------
    pessimistic
        Whether to solve for a household that overstates the chance of unemployment by
        ``rational.pessimism``.

    Returns
    -------
    RationalSolution
        The policy, its value and its stationary distribution.

    Examples
    --------
    >>> solution = rlnumba.solve()
    >>> solution.consumption([0.0, 1.0, 2.0]).shape
    (2, 3)
    """
    return _solve(config, pessimistic)


@functools.lru_cache(maxsize=8)
def _solve(config: Config, pessimistic: bool) -> RationalSolution:
    span = config.grid.max_assets - config.grid.min_assets
    assets = crowded_grid(config, max(1000 * config.income.mean(), 10 * span))
    return solve_on(config, assets, pessimistic)


def require_room(config: Config, rules: int = 0) -> None:
    """Refuse a solution that will not fit in memory, with so many more `rules` kept beside it."""
    states, points = len(config.income.levels), config.rational.points
    what = f"solving {states} income states at {points:,} points"
    require_memory((_BYTES + 16 * rules) * states * points, what, "Lower rational.points")


def solve_on(config: Config, assets: Floats, pessimistic: bool = False) -> RationalSolution:
    household, beliefs = config.household, config.income
    if household.beta * household.gross_rate >= 1:
        raise InputError(
            f"household.beta * (1 + household.interest_rate) is "
            f"{household.beta * household.gross_rate:.6g}; a rational solution needs βR < 1, "
            "or assets grow without bound"
        )
    if pessimistic:
        beliefs = beliefs.pessimistic(config.rational.pessimism)
    require_room(config)
    find = _remembered_knots if len(beliefs.levels) * len(assets) <= _SMALL else _knots
    knots = find(household, beliefs, assets.tobytes(), config.rational.max_assets)
    assets.flags.writeable = False  # Solutions are shared between callers.
    return RationalSolution(config, assets, beliefs, knots)


def _knots(household: Household, beliefs: Income, points: bytes, cap: float | None) -> Floats:
    """The rule on the asset `points`. The arguments are all that it depends on."""
    levels, transition = np.array(beliefs.levels), np.array(beliefs.transition)
    assets = np.frombuffer(points).copy()
    lowest = household.gross_rate * assets[0] + levels - assets[0]
    consumption = lowest[:, None] + 0.1 * (assets - assets[0])
    knots, change = np.empty(consumption.shape), np.inf
    stint = max(_STINT // (knots.size * (len(levels) + 50)), 1)  # Powers are worth about 50.
    for _ in range(0, ITERATIONS, stint):
        change = iterate_policy(
            assets,
            levels,
            transition,
            (household.beta, household.gross_rate, household.risk_aversion),
            np.inf if cap is None else cap,
            TOLERANCE,
            stint,
            consumption,
            knots,
        )
        if not change >= TOLERANCE:
            break
    if not change < TOLERANCE:
        raise ConvergenceError(
            "the rational policy did not converge; check household.beta, "
            "household.interest_rate and household.risk_aversion"
        )
    return knots


_remembered_knots = functools.lru_cache(maxsize=256)(_knots)
