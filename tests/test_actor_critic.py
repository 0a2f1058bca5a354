"""The worked actor-critic, against the rational household, finite differences and an argmax."""

import runpy

import numpy as np
import pytest
from helpers import ROOT

import rlnumba
from rlnumba.kernels import anchored

EXAMPLE = runpy.run_path(str(ROOT / "docs/examples/actor_critic.py"))
ActorCritic, improve = EXAMPLE["ActorCritic"], EXAMPLE["improve"]
PAPER = rlnumba.Config.preset("anchored")
OTHER = PAPER.replace(
    {
        "household.risk_aversion": 2,
        "grid.min_assets": -0.5,
        "income.levels": [3.0, 1.8, 1.8, 0.9],
        "income.transition": [
            [0.93, 0.07, 0, 0],
            [0.5, 0, 0.5, 0],
            [0.45, 0, 0, 0.55],
            [0.4, 0, 0, 0.6],
        ],
        "income.unemployed": [1, 2, 3],
    }
)
in_both = pytest.mark.parametrize("config", [PAPER, OTHER], ids=["paper", "other"])


def saved(people, state, cash):
    return people.choose(np.array([[state]]), np.array([[cash]]))[0, 0]


def experienced(config):
    """One household after ten periods, and its Q, from the network's own expected value."""
    network = rlnumba.pretrain(config)
    people, levels, cash = (
        ActorCritic(config, network),
        config.income.levels,
        2 * config.income.mean(),
    )
    people.born(np.zeros(1))
    for state, following in zip([0, 0, 0, 1, 1] * 2, [0, 0, 1, 1, 0] * 2, strict=True):
        savings = saved(people, state, cash)
        cash = savings + levels[following]
        people.learn(*(np.array([x]) for x in (state, savings, following, cash)))
    critic, household = network.with_weights(people.weights[0]), config.household

    def q(state, cash):
        savings = saved(people, state, cash)
        utility = np.log(cash - savings) if config is PAPER else 1 - 1 / (cash - savings)
        return utility + household.beta * critic.expected_value(state=state, savings=savings)

    return people, critic, q


@in_both
@pytest.mark.parametrize("actor_rate", [0, 0.15])
@pytest.mark.slow
def test_with_an_exact_critic_it_is_rational(config, actor_rate, monkeypatch):
    monkeypatch.setattr(ActorCritic, "actor_rate", actor_rate)
    config = config.replace({"learning.rate": 0})
    ours, rational = (
        rlnumba.simulate(config, agents=100, agent=agent)["consumption"]
        for agent in (ActorCritic, "rational")
    )
    np.testing.assert_allclose(ours, rational, rtol=2e-3)


@in_both
@pytest.mark.parametrize(("state", "incomes"), [(0, 2.5), (1, 3.0), (1, 12.0)])
@pytest.mark.slow
def test_the_actor_steps_along_the_gradient(config, state, incomes):
    (people, _, q), cash = experienced(config), incomes * config.income.mean()
    people.tilts += 0.1  # Away from the optimum, where the gradient is zero.
    start, gamma = people.tilts[0].copy(), config.household.risk_aversion
    scale, gradient = gamma * (cash - saved(people, state, cash)) ** (1 - gamma), []
    for step in 1e-6 * np.eye(len(start)):
        people.tilts[0] = start + step
        up = q(state, cash)
        people.tilts[0] = start - step
        gradient.append((up - q(state, cash)) / 2e-6)
    after = start.copy()
    improve(people.economy, after, people.weights[0], state, cash, 1.0)
    assert np.abs(after - start).max() > 0.02
    np.testing.assert_allclose(after - start, np.array(gradient) / scale, atol=1e-4)


@in_both
@pytest.mark.parametrize("tilt", [-3.0, 3.0])
@pytest.mark.slow
def test_under_a_fixed_critic_the_actor_finds_the_argmax(config, tilt):
    (people, _, _), cash = experienced(config), 3 * config.income.mean()
    people.tilts[:] = tilt
    assert config.grid.min_assets <= saved(people, 0, cash) < cash
    for _ in range(1000):
        improve(people.economy, people.tilts[0], people.weights[0], 0, cash, 0.15)
    best, _ = anchored.choose(people.weights[0], people.economy.tables[0], cash)
    assert saved(people, 0, cash) == pytest.approx(best, rel=1e-3)


@in_both
def test_the_critic_learns_from_the_choice_that_is_then_made(config):
    (people, critic, q), cash = experienced(config), 3 * config.income.mean()
    tilts, weights = people.tilts.copy(), people.weights.copy()
    saved(people, 1, cash)
    assert np.array_equal(tilts, people.tilts) and np.array_equal(weights, people.weights)
    (error,) = people.learn(*(np.array([x]) for x in (0, 1.0, 1, cash)))
    value_gap = q(1, cash) - critic.expected_value(state=0, savings=1.0)
    assert error == pytest.approx(config.household.beta * value_gap, rel=1e-8)
    assert not np.array_equal(tilts, people.tilts) and not np.array_equal(weights, people.weights)


def test_it_says_what_it_needs():
    for config in (rlnumba.Config(), PAPER.replace({"anchor.max_assets": 10})):
        with pytest.raises(rlnumba.InputError, match="--preset anchored"):
            ActorCritic(config, None)
