"""Learning from the caller's own TD target."""

import numpy as np
import pytest
from economies import BORROWING, in_currency
from helpers import SMALL

import rlnumba
from rlnumba import kernels
from rlnumba.kernels import anchored


def test_the_usual_target_gives_the_usual_night(network):
    weights, moments, settings = rlnumba.allocate(network, 2, SMALL)
    for age, (y, cash) in enumerate([(1.0, 2.0), (0.472, 1.1), (1.0, 1.4)]):
        rest = (0.97, 0.01, settings)
        usual = kernels.learn(weights[0], moments[0], age, 1.0, 0.7, y, cash, *rest)
        target = kernels.choose(weights[1], y, cash, 0.97, settings)[1]
        expected = 0.97 * (target - kernels.evaluate(weights[1], 1.0, 0.7))
        error = kernels.learn_from(weights[1], moments[1], age, 1.0, 0.7, target, *rest)
        assert error == usual == expected
    assert np.array_equal(*weights) and moments[1].any()


def test_the_same_for_anchored_households_in_dollars():
    config = in_currency(BORROWING, 9000)
    weights, moments, tables = rlnumba.allocate(rlnumba.pretrain(config), 2, config)
    today = tables[0, 0, 0]
    for age, (state, cash) in enumerate([(1, 2e4), (2, 1e4), (0, -3e3)]):
        table = tables[0, 0, state]
        usual = anchored.learn(weights[0], moments[0], age, today, 6e3, table, cash, 0.01)
        target = anchored.choose(weights[1], table, cash)[1]
        expected = 0.95 * (target - anchored.evaluate(weights[1], today, 6e3))
        error = anchored.learn_from(weights[1], moments[1], age, today, 6e3, target, 0.01)
        assert error == pytest.approx(usual, rel=1e-9) and error == pytest.approx(
            expected, rel=1e-9
        )
    np.testing.assert_allclose(*weights, atol=1e-9)


def test_a_household_learns_the_mean_of_its_targets():
    (weights,), (moments,), tables = rlnumba.allocate(rlnumba.pretrain(BORROWING), 1, BORROWING)
    table = tables[0, 0, 1]
    mean = anchored.evaluate(weights, table, 1.0) + 0.5
    for age, target in enumerate(np.random.default_rng(0).normal(mean, 0.1, 3000)):
        anchored.learn_from(weights, moments, age, table, 1.0, target, 0.01)
    assert anchored.evaluate(weights, table, 1.0) == pytest.approx(mean, abs=0.02)
