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
# Utility of this many digits explains a TD error that the kernels take for divergence.
_STEEP_DIGITS = 8


@dataclass(frozen=True, eq=False)
class Lives:
    """A panel as ``(households, periods)`` arrays, for households numbered from `first`.

    `assets` are those at the start of the period, before interest, and `income` is the wage times
    the state's level. `td_error` and `mpc` are None if they were not asked for.
    """

    first: int
    state: Ints
    income: Floats
    assets: Floats
    consumption: Floats
    savings: Floats
    td_error: Floats | None
    mpc: Floats | None

    def frame(self) -> pd.DataFrame:
        """Return the panel as a table with a row for each household and period, by household.

        The columns are `agent` (numbered from `first`), `period`, and one for each of the
        ``(households, periods)`` arrays that were recorded.
        """
        households, periods = self.state.shape
        columns = {
            "agent": np.repeat(self.first + np.arange(households), periods),
            "period": np.tile(np.arange(periods), households),
        }
        flat = {name: array.ravel() for name, array in self._arrays().items()}
        return pd.DataFrame(columns | flat)

    def part(self, index: Any) -> "Lives":
        """Return these lives with the same NumPy `index` applied to every array."""
        return replace(self, **{name: array[index] for name, array in self._arrays().items()})

    def _arrays(self) -> dict[str, Any]:
        """Return the ``(households, periods)`` arrays that were recorded, by name."""
        return {name: value for name, value in vars(self).items() if np.ndim(value) == 2}


def steady_prices(config: Config, periods: int) -> Floats:
    """Return constant prices, ``(3, periods + 1)``: the configured gross rate, wage 1 and transfer
    0.

    The extra period is for the last night, when households see the next day's prices.
    """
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
    """Return the lives of the households in `sample`, if they are of the kind `agent`.

    `sample` gives their initial assets and income states. The result holds
    ``(households, periods)`` arrays of income, assets, consumption and savings. `network` is the
    neural network for expected value that they are born with, for kinds that have one. `mpc` and
    `td_error` say whether to record MPCs and temporal-difference errors too. `prices` is
    ``(3, periods + 1)``: gross interest rates, wages and transfers, by default constant at the
    configured ones. Households never see prices more than one period ahead.
    """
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
    """Return the lives from birth of `sample`, simulated by `households`, which give the kind.

    `sample` gives initial assets and income states, and `Lives` is a panel of
    ``(households, periods)`` arrays. `prices` is ``(3, periods + 1)``: gross interest rates, wages
    and transfers, by default the constant configured ones. `mpc` and `td_error` say whether to
    record those; MPCs are out of a windfall of ``experiment.transfer``, and one of 0 turns them
    off. `households.live` fills the three `outcomes` (savings, TD errors and MPCs), and
    `checked_lives` turns them into `Lives` or raises an error that names the household by its
    entry of `rows`.

    With the mask `only`, the result has just those households. If the kind is `anonymous`, so that
    a life depends on neither its number nor the others, only they are simulated. Otherwise, or if
    the mask selects nobody, all are, and the rest are dropped afterwards.
    """
    config = households.config
    periods = sample.states.shape[1] - 1
    prices = steady_prices(config, periods) if prices is None else prices
    rows = np.arange(len(sample.assets))
    if only is not None and households.anonymous and only.any():
        sample = Sample(sample.first, sample.assets[only], sample.states[only])
        rows = rows[only]
        only = None
    outcomes = np.zeros((3, len(rows), periods))
    households.td_errors = td_error
    households.live(sample, prices, config.experiment.transfer if mpc else 0.0, outcomes)
    lives = checked_lives(config, sample, rows, prices, outcomes, mpc, td_error)
    return lives if only is None else lives.part(only)


def alternatives(
    config: Config, agent: Agent, sample: Sample, network: Network | None, prices: Floats
) -> Iterator[Lives]:
    """Yield `sample`'s lives in each scenario of `prices`, ``(scenarios, 3, periods + 1)``.

    The households are of the kind `agent`. Neither MPCs nor TD errors are recorded.
    """
    return branches_of(kind(agent).households(config, network), sample, list(prices))


def branches_of(households: Stepping, sample: Sample, prices: Sequence[Floats]) -> Iterator[Lives]:
    """Yield the lives of `sample` in each scenario of `prices`, with neither MPCs nor TD errors.

    A scenario is ``(3, its periods + 1)``: gross interest rates, wages and transfers. The first is
    the baseline and the longest; shorter ones are padded with its prices so that they stack.
    `households.branch` fills three outcomes (savings, TD errors, MPCs) for each scenario up to its
    end, and built-in kinds simulate the scenarios' common past only once. `checked_lives` turns
    each scenario's outcomes into `Lives`, or raises an error if a household failed.
    """
    rows = np.arange(len(sample.assets))
    ends = np.array([scenario.shape[1] - 1 for scenario in prices])
    padded_prices = np.array(
        [np.hstack([scenario, prices[0][:, scenario.shape[1] :]]) for scenario in prices]
    )
    outcomes = np.zeros((len(prices), 3, len(rows), ends[0]))
    households.td_errors = False
    households.branch(sample, padded_prices, ends, outcomes)
    for scenario, end, scenario_outcomes in zip(prices, ends, outcomes, strict=True):
        yield checked_lives(
            households.config, sample.until(end), rows, scenario, scenario_outcomes[..., :end]
        )


