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
from ..solving.foresight import Forecast, path_tables
from ..solving.policy_value import rational_anchor
from .learners import Learners

MAX_TYPES = 1000  # discount factors that we will solve for


class AnchoredLearners(Learners):
    """Learners whose expected value is a fixed rational `anchor` plus their network's output.

    The anchor has a table for each (type, date or age, income state), and `settings` is the
    kernels' copy of those tables, on one axis. After `born`, `types` holds each household's type.
    """

    def __init__(self, config: Config, network: Network, rate: float) -> None:
        super().__init__(config, network, rate)
        assert network.anchor is not None
        self._set_anchor(network.anchor, self.settings)

    def _set_anchor(self, anchor: Anchor, tables: Floats) -> None:
        """Adopt `anchor`, for newborns too. `tables` is the kernels' copy of its tables.

        Their axes (type, date, state) are flattened into one, by which the kernels index them.
        """
        self.anchor = anchor
        self.settings = tables.reshape(-1, *tables.shape[3:])
        self.network = dataclasses.replace(self.network, anchor=anchor)

    def born(self, assets: Floats, first: int = 0) -> None:
        super().born(assets)
        self.types = np.zeros(len(assets), np.int64)

    def _table_indices(self, types: Ints | int, times: Ints, states: Ints) -> Floats:
        """Return the index of each (type, time, income state)'s table in the flattened anchor.

        The arguments broadcast. The anchor's last date holds for all later times. Indices are
        floats, because the kernels take them in the place of a fitted learner's income level.
        """
        _, n_dates, n_states = self.anchor.tables.shape[:3]
        return np.add(
            (types * n_dates + np.minimum(times, n_dates - 1)) * n_states, states, dtype=float
        )

    def _times(self) -> Ints:
        """Return each household's place on the anchor's time axis: its age, or the common date."""
        return self.age if self.anchor.clock == "age" else np.full(len(self.age), self.date)

    def kernel_states(self, states: Ints, ahead: int = 0) -> Floats:
        """Return the index of each household's anchor table in `states`, `ahead` periods from now.

        `states` and the result are ``(households, ...)``. A table is picked by the household's
        type, its age or the date (`_times`), and the income state.
        """
        column = (-1,) + (1,) * (states.ndim - 1)  # This shape broadcasts against `states`.
        times = self._times().reshape(column) + ahead
        return self._table_indices(self.types.reshape(column), times, states)

    def kernel_states_of_lives(self, states: Ints) -> Floats:
        """Return, for lives from birth, which of the anchor's tables applies in each period.

        The anchor is the fixed, rational part of expected value, with a table for each (household
        type, date, income state). `states` are income states, ``(households, periods)``. The result
        has that shape, and holds the tables' positions on one flattened axis, as floats.

        Everyone is born in period 0, so age and date both equal the column of `states`. Everyone is
        of type 0, and `only_type` refuses an anchor with several types. An anchor whose `source` is
        "budget" was made for another budget constraint than the configured one, which simulations
        from birth use, and is refused too.
        """
        only_type(self.anchor)
        if self.anchor.source == "budget":
            raise InputError(
                "the anchor was made for other incomes, prices or rewards than the configured "
                "ones; use a Population, or the kernels, and pass those yourself"
            )
        return self._table_indices(0, np.arange(states.shape[1]), states)

    def assign(self, indices: Ints, beta: Floats | None, types: Ints | None) -> None:
        """Give the households `indices` new types, named directly or by their discount factors.

        `beta` and `types` each have an entry for each index, or are None. The anchor is the fixed,
        rational part of expected value. Its tables, ``(types, dates, states, ...)``, hold in their
        headers the β that they were solved for, so a household's type fixes its β. If rlnumba
        solved the anchor (its `source` is "solved"), any β may be asked for, and `_solve_for`
        rebuilds the anchor and `self.types` to match. With a user's anchor, each β must be that of
        exactly one type. Last, every household's β is read from its type.
        """
        # Each type's β is read at its first date and income state.
        betas = header(self.anchor.tables, "beta")[:, 0, 0]
        if beta is not None and types is not None:
            raise InputError("an anchor's type sets its beta: pass types or beta, not both")
        if types is not None:
            if ((types < 0) | (types >= len(betas))).any():
                raise InputError(f"types must index the anchor's, from 0 to {len(betas) - 1}")
            self.types[indices] = types
        elif beta is not None and self.anchor.source == "solved":
            wanted = betas[self.types]
            wanted[indices] = beta
            self._solve_for(wanted)
        elif beta is not None:
            matches = np.abs(beta[:, None] - betas) < 1e-12
            if (matches.sum(axis=1) != 1).any():
                raise InputError(
                    f"each beta must be that of exactly one of the anchor's types, {betas.tolist()}"
                    "; or pass types="
                )
            self.types[indices] = matches.argmax(axis=1)
        self.beta = header(self.anchor.tables, "beta")[self.types, 0, 0]

    def _solve_for(self, wanted: Floats) -> None:
        """Give each household the rational anchor for its discount factor in `wanted`.

        The anchor, `self.anchor`, holds tables of the rational expected value for each type of
        household. Unless it has just these βs already, it is rebuilt with one type for each
        distinct β, in rising order, and `self.types` points each household to its type. A type's
        tables are reused if the present anchor has its β (which their headers record), and
        otherwise solved for. Memory is checked for three copies: the separate tables, their stack,
        and the kernels' copy, which `for_kernels` makes and `_set_anchor` installs.
        """
        betas, types = np.unique(wanted, return_inverse=True)
        # A type's β is read at its first date and income state.
        tables_by_beta = {header(tables, "beta")[0, 0]: tables for tables in self.anchor.tables}
        if betas.tolist() != list(tables_by_beta):
            if len(betas) > MAX_TYPES:
                raise InputError(
                    f"each beta needs its own rational solution, and {len(betas):,} are over the "
                    f"limit of {MAX_TYPES:,}; round them into types"
                )
            require_memory(3 * len(betas) * self.anchor.tables[0].nbytes, "these types' anchors")
            # This shows a progress bar if solving is slow, unless the caller has turned it off.
            with showing(None):
                for beta in track([beta for beta in betas if beta not in tables_by_beta], "Types"):
                    config = self.config.replace({"household.beta": beta})
                    # A newly solved anchor has only one type.
                    tables_by_beta[beta] = rational_anchor(config).tables[0]
            anchor = dataclasses.replace(
                self.anchor, tables=np.stack([tables_by_beta[b] for b in betas])
            )
            self._set_anchor(anchor, for_kernels(anchor.tables, self.config))
        self.types = types

    def foresee(self, forecast: Forecast) -> None:
        """Be told of a path of income, and add its rational expected value to the anchor's tables.

        The table for the forecast's period t follows those of the S configured states, so the
        kernels read it as state S + t. That needs an anchor with one type and one date, which
        must be the rational one for the two sets of values to agree.
        """
        if self.anchor.source != "solved" or self.anchor.tables.shape[:2] != (1, 1):
            raise InputError("a foreseen path of income needs the rational anchor, with one type")
        self.forecast = forecast
        usual = self.settings[: len(self.config.income.levels)]
        self.settings = np.concatenate([usual, path_tables(self.config, forecast)])

    def choose_on_path(self, t: int, cash: Floats) -> Floats:
        table = len(self.config.income.levels) + t
        return self.choose(np.full((len(cash), 1), table), cash[:, None])[:, 0]

    def learn_on_path(self, t: int, savings: Floats, next_cash: Floats) -> Floats:
        """Learn that the spell lasts into the forecast's period t + 1, and return the TD errors.

        Tomorrow's table and income are the forecast's, or after its end those of its final state.
        The real `next_cash` may include news, which the next forecast's tables will count.
        """
        forecast, levels = self.forecast, self.config.income.levels
        today = len(levels) + t
        if t + 1 < len(forecast.income):
            tomorrow, pay = today + 1, forecast.income[t + 1]
        else:
            tomorrow, pay = forecast.final_state, levels[forecast.final_state]
        cash = self.config.household.gross_rate * savings + pay
        count = len(savings)
        return self.learn(np.full(count, today), savings, np.full(count, tomorrow), cash)

    def own_network(self, i: int) -> Network:
        """Return a copy of household `i`'s network, with its type's anchor from now on."""
        anchor = self.anchor.part(self.types[i], self._times()[i])
        return dataclasses.replace(super().own_network(i), anchor=anchor)


def learning(config: Config, network: Network, rate: float | None = None) -> Learners:
    """Return learners born with `network`: anchored if the config says so, or else fitted.

    Their learning `rate` is by default the configured one.
    """
    make = AnchoredLearners if config.anchor.enabled else Learners
    return make(config, network, config.learning.rate if rate is None else rate)


def frozen(config: Config, network: Network) -> Learners:
    """Return learners with a learning rate of 0, who keep the network that they are born with."""
    return learning(config, network, 0.0)
