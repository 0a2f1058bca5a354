"""Households who each carry a network and learn by temporal differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...kernels.loops.lives import branch_all, live_all
from ...kernels.loops.lockstep import choose_all, learn_all
from ...kernels.tools.launch import Parallel, thread_count
from ...model.checks import Floats, Ints
from ...model.config import Config
from ...model.errors import InputError
from ..networks.network import Network
from ..networks.state import aligned, blank_paths, copies, newborn
from ..sample import Sample
from .stepping import Stepping, forks_of

# So little work is not worth the seconds that it takes to compile a loop for threads.
_FEW, _BRIEF = 64, 10_000  # households in lock step; household-quarters of whole lives
_CROWD = 500_000  # With more households than this, memory is dearer than time.


class Learners(Stepping):
    """The paper's households. After `born`, each has a `beta`, a `rate` and an `age`."""

    anonymous = True

    def __init__(self, config: Config, network: Network, rate: float) -> None:
        super().__init__(config)
        self.network, self.usual_rate = network, rate
        self.start, self.settings = newborn(network, config)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Kept paths only save time, and another release may have laid them out differently."""
        vars(self).update(state)
        if "paths" in state:
            self.paths: Floats = np.full_like(state["paths"], -1)

    def born(self, assets: Floats, first: int = 0) -> None:
        count = len(assets)
        self.weights, self.moments = copies(self.start, count)
        self.paths = blank_paths(self.weights, keep=count <= _CROWD)
        self.age, self.date = np.zeros(count, np.int64), 0
        self.beta = np.full(count, self.config.household.beta)
        self.rate = np.full(count, self.usual_rate)

    def renew(self, who: Ints) -> None:
        """Put newborns in the places `who`."""
        self.weights[who], self.moments[who] = self.start[0], self.start[1:]
        self.paths[who] = -1
        self.age = self.age.copy()  # An array that was handed out keeps its values.
        self.age[who] = 0

    def seen(self, states: Ints, ahead: int = 0) -> Floats:
        """What the kernels are told of ``(households, ...)`` states, `ahead` periods from now."""
        return np.array(self.config.income.levels)[states]

    def seen_in_life(self, states: Ints) -> Floats:
        """The same for whole lives, ``(households, periods)``."""
        return self.seen(states)

    def assign(self, who: Ints, beta: Floats | None, types: Ints | None) -> None:
        """Give the households `who` discount factors or types; `None` leaves them as they are."""
        if types is not None:
            raise InputError("types are those of an anchor; these households have none")
        if beta is not None:
            self.beta[who] = beta

    def own_network(self, i: int) -> Network:
        return self.network.with_weights(self.weights[i])

    def choose(self, states: Ints, cash: Floats) -> Floats:
        savings = np.empty(cash.shape)
        situations = map(np.ascontiguousarray, (self.seen(states), cash))
        kernel = self._loop(choose_all, len(cash) < _FEW)
        kernel(self.weights, self.paths, *situations, self.beta, self.settings, savings)
        return savings

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        td_error = np.empty(len(savings))
        today = (self.seen(states), np.ascontiguousarray(savings))
        tomorrow = (self.seen(next_states, 1), next_cash)
        traits = (self.beta, self.rate, self.settings)
        kernel = self._loop(learn_all, len(savings) < _FEW)
        kernel(self.weights, self.moments, self.paths, self.age, today, tomorrow, *traits, td_error)
        self.age, self.date = self.age + 1, self.date + 1
        return td_error

    def live(self, sample: Sample, prices: Floats, windfall: float, outcomes: Floats) -> None:
        parameters = (self.config.household.beta, self.usual_rate, windfall)
        kernel = self._loop(live_all, sample.states.size < _BRIEF)
        kernel(*self._outset(sample), prices, parameters, self.settings, outcomes)

    def branch(self, sample: Sample, prices: Floats, ends: Ints, outcomes: Floats) -> None:
        forks = forks_of(prices)
        order, lived = np.argsort(forks, kind="stable"), np.zeros_like(outcomes)
        parameters = (self.config.household.beta, self.usual_rate, 0.0)
        scenarios = (prices[order], np.column_stack([forks, ends])[order])
        branch_all(*self._outset(sample, 2), *scenarios, parameters, self.settings, lived)
        for own, s in zip(lived, order, strict=True):
            outcomes[s] = np.where(np.arange(own.shape[2]) < forks[s], lived[0], own)

    def _loop(self, kernel: Parallel, small: bool) -> Callable[..., None]:
        return kernel.serial if small and self.config.learning.argmax != "dense" else kernel

    def _outset(self, sample: Sample, *each: int) -> tuple[Floats, ...]:
        """The newborn, the threads' work spaces, and the households' luck."""
        workers = min(thread_count(), len(sample.assets))
        spaces = aligned((workers, *each, *self.start.shape), self.start.dtype)
        income = np.array(self.config.income.levels)[sample.states]
        return self.start, spaces, income, self.seen_in_life(sample.states), sample.assets