def checked_lives(
    config: Config,
    sample: Sample,
    rows: Ints,
    prices: Floats,
    outcomes: Floats,
    mpc: bool = False,
    td_error: bool = False,
) -> Lives:
    """Return the `Lives` that simulated `outcomes` imply, or raise an error that explains a
    failure.

    `outcomes` is ``(3, households, periods)``: savings, TD errors and MPCs, of which the last two
    are kept only if `td_error` and `mpc` say so. `prices` is ``(3, periods + 1)``: gross rates,
    wages and transfers. Assets are the previous period's savings, and consumption follows from the
    budget. A household's number is ``sample.first`` plus its entry of `rows`.

    A failure is an outcome that is not finite, or consumption that is not positive. For the first
    one, three causes are tried in turn. Cash today or tomorrow may not exceed the borrowing limit.
    Or the most that the household could consume tomorrow on the lowest income, c, may be so small
    that utility, of the order (mean income / c)^(γ - 1), has over `_STEEP_DIGITS` digits. Otherwise
    learning diverged.
    """
    periods = outcomes.shape[2]
    levels = np.array(config.income.levels)[sample.states]
    gross, wage, transfer = prices[:, :periods]
    income = wage * levels[:, :periods]
    savings = outcomes[SAVINGS]
    assets = np.column_stack([sample.assets, savings[:, :-1]])
    consumption = gross * assets + income + transfer - savings
    failed = ~np.isfinite(outcomes).all(axis=0) | (consumption <= 0)
    if failed.any():
        # Find the first failure, and that household's cash on hand in periods t and t + 1.
        i, t = np.argwhere(failed)[0]
        number = sample.first + rows[i]
        cash = prices[0, t : t + 2] * [assets[i, t], savings[i, t]]
        cash += prices[1, t : t + 2] * levels[i, t : t + 2] + prices[2, t : t + 2]
        if (cash <= config.grid.min_assets).any():
            raise InputError(
                f"household {number} has no feasible consumption near period {t}: its "
                "cash on hand does not exceed grid.min_assets"
            )
        # This is only for diagnosis, so it takes the wage as 1 and leaves out any transfer.
        worst_consumption = float(prices[0, t + 1] * savings[i, t]) + min(config.income.levels)
        worst_consumption -= config.grid.min_assets
        gamma = config.household.risk_aversion
        if (
            worst_consumption > 0
            and (gamma - 1) * math.log10(config.income.mean() / worst_consumption) > _STEEP_DIGITS
        ):
            raise DivergenceError(
                f"household {number} met a surprise too large to learn from in period "
                f"{t}: it could be left with {worst_consumption:.2g} to consume, at a risk "
                f"aversion of {gamma:g}. Lower household.risk_aversion, or raise the lowest of "
                "income.levels"
            )
        raise DivergenceError.at(number, t)
    state = sample.states[:, :periods]
    errors = outcomes[TD_ERROR] if td_error else None
    mpcs = outcomes[MPC] if mpc else None
    return Lives(sample.first, state, income, assets, consumption, savings, errors, mpcs)


def share_at_top(config: Config, savings: Floats) -> float:
    """Return the share of `savings` choices that are at the highest point that a learner can
    choose.

    A fitted learner's grid ends exactly at ``grid.max_assets``. An anchored learner's grid is
    geometric, with a spacing of ``anchor.step`` times (savings - limit + mean income), so a choice
    is at its top if one more step would pass the cap, which may be infinite.
    """
    if not config.anchor.enabled:
        return float((savings == config.grid.max_assets).mean())
    step = config.anchor.step * (savings - config.grid.min_assets + config.income.mean())
    return float((savings + step > config.anchored_top).mean())


def top_setting(config: Config) -> str:
    """Return the name of the setting that caps learners' savings, for a warning to cite.

    Learners without an anchor (a fixed rational value that their network adds to) stop at the top
    of the savings grid. Those with one stop at `anchored_top`, the lower of ``anchor.max_assets``
    and ``rational.max_assets``. If neither is set, nothing caps savings and the second is named.
    """
    if not config.anchor.enabled:
        return "grid.max_assets"
    if config.anchored_top == config.anchor.max_assets:
        return "anchor.max_assets"
    return "rational.max_assets"


def warn_if_crowded(share: float, remedy: str) -> None:
    """Warn if the `share` of savings choices at the top of the grid is above `CROWDED_TOP`.

    `remedy` names the setting that the user could raise.
    """
    if share > CROWDED_TOP:
        note(
            f"{share:.1%} of savings choices are at the top of the grid, which holds savings "
            f"down and pushes MPCs up. Consider raising {remedy}"
        )
