"""Step 8: how large a shock to simulate.

The noise in a derivative falls with the size of the shock, so we take the largest shock whose
effects are still about linear. Its *strength* is 1.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....model.checks import Floats
from ..rational.cache import cached
from ..rational.economy import Economy, Period

DERIVATIVE_STEP = 1e-4  # the relative size of a step that measures a derivative
# A shock has strength 1 when it reaches the first of these four bounds.
_MAX_CHOICE_MOVE = 0.1  # of consumption, as a root mean square; also of a transition probability
_MAX_DRIFT = 0.12  # the mean move of households in log(1 + assets / mean income)
_MAX_SURPRISE = 0.002  # the value of an unforeseen period, in utility scales ȳu′(ȳ)
_MAX_RELATIVE_MOVE = 0.4  # of any one consumption, marginal value or transition probability
_HALVINGS = 6
_BATCH = 16  # dates whose drift is measured at once


def small_change(economy: Economy, name: str) -> float:
    """Return a step in the input `name` that is small enough to measure a derivative."""
    return DERIVATIVE_STEP * max(float(np.abs(economy.variables[name]).max()), 0.1)


def largest_change(economy: Economy, name: str) -> float:
    """Return a cap on the shock to an input, which binds only if households hardly respond.

    It is a fifth of the input's level. But a rate or a transfer can be near zero and still take a
    large shock, so its cap is at least a tenth of mean income, or of 1 if that is more. An input
    that must keep its sign, such as a price, has no such floor.
    """
    level = float(np.abs(economy.variables[name]).max())
    floor = 0.1 * max(economy.mean_income, 1.0)
    if 0 < 0.2 * level < floor and _keeps_sign(
        economy, name, economy.shock_signature(name).tobytes()
    ):
        return 0.2 * level
    return max(0.2 * level, floor)


@cached(size=256)
def _keeps_sign(economy: Economy, name: str, key: bytes) -> bool:
    """Return whether the block breaks down when the input `name` is zero or changes its sign.

    It does if a backward step there fails, or gives an outcome that is not a finite real number, as
    dividing by a price or taking its logarithm would. `key` is the signature of a shock to that
    input, under which the result is cached.
    """
    marginals = economy.steady.continuation.marginals
    for multiple in (-1, -2):
        try:
            with np.errstate(all="ignore"):
                change = multiple * np.asarray(economy.variables[name])[()]
                results = economy.step(economy.shocked({name: change}), marginals)
        except Exception:  # A user's block can fail in any way.
            return True
        for column in economy.columns:
            broken = ~np.isfinite(results[column]) & np.isfinite(economy.variables[column])
            if np.iscomplexobj(results[column]) or broken.any():
                return True
    return False


def strength(economy: Economy, distribution: Floats, periods: Sequence[Period]) -> float:
    """Return the size of the shock that gives `periods`, where 1 is the largest that is linear.

    `periods` has the rational solution at each date. The result is the most, over dates, of two
    ratios. `_period_strength` compares a date's changes in choices, values and transitions with
    their bounds. The other is the drift, the mean distance that households have moved in log assets
    (`_drift`), over `_MAX_DRIFT`.

    The drift follows the linearised law of motion: each date adds the change that its policies and
    transitions make to `distribution` (before the income draw), and the steady state's policies
    carry earlier changes forward. A period that repeats is evaluated once.
    """
    steady, block = economy.steady.variables, economy.block
    transition, lottery = block.make_exog_law_of_motion(steady), economy.lottery(steady)
    after_draw = transition.forward(distribution)
    baseline = lottery.forward(after_draw)
    change, impact = np.zeros(after_draw.shape), np.zeros(after_draw.shape)
    largest, previous = 0.0, None
    for first in range(0, len(periods), _BATCH):
        changes = []
        for period in periods[first : first + _BATCH]:
            if period is not previous:
                previous = period
                largest = max(largest, _period_strength(economy, after_draw, period))
                today = block.make_exog_law_of_motion(period.variables).forward(distribution)
                impact = economy.lottery(period.variables).forward(today) - baseline
            change = lottery.forward(transition.forward(change)) + impact
            changes.append(change)
        largest = max(largest, _drift(economy, np.array(changes)) / _MAX_DRIFT)
    return largest


def _period_strength(economy: Economy, distribution: Floats, period: Period) -> float:
    """Return how far one period is from the steady state, where 1 is the most that is linear.

    It is the largest of these, each over its bound: the root mean square under `distribution` of
    the changes in consumption and savings, as a share of consumption; the change in any transition
    probability; the relative change in any one consumption, expected marginal value or probability;
    and, if the period is a surprise, the root mean square change in value, in utility scales.
    """
    steady, name = economy.steady, economy.preferences.consumption

    def rms(array: Floats) -> float:
        return float(np.vdot(distribution, array**2) ** 0.5)

    consumption = steady.variables[name]
    consumption_move = np.abs(period.variables[name] / consumption - 1)
    savings_move = sum(np.abs(period.variables[x] - steady.variables[x]) for x in economy.assets)
    marginal, steady_marginal = (
        x.continuation.marginals[economy.learned_marginal] for x in (period, steady)
    )
    transition = economy.transition_matrix(steady.variables)
    transition_move = np.abs(economy.transition_matrix(period.variables) - transition)
    relative_move = max(
        consumption_move.max(),
        np.abs(marginal / steady_marginal - 1).max(),
        (transition_move / transition.clip(1e-6)).max(),
    )
    choice_move = rms(consumption_move + savings_move / (economy.budget.price * consumption))
    ratios = [
        choice_move / _MAX_CHOICE_MOVE,
        transition_move.max() / _MAX_CHOICE_MOVE,
        relative_move / _MAX_RELATIVE_MOVE,
    ]
    if not period.foreseen:
        _, utility_scale = economy.scales(steady)
        ratios.append(rms(period.value - steady.value) / utility_scale / _MAX_SURPRISE)
    return float(max(ratios))


def _drift(economy: Economy, changes: Floats) -> float:
    """Return the furthest that any of `changes` to the distribution moves households in any asset.

    `changes` is (dates, *grid), with the assets last. The distance is the earth mover's, in
    ``log(1 + assets above the grid's start / mean income)``: the absolute change in the cumulative
    distribution of one asset, integrated along its grid, and summed over the income states.
    """
    axes, distances = range(-len(economy.assets), 0), []
    for axis, grid in zip(axes, economy.grids.values(), strict=True):
        marginal = changes.sum(axis=tuple(set(axes) - {axis})).reshape(len(changes), -1, len(grid))
        widths = np.diff(np.log1p((grid - grid[0]) / economy.mean_income))
        distances.append(np.abs(marginal.cumsum(axis=2)[..., :-1]).sum(axis=1) @ widths)
    return float(np.max(distances))


def linear_size(
    economy: Economy,
    distribution: Floats,
    name: str,
    period_at: Callable[[float], Period],
    dates: int,
    moves_input: bool = True,
) -> float:
    """Return the size at which a shock has strength 1, the largest whose effects are about linear.

    The shock is ``period_at(size)``, repeated for `dates`, and its strength is judged under
    `distribution`. Strength is proportional to size, so it is extrapolated from a tiny shock. If
    the shock moves the input `name` itself, and not only expectations, that input's cap applies.
    """
    tiny = small_change(economy, name) / 10
    size = tiny / max(strength(economy, distribution, [period_at(tiny)] * dates), 1e-300)
    return min(size, largest_change(economy, name)) if moves_input else size


def both_signs(
    economy: Economy, distribution: Floats, periods_at: Callable[[float], list[Period]], size: float
) -> tuple[float, list[list[Period]]]:
    """Return a size for a central difference, and the periods at that size and at its negative.

    `size` is halved, up to `_HALVINGS` times, until ``periods_at`` solves with both signs and both
    have a strength below 2 under `distribution`, where 1 is the edge of the linear range. After
    that the last size is used whatever its strength, and any error of the solver is raised.
    """
    for _ in range(_HALVINGS):
        with contextlib.suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            sides = [periods_at(size), periods_at(-size)]
            if all(strength(economy, distribution, side) < 2 for side in sides):
                return size, sides
        size /= 2
    return size, [periods_at(size), periods_at(-size)]


def check_input(economy: Economy, distribution: Floats, name: str, shape: Any = 1.0) -> float:
    """Return the largest linear size of a one-period shock to an input, or 0 if it has no effect.

    The shock adds ``size * shape`` to the input `name`, and is sized under `distribution`. It has
    no effect if the input could change choices, yet no outcome or transition moves. This also
    records in ``economy.moves_beta`` whether the shock changes β, which is tested at half the size,
    and raises `InputError` if that test shows the utility function to be wrong.
    """
    steady = economy.steady

    def period_at(size: float) -> Period:
        return economy.solve_period(steady.continuation, {name: size * shape}, True)

    # The comparison is with the same step without the shock, so the solver's own error cancels.
    shocked = period_at(small_change(economy, name)).variables
    pairs = [(shocked[column], steady.variables[column]) for column in economy.columns]
    pairs.append((economy.transition_matrix(shocked), economy.transition_matrix(steady.variables)))
    if name in economy.choice_inputs and all(np.allclose(x, y, 1e-13, 1e-13) for x, y in pairs):
        economy.moves_beta[name] = False
        return 0.0
    size = linear_size(economy, distribution, name, period_at, 1)
    half_shock = economy.shocked({name: size * shape / 2})
    economy.moves_beta[name] = economy.preferences.moves_beta(name, half_shock)
    return size
