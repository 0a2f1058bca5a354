"""An expected value from the user's own solver: its shape, and whether it solves our problem."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...model.checks import Floats, floats
from ...model.config import Config
from ...model.errors import InputError, note
from .rational import utility

RESIDUAL = 0.01  # in units of ȳ u'(ȳ); a Bellman residual above this draws a warning
_POINTS, _CHOICES = 40, 4000  # the asset points at which it is measured, and the savings tried


def checked(config: Config, values: ArrayLike, assets: ArrayLike | None) -> tuple[Floats, Floats]:
    """Return a user's expected values, ``(n_states, n_assets)``, and their asset points, validated.

    Without `assets`, the points are evenly spaced across the savings grid.
    """
    # `floats` makes a float array, and refuses other dimensions and entries that are not finite.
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
    """Return a user's expected value at the savings `at`, ``(n_states, len(at))``, in rlnumba's
    utility.

    `table` is ``(n_states, len(points))``, and its `points` must cover `at`, up to rounding. The
    interpolation is monotone and cubic. `_residuals` measures how far the table misses the Bellman
    equation. From that, `_constant` finds the constant to subtract if the table was made for the
    utility c^(1-γ) / (1-γ), without our -1, and warns of any other miss.
    """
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
    """Return the Bellman residuals of a user's expected `value`, as ``(n_states, asset points)``.

    `value` maps savings to EV by income state, and is known up to savings of `top`. The residual at
    assets a is E[max over a′ of u(Ra + y′ - a′) + β EV(y′, a′) | y] - EV(y, a). It is measured at
    `_POINTS` assets across the savings grid, with the maximum over `_CHOICES` savings; both grids
    crowd geometrically towards the borrowing limit. Points at which some state would save `top` are
    left out, since the table's end may bind there, unless that leaves none.
    """
    household = config.household
    low = config.grid.min_assets
    shift = config.income.mean() / 10
    assets, saved = (
        low - shift + np.geomspace(shift, end - low + shift, count)
        for end, count in ((config.grid.max_assets, _POINTS), (top, _CHOICES))
    )
    best = []
    interior = np.full(_POINTS, True)
    for level, future in zip(config.income.levels, value(saved), strict=True):
        spent = (household.gross_rate * assets + level)[:, None] - saved
        with np.errstate(all="ignore"):
            flow = np.where(spent > 0, utility(spent, household.risk_aversion), -np.inf)
        scores = flow + household.beta * future
        best.append(scores.max(axis=1))
        interior &= scores.argmax(axis=1) < _CHOICES - 1
    residuals = np.array(config.income.transition) @ best - value(assets)
    return residuals[:, interior] if interior.any() else residuals


def _constant(config: Config, residuals: Floats) -> float:
    """Return the constant by which a user's expected value exceeds ours, given its Bellman
    `residuals`.

    The textbook utility c^(1-γ) / (1-γ) exceeds ours by 1 / (1-γ), so its value exceeds ours by 1 /
    ((1-γ)(1-β)), and leaves residuals of 1 / (γ-1). If the median residual is within a tenth of
    that, this constant is returned with a warning, and otherwise 0. A second warning says if a
    remaining residual exceeds `RESIDUAL` times the utility scale ȳ^(1-γ), where ȳ is mean income.
    """
    beta, gamma = config.household.beta, config.household.risk_aversion
    constant = 0.0
    if gamma != 1 and beta < 1 and abs((gamma - 1) * np.median(residuals) - 1) < 0.1:
        constant = 1 / ((1 - gamma) * (1 - beta))
        residuals = residuals + 1 / (1 - gamma)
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
