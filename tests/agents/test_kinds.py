"""The household protocol."""

import sys
import types

import numpy as np
import pytest
from economies import ANCHORED
from helpers import SMALL

import rlnumba
from rlnumba.agents.households import Households
from rlnumba.agents.kinds import KINDS, Kind
from rlnumba.agents.lives import steady_prices
from rlnumba.agents.sample import Sampler


class Savers(Households):
    def choose(self, states, cash):
        return 0.9 * cash

    def learn(self, states, savings, next_states, next_cash):
        return np.zeros(len(savings))


def test_a_new_kind_is_one_class_and_one_row(monkeypatch):
    monkeypatch.setitem(sys.modules, "rlnumba.agents.savers", types.SimpleNamespace(Savers=Savers))
    monkeypatch.setitem(KINDS, "saver", Kind("Savers", "savers.Savers"))
    assert rlnumba.simulate(agent="saver")["mpc"].to_numpy() == pytest.approx(0.1 * 1.00985)
    path = rlnumba.equilibrium(agent="saver", agents=50, periods=3)["path"]
    assert path["mpc"].to_numpy() == pytest.approx(0.1 * (1 + path["interest_rate"].to_numpy()))
    impcs = rlnumba.jacobian(agent="saver", agents=10, horizon=3)["impcs"]["response"]
    np.testing.assert_allclose(impcs, 0.1 * (0.9 * 1.00985) ** np.arange(3))
    cell = rlnumba.sweep({"learning.rate": [0]}, agent="saver", replications=2)
    assert cell["mpc_low_q0"][0] == pytest.approx(0.1 * 1.00985)


@pytest.mark.parametrize("config", [SMALL, ANCHORED])
def test_the_fast_path_gives_what_stepping_gives(config):
    households = KINDS["learner"].households(config, rlnumba.pretrain(config))
    sample, prices = Sampler(config, 0).draw(0, 7, 12), steady_prices(config, 12)
    prices[:2] *= np.random.default_rng(0).uniform(0.99, 1.01, (2, 13))
    fast, stepped = np.zeros((2, 3, 7, 12))
    households.live(sample, prices, 0.5, fast)
    Households.live(households, sample, prices, 0.5, stepped)
    assert np.array_equal(fast, stepped) and fast.any(axis=(1, 2)).all()
