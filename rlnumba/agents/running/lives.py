"""Running a sample of households through their lives."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...kernels.loops.lives import MPC, SAVINGS, TD_ERROR
from ...model.checks import Floats, Ints
from ...model.config import Config
from ...model.errors import DivergenceError, InputError, note
from ..kinds.catalogue import Agent, kind
from ..kinds.stepping import Stepping
from ..networks.network import Network
from ..sample import Sample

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
    td_error: Floats | None
    mpc: Floats | None

    def frame(self) -> pd.DataFrame:
        households, periods = self.state.shape
        columns = {
            "agent": np.repeat(self.first + np.arange(households), periods),
            "period": np.tile(np.arange(periods), households),
        }
        flat = {name: array.ravel() for name, array in self._arrays().items()}
        return pd.DataFrame(columns | flat)

    def part(self, index: Any) -> "Lives":
        """The same `index` of every array."""
        return replace(self, **{name: array[index] for name, array in self._arrays().items()})

    def _arrays(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if np.ndim(value) == 2}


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
    td_error: bool = True,
    prices: Floats | None = None,
) -> Lives:
    """Simulate `sample`. Households take `prices` as they come and never see them ahead."""
    households = kind(agent).households(config, network)
    return lives_of(households, sample, mpc=mpc, td_error=td_error, prices=prices)


def lives_of(
    households: Stepping,
    sample: Sample,
    *,
    mpc: bool,
    td_error: bool,
    prices: Floats | None = None,
    only: NDArray[np.bool_] | None = None,
) -> Lives:
    """`live`, for households already made. With `only`, the result has just those rows."""
    config, periods = households.config, sample.states.shape[1] - 1
    prices = steady_prices(config, periods) if prices is None else prices
    rows = np.arange(len(sample.assets))
    if only is not None and households.anonymous and only.any():
        sample = Sample(sample.first, sample.assets[only], sample.states[only])
        rows, only = rows[only], None
    outcomes = np.zeros((3, len(rows), periods))
    households.td_errors = td_error
    households.live(sample, prices, config.experiment.transfer if mpc else 0.0, outcomes)
    lives = _checked(config, sample, rows, prices, outcomes, mpc, td_error)
    return lives if only is None else lives.part(only)


def alternatives(
    config: Config, agent: Agent, sample: Sample, network: Network | None, prices: Floats
) -> Iterator[Lives]:
    """Lives under each of a stack of `prices`, with neither MPCs nor TD errors."""
    return branches_of(kind(agent).households(config, network), sample, list(prices))


def branches_of(households: Stepping, sample: Sample, prices: Sequence[Floats]) -> Iterator[Lives]:
    """`alternatives`, where `prices` after the first may end early.

    Our own kinds live the past that the scenarios have in common once.
    """
    rows, ends = np.arange(len(sample.assets)), np.array([own.shape[1] - 1 for own in prices])
    stack = np.array([np.hstack([own, prices[0][:, own.shape[1] :]]) for own in prices])
    outcomes = np.zeros((len(prices), 3, len(rows), ends[0]))
    households.td_errors = False
    households.branch(sample, stack, ends, outcomes)
    for own, end, filled in zip(prices, ends, outcomes, strict=True):
        yield _checked(households.config, sample.until(end), rows, own, filled[..., :end])


def _checked(
    config: Config,
    sample: Sample,
    rows: Ints,
    prices: Floats,
    outcomes: Floats,
    mpc: bool = False,
    td_error: bool = False,
) -> Lives:
    """`rows` count each household from the sample's first, for an error to name it."""
    periods, levels = outcomes.shape[2], np.array(config.income.levels)[sample.states]
    gross, wage, transfer = prices[:, :periods]
    income = wage * levels[:, :periods]
    savings = outcomes[SAVINGS]
    assets = np.column_stack([sample.assets, savings[:, :-1]])
    consumption = gross * assets + income + transfer - savings
    failed = ~np.isfinite(outcomes).all(axis=0) | (consumption <= 0)
    if failed.any():
        i, t = np.argwhere(failed)[0]
        number = sample.first + rows[i]
        cash = prices[0, t : t + 2] * [assets[i, t], savings[i, t]]
        cash += prices[1, t : t + 2] * levels[i, t : t + 2] + prices[2, t : t + 2]
        if (cash <= config.grid.min_assets).any():
            raise InputError(
                f"household {number} has no feasible consumption near period {t}: its "
                "cash on hand does not exceed grid.min_assets"
            )
        least = float(prices[0, t + 1] * savings[i, t]) + min(config.income.levels)
        least, gamma = least - config.grid.min_assets, config.household.risk_aversion
        if least > 0 and (gamma - 1) * math.log10(config.income.mean() / least) > _STEEP:
            raise DivergenceError(
                f"household {number} met a surprise too large to learn from in period "
                f"{t}: it could be left with {least:.2g} to consume, at a risk aversion of "
                f"{gamma:g}. Lower household.risk_aversion, or raise the lowest of income.levels"
            )
        raise DivergenceError.at(number, t)
    state, errors = sample.states[:, :periods], outcomes[TD_ERROR] if td_error else None
    mpcs = outcomes[MPC] if mpc else None
    return Lives(sample.first, state, income, assets, consumption, savings, errors, mpcs)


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
