"""Step 5: the perpetual-youth panel of learners, each with a rational twin.

Every period a learner is replaced, with probability one over the mean lifetime, by a newborn who
keeps its assets and income state and draws a new network. So the population is stationary, and the
rational model is unchanged. `rlnumba.kernels.block.panel` does the simulating.
"""

import copy
import math
import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....agents.networks.initial import network_pool
from ....agents.networks.state import aligned
from ....agents.sample import pick
from ....kernels.block import panel as kernel
from ....kernels.block.belief_search import N_BELIEFS
from ....kernels.tools.simd import ROW
from ....model.checks import Floats, Ints
from ....model.config import Config
from ....model.errors import DivergenceError
from ....runtime.memory import require_memory
from ..rational.economy import Economy, Period
from .belief_grid import (
    BeliefGrid,
    kernel_assets,
    kernel_grids,
    stacked_belief_grids,
    steady_belief_grid,
    to_cells,
)
from .jackknife import GROUPS

_MAX_NETWORKS = 256  # in each group, for newborns to draw from
_CHUNK_ROWS = 1_000_000  # the most household-dates in one call to the kernel
_CHUNK_BYTES = 1e8  # the most memory for the belief grids of one call
_DRAWS_BYTES = 8e7  # the most memory for cached draws

_cached_draws: dict[tuple[float, ...], Floats] = {}
_draws_lock = threading.Lock()


class PanelSettings(NamedTuple):
    """How learners are simulated."""

    config: Config  # the network and the optimiser
    agents: int  # the number of households, a multiple of GROUPS
    lifetime: float  # the mean number of periods until a learner is replaced
    seed: int
    control_variate: bool  # whether twins are subtracted, and the exact rational answer added

    @property
    def simulates(self) -> bool:
        """Whether anything must be simulated. If not, the rational answer is the whole answer."""
        return self.config.learning.rate != 0 or not self.control_variate

    def without_learning(self, control_variate: bool) -> "PanelSettings":
        """Return these settings with a learning rate of 0, and the control variate on or off."""
        frozen = self.config.replace({"learning.rate": 0})
        return self._replace(config=frozen, control_variate=control_variate)


class Chunk(NamedTuple):
    """Consecutive dates that one call to the kernel has just simulated."""

    last_date: int
    means: Floats  # (groups, dates, 2, columns + 1): learners' mean outcomes, and then twins'
    period: Period  # the rational solution at the last date
    belief_grid: BeliefGrid  # of the last date


