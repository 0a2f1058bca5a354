"""Step 11: local-linear interpolation of the learning effect between simulated steady states.

Learning magnifies small differences, so a fresh simulation at each trial value would give a solver
only noise. Instead we simulate at *nodes*. Within a node's radius the learning effect is linear in
the inputs, with slopes from simulations on either side, so even a tiny step has the learners' own
effect. Older nodes come first, and a new one takes only the weight that they leave. So the effect
is continuous, and an answer that has been given never changes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.checks import Floats
from .economy import Economy
from .jackknife import VARIANT
from .memory import Economies, comparable
from .shock_sizes import largest_change, small_change

MIN_RADIUS, MAX_RADIUS = 0.12, 0.5  # of a node, as a `distance`
_ROUNDING = 1e-7  # of a small change. A model that computes an input again moves it by less.

# Economies to simulate, with weights that sum to 1. The first is the heaviest node itself.
Weighted = list[tuple[float, Economy]]


def distance(first: Economy, second: Economy) -> float:
    """Return the largest relative difference between two rational steady states.

    It compares, in logs, each asset's mean holdings above the limit (plus a tenth of mean income,
    so that zero is allowed) and consumption (as a root mean square under the two distributions).
    It also compares the transition probabilities, relative to the largest chance of leaving a
    state, and the borrowing limits, relative to mean income. It is infinite if the grids differ in
    shape or by much, if anything is NaN, or if `second` has a negative probability.
    """
    if first.distribution.shape != second.distribution.shape:
        return np.inf
    assets, income = first.assets, first.mean_income
    # Grid points may differ by half their level plus half of mean income.
    if not all(np.allclose(first.grids[x], second.grids[x], 0.5, income / 2) for x in assets):
        return np.inf
    consumption = first.preferences.consumption
    wealth = [[economy.liquidity(x) + income / 10 for x in assets] for economy in (first, second)]
    chains = [economy.transition_matrix(economy.variables) for economy in (first, second)]
    with np.errstate(all="ignore"):
        log_ratio = np.log(first.variables[consumption] / second.variables[consumption])
        gaps = [
            np.log(wealth[0]) - np.log(wealth[1]),
            np.vdot(first.distribution + second.distribution, log_ratio**2 / 2) ** 0.5,
            # 1.01, and not 1, keeps the divisor positive if no state is ever left.
            (chains[0] - chains[1]) / (1.01 - np.diag(chains[0]).min()),
            [(first.variables[x].min() - second.variables[x].min()) / income for x in assets],
        ]
    largest = np.max([np.abs(gap).max() for gap in gaps])
    return float(largest) if not np.isnan(largest) and chains[1].min() >= 0 else np.inf


class Axis(NamedTuple):
    """A step in one input. A node's slope is measured at that step on either side of it."""

    name: str
    step: Floats  # of the input's shape; the steps of one input are orthogonal


class Node:
    """A simulated economy, with the axes along which slopes are measured around it.

    Attributes
    ----------
    economy
        The economy at its centre.
    axes
        The steps that have been set up so far.
    used_axes
        The indices of the axes on whose slopes some answer has relied.
    """

    def __init__(self, economy: Economy, economies: Economies, radius: float) -> None:
        """Make a node at `economy`, with no axes yet. `economies` solves it at other inputs.

        The node has full weight within the relative distance `radius`, and none beyond twice that.
        `_without_axis` will hold the inputs along which no slope could be set up.
        """
        self.economy = economy
        self._economies = economies
        self._radius = radius
        self.axes: list[Axis] = []
        self.used_axes: set[int] = set()
        self._without_axis: set[str] = set()

    def locate(self, economy: Economy, add_axes: bool) -> tuple[float, Floats]:
        """Return how many radii away `economy` is, and its coordinates in steps along each axis.

        This node is a simulated economy (the centre), around which results are interpolated
        linearly. An axis is a step in one input, along which a slope is measured. The first result
        is the larger of the rational steady states' distance, in units of the node's radius, and
        the largest coordinate. Only inputs that can change choices count, and moves within rounding
        are ignored.

        If `add_axes`, the axes that the move needs are added to the node. The result is infinity
        and no coordinates if the steady states are two radii or more apart, or if a changed input
        is not numeric, has a new shape, or is one along which no axis can be found.
        """
        out_of_range, centre = (np.inf, np.zeros(0)), self.economy
        radii = distance(centre, economy) / self._radius
        if radii >= 2:
            return out_of_range
        moves = {}
        for name in sorted(centre.choice_inputs):
            new, old = economy.inputs[name], centre.inputs[name]
            if new is old or comparable(new) == comparable(old):
                continue
            try:
                move = np.asarray(new, float) - old
            except (TypeError, ValueError):
                return out_of_range
            if np.shape(new) != np.shape(old):
                return out_of_range
            if np.abs(move).max() > _ROUNDING * small_change(centre, name):
                moves[name] = move
        for name, move in moves.items():
            if not add_axes and name in self._without_axis:
                return out_of_range
            # The distance says how strongly an input acts only if no other input has moved.
            if add_axes and not self._add_axis(name, move, radii if len(moves) == 1 else None):
                self._without_axis.add(name)
                return out_of_range
        coordinates = np.array([_coordinate(axis.step, moves.get(axis.name)) for axis in self.axes])
        return max(radii, np.abs(coordinates).max(initial=0)), coordinates

    def weights(self, economy: Economy, coordinates: Floats) -> Weighted:
        """Return the (weight, economy) pairs of a linear approximation at `coordinates`.

        The weighted sum of these economies' results approximates that of `economy`, by central
        differences around this node's own economy, which has weight 1. An axis is a step in one
        input. One with coordinate x, in steps, adds the economies one step above and below, with
        weights x/2 and -x/2, and is marked as used. Inputs that enter only hetoutputs, and the
        solver's options, are those of `economy`, and are not interpolated.
        """
        centre = self.economy
        inputs = economy.inputs | {name: centre.inputs[name] for name in centre.choice_inputs}
        points = [(1.0, inputs)]
        for n in np.flatnonzero(coordinates):
            self.used_axes.add(int(n))
            name, step = self.axes[n]
            for sign in (1, -1):
                moved = inputs | {name: inputs[name] + sign * step}
                points.append((sign * coordinates[n] / 2, moved))
        return [(weight, self._economies(point, economy.options)) for weight, point in points]

    def _add_axis(self, name: str, move: Floats, radii: float | None) -> bool:
        """Make this node's axes span `move` in the input `name`, and return whether they now do.

        An axis is a step in one input, which may be an array, over which a slope is measured around
        this node's economy. A radius is the `distance` between steady states within which the node
        is valid.

        If the existing axes, which are orthogonal, leave a residual, a new axis is added in its
        direction. Its step should move the rational steady state by about one radius. A first guess
        is extrapolated from `radii`, the distance that `move` alone causes, if that is known and
        usable, or else from a tiny step. It is capped by the input's largest change, and shrunk
        until both sides are within 1.5 radii. The result is False if six tries fail, or if the tiny
        step has no finite distance.
        """
        spanned = sum(_coordinate(x.step, move) * x.step for x in self.axes if x.name == name)
        residual = move - spanned
        if np.abs(residual).max() <= 1e-6 * np.abs(move).max():
            return True
        direction, centre = residual / residual.flat[np.abs(residual).argmax()], self.economy

        def radii_at(size: float) -> float:
            """Return how many radii the steady state moves when the input moves `size` directions.

            It is infinite if the block cannot be solved there.
            """
            try:
                with np.errstate(all="ignore"):
                    inputs = centre.inputs | {name: centre.inputs[name] + size * direction}
                    moved = self._economies(inputs, centre.options)
            except Exception:  # A user's block can fail in any way, as on half a grid point.
                return np.inf
            return distance(centre, moved) / self._radius

        tiny, length = small_change(centre, name), float(np.abs(move).max())
        if radii is not None and length > tiny / 20 and np.array_equal(residual, move):
            slope = radii / length
        else:
            slope = radii_at(tiny) / tiny
            if slope == np.inf:
                return False
        size = 1 / max(slope, 1 / largest_change(centre, name))
        for _ in range(6):
            furthest = max(radii_at(size), radii_at(-size))
            if furthest < 1.5:
                self.axes.append(Axis(name, size * direction))
                return True
            size /= min(furthest, 3)
        return False


