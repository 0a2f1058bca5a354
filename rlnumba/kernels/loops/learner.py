"""A day and a night of the fitted or the anchored learner, for the loops that both share.

What a household has `seen` is its income level if `settings` are the fitted learner's vector, and
the number of its table if they are a stack of anchors' tables. Numba compiles one branch only.
A `path` carries the network's pieces from one call to the next.
"""

import math

from .. import anchored, td
from ..network.layout import Array
from ..search.anchor_table import read, savings_at
from ..tools.jit import inline


@inline
def cover(weights: Array, path: Array, seen: float, cash: float, settings: Array) -> int:
    """Get `path` ready for a day."""
    if settings.ndim == 1:
        return td.cover(weights, path, seen, cash, settings)
    return anchored.cover(weights, path, settings[int(seen)], cash)


@inline
def day(
    weights: Array, path: Array, seen: float, cash: float, beta: float, settings: Array
) -> float:
    if settings.ndim == 1:
        return td.decide(weights, path, seen, cash, beta, settings)[0]
    index = anchored.best(weights, path, settings[int(seen)], cash)[0]
    return savings_at(index, read(settings[int(seen)])) if index >= 0 else math.nan


@inline
def night(
    weights: Array,
    moments: Array,
    path: Array,
    age: int,
    today: tuple[float, float],
    tomorrow: tuple[float, float],
    beta: float,
    rate: float,
    settings: Array,
    queued: bool,
) -> float:
    """`today` is what was seen and saved; `tomorrow`, what is seen and cash on hand."""
    if settings.ndim == 1:
        target = td.decide(weights, path, tomorrow[0], tomorrow[1], beta, settings)[1]
        return td.td_step(weights, moments, path, age, today, target, beta, rate, settings, queued)
    table = settings[int(today[0])]
    chosen = anchored.recollect(table, today[1])
    index, value = anchored.best(weights, path, settings[int(tomorrow[0])], tomorrow[1])
    if index < 0:
        return math.nan
    return anchored.td_step(weights, moments, path, age, table, chosen, value, rate, queued)
