"""MPCs and whole lives, from a household's day and night."""

import numpy as np

from ...kernels.loops.lives import MPC, SAVINGS, TD_ERROR
from ...model.checks import Floats, Ints
from ..sample import Sample
from .households import Households


class Stepping(Households):
    """What simulations ask of every kind. Arguments are trusted, and a failure is a NaN."""

    anonymous = False  # whether a life is the same whatever its number, and whoever else lives
    td_errors = True  # whether anyone will read them. If not, `learn` may return zeros.

    def mpc(
        self, states: Ints, cash: Floats, gross: Floats | float, size: float
    ) -> tuple[Floats, Floats]:
        """Savings, and the share spent at once of `size` in extra assets that earn `gross`."""
        extra = gross * size
        both = np.column_stack([cash, cash + extra])
        savings, richer = self.choose(np.broadcast_to(states[:, None], both.shape), both).T
        return savings, (extra - (richer - savings)) / size

    def live(self, sample: Sample, prices: Floats, windfall: float, outcomes: Floats) -> None:
        """Fill `outcomes`, as in `kernels.loops.lives`, with whole lives from birth.

        A kind may replace this with something faster that gives the same.
        """
        self.born(sample.assets, sample.first)
        self._step(sample, prices, windfall, outcomes, range(outcomes.shape[2]))

    def branch(self, sample: Sample, prices: Floats, ends: Ints, outcomes: Floats) -> None:
        """`live`, without MPCs, under each of a stack of `prices`. This too may be replaced.

        Each scenario lasts for its entry in `ends`, and none outlasts the first.
        """
        for own, end, filled in zip(prices, ends, outcomes, strict=True):
            self.live(sample.until(end), own[:, : end + 1], 0.0, filled[..., :end])

    def _step(
        self, sample: Sample, prices: Floats, windfall: float, outcomes: Floats, periods: range
    ) -> None:
        """Live through `periods`, given the savings that `outcomes` hold for the one before."""
        levels, (gross, wage, transfer) = np.array(self.config.income.levels), prices
        t = periods.start
        assets = outcomes[SAVINGS, :, t - 1] if t else sample.assets
        cash = gross[t] * assets + (wage[t] * levels[sample.states[:, t]] + transfer[t])
        for t in periods:
            states, following = sample.states[:, t], sample.states[:, t + 1]
            if windfall:
                savings, outcomes[MPC, :, t] = self.mpc(states, cash, gross[t], windfall)
            else:
                savings = self.choose(states[:, None], cash[:, None])[:, 0]
            cash = gross[t + 1] * savings + (wage[t + 1] * levels[following] + transfer[t + 1])
            outcomes[SAVINGS, :, t] = savings
            outcomes[TD_ERROR, :, t] = self.learn(states, savings, following, cash)


def forks_of(prices: Floats) -> Ints:
    """The first period in which life under each of a stack of `prices` can leave the first's."""
    # A price is first seen on the night before its period.
    return ((prices != prices[0]).any(axis=1).argmax(axis=1) - 1).clip(min=0)
