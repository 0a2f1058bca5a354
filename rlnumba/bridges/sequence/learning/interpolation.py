"""Step 11: local-linear interpolation of the learning effect between simulated steady states.

Learning magnifies small differences, so a fresh simulation at each trial value would give a solver
only noise. Instead we simulate at *nodes*. Within a node's radius the learning effect is linear in
the inputs, with slopes from simulations on either side, so even a tiny step has the learners' own
effect. Older nodes come first, and a new one takes only the weight that they leave. So the effect
is continuous, and an answer that has been given never changes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ....model.checks import Floats
from ..rational.economy import Economy
from ..rational.memory import Economies
from ..rational.model import Variables
from ..rational.signatures import PORTABLE, matches, numeric
from .jackknife import VARIANT
from .shock_sizes import largest_change, small_change

MIN_RADIUS, MAX_RADIUS = 0.12, 0.5  # of a node, as a `distance`
_ROUNDING = 1e-7  # of a small change. A model that computes an input again moves it by less.
_DEAD_ZONE = 1e-8  # of a step. A response's slope is not worth simulating for a smaller move.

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


@dataclass(eq=False)
class Node:
    """A simulated economy (the centre), with the axes along which slopes are measured around it.

    A node is only a place among the inputs. Its simulations are kept under their signatures.
    """

    inputs: Variables  # the centre's numbers and arrays that can change choices
    options: dict[str, Any]  # of the block's steady-state solver
    choice_signature: Floats  # the centre's, which tells this model from another at `inputs`
    radius: float  # The node has full weight within this distance, and none beyond twice it.
    step: float  # the distance that a step along an axis should cover
    axes: list[Axis] = field(default_factory=list)
    used_axes: set[int] = field(default_factory=set)  # on whose slopes some answer has relied
    without_axis: set[str] = field(default_factory=set)  # inputs for which none could be set up
    centre: Economy | None = None  # as last solved; a node from a file has none at first

    def locate(
        self, economies: Economies, economy: Economy, add_axes: bool, keep_idle: bool
    ) -> tuple[float, Floats, Variables]:
        """Return how many radii away `economy` is, its coordinates, and the centre's inputs.

        An axis is a step in one input, along which a slope is measured, and coordinates are in
        steps. The first result is the larger of the rational steady states' distance and the
        largest coordinate's, in radii. `economies` solves the rational model at any inputs, and
        `keep_idle` is that of `_moves`.

        If `add_axes`, the axes that the move needs are added to the node. The first result is
        infinite if the steady states are two radii or more apart, if the model does not give at the
        centre the choices that it gave (an object or a global variable has changed), or if a
        changed input has a new shape or is one along which no axis can be found.
        """
        out_of_range: tuple[float, Floats, Variables] = (np.inf, np.zeros(0), {})
        if self.centre is not None and distance(self.centre, economy) >= 2 * self.radius:
            return out_of_range
        try:
            moves, inputs = self._moves(economy, keep_idle)
            centre = economies(inputs, self.options)
        except Exception:  # A user's block can fail in any way at inputs that it was not given.
            return out_of_range
        if not matches(centre.choice_signature, self.choice_signature, PORTABLE):
            return out_of_range
        self.centre, gap = centre, distance(centre, economy)
        if gap >= 2 * self.radius:
            return out_of_range
        for name, move in moves.items():
            if not add_axes and name in self.without_axis:
                return out_of_range
            # The distance says how strongly an input acts only if no other input has moved.
            steps = gap / self.step if len(moves) == 1 else None
            if add_axes and not self._add_axis(economies, centre, name, move, steps):
                self.without_axis.add(name)
                return out_of_range
        coordinates = np.array([_coordinate(axis.step, moves.get(axis.name)) for axis in self.axes])
        furthest = np.abs(coordinates).max(initial=0) * (self.step / self.radius)
        return max(gap / self.radius, furthest), coordinates, inputs

    def _moves(self, economy: Economy, keep_idle: bool) -> tuple[dict[str, Floats], Variables]:
        """Return each input's move from the centre to `economy`, and the centre's inputs.

        The latter are `economy`'s, with this node's numbers put in. So inputs that enter only
        hetoutputs, or are not numbers, are not interpolated. A move within rounding is ignored, and
        so is an *idle* one, without which `economy`'s steady state would be the same. An idle input
        may still change the response to a shock, so with `keep_idle` it keeps `economy`'s value.
        Raises `ValueError` if an input that is not idle has a new shape or type.
        """
        moves, inputs, without_idle = {}, dict(economy.inputs), dict(economy.inputs)
        for name, old in sorted(self.inputs.items()):
            new = numeric(economy.inputs[name])
            if new is not None and np.array_equal(new, old):
                continue
            inputs[name] = old
            move = None if new is None or new.shape != np.shape(old) else new.astype(float) - old
            if move is not None and np.abs(move).max() <= _ROUNDING * small_change(economy, name):
                continue
            if economy.renewed(without_idle | {name: old}) is not None:
                without_idle[name] = old
                inputs[name] = economy.inputs[name] if keep_idle else old
            elif move is None:
                raise ValueError(f"{name} cannot be interpolated")
            else:
                moves[name] = move
        return moves, inputs

    def points(self, inputs: Variables, coordinates: Floats) -> list[tuple[float, Variables]]:
        """Return the (weight, inputs) pairs of a linear approximation at `coordinates`.

        It is by central differences around the centre, which has `inputs` and weight 1. An axis is
        a step in one input. One with coordinate x, in steps, adds the points one step above and
        below, with weights x/2 and -x/2, and is marked as used.
        """
        points = [(1.0, inputs)]
        for n in np.flatnonzero(coordinates):
            self.used_axes.add(int(n))
            name, step = self.axes[n]
            for sign in (1, -1):
                moved = inputs | {name: inputs[name] + sign * step}
                points.append((sign * coordinates[n] / 2, moved))
        return points

    def _add_axis(
        self, economies: Economies, centre: Economy, name: str, move: Floats, steps: float | None
    ) -> bool:
        """Make this node's axes span `move` in the input `name`, and return whether they now do.

        An axis is a step in one input, which may be an array, over which a slope is measured around
        the node's economy, `centre`. It should move the rational steady state by a `distance` of
        about ``self.step``.

        If the existing axes, which are orthogonal, leave a residual, a new axis is added in its
        direction. A first guess at its size is extrapolated from `steps`, the distance that `move`
        alone causes in units of ``self.step``, if that is known and usable, or else from a tiny
        move. It is capped by the input's largest change, and shrunk until both sides are within 1.5
        such units. The result is False if six tries fail, or the tiny move has no finite distance.
        """
        spanned = sum(_coordinate(x.step, move) * x.step for x in self.axes if x.name == name)
        residual = move - spanned
        if np.abs(residual).max() <= 1e-6 * np.abs(move).max():
            return True
        direction = residual / residual.flat[np.abs(residual).argmax()]

        def steps_at(size: float) -> float:
            """Return how many steps the steady state moves when the input moves `size` directions.

            It is infinite if the block cannot be solved there.
            """
            try:
                with np.errstate(all="ignore"):
                    inputs = centre.inputs | {name: centre.inputs[name] + size * direction}
                    moved = economies(inputs, centre.options)
            except Exception:  # A user's block can fail in any way, as on half a grid point.
                return np.inf
            return distance(centre, moved) / self.step

        tiny, length = small_change(centre, name), float(np.abs(move).max())
        if steps is not None and length > tiny / 20 and np.array_equal(residual, move):
            slope = steps / length
        else:
            slope = steps_at(tiny) / tiny
            if slope == np.inf:
                return False
        size = 1 / max(slope, 1 / largest_change(centre, name))
        for _ in range(6):
            furthest = max(steps_at(size), steps_at(-size))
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
        for_shocks: bool = False,
    ) -> None:
        """Start with no nodes. `economies` solves the rational model at any inputs.

        `radius` gives the relative distance within which a new node is valid. Without `reuse`
        nothing is interpolated. `for_shocks` says that the results are responses to shocks. Those
        are noisier than steady states and change more slowly, so their slopes are measured over
        `MAX_RADIUS`, whatever the radius, and not at all for a move that is mere rounding.
        """
        self._economies = economies
        self._radius = radius
        self._reuse = reuse
        self._for_shocks = for_shocks
        self.nodes: list[Node] = []
        self._latest: tuple[Economy, bool, Weighted] | None = None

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
        # An economy is renewed in each call to the block, so this lasts only for one.
        if self._latest is None or self._latest[:2] != (economy, may_simulate):
            self._latest = economy, may_simulate, self._weights(economy, may_simulate)
        return self._latest[2]

    def _weights(self, economy: Economy, may_simulate: bool) -> Weighted:
        """Work out `weights`, adding nodes and axes freely only if `may_simulate`."""
        dead_zone = _DEAD_ZONE if self._for_shocks else 0.0
        remaining, by_node = 1.0, list[Weighted]()
        for n in range(len(self.nodes) + 1):
            if n < len(self.nodes):
                radii, coordinates, inputs = self.nodes[n].locate(
                    self._economies, economy, may_simulate, keep_idle=self._for_shocks
                )
            elif by_node and not may_simulate:
                by_node = [[(w / (1 - remaining), x) for w, x in pairs] for pairs in by_node]
                break
            else:
                self.nodes.append(self._node_at(economy))
                radii, coordinates, inputs = 0.0, np.zeros(0), economy.inputs
            node = self.nodes[n]
            if radii < 2:
                # Shrinking towards zero spares a move within rounding the simulation of a slope.
                coordinates = coordinates - coordinates.clip(-dead_zone, dead_zone)
                if not may_simulate:
                    used = [k in node.used_axes for k in range(len(coordinates))]
                    coordinates = coordinates * used
                share = remaining * min(2 - radii, 1.0)
                points, options = node.points(inputs, coordinates), economy.options
                by_node.append([(share * w, self._economies(x, options)) for w, x in points])
                remaining -= share
            if radii <= 1:
                break
        by_node.sort(key=lambda pairs: -pairs[0][0])  # A node's first pair is its centre.
        return [pair for pairs in by_node for pair in pairs]

    def _node_at(self, economy: Economy) -> Node:
        """Return a node without axes, whose centre is `economy`."""
        names = [x for x in sorted(economy.choice_inputs) if numeric(economy.inputs[x]) is not None]
        inputs, radius = {name: economy.inputs[name] for name in names}, self._radius(economy)
        step = MAX_RADIUS if self._for_shocks else radius
        return Node(inputs, economy.options, economy.choice_signature, radius, step, centre=economy)

    def put_first(self, loaded: list[Node]) -> None:
        """Put the nodes of a file before the present ones, and drop any that they replace."""

        def replaced(node: Node) -> bool:
            return any(matches(node.choice_signature, x.choice_signature, PORTABLE) for x in loaded)

        self.nodes, self._latest = [*loaded, *(x for x in self.nodes if not replaced(x))], None


def _coordinate(step: Floats, move: Floats | None) -> float:
    """Return the projection of `move` on `step`, in steps; 0 if the input has not moved."""
    return 0.0 if move is None else float(np.vdot(step, move) / np.vdot(step, step))
