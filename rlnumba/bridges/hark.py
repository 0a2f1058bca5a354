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
from ..model.errors import DivergenceError, InputError
from ..progress.tasks import track
from ..runtime.memory import require_memory
from ..runtime.scope import scoped
from .hark_problem import anchors, birth, stages
from .options import learner_config, matched_configs

NETWORKS = 4096  # at most, for newborns to draw from

Result = TypeVar("Result")


class HarkLearners:
    """A population that lives as HARK simulates its own: whoever dies is replaced by a newborn."""

    def __init__(
        self, agent: Any, config: Config, count: int, seed: int, matched: Mapping[str, Config]
    ) -> None:
        self._life, self._gamma = stages(agent), float(agent.CRRA)
        policies = [solution.cFunc for solution in agent.solution]
        self._anchors, self._annuities = anchors(self._life, policies, self._gamma)
        self._birth, self._trend = birth(agent, self._life[0].floor), agent.PermGroFacAgg
        self._oldest = np.inf if agent.T_age is None else agent.T_age
        self._seed, self._matched = seed, matched
        self._start(config, count)

    def _start(self, config: Config, count: int) -> None:
        """Set everything that depends on the learner, or changes as households live."""
        self._tables, self._rate = for_kernels(self._anchors, config), config.learning.rate
        self._networks = network_pool(config, self._seed, min(count, NETWORKS))
        blank = np.zeros((3, *self._networks.shape[1:]), self._networks.dtype)
        self._weights, self._moments = copies(blank, count)
        self._rng, self._period = np.random.default_rng(self._seed), 0
        self._age, self._stage = np.zeros((2, count), np.int64)
        self._cash, self._permanent = np.zeros((2, count))
        self._bear(np.arange(count), self._rng.random((5, count)))

    def __len__(self) -> int:
        return len(self._age)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy of any kind shares neither its arrays nor its luck with the original."""
        vars(self).update(own_arrays(state), _rng=copy.deepcopy(state["_rng"]))

    def __repr__(self) -> str:
        return f"HarkLearners({len(self):,} households, rate {self._rate:g}, period {self._period})"

    @scoped
    def simulate(
        self, periods: int, *, threads: int | None = None, progress: bool | None = None
    ) -> pd.DataFrame:
        """Live `periods` more, and return a row for each household and period.

        The columns are `agent`, `period`, `age` (from 0), HARK's `pLvl`, `mNrm`, `cNrm` and
        `aNrm`, and that night's `td_error`, which is NaN for those who die. One seed gives the
        same luck at every learning rate. A long run shows its progress, unless `progress` is False.
        """
        rows = len(self) * integer("periods", periods, 1, MAX_PERIODS)
        require_memory(130 * rows, f"a panel of {rows:,} rows", "Simulate fewer periods at a time")
        days = [self._step() for _ in track(range(periods), "period")]
        columns = {name: np.column_stack([day[name] for day in days]).ravel() for name in days[0]}
        return pd.DataFrame(columns)

    def across_learners(self, compute: Callable[["HarkLearners"], Result]) -> dict[str, Result]:
        """``compute(people)`` for each of the learners that match the paper's MPCs, by name.

        `people` are newborns with this consumer, size and seed, and so with the same luck. Each
        learner has its own rate and network: of your settings it keeps only the precision, the
        argmax and the grid's step. This population is left as it is.
        """
        if not callable(compute):
            raise InputError(
                "compute must be a function of the population, such as "
                f"lambda people: people.simulate(40), not a {type(compute).__name__}"
            )
        results = {}
        for name, config in self._matched.items():
            people = object.__new__(type(self))  # A copy would duplicate every network.
            vars(people).update(vars(self))
            people._start(config, len(self))
            results[name] = compute(people)
        return results

    def _bear(self, who: Ints, draws: Floats) -> None:
        first, own = self._birth, draws[:, who]
        held, permanent = (
            atoms[pick(chances, u)]
            for (chances, atoms), u in zip((first.assets, first.permanent), own[2:4], strict=True)
        )
        outcome = pick(first.chances, own[0])
        self._cash[who] = first.gross * held / first.growth[outcome] + first.income[outcome]
        self._permanent[who] = permanent * first.growth[outcome] * self._trend**self._period
        self._weights[who] = self._networks[(own[4] * len(self._networks)).astype(int)]
        self._moments[who] = self._age[who] = self._stage[who] = 0

    def _step(self) -> dict[str, Any]:
        count, stage, cash = len(self), self._stage, self._cash
        savings = np.empty((count, 1))
        situations = (stage[:, None] * 1.0, cash[:, None].copy(), cash)
        paths = blank_paths(self._weights, keep=False)
        choose_all(self._weights, paths, *situations, self._tables, savings)
        # Between a natural limit and the grid's first point, a household spends half its room.
        limits = header(self._tables, "limit")
        floors = np.array([own.floor for own in self._life])[stage]
        squeezed = cash <= limits[stage]
        saved = np.where(squeezed, (floors + cash) / 2, savings[:, 0])
        day = {"agent": np.arange(count), "period": np.full(count, self._period)}
        day |= {"age": self._age, "pLvl": self._permanent, "mNrm": cash}
        day |= {"cNrm": cash - saved, "aNrm": saved}

        draws = self._rng.random((5, count))
        growth, next_cash = np.empty((2, count))
        following, alive = np.empty(count, np.int64), self._age + 1 < self._oldest
        for t in np.unique(stage):
            own, who = self._life[t], np.flatnonzero(stage == t)
            outcome = pick(own.chances, draws[0, who])
            growth[who], following[who] = own.growth[outcome], own.following
            next_cash[who] = own.gross * saved[who] / growth[who] + own.income[outcome]
            alive[who] &= draws[1, who] < own.survival
        worth = (
            growth ** (1 - self._gamma),
            utility(growth, self._gamma) * self._annuities[following],
        )
        nights = np.stack([stage, saved, following, next_cash, *worth])
        td_error = np.empty(count)
        learn_grown_all(
            self._weights, self._moments, self._age, nights, self._rate, self._tables, td_error
        )
        failed = np.isnan(saved) | np.isnan(td_error) & alive & ~squeezed & (
            next_cash - limits[following] > 1e-3
        )
        if failed.any():
            raise DivergenceError.at(int(failed.argmax()), self._period)

        self._age, self._stage, self._cash = self._age + 1, following, next_cash
        self._permanent, self._period = self._permanent * growth, self._period + 1
        self._bear(np.flatnonzero(~alive), draws)
        return day | {"td_error": np.where(alive, td_error, np.nan)}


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
    """Newborn learners, anchored on a solved ``IndShockConsumerType``. Call their ``simulate``.

    Parameters
    ----------
    agent
        A solved consumer: infinite-horizon, life-cycle or cyclical. It is read once, and not
        changed.
    learning_rate
        By default the anchored preset's. At 0 they follow HARK's own policy.
    agents
        By default ``agent.AgentCount``.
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
    config = learner_config(learning_rate, settings, periods_per_year)
    count, seed = integer("agents", count, 1, MAX_AGENTS), integer("seed", seed)
    return HarkLearners(agent, config, count, seed, matched_configs(settings, periods_per_year))
