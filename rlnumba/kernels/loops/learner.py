"""A day and a night of the fitted or the anchored learner, for the loops that both share.

The two are told apart by `settings`: the fitted learner's is a vector, and the anchored one's a
stack of tables. What a household has `observed` is its income level in the first case, and the
number of its table in the second. Numba compiles one branch only.
"""

import math

from .. import anchored, fitted
from ..network.layout import Array
from ..search.anchor_table import read_header, savings_at
from ..tools.jit import inline


@inline
def ensure_segments(
    weights: Array, segments: Array, observed: float, cash: float, settings: Array
) -> int:
    """Return the highest grid index that `cash` affords, or -1, and trace the network that far.

    A fitted household's network is its whole expected value EV. An anchored one's is added to the
    rational expected value, the anchor, which has a table for each type, date and income state.

    The network's linear segments go into `segments`, ready for a day's search. If `settings` is a
    vector, the household is fitted and has `observed` its income level. Otherwise it is anchored,
    and `observed` numbers its table in `settings`.
    """
    if settings.ndim == 1:
        return fitted.ensure_segments(weights, segments, observed, cash, settings)
    return anchored.ensure_segments(weights, segments, settings[int(observed)], cash)


@inline
def day(
    weights: Array, segments: Array, observed: float, cash: float, beta: float, settings: Array
) -> float:
    """Return the savings that maximise ``u(cash - savings) + beta * EV``, or NaN if there are none.

    A fitted household's network is its whole expected value EV. An anchored one's is added to the
    rational expected value, the anchor, which has a table for each type, date and income state.

    If `settings` is a vector, the household is fitted and has `observed` its income level; its
    `argmax` gives savings and their value. Otherwise it is anchored, and `observed` numbers its
    table in `settings`, which has its own beta; that `argmax` gives a grid index, or -1, and a
    value. `segments` caches the linear segments of the network `weights` between calls.
    """
    if settings.ndim == 1:
        return fitted.argmax(weights, segments, observed, cash, beta, settings)[0]
    table = settings[int(observed)]
    index, _ = anchored.argmax(weights, segments, table, cash)
    return savings_at(index, read_header(table)) if index >= 0 else math.nan


@inline
def night(
    weights: Array,
    moments: Array,
    segments: Array,
    age: int,
    today: tuple[float, float],
    tomorrow: tuple[float, float],
    beta: float,
    rate: float,
    settings: Array,
    prefetch_next: bool,
) -> float:
    """Take one TD step on `weights` and Adam's `moments`, and return the TD error, or NaN.

    `today` is what the household observed and saved, and `tomorrow` what it observes next and its
    cash on hand then. The target is tomorrow's maximum of ``u(c) + beta * EV``, which is the second
    result of either `argmax`, and the error is ``beta * (target - EV(today))``.

    A fitted household's network is its whole expected value EV. An anchored one's is added to the
    rational expected value, the anchor, which has a table for each type, date and income state.

    If `settings` is a vector, the household is fitted and observes its income level. Otherwise it
    is anchored and observes the number of its table in `settings`; its update takes the network's
    input and the anchor's value at today's savings, and an index of -1 means no feasible choice.
    `segments` caches the network's linear segments, `age` and `rate` set the step size, and
    `prefetch_next` is a hint that the next household in memory learns next.
    """
    observed, savings = today
    next_observed, next_cash = tomorrow
    if settings.ndim == 1:
        _, target = fitted.argmax(weights, segments, next_observed, next_cash, beta, settings)
        return fitted.td_update(
            weights, moments, segments, age, today, target, beta, rate, settings, prefetch_next
        )
    table = settings[int(observed)]
    chosen = anchored.input_and_anchor(table, savings)  # First, to overlap with the search.
    index, target = anchored.argmax(weights, segments, settings[int(next_observed)], next_cash)
    if index < 0:
        return math.nan
    return anchored.td_update(
        weights, moments, segments, age, table, chosen, target, rate, prefetch_next
    )
