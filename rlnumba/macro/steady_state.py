"""The steady state of an Aiyagari (1994) economy of rational households, and samples from it.

A firm produces K^α L^(1 − α), and capital depreciates at rate δ. A household's configured income
level is its supply of labour, so it earns that times the wage, and L is the long-run mean level.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..agents.sample import Sample, Sampler, pick
from ..agents.solving.rational import RationalSolution, solve
from ..model.config import PAPER, Config
from ..model.errors import ConvergenceError, InputError
from ..model.income import INCOME_FLOOR

_GOLDEN_FRACTION = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class AiyagariSteadyState:
    """Constant prices, and the capital that the firm demands at them.

    Attributes
    ----------
    interest_rate, wage, capital
        The rate is per period, and net of depreciation. Capital is per household.
    config
        The household's problem at these prices. Its income levels and its transfer have been
        multiplied by the wage.
    """

    interest_rate: float
    wage: float
    capital: float
    config: Config


def labour_supply(config: Config) -> float:
    """Return L, the mean income level under the stationary distribution of income states."""
    return float(config.income.stationary() @ config.income.levels)


def factor_prices(config: Config, capital: float) -> tuple[float, float]:
    """Return the net interest rate and the wage of a Cobb-Douglas firm with this much capital.

    With k = capital / labour, capital share α and depreciation δ, they are the marginal products
    r = α k^(α − 1) − δ and w = (1 − α) k^α. Labour is the long-run mean of the income levels.
    """
    alpha = config.firm.capital_share
    capital_per_worker = capital / labour_supply(config)
    rate = alpha * capital_per_worker ** (alpha - 1) - config.firm.depreciation
    wage = (1 - alpha) * capital_per_worker**alpha
    return rate, wage


def _economy_at_rate(config: Config, rate: float) -> AiyagariSteadyState:
    """Return the wage, the demand for capital and the household's problem at an interest `rate`.

    The firm's condition r + δ = α (K/L)^(α − 1) gives K, and the wage is the marginal product of
    labour there. The configured income levels and the MPC experiment's transfer are in units of the
    wage, so both are multiplied by it. Households need not want to hold K at this rate.
    """
    alpha, depreciation = config.firm.capital_share, config.firm.depreciation
    capital_per_worker = (alpha / (rate + depreciation)) ** (1 / (1 - alpha))
    capital = capital_per_worker * labour_supply(config)
    _, wage = factor_prices(config, capital)
    changes = {
        "household.interest_rate": rate,
        "income.levels": [wage * level for level in config.income.levels],
        "experiment.transfer": wage * config.experiment.transfer,
    }
    return AiyagariSteadyState(rate, wage, capital, config.replace(changes))


def steady_state(config: Config = PAPER) -> AiyagariSteadyState:
    """Return the economy at the interest rate r that clears the market for capital.

    It solves A(r) / K(r) − 1 = 0, where A is rational households' mean assets in their stationary
    distribution and K is the firm's demand. K explodes as r falls to −δ, and A as r rises to
    1/β − 1, so the root lies between, but neither end can be evaluated. From the midpoint we halve
    the distance to the end on the root's side, up to 18 times, until the sign changes. Brent's
    method then finds the root in that bracket. ConvergenceError is raised if there is no bracket.

    InputError is raised if the range is empty, or if nobody earns in the long run. A zero income is
    stored as a tiny floor, the share `INCOME_FLOOR` of the highest level, so we test twice that.
    """
    highest_rate, lowest_rate = 1 / config.household.beta - 1, -config.firm.depreciation
    if highest_rate <= lowest_rate:
        raise InputError("there is no steady state with household.beta = 1 and no depreciation")
    if labour_supply(config) <= 2 * INCOME_FLOOR * max(config.income.levels):
        raise InputError("there is no steady state: in the long run nobody has an income")

    def excess_supply(rate: float) -> float:
        economy = _economy_at_rate(config, rate)
        return solve(economy.config).mean_assets / economy.capital - 1

    rate = (highest_rate + lowest_rate) / 2
    root_is_higher = excess_supply(rate) < 0
    for _ in range(18):
        previous = rate
        rate = (rate + (highest_rate if root_is_higher else lowest_rate)) / 2
        if (excess_supply(rate) < 0) != root_is_higher:
            return _economy_at_rate(config, brentq(excess_supply, previous, rate, xtol=1e-12))
    raise ConvergenceError(
        "no interest rate below 1/beta - 1 clears the capital market; income may carry too little "
        "risk, or rational.max_assets may be too low"
    )


def stationary_sample(
    solution: RationalSolution, seed: int, start: int, stop: int, periods: int
) -> Sample:
    """Return households `start` to `stop` − 1, drawn from the rational stationary distribution.

    `solution.distribution` is ``(states, asset points)``. We order its cells by assets and then by
    state, and `pick` gives household i the cell at quantile (u + 0.618… i) mod 1; `seed` draws u.
    Any run of this golden-ratio sequence covers [0, 1) evenly, so even a small sample has nearly
    the right distribution of wealth. `sampler.onward` then draws `periods` more income states for
    each household, which depend only on the seed, its number and its first state.
    """
    offset = np.random.default_rng(seed).random()
    quantiles = (offset + _GOLDEN_FRACTION * np.arange(start, stop, dtype=np.float64)) % 1
    cells = pick(solution.distribution.T.ravel(), quantiles)
    points, states = np.divmod(cells, len(solution.distribution))
    sampler = Sampler(solution.config, seed)
    return Sample(start, solution.assets[points], sampler.onward(states[:, None], start, periods))
