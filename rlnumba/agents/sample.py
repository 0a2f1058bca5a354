"""Who the households are: their initial assets and income histories.

Every draw is addressed by (seed, purpose, period, household) through a counter-based generator,
so a household's luck does not depend on who else is simulated, or for how long.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model.checks import Floats, Ints, floats, integer, state_indices
from ..model.config import Config
from ..model.errors import InputError, note
from ..model.money import note_money

BELOW_LIMIT = ("refuse", "floor", "drop")
_ASSETS, _INCOME = 1, 2
_CELLS = 4_000_000  # households × states compared at a time


class Sample(NamedTuple):
    first: int  # the number of the first household
    assets: Floats  # (households,)
    states: Ints  # (households, periods + 1): the last night needs one more state

    def until(self, periods: int) -> "Sample":
        return self._replace(states=self.states[:, : periods + 1])

    def between(self, start: int, stop: int) -> "Sample":
        """The households in these rows."""
        return Sample(self.first + start, self.assets[start:stop], self.states[start:stop])


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws households. What is not supplied comes from the SCF and the income chain."""

    config: Config
    seed: int
    assets: Floats | None = None
    shares: Floats | None = None  # if given, `assets` are drawn from; otherwise taken in order
    history: Ints | None = None

    def draw(self, start: int, stop: int, periods: int) -> Sample:
        return Sample(start, self._assets(start, stop), self._states(start, stop, periods))

    def uniforms(self, purpose: int, periods: int, start: int, stop: int) -> Floats:
        """``(periods, households)`` uniform draws."""
        bits = np.random.Philox(np.random.SeedSequence(integer("seed", self.seed)))
        generator, state = np.random.Generator(bits), bits.state
        block, skip = divmod(start, 4)  # Philox makes four numbers for each value of its counter.
        draws = np.empty((periods, skip + stop - start))
        for period in range(periods):
            state["state"]["counter"][:] = block, period, purpose, 0
            bits.state = state
            generator.random(out=draws[period])
        return draws[:, skip:]

    def _assets(self, start: int, stop: int) -> Floats:
        ranks, grid = self.uniforms(_ASSETS, 1, start, stop)[0], self.config.grid
        if self.assets is None:
            note_money(self.config)
            return self.config.assets.quantile(ranks).clip(grid.min_assets, grid.max_assets)
        if self.shares is None:
            return self.assets[start:stop]
        return self.assets[pick(self.shares, ranks)]

    def _states(self, start: int, stop: int, periods: int) -> Ints:
        if self.history is not None:
            return self.onward(self.history[start:stop], start, periods)
        born = pick(self.config.income.births(), self.uniforms(_INCOME, 1, start, stop)[0])
        return self.onward(born[:, None], start, periods)

    def onward(self, past: Ints, start: int, periods: int) -> Ints:
        """The states of households from number `start`, whose first ones are `past`."""
        draws = self.uniforms(_INCOME, periods + 1, start, start + len(past))
        states, known = np.empty(draws.shape, np.int64), min(past.shape[1], periods + 1)
        states[:known] = past[:, :known].T
        thresholds = np.cumsum(self.config.income.transition, axis=1)[:, :-1]
        size = _CELLS // len(thresholds)
        for first in range(0, len(past), size):
            luck, own = draws[:, first : first + size], states[:, first : first + size]
            for t in range(known, periods + 1):
                own[t] = (luck[t, :, None] >= thresholds[own[t - 1]]).sum(axis=1)
        return np.ascontiguousarray(states.T)


def pick(shares: Floats, ranks: Floats) -> Ints:
    """Indices drawn with chances in proportion to `shares`."""
    cumulative = np.cumsum(shares)
    return np.searchsorted(cumulative / cumulative[-1], ranks, side="right")


def checked_history(config: Config, history: ArrayLike) -> Ints:
    states = state_indices("income_history", history, len(config.income.levels))
    if states.ndim != 2 or states.size == 0:
        raise InputError(f"income_history must have shape (agents, periods), not {states.shape}")
    return states


def checked_assets(assets: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    """A user's assets and their weights, which are equal unless given."""
    values = floats("initial_assets", np.atleast_1d(assets), ndim=1)
    shares = np.ones(len(values)) if weights is None else floats("asset_weights", weights, ndim=1)
    if len(values) == 0 or shares.shape != values.shape:
        raise InputError(f"there are {len(values)} initial assets and {len(shares)} weights")
    if shares.min() < 0 or shares.sum() == 0:
        raise InputError("survey weights cannot be negative or all zero")
    return values, shares


def on_grid(
    config: Config, values: Floats, shares: Floats, below_limit: str
) -> tuple[Floats, NDArray[np.bool_]]:
    """The assets within the grid's bounds, and which to keep. Every guard uses the weights."""
    grid, order = config.grid, np.argsort(values)
    median = values[order[pick(shares[order], np.array([0.5]))[0]]]
    if median > grid.min_assets + 10 * (grid.max_assets - grid.min_assets):
        raise InputError(
            f"median initial assets are {median:g}, far above grid.max_assets = "
            f"{grid.max_assets:g}. If they are dollars, give their unit (--asset-unit)"
        )

    def counted(which: NDArray[np.bool_]) -> str:
        share = f"{100 * shares[which].sum() / shares.sum():.3g}%" + " by weight" * weighted
        return f"{which.sum():,} of {len(values):,} initial assets ({share})"

    below, weighted = values < grid.min_assets, bool(np.ptp(shares) > 0)
    keep = ~below if below_limit == "drop" else np.ones(len(values), bool)
    if shares[below].any():
        problem = (
            f"{counted(below)} lie below the borrowing limit, grid.min_assets = "
            f"{grid.min_assets:g}; the lowest is {values.min():g}"
        )
        if below_limit == "refuse":
            raise InputError(
                f"{problem}. Lower the limit, or pass --below-limit floor or drop (below_limit= "
                "in Python)"
            )
        if not shares[keep].any():
            raise InputError(f"{problem}. Dropping them leaves nobody")
        note(f"{problem}. They are {'dropped' if below_limit == 'drop' else 'raised to it'}")
    if (above := values > grid.max_assets).any():
        wealth = shares @ values.clip(min=0)
        removed = shares @ (values.clip(min=0) - max(grid.max_assets, 0)).clip(min=0)
        note(
            f"{counted(above)} are above grid.max_assets; capped there"
            + (f", which removes {100 * removed / wealth:.3g}% of all wealth" if removed else "")
            + f". The highest is {values.max():g}"
        )
    return values.clip(grid.min_assets, grid.max_assets), keep
