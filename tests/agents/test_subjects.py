"""Whatever work an experiment is spared, its households live the lives that they would have."""

import functools

import numpy as np
import pytest
from economies import ANCHORED
from helpers import SMALL

import rlnumba
from rlnumba.agents.kinds.catalogue import kind
from rlnumba.agents.running.lives import live, steady_prices
from rlnumba.agents.running.subjects import Subjects
from rlnumba.agents.sample import Sampler

COARSE = rlnumba.Config().replace({"rational.points": 60})
CASES = [(SMALL, "learner"), (ANCHORED, "learner")]
CASES += [(COARSE, agent) for agent in ("types", "splurge", "experienced")]


@pytest.fixture(params=CASES, ids=["fitted", "anchored", "types", "splurge", "experienced"])
def case(request):
    config, agent = request.param
    network = rlnumba.pretrain(config) if agent == "learner" else None
    sample = Sampler(config, 0).draw(3, 23, 12)
    subjects = Subjects(config, sample, functools.partial(kind(agent).households, config, network))
    return subjects, functools.partial(live, config, agent, network=network)


def test_scenarios_that_fork_and_end_early(case):
    subjects, plain = case
    prices = [steady_prices(subjects.config, end) for end in (12, 9, 12, 5, 7, 8)]
    for scenario, date in zip(prices[1:], (8, 4, 0, 7), strict=False):
        scenario[2, date] = 0.5
    for scenario, forked in zip(
        prices, subjects.alternatives(subjects.sample, prices), strict=True
    ):
        expected = plain(subjects.sample.until(scenario.shape[1] - 1), prices=scenario)
        np.testing.assert_array_equal(forked.consumption, expected.consumption)


def test_some_households_and_some_periods(case):
    subjects, plain = case
    expected = plain(subjects.sample)
    for only in (np.arange(20) % 3 == 1, np.zeros(20, bool)):
        selected = subjects.live(subjects.sample, mpc=True, only=only)
        np.testing.assert_array_equal(selected.mpc, expected.mpc[only])
    np.testing.assert_array_equal(subjects.usual(7).savings, expected.savings[:, :7])


def test_a_failure_names_the_household_among_all():
    sample = Sampler(ANCHORED, 0).draw(100, 110, 3)
    sample.assets[7] = -50
    make = functools.partial(kind("learner").households, ANCHORED, rlnumba.pretrain(ANCHORED))
    with pytest.raises(rlnumba.InputError, match="household 107 has no feasible"):
        Subjects(ANCHORED, sample, make).live(sample, only=np.arange(10) > 4)
