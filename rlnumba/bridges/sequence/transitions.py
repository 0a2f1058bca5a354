"""Which simulations answer for a nonlinear path.

A shock near one that was simulated takes its wedge, moved by the Jacobian, so Newton's method
meets a smooth function.
"""

from typing import Any

import numpy as np

from .economy import Economy
from .measures import Measured, measure
from .paths import LUCK, Path, simulate_path
from .problem import Paths
from .sizing import vet
from .smoothing import smoothed
from .wedges import Wedges

NEAR_PATH = 0.5  # Shocks that differ by less than this share of their size share a simulation.
_FADING = 0.97


def transition(
    wedges: Wedges, economy: Economy, changes: Paths, origin: Economy | None, counted: bool
) -> Path:
    """The wedge's move from its steady state, for households who start from `origin`'s."""
    horizon = len(next(iter(changes.values())))
    wedge, censuses = np.zeros_like(wedges.level(economy))[:, None].repeat(horizon, 1), []
    around = wedges.around(economy, moving=True)
    starts = around if origin is None else wedges.around(origin, moving=True)
    for weight, own in around:
        start = own if origin is None else starts[0][1]
        if felt := _felt(wedges, own, changes):
            found = _like(wedges, own, start, felt, counted)
            wedge += weight * found.wedge
            censuses += [(weight * w, runs) for w, runs in found.censuses]
            for name, path in sorted(felt.items()):
                if (further := path - found.changes[name]).any() and wedges.size(own, name):
                    wedge += weight * wedges.response(own, name, horizon).apply(further)
    if origin is not None:
        moved = _arrival(wedges, economy, origin, horizon, counted)
        wedge, censuses = wedge + moved.wedge, censuses + moved.censuses
    return Path(changes, wedge, censuses)


def _arrival(
    wedges: Wedges, economy: Economy, origin: Economy, horizon: int, counted: bool
) -> Path:
    """The way from `origin`'s steady state to `economy`'s, without a shock."""
    around = wedges.around(economy, moving=True)
    trips = [(-weight, own, own) for weight, own in around]
    trips += [(weight, around[0][1], own) for weight, own in wedges.around(origin, moving=True)]
    runs = [(w, _baseline(wedges, home, start, horizon, counted)) for w, home, start in trips]
    wedge = smoothed(np.sum([weight * run.wedge for weight, run in runs], axis=0))
    # The populations at hand are not quite their steady states' averages. That gap fades.
    gap = wedges.level(origin) - wedges.level(economy)
    gap -= np.sum([weight * wedges.settled(start).last for weight, _, start in trips], axis=0)
    wedge += gap[:, None] * _FADING ** np.arange(1, horizon + 1)[:, None]
    return Path({}, wedge, [(weight, run.censuses) for weight, run in runs])


def _felt(wedges: Wedges, economy: Economy, changes: Paths) -> Paths:
    """`changes`, or nothing if they are all zero. Each input is vetted."""
    for name, path in changes.items():
        if path.ndim == 1 and path.any():
            wedges.size(economy, name)
        elif path.any():
            peak = path[np.abs(path).reshape(len(path), -1).max(axis=1).argmax()]
            vet(economy, wedges.settled(economy).start, name, peak / np.abs(peak).max())
            economy.patient[name] = True  # Other dates may move it in other ways.
    return changes if any(path.any() for path in changes.values()) else {}


def _run(wedges: Wedges, economy: Economy, start: Economy, days: Any, counted: bool) -> Measured:
    dates = range(len(days)) if counted else ()
    return measure(economy, wedges.people(start).branch(), days, LUCK, dates)


def _baseline(
    wedges: Wedges, economy: Economy, start: Economy, horizon: int, counted: bool
) -> Measured:
    key = (economy.key, start.key, horizon)
    if key not in wedges.baselines or (counted and not wedges.baselines[key].censuses):
        wedges.baselines[key] = _run(wedges, economy, start, [economy.day] * horizon, counted)
    return wedges.baselines[key]


def _like(wedges: Wedges, economy: Economy, start: Economy, changes: Paths, counted: bool) -> Path:
    """A simulation of this shock, or the newest of one that Jacobians can bridge to it."""
    horizon = len(next(iter(changes.values())))
    known = wedges.paths.setdefault((economy.key, start.key, horizon), [])
    gaps = [_gap(wedges, economy, changes, path.changes) for path in known]
    near = [n for n, gap in enumerate(gaps) if gap <= NEAR_PATH * wedges.reuse]
    n = gaps.index(0) if 0 in gaps else max(near, default=len(known))
    if n == len(known) or (counted and not known[n].censuses[0][1]):
        known[n : n + 1] = [
            simulate_path(
                economy,
                known[n].changes if n < len(known) else changes,
                wedges.foresight,
                wedges.settled(economy).start,
                lambda days: _run(wedges, economy, start, days, counted),
                _baseline(wedges, economy, start, horizon, counted),
            )
        ]
    return known[n]


def _gap(wedges: Wedges, economy: Economy, new: Paths, old: Paths) -> float:
    if new.keys() != old.keys():
        return np.inf
    moved = [name for name in new if not np.array_equal(new[name], old[name])]
    if not moved or any(new[name].ndim > 1 for name in moved):
        return np.inf if moved else 0.0

    def norm(paths: Paths) -> float:
        felt = {
            n: x for n, x in paths.items() if x.ndim == 1 and x.any() and wedges.size(economy, n)
        }
        return max((np.abs(x).max() / wedges.size(economy, n) for n, x in felt.items()), default=0)

    return (norm({name: new[name] - old[name] for name in moved}) + 1e-300) / (norm(old) + 1e-300)
