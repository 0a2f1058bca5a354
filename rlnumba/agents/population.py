"""Learning households that move in lock step with someone else's economy."""

import json

import numpy as np
from numpy.typing import ArrayLike

from ..files.archive import read_archive, write_archive
from ..files.atomic import PathLike
from ..model.checks import Floats, Ints, checked_threads, per_household
from ..model.config import PAPER, Config
from ..model.errors import InputError
from .cohort import Cohort, read_only
from .learners import Learners, learning
from .network import Network, network_arrays, network_from_arrays

FORMAT_VERSION = 1


class Population(Cohort):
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

    _households: Learners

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
        super().__init__(learning(config, network), assets, states, threads)
        self._households.beta, self._households.rate = self._checked_traits(
            config.household.beta if beta is None else beta,
            config.learning.rate if learning_rate is None else learning_rate,
            len(self),
        )

    @property
    def age(self) -> Ints:
        """How many nights each household has had."""
        return read_only(self._households.age)

    def network(self, household: int) -> Network:
        """A copy of one household's network as it is now."""
        with self._lock:
            people = self._households
            return people.network.with_weights(people.weights[self._indices([household])[0]])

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
            people = self._households
            people.beta[who], people.rate[who] = self._checked_traits(
                people.beta[who] if beta is None else beta,
                people.rate[who] if learning_rate is None else learning_rate,
                len(who),
            )
            people.renew(who)
            # Arrays that were handed out keep their values.
            self._assets, self._states = self._assets.copy(), self._states.copy()
            self._assets[who], self._states[who] = wealth, born

    def save(self, path: PathLike) -> None:
        """Write everything needed to go on bit for bit, also between a day and its night."""
        with self._lock:
            people = self._households
            arrays = {name: getattr(self, f"_{name}") for name in ("assets", "states", "period")}
            arrays |= {name: getattr(people, name) for name in ("age", "weights", "moments")}
            arrays |= {"beta": people.beta, "learning_rate": people.rate}
            arrays |= {} if self._savings is None else {"savings": self._savings}
            arrays["config"] = json.dumps(self._config.to_dict())
            write_archive(path, FORMAT_VERSION, arrays | network_arrays(people.network))

    @classmethod
    def load(cls, path: PathLike, *, threads: int | None = None) -> "Population":
        threads = checked_threads(threads)
        with read_archive(path, FORMAT_VERSION, "population") as stored:
            config = PAPER.replace(json.loads(str(stored["config"])))
            start = (network_from_arrays(stored), stored["assets"], stored["states"], config)
            traits = {name: stored[name] for name in ("beta", "learning_rate")}
            self = cls(*start, **traits, threads=threads)
            people = self._households
            for name in ("weights", "moments"):
                if stored[name].shape != getattr(people, name).shape:
                    raise InputError(f"{name} has the wrong shape, {stored[name].shape}")
                getattr(people, name)[...] = stored[name]
            people.age = per_household("age", stored["age"], len(self)).astype(np.int64)
            if "savings" in stored:
                self._savings = per_household("savings", stored["savings"], len(self))
            self._period = int(stored["period"])
            return self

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
