"""Learners from a solved HARK consumer (Carroll et al., Econ-ARK)."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..agents.networks.initial import network_pool
from ..agents.networks.state import blank_paths, copies, own_arrays
from ..agents.sample import pick
from ..agents.solving.anchor import for_kernels, header
from ..agents.solving.rational import utility
from ..kernels.loops.lockstep import choose_all, learn_grown_all
from ..model.checks import MAX_AGENTS, MAX_PERIODS, Floats, Ints, integer
from ..model.config import Config
from ..model.errors import DivergenceError, InputError, note
from ..progress.tasks import track
from ..runtime.memory import require_memory
from ..runtime.scope import scoped
from .hark_accepted import require_accepted
from .hark_problem import anchors, birth, stages
from .options import learner_config, matched_configs

_MAX_NETWORKS = 4096  # Newborns draw their initial weights from a pool of at most this many.

Result = TypeVar("Result")


class HarkLearners:
    """Anchored learners with a HARK consumer's problem. `from_hark` makes them.

    As in HARK's simulation, a household that dies is replaced by a newborn, and money is in units
    of permanent income. `simulate` moves the population forward, and returns its panel.
    """

    # Pickles store these attributes by name.
    # The problem: `_life` (a `Stage` for each period of life or of the cycle), `_gamma` (risk
    #   aversion), `_anchors` and `_annuities` (by stage), `_birth`, `_trend` (aggregate growth) and
    #   `_oldest` (the age limit).
    # The learner: `_tables` (the anchors with its settings), `_rate`, `_networks` (the newborns'
    #   pool), `_seed` and `_matched` (the configs for `across_learners`).
    # By household: `_weights`, `_moments` (Adam's), `_age`, `_stage`, `_cash` and `_permanent`.
    # The simulation: `_rng` and `_period`.

    # The age from which HARK's own simulation leaves its solution. Older pickles do not store it.
    _restart_age: float = np.inf

    def __init__(
        self, agent: Any, config: Config, count: int, seed: int, matched: Mapping[str, Config]
    ) -> None:
        """Read the problem of the solved HARK consumer `agent`, and create `count` newborns.

        `stages` describes each period of its life or cycle. `anchors` turns HARK's consumption
        functions into a table of the rational expected value, and a discounted length of life, for
        each. `birth` gives the distributions of newborns, who must have at least the first stage's
        least cash on hand. No HARK object is kept, so a pickle does not need HARK.

        `config` holds the learner's settings, and `matched` those of the other learners that
        `across_learners` runs. `seed` fixes the initial networks and all draws.
        """
        require_accepted(agent)
        self._life = stages(agent)
        self._restart_age = agent.T_cycle if agent.cycles else np.inf
        self._gamma = float(agent.CRRA)
        policies = [solution.cFunc for solution in agent.solution]
        self._anchors, self._annuities = anchors(self._life, policies, self._gamma)
        self._birth = birth(agent, self._life[0].floor)
        self._trend = agent.PermGroFacAgg
        self._oldest = np.inf if agent.T_age is None else agent.T_age
        self._seed = seed
        self._matched = matched
        self._start(config, count)

    def _start(self, config: Config, count: int) -> None:
        """Make this a population of `count` newborns in period 0, who learn as `config` says.

        It replaces every attribute that depends on the learner or changes as households live.
        `for_kernels` adds the learner's settings to the tables of the rational expected value.
        `network_pool` draws the initial weights that newborns pick from. `copies` allocates each
        household's weights and Adam's two moments, hence the template of 3 zero matrices.
        `_replace_with_newborns` then fills every household's state from 5 uniform draws.
        """
        self._tables = for_kernels(self._anchors, config)
        self._rate = config.learning.rate
        self._networks = network_pool(config, self._seed, min(count, _MAX_NETWORKS))
        template = np.zeros((3, *self._networks.shape[1:]), self._networks.dtype)
        self._weights, self._moments = copies(template, count)
        self._rng = np.random.default_rng(self._seed)
        self._period = 0
        self._age, self._stage = np.zeros((2, count), np.int64)
        self._cash, self._permanent = np.zeros((2, count))
        self._replace_with_newborns(np.arange(count), self._rng.random((5, count)))

    def __len__(self) -> int:
        return len(self._age)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle or a copy, which shares no array and no generator with the original."""
        vars(self).update(own_arrays(state), _rng=copy.deepcopy(state["_rng"]))

    def __repr__(self) -> str:
        return f"HarkLearners({len(self):,} households, rate {self._rate:g}, period {self._period})"

    @scoped
    def simulate(
        self, periods: int, *, threads: int | None = None, progress: bool | None = None
    ) -> pd.DataFrame:
        """Simulate `periods` more periods, and return a row for each household and period.

        Rows are ordered by household and then by period. The columns are `agent`, `period`, `age`
        (from 0), HARK's `pLvl` (permanent income), `mNrm`, `cNrm` and `aNrm` (cash on hand,
        consumption and savings over permanent income), and `td_error`, the error of the update
        that follows the period, which is NaN for those who die. One seed gives the same income
        draws at every learning rate.

        `threads` is the number of threads, by default all. A long run shows its progress, unless
        `progress` is False. A panel that would not fit in memory, at about 130 bytes a row, is
        refused. A warning says if households in a finite life outlive its first cycle, since HARK's
        own simulation then leaves the solution that they follow.
        """
        # `@scoped` applies `threads` and `progress`, so the body does not use them.
        rows = len(self) * integer("periods", periods, 1, MAX_PERIODS)
        require_memory(130 * rows, f"a panel of {rows:,} rows", "Simulate fewer periods at a time")
        # Each step advances one period, and returns one array over households for each column.
        records = [self._step() for _ in track(range(periods), "period")]
        columns = {
            name: np.column_stack([record[name] for record in records]).ravel()
            for name in records[0]
        }
        if columns["age"].max() >= self._restart_age:
            note(
                f"from age {self._restart_age} on, this panel will differ from HARK's own. With "
                "cycles != 0, HARK's simulate() goes back to the first period's policy after "
                "T_cycle periods, whereas learners follow the solution to its terminal period and "
                f"then die. For HARK's panel, set T_age = {self._restart_age} or cycles = 0"
            )
        return pd.DataFrame(columns)

    def across_learners(self, compute: Callable[["HarkLearners"], Result]) -> dict[str, Result]:
        """Return ``compute(people)`` for each of the learners that match the paper's MPCs, by name.

        `people` is a new population of newborns with this consumer, size and seed, and so with the
        same income draws. Each learner has its own rate and network: of your settings it keeps only
        the precision, the argmax and the grid's step. This population is left as it is.
        """
        if not callable(compute):
            raise InputError(
                "compute must be a function of the population, such as "
                f"lambda people: people.simulate(40), not a {type(compute).__name__}"
            )
        results = {}
        for name, config in self._matched.items():
            # Share the consumer's problem without copying any network. `_start` then replaces all
            # that depends on the learner, or that changes as households live.
            people = object.__new__(type(self))
            vars(people).update(vars(self))
            people._start(config, len(self))
            results[name] = compute(people)
        return results

    def _replace_with_newborns(self, households: Ints, draws: Floats) -> None:
        """Put newborns in place of the `households` with these indices.

        `draws` holds uniform numbers with shape (5, all households). Its rows decide the income
        shock, survival (unused here), initial assets, initial permanent income, and which network
        of the pool `_networks` a newborn starts with. `pick` turns uniform numbers into indices
        with the given probabilities, and `_birth` holds the distributions.

        Cash on hand, in units of permanent income, is ``gross_rate * assets / growth + income``.
        Permanent income includes the shock's growth and the aggregate `_trend` since period 0.
        Age, the stage of life and Adam's moments start at 0.
        """
        newborn = self._birth
        shock_draws, _, asset_draws, permanent_draws, network_draws = draws[:, households]
        probabilities, values = newborn.assets
        assets = values[pick(probabilities, asset_draws)]
        probabilities, values = newborn.permanent
        permanent = values[pick(probabilities, permanent_draws)]
        outcome = pick(newborn.probabilities, shock_draws)
        growth = newborn.growth[outcome]
        self._cash[households] = newborn.gross_rate * assets / growth + newborn.income[outcome]
        self._permanent[households] = permanent * growth * self._trend**self._period
        # A uniform draw times the pool's size, rounded down, picks each network equally often.
        self._weights[households] = self._networks[
            (network_draws * len(self._networks)).astype(int)
        ]
        self._moments[households] = self._age[households] = self._stage[households] = 0

    def _step(self) -> dict[str, Any]:
        """Advance every household by one period, and return that period's panel columns.

        All arrays are over households, and money is in units of permanent income. `_life` describes
        each stage of life, `_stage` is each household's, and `_tables` holds each stage's rational
        expected value, with the least savings that it covers as its "limit".

        A household's EV is that rational expected value plus its network's output. `choose_all`
        fills `choices` with the savings that maximise ``u(c) + beta * EV``. Each household then
        draws its income shock (`pick` turns uniform draws into outcomes) and whether it survives.
        `learn_grown_all` takes one TD step towards ``g ** (1 - gamma) * v(next_cash) + u(g) *
        annuity``, which is tomorrow's value in today's units when permanent income grows by g; the
        annuity is the discounted length of life. It changes the weights and Adam's moments in
        place, and fills `td_error`. Newborns replace the dead. A NaN that the borrowing limit does
        not explain raises `DivergenceError`.
        """
        count, stage, cash = len(self), self._stage, self._cash

        # The kernel takes a row of situations for each household, here one: its table's index and
        # its cash on hand. The third array stands for the discount factors, and is unused, since
        # the kernel reads beta from the table. ``* 1.0`` makes the index a float, as it expects.
        choices = np.empty((count, 1))
        situations = (stage[:, None] * 1.0, cash[:, None].copy(), cash)
        # The kernel can cache each network's linear pieces in savings. This cache has no room.
        no_segments = blank_paths(self._weights, keep=False)
        choose_all(self._weights, no_segments, *situations, self._tables, choices)
        # A table starts just above a natural borrowing limit. A household with less cash than that
        # has no choice on the grid, and consumes half of what it has above the natural limit.
        limits = header(self._tables, "limit")
        floors = np.array([problem.floor for problem in self._life])[stage]
        below_grid = cash <= limits[stage]
        savings = np.where(below_grid, (floors + cash) / 2, choices[:, 0])
        record = {
            "agent": np.arange(count),
            "period": np.full(count, self._period),
            "age": self._age,
            "pLvl": self._permanent,
            "mNrm": cash,
            "cNrm": cash - savings,
            "aNrm": savings,
        }

        # Row 0 decides the income shock and row 1 survival. The other three are for newborns.
        draws = self._rng.random((5, count))
        growth, next_cash = np.empty((2, count))
        next_stage = np.empty(count, np.int64)
        alive = self._age + 1 < self._oldest
        for t in np.unique(stage):
            problem = self._life[t]
            members = np.flatnonzero(stage == t)
            outcome = pick(problem.probabilities, draws[0, members])
            growth[members] = problem.growth[outcome]
            next_stage[members] = problem.next_stage
            next_cash[members] = (
                problem.gross_rate * savings[members] / growth[members] + problem.income[outcome]
            )
            alive[members] &= draws[1, members] < problem.survival

        value_factor = growth ** (1 - self._gamma)
        value_shift = utility(growth, self._gamma) * self._annuities[next_stage]
        transitions = np.stack([stage, savings, next_stage, next_cash, value_factor, value_shift])
        td_error = np.empty(count)
        learn_grown_all(
            self._weights, self._moments, self._age, transitions, self._rate, self._tables, td_error
        )
        # At or next to the limit, today or tomorrow, the value may not be finite.
        clear_of_limit = ~below_grid & (next_cash - limits[next_stage] > 1e-3)
        diverged = np.isnan(savings) | (np.isnan(td_error) & alive & clear_of_limit)
        if diverged.any():
            raise DivergenceError.at(int(diverged.argmax()), self._period)

        self._age = self._age + 1  # New arrays, since `record` holds the old ones.
        self._permanent = self._permanent * growth
        self._stage = next_stage
        self._cash = next_cash
        self._period += 1
        self._replace_with_newborns(np.flatnonzero(~alive), draws)
        return record | {"td_error": np.where(alive, td_error, np.nan)}


