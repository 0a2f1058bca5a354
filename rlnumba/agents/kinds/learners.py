"""Households who each carry a network and learn by temporal differences."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ...kernels.loops.lives import branch_all, live_all
from ...kernels.loops.lockstep import choose_all, learn_all
from ...kernels.tools.launch import Parallel, thread_count
from ...model.checks import Floats, Ints
from ...model.config import Config
from ...model.errors import InputError
from ..networks.network import Network, recorded_settings
from ..networks.state import aligned, blank_paths, copies, newborn, own_arrays
from ..sample import Sample
from ..solving.foresight import Forecast, path_rules
from ..solving.rational import solve
from .informed import informed_savings
from .stepping import Stepping, branch_periods

# Less work than this is not worth the seconds that it takes to compile a loop for threads.
_SERIAL_HOUSEHOLDS = 64  # households that move in lock step
_SERIAL_PERIODS = 10_000  # households × periods of whole lives
_CROWD = 500_000  # Above this many households, caching linear segments takes too much memory.


class Learners(Stepping):
    """The paper's households, who each carry a network for expected value and train it nightly.

    Attributes:

    - `network`: the network of every newborn.
    - `start`: its packed weights and Adam's two moments, ``(3, rows, width)``.
    - `settings`: the array of constants that the kernels read.
    - `usual_rate`: the learning rate of households that are given no other.

    After `born` there are also, with one entry for each household:

    - `weights`, `moments`: its packed network and Adam's moments.
    - `segments`: a cache of its network's linear segments in savings, all -1 when empty.
    - `beta`, `rate`: its discount factor and learning rate.
    - `age`: the nights that it has had. The scalar `date` counts the population's.
    """

    anonymous = True

    def __init__(self, config: Config, network: Network, rate: float) -> None:
        super().__init__(config)
        self.network, self.usual_rate = network, rate
        self.start, self.settings = newborn(network, config)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore pickled attributes, and empty the cache of the networks' linear segments.

        Each household's ReLU network is piecewise linear in savings, and `segments` remembers the
        pieces. It only saves time, and another release may have laid it out differently; -1 marks
        it as empty. Release 0.2.0 called it `paths`. Households that have not been born have none.
        """
        vars(self).update(state)
        if "paths" in state:
            self.segments: Floats = vars(self).pop("paths")
        if "segments" in vars(self):
            self.segments = np.full_like(self.segments, -1)

    def born(self, assets: Floats, first: int = 0) -> None:
        """Become one newborn for each of `assets`, at age 0 and date 0.

        Each has its own neural network for expected value. It gets a copy of the initial weights
        and Adam moments in `start`, the configured discount factor and the usual learning rate.
        Each also gets an empty cache (`blank_paths`) for the pieces on which its network is linear
        in savings, unless there are more than `_CROWD` households, when that would take too much
        memory. Only the length of `assets` matters, and the first household's number does not.
        """
        count = len(assets)
        self.weights, self.moments = copies(self.start, count)
        self.segments = blank_paths(self.weights, keep=count <= _CROWD)
        self.age = np.zeros(count, np.int64)
        self.date = 0
        self.beta = np.full(count, self.config.household.beta)
        self.rate = np.full(count, self.usual_rate)

    def renew(self, indices: Ints) -> None:
        """Put newborns in the places `indices`, keeping their discount factors and learning rates.

        ``start[0]`` is a newborn's weights and ``start[1:]`` its Adam moments. The -1 empties the
        cache of linear segments, which described the old networks.
        """
        self.weights[indices], self.moments[indices] = self.start[0], self.start[1:]
        self.segments[indices] = -1
        self.age = self.age.copy()  # An array that was handed out keeps its values.
        self.age[indices] = 0

    def kernel_states(self, states: Ints, ahead: int = 0) -> Floats:
        """Return income `states`, ``(households, ...)``, in the form in which the kernels take
        them.

        For fitted learners that is the income level. Anchored learners' form also depends on the
        date, which is `ahead` periods from now.
        """
        return np.array(self.config.income.levels)[states]

    def kernel_states_of_lives(self, states: Ints) -> Floats:
        """Return `kernel_states` for whole lives: ``(households, periods)``, from birth."""
        return self.kernel_states(states)

    def assign(self, indices: Ints, beta: Floats | None, types: Ints | None) -> None:
        """Give the households `indices` the discount factors `beta`, unless that is None.

        Only anchored learners have `types`, so here any are refused.
        """
        if types is not None:
            raise InputError("types are those of an anchor; these households have none")
        if beta is not None:
            self.beta[indices] = beta

    def own_network(self, i: int) -> Network:
        """Return a copy of household `i`'s network as it is now.

        It records the settings that it has learned with, on top of those that it was made with.
        """
        settings = (self.network.settings or {}) | recorded_settings(self.config)
        return dataclasses.replace(self.network.with_weights(self.weights[i]), settings=settings)

    def choose(self, states: Ints, cash: Floats) -> Floats:
        """Return the savings on the grid that maximise u(cash - savings) + β EV(state, savings).

        `states`, `cash` on hand and the result are ``(households, situations)``, where a situation
        is one pair of income state and cash. EV is the expected value that each household's own
        neural network gives. The kernel `choose_all` writes into its last argument, and needs
        contiguous arrays, with states as `kernel_states` encodes them. It runs on one thread if
        there are fewer than `_SERIAL_HOUSEHOLDS` households. It may fill `segments`, a cache of the
        pieces on which each network is linear in savings, but learns nothing.
        """
        savings = np.empty(cash.shape)
        situations = map(np.ascontiguousarray, (self.kernel_states(states), cash))
        kernel = self._serial_or_parallel(choose_all, len(cash) < _SERIAL_HOUSEHOLDS)
        kernel(self.weights, self.segments, *situations, self.beta, self.settings, savings)
        return savings

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        """Take one TD update for each household, advance age and date, and return the TD errors.

        All arrays are ``(households,)``. Each household has a neural network for its expected
        value, EV. The kernel `learn_all` takes a temporal-difference (TD) step, which moves
        EV(today's state, savings) towards the best value attainable from tomorrow's state and cash
        on hand. It changes the weights, Adam moments and cached linear segments in place, and
        writes the errors into its last argument. `kernel_states` encodes states for it. It runs on
        one thread if there are fewer than `_SERIAL_HOUSEHOLDS` households. `age` is replaced, not
        changed in place, since a user may hold the old array.
        """
        td_error = np.empty(len(savings))
        today = (self.kernel_states(states), np.ascontiguousarray(savings))
        tomorrow = (self.kernel_states(next_states, ahead=1), next_cash)
        traits = (self.beta, self.rate, self.settings)
        kernel = self._serial_or_parallel(learn_all, len(savings) < _SERIAL_HOUSEHOLDS)
        memory = (self.weights, self.moments, self.segments, self.age)
        kernel(*memory, today, tomorrow, *traits, td_error)
        self.age, self.date = self.age + 1, self.date + 1
        return td_error

    def live(self, sample: Sample, prices: Floats, windfall: float, outcomes: Floats) -> None:
        """Fill `outcomes` with the whole lives of `sample`, from birth, in one call of a kernel.

        `prices` is ``(3, periods + 1)``: gross interest rates, wages and transfers. `outcomes` is
        ``(3, households, periods)``: savings, TD errors, and MPCs out of `windfall`. The kernel
        `live_all` takes each household through its whole life in turn, with the configured β and
        the usual learning rate, so this object's households are not touched. `_life_arguments`
        gives it the newborn, work space and the sample. Fewer than `_SERIAL_PERIODS`
        household-periods run on one thread.
        """
        parameters = (self.config.household.beta, self.usual_rate, windfall)
        kernel = self._serial_or_parallel(live_all, sample.states.size < _SERIAL_PERIODS)
        kernel(*self._life_arguments(sample), prices, parameters, self.settings, outcomes)

    def branch(self, sample: Sample, prices: Floats, ends: Ints, outcomes: Floats) -> None:
        """Fill `outcomes` with lives in several scenarios, simulating their common past only once.

        `prices` is ``(scenarios, 3, periods + 1)``: gross interest rates, wages and transfers.
        `outcomes` is ``(scenarios, 3, households, periods)``: savings, TD errors and MPCs. Scenario
        s lasts ``ends[s]`` periods. Scenario 0 is the baseline, and `branch_periods` gives the
        period in which each other one leaves it. The kernel `branch_all` needs the scenarios sorted
        by that period (the stable sort keeps the baseline first), and two work spaces a thread: one
        for the baseline's network and one for a branch's. It fills only the periods from each
        branch on, so earlier ones are then copied from the baseline. The last of `parameters` is
        the windfall for measuring MPCs, and 0 turns them off.
        """
        branch_at = branch_periods(prices)
        order = np.argsort(branch_at, kind="stable")
        sorted_outcomes = np.zeros_like(outcomes)
        parameters = (self.config.household.beta, self.usual_rate, 0.0)
        scenarios = (prices[order], np.column_stack([branch_at, ends])[order])
        # `_life_arguments` gives the newborn's network, the two work spaces a thread, and the
        # sample's incomes, income states and initial assets.
        branch_all(
            *self._life_arguments(sample, 2), *scenarios, parameters, self.settings, sorted_outcomes
        )
        for scenario_outcomes, s in zip(sorted_outcomes, order, strict=True):
            outcomes[s] = np.where(
                np.arange(scenario_outcomes.shape[2]) < branch_at[s],
                sorted_outcomes[0],
                scenario_outcomes,
            )

    def grow_up(self, sample: Sample, prices: Floats, outcomes: Floats) -> None:
        """Do as `live` does without MPCs, and become those households as they are at the end.

        The kernel `live_all` shares the households out among its work spaces, each of which holds
        stacked weights and Adam moments. Given a space for each household, it leaves every final
        network in its own. That is quicker than lock step, since a network stays in the
        processor's cache for its whole life.
        """
        self.born(sample.assets)
        start, _, *draws = self._life_arguments(sample)
        spaces = aligned((len(sample.assets), *start.shape), start.dtype)
        parameters = (self.config.household.beta, self.usual_rate, 0.0)
        kernel = self._serial_or_parallel(live_all, sample.states.size < _SERIAL_PERIODS)
        kernel(start, spaces, *draws, prices, parameters, self.settings, outcomes)
        self.weights[:], self.moments[:] = spaces[:, 0], spaces[:, 1:]
        self.date = outcomes.shape[2]
        self.age += self.date

    def twin(self) -> Self:
        """Return independent households with the same past, and so with copies of all arrays."""
        twin = copy.copy(self)
        vars(twin).update(own_arrays(vars(self)))
        return twin

    def foresee(self, forecast: Forecast) -> None:
        """Be told of a path of income, and work out what it means to a rational household.

        A rational rule's knots less its savings points a′ are the consumption c that goes with
        each, and c^-γ is the discounted marginal value of a′. `news_value`, ``(periods, points)``,
        is that value on the path less the usual one, at `news_points`. A network sees only pay, so
        it was fitted to the mean over all states that pay what the path's does; that is the usual.
        """
        super().foresee(forecast)
        usual = solve(self.config).rules
        gamma = self.config.household.risk_aversion
        on_path = (path_rules(self.config, usual, forecast).knots[0] - usual.assets) ** -gamma
        levels = np.array(self.config.income.levels)
        alike = usual.knots[0, levels == levels[forecast.state]]
        self.news_value = on_path - ((alike - usual.assets) ** -gamma).mean(axis=0)
        self.news_points = usual.assets

    def choose_on_path(self, t: int, cash: Floats) -> Floats:
        """Return savings out of `cash` on hand, both ``(households,)``, in the forecast's period t.

        Expected value is the network's in the path's state, plus the rational value of the news.
        """
        return informed_savings(
            lambda trial_cash: Stepping.choose_on_path(self, t, trial_cash),
            lambda savings: np.interp(savings, self.news_points, self.news_value[t]),
            cash,
            self.config.grid.min_assets,
            self.config.household.risk_aversion,
        )

    def learn_on_path(self, t: int, savings: Floats, next_cash: Floats) -> Floats:
        """Learn that the spell lasts, as if it paid its state's usual income; return TD errors.

        The rest of the path's income is in the value of the news, so learning from the real
        `next_cash` would count it twice.
        """
        pay = self.config.income.levels[self.forecast.state]
        return super().learn_on_path(t, savings, self.config.household.gross_rate * savings + pay)

    def _serial_or_parallel(self, kernel: Parallel, small: bool) -> Callable[..., None]:
        """Return the one-thread version of `kernel` for a `small` job, and otherwise `kernel`.

        With the dense argmax, which evaluates every grid point, no job counts as small.
        """
        return kernel.serial if small and self.config.learning.argmax != "dense" else kernel

    def _life_arguments(self, sample: Sample, *spaces_per_thread: int) -> tuple[Floats, ...]:
        """Return the first five arguments of the kernels that simulate whole lives.

        They are a newborn's weights and moments, ``(3, rows, width)``; uninitialised work space of
        that shape for each thread, or with `spaces_per_thread` that many for each; the sample's
        income levels, ``(households, periods + 1)``; its states as the kernels take them, of the
        same shape; and its initial assets.
        """
        workers = min(thread_count(), len(sample.assets))
        spaces = aligned((workers, *spaces_per_thread, *self.start.shape), self.start.dtype)
        income = np.array(self.config.income.levels)[sample.states]
        return self.start, spaces, income, self.kernel_states_of_lives(sample.states), sample.assets
