"""Learning households that move in lock step with someone else's economy."""

import json
import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..files.archive import read_archive, write_archive
from ..files.atomic import PathLike
from ..files.memory import require_memory
from ..kernels.lockstep import choose_all, learn_all
from ..model.checks import (
    Floats,
    Ints,
    checked_threads,
    floats,
    number,
    per_household,
    state_indices,
)
from ..model.config import PAPER, Config
from ..model.errors import DivergenceError, InputError
from .network import Network, network_arrays, network_from_arrays
from .state import allocate, newborn

FORMAT_VERSION = 1
_VECTORS = ("assets", "states", "age", "beta", "learning_rate")


def _frozen(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view


class Population:
    """Households that each carry their own network. Call `choose` and `learn` in turn.

    Cash on hand is ``(1 + interest_rate) * assets + wage * level + transfer``, where `level` is
    the entry of ``config.income.levels`` for the household's state. The network sees that level
    and savings, never the prices. Each price is a scalar or one number for each household; the
    interest rate is net and defaults to the configured one, and a tax is a negative transfer.

    Parameters
    ----------
    network : the network that every household, and every later newborn, starts from
    assets : (n,)
    states : (n,) or scalar, indices into ``config.income.levels``
    beta, learning_rate : (n,) or scalar, by default the configured ones
    threads : by default all
    """

    def __init__(
        self,
        network: Network,
        assets: ArrayLike,
        states: ArrayLike,
        config: Config = PAPER,
        *,
        beta: ArrayLike | None = None,
        learning_rate: ArrayLike | None = None,
        threads: int | None = None,
    ) -> None:
        self._config, self._network, self._threads = config, network, checked_threads(threads)
        self._assets = floats("assets", assets, ndim=1)
        count = len(self._assets)
        self._states = self._checked_states(states, count)
        self._beta, self._learning_rate = self._checked_traits(
            config.household.beta if beta is None else beta,
            config.learning.rate if learning_rate is None else learning_rate,
            count,
        )
        self._state = allocate(network, count, config)
        self._age = np.zeros(count, np.int64)
        self._savings: Floats | None = None  # set between a day and its night
        self._period = 0
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self._assets)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @property
    def config(self) -> Config:
        return self._config

    @property
    def assets(self) -> Floats:
        """Assets at the start of the current period."""
        return _frozen(self._assets)

    @property
    def states(self) -> Ints:
        return _frozen(self._states)

    @property
    def age(self) -> Ints:
        """How many nights each household has had."""
        return _frozen(self._age)

    def choose(
        self,
        interest_rate: ArrayLike | None = None,
        wage: ArrayLike = 1.0,
        transfer: ArrayLike = 0.0,
    ) -> tuple[Floats, Floats]:
        """The day: return ``(consumption, savings)`` at today's prices.

        It may be called again, say to search for prices that clear a market. The last call counts.
        """
        with self._lock:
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
        """The night: see tomorrow's states and prices, learn, move on. Returns the TD errors."""
        with self._lock:
            if self._savings is None:
                raise InputError("call choose() before each learn()")
            states = self._checked_states(next_states, len(self))
            cash = self._cash(self._savings, states, interest_rate, wage, transfer)[0]
            self._require_feasible(cash[:, None])
            levels, td_error = np.array(self._config.income.levels), np.empty(len(self))
            today = np.stack([levels[self._states], self._savings])
            tomorrow = np.stack([levels[states], cash])
            weights, moments, settings = self._state
            traits = (self._beta, self._learning_rate, settings)
            learn_all(
                self._threads, weights, moments, self._age, today, tomorrow, *traits, td_error
            )
            self._assets, self._states, self._savings = self._savings, states, None
            self._age, self._period = self._age + 1, self._period + 1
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
        with self._lock:
            cash, gross = self._cash(self._assets, self._states, interest_rate, wage, transfer)
            both = np.column_stack([cash, cash + gross * size])
            return np.diff(both - self._best(self._states[:, None], both))[:, 0] / size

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
        gross, pay, extra = (p[:, None] for p in self._prices(interest_rate, wage, transfer))
        states = np.repeat(np.arange(len(levels)), len(points))
        cash = gross * np.tile(points, len(levels)) + pay * levels[states] + extra
        with self._lock:
            return (cash - self._best(states, cash)).reshape(shape)

    def network(self, household: int) -> Network:
        """A copy of one household's network as it is now."""
        with self._lock:
            return self._network.with_weights(self._state.weights[self._indices([household])[0]])

    def replace(
        self,
        who: ArrayLike,
        assets: ArrayLike = 0.0,
        states: ArrayLike | None = None,
        *,
        beta: ArrayLike | None = None,
        learning_rate: ArrayLike | None = None,
    ) -> None:
        """Put newborns in the places `who` (a mask or indices), between a night and the next day.

        They start at age 0 from the original network. What is not given, they inherit.
        """
        with self._lock:
            if self._savings is not None:
                raise InputError("call replace() after learn(), not between choose() and learn()")
            who = self._indices(who)
            wealth = per_household("assets", assets, len(who))
            born = self._checked_states(self._states[who] if states is None else states, len(who))
            self._beta[who], self._learning_rate[who] = self._checked_traits(
                self._beta[who] if beta is None else beta,
                self._learning_rate[who] if learning_rate is None else learning_rate,
                len(who),
            )
            # Arrays that were handed out keep their values.
            self._assets, self._states = self._assets.copy(), self._states.copy()
            self._age = self._age.copy()
            self._assets[who], self._states[who], self._age[who] = wealth, born, 0
            start = newborn(self._network, self._config)[0]
            self._state.weights[who], self._state.moments[who] = start[0], start[1:]

    def save(self, path: PathLike) -> None:
        """Write everything needed to go on bit for bit, also between a day and its night."""
        with self._lock:
            arrays = {name: getattr(self, f"_{name}") for name in (*_VECTORS, "period")}
            arrays |= {"weights": self._state.weights, "moments": self._state.moments}
            arrays |= {} if self._savings is None else {"savings": self._savings}
            arrays["config"] = json.dumps(self._config.to_dict())
            write_archive(path, FORMAT_VERSION, arrays | network_arrays(self._network))

    @classmethod
    def load(cls, path: PathLike, *, threads: int | None = None) -> "Population":
        threads = checked_threads(threads)
        with read_archive(path, FORMAT_VERSION, "population") as stored:
            assets, states, age, beta, rate = (stored[name] for name in _VECTORS)
            config = PAPER.replace(json.loads(str(stored["config"])))
            network = network_from_arrays(stored)
            self = cls(network, assets, states, config, beta=beta, learning_rate=rate)
            for name in ("weights", "moments"):
                if stored[name].shape != getattr(self._state, name).shape:
                    raise InputError(f"{name} has the wrong shape, {stored[name].shape}")
                getattr(self._state, name)[...] = stored[name]
            self._age = per_household("age", age, len(self)).astype(np.int64)
            if "savings" in stored:
                self._savings = per_household("savings", stored["savings"], len(self))
            self._period, self._threads = int(stored["period"]), threads
            return self

    def _checked_states(self, states: ArrayLike, count: int) -> Ints:
        indices = per_household("states", states, count)
        return state_indices("states", indices, len(self._config.income.levels))

    @staticmethod
    def _checked_traits(beta: ArrayLike, rate: ArrayLike, count: int) -> tuple[Floats, Floats]:
        betas = per_household("beta", beta, count)
        rates = per_household("learning_rate", rate, count)
        if ((betas <= 0) | (betas > 1)).any():
            raise InputError("beta must be above 0 and at most 1")
        if (rates < 0).any():
            raise InputError("learning_rate cannot be negative")
        return betas, rates

    def _indices(self, who: ArrayLike) -> Ints:
        array = np.atleast_1d(who)
        if array.dtype == bool and array.shape == (len(self),):
            return np.flatnonzero(array)
        whole = array.ndim == 1 and (array.dtype.kind in "iu" or array.size == 0)
        if not whole or ((array < 0) | (array >= len(self))).any():
            raise InputError(
                f"households are named by a mask of shape ({len(self)},) or by indices from 0 "
                f"to {len(self) - 1}"
            )
        return array.astype(np.int64)

    def _prices(self, rate: Any, wage: Any, transfer: Any) -> tuple[Floats, Floats, Floats]:
        rate = self._config.household.interest_rate if rate is None else rate
        return (
            1 + per_household("interest_rate", rate, len(self)),
            per_household("wage", wage, len(self)),
            per_household("transfer", transfer, len(self)),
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
        income = np.broadcast_to(np.array(self._config.income.levels)[states], cash.shape).copy()
        cash, savings = np.ascontiguousarray(cash), np.empty(cash.shape)
        weights, _, settings = self._state
        choose_all(self._threads, weights, income, cash, self._beta, settings, savings)
        if np.isnan(savings).any():
            raise DivergenceError.at(np.argwhere(np.isnan(savings))[0, 0], self._period)
        return savings
