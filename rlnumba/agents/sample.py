"""Who the households are: their initial assets and income histories.

Every draw is addressed by (seed, purpose, period, household) through a counter-based generator,
so a household's draws do not depend on who else is simulated, or for how long.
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
_ASSETS, _INCOME = 1, 2  # the purposes of draws, each of which has a stream of its own
_CELLS = 4_000_000  # households × states compared at a time


class Sample(NamedTuple):
    """The initial assets and income states of households with consecutive numbers."""

    first: int  # the number of the first household
    assets: Floats  # (households,)
    states: Ints  # (households, periods + 1): the last night needs one more state

    def until(self, periods: int) -> "Sample":
        """Return the sample cut to `periods` periods, and the state that their last night needs."""
        return self._replace(states=self.states[:, : periods + 1])

    def between(self, start: int, stop: int) -> "Sample":
        """Return the households in rows `start` to `stop` - 1, which keep their numbers."""
        return Sample(self.first + start, self.assets[start:stop], self.states[start:stop])


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws households by their numbers, from a seed.

    Initial assets come from `assets`, or without those from the configured distribution (by default
    the Survey of Consumer Finances'). Income states follow `history`, ``(households, periods)``,
    for as long as it lasts, and then the configured Markov chain.
    """

    config: Config
    seed: int
    assets: Floats | None = None
    shares: Floats | None = None  # if given, `assets` are drawn from; otherwise taken in order
    history: Ints | None = None

    def draw(self, start: int, stop: int, periods: int) -> Sample:
        """Return the households numbered `start` to `stop` - 1, with states for `periods`."""
        return Sample(start, self._assets(start, stop), self._states(start, stop, periods))

    def uniforms(self, purpose: int, periods: int, start: int, stop: int) -> Floats:
        """Return uniform draws, ``(periods, households)``, for the numbers `start` to `stop` - 1.

        A draw depends only on the seed, the `purpose` (a number that separates the streams for
        assets and for income), the period and the household. Philox is a counter-based generator,
        so setting its counter to (household // 4, period, purpose, 0) jumps straight to the draws.
        Those of the `skip` households before `start` in the same block of four are discarded.
        """
        bits = np.random.Philox(np.random.SeedSequence(integer("seed", self.seed)))
        generator = np.random.Generator(bits)
        state = bits.state
        block, skip = divmod(start, 4)  # Philox makes four numbers for each value of its counter.
        draws = np.empty((periods, skip + stop - start))
        for period in range(periods):
            state["state"]["counter"][:] = block, period, purpose, 0
            bits.state = state
            generator.random(out=draws[period])
        return draws[:, skip:]

    def _assets(self, start: int, stop: int) -> Floats:
        """Return the initial assets of the households numbered `start` to `stop` - 1.

        Each has a uniform draw, its rank. Without a user's `assets`, it gets that quantile of the
        configured distribution, clipped to the savings grid, and `note_money` warns if that
        distribution's units do not seem to suit the incomes. With them it gets the entry at its own
        number or, if they come with weights (`shares`), the entry that its rank draws.
        """
        ranks = self.uniforms(_ASSETS, 1, start, stop)[0]
        grid = self.config.grid
        if self.assets is None:
            note_money(self.config)
            return self.config.assets.quantile(ranks).clip(grid.min_assets, grid.max_assets)
        if self.shares is None:
            return self.assets[start:stop]
        return self.assets[pick(self.shares, ranks)]

    def _states(self, start: int, stop: int, periods: int) -> Ints:
        """Return income states, ``(households, periods + 1)``, for the numbers `start` to `stop` -
        1.

        They begin with the user's history, or else with a draw from the distribution of states at
        birth, and `onward` continues them by the Markov chain.
        """
        if self.history is not None:
            return self.onward(self.history[start:stop], start, periods)
        born = pick(self.config.income.births(), self.uniforms(_INCOME, 1, start, stop)[0])
        return self.onward(born[:, None], start, periods)

    def onward(self, past: Ints, start: int, periods: int) -> Ints:
        """Return income states, ``(households, periods + 1)``, that continue `past` by the chain.

        `past` is ``(households, known periods)``, for households numbered from `start`. Each later
        state is drawn by inversion: it is the number of cumulative probabilities, in the last
        state's row of the transition matrix, that the household's uniform draw for the period
        reaches. The work arrays are ``(periods + 1, households)``, and households go in chunks, so
        that the comparison has at most `_CELLS` entries even with many states.
        """
        draws = self.uniforms(_INCOME, periods + 1, start, start + len(past))
        states = np.empty(draws.shape, np.int64)
        known = min(past.shape[1], periods + 1)
        states[:known] = past[:, :known].T
        thresholds = np.cumsum(self.config.income.transition, axis=1)[:, :-1]
        chunk_size = _CELLS // len(thresholds)
        for first in range(0, len(past), chunk_size):
            chunk_draws, chunk_states = (
                draws[:, first : first + chunk_size],
                states[:, first : first + chunk_size],
            )
            for t in range(known, periods + 1):
                chunk_states[t] = (chunk_draws[t, :, None] >= thresholds[chunk_states[t - 1]]).sum(
                    axis=1
                )
        return np.ascontiguousarray(states.T)


