"""Households who each carry a network and learn by temporal differences."""

import numpy as np

from ..kernels import panel
from ..kernels.launch import thread_count
from ..kernels.lockstep import choose_all, learn_all
from ..model.checks import Floats, Ints
from ..model.config import Config
from .households import Households
from .network import Network
from .sample import Sample
from .state import aligned, copies, newborn


class Learners(Households):
    """The paper's households. After `born`, each has a `beta`, a `rate` and an `age`."""

    def __init__(self, config: Config, network: Network, rate: float) -> None:
        super().__init__(config)
        self.network, self.usual_rate = network, rate
        self.start, self.settings = newborn(network, config)

    def born(self, count: int) -> None:
        self.weights, self.moments = copies(self.start, count)
        self.age = np.zeros(count, np.int64)
        self.beta = np.full(count, self.config.household.beta)
        self.rate = np.full(count, self.usual_rate)

    def renew(self, who: Ints) -> None:
        """Put newborns in the places `who`."""
        self.weights[who], self.moments[who] = self.start[0], self.start[1:]
        self.age = self.age.copy()  # An array that was handed out keeps its values.
        self.age[who] = 0

    def choose(self, states: Ints, cash: Floats) -> Floats:
        income, savings = np.array(self.config.income.levels)[states], np.empty(cash.shape)
        situations = map(np.ascontiguousarray, (income, cash))
        choose_all(self.weights, *situations, self.beta, self.settings, savings)
        return savings

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        levels, td_error = np.array(self.config.income.levels), np.empty(len(savings))
        today = np.stack([levels[states], savings])
        tomorrow = np.stack([levels[next_states], next_cash])
        traits = (self.beta, self.rate, self.settings)
        learn_all(self.weights, self.moments, self.age, today, tomorrow, *traits, td_error)
        self.age = self.age + 1
        return td_error

    def live(self, sample: Sample, prices: Floats, windfall: float, outcomes: Floats) -> None:
        workers = min(thread_count(), len(sample.assets))
        spaces = aligned((workers, *self.start.shape), self.start.dtype)
        income = np.array(self.config.income.levels)[sample.states]
        parameters = (self.config.household.beta, self.usual_rate, windfall)
        panel.live_all(
            self.start, spaces, income, sample.assets, prices, parameters, self.settings, outcomes
        )


def learning(config: Config, network: Network) -> Learners:
    return Learners(config, network, config.learning.rate)


def frozen(config: Config, network: Network) -> Learners:
    return Learners(config, network, 0.0)
