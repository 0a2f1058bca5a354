"""Which simulations answer for a steady state.

Learning magnifies small differences, so a fresh simulation at each trial value would hand a solver
noise. An atlas has *sites*, at which it simulated. Near one, a wedge is linear in the inputs, with
slopes from simulations on either side of it, so even a tiny step has the learners' own effect.

Older sites come first, and a new one takes only the weight that they leave. So the wedge is
continuous, and an answer that has been given never changes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...model.checks import Floats
from .economy import Economy
from .problem import Values
from .sizing import largest_change, small_change

Blend = list[tuple[float, Economy]]  # weights, which sum to 1; the first is the heaviest site's
Solve = Callable[[Values, Any], Economy]  # from inputs and the solver's options

_ROUNDING = 1e-7  # of a small change. A model that works an input out again moves it by less.


def distance(one: Economy, other: Economy) -> float:
    """The largest relative difference between two rational steady states, in what learners feel."""
    if one.mass.shape != other.mass.shape:
        return np.inf
    if not all(np.allclose(one.grids[x], other.grids[x], 0.5, one.unit / 2) for x in one.assets):
        return np.inf
    both, spent = (one, other), one.preferences.consumption
    wealth = [[own.liquidity(x) + one.unit / 10 for x in one.assets] for own in both]
    chains = [own.chain(own.values) for own in both]
    with np.errstate(all="ignore"):
        gaps = [
            np.log(wealth[0]) - np.log(wealth[1]),
            np.vdot(one.mass + other.mass, np.log(one.values[spent] / other.values[spent]) ** 2 / 2)
            ** 0.5,
            (chains[0] - chains[1]) / (1.01 - np.diag(chains[0]).min()),
            [(one.values[x].min() - other.values[x].min()) / one.unit for x in one.assets],
        ]
    gap = np.max([np.abs(own).max() for own in gaps])
    return float(gap) if gap == gap and chains[1].min() >= 0 else np.inf


class Axis(NamedTuple):
    """A step in one input, on either side of which a site's slope is measured."""

    name: str
    step: Floats  # of the input's shape


class Site:
    def __init__(self, economy: Economy, solve: Solve, reach: float) -> None:
        """It answers within `reach`, by `distance`. Its weight fades to nothing at twice that."""
        self.economy, self._solve, self._reach = economy, solve, reach
        self.axes: list[Axis] = []
        self.sloped: set[int] = set()  # the axes that an answer has used
        self._rigid: set[str] = set()  # the inputs for which no axis could be found

    def position(self, economy: Economy, frugal: bool) -> tuple[float, Floats]:
        """How many reaches away an economy is, and how many steps along each axis.

        Unless `frugal`, it adds the axes that this needs.
        """
        far, own = (np.inf, np.zeros(0)), self.economy
        if (apart := distance(own, economy) / self._reach) >= 2:
            return far
        moves = {}
        for name in sorted(own.felt):
            if not same(economy.inputs[name], own.inputs[name]):
                try:
                    move = np.asarray(economy.inputs[name], float) - own.inputs[name]
                except (TypeError, ValueError):
                    return far
                if np.shape(economy.inputs[name]) != np.shape(own.inputs[name]):
                    return far
                if np.abs(move).max() > _ROUNDING * small_change(own, name):
                    moves[name] = move
        for name, move in moves.items():
            if frugal and name in self._rigid:
                return far
            if not (frugal or self._spans(name, move, apart if len(moves) == 1 else None)):
                self._rigid.add(name)
                return far
        steps = np.array([_along(axis.step, moves.get(axis.name)) for axis in self.axes])
        return max(apart, np.abs(steps).max(initial=0)), steps

    def blend(self, economy: Economy, steps: Floats) -> Blend:
        """Inputs that only hetoutputs take, and the solver's options, are `economy`'s own."""
        inputs = economy.inputs | {name: self.economy.inputs[name] for name in self.economy.felt}
        parts = [(1.0, inputs)]
        for n in np.flatnonzero(steps):
            self.sloped.add(int(n))
            name, step = self.axes[n]
            parts += [(x * steps[n] / 2, inputs | {name: inputs[name] + x * step}) for x in (1, -1)]
        return [(weight, self._solve(own, economy.options)) for weight, own in parts]

    def _spans(self, name: str, move: Floats, reaches: float | None) -> bool:
        """Add an axis if `move` needs one. False if the block cannot be solved along it.

        `reaches` is how far the move alone goes, if that is known.
        """
        rest = move - sum(_along(x.step, move) * x.step for x in self.axes if x.name == name)
        if np.abs(rest).max() <= 1e-6 * np.abs(move).max():
            return True
        shape, own = rest / rest.flat[np.abs(rest).argmax()], self.economy

        def apart(size: float) -> float:
            try:
                with np.errstate(all="ignore"):
                    moved = self._solve(
                        own.inputs | {name: own.inputs[name] + size * shape}, own.options
                    )
            except Exception:  # A user's block can fail in any way, as on half a grid point.
                return np.inf
            return distance(own, moved) / self._reach

        tiny, length = small_change(own, name), float(np.abs(move).max())
        if reaches is not None and length > tiny / 20 and np.array_equal(rest, move):
            slope = reaches / length
        elif (slope := apart(tiny) / tiny) == np.inf:
            return False
        size = 1 / max(slope, 1 / largest_change(own, name))
        for _ in range(6):
            if (most := max(apart(size), apart(-size))) < 1.5:
                self.axes.append(Axis(name, size * shape))
                return True
            size /= min(most, 3)
        return False


class Atlas:
    def __init__(self, solve: Solve, reach: Callable[[Economy], float], slack: float = 0.0) -> None:
        """Moves of under `slack` of a step are rounding, and not worth a slope."""
        self._solve, self._reach, self._slack, self._sites = solve, reach, slack, list[Site]()

    def blend(self, economy: Economy, frugal: bool = False) -> Blend:
        """If `frugal`, it makes do with the sites and slopes that earlier answers needed."""
        left, parts = 1.0, list[Blend]()
        for n in range(len(self._sites) + 1):
            if n == len(self._sites):
                if frugal and parts:
                    parts = [[(w / (1 - left), own) for w, own in part] for part in parts]
                    break
                self._sites.append(Site(economy, self._solve, self._reach(economy)))
            site = self._sites[n]
            apart, steps = site.position(economy, frugal)
            if apart < 2:
                steps = steps - steps.clip(-self._slack, self._slack)
                if frugal:
                    steps = steps * [k in site.sloped for k in range(len(steps))]
                share = left * min(2 - apart, 1.0)
                parts.append([(share * w, own) for w, own in site.blend(economy, steps)])
                left -= share
            if apart <= 1:
                break
        return [part for own in sorted(parts, key=lambda own: -own[0][0]) for part in own]


def _along(step: Floats, move: Floats | None) -> float:
    return 0.0 if move is None else float(np.vdot(step, move) / np.vdot(step, step))


def exactly(value: Any) -> Any:
    """Something to compare and hash in place of an input."""
    try:
        dense = value.toarray() if hasattr(value, "toarray") else value
        return np.shape(dense), (np.asarray(dense, float) + 0.0).tobytes()
    except (TypeError, ValueError):
        return repr(value)


def same(one: Any, other: Any) -> bool:
    return one is other or exactly(one) == exactly(other)