class Interpolator:
    """A growing list of nodes, which says which simulations stand for any economy."""

    def __init__(
        self,
        economies: Economies,
        radius: Callable[[Economy], float],
        reuse: bool,
        dead_zone: float = 0.0,
    ) -> None:
        """Start with no nodes. `economies` solves the rational model at any inputs.

        `radius` gives the relative distance within which a new node is valid. Without `reuse`
        nothing is interpolated. A move of under `dead_zone` of an axis's step counts as rounding,
        and is not worth simulating a slope for.
        """
        self._economies = economies
        self._radius = radius
        self._reuse = reuse
        self._dead_zone = dead_zone
        self._nodes: list[Node] = []

    def weights(self, economy: Economy) -> Weighted:
        """Return (weight, economy) pairs whose simulations, summed, stand for that of `economy`.

        Without reuse, that is `economy` alone. Otherwise it is interpolated from nodes: economies
        already simulated, each with a radius of validity, and slopes along axes (steps in one
        input).

        Nodes are visited from the oldest. One within a radius takes all the remaining weight, and
        one between one and two radii takes a share that falls linearly to zero. Each passes its
        weight to its centre and its slopes. If weight remains, `economy` becomes a new node.

        A jackknife, which sets `left_out`, moves a calibration too little to be worth new
        simulations. So during one, no axis is added, unused slopes are taken as zero, and the
        weights are rescaled instead of adding a node, unless no node is in range. The heaviest node
        comes first in the result.
        """
        if not self._reuse:
            return [(1.0, economy)]
        may_simulate = VARIANT.get().left_out is None
        remaining, by_node = 1.0, list[Weighted]()
        for n in range(len(self._nodes) + 1):
            if n == len(self._nodes):
                if by_node and not may_simulate:
                    by_node = [[(w / (1 - remaining), x) for w, x in pairs] for pairs in by_node]
                    break
                self._nodes.append(Node(economy, self._economies, self._radius(economy)))
            node = self._nodes[n]
            radii, coordinates = node.locate(economy, add_axes=may_simulate)
            if radii < 2:
                # Shrinking towards zero spares a move within rounding the simulation of a slope.
                coordinates = coordinates - coordinates.clip(-self._dead_zone, self._dead_zone)
                if not may_simulate:
                    used = [k in node.used_axes for k in range(len(coordinates))]
                    coordinates = coordinates * used
                share = remaining * min(2 - radii, 1.0)
                by_node.append([(share * w, x) for w, x in node.weights(economy, coordinates)])
                remaining -= share
            if radii <= 1:
                break
        by_node.sort(key=lambda pairs: -pairs[0][0])  # A node's first pair is its centre.
        return [pair for pairs in by_node for pair in pairs]


def _coordinate(step: Floats, move: Floats | None) -> float:
    """Return the projection of `move` on `step`, in steps; 0 if the input has not moved."""
    return 0.0 if move is None else float(np.vdot(step, move) / np.vdot(step, step))
