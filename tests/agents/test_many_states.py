"""Economies too large to factorise, and sizes that are refused."""

import numpy as np
import pytest
import quantecon
from economies import ANCHORED
from sequence_jacobian.hetblocks.hh_sim import hh

import rlnumba
from rlnumba.agents import sample
from rlnumba.agents.networks.pretraining import pretrain_many
from rlnumba.agents.solving import rational
from rlnumba.agents.solving.motion import Motion
from rlnumba.runtime import memory

PAPER = rlnumba.Config()


def tauchen(states, points, rate=0.00985, rho=0.95, sd=0.15):
    config = PAPER.with_income(quantecon.tauchen(states, rho, sd), log=True)
    return config.replace({"rational.points": points, "household.interest_rate": rate})


@pytest.mark.parametrize("config", [tauchen(60, 200), tauchen(30, 400, 0.028, 0.99, 0.05)])
@pytest.mark.slow
def test_many_states_match_sequence_jacobian(config):
    ours, income = rlnumba.solve(config), config.income
    inputs = {"a_grid": ours.assets.copy(), "y": np.array(income.levels), "eis": 1.0}
    inputs |= {"Pi": np.array(income.transition), "r": config.household.interest_rate}
    theirs = hh.steady_state(inputs | {"beta": 0.9703})
    mass, spent = (theirs.internals["hh"][name] for name in "Dc")
    assert ours.mean_assets == pytest.approx(theirs["A"], rel=1e-4)
    assert np.abs(ours.distribution - mass).sum() < 1e-4
    welfare = (mass * np.log(spent)).sum() / (1 - 0.9703)
    assert (mass * ours.value(ours.assets)).sum() == pytest.approx(welfare, abs=1e-4)


@pytest.mark.parametrize(
    "income",
    [
        {"transition": np.eye(4) / 2 + 1 / 8},
        {"transition": np.roll(np.eye(4), 1, axis=1)},
        {"transition": np.kron(np.eye(2), [[0.9, 0.1], [0.4, 0.6]]), "initial": [0.9, 0, 0.1, 0]},
        {"transition": np.eye(4) / 2 + 1 / 8, "levels": [1, 1e-9, 2, 3]},
    ],
)
def test_iterating_gives_what_factorising_does(income):
    changes = {"income": {"levels": [1, 0.4, 2, 0.8]} | income, "rational.points": 400}
    config = PAPER.replace(changes | {"household": {"interest_rate": 0.03, "risk_aversion": 2}})
    exact = rlnumba.solve(config)
    motion = Motion(exact.assets, exact.savings(exact.assets), np.array(config.income.transition))
    motion.max_factorised = 30
    values = motion.values(1 - 1 / exact.consumption(exact.assets), 0.9703)
    assert values == pytest.approx(exact.value(exact.assets), rel=1e-9, abs=1e-9)
    mass = motion.distribution(config.income.stationary())
    assert np.abs(mass - exact.distribution).sum() < 1e-8


def test_the_policy_comes_back_to_python_between_stints_and_is_the_same(monkeypatch):
    config, kernel, calls = tauchen(3, 100), rational.iterate_policy, []
    whole = rlnumba.solve(config)
    rational._cached_knots.cache_clear()
    monkeypatch.setattr(rational, "_WORK_PER_CALL", 1)
    monkeypatch.setattr(rational, "iterate_policy", lambda *a: calls.append(1) or kernel(*a))
    assert np.array_equal(rational.solve_on(config, whole.assets).rules.knots, whole.rules.knots)
    assert len(calls) > 100


def test_states_drawn_in_blocks_are_the_same(monkeypatch):
    whole = sample.Sampler(PAPER, 0).draw(3, 50, 20).states
    monkeypatch.setattr(sample, "_CELLS", 14)
    assert np.array_equal(sample.Sampler(PAPER, 0).draw(3, 50, 20).states, whole)


@pytest.mark.parametrize(
    "work",
    [
        lambda: rlnumba.solve(tauchen(200, 100_000)),
        lambda: rlnumba.simulate(tauchen(40, 100_000), agent="experienced"),
        lambda: rlnumba.pretrain(tauchen(50, 20).replace({"network.points": 100_000})),
        lambda: pretrain_many(ANCHORED.replace({"network.hidden": 1024}), 0, 10_000),
        lambda: rlnumba.jacobian(horizon=1000, every=1),
        lambda: rlnumba.jacobian(burn_in=10**6),
        lambda: rlnumba.equilibrium(agents=10**7, periods=1),
    ],
)
def test_what_will_not_fit_is_refused_with_its_size(work, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 10**9)
    with pytest.raises(rlnumba.InputError, match=r"would need [\d,.]+ GB of memory, and 1\.0 GB"):
        work()
