"""Households of any kind that move in lock step with an economy's prices."""

import contextlib
import copy
import threading
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...model.checks import (
    Floats,
    Ints,
    checked_threads,
    floats,
    integer,
    number,
    one_or_each,
    per_household,
    state_indices,
)
from ...model.config import Config
from ...model.errors import DivergenceError, InputError
from ...runtime.memory import require_memory
from ...runtime.scope import running
from ..kinds.stepping import Stepping
from ..networks.state import own_arrays


def read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view


class Cohort:
    """Keeps assets and income states, turns prices into cash on hand, and checks every input."""

    def __init__(
        self,
        households: Stepping,
        assets: ArrayLike,
        states: ArrayLike,
        threads: int | None = None,
    ) -> None:
        self._households, self._config = households, households.config
        self._threads = checked_threads(threads)
        self._assets = floats("assets", assets, ndim=1)
        self._states = self._checked_states(states, len(self))
        self._savings: Floats | None = None  # set between a day and its night
        self._period = 0
        self._lock = threading.RLock()
        integer("households", len(self), 1)
        households.born(self._assets)

    def __len__(self) -> int:
        return len(self._assets)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Share no array with the original, or with the file or buffer that brought it here."""
        households = copy.copy(state["_households"])
        vars(households).update(own_arrays(vars(households)))
        vars(self).update(own_arrays(state), _households=households, _lock=threading.RLock())

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        with self._lock:
            twin.__setstate__(self.__getstate__())
        return twin

    @property
    def config(self) -> Config:
        return self._config

    @property
    def assets(self) -> Floats:
        """Assets at the start of the current period."""
        return read_only(self._assets)

    @property
    def states(self) -> Ints:
        """Each household's income state in the current period."""
        return read_only(self._states)

    def choose(
        self,
        interest_rate: ArrayLike | None = None,
        wage: ArrayLike = 1.0,
        transfer: ArrayLike = 0.0,
    ) -> tuple[Floats, Floats]:
        """The day: return ``(consumption, savings)``, each ``(n,)``, at today's prices.

        It may be called again, say to search for prices that clear a market. The last call counts.
        """
        with self._working():
            cash = self._cash(self._assets, self._states, interest_rate, wage, transfer)[0]
            self._savings = self._best(self._states[:, None], cash[:, None])[:, 0]
            return cash - self._savings, self._savings.copy()

    def learn(
        self,
        next_states: ArrayLike,
        interest_rate: ArrayLike | None = None,
        wage: ArrayLike = 1.0,
        transfer: ArrayLike = 0.0,
    ) -> Floats:
        """The night: see tomorrow's states and prices, learn, and move on.

        `next_states` is a scalar or ``(n,)``. Returns the TD errors, ``(n,)``.
        """
        with self._working():
            if self._savings is None:
                raise InputError("call choose() before each learn()")
            states = self._checked_states(next_states, len(self))
            cash = self._cash(self._savings, states, interest_rate, wage, transfer)[0]
            self._require_feasible(cash[:, None])
            td_error = self._households.learn(self._states, self._savings, states, cash)
            self._assets, self._states, self._savings = self._savings, states, None
            self._period += 1
            if np.isnan(td_error).any():
                raise DivergenceError.at(int(np.isnan(td_error).argmax()), self._period - 1)
            return td_error

    def mpc(
        self,
        interest_rate: ArrayLike | None = None,
        wage: ArrayLike = 1.0,
        transfer: ArrayLike = 0.0,
        *,
        size: float | None = None,
    ) -> Floats:
        """The share of `size` (by default ``experiment.transfer``) in extra assets spent today."""
        size = self._config.experiment.transfer if size is None else number("size", size)
        if size == 0:
            raise InputError("size must not be zero")
        return self._with_windfall(size, interest_rate, wage, transfer)[2]

    def policy(
        self,
        assets: ArrayLike,
        interest_rate: ArrayLike | None = None,
        wage: ArrayLike = 1.0,
        transfer: ArrayLike = 0.0,
    ) -> Floats:
        """What each household would consume today: ``(n, n_states, n_assets)``."""
        points, levels = floats("assets", assets, ndim=1), np.array(self._config.income.levels)
        shape = (len(self), len(levels), len(points))
        require_memory(40 * np.prod(shape, dtype=float), f"policies of shape {shape}")
        gross, pay, extra = (
            np.broadcast_to(p, len(self))[:, None]
            for p in self._prices(interest_rate, wage, transfer)
        )
        states = np.repeat(np.arange(len(levels)), len(points))
        cash = gross * np.tile(points, len(levels)) + pay * levels[states] + extra
        with self._working():
            return (cash - self._best(states, cash)).reshape(shape)

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        with self._lock, running(self._threads):
            yield

    def _with_windfall(self, size: float, *prices: Any) -> tuple[Floats, Floats, Floats]:
        """Today's cash on hand, savings, and MPCs out of `size`."""
        with self._working():
            cash, gross = self._cash(self._assets, self._states, *prices)
            self._require_feasible(np.column_stack([cash, cash + gross * size]))
            savings, mpcs = self._households.mpc(self._states, cash, gross, size)
            return cash, np.ascontiguousarray(savings), self._sound(mpcs)

    def _checked_states(self, states: ArrayLike, count: int) -> Ints:
        indices = per_household("states", states, count)
        return state_indices("states", indices, len(self._config.income.levels))

    def _prices(self, rate: Any, wage: Any, transfer: Any) -> tuple[Floats, Floats, Floats]:
        rate = self._config.household.interest_rate if rate is None else rate
        return (
            1 + one_or_each("interest_rate", rate, len(self)),
            one_or_each("wage", wage, len(self)),
            one_or_each("transfer", transfer, len(self)),
        )

    def _cash(self, assets: Floats, states: Ints, *prices: Any) -> tuple[Floats, Floats]:
        gross, wage, transfer = self._prices(*prices)
        levels = np.array(self._config.income.levels)
        return gross * assets + wage * levels[states] + transfer, gross

    def _require_feasible(self, cash: Floats) -> None:
        short = ~((cash > self._config.grid.min_assets) & np.isfinite(cash))
        if short.any():
            raise InputError(
                f"household {np.argwhere(short)[0, 0]} has no feasible consumption in period "
                f"{self._period}: cash on hand of {cash[short][0]:g} does not exceed "
                f"grid.min_assets = {self._config.grid.min_assets:g}"
            )

    def _best(self, states: Ints, cash: Floats) -> Floats:
        self._require_feasible(cash)
        return self._sound(self._households.choose(np.broadcast_to(states, cash.shape), cash))

    def _sound(self, result: Floats) -> Floats:
        if np.isnan(result).any():
            raise DivergenceError.at(np.argwhere(np.isnan(result))[0, 0], self._period)
        return result


class ObservedCohort(Cohort):
    def choose_with_mpc(self, interest_rate: float, wage: float) -> tuple[Floats, Floats, Floats]:
        """`choose` and `mpc` at the cost of the second: ``(consumption, savings, MPCs)``."""
        size = self._config.experiment.transfer
        cash, self._savings, mpcs = self._with_windfall(size, interest_rate, wage, 0.0)
        return cash - self._savings, self._savings.copy(), mpcs
