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
    """Return a view of `array` through which it cannot be changed."""
    view = array.view()
    view.flags.writeable = False
    return view


class Cohort:
    """Households of any kind, taken a day and a night at a time through prices that a caller sets.

    It keeps their assets and income states, turns prices into cash on hand, and checks every input.
    The choosing and learning are done by `_households`. `_savings` holds the last choice between a
    day and its night, and is otherwise None. `_period` counts the nights. A lock makes each call
    atomic, and `_threads` caps the threads that it uses.
    """

    def __init__(
        self,
        households: Stepping,
        assets: ArrayLike,
        states: ArrayLike,
        threads: int | None = None,
    ) -> None:
        """Start in period 0, and have one of `households` born for each of `assets`, ``(n,)``.

        `households` is one object that chooses and learns for all of them, and its `born` resets it
        in place. `states` are their income states: one index for all, or one each. There must be at
        least one household. `threads` caps the threads of later calls; None allows all.
        """
        self._households = households
        self._config = households.config
        self._threads = checked_threads(threads)
        self._assets = floats("assets", assets, ndim=1)
        self._states = self._checked_states(states, len(self))
        self._savings: Floats | None = None  # set by `choose`, and cleared by `learn`
        self._period = 0
        self._lock = threading.RLock()
        # This raises if there is not at least 1.
        integer("households", len(self), 1)
        households.born(self._assets)

    def __len__(self) -> int:
        return len(self._assets)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore from the attributes in `state`, sharing no array with whatever they came from.

        The households are copied shallowly, and then every array of theirs and of this object is
        replaced by an aligned, writable copy. That makes copies independent, and frees them from
        read-only buffers or mapped files. A lock cannot be pickled, so a new one is made.
        """
        households = copy.copy(state["_households"])
        vars(households).update(own_arrays(vars(households)))
        vars(self).update(own_arrays(state), _households=households, _lock=threading.RLock())

    def __copy__(self) -> Self:
        """Return an independent copy. Restoring the attributes copies every array among them."""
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
        """Make this period's choice, and return ``(consumption, savings)``, each ``(n,)``.

        Consumption is cash on hand, ``(1 + interest_rate) * assets + wage * level + transfer``,
        less the savings that each household thinks best. `level` is its income state's pay, and the
        net `interest_rate` is by default the configured one. The savings are remembered for
        `learn`. It may be called again, say to search for prices that clear a market. The last call
        counts.
        """
        # `_working` takes the lock and limits threads. `_cash` gives (cash on hand, gross rate).
        with self._working():
            cash = self._cash(self._assets, self._states, interest_rate, wage, transfer)[0]
            # Choices go by (household, situation), and each household has one situation here.
            self._savings = self._best_savings(self._states[:, None], cash[:, None])[:, 0]
            return cash - self._savings, self._savings.copy()

    def learn(
        self,
        next_states: ArrayLike,
        interest_rate: ArrayLike | None = None,
        wage: ArrayLike = 1.0,
        transfer: ArrayLike = 0.0,
    ) -> Floats:
        """End the period: see tomorrow's income states and prices, learn, and move on.

        `next_states` is a scalar or ``(n,)``. Returns the temporal-difference (TD) errors,
        ``(n,)``: each household's surprise in value. The savings from the last `choose` become
        tomorrow's assets, and with these prices give tomorrow's cash on hand, which must exceed the
        borrowing limit. A TD error of NaN raises `DivergenceError`.
        """
        # `_working` takes the lock and limits threads. `_cash` gives (cash on hand, gross rate).
        with self._working():
            if self._savings is None:
                raise InputError("call choose() before each learn()")
            states = self._checked_states(next_states, len(self))
            cash = self._cash(self._savings, states, interest_rate, wage, transfer)[0]
            self._require_feasible(cash[:, None])
            td_error = self._households.learn(self._states, self._savings, states, cash)
            self._assets = self._savings
            self._states = states
            self._savings = None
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
        """Return each household's marginal propensity to consume at today's prices, ``(n,)``.

        It is the rise in today's consumption from `size` in extra assets, divided by `size`, which
        is by default ``experiment.transfer``. The extra assets earn today's interest. Nothing
        changes, and nobody learns.
        """
        size = self._config.experiment.transfer if size is None else number("size", size)
        if size == 0:
            raise InputError("size must not be zero")
        _cash, _savings, mpcs = self._with_windfall(size, interest_rate, wage, transfer)
        return mpcs

    def policy(
        self,
        assets: ArrayLike,
        interest_rate: ArrayLike | None = None,
        wage: ArrayLike = 1.0,
        transfer: ArrayLike = 0.0,
    ) -> Floats:
        """Return what each household would consume today, ``(n, n_states, n_assets)``.

        The axes are the household, its income state, and the `assets` that it brings into the
        period. Each price is a scalar or one number for each household. Nothing changes, and nobody
        learns.
        """
        points = floats("assets", assets, ndim=1)
        levels = np.array(self._config.income.levels)
        shape = (len(self), len(levels), len(points))
        # About five arrays of doubles of this shape are alive at once.
        require_memory(40 * np.prod(shape, dtype=float), f"policies of shape {shape}")
        # `_prices` checks the prices and makes the net rate gross, with None as the configured one.
        gross, wages, transfers = (
            np.broadcast_to(p, len(self))[:, None]
            for p in self._prices(interest_rate, wage, transfer)
        )
        # Each household is asked for its best savings at every pair of a state and an asset point.
        states = np.repeat(np.arange(len(levels)), len(points))
        cash = gross * np.tile(points, len(levels)) + wages * levels[states] + transfers
        with self._working():
            return (cash - self._best_savings(states, cash)).reshape(shape)

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        """Hold this cohort's lock, and apply its limit on threads, for the length of a call."""
        with self._lock, running(self._threads):
            yield

    def _with_windfall(self, size: float, *prices: Any) -> tuple[Floats, Floats, Floats]:
        """Return today's cash on hand, savings, and MPCs out of `size` in extra assets, each
        ``(n,)``.

        `prices` are the net interest rate, the wage and the transfer. The extra assets earn the
        gross rate, and cash must exceed the borrowing limit both without and with them, since
        `size` may be negative. A NaN among the MPCs raises `DivergenceError`.
        """
        with self._working():
            cash, gross = self._cash(self._assets, self._states, *prices)
            self._require_feasible(np.column_stack([cash, cash + gross * size]))
            savings, mpcs = self._households.mpc(self._states, cash, gross, size)
            return cash, np.ascontiguousarray(savings), self._without_nan(mpcs)

    def _checked_states(self, states: ArrayLike, count: int) -> Ints:
        indices = per_household("states", states, count)
        return state_indices("states", indices, len(self._config.income.levels))

    def _prices(self, rate: Any, wage: Any, transfer: Any) -> tuple[Floats, Floats, Floats]:
        """Return the gross interest rate, the wage and the transfer as validated arrays.

        `rate` is net, and None means the configured one. `one_or_each` accepts one finite number
        for everybody, or one for each household.
        """
        rate = self._config.household.interest_rate if rate is None else rate
        return (
            1 + one_or_each("interest_rate", rate, len(self)),
            one_or_each("wage", wage, len(self)),
            one_or_each("transfer", transfer, len(self)),
        )

    def _cash(self, assets: Floats, states: Ints, *prices: Any) -> tuple[Floats, Floats]:
        """Return cash on hand, and the gross rate, at a net rate, wage and transfer (`prices`)."""
        gross, wage, transfer = self._prices(*prices)
        levels = np.array(self._config.income.levels)
        return gross * assets + wage * levels[states] + transfer, gross

    def _require_feasible(self, cash: Floats) -> None:
        """Raise `InputError` unless all `cash`, ``(households, situations)``, is finite and enough.

        Savings cannot go below the borrowing limit, so positive consumption needs cash above it.
        """
        infeasible = ~((cash > self._config.grid.min_assets) & np.isfinite(cash))
        if infeasible.any():
            raise InputError(
                f"household {np.argwhere(infeasible)[0, 0]} has no feasible consumption in period "
                f"{self._period}: cash on hand of {cash[infeasible][0]:g} does not exceed "
                f"grid.min_assets = {self._config.grid.min_assets:g}"
            )

    def _best_savings(self, states: Ints, cash: Floats) -> Floats:
        """Return the households' savings at `cash` on hand, ``(households, situations)``."""
        self._require_feasible(cash)
        return self._without_nan(self._households.choose(np.broadcast_to(states, cash.shape), cash))

    def _without_nan(self, result: Floats) -> Floats:
        """Return `result`, unless it has a NaN, by which a kernel says that learning diverged."""
        if np.isnan(result).any():
            raise DivergenceError.at(np.argwhere(np.isnan(result))[0, 0], self._period)
        return result


class ObservedCohort(Cohort):
    """A cohort whose MPCs are recorded every period, as in an equilibrium path."""

    def choose_with_mpc(self, interest_rate: float, wage: float) -> tuple[Floats, Floats, Floats]:
        """Do the day's `choose`, with no transfer, and return ``(consumption, savings, MPCs)``.

        The MPC, out of ``experiment.transfer``, needs today's choice anyway, so this is cheaper
        than calling `choose` and `mpc`.
        """
        size = self._config.experiment.transfer
        cash, self._savings, mpcs = self._with_windfall(size, interest_rate, wage, 0.0)
        return cash - self._savings, self._savings.copy(), mpcs
