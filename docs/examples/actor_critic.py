# %% [markdown]
# # An actor-critic household
#
# In the paper one network both values savings and, through an argmax, chooses them. Its conclusion
# proposes to separate the two. Here the **critic**, which values savings, is the anchored network.
# The **actor**, which chooses, follows this rule in income state $s$ with cash $x$:
#
# $$
# c(s, x) = \min \big( x - \underline{a}, c^\ast(s, x) e^{\theta(x)} \big).
# $$
#
# Here $\underline{a}$ is the borrowing limit and $c^\ast$ is the rational rule. Each household
# learns the function $\theta$, which the code calls its *tilt*. It starts at zero and is the same
# in all states. It is linear between knots in $\log(1 + (x - \underline{a}) / \bar{y})$, where
# $\bar{y}$ is mean income.
#
# Run this file for the results, or give any command that takes an agent
# `--preset anchored --agent docs/examples/actor_critic.py:ActorCritic`.

# %%
import math
from typing import ClassVar, NamedTuple

import numba
import numpy as np

import rlnumba
from rlnumba.kernels import anchored

# c* is tabulated at 3,000 points and the tilt has 4 knots. Both are evenly spaced in
# log(1 + (x − limit)/ȳ), from 0 to LOG_RANGE, which is about 400 mean incomes.
POINTS, KNOTS, LOG_RANGE = 3000, 4, 6.0


class Economy(NamedTuple):
    """The constants and tables that all households share."""

    beta: float  # the discount factor
    gamma: float  # relative risk aversion
    limit: float  # the borrowing limit
    mean_income: float  # ȳ
    tables: np.ndarray  # the critic's anchor, by state
    shares: np.ndarray  # c* / (x − limit), by state and point


@numba.njit
def rational_shares(newborn, tables, spare, limit):
    """Return rational consumption c* as a share of `spare`, with shape (states, points).

    `spare` holds levels of cash above the borrowing limit, and `tables` the anchor for each state.
    A critic with the weights `newborn` is exact, so its best choices are the rational ones.
    """
    shares = np.empty((len(tables), len(spare)))
    for s, j in np.ndindex(shares.shape):
        savings, _ = anchored.choose(newborn, tables[s], limit + spare[j])
        shares[s, j] = 1 - (savings - limit) / spare[j]
    return shares


@numba.njit
def locate(economy, cash, count):
    """Return the index of the knot below `cash`, and the interpolation weight on the next knot.

    There are `count` knots, evenly spaced in log(1 + (cash − limit)/ȳ) from 0 to LOG_RANGE.
    """
    log_cash = math.log1p((cash - economy.limit) / economy.mean_income)
    position = (count - 1) * min(log_cash / LOG_RANGE, 1.0)
    below = min(int(position), count - 2)
    return below, position - below


@numba.njit
def act(economy, tilts, state, cash):
    """Return the actor's savings. `tilts` holds one household's tilt at each of its knots.

    It consumes the rational share of its cash above the limit, times exp(tilt), and at most all.
    """
    j, along = locate(economy, cash, POINTS)
    k, weight = locate(economy, cash, KNOTS)
    share = (1 - along) * economy.shares[state, j] + along * economy.shares[state, j + 1]
    share *= math.exp((1 - weight) * tilts[k] + weight * tilts[k + 1])
    return economy.limit + (cash - economy.limit) * max(1 - share, 0.0)


@numba.njit
def value(economy, weights, state, cash, savings):
    """Return the value of a choice to a critic with these weights: Q = u(c) + β EV(savings)."""
    c, gamma = cash - savings, economy.gamma
    utility = math.log(c) if gamma == 1 else (c ** (1 - gamma) - 1) / (1 - gamma)
    return utility + economy.beta * anchored.evaluate(weights, economy.tables[state], savings)


@numba.njit
def improve(economy, tilts, weights, state, cash, rate):
    """Move one household's `tilts` a step up the gradient of Q, the critic's value of its choice.

    The gradient is dQ/d tilt = c u′(c) · gap, where gap = 1 − β EV′/u′(c) is the Euler equation's
    error and EV′ is a forward difference. Dividing it by γ c u′(c) makes the step free of units,
    and about `rate` times the change in log c that would close the gap. The gap is cut off at −1.
    The step is shared between the two knots around `cash`.
    """
    savings, table = act(economy, tilts, state, cash), economy.tables[state]
    h = 1e-4 * (economy.mean_income + savings - economy.limit)
    here = anchored.evaluate(weights, table, savings)
    slope = (anchored.evaluate(weights, table, savings + h) - here) / h
    gap = max(1 - economy.beta * slope * (cash - savings) ** economy.gamma, -1.0)
    if savings > economy.limit or gap < 0:  # At the limit, only a wish to save more counts.
        k, weight = locate(economy, cash, KNOTS)
        tilts[k] += rate * gap / economy.gamma * (1 - weight)
        tilts[k + 1] += rate * gap / economy.gamma * weight


@numba.njit
def day(economy, tilts, states, cash):
    """Return the actors' savings. They, `states` and `cash` are (households, situations)."""
    savings = np.empty(cash.shape)
    for i, j in np.ndindex(cash.shape):
        savings[i, j] = act(economy, tilts[i], states[i, j], cash[i, j])
    return savings


