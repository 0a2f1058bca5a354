"""Learning's wedge along a nonlinear path.

The noise in a response falls more slowly than the shock, so a small shock would drown in it. One
below the size to simulate is therefore run at that size, with both signs, and the wedge is read
off the parabola through those two runs and no shock at all.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...model.checks import Floats
from .economy import Day, Economy
from .measures import Census, Measured
from .problem import Paths
from .sizing import both_ways, largest_change, strength
from .smoothing import smoothed

LUCK = 300
_FADED = 0.2  # of a shock's peak

Run = Callable[[Sequence[Day]], Measured]


class Path(NamedTuple):
    changes: Paths
    wedge: Floats  # (groups, dates, columns), less the steady state's
    censuses: list[tuple[float, list[Census]]]  # of each run, with its weight; they may be empty


def simulate_path(
    economy: Economy, changes: Paths, foresight: bool, start: Floats, run: Run, baseline: Measured
) -> Path:
    def scaled(factor: float) -> list[Day]:
        return economy.days({name: factor * by for name, by in changes.items()}, foresight)

    bounds = [np.abs(by).max() / largest_change(economy, name) for name, by in changes.items()]
    given = scaled(1)
    factor = 1 / max(strength(economy, start, given), *bounds)
    if factor > 1:
        factor, sides = both_ways(economy, start, scaled, factor)
    if factor > 1:
        weights = [(1 / factor + sign) / (2 * factor) for sign in (1, -1)]
        runs = [(weight, run(days)) for weight, days in zip(weights, sides, strict=True)]
    else:
        runs = [(1.0, run(given))]
    runs.append((-sum(weight for weight, _ in runs), baseline))
    wedge = np.sum([weight * own.wedge for weight, own in runs], axis=0)
    # Once the shock has faded, what is rough in the response is single households' jumps.
    peaks = [np.abs(by).reshape(len(by), -1).max(axis=1) for by in changes.values() if by.any()]
    faded = np.flatnonzero(np.max([own / own.max() for own in peaks], axis=0) > _FADED)[-1] + 1
    wedge[:, faded:] = smoothed(wedge[:, faded:])
    kept = {name: by.copy() for name, by in changes.items()}
    return Path(kept, wedge, [(weight, own.censuses) for weight, own in runs])
