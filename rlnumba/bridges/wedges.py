"""What learning adds to a wrapped block's outputs, by simulation, with a memory of what was run.

Learning magnifies small differences, so a fresh simulation at every trial value would hand the
library's solvers noise. Near a point that was simulated, they get a smooth function instead.
"""

import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..model.checks import Floats
from ..runtime.progress import track
from .columns import DATES, delayed, filled, smoothed
from .dynasties import GROUPS, Design, Dynasties, Measures
from .het_block import Day, Economy

NEAR = 0.04  # Steady states this close, by `distance`, share their simulations.
NEAR_PATH = 0.5  # So do shocks that differ by less than this share of their size.
SHOCK = 0.05  # A Jacobian's shock moves choices by about this share of mean income.
_BURN_IN, _AVERAGE, _SHORTEST = 3, 1, 100  # lifetimes, lifetimes, periods
_SETTLING, _COLUMNS, _NONLINEAR, _SETTLED = 0, 1, 2, 10  # Each has luck of its own.
_EPSILON = 1e-4
_FADED = 0.2  # of a shock's peak


class Simulated(NamedTuple):
    changes: dict[str, Floats]
    wedge: Measures


def distance(one: Economy, other: Economy) -> float:
    """The largest relative difference between two rational steady states, in what learners feel."""
    if one.mass.shape != other.mass.shape or not np.allclose(one.grid, other.grid, NEAR, 1e-9):
        return np.inf
    a, b = one.day, other.day
    wealth = [np.vdot(e.mass, e.day.savings) - e.grid[0] + e.unit / 10 for e in (one, other)]
    gaps = [
        np.log(wealth[0] / wealth[1]),
        np.vdot(one.mass + other.mass, np.log(a.consumption / b.consumption) ** 2 / 2) ** 0.5,
        np.log(one.gamma / other.gamma),
        np.log(one.unit / other.unit),
        (a.transition - b.transition) / (1 - np.diag(a.transition).min() + 0.01),
        (a.income - b.income) / one.unit,
        (a.gross - b.gross) / (1 - a.beta.min()),
    ]
    return float(max(np.abs(gap).max() for gap in gaps))


@functools.lru_cache(maxsize=64)
def probe(economy: Economy, name: str) -> tuple[float, float, Floats]:
    """The size of the Jacobian's shock to an input, and the slopes of the return and of pay."""
    base, day = economy.day, economy.step(economy.day.values, {name: _EPSILON})
    spent, saved = day.consumption - base.consumption, day.savings - base.savings
    chain = np.abs(day.transition - base.transition)
    moved = np.vdot(economy.mass, spent**2 + saved**2) ** 0.5 / economy.unit + chain.max()
    # It must leave everyone's consumption, and every chance, well above zero.
    strain = max(np.abs(spent / base.consumption).max(), (chain / base.transition.clip(1e-6)).max())
    size = _EPSILON / max(moved / SHOCK, strain / 0.4) if moved > 1e-12 else _EPSILON
    return size, (day.gross - base.gross) / _EPSILON, (day.pay - base.pay) / _EPSILON


