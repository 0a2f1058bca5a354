"""The endogenous grid method (Carroll, 2006) for the rational household."""

import math

import numpy as np

from ..network.layout import Array
from ..tools.jit import compile_lazily
from ..tools.numerics import power


@compile_lazily
def iterate_policy(
    assets: Array,
    levels: Array,
    transition: Array,
    parameters: tuple[float, float, float],
    ceiling: float,
    tolerance: float,
    iterations: int,
    consumption: Array,
    knots: Array,
) -> float:
    """Iterate the Euler equation on `consumption`, and return its last largest relative change.

    ``consumption[s, k]`` is the policy in income state s, which pays ``levels[s]``, for a household
    that arrives with ``assets[k]``. It changes in place, at most `iterations` times or until the
    change is below `tolerance`. The result is NaN if it stops being finite. `parameters` are beta,
    the gross rate R and risk aversion gamma, and ``transition[s, s']`` is the chance of s' after s.

    Each iteration is a step of the endogenous grid method. Saving ``assets[k]`` is optimal at the
    cash on hand ``knots[s, k] = assets[k] + (beta R E[c' ** -gamma]) ** (-1 / gamma)``. Savings at
    the cash ``R * assets[k] + levels[s]`` are interpolated linearly between those knots, or
    extrapolated, and kept between the borrowing limit ``assets[0]`` and `ceiling`.
    """
    beta, gross, gamma = parameters
    states, points = knots.shape
    marginal = np.empty((states, points))
    change = math.inf
    for _ in range(iterations):
        for s in range(states):
            for k in range(points):
                marginal[s, k] = beta * gross / power(consumption[s, k], gamma)
        change = 0.0
        for s in range(states):
            for k in range(points):  # The knots first collect expected marginal utility.
                knots[s, k] = 0.0
            for next_state in range(states):
                chance = transition[s, next_state]
                if chance > 0:
                    for k in range(points):
                        knots[s, k] += chance * marginal[next_state, k]
            for k in range(points):
                knots[s, k] = assets[k] + 1.0 / power(knots[s, k], 1.0 / gamma)
            j = 0
            for k in range(points):
                cash = gross * assets[k] + levels[s]
                while j < points - 2 and knots[s, j + 1] < cash:
                    j += 1
                share = (cash - knots[s, j]) / (knots[s, j + 1] - knots[s, j])
                savings = assets[j] + share * (assets[j + 1] - assets[j])
                updated = cash - min(max(savings, assets[0]), ceiling)
                if not math.isfinite(updated):
                    return math.nan
                change = max(change, abs(updated - consumption[s, k]) / updated)
                consumption[s, k] = updated
        if change < tolerance:
            break
    return change


@compile_lazily
def follow_rules(assets: Array, knots: Array, rules: Array, cash: Array, savings: Array) -> None:
    """Fill ``savings[i]`` with what the savings rule number ``rules[i]`` saves out of ``cash[i]``.

    ``knots[rule, k]`` is the cash on hand, rising in k, at which that rule saves ``assets[k]``. A
    binary search finds the last knot k at or below the cash, or else the first. Savings are linear
    between knots, flat below the first, and keep the last interval's slope above the last.
    """
    last = len(assets) - 1
    for i in range(len(cash)):
        rule = knots[rules[i]]
        k, count = 0, last + 1  # The knot is among `count` of them, from k on.
        while count > 1:
            half = count >> 1
            k += half if rule[k + half] <= cash[i] else 0
            count -= half
        j = min(k, last - 1)
        slope = (assets[j + 1] - assets[j]) / (rule[j + 1] - rule[j])
        savings[i] = assets[k] + slope * max(cash[i] - rule[k], 0.0)
