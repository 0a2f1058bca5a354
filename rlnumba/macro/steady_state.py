"""The rational Aiyagari (1994) economy, and households drawn from its steady state."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..agents.sample import Sample, Sampler, pick
from ..agents.solving.rational import RationalSolution, solve
from ..model.config import PAPER, Config
from ..model.errors import ConvergenceError, InputError
from ..model.income import PITTANCE

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class SteadyState:
    """`config` is the household's problem at these prices, with income in wages."""

    interest_rate: float
    wage: float
    capital: float
    config: Config


def labour(config: Config) -> float:
    """Mean income in the long run, in wages."""
    return float(config.income.stationary() @ config.income.levels)


def prices(config: Config, capital: float) -> tuple[float, float]:
    """The net interest rate and the wage of a Cobb-Douglas firm whose labour is E[y]."""
    share, intensity = config.firm.capital_share, capital / labour(config)
    return share * intensity ** (share - 1) - config.firm.depreciation, (
        1 - share
    ) * intensity**share


def _at_rate(config: Config, rate: float) -> SteadyState:
    firm = config.firm
    intensity = (firm.capital_share / (rate + firm.depreciation)) ** (1 / (1 - firm.capital_share))
    capital = intensity * labour(config)
    wage = prices(config, capital)[1]
    changes = {
        "household.interest_rate": rate,
        "income.levels": [wage * level for level in config.income.levels],
        "experiment.transfer": wage * config.experiment.transfer,
    }
    return SteadyState(rate, wage, capital, config.replace(changes))


def steady_state(config: Config = PAPER) -> SteadyState:
    """The interest rate at which rational households hold the capital that firms demand."""
    ceiling, floor = 1 / config.household.beta - 1, -config.firm.depreciation
    if ceiling <= floor:
        raise InputError("there is no steady state with household.beta = 1 and no depreciation")

    if labour(config) <= 2 * PITTANCE * max(config.income.levels):
        raise InputError("there is no steady state: in the long run nobody has an income")

    def excess(rate: float) -> float:
        economy = _at_rate(config, rate)
        return solve(economy.config).mean_assets / economy.capital - 1

    # Supply explodes at the ceiling and demand at the floor, so halve the distance to one of them.
    rate = (ceiling + floor) / 2
    short = excess(rate) < 0
    for _ in range(18):
        previous, rate = rate, (rate + (ceiling if short else floor)) / 2
        if (excess(rate) < 0) != short:
            return _at_rate(config, brentq(excess, previous, rate, xtol=1e-12))
    raise ConvergenceError(
        "no interest rate below 1/beta - 1 clears the capital market; income may carry too little "
        "risk, or rational.max_assets may be too low"
    )


def stationary_sample(
    solution: RationalSolution, seed: int, start: int, stop: int, periods: int
) -> Sample:
    """Households from the stationary distribution, with their income histories.

    Their ranks in wealth follow the golden-ratio sequence, so any run of them covers it evenly.
    """
    offset = np.random.default_rng(seed).random()
    ranks = (offset + _GOLDEN * np.arange(start, stop, dtype=np.float64)) % 1
    points, states = np.divmod(
        pick(solution.distribution.T.ravel(), ranks), len(solution.distribution)
    )
    sampler = Sampler(solution.config, seed)
    return Sample(start, solution.assets[points], sampler.onward(states[:, None], start, periods))
