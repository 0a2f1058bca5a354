"""A stationary population of learners, and its frozen twins, in a wrapped block's economy."""

import copy
from typing import Any, NamedTuple

import numpy as np

from ..agents.birth import network_pool
from ..agents.sample import pick
from ..agents.state import aligned
from ..kernels.dynasties import SAVINGS, STATE, carry_all
from ..model.checks import Floats
from ..model.config import Config
from ..model.errors import DivergenceError, InputError
from ..runtime.memory import require_memory
from .het_block import Economy, Path

GROUPS = 16  # They share no luck and no network, so their spread gives the standard errors.
NETWORKS = 256  # at most, in each group, for heirs to draw from
_ROWS = 1_000_000  # household-dates simulated at a time

Measures = dict[str, Floats]  # means by (group, date), or for "hours" by (group, date, state)


class Design(NamedTuple):
    config: Config  # the network and the optimiser
    agents: int  # a multiple of GROUPS
    lifetime: float  # mean periods between two heirs
    seed: int
    control_variate: bool


class Dynasties:
    """Households between a day and its night. `run` moves them on."""

    def __init__(self, economy: Economy, design: Design) -> None:
        """Newborns, spread evenly over the rational stationary distribution."""
        config, size = design.config, design.agents // GROUPS
        self.design, self.pool = design, min(size, NETWORKS)
        self.networks = network_pool(config, design.seed, GROUPS * self.pool)
        each = 6 * self.networks[0].nbytes + 1000
        require_memory(design.agents * each, f"a block of {design.agents:,} households")
        self.group = np.arange(design.agents) // size
        self.minds = aligned((design.agents, 3, *self.networks.shape[1:]), self.networks.dtype)
        self.minds[:, 1:] = 0
        rng = np.random.default_rng([design.seed, 0])
        self.minds[:, 0] = self.networks[
            self.group * self.pool + np.arange(design.agents) % self.pool
        ]
        ranks = (
            rng.permuted(np.tile(np.arange(size), (GROUPS, 1)), axis=1) + rng.random((GROUPS, 1))
        ) / size
        points, states = np.divmod(pick(economy.mass.T.ravel(), ranks.ravel()), len(economy.mass))
        start = np.zeros((design.agents, 3))
        start[:, SAVINGS] = economy.day.savings[states, points].clip(min=economy.grid[0])
        start[:, STATE] = states
        self.places, self.twins = start, start.copy()

    def branch(self) -> "Dynasties":
        """A copy that can meet another future."""
        other = copy.copy(self)
        other.minds = aligned(self.minds.shape, self.minds.dtype)
        other.minds[...] = self.minds
        other.places, other.twins = self.places.copy(), self.twins.copy()
        return other

    def run(self, economy: Economy, path: Path, luck: int, measure: bool = True) -> Measures:
        """Live through `path`. Returns learners' means less, with the control variate, twins'.

        Runs with the same `luck` have the same draws for income and heirs, date by date.
        """
        design, parts = self.design, []
        order = np.r_[len(path.days) - 1, path.order]  # Yesterday, nobody knew of the shock.
        budgets = np.array(
            [np.column_stack(np.broadcast_arrays(d.gross, d.income)) for d in path.days]
        )
        thresholds = np.array([day.transition.cumsum(axis=1) for day in path.days])
        tables = path.tables.reshape(-1, *path.tables.shape[2:])
        rng, length = np.random.default_rng([design.seed, 1, luck]), max(_ROWS // design.agents, 1)
        for first in range(0, len(path.order), length):
            own = order[first : first + length + 1]
            draws = rng.random((len(own) - 1, 2, design.agents)).transpose(1, 2, 0)
            chance = draws[1] * design.lifetime  # Given that it is below 1, it is uniform again.
            heirs = self.group[:, None] * self.pool + (chance.clip(max=1) * self.pool).astype(int)
            fate = (
                np.ascontiguousarray(draws[0]),
                np.ascontiguousarray(np.where(chance < 1, heirs, -1)),
            )
            world = (tables, own, budgets[own[1:]], thresholds[own[1:]], *fate, self.networks)
            sides = [(self.minds, self.places, design.config.learning.rate)]
            if design.control_variate:  # A network without weights has no kinks to walk along.
                idle = np.zeros_like(self.minds[:1])
                idle[0, 0, 0] = self.networks[0, 0]
                sides.append((idle, self.twins, 0.0))
            means = []
            for minds, places, rate in sides:
                held, outcomes = places[:, SAVINGS].copy(), np.empty((len(places), len(own) - 1, 3))
                carry_all(minds, places, *world, rate, outcomes)
                self._check(economy, budgets[own[1:]], held, outcomes, first)
                days = [path.days[k] for k in own[1:]]
                means.append(self._means(economy, days, held, outcomes) if measure else {})
            parts.append({k: means[0][k] - sum(m[k] for m in means[1:]) for k in means[0]})
        return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}

    @staticmethod
    def _check(
        economy: Economy, budgets: Floats, held: Floats, outcomes: Floats, first: int
    ) -> None:
        failed = np.isnan(outcomes[..., 0])
        if failed.any():
            t, i = np.argwhere(failed.T)[0]
            gross, income = budgets[t, int(outcomes[i, t, 1])]
            cash = gross * (outcomes[i, t - 1, 0] if t else held[i]) + income
            if cash <= economy.grid[0] and not economy.has_labour:
                raise InputError(f"a household has no feasible consumption at date {first + t}")
            raise DivergenceError.at(i, first + t)

    def _means(self, economy: Economy, days: list[Any], held: Floats, outcomes: Floats) -> Measures:
        count, size, rows = len(economy.mass), len(held) // GROUPS, []
        for day, (savings, drawn, spent) in zip(
            days, outcomes.transpose(1, 2, 0).copy(), strict=True
        ):
            states = drawn.astype(np.int64)
            own = {f"{economy.asset}_grid": held, economy.asset: savings, "c": spent}
            row = {}
            if economy.has_labour:
                own["n"] = economy.hours(day, states, spent)
                cells = np.bincount(self.group * count + states, own["n"], GROUPS * count)
                row["hours"] = cells.reshape(GROUPS, count) / size
            found = own | economy.extras(day, states, own)
            del found[f"{economy.asset}_grid"]
            rows.append(
                row | {k.upper(): x.reshape(GROUPS, -1).mean(axis=1) for k, x in found.items()}
            )
            held = savings
        return {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}