class Wedges:
    """Means by group, which `mean` and `error` sum up. A block's renamed copies share one."""

    def __init__(self, block: Any, design: Design, foresight: bool, reuse: bool) -> None:
        self.block, self.design, self.foresight, self.reuse = block, design, foresight, reuse
        self.left_out: int | None = None  # the group that a jackknife is doing without
        self._economies: dict[bytes, Economy] = {}
        self._anchors: dict[Economy, Measures] = {}  # the steady states that were simulated
        self._populations: dict[Economy, Dynasties] = {}
        self._steady: dict[Economy, tuple[Measures, Economy]] = {}
        self._columns: dict[tuple[Economy, str, int], Measures] = {}
        self._paths: dict[tuple[Economy, int], list[Simulated]] = {}
        self._calm: dict[tuple[Economy, int], Measures] = {}

    def __deepcopy__(self, memo: Any) -> "Wedges":
        return self

    def mean(self, by_group: Floats) -> Floats:
        kept = by_group if self.left_out is None else np.delete(by_group, self.left_out, axis=0)
        return kept.mean(axis=0)

    def matrix(self, columns: Floats) -> Floats:
        """The Jacobian from one measure's `columns`; if the measure has states, one for each."""
        if columns.ndim > 3:
            return np.array([self.matrix(own) for own in np.moveaxis(columns, 3, 0)])
        mean = self.mean(columns)
        return filled(mean) if self.foresight else delayed(smoothed(mean[0]))

    @staticmethod
    def error(by_group: Floats) -> Floats:
        return by_group.std(axis=0, ddof=1) / GROUPS**0.5

    def economy(self, inputs: Any, **options: Any) -> Economy:
        """The rational steady state at `inputs`, which holds the block's inputs and no more."""
        key = repr([_exactly(inputs[name]) for name in sorted(inputs)]).encode()
        if key not in self._economies:
            ss = self.block._steady_state(inputs, **options)
            self._economies[key] = Economy(self.block, ss, self.design.config)
            while len(self._economies) > 256:
                self._steady.pop(self._economies.pop(next(iter(self._economies))), None)
        return self._economies[key]

    def steady(self, economy: Economy) -> Measures:
        """The steady state's wedge: its own, or a smooth blend of those of close neighbours."""
        if economy not in self._steady:
            gaps = {known: distance(economy, known) for known in self._anchors}
            if not self.reuse or min(gaps.values(), default=np.inf) > NEAR:
                self._settle(economy)
                gaps = {economy: 0.0}
            near = {
                e: (2 * NEAR / (gap + 1e-12) - 1) ** 2 for e, gap in gaps.items() if gap < 2 * NEAR
            }
            nearest, total = max(near, key=near.__getitem__), sum(near.values())
            blend = {
                name: sum(weight / total * self._anchors[e][name] for e, weight in near.items())
                for name in self._anchors[nearest]
            }
            self._steady[economy] = blend, nearest  # type: ignore[assignment]
        return self._steady[economy][0]

    def _settle(self, economy: Economy) -> None:
        people, calm = Dynasties(economy, self.design), economy.path([], True)
        span = int(max(self.design.lifetime, _SHORTEST))
        people.run(economy, calm._replace(order=np.zeros(_BURN_IN * span, int)), _SETTLING, False)
        paths = people.run(economy, calm._replace(order=np.zeros(_AVERAGE * span, int)), _SETTLED)
        self._anchors[economy] = {name: path.mean(axis=1) for name, path in paths.items()}
        self._populations[economy] = people
        if len(self._populations) > 4:  # An older one can be simulated again, to the same end.
            del self._populations[next(iter(self._populations))]

    def population(self, economy: Economy) -> Dynasties:
        """The stationary households from which every shock starts."""
        self.steady(economy)
        nearest = self._steady[economy][1]
        if nearest not in self._populations:
            self._settle(nearest)
        return self._populations[nearest]

    def columns(self, economy: Economy, name: str, horizon: int) -> Measures:
        """Derivatives by (group, shock date, date), from shocks of both signs on the same luck."""
        if (economy, name, horizon) not in self._columns:
            dates = [s for s in DATES if s < horizon] if self.foresight else [0]
            size, last = probe(economy, name)[0], dates[-1]
            # A shock at a nearer date is the end of the same backward pass.
            shock = size * (np.arange(last + 1) == last)
            paths = [
                economy.path(economy.days({name: sign * shock}, self.foresight), self.foresight)
                for sign in (1, -1)
            ]
            runs = []
            for s, path in track(list(itertools.product(dates, paths)), f"Shocks to {name}"):
                order = np.minimum(last - s + np.arange(horizon), last + 1)
                people = self.population(economy).branch()
                runs.append(people.run(economy, path._replace(order=order), _COLUMNS))
            self._columns[economy, name, horizon] = {
                key: np.stack(
                    [up[key] - down[key] for up, down in zip(runs[::2], runs[1::2], strict=True)], 1
                )
                / (2 * size)
                for key in runs[0]
            }
        return self._columns[economy, name, horizon]

    def path(self, economy: Economy, changes: dict[str, Floats], days: list[Day]) -> Simulated:
        """The wedge's move under `changes`, or under a like shock if Jacobians can bridge them."""
        horizon = len(days)
        known = self._paths.setdefault((economy, horizon), [])
        gaps = [self._path_gap(economy, changes, one.changes, horizon) for one in known]
        if gaps and min(gaps) <= (NEAR_PATH if self.reuse else 0):
            return known[int(np.argmin(gaps))]
        people, path = self.population(economy), economy.path(days, self.foresight)
        if (economy, horizon) not in self._calm:
            calm = path._replace(order=np.full(horizon, horizon))
            self._calm[economy, horizon] = people.branch().run(economy, calm, _NONLINEAR)
        shocked = people.branch().run(economy, path._replace(order=path.order[:-1]), _NONLINEAR)
        wedge = {name: x - self._calm[economy, horizon][name] for name, x in shocked.items()}
        # Once the shock has faded, what is rough in the response is single households' jumps.
        strength = np.max(
            [
                np.abs(x).reshape(horizon, -1).max(axis=1) / np.abs(x).max()
                for x in changes.values()
                if x.any()
            ],
            axis=0,
        )
        faded = np.flatnonzero(strength > _FADED)[-1] + 1
        for by_date in (np.moveaxis(x, 1, 0) for x in wedge.values()):
            by_date[faded:] = smoothed(by_date[faded:])
        known.append(Simulated({name: x.copy() for name, x in changes.items()}, wedge))
        return known[-1]

    def _path_gap(
        self, economy: Economy, new: Mapping[str, Floats], old: Mapping[str, Floats], horizon: int
    ) -> float:
        if new.keys() != old.keys():
            return np.inf
        if all(np.array_equal(new[name], old[name]) for name in new):
            return 0.0
        if not all((economy, name, horizon) in self._columns for name in new):
            return np.inf
        gap = max(np.abs(new[n] - old[n]).max() / probe(economy, n)[0] for n in new)
        size = max(np.abs(old[n]).max() / probe(economy, n)[0] for n in new)
        return gap / size if size else np.inf


def _exactly(value: Any) -> Any:
    try:
        return np.shape(value), np.asarray(value, float).tobytes()
    except (TypeError, ValueError):
        return repr(value)