def pick(shares: Floats, ranks: Floats) -> Ints:
    """Return the index that each uniform draw in `ranks` picks, with chances proportional to
    `shares`.
    """
    cumulative = np.cumsum(shares)
    return np.searchsorted(cumulative / cumulative[-1], ranks, side="right")


def checked_history(config: Config, history: ArrayLike) -> Ints:
    """Return a user's income history as valid state indices, ``(agents, periods)``."""
    states = state_indices("income_history", history, len(config.income.levels))
    if states.ndim != 2 or states.size == 0:
        raise InputError(f"income_history must have shape (agents, periods), not {states.shape}")
    return states


def checked_assets(assets: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    """Return a user's initial assets and their survey weights, validated, each ``(n,)``.

    The weights are 1 unless given. `floats` converts to an array and refuses what is not finite.
    """
    values = floats("initial_assets", np.atleast_1d(assets), ndim=1)
    shares = np.ones(len(values)) if weights is None else floats("asset_weights", weights, ndim=1)
    if len(values) == 0 or shares.shape != values.shape:
        raise InputError(f"there are {len(values)} initial assets and {len(shares)} weights")
    if shares.min() < 0 or shares.sum() == 0:
        raise InputError("survey weights cannot be negative or all zero")
    return values, shares


def assets_within_grid(
    config: Config, values: Floats, shares: Floats, below_limit: str
) -> tuple[Floats, NDArray[np.bool_]]:
    """Return a user's initial assets clipped to the savings grid, and a mask of those to keep.

    `values` are the assets and `shares` their survey weights, both ``(n,)``. Assets below the
    borrowing limit are refused, raised to it or dropped, as `below_limit` is "refuse", "floor" or
    "drop". Those above the grid are capped. `note` warns of each change, and of the share of
    positive wealth that capping removes. A weighted median (the entry that `pick` finds at rank
    0.5) more than ten grid widths above the limit is refused, since the assets are then probably in
    dollars.
    """
    grid = config.grid
    order = np.argsort(values)
    median = values[order[pick(shares[order], np.array([0.5]))[0]]]
    if median > grid.min_assets + 10 * (grid.max_assets - grid.min_assets):
        raise InputError(
            f"median initial assets are {median:g}, far above grid.max_assets = "
            f"{grid.max_assets:g}. If they are dollars, give their unit (--asset-unit)"
        )

    def counted(mask: NDArray[np.bool_]) -> str:
        """Describe how many of the assets `mask` selects, and their share of the survey weights."""
        share = f"{100 * shares[mask].sum() / shares.sum():.3g}%"
        if np.ptp(shares) > 0:
            share += " by weight"
        return f"{mask.sum():,} of {len(values):,} initial assets ({share})"

    below = values < grid.min_assets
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
    above = values > grid.max_assets
    if above.any():
        wealth = shares @ values.clip(min=0)
        removed = shares @ (values.clip(min=0) - max(grid.max_assets, 0)).clip(min=0)
        note(
            f"{counted(above)} are above grid.max_assets; capped there"
            + (f", which removes {100 * removed / wealth:.3g}% of all wealth" if removed else "")
            + f". The highest is {values.max():g}"
        )
    return values.clip(grid.min_assets, grid.max_assets), keep
