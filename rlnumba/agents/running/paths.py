"""Households who, after an ordinary life, are put on paths of income that they are told about."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...model.checks import Floats
from ...model.errors import DivergenceError
from ..kinds.stepping import Stepping
from ..sample import Sample
from ..solving.foresight import Forecast
from .lives import Lives, checked_lives, steady_prices


class IncomePath(NamedTuple):
    """A spell that households are held in for `periods`, though they know that it could end.

    `news` maps a period to the forecast that they adopt in it, unexpectedly. Period 0 has one, and
    each must reach at least to the next. Income is always what the latest forecast says.
    """

    news: Mapping[int, Forecast]
    periods: int


class Flows(NamedTuple):
    """Income, consumption and savings along a path, each ``(households, periods)``."""

    income: Floats
    consumption: Floats
    savings: Floats


def follow_paths(
    make: Callable[[], Stepping], sample: Sample, paths: Sequence[IncomePath]
) -> tuple[Lives, list[Flows]]:
    """Return the ordinary lives of `sample`, and what the same households then do on each path.

    `make` returns fresh households of one kind. The ordinary lives take all of the sample's
    periods, and are simulated once if the households can be copied. Their last night depends on
    the path, so it is left to `_follow`.
    """
    households, past = _live_until_last_night(make(), sample)
    flows = []
    for number, path in enumerate(paths):
        if households.copyable:
            flows.append(_follow(households.twin(), past, path))
            continue
        if number:
            households, past = _live_until_last_night(make(), sample)
        flows.append(_follow(households, past, path))
    return past, flows


def _live_until_last_night(households: Stepping, sample: Sample) -> tuple[Stepping, Lives]:
    """Take `households` through all of `sample`'s periods but the last night, at steady prices.

    Returns them as they then are, and their lives. The outcomes are ``(3, households, periods)``,
    with savings in row 0; the other rows, for TD errors and MPCs, only show a failure as a NaN.
    """
    config, periods = households.config, sample.states.shape[1] - 1
    prices = steady_prices(config, periods)
    outcomes = np.zeros((3, len(sample.assets), periods - 1))
    households.td_errors = False
    households.grow_up(sample.until(periods - 1), prices[:, :-1].copy(), outcomes)
    states = sample.states[:, [periods - 1]]
    cash = config.household.gross_rate * outcomes[0, :, -1:] + np.take(config.income.levels, states)
    outcomes = np.pad(outcomes, ((0, 0), (0, 0), (0, 1)))
    outcomes[0, :, -1:] = households.choose(states, cash)
    rows = np.arange(len(sample.assets))
    return households, checked_lives(config, sample, rows, prices, outcomes)


def _follow(households: Stepping, past: Lives, path: IncomePath) -> Flows:
    """Take `households`, who have lived `past` but for its last night, along `path`.

    Each turn of the loop is a night and the next day. News comes in the morning, after the night's
    learning. A household that `foresees` thus learns from the income that it had expected, and the
    news changes only its forecast. If it also learned from the news, it would count it twice. One
    that cannot foresee learns from the income that it really gets.
    """
    config = households.config
    gross = config.household.gross_rate
    savings = past.savings[:, -1].copy()
    flows = Flows(*np.empty((3, len(savings), path.periods)))
    for t in range(path.periods):
        start = max(date for date in path.news if date <= t)
        forecast = path.news[start]
        income = forecast.income[t - start]
        cash = gross * savings + income
        if t == 0:
            pay = config.income.levels[forecast.state] if households.foresees else income
            states = np.full(len(savings), forecast.state)
            errors = households.learn(past.state[:, -1], savings, states, gross * savings + pay)
        else:
            yesterday = t - 1 - max(date for date in path.news if date < t)
            errors = households.learn_on_path(yesterday, savings, cash)
        if t == start:
            households.foresee(forecast)
        savings = households.choose_on_path(t - start, cash)
        if (failed := np.isnan(savings + errors)).any():
            raise DivergenceError.at(past.first + int(failed.argmax()), past.state.shape[1] + t)
        flows.income[:, t], flows.consumption[:, t] = income, cash - savings
        flows.savings[:, t] = savings
    return flows