@scoped
def from_hark(
    agent: Any,
    *,
    learning_rate: float | None = None,
    agents: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    periods_per_year: float = 4,
) -> HarkLearners:
    """Return newborn learners whose anchor is a solved HARK ``IndShockConsumerType``.

    The anchor is the consumer's rational expected value of savings. Each learner starts with it,
    and learns departures from it by TD updates. Call their ``simulate`` for a panel.

    Parameters
    ----------
    agent
        A solved consumer: infinite-horizon, life-cycle or cyclical. It is read once, and not
        changed. One that overrides HARK's simulation, or has a setting that learners do not
        follow, is refused by name.
    learning_rate
        By default the anchored preset's. At 0 they follow HARK's own policy.
    agents
        By default ``agent.AgentCount``.
    seed
        It fixes the initial networks, and the draws of births, deaths and income.
    settings
        Changes to the preset's network and learning, as ``{"anchor.centre": 1}``.
    periods_per_year
        1 for an annual consumer, 12 for a monthly one. It converts the preset's rate and the
        network's input. What you give is used as it is.

    Returns
    -------
    HarkLearners
        A population with the methods `simulate` and `across_learners`.

    Examples
    --------
    >>> from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
    >>> consumer = IndShockConsumerType(cycles=0)
    >>> _ = consumer.solve()
    >>> panel = rlnumba.from_hark(consumer, agents=100).simulate(20)
    """
    count = getattr(agent, "AgentCount", 1) if agents is None else agents
    # The preset's settings, converted to periods of this length, with the user's changes on top.
    config = learner_config(learning_rate, settings, periods_per_year)
    count = integer("agents", count, 1, MAX_AGENTS)  # This raises InputError if out of range.
    seed = integer("seed", seed)
    alternatives = matched_configs(settings, periods_per_year)  # for `across_learners`
    return HarkLearners(agent, config, count, seed, alternatives)
