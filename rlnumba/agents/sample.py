"""Who the households are: their initial assets and income histories.

Every draw is addressed by (seed, purpose, period, household) through a counter-based generator,
so a household's luck does not depend on who else is simulated, or for how long.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..model.checks import Floats, Ints, floats, integer, state_indices
from ..model.config import Config
from ..model.errors import InputError, note

_ASSETS, _INCOME = 1, 2


class Sample(NamedTuple):
    first: int  # the number of the first household
    assets: Floats  # (households,)
    states: Ints  # (households, periods + 1): the last night needs one more state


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
            return self.config.assets.quantile(ranks).clip(grid.min_assets, grid.max_assets)
        if self.shares is None:
            return self.assets[start:stop]
        return self.assets[pick(self.shares, ranks)]

    def _states(self, start: int, stop: int, periods: int) -> Ints:
        draws = self.uniforms(_INCOME, periods + 1, start, stop)
        states = np.empty(draws.shape, np.int64)
        if self.history is None:
            known, states[0] = 1, pick(self.config.income.stationary(), draws[0])
        else:
            known = min(self.history.shape[1], periods + 1)
            states[:known] = self.history[start:stop, :known].T
        thresholds = np.cumsum(self.config.income.transition, axis=1)[:, :-1]
        for t in range(known, periods + 1):
            states[t] = (draws[t, :, None] >= thresholds[states[t - 1]]).sum(axis=1)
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


def checked_assets(
    config: Config, assets: ArrayLike, weights: ArrayLike | None, agents: int
) -> tuple[Floats, Floats | None]:
    """A user's assets and, unless there is exactly one for each household, their chances."""
    values, grid = floats("initial_assets", np.atleast_1d(assets), ndim=1), config.grid
    shares = np.ones(len(values)) if weights is None else floats("asset_weights", weights, ndim=1)
    if len(values) == 0 or shares.shape != values.shape:
        raise InputError(f"there are {len(values)} initial assets and {len(shares)} weights")
    if shares.min() < 0 or shares.sum() == 0:
        raise InputError("survey weights cannot be negative or all zero")
    if values.min() < grid.min_assets:
        raise InputError(
            f"initial assets of {values.min():g} (entry {values.argmin() + 1}) lie below the "
            f"borrowing limit, grid.min_assets = {grid.min_assets:g}"
        )
    if np.median(values) > grid.min_assets + 10 * (grid.max_assets - grid.min_assets):
        raise InputError(
            f"median initial assets are {np.median(values):g}, far above grid.max_assets = "
            f"{grid.max_assets:g}. If they are dollars, give their unit (--asset-unit)"
        )
    if above := int((values > grid.max_assets).sum()):
        note(f"{above} of {len(values)} initial assets are above grid.max_assets; capped there")
    values = np.minimum(values, grid.max_assets)
    if weights is None and len(values) == agents:
        return values, None
    order = np.lexsort((shares, values))  # Draws then do not depend on the order of the rows.
    return values[order], shares[order]
