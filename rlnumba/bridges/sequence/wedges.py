"""What one kind of learner adds to a wrapped block's answers, with a memory of what was run."""

import functools
import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...model.checks import Floats
from .atlas import Atlas, Blend, exactly
from .channels import multiple
from .dynasties import Design, Dynasties
from .economy import Economy, Household
from .internals import Tally, blend, tally
from .measures import Measured
from .paths import Path
from .problem import Values
from .responses import Response, jacobians, respond
from .sizing import vet
from .steady import Steady, settle
from .views import VIEW, error, mean

# A slope must be measured over a step that stands out from the noise. Jacobians change slowly.
NEAR, FAR = 0.12, 0.5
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
        self._sources: dict[tuple[bytes, str], tuple[str, float]] = {}
        # What `transitions` has run, by the economy, the one started from, and the horizon
        self.paths: dict[tuple[bytes, bytes, int], list[Path]] = {}
        self.baselines: dict[tuple[bytes, bytes, int], Measured] = {}

    def rest(self) -> None:
        """Free the populations. They can be simulated again, to the same end."""
        self._populations.clear()

    def level(self, economy: Economy) -> Floats:
        """The steady state's wedge."""
        return np.sum([w * self.settled(own).wedge for w, own in self.around(economy)], axis=0)

    def tally(self, economy: Economy) -> Tally:
        left_out = VIEW.get().left_out
        return blend(
            [(w, tally(e, self.settled(e).censuses, left_out)) for w, e in self.around(economy)]
        )

    def derivatives(self, economy: Economy, name: str, horizon: int) -> Derivatives | None:
        """None if nothing feels the input."""
        parts = []
        for weight, own in self.around(economy, moving=True):
            if self.size(own, name):
                response = self.response(own, name, horizon)
                sums = weight * response.sums(horizon)
                parts.append(
                    (
                        response.fake_news(mean(sums)),
                        response.first_column(sums),
                        response.column_sum(sums, horizon // 2),
                    )
                )
        if not parts:
            return None
        fake_news, first, total = (
            functools.reduce(np.add, own) for own in zip(*parts, strict=True)
        )
        return Derivatives(jacobians(fake_news), first, total)

    def size(self, economy: Economy, name: str) -> float:
        """Of one day's shock to an input, or 0 if nothing feels it."""
        if (economy.key, name) not in self._sizes or name not in economy.patient:
            self._sizes[economy.key, name] = vet(economy, self.settled(economy).start, name)
        return self._sizes[economy.key, name]

    def _reach(self, economy: Economy) -> float:
        columns = [economy.columns.index(name) for name in economy.assets]
        noise = error(self.settled(economy).wedge[:, columns].sum(axis=1))
        wealth = sum(map(economy.liquidity, economy.assets)) + economy.unit
        return float(np.clip(8 * noise / wealth, NEAR, FAR))

    def around(self, economy: Economy, moving: bool = False) -> Blend:
        if not self.reuse:
            return [(1.0, economy)]
        # A jackknife moves a calibration too little to be worth new simulations.
        atlas = self._motions if moving else self._levels
        return atlas.blend(economy, frugal=VIEW.get().left_out is not None)

    def settled(self, economy: Economy) -> Steady:
        if economy.key not in self._steady:
            self.people(economy)
        return self._steady[economy.key]

    def people(self, economy: Economy) -> Dynasties:
        """The stationary households from which every shock starts."""
        if economy.key not in self._populations:
            self._steady[economy.key], self._populations[economy.key] = settle(economy, self.design)
            if len(self._populations) > _POPULATIONS:
                del self._populations[next(iter(self._populations))]
        return self._populations[economy.key]

    def response(self, economy: Economy, name: str, horizon: int) -> Response:
        if (economy.key, name) not in self._sources:
            self._sources[economy.key, name] = self._source(economy, name)
        name, ratio = self._sources[economy.key, name]
        key, start = (economy.key, name), self.settled(economy).start
        people, known = functools.partial(self.people, economy), self._responses.get(key)
        self._responses[key] = respond(economy, name, self.foresight, start, people, known, horizon)
        return self._responses[key].times(ratio)

    def _source(self, economy: Economy, name: str) -> tuple[str, float]:
        """The input whose simulations answer for `name`, and how much of it a unit is."""
        for other in [own for key, own in self._responses if key == economy.key and self.reuse]:
            ratio = multiple(economy, name, other)
            # One that could only be moved by less would be noisier.
            if ratio and abs(ratio) * self.size(economy, name) < 1.1 * self.size(economy, other):
                return other, ratio
        return name, 1.0