@numba.njit
def night(economy, tilts, weights, moments, age, rates, states, savings, next_states, next_cash):
    """Update every household's actor and critic in place, and return the critics' TD errors.

    The actor steps first, at tomorrow's state and cash. The critic's target is then the value of
    the choice that the actor will actually make tomorrow. `moments` are Adam's running means.
    """
    actor_rate, critic_rate = rates
    errors = np.empty(len(states))
    for i in range(len(states)):
        table, s, cash = economy.tables[states[i]], next_states[i], next_cash[i]
        improve(economy, tilts[i], weights[i], s, cash, actor_rate)
        target = value(economy, weights[i], s, cash, act(economy, tilts[i], s, cash))
        errors[i] = anchored.learn_from(
            weights[i], moments[i], age, table, savings[i], target, critic_rate
        )
    return errors


class ActorCritic(rlnumba.Households):
    """The critic learns at `learning.rate`, which decays, and the actor at `actor_rate`."""

    actor_rate = 0.15  # This and KNOTS were chosen after looking: see docs/households.md.
    free: ClassVar = {"learning.rate": (0.003, 0.08)}

    def __init__(self, config, network):
        if not config.anchor.enabled or config.anchor.max_assets is not None:
            raise rlnumba.InputError(
                "ActorCritic needs an anchored critic with no anchor.max_assets: pass "
                '--preset anchored, or Config.preset("anchored")'
            )
        super().__init__(config)
        self.network = network
        household = config.household
        limit, mean_income = config.grid.min_assets, config.income.mean()
        weights, _, settings = rlnumba.allocate(network, 1, config)
        tables = settings[0, 0]
        spare = mean_income * np.expm1(np.linspace(0, LOG_RANGE, POINTS)).clip(1e-4)
        shares = rational_shares(weights[0], tables, spare, limit)
        self.economy = Economy(
            household.beta, household.risk_aversion, limit, mean_income, tables, shares
        )

    def born(self, assets, first=0):
        self.weights, self.moments, _ = rlnumba.allocate(self.network, len(assets), self.config)
        self.tilts, self.age = np.zeros((len(assets), KNOTS)), 0

    def choose(self, states, cash):
        return day(self.economy, self.tilts, states, cash)

    def learn(self, states, savings, next_states, next_cash):
        memory = (self.tilts, self.weights, self.moments, self.age)
        rates = (float(self.actor_rate), self.config.learning.rate)
        self.age += 1
        return night(self.economy, *memory, rates, states, savings, next_states, next_cash)


# %% [markdown]
# Fit the critic's rate to the two empirical MPCs.

# %%
if __name__ == "__main__":
    import matplotlib.pyplot as plt
    import pandas as pd

    SEED, AGENTS = 101, 2000

    config = rlnumba.Config.preset("anchored")
    fit = rlnumba.estimate(config, SEED, agent=ActorCritic, agents=2 * AGENTS)["estimates"]
    print(fit[["parameter", "estimate", "status"]].to_string(index=False))

# %% [markdown]
# `evidence` compares four models on equal terms. It fits each one's parameter to those MPCs, and
# scores it on other households. `sweep` adds the paper's second regression, which is linear in
# assets.

# %%
if __name__ == "__main__":
    models = {  # a label, and the agent and settings that `sweep` needs
        "ActorCritic": ("Actor-critic", ActorCritic, config),
        "anchored": ("Anchored", "learner", rlnumba.Config.preset("anchored")),
        "constant-gain": ("Constant gain", "learner", rlnumba.Config.preset("constant-gain")),
        "rational": ("Rational", "rational", rlnumba.Config()),
    }
    results = rlnumba.evidence(config, SEED, models=[ActorCritic, *list(models)[1:]], agents=AGENTS)
    facts = results["evidence"].set_index(["statistic", "agent"]).sort_index()
    plotted = ["mpc_low_q0", "mpc_high_q0", "scarring_flexible_experience", "scarring_psid"]
    table = facts["estimate"].unstack().loc[[*plotted, "scarring_psid_recalled"], list(models)]
    seeds = range(8 * SEED, 8 * SEED + 8)
    for row in results["models"].itertuples():
        _, agent, model_config = models[row.agent]
        grid = {row.setting: [row.value]}
        cells = rlnumba.sweep(grid, model_config, seeds, agent=agent, replications=5)
        table.loc["scarring2_experience", row.agent] = cells["scarring2_experience"].mean()
        table.loc["parameter", row.agent] = row.value
    table.columns = labels = [label for label, _, _ in models.values()]
    data = pd.Series({name: facts.loc[name, "data"].iloc[0] for name in table.index[:5]})
    print(table.assign(Data=data.drop(plotted[2])).round(4).to_string(na_rep=""))

# %%
if __name__ == "__main__":
    figure, axes = plt.subplots(1, 4, figsize=(11, 2.8), sharey=True, layout="constrained")
    titles = ["MPC, low liquidity", "MPC, high liquidity", "Scarring, splines", "Scarring, PSID"]
    for axis, name, title in zip(axes, plotted, titles, strict=True):
        rows = facts.loc[name].loc[list(models)]
        axis.errorbar(rows["estimate"], labels, xerr=rows["high"] - rows["estimate"], fmt="o")
        axis.set(title=title, ylim=(3.5, -0.5))
        if name != "scarring_flexible_experience":  # The data are not in this one's units.
            axis.axvline(data[name], color="k", linestyle=":")
    band = 1.96 * facts.loc["scarring_psid", "se"].iloc[0]
    axes[3].axvspan(data["scarring_psid"] - band, data["scarring_psid"] + band, color="0.9")
    figure.supxlabel("Dotted: the data. Grey and bars: 95% intervals.", fontsize="medium")
    plt.show()
