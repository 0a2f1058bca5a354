"""A population of learners, and their rational twins, in a wrapped block's economy."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...agents.networks.initial import network_pool
from ...agents.networks.state import aligned
from ...agents.sample import pick
from ...kernels.block import panel as kernel
from ...kernels.block.belief_search import RUNGS
from ...kernels.tools.simd import ROW
from ...model.checks import Floats, Ints
from ...model.config import Config
from ...model.errors import DivergenceError
from ...runtime.memory import require_memory
from .economy import Day, Economy
from .ladder import Ladder, both_assets, cells, grids, ladders, steady_ladder
from .luck import draws

GROUPS = 16  # They share no luck and no network, so their spread gives the standard errors.
NETWORKS = 256  # at most, in each group, for heirs to draw from
_ROWS = 1_000_000  # household-dates simulated at a time
_LADDER_BYTES = 1e8  # and the most that their ladders may take


class Design(NamedTuple):
    config: Config  # the network and the optimiser
    agents: int  # a multiple of GROUPS
    lifetime: float  # mean periods between two heirs
    seed: int
    control_variate: bool


class Leg(NamedTuple):
    """A stretch of dates that has just been lived."""

    means: Floats  # (groups, dates, 2, columns), of learners and of twins
    day: Day  # the last
    ladder: Ladder  # that day's


class Dynasties:
    """Households between a day and its night. `live` moves them on."""

    def __init__(self, economy: Economy, design: Design) -> None:
        """Newborns, spread evenly over the rational stationary distribution."""
        self.design, size = design, design.agents // GROUPS
        pool = network_pool(design.config, design.seed, GROUPS * min(size, NETWORKS))
        self.networks = pool.reshape(GROUPS, -1, *pool.shape[1:])
        each = 6 * pool[0].nbytes + 1000
        require_memory(design.agents * each, f"a block of {design.agents:,} households")
        self.learners = aligned((design.agents, 3, *pool.shape[1:]), pool.dtype)
        self.learners[:, 1:] = 0
        group, member = np.divmod(np.arange(design.agents), size)
        self.learners[:, 0] = self.networks[group, member % self.networks.shape[1]]

        rng = np.random.default_rng([design.seed, 0])
        ranks = rng.permuted(member.reshape(GROUPS, size), axis=1) + rng.random((GROUPS, 1))
        count = len(economy.shares)
        mass = cells(economy, economy.mass).reshape(count, -1).clip(min=0)
        # States first, so that a seed gives the same ones in every economy with the same chain.
        cell = pick(mass.ravel(), ranks.ravel() / size)
        ladder, self.records = steady_ladder(economy), np.zeros((design.agents, kernel.RECORD))
        for n, asset in enumerate(both_assets(economy)):
            saved = cells(economy, economy.day.values[asset])[cell]
            self.records[:, kernel.HELD + n] = self.records[:, kernel.TWIN_HELD + n] = saved
        limit, unit, worth = ladder.scales
        self.records[:, kernel.STATE] = cell // mass.shape[1]
        self.records[:, kernel.SIZE] = np.log1p((self.records[:, kernel.HELD] - limit) / unit)
        self.records[:, [kernel.UNIT, kernel.WORTH]] = unit, worth
        self.last = np.zeros((design.agents, 2, len(economy.columns) + 1))  # outcomes

    def branch(self, share: float = 1.0) -> "Dynasties":
        """A copy, of that share of each group, that can meet another future."""
        other, size = copy.copy(self), math.ceil(share * self.design.agents / GROUPS)
        other.design = self.design._replace(agents=GROUPS * size)

        def some(array: Floats) -> Floats:
            part = aligned((GROUPS, size, *array.shape[1:]), array.dtype)
            part[...] = array.reshape(GROUPS, -1, *array.shape[1:])[:, :size]
            return part.reshape(-1, *array.shape[1:])

        other.learners, other.records, other.last = map(
            some, (self.learners, self.records, self.last)
        )
        return other

    def rules(self, economy: Economy) -> Floats:
        learning = self.design.config.learning
        return np.array(
            [
                *map(economy.columns.index, both_assets(economy)),
                *(learning.rate, learning.decay, learning.optimizer == "adam"),
                self.design.config.anchor.step,
            ],
            float,
        )

    @property
    def _dense(self) -> bool | None:
        dense = self.design.config.learning.argmax == "dense"
        return dense if dense or self.learners.shape[-1] > ROW else None

    def consult(self, economy: Economy, ladder: Ladder, who: Ints, cells: Ints) -> Floats:
        """What each of `who`, whole groups of whom are asked, would do in each of its `cells`."""
        who, (first, second) = who.repeat(cells.shape[1]), grids(economy)
        records, rules = self.records[who], self.rules(economy)
        records[:, kernel.HELD] = first[cells.ravel() % len(first)]
        records[:, kernel.HELD + 1] = second[cells.ravel() // len(first) % len(second)]
        # They live that day again, keep their states, and learn nothing.
        rules[kernel.RATE], stay = 0, np.triu(np.ones(ladder.thresholds.shape))
        found = np.empty((len(who), *self.last.shape[1:]))
        kernel.carry_all(
            self.learners,
            who,
            records,
            *(part[None] for part in ladder._replace(thresholds=stay)),
            np.zeros(1, np.int64),
            first,
            second,
            kernel.empty_index(first, second),
            economy.features,
            np.tile([0.5, -1.0], (1, len(who), 1)),
            self.networks,
            rules,
            self._dense,
            found,
            np.zeros((GROUPS, 1, *found.shape[1:])),
        )
        return found[:, 0].reshape(*cells.shape, -1)

    def live(
        self, economy: Economy, days: Sequence[Day], luck: int, stops: Sequence[int] = ()
    ) -> Iterator[tuple[int, Leg]]:
        """Live through `days`. Yields the last date of each leg, and one ends at each of `stops`.

        Runs with the same `luck` have the same draws for income and heirs, date by date.
        """
        design, made = self.design, {}
        # Given that there is an heir, its draw is uniform again over the networks.
        heirs = design.lifetime * self.networks.shape[1]
        room = _LADDER_BYTES // (8 * RUNGS * economy.mass.size * (len(economy.columns) + 3))
        for first, end in _legs(days, set(stops), max(_ROWS // design.agents, 1), max(room, 1)):
            distinct = tuple(dict.fromkeys(days[first:end]))
            if distinct not in made:
                made = {distinct: ladders(economy, distinct)}
            order: Ints = np.array([distinct.index(day) for day in days[first:end]])
            sums = np.zeros((GROUPS, end - first, *self.last.shape[1:]))
            kernel.carry_all(
                self.learners,
                np.arange(design.agents),
                self.records,
                *made[distinct],
                order,
                *grids(economy),
                kernel.empty_index(*grids(economy)),
                economy.features,
                draws(design.seed, luck, design.agents, first, end, heirs),
                self.networks,
                self.rules(economy),
                self._dense,
                self.last,
                sums,
            )
            if (failed := np.isnan(sums).any(axis=(0, 2, 3))).any():
                who = np.isnan(self.last).any(axis=(1, 2)).argmax()
                raise DivergenceError.at(int(who), first + int(failed.argmax()))
            last = Ladder(*(part[order[-1]] for part in made[distinct]))
            yield end - 1, Leg(sums * GROUPS / design.agents, days[end - 1], last)


def _legs(
    days: Sequence[Day], stops: set[int], longest: int, distinct: float
) -> Iterator[tuple[int, int]]:
    first, seen = 0, set()
    for t, day in enumerate(days):
        seen.add(day)
        full = t + 1 < len(days) and len(seen | {days[t + 1]}) > distinct
        if full or t in stops or t + 1 in (first + longest, len(days)):
            yield first, t + 1
            first, seen = t + 1, set()
