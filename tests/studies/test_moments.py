import threading

import numba
import numpy as np
import pytest
from economies import ANCHORED

import rlnumba
from rlnumba.agents.networks.pretraining import pretrain_many
from rlnumba.agents.running.lives import live
from rlnumba.agents.sample import Sampler
from rlnumba.experiments.statistics import statistics
from rlnumba.runtime.scope import running
from rlnumba.studies.moments import MomentSimulator

NAMES = ["mpc_low_q0", "mpc_high_q0", "scarring2_experience"]


@pytest.mark.parametrize("other_names", [["scarring_psid"], ["mpc_low_q5"]])
def test_moments_are_those_of_whole_lives_on_any_threads(other_names, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    simulator = MomentSimulator(ANCHORED, NAMES + other_names, 0, 320, 8)
    moments = simulator.blocks({})
    with running(1):
        np.testing.assert_array_equal(moments, simulator.blocks({}))
        sample = Sampler(ANCHORED, 0).draw(120, 160, ANCHORED.experiment.periods)
        lives = live(ANCHORED, "learner", sample, pretrain_many(ANCHORED, 0, 4)[3])
    expected = statistics(ANCHORED, lives)
    assert moments[3, :3] == pytest.approx([expected[name] for name in NAMES], rel=1e-12)


def test_a_users_class_learns_every_night_on_the_calling_thread(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    nights = []

    class Spenders(rlnumba.Households):
        def choose(self, states, cash):
            return cash / 2

        def learn(self, states, savings, next_states, next_cash):
            nights.append((threading.get_ident(), len(savings)))
            return 0 * savings

    MomentSimulator(rlnumba.Config(), NAMES[:2], 0, 320, 2, Spenders).blocks({})
    assert nights == [(threading.get_ident(), 40)] * 8 * 10
