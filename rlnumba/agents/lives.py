"""Running a sample of households through their lives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..kernels import panel
from ..model.checks import Floats, Ints
from ..model.config import Config
from ..model.errors import DivergenceError, InputError, note
from .kinds import Agent, kind
from .network import Network
from .sample import Sample

CROWDED_TOP = 0.01  # the share of choices at the top of the grid that draws a warning
_STEEP = 8  # Utility of this many digits explains a TD error that the kernels take for divergence.


@dataclass(frozen=True, eq=False)
class Lives:
    """A panel as ``(households, periods)`` arrays."""

    first: int
    state: Ints
    income: Floats
    assets: Floats
    consumption: Floats
    savings: Floats
    td_error: Floats
    mpc: Floats | None

    def frame(self) -> pd.DataFrame:
        households, periods = self.state.shape
        columns = {
            "agent": np.repeat(self.first + np.arange(households), periods),
            "period": np.tile(np.arange(periods), households),
        }
        arrays = {name: value for name, value in vars(self).items() if np.ndim(value) == 2}
        return pd.DataFrame(columns | {name: array.ravel() for name, array in arrays.items()})


def steady_prices(config: Config, periods: int) -> Floats:
    """Rows of gross rates, wages and transfers, for one period more than `periods`."""
    return np.repeat([[config.household.gross_rate], [1.0], [0.0]], periods + 1, axis=1)


def live(
    config: Config,
    agent: Agent,
    sample: Sample,
    network: Network | None = None,
    *,
    mpc: bool = True,
    prices: Floats | None = None,
) -> Lives:
    """Simulate `sample`. Households take `prices` as they come and never see them ahead."""
    households, periods = sample.states.shape[0], sample.states.shape[1] - 1
    prices = steady_prices(config, periods) if prices is None else prices
    windfall = config.experiment.transfer if mpc else 0.0
    outcomes = np.zeros((3, households, periods))
    kind(agent).households(config, network).live(sample, prices, windfall, outcomes)
    return _checked(config, sample, prices, outcomes, mpc)


def alternatives(
    config: Config, agent: Agent, sample: Sample, network: Network | None, prices: Floats
) -> Iterator[Lives]:
    """Lives under each of a stack of `prices`. Learners share the past that they have in common."""
    outcomes = np.zeros((len(prices), 3, sample.states.shape[0], sample.states.shape[1] - 1))
    kind(agent).households(config, network).branch(sample, prices, outcomes)
    for own, filled in zip(prices, outcomes, strict=True):
        yield _checked(config, sample, own, filled, mpc=False)


def _checked(config: Config, sample: Sample, prices: Floats, outcomes: Floats, mpc: bool) -> Lives:
    periods, levels = outcomes.shape[2], np.array(config.income.levels)[sample.states]
    gross, wage, transfer = prices[:, :periods]
    income = wage * levels[:, :periods]
    savings = outcomes[panel.SAVINGS]
    assets = np.column_stack([sample.assets, savings[:, :-1]])
    consumption = gross * assets + income + transfer - savings
    failed = ~np.isfinite(outcomes).all(axis=0) | (consumption <= 0)
    if failed.any():
        i, t = np.argwhere(failed)[0]
        cash = prices[0, t : t + 2] * [assets[i, t], savings[i, t]]
        cash += prices[1, t : t + 2] * levels[i, t : t + 2] + prices[2, t : t + 2]
        if (cash <= config.grid.min_assets).any():
            raise InputError(
                f"household {sample.first + i} has no feasible consumption near period {t}: its "
                "cash on hand does not exceed grid.min_assets"
            )
        least = float(prices[0, t + 1] * savings[i, t]) + min(config.income.levels)
        least, gamma = least - config.grid.min_assets, config.household.risk_aversion
        if least > 0 and (gamma - 1) * math.log10(config.income.mean() / least) > _STEEP:
            raise DivergenceError(
                f"household {sample.first + i} met a surprise too large to learn from in period "
                f"{t}: it could be left with {least:.2g} to consume, at a risk aversion of "
                f"{gamma:g}. Lower household.risk_aversion, or raise the lowest of income.levels"
            )
        raise DivergenceError.at(sample.first + i, t)
    state, td_error = sample.states[:, :periods], outcomes[panel.TD_ERROR]
    mpcs = outcomes[panel.MPC] if mpc else None
    return Lives(sample.first, state, income, assets, consumption, savings, td_error, mpcs)


def share_at_top(config: Config, savings: Floats) -> float:
    if not config.anchor.enabled:
        return float((savings == config.grid.max_assets).mean())
    step = config.anchor.step * (savings - config.grid.min_assets + config.income.mean())
    return float((savings + step > config.anchored_top).mean())


def top_setting(config: Config) -> str:
    """The name of the setting that caps learners' savings."""
    if not config.anchor.enabled:
        return "grid.max_assets"
    return (
        f"{'anchor' if config.anchored_top == config.anchor.max_assets else 'rational'}.max_assets"
    )


def warn_if_crowded(share: float, remedy: str) -> None:
    if share > CROWDED_TOP:
        note(
            f"{share:.1%} of savings choices are at the top of the grid, which holds savings "
            f"down and pushes MPCs up. Consider raising {remedy}"
        )
