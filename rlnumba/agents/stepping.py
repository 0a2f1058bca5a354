"""MPCs and whole lives, from a household's day and night."""

import numpy as np

from ..kernels.panel import MPC, SAVINGS, TD_ERROR
from ..model.checks import Floats, Ints
from .households import Households
from .sample import Sample


class Stepping(Households):
    """What simulations ask of every kind. Arguments are trusted, and a failure is a NaN."""

    def mpc(
        self, states: Ints, cash: Floats, gross: Floats | float, size: float
    ) -> tuple[Floats, Floats]:
        """Savings, and the share spent at once of `size` in extra assets that earn `gross`."""
        extra = gross * size
        both = np.column_stack([cash, cash + extra])
        savings, richer = self.choose(np.broadcast_to(states[:, None], both.shape), both).T
        return savings, (extra - (richer - savings)) / size

    def live(self, sample: Sample, prices: Floats, windfall: float, outcomes: Floats) -> None:
        """Fill `outcomes`, as in `kernels.panel`, with whole lives from birth.

        A kind may replace this with something faster that gives the same.
        """
        levels, (gross, wage, transfer) = np.array(self.config.income.levels), prices
        self.born(sample.assets, sample.first)
        cash = gross[0] * sample.assets + (wage[0] * levels[sample.states[:, 0]] + transfer[0])
        for t in range(outcomes.shape[2]):
            states, following = sample.states[:, t], sample.states[:, t + 1]
            if windfall:
                savings, outcomes[MPC, :, t] = self.mpc(states, cash, gross[t], windfall)
            else:
                savings = self.choose(states[:, None], cash[:, None])[:, 0]
            cash = gross[t + 1] * savings + (wage[t + 1] * levels[following] + transfer[t + 1])
            outcomes[SAVINGS, :, t] = savings
            outcomes[TD_ERROR, :, t] = self.learn(states, savings, following, cash)

    def branch(self, sample: Sample, prices: Floats, outcomes: Floats) -> None:
        """`live`, without MPCs, under each of a stack of `prices`. This too may be replaced."""
        for own, filled in zip(prices, outcomes, strict=True):
            self.live(sample, own, 0.0, filled)
