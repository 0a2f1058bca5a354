"""How large a shock to simulate: as large as is still linear, since noise falls with its size."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...model.checks import Floats
from .economy import Day, Economy

TINY = 1e-4  # the relative size of a step that measures a derivative
DAILY = 0.1  # A day's choices move by this share of consumption, as a root mean square.
DRIFT = 0.12  # Assets drift by this much in log(1 + assets/ȳ), on average.
SURPRISE = 0.002  # An unforeseen day is worth this share of a period's income.
_STRAIN = 0.4  # No consumption, marginal value or chance moves by more than this share.
_HALVINGS = 6
_BATCH = 16  # dates whose drift is measured at once


def strength(economy: Economy, start: Floats, days: Sequence[Day]) -> float:
    """A shock's size, where 1 is the size to simulate. `start` stands for ``Dbeg``."""
    usual, block = economy.day, economy.block
    chain, lottery = block.make_exog_law_of_motion(usual.values), economy.lottery(usual.values)
    mass = chain.forward(start)
    baseline, moved = lottery.forward(mass), np.zeros(mass.shape)
    most, last, push = 0.0, None, np.zeros(mass.shape)
    for first in range(0, len(days), _BATCH):
        moves = []
        for day in days[first : first + _BATCH]:
            if day is not last:
                most, last = max(most, _daily(economy, mass, day)), day
                today = block.make_exog_law_of_motion(day.values).forward(start)
                push = economy.lottery(day.values).forward(today) - baseline
            moved = lottery.forward(chain.forward(moved)) + push
            moves.append(moved)
        most = max(most, _drift(economy, np.array(moves)) / DRIFT)
    return most


def fitting_size(
    economy: Economy,
    start: Floats,
    name: str,
    day: Callable[[float], Day],
    length: int,
    moves_input: bool = True,
) -> float:
    """The size to simulate of a change to `name`, which gives `day(size)` for `length` dates."""
    tiny = small_change(economy, name) / 10
    size = tiny / max(strength(economy, start, [day(tiny)] * length), 1e-300)
    return min(size, largest_change(economy, name)) if moves_input else size


def both_ways(
    economy: Economy, start: Floats, days: Callable[[float], list[Day]], size: float
) -> tuple[float, list[list[Day]]]:
    """The first of `size`, its half and so on that the block's solver can follow with both signs.

    Returns it, and `days` at it and at its negative.
    """
    for _ in range(_HALVINGS):
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            sides = [days(size), days(-size)]
            if all(strength(economy, start, side) < 2 for side in sides):
                return size, sides
        size /= 2
    return size, [days(size), days(-size)]


def vet(economy: Economy, start: Floats, name: str, shape: Any = 1.0) -> float:
    """The size to simulate of one day's shock `shape` to an input, or 0 if nothing feels it.

    It notes in `economy` whether the shock moves β, and stops if it shows the utility to be wrong.
    """
    usual = economy.day

    def day(size: float) -> Day:
        return economy.date(usual.outlook, {name: size * shape}, True)

    # Set against the same step without the shock, so that the solver's leftover error cancels.
    tried = day(small_change(economy, name)).values
    pairs = [(tried[column], usual.values[column]) for column in economy.columns]
    pairs.append((economy.chain(tried), economy.chain(usual.values)))
    if name in economy.felt and all(np.allclose(x, y, 1e-13, 1e-13) for x, y in pairs):
        economy.patient[name] = False
        return 0.0
    size = fitting_size(economy, start, name, day, 1)
    shocked = economy.shocked({name: size * shape / 2})
    economy.patient[name] = economy.preferences.moves_beta(name, shocked)
    return size


def small_change(economy: Economy, name: str) -> float:
    return TINY * max(float(np.abs(economy.values[name]).max()), 0.1)


def largest_change(economy: Economy, name: str) -> float:
    """A bound on the shock to an input that households hardly feel."""
    return max(0.2 * float(np.abs(economy.values[name]).max()), 0.1 * max(economy.unit, 1.0))


def _daily(economy: Economy, mass: Floats, day: Day) -> float:
    usual, preferences = economy.day, economy.preferences

    def typical(array: Floats) -> float:
        return float(np.vdot(mass, array**2) ** 0.5)

    spent = usual.values[preferences.consumption]
    more = day.values[preferences.consumption] / spent - 1
    saved = sum(np.abs(day.values[x] - usual.values[x]) for x in economy.assets)
    name = f"{preferences.marginals[preferences.asset]}_p"
    belief = day.outlook.prospects[name] / usual.outlook.prospects[name] - 1
    chain = economy.chain(usual.values)
    chances = np.abs(economy.chain(day.values) - chain)
    sizes = [
        typical(np.abs(more) + saved / (economy.budget.price * spent)) / DAILY,
        chances.max() / DAILY,
        max(np.abs(more).max(), np.abs(belief).max(), (chances / chain.clip(1e-6)).max()) / _STRAIN,
    ]
    if not day.foreseen:
        sizes.append(typical(day.value - usual.value) / economy.scales(usual)[1] / SURPRISE)
    return float(max(sizes))


def _drift(economy: Economy, moves: Floats) -> float:
    """The farthest that any of these changes in the distribution moves households, in any asset."""
    axes, distances = range(-len(economy.assets), 0), []
    for axis, grid in zip(axes, economy.grids.values(), strict=True):
        own = moves.sum(axis=tuple(set(axes) - {axis})).reshape(len(moves), -1, len(grid))
        widths = np.diff(np.log1p((grid - grid[0]) / economy.unit))
        distances.append(np.abs(own.cumsum(axis=2)[..., :-1]).sum(axis=1) @ widths)
    return float(np.max(distances))
