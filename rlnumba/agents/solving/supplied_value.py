"""An expected value from the user's own solver: its shape, and whether it solves our problem."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...model.checks import Floats, floats
from ...model.config import Config
from ...model.errors import InputError, note
from .rational import utility

RESIDUAL = 0.01  # in units of ȳ u'(ȳ); a Bellman residual above this draws a note
_POINTS, _CHOICES = 40, 4000


def checked(config: Config, values: ArrayLike, assets: ArrayLike | None) -> tuple[Floats, Floats]:
    """The table ``(n_states, n_assets)`` and its asset points."""
    table = floats("expected_value", values, ndim=2)
    even = np.linspace(config.grid.min_assets, config.grid.max_assets, table.shape[1])
    points = even if assets is None else floats("assets", assets, 1)
    shape = (len(config.income.levels), len(points))
    if table.shape != shape or len(points) < 2:
        raise InputError(
            f"expected_value must have shape (n_states, n_assets) = {shape}, with two or more "
            f"asset points, not {table.shape}"
        )
    if np.diff(points).min() <= 0:
        raise InputError("assets must be strictly increasing")
    return table, points


def interpolated(config: Config, table: Floats, points: Floats, at: Floats) -> Floats:
    """The expected value `at` other points, in our utility."""
    from scipy.interpolate import PchipInterpolator

    slack = 1e-6 * (at.max() - at.min())
    if points[0] > at.min() + slack or points[-1] < at.max() - slack:
        raise InputError(
            f"assets run from {points[0]:g} to {points[-1]:g}, but must cover grid.min_assets to "
            f"grid.max_assets, {at.min():g} to {at.max():g}"
        )
    value = PchipInterpolator(points, table, axis=1)
    return value(at) - _constant(config, _residuals(config, value, points[-1]))


def _residuals(config: Config, value: Callable[[Floats], Floats], top: float) -> Floats:
    """The expected TD error, over beta, wherever nobody would save at the table's `top`."""
    household, low, shift = config.household, config.grid.min_assets, config.income.mean() / 10
    held, saved = (
        low - shift + np.geomspace(shift, end - low + shift, count)
        for end, count in ((config.grid.max_assets, _POINTS), (top, _CHOICES))
    )
    best, free = [], np.full(_POINTS, True)
    for level, future in zip(config.income.levels, value(saved), strict=True):
        spent = (household.gross_rate * held + level)[:, None] - saved
        with np.errstate(all="ignore"):
            flow = np.where(spent > 0, utility(spent, household.risk_aversion), -np.inf)
        scores = flow + household.beta * future
        best.append(scores.max(axis=1))
        free &= scores.argmax(axis=1) < _CHOICES - 1
    residuals = np.array(config.income.transition) @ best - value(held)
    return residuals[:, free] if free.any() else residuals


def _constant(config: Config, residuals: Floats) -> float:
    """What the textbook utility adds to the value, if that is what `residuals` show."""
    beta, gamma = config.household.beta, config.household.risk_aversion
    constant = 0.0
    if gamma != 1 and beta < 1 and abs((gamma - 1) * np.median(residuals) - 1) < 0.1:
        constant, residuals = 1 / ((1 - gamma) * (1 - beta)), residuals + 1 / (1 - gamma)
        note(
            "expected_value is for the utility c^(1-γ)/(1-γ), and ours is (c^(1-γ) - 1)/(1-γ), "
            f"so {-constant:.6g} was added to it"
        )
    worst = residuals.flat[np.abs(residuals).argmax()]
    if abs(worst) > RESIDUAL * config.income.mean() ** (1 - gamma):
        note(
            f"expected_value misses the Bellman equation by up to {worst:.3g}, which households "
            "will learn from as if it were news. It must be E[V(y', a') | y], undiscounted, for "
            "the configured beta, rate and income, and the utility (c^(1-γ) - 1)/(1-γ) or log c"
        )
    return constant
