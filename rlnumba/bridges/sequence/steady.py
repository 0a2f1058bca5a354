"""Simulating a steady state."""

from typing import NamedTuple

import numpy as np

from ...model.checks import Floats
from ...progress.tasks import track
from .dynasties import Design, Dynasties
from .economy import Economy
from .internals import tally
from .ladder import on_grid
from .measures import Census, measure
from .views import error

_SHORTEST = 100  # periods that stand for a lifetime
_BURN_IN, _LONGEST = 3, 12  # lifetimes
_CENSUSES = 16  # in the last


class Steady(NamedTuple):
    wedge: Floats  # (groups, columns)
    last: Floats  # the same at the last date, from which shocks start
    censuses: list[Census]
    start: Floats  # an even mix of learners' and rational households' ``Dbeg``


def span(design: Design) -> int:
    return int(max(design.lifetime, _SHORTEST))


def settle(economy: Economy, design: Design) -> tuple[Steady, Dynasties]:
    """Averages over a lifetime, once the assets' wedges have stopped drifting."""
    people, days = Dynasties(economy, design), [economy.day] * span(design)
    dates = np.linspace(0, len(days) - 1, _CENSUSES + 1).astype(int)[1:].tolist()
    assets = [economy.columns.index(name) for name in economy.assets]
    slight = [0.01 * (economy.liquidity(name) + economy.unit) for name in economy.assets]
    for life in track(range(_BURN_IN), "burn-in"):
        before = measure(economy, people, days, life, looks=()).wedge.mean(axis=1)
    for life in range(_BURN_IN, _LONGEST):
        paths, censuses = measure(economy, people, days, life, dates, dates)
        wedge = paths.mean(axis=1)
        drift, before = (wedge - before)[:, assets], wedge
        if (np.abs(drift.mean(axis=0)) < np.maximum(slight, 3 * error(drift))).all():
            break
    learners = on_grid(economy, tally(economy, censuses).leaving)
    return Steady(wedge, paths[:, -1], censuses, (learners + economy.values["Dbeg"]) / 2), people
