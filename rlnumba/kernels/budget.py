"""Utility and the savings grid."""

import math

from .jit import inline
from .layout import Settings


@inline
def utility(consumption: float, risk_aversion: float) -> float:
    if risk_aversion == 1.0:
        return math.log(consumption)
    return math.expm1((1.0 - risk_aversion) * math.log(consumption)) / (1.0 - risk_aversion)


@inline
def power(base: float, exponent: float) -> float:
    return base if exponent == 1.0 else base**exponent


@inline
def inverse_power(base: float, exponent: float) -> float:
    """``base ** -exponent``, sooner for the usual risk aversions and their inverses."""
    if exponent == 1.0:
        return 1.0 / base
    if exponent == 2.0:
        return 1.0 / (base * base)
    return 1.0 / math.sqrt(base) if exponent == 0.5 else base**-exponent


@inline
def grid_point(index: int, settings: Settings) -> float:
    """The same number as ``numpy.linspace(min_assets, max_assets, choices)[index]``."""
    if index == settings.choices - 1:
        return settings.max_assets
    return settings.min_assets + index * settings.step


@inline
def last_affordable(cash: float, settings: Settings) -> int:
    """The highest grid index that leaves positive consumption, or -1."""
    if not settings.min_assets < cash < math.inf:
        return -1
    index = int(min((cash - settings.min_assets) / settings.step + 1.0, settings.choices - 1.0))
    while grid_point(index, settings) >= cash:
        index -= 1
    return index
