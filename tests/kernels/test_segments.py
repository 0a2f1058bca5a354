"""Linear segments that are shared or saved must give what the public kernels find from scratch."""

import dataclasses
import itertools

import numpy as np
import plain
import pytest
from economies import ANCHORED
from helpers import SMALL, awkward

import rlnumba
from rlnumba import kernels
from rlnumba.kernels import anchored


class Uncached:
    """Households on the public kernels, which keep nothing between calls."""

    def __init__(self, network, count, config):
        self.weights, self.moments, self.settings = rlnumba.allocate(network, count, config)
        self.config, self.ages = config, np.zeros(count, int)

    def choose(self, i, state, cash):
        if self.config.anchor.enabled:
            return anchored.choose(self.weights[i], self.settings[0, 0, state], cash)[0]
        income, beta = self.config.income.levels[state], self.config.household.beta
        return kernels.choose(self.weights[i], income, cash, beta, self.settings)[0]

    def learn(self, i, state, savings, following, cash, rate):
        """Take household i's TD step towards its maximum in tomorrow's state; return the error."""
        weights = self.weights[i]
        household = (weights, self.moments[i], self.ages[i])
        self.ages[i] += 1
        if self.config.anchor.enabled:
            today, tomorrow = self.settings[0, 0, [state, following]]
            value = anchored.choose(weights, tomorrow, cash)[1]
            return anchored.learn_from(*household, today, savings, value, rate)
        y, next_y = np.take(self.config.income.levels, [state, following])
        beta = self.config.household.beta
        value = kernels.choose(weights, next_y, cash, beta, self.settings)[1]
        return kernels.learn_from(*household, y, savings, value, beta, rate, self.settings)


def learners(kind, precision):
    config = (ANCHORED if kind == "anchored" else SMALL).replace({"network.precision": precision})
    return config, rlnumba.pretrain(config)


@pytest.mark.parametrize("most_cached", [1000, 10])  # A larger population saves no segments.
@pytest.mark.parametrize(
    ("kind", "precision"), [("fitted", "float64"), ("fitted", "float32"), ("anchored", "float64")]
)
def test_a_population_is_not_misled_by_unexpected_prices(kind, precision, most_cached, monkeypatch):
    monkeypatch.setattr("rlnumba.agents.kinds.learners._CROWD", most_cached)
    (config, network), rng, count = learners(kind, precision), np.random.default_rng(0), 24
    levels, gross = np.array(config.income.levels), config.household.gross_rate
    rates = np.tile([config.learning.rate, 0.0, 3 * config.learning.rate], count // 3)
    assets = np.r_[np.zeros(8), np.geomspace(0.01, 200, 16)]  # The rich have too many segments.
    population = rlnumba.Population(network, assets, 0, config, learning_rate=rates)
    uncached, everyone = Uncached(network, count, config), range(count)
    for period in range(30):
        states = population.states
        for wage in rng.choice([0.3, 1.0, 1.0, 1.1, 4.0], 3):
            cash = gross * population.assets + wage * levels[states]
            savings = population.choose(wage=wage)[1]
            assert savings.tolist() == [uncached.choose(i, states[i], cash[i]) for i in everyone]
        following = (rng.random(count) < 0.3).astype(int)
        cash = gross * savings + levels[following]
        nights = zip(everyone, states, savings, following, cash, rates, strict=True)
        assert population.learn(following) == pytest.approx(
            [uncached.learn(*n) for n in nights], abs=1e-11
        )
        if period == 15:
            population.replace([0, 12], population.assets[[0, 12]])
            newborn = Uncached(network, 1, config)
            uncached.weights[[0, 12]] = newborn.weights
            uncached.moments[[0, 12]] = 0
            uncached.ages[[0, 12]] = 0


@pytest.mark.parametrize("kind", ["fitted", "anchored"])
@pytest.mark.parametrize("windfall", [0.01, 2.0])
def test_a_day_its_mpc_and_its_night_share_segments_in_whole_lives(kind, windfall):
    config, network = learners(kind, "float64")
    config = config.replace({"experiment.transfer": windfall})
    panel = rlnumba.simulate(config, agents=12, periods=30, network=network)
    uncached, gross = Uncached(network, 12, config), config.household.gross_rate
    for i, life in panel.groupby("agent"):
        for day, after in itertools.pairwise(life.itertuples()):
            cash = gross * day.assets + day.income
            assert day.savings == uncached.choose(i, day.state, cash)
            extra = uncached.choose(i, day.state, cash + gross * windfall) - day.savings
            assert day.mpc == pytest.approx(gross - extra / windfall, abs=1e-12)
            night = (after.state, gross * day.savings + after.income, config.learning.rate)
            error = uncached.learn(i, day.state, day.savings, *night)
            assert day.td_error == pytest.approx(error, abs=1e-11)


@pytest.mark.parametrize("kind", ["fitted", "anchored"])
def test_a_workspace_changes_no_result_whoever_used_it_last(kind):
    (config, network), rng = learners(kind, "float64"), np.random.default_rng(0)
    module, uncached = anchored if kind == "anchored" else kernels, Uncached(network, 2, config)
    weights, moments, settings = rlnumba.allocate(network, 2, config)
    cache, rate = kernels.workspace(weights[0]), config.learning.rate
    observed = settings[0, 0] if kind == "anchored" else config.income.levels
    beta, rest = ((), ()) if kind == "anchored" else ((config.household.beta,), (settings,))
    for i, state, following in (rng.random((60, 3)) < 0.3).astype(int):
        for j, cash in ((1 - i, 3.0), (i, 2.0), (i, 2.5), (i, 1.0)):
            saved, _ = module.choose(weights[j], observed[state], cash, *beta, *rest, cache)
            assert saved == uncached.choose(j, state, cash)
        night = (
            uncached.ages[i],
            observed[state],
            saved,
            observed[following],
            saved + 1,
            *beta,
            rate,
        )
        error = module.learn(weights[i], moments[i], *night, *rest, cache)
        assert error == pytest.approx(uncached.learn(i, state, saved, following, saved + 1, rate))
    assert np.isnan(module.choose(weights[0], observed[0], 1.0, *beta, *rest, cache[1:])).all()


def test_more_segments_than_there_is_room_for():
    """The first layer makes 24 teeth, and each second-layer unit turns on and off on every one."""
    units, rng = 48, np.random.default_rng(0)
    teeth = 2.0 * (-1.0) ** np.arange(units)
    teeth[0] = 1
    layers = {
        "w1": np.tile([0.0, 12.0], (units, 1)),
        "b1": -np.arange(units, dtype=float),
        "w2": np.tile(teeth, (units, 1)),
        "b2": -np.linspace(0.02, 0.98, units),
        "w3": 0.01 * rng.normal(size=units),
    }
    network = dataclasses.replace(
        awkward("plain", rng, units), **layers, input_mean=[0, 0], input_scale=[1, 1]
    )
    reference = plain.Learner(network, SMALL)
    signs = reference.layers(1.0, np.linspace(0, 4, 100_000))[2] > 0
    assert np.diff(signs, axis=0).sum() > 2000
    (weights,), _, settings = rlnumba.allocate(network, 1, SMALL)
    for cash in (0.3, 0.8, 2.0, 5.0):
        choice = kernels.choose(weights, 1.0, cash, SMALL.household.beta, settings)
        assert choice == pytest.approx(reference.best(1.0, cash))