class Panel:
    """Learners and their twins, after a day's choice and before the next night's TD update.

    Households are in `GROUPS` equal, consecutive groups, which share no draws and no networks.

    Attributes
    ----------
    settings
        How they are simulated.
    networks
        (groups, networks, ...): the initial weights from which each group's newborns draw.
    learners
        (households, 3, ...): the weights, and Adam's two moments.
    records
        (households, RECORD_SIZE): assets, income state, age and scales, as the kernel names them.
    last_outcomes
        (households, 2, columns + 1): the learner's and the twin's outcomes at the latest date.
    """

    def __init__(self, economy: Economy, settings: PanelSettings) -> None:
        """Create newborns, spread evenly over the rational stationary distribution of `economy`.

        Each group's members take its initial networks in turn, with Adam's moments at zero. They
        are placed on cells (income state and grid points) by systematic sampling, in random order,
        and learner and twin both start with the rational savings of that cell. Each record also
        gets the network's input for those savings, mean income, and the utility scale.
        """
        self.settings = settings
        agents, group_size = settings.agents, settings.agents // GROUPS
        pool = network_pool(settings.config, settings.seed, GROUPS * min(group_size, _MAX_NETWORKS))
        self.networks = pool.reshape(GROUPS, -1, *pool.shape[1:])
        # Weights and two moments, in this panel and in one copy, and room for the records.
        bytes_per_household = 6 * pool[0].nbytes + 1000
        require_memory(agents * bytes_per_household, f"a block of {agents:,} households")
        # On the second axis, 0 is a household's network weights, and 1 and 2 are Adam's moments.
        self.learners = aligned((agents, 3, *pool.shape[1:]), pool.dtype)
        self.learners[:, 1:] = 0
        group, member = np.divmod(np.arange(agents), group_size)
        self.learners[:, 0] = self.networks[group, member % self.networks.shape[1]]

        rng = np.random.default_rng([settings.seed, 0])
        ranks = rng.permuted(member.reshape(GROUPS, group_size), axis=1) + rng.random((GROUPS, 1))
        states = len(economy.state_shares)
        mass = to_cells(economy, economy.distribution).reshape(states, -1).clip(min=0)
        # States come first, so a seed gives the same states in every economy with the same chain.
        cell = pick(mass.ravel(), ranks.ravel() / group_size)
        limit, mean_income, utility_scale = steady_belief_grid(economy).scales
        self.records = records = np.zeros((agents, kernel.RECORD_SIZE))
        for n, asset in enumerate(kernel_assets(economy)):
            savings = to_cells(economy, economy.steady.variables[asset])[cell]
            records[:, kernel.ASSETS + n] = records[:, kernel.TWIN_ASSETS + n] = savings
        records[:, kernel.STATE] = cell // mass.shape[1]
        records[:, kernel.LOG_SAVINGS] = np.log1p((records[:, kernel.ASSETS] - limit) / mean_income)
        records[:, kernel.MEAN_INCOME] = mean_income
        records[:, kernel.UTILITY_SCALE] = utility_scale
        # For learner and twin, this has each output and then a flag for an extreme belief.
        self.last_outcomes = np.zeros((agents, 2, len(economy.columns) + 1))

    def copy(self, share: float = 1.0) -> "Panel":
        """Return a copy of the first `share` of each group's households, rounded up.

        Simulating the copy leaves this panel unchanged. The two share the newborns' networks, which
        never change. The copied arrays are aligned in memory, for the kernel's vector loads.
        """
        group_size = math.ceil(share * self.settings.agents / GROUPS)

        def first_of_each_group(array: Floats) -> Floats:
            subset = aligned((GROUPS, group_size, *array.shape[1:]), array.dtype)
            subset[...] = array.reshape(GROUPS, -1, *array.shape[1:])[:, :group_size]
            return subset.reshape(-1, *array.shape[1:])

        panel = copy.copy(self)
        panel.settings = self.settings._replace(agents=GROUPS * group_size)
        panel.learners = first_of_each_group(self.learners)
        panel.records = first_of_each_group(self.records)
        panel.last_outcomes = first_of_each_group(self.last_outcomes)
        return panel

    def simulate(
        self, economy: Economy, periods: Sequence[Period], stream: int, stops: Sequence[int] = ()
    ) -> Iterator[Chunk]:
        """Move the panel through `periods`, one rational solution for each date, in place.

        It yields after each chunk of dates, with the groups' mean outcomes in it. A chunk ends at
        each date in `stops`, so that the caller can look at the households, and wherever memory
        requires. Runs with the same `stream` number have the same draws for income and for
        replacement, date by date. Raises `DivergenceError` if a learner's outcome is NaN.
        """
        agents, settings = self.settings.agents, self.settings
        # A draw below the number of networks, which has probability 1 / lifetime, picks a newborn.
        newborn_range = settings.lifetime * self.networks.shape[1]
        # A period's belief grid holds its choices under each belief about the value of saving, in
        # 8-byte floats: the block's outputs, a flag, savings and the utility lost.
        grid_bytes = 8 * N_BELIEFS * economy.distribution.size * (len(economy.columns) + 3)
        max_dates, max_periods = max(_CHUNK_ROWS // agents, 1), max(_CHUNK_BYTES // grid_bytes, 1)
        stacked_periods = None
        for first, end in _chunks(periods, set(stops), max_dates, max_periods):
            distinct = tuple(dict.fromkeys(periods[first:end]))
            if distinct != stacked_periods:
                stacked_periods, stack = distinct, stacked_belief_grids(economy, distinct)
            order: Ints = np.array([distinct.index(period) for period in periods[first:end]])
            sums = self._run_kernel(
                economy,
                np.arange(agents),
                self.records,
                stack,
                order,
                draws(settings.seed, stream, agents, first, end, newborn_range),
                settings.config.learning.rate,
                self.last_outcomes,
            )
            # `sums` is by (group, date, learner or twin, output), so this leaves the dates.
            diverged = np.isnan(sums).any(axis=(0, 2, 3))
            if diverged.any():
                household = np.isnan(self.last_outcomes).any(axis=(1, 2)).argmax()
                raise DivergenceError.at(int(household), first + int(diverged.argmax()))
            last_grid = BeliefGrid(*(array[order[-1]] for array in stack))
            yield Chunk(end - 1, sums * GROUPS / agents, periods[end - 1], last_grid)

    def policies(
        self, economy: Economy, belief_grid: BeliefGrid, households: Ints, cells: Ints
    ) -> Floats:
        """Return what learners would choose with other assets, by (household, cell, output).

        `cells` has a row of flattened grid points, the learned asset running fastest, for each of
        `households`, of whom every group must have equally many. `belief_grid` has one period's
        choices under each belief about the value of saving, among which a learner's network picks.

        Copies of the households' records are put at those assets and simulated for one date, with
        an identity transition (whose cumulative rows are an upper triangle of ones), no newborn and
        a learning rate of 0. So the panel does not change. The outcomes of their rational twins are
        dropped.
        """
        learner_ids = households.repeat(cells.shape[1])
        learned, other = kernel_grids(economy)
        records = self.records[learner_ids]
        records[:, kernel.ASSETS] = learned[cells.ravel() % len(learned)]
        records[:, kernel.ASSETS + 1] = other[cells.ravel() // len(learned) % len(other)]
        staying = belief_grid._replace(cumulative=np.triu(np.ones(belief_grid.cumulative.shape)))
        stack = BeliefGrid(*(array[None] for array in staying))
        # Any income draw keeps the state here, and a replacement draw of -1 picks no newborn.
        no_change = np.tile([0.5, -1.0], (1, len(learner_ids), 1))
        outcomes = np.empty((len(learner_ids), *self.last_outcomes.shape[1:]))
        order = np.zeros(1, np.int64)
        self._run_kernel(economy, learner_ids, records, stack, order, no_change, 0.0, outcomes)
        return outcomes[:, 0].reshape(*cells.shape, -1)

    def _run_kernel(
        self,
        economy: Economy,
        learner_ids: Ints,
        records: Floats,
        stack: BeliefGrid,
        order: Ints,
        uniforms: Floats,
        rate: float,
        last_outcomes: Floats,
    ) -> Floats:
        """Simulate `records` in place, and return the sums of outcomes by (group, date, 2, column).

        A record is a household's assets, income state and age. The axis of two is learners and
        their rational twins, and the columns are the block's outputs and a flag. `learner_ids`
        gives each record's row of `self.learners`, the networks, which learn in place at `rate`.
        Date t uses the draws ``uniforms[t]`` and entry ``order[t]`` of `stack`, which has each
        period's choices under a range of beliefs. `last_outcomes` receives each record's outcomes
        at the last date.

        The kernel's argument `dense` says whether to try every savings point. It is None where the
        fastest code applies: the exact search, on a network of at most ROW units.
        """
        config, grids = self.settings.config, kernel_grids(economy)
        asset_columns = [economy.columns.index(asset) for asset in kernel_assets(economy)]
        adam, dense = config.learning.optimizer == "adam", config.learning.argmax == "dense"
        # The kernel reads these by position. The last is the spacing of the savings points.
        parameters = [*asset_columns, rate, config.learning.decay, adam, config.anchor.step]
        sums = np.zeros((GROUPS, len(order), *last_outcomes.shape[1:]))
        kernel.simulate_groups(
            self.learners,
            learner_ids,
            records,
            *stack,
            order,
            *grids,
            # Room in which the kernel builds its search tables for the asset grids.
            kernel.empty_index(*grids),
            economy.features,
            uniforms,
            self.networks,
            np.array(parameters, float),
            dense if dense or self.learners.shape[-1] > ROW else None,
            last_outcomes,
            sums,
        )
        return sums


def _chunks(
    periods: Sequence[Period], stops: set[int], max_dates: int, max_periods: float
) -> Iterator[tuple[int, int]]:
    """Split the dates of `periods` into consecutive ranges, and yield each one's (first, end).

    `end` is exclusive. A range ends after each date in `stops`, once it has `max_dates` dates, and
    before it would hold more than `max_periods` distinct periods, each of which needs large tables.
    """
    first, distinct = 0, set()
    for t, period in enumerate(periods):
        distinct.add(period)
        full = t + 1 < len(periods) and len(distinct | {periods[t + 1]}) > max_periods
        if full or t in stops or t + 1 in (first + max_dates, len(periods)):
            yield first, t + 1
            first, distinct = t + 1, set()


def draws(
    seed: int, stream: int, agents: int, first: int, end: int, newborn_range: float
) -> Floats:
    """Return uniform draws by (date, household, 2), for the dates from `first` up to `end`.

    The first of a pair is on [0, 1), for the income state, and the second on [0, `newborn_range`),
    for replacement by a newborn. The generator of (`seed`, `stream`) is advanced past earlier
    dates, so a date's draws do not depend on how dates are chunked. Many runs use the same draws,
    so the most recently used are cached, up to `_DRAWS_BYTES`. Callers must not change them.
    """
    key = (seed, stream, agents, first, end, newborn_range)
    with _draws_lock:
        uniforms = _cached_draws.pop(key, None)
        if uniforms is None:
            bits = np.random.PCG64([seed, 1, stream]).advance(2 * agents * first)
            uniforms = np.random.Generator(bits).random((end - first, agents, 2))
            uniforms[..., 1] *= newborn_range
        _cached_draws[key] = uniforms
        while sum(array.nbytes for array in _cached_draws.values()) > _DRAWS_BYTES:
            del _cached_draws[next(iter(_cached_draws))]
    return uniforms
