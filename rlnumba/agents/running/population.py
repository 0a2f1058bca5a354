"""Learning households that move in lock step with someone else's economy."""

import copy
import json
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...files.storing.archive import read_archive, write_archive
from ...files.storing.atomic import PathLike
from ...model.checks import Ints, checked_threads, per_household
from ...model.config import PAPER, Config
from ...model.errors import InputError, note
from ..kinds.anchored_learners import AnchoredLearners, learning
from ..kinds.learners import Learners
from ..networks.default_config import LEARNING, warns_of_default_config
from ..networks.network import Network, network_arrays, network_from_arrays, only_type
from .cohort import Cohort, read_only

# Version 2 adds the anchor and the types. Version 3 is written if the network records settings.
FORMAT_VERSION = 3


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
    config
        Give the one that made the network. The default is the paper's, with a warning if the
        network was made with other settings.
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

    @warns_of_default_config((*LEARNING, "income.levels", "income.transition"))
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
        """Make a newborn learner for each of `assets`, ``(n,)``, in period 0.

        Each has its own copy of `network`, which gives its expected value, and starts in its income
        state in `states`. `beta` and `learning_rate` are by default the configured ones. If the
        network has an anchor (fixed tables of expected value, by type of household), `types` says
        which type each household is. Each of these four is a scalar or ``(n,)``. `threads` caps the
        threads of later calls.
        """
        # Everyone is born with `network`, as a fitted or an anchored learner as the config says.
        super().__init__(learning(config, network), assets, states, threads)
        if network.anchor and beta is None and types is None:
            only_type(network.anchor)  # It refuses several types, since none were assigned.
        # Those of the traits that are not None replace the defaults, for all households.
        self._assign_traits(np.arange(len(self)), beta, learning_rate, types)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle or a copy. One from release 0.1.0 is known by its `_state`."""
        super().__setstate__(_from_first_release(state) if "_state" in state else state)

    def __repr__(self) -> str:
        kind = "anchored" if self._config.anchor.enabled else "fitted"
        return f"Population({len(self):,} {kind} households, period {self._period})"

    @property
    def age(self) -> Ints:
        """How many nights each household has had since its birth."""
        return read_only(self._households.age)

    def network(self, household: int) -> Network:
        """Return a copy of one household's network as it is now."""
        with self._lock:
            return self._households.own_network(self._indices([household])[0])

    def copy(self) -> Self:
        """Return an independent copy. Given the same prices and states, it lives the same life."""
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
        """Put newborns in the places `who` (a mask or indices), after `learn` and before `choose`.

        They start at age 0 from the original network. Their `assets` are 0 unless given. An income
        state, β, learning rate or type that is not given is that of the household replaced. A mask
        has a truth value, or a 0 or 1, for each household in order, whatever a Series's index. With
        one or two households, integers that could be either are indices, with a warning. `assets`,
        `states` and those three traits are each a scalar, or one for each newborn.
        """
        with self._lock:
            if self._savings is not None:
                raise InputError("call replace() after learn(), not between choose() and learn()")
            indices = self._selected(who)
            count = len(indices)
            new_assets = per_household("assets", assets, count)
            new_states = self._states[indices] if states is None else states
            new_states = self._checked_states(new_states, count)
            # Everything is checked before anything changes, so a refusal leaves all as it was.
            self._assign_traits(indices, beta, learning_rate, types)
            self._households.renew(indices)  # This resets their networks, Adam moments and ages.
            # Arrays that were handed out keep their values.
            self._assets, self._states = self._assets.copy(), self._states.copy()
            self._assets[indices], self._states[indices] = new_assets, new_states

    def save(self, path: PathLike) -> None:
        """Write an ``.npz`` file from which `load` goes on bit for bit.

        It holds the period; each household's assets, state, age, weights, Adam moments, β, learning
        rate and (if anchored) type; the config; and the newborns' network. Between `choose` and
        `learn` it also holds the savings just chosen.
        """
        with self._lock:
            learners = self._households
            arrays = {name: getattr(self, f"_{name}") for name in ("assets", "states", "period")}
            arrays |= {name: getattr(learners, name) for name in ("age", "weights", "moments")}
            arrays |= {"beta": learners.beta, "learning_rate": learners.rate}
            arrays |= {"types": learners.types} if isinstance(learners, AnchoredLearners) else {}
            arrays |= {} if self._savings is None else {"savings": self._savings}
            arrays["config"] = json.dumps(self._config.to_dict())
            version = FORMAT_VERSION if learners.network.settings else 2
            write_archive(path, version, arrays | network_arrays(learners.network))

    @classmethod
    def load(cls, path: PathLike, *, threads: int | None = None) -> "Population":
        """Return the population that `save` wrote, which uses at most `threads` threads.

        It goes on bit for bit, on the same kind of processor. A file that is damaged, or in a newer
        format than this release knows, raises `InputError`.
        """
        threads = checked_threads(threads)
        with read_archive(path, FORMAT_VERSION, "population") as stored:
            config = PAPER.replace(json.loads(str(stored["config"])))
            # Make newborns with the stored traits, and then give them the stored experience.
            # An anchored household's type fixes its beta, so only one of the two is passed.
            start = (network_from_arrays(stored), stored["assets"], stored["states"], config)
            traits = {
                name: stored[name]
                for name in ("types" if "anchor" in stored else "beta", "learning_rate")
            }
            self = cls(*start, **traits, threads=threads)
            learners = self._households
            for name in ("weights", "moments"):
                if stored[name].shape != getattr(learners, name).shape:
                    raise InputError(f"{name} has the wrong shape, {stored[name].shape}")
                getattr(learners, name)[...] = stored[name]
            if np.min(stored["age"]) < 0:
                raise InputError("an age is negative")
            learners.age = per_household("age", stored["age"], len(self)).astype(np.int64)
            if "savings" in stored:  # It was saved between `choose` and `learn`.
                self._savings = per_household("savings", stored["savings"], len(self))
            self._period = learners.date = int(stored["period"])
            return self

    def _assign_traits(
        self, indices: Ints, beta: ArrayLike | None, rate: ArrayLike | None, types: ArrayLike | None
    ) -> None:
        """Give the households `indices` a discount factor, a learning `rate` and an anchor's type.

        Each is None, which leaves it as it is, or a scalar or one value for each index, which
        `per_household` makes into a float array. All are checked before any is set, so that a
        refusal changes nothing. `assign` sets β and the types, which determine each other if
        households have an anchor: tables of the rational expected value, solved for each type's β.
        """
        betas = None if beta is None else per_household("beta", beta, len(indices))
        type_numbers = None if types is None else per_household("types", types, len(indices))
        rates = self._households.rate[indices] if rate is None else rate
        rates = per_household("learning_rate", rates, len(indices))
        if betas is not None and ((betas <= 0) | (betas > 1)).any():
            raise InputError("beta must be above 0 and at most 1")
        if (rates < 0).any():
            raise InputError("learning_rate cannot be negative")
        if type_numbers is not None and (type_numbers % 1).any():
            raise InputError("types must be whole numbers")
        self._households.assign(
            indices, betas, None if type_numbers is None else type_numbers.astype(np.int64)
        )
        self._households.rate[indices] = rates

    def _selected(self, selection: ArrayLike) -> Ints:
        """Return the indices of the households that a user's `selection` names: a mask, or indices.

        Zeros and ones, one for each household, are a mask whatever their dtype, as is a lone
        boolean for a lone household. The exception is integers that are also distinct valid
        indices, as can happen with one or two households: they are taken as indices, with a
        warning. Two likely mistakes are refused: over two zeros and ones of the wrong length, and
        one entry for each household with repeats, such as counts. Anything else goes to `_indices`,
        which accepts only integers in range.
        """
        count = len(self)
        try:
            array = np.asarray(selection)
            if array.dtype == object:  # as from pandas
                array = np.array(array.tolist())
        except ValueError:
            raise InputError("who must be one mask, or one list of indices") from None
        if array.dtype.kind not in "biuf" or array.ndim > 1:
            return self._indices(array)
        one_each = array.shape == (count,)
        binary = ((array == 0) | (array == 1)).all()
        repeats = len(np.unique(array)) < array.size
        if one_each and binary and array.dtype.kind in "iu" and not repeats and array.max() < count:
            note(
                f"with {count} household(s), {array.tolist()} could be a mask or indices, and is "
                "taken as indices. Pass booleans to leave no doubt"
            )
        elif binary and (one_each or (array.dtype == bool and array.size == count)):
            return np.flatnonzero(array)
        elif binary and array.size > 2:
            raise InputError(
                f"who looks like a mask, but has {array.size:,} entries for {count:,} households"
            )
        elif one_each and repeats:
            raise InputError(
                "who has an entry for each household, but is neither a mask of 0s and 1s nor "
                "distinct indices. Pass who > 0 for counts, or np.unique(who) for indices"
            )
        return self._indices(array)

    def _indices(self, selection: ArrayLike) -> Ints:
        """Return one index, or a flat list of them, as an int64 array; refuse any out of range.

        An empty list passes, although NumPy makes it an array of floats.
        """
        array = np.atleast_1d(selection)
        integers = array.ndim == 1 and (array.dtype.kind in "iu" or array.size == 0)
        if not integers or ((array < 0) | (array >= len(self))).any():
            raise InputError(
                f"households are named by a mask of shape ({len(self)},) or by indices from 0 "
                f"to {len(self) - 1}"
            )
        return array.astype(np.int64)


def _from_first_release(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a `Population` pickled by release 0.1.0, in today's layout.

    That release had only fitted learners, and kept their arrays in the population itself: the
    newborns' `_network`, a `_state` of (weights, Adam moments, settings), and each household's
    `_age`, `_beta` and `_learning_rate`. These move into a `Learners` under `_households`, which
    derives the settings again. The other attributes have kept their names.
    """
    state = dict(state)
    learners = learning(state["_config"], state.pop("_network"))
    learners.born(state["_assets"])
    learners.weights, learners.moments, _settings = state.pop("_state")
    learners.age = state.pop("_age")
    learners.beta = state.pop("_beta")
    learners.rate = state.pop("_learning_rate")
    learners.date = state["_period"]
    return state | {"_households": learners}
