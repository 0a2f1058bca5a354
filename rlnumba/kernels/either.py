"""A day and a night of either learner, for the loops that both share.

What a household has `seen` is its income level if `settings` are the fitted learner's vector, and
the number of its table if they are a stack of anchors' tables. Numba compiles one branch only.
"""

from . import anchored, td
from .jit import inline
from .layout import Array


@inline
def day(weights: Array, seen: float, cash: float, beta: float, settings: Array) -> float:
    if settings.ndim == 1:
        return td.choose(weights, seen, cash, beta, settings)[0]
    return anchored.choose(weights, settings[int(seen)], cash)[0]


@inline
def night(
    weights: Array,
    moments: Array,
    age: int,
    today: tuple[float, float],
    tomorrow: tuple[float, float],
    beta: float,
    rate: float,
    settings: Array,
) -> float:
    """`today` is what was seen and saved; `tomorrow`, what is seen and cash on hand."""
    (seen, savings), (next_seen, cash) = today, tomorrow
    if settings.ndim == 1:
        return td.learn(weights, moments, age, seen, savings, next_seen, cash, beta, rate, settings)
    table, next_table = settings[int(seen)], settings[int(next_seen)]
    return anchored.learn(weights, moments, age, table, savings, next_table, cash, rate)
