"""What one kind of learner adds to a wrapped block's answers, with a memory of what was run."""

import functools
import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...model.checks import Floats
from .atlas import Atlas, Blend, exactly
from .dynasties import Design, Dynasties
from .economy import Economy, Household
from .internals import Tally, blend, tally
from .measures import Measured, measure
from .paths import LUCK, Path, simulate_path, smoothed
from .problem import Paths, Values
from .responses import Response, jacobian, respond
from .sizing import vet
from .steady import Steady, settle
from .views import VIEW, error, mean

# A slope must be measured over a step that stands out from the noise. Jacobians change slowly.
NEAR, FAR = 0.12, 0.5
NEAR_PATH = 0.5  # Shocks that differ by less than this share of their size share a simulation.
_FADING = 0.97
_REMEMBERED, _WARM, _POPULATIONS = 512, 4, 4  # economies, those with their ladders, and populations


class Economies:
    """A block's rational steady states, which all its kinds of learner share."""

    def __init__(self, household: Household) -> None:
        self.household, self._known = household, dict[bytes, Economy]()

    def __call__(self, inputs: Values, options: Mapping[str, Any]) -> Economy:
        """`inputs` holds the block's inputs and no more."""
        named = [(name, exactly(inputs[name])) for name in sorted(inputs)], sorted(options.items())
        key = hashlib.sha256(repr(named).encode()).digest()
        economy = self._known.pop(key, None)
        if economy is None:
            copies = {n: x.copy() if isinstance(x, np.ndarray) else x for n, x in inputs.items()}
            economy = Economy(self.household, copies, options, key)
        self._known[key] = economy
        if len(self._known) > _REMEMBERED:
            del self._known[next(iter(self._known))]
        for old in [own for own in self._known.values() if own.kept][:-_WARM]:
            old.kept.clear()
        return economy


class Derivatives(NamedTuple):
    """The wedge in the Jacobians for one input. Its parts are by column."""

    matrices: Floats
    first: Floats  # (groups, dates, columns), for a shock at date 0
    total: Floats  # (groups, columns), the sum for a shock at the middle date


