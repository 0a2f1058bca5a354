"""Learning households that move in lock step with someone else's economy."""

import copy
import json
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...files.storing.archive import read_archive, write_archive
from ...files.storing.atomic import PathLike
from ...model.checks import Ints, checked_threads, per_household
from ...model.config import PAPER, Config
from ...model.errors import InputError, note
from ..kinds.anchored_learners import AnchoredLearners, learning
from ..kinds.learners import Learners
from ..networks.network import Network, network_arrays, network_from_arrays, only_type
from .cohort import Cohort, read_only

FORMAT_VERSION = 2  # Version 2 adds the anchor and the types.


class Population(Cohort):
    """Households that each carry their own network. Call `choose` and `learn` in turn.

    Cash on hand is ``(1 + interest_rate) * assets + wage * level + transfer``, where `level` is
    the entry of ``config.income.levels`` for the household's state. The network sees that level,
    or if anchored the state's feature, and savings, but never the prices.

    Each price is a scalar or one number for each household; the interest rate is net and defaults
    to the configured one, and a tax is a negative transfer.

    Parameters
    ----------
    network
        The network that every household, and every later newborn, starts from.
    assets : (n,)
        Each household's, before interest.
    states : (n,) or scalar
        Indices into ``config.income.levels``.
    beta, learning_rate : (n,) or scalar
        By default the configured ones. Anchored households get the rational anchor for their own
        beta.
    types : (n,) or scalar
        Indices into the types of your own anchor.
    threads
        At most so many; by default all.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> people = rlnumba.Population(rlnumba.pretrain(config), np.ones(100), 0, config)
    >>> consumption, savings = people.choose(interest_rate=0.01, wage=1.0)
    >>> surprises = people.learn(next_states=np.arange(100) % 2, interest_rate=0.01)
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
        types: ArrayLike | None = None,
        threads: int | None = None,
    ) -> None:
        super().__init__(learning(config, network), assets, states, threads)
        if network.anchor and beta is None and types is None:
            only_type(network.anchor)
        self._give(np.arange(len(self)), beta, learning_rate, types)

    def __repr__(self) -> str:
        kind = "anchored" if self._config.anchor.enabled else "fitted"
        return f"Population({len(self):,} {kind} households, period {self._period})"

    @property
    def age(self) -> Ints:
        """How many nights each household has had."""
        return read_only(self._households.age)

    def network(self, household: int) -> Network:
        """A copy of one household's network as it is now."""
        with self._lock:
            return self._households.own_network(self._indices([household])[0])

    def copy(self) -> Self:
        """An independent twin. Given the same prices and states, it lives the same life."""
        return copy.copy(self)

    def replace(
        self,
        who: ArrayLike,
        assets: ArrayLike = 0.0,
        states: ArrayLike | None = None,
        *,
        beta: ArrayLike | None = None,
        learning_rate: ArrayLike | None = None,
        types: ArrayLike | None = None,
    ) -> None:
        """Put newborns in the places `who` (a mask or indices), between a night and the next day.

        They start at age 0 from the original network. What is not given, they inherit.
        A mask has a truth value, or a 0 or 1, for each household in order, whatever a Series's
        index. With one or two households, integers that could be either are indices, with a note.
        """
        with self._lock:
            if self._savings is not None:
                raise InputError("call replace() after learn(), not between choose() and learn()")
            who = self._named(who)
            wealth = per_household("assets", assets, len(who))
            born = self._checked_states(self._states[who] if states is None else states, len(who))
            self._give(who, beta, learning_rate, types)
            self._households.renew(who)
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
            arrays |= {"types": people.types} if isinstance(people, AnchoredLearners) else {}
            arrays |= {} if self._savings is None else {"savings": self._savings}
            arrays["config"] = json.dumps(self._config.to_dict())
            write_archive(path, FORMAT_VERSION, arrays | network_arrays(people.network))

    @classmethod
    def load(cls, path: PathLike, *, threads: int | None = None) -> "Population":
        """Resume from what `save` wrote: bit for bit, on the same kind of processor."""
        threads = checked_threads(threads)
        with read_archive(path, FORMAT_VERSION, "population") as stored:
            config = PAPER.replace(json.loads(str(stored["config"])))
            start = (network_from_arrays(stored), stored["assets"], stored["states"], config)
            traits = {
                name: stored[name]
                for name in ("types" if "anchor" in stored else "beta", "learning_rate")
            }
            self = cls(*start, **traits, threads=threads)
            people = self._households
            for name in ("weights", "moments"):
                if stored[name].shape != getattr(people, name).shape:
                    raise InputError(f"{name} has the wrong shape, {stored[name].shape}")
                getattr(people, name)[...] = stored[name]
            if np.min(stored["age"]) < 0:
                raise InputError("an age is negative")
            people.age = per_household("age", stored["age"], len(self)).astype(np.int64)
            if "savings" in stored:
                self._savings = per_household("savings", stored["savings"], len(self))
            self._period = people.date = int(stored["period"])
            return self

    def _give(
        self, who: Ints, beta: ArrayLike | None, rate: ArrayLike | None, types: ArrayLike | None
    ) -> None:
        """Check the traits that are given, and only then give them to the households `who`."""
        betas = None if beta is None else per_household("beta", beta, len(who))
        numbers = None if types is None else per_household("types", types, len(who))
        rates = self._households.rate[who] if rate is None else rate
        rates = per_household("learning_rate", rates, len(who))
        if betas is not None and ((betas <= 0) | (betas > 1)).any():
            raise InputError("beta must be above 0 and at most 1")
        if (rates < 0).any():
            raise InputError("learning_rate cannot be negative")
        if numbers is not None and (numbers % 1).any():
            raise InputError("types must be whole numbers")
        self._households.assign(who, betas, None if numbers is None else numbers.astype(np.int64))
        self._households.rate[who] = rates

    def _named(self, who: ArrayLike) -> Ints:
        """The households that a mask, or else a list of indices, stands for."""
        count = len(self)
        try:
            array = np.asarray(who)
            if array.dtype == object:  # as from pandas
                array = np.array(array.tolist())
        except ValueError:
            raise InputError("who must be one mask, or one list of indices") from None
        if array.dtype.kind not in "biuf" or array.ndim > 1:
            return self._indices(array)
        full, binary = array.shape == (count,), ((array == 0) | (array == 1)).all()
        repeats = len(np.unique(array)) < array.size
        if full and binary and array.dtype.kind in "iu" and not repeats and array.max() < count:
            note(
                f"with {count} household(s), {array.tolist()} could be a mask or indices, and is "
                "taken as indices. Pass booleans to leave no doubt"
            )
        elif binary and (full or (array.dtype == bool and array.size == count)):
            return np.flatnonzero(array)
        elif binary and array.size > 2:
            raise InputError(
                f"who looks like a mask, but has {array.size:,} entries for {count:,} households"
            )
        elif full and repeats:
            raise InputError(
                "who has an entry for each household, but is neither a mask of 0s and 1s nor "
                "distinct indices. Pass who > 0 for counts, or np.unique(who) for indices"
            )
        return self._indices(array)

    def _indices(self, who: ArrayLike) -> Ints:
        array = np.atleast_1d(who)
        whole = array.ndim == 1 and (array.dtype.kind in "iu" or array.size == 0)
        if not whole or ((array < 0) | (array >= len(self))).any():
            raise InputError(
                f"households are named by a mask of shape ({len(self)},) or by indices from 0 "
                f"to {len(self) - 1}"
            )
        return array.astype(np.int64)
