"""Matching simulated moments to data with few simulations, when there are one or two parameters."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator

from ..model.checks import Floats

GRID_POINTS = 5  # along each parameter, in the first stage
REFINEMENTS = 10  # the most points that the second stage adds
_FINE_POINTS = 81  # along each parameter, among which the second stage chooses; includes the grid's

Position = tuple[float, ...]  # of each parameter in its range, from 0 to 1


def _lattice(points: int, dimensions: int) -> list[Position]:
    """Return every combination of `points` evenly spaced positions along each dimension."""
    return list(itertools.product([k / (points - 1) for k in range(points)], repeat=dimensions))


def best_position(
    gaps: Callable[[Position], Floats],
    dimensions: int,
    grid_points: int = GRID_POINTS,
    refinements: int = REFINEMENTS,
) -> Position | None:
    """Return the position in the unit cube, of those tried, with the least sum of squared `gaps`.

    `gaps` simulates a model and returns its moments less the data's, with a NaN if it failed. It is
    called on a grid of `grid_points` along each dimension. Then, up to `refinements` times, each
    gap is interpolated through the results so far by a thin-plate spline, and `gaps` is called
    where the interpolated sum of squares is least. The search ends early if that point has been
    tried. It needs no derivatives, which are erratic in a simulation of learners.

    Failed positions are left out, and the result is None if all fail.
    """
    tried = {position: gaps(position) for position in _lattice(grid_points, dimensions)}
    candidates = np.array(_lattice(_FINE_POINTS, dimensions))

    def succeeded() -> list[Position]:
        return [position for position, result in tried.items() if np.isfinite(result).all()]

    for _ in range(refinements):
        known = succeeded()
        # The spline includes a plane, which points on one line do not determine.
        if not known or np.linalg.matrix_rank(np.subtract(known, known[0])) < dimensions:
            break
        surface = RBFInterpolator(known, [tried[position] for position in known])
        losses = (surface(candidates) ** 2).sum(axis=1)
        # The spline knows nothing of failures, so we pass over candidates that are nearest to one.
        distances = np.linalg.norm(candidates[:, None] - np.array(list(tried)), axis=2)
        failed = np.array([position not in known for position in tried])
        losses[failed[distances.argmin(axis=1)]] = np.inf
        proposal = tuple(candidates[losses.argmin()].tolist())
        if proposal in tried:
            break
        tried[proposal] = gaps(proposal)
    return min(succeeded(), key=lambda position: (tried[position] ** 2).sum(), default=None)
