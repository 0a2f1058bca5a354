"""The fitted learner's savings grid."""

import math

from ..network.layout import Settings
from ..tools.jit import inline


@inline
def grid_point(index: int, settings: Settings) -> float:
    """Return exactly ``numpy.linspace(min_assets, max_assets, choices)[index]``."""
    if index == settings.choices - 1:
        return settings.max_assets
    return settings.min_assets + index * settings.step


@inline
def last_affordable(cash: float, settings: Settings) -> int:
    """Return the highest grid index whose savings are strictly below `cash`, or -1 if none is.

    Grid point i is ``min_assets + i * step``, for i below `choices`. The first guess is one too
    high on purpose, so that rounding cannot make it too low. Cash that is not finite gives -1.
    """
    if not settings.min_assets < cash < math.inf:
        return -1
    index = int(min((cash - settings.min_assets) / settings.step + 1.0, settings.choices - 1.0))
    while grid_point(index, settings) >= cash:
        index -= 1
    return index
