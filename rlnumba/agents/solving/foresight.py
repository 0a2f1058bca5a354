"""The rational problem of a household that foresees a path of income, by backward induction.

The path lasts as long as the household's present spell, in or out of work. Whoever leaves the
spell, or reaches the path's end, is back in the configured economy, whose solution is known. So
only the periods of the path need solving. docs/benefit-designs.md has the equations.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...model.checks import Floats
from ...model.config import Config
from .anchor import features, for_kernels, header
from .policy_value import Policy, anchor_config, policy_tables, rational_policy
from .rational import Rules, solve_on, utility


class Forecast(NamedTuple):
    """What a household expects of its present spell, from period 0 of the forecast on."""

    income: tuple[float, ...]  # in each period, if the spell lasts until then
    state: int  # the configured income state that the spell counts as, such as "jobless"
    exits: tuple[float, ...]  # the chance, each period, of leaving for each configured state
    final_state: int  # the configured state of a household that outlasts `income`


def path_rules(
    config: Config,
    rules: Rules,
    forecast: Forecast,
    betas: Floats | None = None,
    pessimism: Floats | float = 1.0,
) -> Rules:
    """Return the best savings rules in each period of `forecast`, given the usual `rules`.

    `rules` holds one or more stationary rules for `config`. Rule k has the discount factor
    ``betas[k]``, by default the configured one, and multiplies every chance of being jobless by
    ``pessimism[k]`` before the chances are rescaled to sum to 1. The result's `knots` are
    ``(rules, periods, points)``, so it is read with a period in the place of an income state.

    Going backwards, savings a′ are best in period t at the cash on hand a′ + c, where

        c^-γ = β R [ stay · c_{t+1}(a′)^-γ + Σ_s exits_s · c_s(a′)^-γ ].

    Here c_s is usual consumption in state s, and c_{t+1} is consumption on the path, or after its
    last period that in `forecast.final_state`.
    """
    household, income = config.household, config.income
    gross, gamma = household.gross_rate, household.risk_aversion
    count, states, points = rules.knots.shape
    numbers = np.arange(count)[:, None]
    discount = gross * (household.beta if betas is None else betas[:, None])

    # Believed chances, (rules, states + 1). The last column is that of staying on the path.
    jobless = np.isin([*range(states), forecast.state], income.jobless_states)
    chances = np.array([*forecast.exits, 1 - sum(forecast.exits)])
    chances = chances * np.where(jobless, np.reshape(pessimism, (-1, 1)), 1.0)
    chances /= chances.sum(axis=1, keepdims=True)

    def marginal_utility(source: Rules, row: int, pay: float) -> Floats:
        """Return u′(c), ``(rules, points)``, at each asset point, under one row of `source`."""
        cash = gross * rules.assets + pay
        return (cash - source.savings(numbers, row, np.tile(cash, (count, 1)))) ** -gamma

    after_exit = sum(
        chances[:, [s]] * marginal_utility(rules, s, income.levels[s])
        for s in np.flatnonzero(forecast.exits).tolist()
    )
    staying = marginal_utility(rules, forecast.final_state, income.levels[forecast.final_state])
    result = rules._replace(knots=np.empty((count, len(forecast.income), points)))
    for t in reversed(range(len(forecast.income))):
        expected = chances[:, -1:] * staying + after_exit
        result.knots[:, t] = rules.assets + (discount * expected) ** (-1 / gamma)
        staying = marginal_utility(result, t, forecast.income[t])
    return result


def path_tables(config: Config, forecast: Forecast) -> Floats:
    """Return an anchored learner's table for each period of `forecast`, ready for the kernels.

    A table holds the rational expected value of savings. The network knows the path by the feature
    of `forecast.state`, so what it has learned about that state applies on the path too.
    """
    return for_kernels(_path_tables(anchor_config(config), forecast), config)


@functools.lru_cache(maxsize=32)
def _path_tables(config: Config, forecast: Forecast) -> Floats:
    """Return the rational expected value on the path, ``(periods, rows, columns)``.

    We value a dated policy with one more income state than `config` has, which is the path. It
    also has one more date than the path, which holds for ever, and at which the extra state is a
    copy of `forecast.final_state`. The configured states keep their usual policy at every date.
    So the values have the same level as the usual anchor's, and a TD error can compare the two.
    """
    usual = rational_policy(config)
    assets, periods = usual.assets, len(forecast.income)
    rules = path_rules(config, solve_on(config, assets).rules, forecast)
    cash = config.household.gross_rate * assets + np.array(forecast.income)[:, None]
    saved = rules.savings(0, np.arange(periods)[:, None], cash)

    states = [*range(len(forecast.exits)), forecast.final_state]
    consumption, savings = (
        np.repeat(array[:, states], periods + 1, axis=0)
        for array in (usual.consumption, usual.savings)
    )
    consumption[:-1, -1], savings[:-1, -1] = cash - saved, saved
    transition = np.zeros((periods + 1, len(states), len(states)))
    transition[..., :-1] = usual.transition[0, states]
    transition[:-1, -1] = *forecast.exits, 1 - sum(forecast.exits)

    gamma, mean_income = config.household.risk_aversion, config.income.mean()
    reward = utility(consumption[..., usual.origin] / mean_income, gamma)
    beta, gross = usual.beta.repeat(periods + 1), usual.gross.repeat(periods + 1)
    policy = Policy(assets, consumption, savings, reward, beta, gross, transition, usual.origin)
    tables = policy_tables(policy, gamma, mean_income)[:-1, -1].copy()
    header(tables, "feature")[...] = features(config)[forecast.state]
    return tables
