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
    """Iterate the Euler equation on `consumption`, and return its last relative change, or NaN.

    ``knots[s, k]`` receives the cash on hand at which saving ``assets[k]`` is optimal in state s.
    `parameters` are beta, the gross rate and risk aversion. Savings stop at `ceiling`.
    """
    beta, gross, gamma = parameters
    states, points = knots.shape
    marginal, change = np.empty((states, points)), math.inf
    for _ in range(iterations):
        for s in range(states):
            for k in range(points):
                marginal[s, k] = beta * gross / power(consumption[s, k], gamma)
        change = 0.0
        for s in range(states):
            for k in range(points):
                knots[s, k] = 0.0
            for following in range(states):
                chance = transition[s, following]
                if chance > 0:
                    for k in range(points):
                        knots[s, k] += chance * marginal[following, k]
            for k in range(points):
                knots[s, k] = assets[k] + 1.0 / power(knots[s, k], 1.0 / gamma)
            j = 0
            for k in range(points):
                cash = gross * assets[k] + levels[s]
                while j < points - 2 and knots[s, j + 1] < cash:
                    j += 1
                share = (cash - knots[s, j]) / (knots[s, j + 1] - knots[s, j])
                savings = assets[j] + share * (assets[j + 1] - assets[j])
                spent = cash - min(max(savings, assets[0]), ceiling)
                if not math.isfinite(spent):
                    return math.nan
                change = max(change, abs(spent - consumption[s, k]) / spent)
                consumption[s, k] = spent
        if change < tolerance:
            break
    return change


@compile_lazily
def follow_rules(assets: Array, knots: Array, rules: Array, cash: Array, savings: Array) -> None:
    """Savings for each `cash`, where ``knots[rule]`` holds the cash at which `assets` are saved.

    They are linear between knots, flat below them, and go on straight above them.
    """
    last = len(assets) - 1
    for i in range(len(cash)):
        own, k, count = knots[rules[i]], 0, last + 1
        while count > 1:
            half = count >> 1
            k += half if own[k + half] <= cash[i] else 0
            count -= half
        j = min(k, last - 1)
        slope = (assets[j + 1] - assets[j]) / (own[j + 1] - own[j])
        savings[i] = assets[k] + slope * max(cash[i] - own[k], 0.0)
