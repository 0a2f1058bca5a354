"""MPCs and whole lives, built from a household's day (`choose`) and night (`learn`)."""

import copy
from typing import Self

import numpy as np

from ...kernels.loops.lives import MPC, SAVINGS, TD_ERROR
from ...model.checks import Floats, Ints
from ..sample import Sample
from ..solving.foresight import Forecast
from .households import Households


class Stepping(Households):
    """Households with the methods that simulations call. Every simulated kind derives from it.

    Arguments are trusted, and a failure shows as a NaN in the results. `anonymous` says that a
    household's life depends neither on its number nor on who else is simulated, so that others can
    be left out. A caller clears `td_errors` if it will not read them; `learn` may then return
    zeros. `copyable` says that `twin` works, and `foresees` that they act on a forecast of income.
    """

    anonymous = False
    copyable = True
    foresees = True
    td_errors = True

    def mpc(
        self, states: Ints, cash: Floats, gross: Floats | float, size: float
    ) -> tuple[Floats, Floats]:
        """Return savings, and the marginal propensity to consume out of `size` in extra assets.

        `states`, `cash` on hand and both results are ``(households,)``. The extra assets earn the
        `gross` interest rate R, so they add R * size to cash, and the MPC is (R * size - the rise
        in savings) / size. `choose` gives savings for ``(households, situations)`` and changes
        nothing; the two situations are without and with the extra assets.
        """
        extra = gross * size
        cash_pair = np.column_stack([cash, cash + extra])
        savings, richer_savings = self.choose(
            np.broadcast_to(states[:, None], cash_pair.shape), cash_pair
        ).T
        return savings, (extra - (richer_savings - savings)) / size

    def live(self, sample: Sample, prices: Floats, windfall: float, outcomes: Floats) -> None:
        """Fill `outcomes` with the whole lives of the households in `sample`, from birth.

        `prices` is ``(3, periods + 1)``: rows of gross interest rates, wages and transfers.
        `outcomes` is ``(3, households, periods)``: savings, TD errors, and MPCs out of `windfall`
        in extra assets, which are left alone if that is 0. `born` resets the households and `_step`
        runs the periods. A kind may replace this method with a faster one that gives the same.
        """
        self.born(sample.assets, sample.first)
        self._step(sample, prices, windfall, outcomes, range(outcomes.shape[2]))

    def branch(self, sample: Sample, prices: Floats, ends: Ints, outcomes: Floats) -> None:
        """Fill `outcomes` with the same households' lives in several scenarios, without MPCs.

        `prices` is ``(scenarios, 3, periods + 1)``, and `outcomes` is ``(scenarios, 3, households,
        periods)``. Scenario s lasts ``ends[s]`` periods, and none outlasts the first. Its last
        night needs the prices of one more period. Here `live` runs each scenario from birth, with a
        windfall of 0; a kind may instead simulate their common past only once.
        """
        for scenario_prices, end, scenario_outcomes in zip(prices, ends, outcomes, strict=True):
            self.live(
                sample.until(end), scenario_prices[:, : end + 1], 0.0, scenario_outcomes[..., :end]
            )

    def grow_up(self, sample: Sample, prices: Floats, outcomes: Floats) -> None:
        """Do as `live` does without MPCs, and become those households as they are at the end."""
        self.live(sample, prices, 0.0, outcomes)

    def twin(self) -> Self:
        """Return independent households with the same past.

        A shallow copy will do for a kind that changes no array in place.
        """
        return copy.copy(self)

    def foresee(self, forecast: Forecast) -> None:
        """Be told of a path of income, whose period 0 is today. It replaces any earlier one."""
        self.forecast = forecast

    def choose_on_path(self, t: int, cash: Floats) -> Floats:
        """Return savings out of `cash` on hand, both ``(households,)``, in the forecast's period t.

        Here the forecast is ignored: they choose as usual in the state that the path counts as.
        """
        return self.choose(np.full((len(cash), 1), self.forecast.state), cash[:, None])[:, 0]

    def learn_on_path(self, t: int, savings: Floats, next_cash: Floats) -> Floats:
        """End the forecast's period t with the spell still lasting, and return the TD errors.

        `next_cash` is what they will really have, which may include news. Here they learn from it
        as usual, in the state that the path counts as.
        """
        states = np.full(len(savings), self.forecast.state)
        return self.learn(states, savings, states, next_cash)

    def _step(
        self, sample: Sample, prices: Floats, windfall: float, outcomes: Floats, periods: range
    ) -> None:
        """Simulate the consecutive `periods`, writing their columns of `outcomes`.

        `outcomes` is ``(3, households, all periods)``, with rows SAVINGS, TD_ERROR and MPC, and
        `prices` has rows of gross interest rates R, wages w and transfers T by period. Cash on hand
        is ``R[t] * assets + w[t] * level[state] + T[t]``. Assets are the sample's initial ones in
        period 0, and later the savings stored for the period before, so a run can resume. In each
        period the households first choose savings, with an MPC out of `windfall` unless that is 0.
        Then they see the next period's state and cash, and `learn` updates their beliefs in place
        and returns their temporal-difference errors.
        """
        levels = np.array(self.config.income.levels)
        gross, wage, transfer = prices
        t = periods.start
        assets = outcomes[SAVINGS, :, t - 1] if t else sample.assets
        cash = gross[t] * assets + (wage[t] * levels[sample.states[:, t]] + transfer[t])
        for t in periods:
            states, next_states = sample.states[:, t], sample.states[:, t + 1]
            if windfall:
                savings, outcomes[MPC, :, t] = self.mpc(states, cash, gross[t], windfall)
            else:
                savings = self.choose(states[:, None], cash[:, None])[:, 0]
            cash = gross[t + 1] * savings + (wage[t + 1] * levels[next_states] + transfer[t + 1])
            outcomes[SAVINGS, :, t] = savings
            outcomes[TD_ERROR, :, t] = self.learn(states, savings, next_states, cash)


def branch_periods(prices: Floats) -> Ints:
    """Return the first period in which life in each scenario can differ from scenario 0's.

    `prices` is ``(scenarios, 3, periods + 1)``. The period is the one before any price first
    differs, since households see a period's prices, and learn from them, on the night before it. It
    is 0 for a scenario that never differs.
    """
    return ((prices != prices[0]).any(axis=1).argmax(axis=1) - 1).clip(min=0)