class Wedges:
    """Results are by group, unless they say otherwise."""

    def __init__(self, economies: Economies, design: Design, foresight: bool, reuse: bool) -> None:
        self.design, self.foresight, self.reuse = design, foresight, reuse
        self.simulates = design.config.learning.rate != 0 or not design.control_variate
        self.said: set[str] = set()  # the notes that are given only once
        # Responses have sites of their own, so that the first is exactly where it is asked for.
        self._levels = Atlas(economies, self._reach)
        self._motions = Atlas(economies, lambda _: FAR, slack=1e-8)
        self._steady: dict[bytes, Steady] = {}
        self._populations: dict[bytes, Dynasties] = {}
        self._sizes: dict[tuple[bytes, str], float] = {}
        self._responses: dict[tuple[bytes, str], Response] = {}
        self._paths: dict[tuple[bytes, bytes, int], list[Path]] = {}
        self._calm: dict[tuple[bytes, bytes, int], Measured] = {}

    def rest(self) -> None:
        """Free the populations. They can be simulated again, to the same end."""
        self._populations.clear()

    def level(self, economy: Economy) -> Floats:
        """The steady state's wedge."""
        return np.sum([w * self._settled(own).wedge for w, own in self._around(economy)], axis=0)

    def tally(self, economy: Economy) -> Tally:
        left_out = VIEW.get().left_out
        return blend(
            [(w, tally(e, self._settled(e).censuses, left_out)) for w, e in self._around(economy)]
        )

    def derivatives(self, economy: Economy, name: str, horizon: int) -> Derivatives | None:
        """None if nothing feels the input."""
        parts = []
        for weight, own in self._around(economy, moving=True):
            if self.size(own, name):
                response = self._response(own, name, horizon)
                sums = weight * response.sums(horizon)
                parts.append(
                    (
                        response.fake_news(mean(sums)),
                        np.diff(sums[:, 0], axis=1, prepend=0),
                        weight * response.column_sum(horizon, horizon // 2),
                    )
                )
        if not parts:
            return None
        fake_news, first, total = (np.sum(own, axis=0) for own in zip(*parts, strict=True))
        return Derivatives(np.array([jacobian(own) for own in fake_news]), first, total)

    def size(self, economy: Economy, name: str) -> float:
        """Of one day's shock to an input, or 0 if nothing feels it."""
        if (economy.key, name) not in self._sizes or name not in economy.patient:
            self._sizes[economy.key, name] = vet(economy, self._settled(economy).start, name)
        return self._sizes[economy.key, name]

    def path(self, economy: Economy, changes: Paths, origin: Economy | None, counted: bool) -> Path:
        """The wedge's move from its steady state, for households who start from `origin`'s."""
        horizon = len(next(iter(changes.values())))
        wedge, censuses = np.zeros_like(self.level(economy))[:, None].repeat(horizon, 1), []
        around = self._around(economy, moving=True)
        starts = around if origin is None else self._around(origin, moving=True)
        for weight, own in around:
            start = own if origin is None else starts[0][1]
            if felt := self._felt(own, changes):
                found = self._like(own, start, felt, counted)
                wedge += weight * found.wedge
                censuses += [(weight * w, runs) for w, runs in found.censuses]
                for name, path in felt.items():
                    if (further := path - found.changes[name]).any() and self.size(own, name):
                        wedge += weight * self._response(own, name, horizon).apply(further)
        if origin is not None:
            moved = self._arrival(economy, origin, horizon, counted)
            wedge, censuses = wedge + moved.wedge, censuses + moved.censuses
        return Path(changes, wedge, censuses)

    def _arrival(self, economy: Economy, origin: Economy, horizon: int, counted: bool) -> Path:
        """The way from `origin`'s steady state to `economy`'s, without a shock."""
        around = self._around(economy, moving=True)
        trips = [(-weight, own, own) for weight, own in around]
        trips += [(weight, around[0][1], own) for weight, own in self._around(origin, moving=True)]
        runs = [(w, self._calmly(home, start, horizon, counted)) for w, home, start in trips]
        wedge = smoothed(np.sum([weight * run.wedge for weight, run in runs], axis=0))
        # The populations at hand are not quite their steady states' averages. That gap fades.
        gap = self.level(origin) - self.level(economy)
        gap -= np.sum([weight * self._settled(start).last for weight, _, start in trips], axis=0)
        wedge += gap[:, None] * _FADING ** np.arange(1, horizon + 1)[:, None]
        return Path({}, wedge, [(weight, run.censuses) for weight, run in runs])

    def _reach(self, economy: Economy) -> float:
        columns = [economy.columns.index(name) for name in economy.assets]
        noise = error(self._settled(economy).wedge[:, columns].sum(axis=1))
        wealth = sum(map(economy.liquidity, economy.assets)) + economy.unit
        return float(np.clip(8 * noise / wealth, NEAR, FAR))

    def _around(self, economy: Economy, moving: bool = False) -> Blend:
        if not self.reuse:
            return [(1.0, economy)]
        # A jackknife moves a calibration too little to be worth new simulations.
        atlas = self._motions if moving else self._levels
        return atlas.blend(economy, frugal=VIEW.get().left_out is not None)

    def _settled(self, economy: Economy) -> Steady:
        if economy.key not in self._steady:
            self._people(economy)
        return self._steady[economy.key]

    def _people(self, economy: Economy) -> Dynasties:
        """The stationary households from which every shock starts."""
        if economy.key not in self._populations:
            self._steady[economy.key], self._populations[economy.key] = settle(economy, self.design)
            if len(self._populations) > _POPULATIONS:
                del self._populations[next(iter(self._populations))]
        return self._populations[economy.key]

    def _felt(self, economy: Economy, changes: Paths) -> Paths:
        """`changes`, or nothing if they are all zero. Each input is vetted."""
        for name, path in changes.items():
            if path.ndim == 1 and path.any():
                self.size(economy, name)
            elif path.any():
                peak = path[np.abs(path).reshape(len(path), -1).max(axis=1).argmax()]
                vet(economy, self._settled(economy).start, name, peak / np.abs(peak).max())
                economy.patient[name] = True  # Other dates may move it in other ways.
        return changes if any(path.any() for path in changes.values()) else {}

    def _run(self, economy: Economy, start: Economy, days: Any, counted: bool) -> Measured:
        dates = range(len(days)) if counted else ()
        return measure(economy, self._people(start).branch(), days, LUCK, dates)

    def _calmly(self, economy: Economy, start: Economy, horizon: int, counted: bool) -> Measured:
        key = (economy.key, start.key, horizon)
        if key not in self._calm or (counted and not self._calm[key].censuses):
            self._calm[key] = self._run(economy, start, [economy.day] * horizon, counted)
        return self._calm[key]

    def _like(self, economy: Economy, start: Economy, changes: Paths, counted: bool) -> Path:
        """A simulation of this shock, or the newest of one that Jacobians can bridge to it."""
        horizon = len(next(iter(changes.values())))
        known = self._paths.setdefault((economy.key, start.key, horizon), [])
        gaps = [self._gap(economy, changes, path.changes) for path in known]
        near = [n for n, gap in enumerate(gaps) if gap <= NEAR_PATH * self.reuse]
        n = gaps.index(0) if 0 in gaps else max(near, default=len(known))
        if n == len(known) or (counted and not known[n].censuses[0][1]):
            known[n : n + 1] = [
                simulate_path(
                    economy,
                    known[n].changes if n < len(known) else changes,
                    self.foresight,
                    self._settled(economy).start,
                    lambda days: self._run(economy, start, days, counted),
                    self._calmly(economy, start, horizon, counted),
                )
            ]
        return known[n]

    def _gap(self, economy: Economy, new: Paths, old: Paths) -> float:
        if new.keys() != old.keys():
            return np.inf
        moved = [name for name in new if not np.array_equal(new[name], old[name])]
        if not moved or any(new[name].ndim > 1 for name in moved):
            return np.inf if moved else 0.0

        def norm(paths: Paths) -> float:
            felt = {
                n: x for n, x in paths.items() if x.ndim == 1 and x.any() and self.size(economy, n)
            }
            return max(
                (np.abs(x).max() / self.size(economy, n) for n, x in felt.items()), default=0
            )

        return (norm({name: new[name] - old[name] for name in moved}) + 1e-300) / (
            norm(old) + 1e-300
        )

    def _response(self, economy: Economy, name: str, horizon: int) -> Response:
        key, start = (economy.key, name), self._settled(economy).start
        people, known = functools.partial(self._people, economy), self._responses.get(key)
        self._responses[key] = respond(economy, name, self.foresight, start, people, known, horizon)
        return self._responses[key]
