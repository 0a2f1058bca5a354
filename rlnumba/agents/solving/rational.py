"""The rational benchmark: the consumption-savings problem, solved by the endogenous grid method."""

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
_WORK_PER_CALL = 200_000_000  # multiplications in a call of the kernel, which Ctrl-C cannot stop
_BYTES = 200  # for each state and point, at the peak of valuing a policy or making its anchor
_MAX_CACHED_SIZE = 16_000  # states × points of a rule that is cached: 128 kB
# Consumption at the limit this many times below mean income needs a finer grid.
_LOW_CONSUMPTION_RATIO = 400


def utility(consumption: Floats, risk_aversion: float) -> Floats:
    """Return CRRA utility, (c^(1-γ) - 1) / (1 - γ), or log c at γ = 1. It is accurate near 1."""
    if risk_aversion == 1:
        return np.log(consumption)
    return np.expm1((1 - risk_aversion) * np.log(consumption)) / (1 - risk_aversion)


def _interpolate(x: Floats, xs: Floats, ys: Floats) -> Floats:
    """Interpolate `ys` linearly at `x`: flat below `xs`, and extrapolated above them."""
    slope = (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return np.interp(x, xs, ys) + slope * np.maximum(x - xs[-1], 0)


class Rules(NamedTuple):
    """Savings rules in cash on hand, which every household that optimises exactly follows.

    `assets` is the grid of savings, whose first point is the borrowing limit. `ceiling` caps
    savings, and may be infinite.
    """

    assets: Floats
    knots: Floats  # (rules, states, points): the cash at which each point of `assets` is saved
    ceiling: float

    def savings(self, rules: Any, states: Any, cash: Floats) -> Floats:
        """Return savings under the rules numbered `rules`, in income `states`, at `cash` on hand.

        The three arguments broadcast. `knots`, ``(rules, states, points)``, holds the cash at which
        each point of `assets` is saved, and is flattened to a row for each (rule, state). The
        kernel `follow_rules` interpolates linearly in each situation's row: it saves the borrowing
        limit below the first knot, and extrapolates above the last. The result is capped at
        `ceiling`.
        """
        rows = rules * self.knots.shape[1] + states
        if np.shape(rows) != np.shape(cash):
            rows, cash = np.broadcast_arrays(rows, cash)
        savings = np.empty(cash.size)
        knots = self.knots.reshape(-1, len(self.assets))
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
        """Return the value V(y, a), by income state and assets before interest."""
        points = self._points(assets)
        return np.array([_interpolate(points, self.assets, row) for row in self._values])

    def expected_value(self, savings: ArrayLike) -> Floats:
        """Return EV(y, a′) = E[V(y′, a′) | y] under the household's beliefs."""
        return np.array(self._beliefs.transition) @ self.value(savings)

    def td_error(self, states: Any, next_states: Any, savings: Floats) -> Floats:
        """Return β (V(y′, a′) - EV(y, a′)): the surprise when `next_states` y′ follow `states` y.

        The arguments and the result have one entry for each household, and a′ is its `savings`.
        """
        realised = self._by_state(next_states, savings, self.assets, self._values)
        surprise = realised - self._by_state(states, savings, self.assets, self._expected)
        return self.config.household.beta * surprise

    @functools.cached_property
    def distribution(self) -> Floats:
        """The stationary mass at each income state and point of `assets`, ``(n_states, n_points)``.

        Households follow this solution's policy, but their incomes follow the true process,
        whatever they believe. A warning says if some income states have no mass in the long run.
        """
        income = self.config.income
        # `births`, `usual` and `stationary` are the states' shares at birth, over a typical life
        # and in the long run.
        # These are the states that households are born in or pass through, but leave for good.
        transient = np.flatnonzero((income.births() + income.usual()) * (income.stationary() == 0))
        if len(transient):
            note(
                f"households leave income states {transient.tolist()} for good and nobody is born "
                "again, so the stationary distribution, where equilibria and Jacobians start, has "
                "nobody in them. For generations, let income.transition lead back to them"
            )
        # `_motion` is the Markov chain over (income state, assets) that the policy implies.
        return self._motion(income).distribution(income.stationary())

    @property
    def mean_assets(self) -> float:
        """The mean of the stationary distribution."""
        return float(self.distribution.sum(axis=0) @ self.assets)

    def policy(self, assets: ArrayLike | None = None) -> pd.DataFrame:
        """Return the solution as a table, with a row for each income state and point of `assets`.

        By default the points are 451 even ones across the savings grid, which on the paper's grid
        are 0.01 apart. A warning says if the settings' units of money look inconsistent.
        """
        note_money(self.config)
        grid = self.config.grid
        levels = self.config.income.levels
        if assets is None:
            # Rounding makes the points print well, but must not take the first below the limit.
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
        """Return a user's `assets` as a flat array, refusing any below the borrowing limit."""
        points = floats("assets", np.atleast_1d(assets), ndim=1)
        if (points < self.assets[0]).any():
            raise InputError(f"assets of {points.min()} lie below grid.min_assets")
        return points

    def _cash(self, assets: ArrayLike) -> Floats:
        """Return cash on hand at the configured prices, by income state and point of `assets`."""
        levels = np.array(self.config.income.levels)[:, None]
        return self.config.household.gross_rate * self._points(assets) + levels

    def _by_state(self, states: Any, x: Floats, xs: Floats, ys: Floats) -> Floats:
        """Interpolate at each of `x` in the function of its entry in `states`, which has the same
        shape.

        `ys`, ``(n_states, points)``, holds each income state's values on the grid `xs`, which is
        broadcast to that shape. Interpolation is linear, flat below the grid and extrapolated above
        it.
        """
        result = np.empty(x.shape)
        for state, table in enumerate(zip(*np.broadcast_arrays(xs, ys), strict=True)):
            here = states == state
            result[here] = _interpolate(x[here], *table)
        return result

    def _motion(self, income: Income) -> Motion:
        """Return the Markov chain over (state, assets) under this policy and `income`."""
        return Motion(self.assets, self.savings(self.assets), np.array(income.transition))

    @functools.cached_property
    def _expected(self) -> Floats:
        return np.array(self._beliefs.transition) @ self._values

    @functools.cached_property
    def _values(self) -> Floats:
        """The value of following the policy for ever, ``(n_states, n_points)``, on `assets`.

        It is the expected discounted sum of the utility of consumption, with incomes that follow
        the transition matrix that the household believes in, `_beliefs`, which is the true one
        unless it is a pessimist. `_motion` gives that Markov chain over income states and assets.
        """
        household = self.config.household
        if household.beta >= 1:
            raise InputError("household.beta must be below 1 for the value to be finite")
        flow = utility(self.consumption(self.assets), household.risk_aversion)
        return self._motion(self._beliefs).values(flow, household.beta)


def near_zero_consumption(config: Config) -> bool:
    """Return whether a household at the limit can consume so little that value plunges near it."""
    return _LOW_CONSUMPTION_RATIO * config.subsistence < config.income.mean()


def crowded_grid(config: Config, length: float) -> Floats:
    """Return the solver's asset grid, whose ``rational.points`` points crowd towards the limit.

    It runs from the borrowing limit to `length` above it, or to the cap on savings if there is one.
    The points are geometric in (assets - limit + shift), so a smaller shift crowds them more. The
    shift is a quarter of mean income. If what the poorest can consume at the limit (`subsistence`)
    is under 1 / `_LOW_CONSUMPTION_RATIO` of mean income, value bends sharply there, and the shift
    shrinks in proportion. It stays above a thousandth of the limit's size, so that steps are well
    above rounding.
    """
    low = config.grid.min_assets
    cap = config.rational.max_assets
    shift = config.income.mean() / 4
    if near_zero_consumption(config):
        shift = min(shift, max(_LOW_CONSUMPTION_RATIO / 4 * config.subsistence, 1e-3 * abs(low)))
    top = low + length if cap is None else cap
    points = low + np.geomspace(shift, top - low + shift, config.rational.points) - shift
    points[0] = low
    return points


@scoped
def solve(config: Config = PAPER, *, pessimistic: bool = False) -> RationalSolution:
    """Solve the rational household's problem by the endogenous grid method.

    The last few solutions are cached, so asking again costs nothing.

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
    """Return the rational or `pessimistic` solution, on an asset grid that households will not
    leave.

    The grid runs 1000 mean incomes, or ten times the learners' savings grid, above the limit.
    """
    span = config.grid.max_assets - config.grid.min_assets
    assets = crowded_grid(config, max(1000 * config.income.mean(), 10 * span))
    return solve_on(config, assets, pessimistic)


def require_room(config: Config, rules: int = 0) -> None:
    """Refuse a solution that will not fit in memory, with so many more savings `rules` beside it.

    For each state and point, solving takes `_BYTES` at its peak, and a rule takes two doubles.
    """
    states, points = len(config.income.levels), config.rational.points
    what = f"solving {states} income states at {points:,} points"
    require_memory((_BYTES + 16 * rules) * states * points, what, "Lower rational.points")


def solve_on(config: Config, assets: Floats, pessimistic: bool = False) -> RationalSolution:
    """Return the solution of the household's problem on the grid `assets`, which becomes read-only.

    A `pessimistic` household believes the chances of unemployment to be ``rational.pessimism``
    times the true ones, before each row of the transition matrix is rescaled to sum to 1. `_knots`
    finds the policy by the endogenous grid method, as knots: the cash on hand at which each asset
    point is the best savings. Small problems' knots are cached, which is why the grid is passed as
    hashable bytes.
    """
    household = config.household
    beliefs = config.income
    if household.beta * household.gross_rate >= 1:
        raise InputError(
            f"household.beta * (1 + household.interest_rate) is "
            f"{household.beta * household.gross_rate:.6g}; a rational solution needs βR < 1, "
            "or assets grow without bound"
        )
    if pessimistic:
        beliefs = beliefs.pessimistic(config.rational.pessimism)
    # This refuses a problem too large for memory.
    require_room(config)
    find_knots = _cached_knots if len(beliefs.levels) * len(assets) <= _MAX_CACHED_SIZE else _knots
    knots = find_knots(household, beliefs, assets.tobytes(), config.rational.max_assets)
    assets.flags.writeable = False  # Solutions are shared between callers.
    return RationalSolution(config, assets, beliefs, knots)


def _knots(household: Household, beliefs: Income, points: bytes, cap: float | None) -> Floats:
    """Return the cash on hand at which each asset point is the best savings, ``(states, points)``.

    `points` is the asset grid as bytes, so that a call can be cached, and `cap` is any cap on
    savings. The first guess consumes all it can at the borrowing limit, plus a tenth of assets
    above it. The kernel `iterate_policy` takes steps of the endogenous grid method, updates
    `consumption` and `knots` in place, and returns the last relative change in consumption, or NaN
    on failure, which the negated comparisons catch. Ctrl-C cannot interrupt a kernel, so each call
    does only about `_WORK_PER_CALL` multiplications.
    """
    levels, transition = np.array(beliefs.levels), np.array(beliefs.transition)
    assets = np.frombuffer(points).copy()
    lowest = household.gross_rate * assets[0] + levels - assets[0]
    consumption = lowest[:, None] + 0.1 * (assets - assets[0])
    knots = np.empty(consumption.shape)
    change = np.inf
    # A point costs a multiplication for each next state, and about 50 more for its powers.
    iterations_per_call = max(_WORK_PER_CALL // (knots.size * (len(levels) + 50)), 1)
    for _ in range(0, ITERATIONS, iterations_per_call):
        change = iterate_policy(
            assets,
            levels,
            transition,
            (household.beta, household.gross_rate, household.risk_aversion),
            np.inf if cap is None else cap,
            TOLERANCE,
            iterations_per_call,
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


_cached_knots = functools.lru_cache(maxsize=256)(_knots)
