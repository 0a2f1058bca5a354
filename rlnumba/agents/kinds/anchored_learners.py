"""Learners who are born rational: they keep an anchor, and learn departures from it."""

import dataclasses

import numpy as np

from ...model.checks import Floats, Ints
from ...model.config import Config
from ...model.errors import InputError
from ...progress.tasks import showing, track
from ...runtime.memory import require_memory
from ..networks.network import Network, only_type
from ..solving.anchor import Anchor, for_kernels, header
from ..solving.policy_value import rational_anchor
from .learners import Learners

MAX_TYPES = 1000  # discount factors that we will solve for


class AnchoredLearners(Learners):
    """After `born`, each also has one of the anchor's `types`."""

    def __init__(self, config: Config, network: Network, rate: float) -> None:
        super().__init__(config, network, rate)
        assert network.anchor is not None
        self._hold(network.anchor, self.settings)

    def _hold(self, anchor: Anchor, tables: Floats) -> None:
        self.anchor, self.settings = anchor, tables.reshape(-1, *tables.shape[3:])
        self.network = dataclasses.replace(self.network, anchor=anchor)

    def born(self, assets: Floats, first: int = 0) -> None:
        super().born(assets)
        self.types = np.zeros(len(assets), np.int64)

    def _numbers(self, types: Ints | int, times: Ints, states: Ints) -> Floats:
        _, dates, count = self.anchor.tables.shape[:3]
        return np.add((types * dates + np.minimum(times, dates - 1)) * count, states, dtype=float)

    def _times(self) -> Ints:
        return self.age if self.anchor.clock == "age" else np.full(len(self.age), self.date)

    def seen(self, states: Ints, ahead: int = 0) -> Floats:
        own = (slice(None), *[None] * (states.ndim - 1))
        return self._numbers(self.types[own], self._times()[own] + ahead, states)

    def seen_in_life(self, states: Ints) -> Floats:
        only_type(self.anchor)
        if self.anchor.source == "budget":
            raise InputError(
                "the anchor was made for other incomes, prices or rewards than the configured "
                "ones; use a Population, or the kernels, and pass those yourself"
            )
        return self._numbers(0, np.arange(states.shape[1]), states)

    def assign(self, who: Ints, beta: Floats | None, types: Ints | None) -> None:
        betas = header(self.anchor.tables, "beta")[:, 0, 0]
        if beta is not None and types is not None:
            raise InputError("an anchor's type sets its beta: pass types or beta, not both")
        if types is not None:
            if ((types < 0) | (types >= len(betas))).any():
                raise InputError(f"types must index the anchor's, from 0 to {len(betas) - 1}")
            self.types[who] = types
        elif beta is not None and self.anchor.source == "solved":
            wanted = betas[self.types]
            wanted[who] = beta
            self._solve_for(wanted)
        elif beta is not None:
            matches = np.abs(beta[:, None] - betas) < 1e-12
            if (matches.sum(axis=1) != 1).any():
                raise InputError(
                    f"each beta must be that of exactly one of the anchor's types, {betas.tolist()}"
                    "; or pass types="
                )
            self.types[who] = matches.argmax(axis=1)
        self.beta = header(self.anchor.tables, "beta")[self.types, 0, 0]

    def _solve_for(self, wanted: Floats) -> None:
        """Hold one type for each discount factor in use, solving only for the new ones."""
        betas, types = np.unique(wanted, return_inverse=True)
        known = {header(own, "beta")[0, 0]: own for own in self.anchor.tables}
        if betas.tolist() != list(known):
            if len(betas) > MAX_TYPES:
                raise InputError(
                    f"each beta needs its own rational solution, and {len(betas):,} are over the "
                    f"limit of {MAX_TYPES:,}; round them into types"
                )
            require_memory(3 * len(betas) * self.anchor.tables[0].nbytes, "these types' anchors")
            with showing(None):
                for beta in track([beta for beta in betas if beta not in known], "Types"):
                    config = self.config.replace({"household.beta": beta})
                    known[beta] = rational_anchor(config).tables[0]
            anchor = dataclasses.replace(self.anchor, tables=np.stack([known[b] for b in betas]))
            self._hold(anchor, for_kernels(anchor.tables, self.config))
        self.types = types

    def own_network(self, i: int) -> Network:
        anchor = self.anchor.part(self.types[i], self._times()[i])
        return dataclasses.replace(super().own_network(i), anchor=anchor)


def learning(config: Config, network: Network, rate: float | None = None) -> Learners:
    """The learners that the config asks for, fitted or anchored."""
    make = AnchoredLearners if config.anchor.enabled else Learners
    return make(config, network, config.learning.rate if rate is None else rate)


def frozen(config: Config, network: Network) -> Learners:
    return learning(config, network, 0.0)
