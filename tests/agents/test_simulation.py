import numpy as np
import pandas as pd
import plain
import pytest
from economies import ANCHORED
from helpers import GENERAL, SMALL

import rlnumba
from rlnumba.agents.kinds.catalogue import KINDS
from rlnumba.agents.running import simulation
from rlnumba.agents.running.lives import alternatives, live, steady_prices
from rlnumba.agents.sample import Sampler

OUTCOMES = ["consumption", "savings", "mpc", "td_error"]


def assert_matches_numpy(config, network, agent="learner", agents=3, periods=50):
    panel = rlnumba.simulate(
        config, agents=agents, periods=periods + 1, network=network, agent=agent
    )
    for _, life in panel.groupby("agent"):
        reference = plain.Learner(network, config)
        reference.rate *= agent == "learner"
        expected = reference.life(life["assets"].iloc[0], life["income"].to_numpy())
        np.testing.assert_allclose(life[OUTCOMES][:-1], expected, atol=1e-9)


def test_whole_lives_at_the_papers_size_match_numpy(paper_network):
    assert_matches_numpy(rlnumba.Config(), paper_network)


@pytest.mark.parametrize(
    "learning",
    [{}, {"optimizer": "sgd"}, {"argmax": "dense"}, {"adam_state": "carried"}, {"decay": 0.0}],
)
def test_general_lives_match_numpy(learning):
    assert_matches_numpy(GENERAL.replace({"learning": learning}), rlnumba.pretrain(GENERAL))


def test_frozen_and_very_long_lives_match_numpy(network):
    assert_matches_numpy(SMALL, network, agent="frozen")
    assert_matches_numpy(SMALL.replace({"grid.choices": 300}), network, agents=1, periods=800)


@pytest.mark.parametrize("agent", KINDS)
def test_a_household_ignores_threads_chunks_company_and_horizon(agent, monkeypatch):
    whole = rlnumba.simulate(SMALL, agents=37, periods=20, agent=agent, threads=2)
    monkeypatch.setattr(simulation, "CHUNK_ROWS", 9 * 12)
    fewer = rlnumba.simulate(SMALL, agents=22, periods=12, agent=agent, threads=1)
    same = whole.query("agent < 22 and period < 12").reset_index(drop=True)
    pd.testing.assert_frame_equal(fewer, same, check_exact=True)
    budget = 1.00985 * whole["assets"] + whole["income"] - whole["consumption"] - whole["savings"]
    assert np.abs(budget).max() < 1e-12 and whole.notna().all(axis=None)
    assert whole["state"].equals(rlnumba.simulate(SMALL, agents=37, periods=20)["state"])


def test_rational_panels_follow_the_chain_and_the_policy():
    panel = rlnumba.simulate(GENERAL, agents=4000, periods=40, agent="rational")
    states = panel["state"].to_numpy().reshape(4000, 40)
    moves = pd.crosstab(states[:, :-1].ravel(), states[:, 1:].ravel(), normalize="index")
    np.testing.assert_allclose(moves, GENERAL.income.transition, atol=0.01)
    assert np.bincount(states[:, 0]) / 4000 == pytest.approx(GENERAL.income.stationary(), abs=0.03)
    assert abs(panel["td_error"].mean()) < 4 * panel["td_error"].sem()
    some, solution = panel[:200], rlnumba.solve(GENERAL)
    assert some["mpc"].to_numpy() == pytest.approx(
        solution.mpc(some["assets"])[some["state"], range(200)]
    )


@pytest.mark.slow
def test_single_precision_gives_the_same_statistics(paper_network):
    results = []
    for precision in ("float64", "float32"):
        config = rlnumba.Config().replace({"network.precision": precision})
        panel = rlnumba.simulate(config, agents=2000, network=paper_network)
        first = rlnumba.mpc(panel).iloc[0]
        results.append([first["low"], first["high"], *rlnumba.scarring(panel)["estimate"][:5]])
    assert results[0] != results[1]
    assert results[0] == pytest.approx(results[1], abs=2e-3)


def test_own_assets_and_histories():
    history = [[0, 1, 1], [1, 0, 0]]
    panel = rlnumba.simulate(SMALL, initial_assets=[2, 0.5], income_history=history)
    assert panel["state"].tolist() == [0, 1, 1, 1, 0, 0]
    assert panel["assets"][[0, 3]].tolist() == [2, 0.5]
    weighted = {"initial_assets": [3, 1, 2], "asset_weights": [1, 3, 0]}
    drawn = rlnumba.simulate(SMALL, agents=4000, periods=1, **weighted)["assets"]
    assert set(drawn) == {1, 3} and drawn.mean() == pytest.approx(1.5, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"income_history": [[0, 2]]}, "from 0 to 1"),
        ({"income_history": [[0, 1]], "periods": 5}, "too few"),
        ({"initial_assets": [-1.0]}, "below the borrowing limit"),
        ({"initial_assets": [25_000.0]}, "dollars"),
        ({"initial_assets": [1, 2], "asset_weights": [0, 0]}, "all zero"),
        ({"agent": "rationel"}, "did you mean 'rational'"),
        ({"agents": 0}, "at least 1"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
        ({"agents": 10**9}, "GB of memory"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(rlnumba.InputError, match=message):
        rlnumba.simulate(SMALL, **arguments)


def test_divergence_names_the_household_and_period():
    wild = SMALL.replace({"learning": {"optimizer": "sgd", "rate": 1e6}})
    with pytest.raises(rlnumba.DivergenceError, match=r"household 0 in period \d"):
        rlnumba.simulate(wild)


def test_a_crowded_top_draws_a_warning():
    with pytest.warns(rlnumba.RlnumbaWarning, match="top of the grid"):
        rlnumba.simulate(SMALL.replace({"grid.max_assets": 0.2}))


@pytest.mark.parametrize("config", [SMALL, ANCHORED], ids=["fitted", "anchored"])
def test_lives_that_fork_are_those_lived_from_birth(config):
    network, sample = rlnumba.pretrain(config), Sampler(config, 0).draw(0, 9, 12)
    prices = np.tile(steady_prices(config, 12), (8, 1, 1))
    for scenario, (row, date) in zip(
        prices[1:], [(2, 7), (0, 0), (1, 12), (1, 1), (2, 7), (0, 3)], strict=False
    ):
        scenario[row, date] += 0.02  # The last scenario is the first again.
    for scenario, forked in zip(
        prices, alternatives(config, "learner", sample, network, prices), strict=True
    ):
        assert forked.frame().equals(
            live(
                config, "learner", sample, network, mpc=False, td_error=False, prices=scenario
            ).frame()
        )


@pytest.mark.parametrize("config", [SMALL, ANCHORED], ids=["fitted", "anchored"])
def test_threads_change_no_bit_of_a_run_large_enough_to_use_them(config):
    panels, errors = [], []
    for threads in (1, 2):
        panels.append(rlnumba.simulate(config, agents=301, threads=threads))
        start = (rlnumba.pretrain(config), np.linspace(0, 4, 301), 0, config)
        people = rlnumba.Population(*start, threads=threads)
        for period in range(5):
            people.choose()
            errors.append(people.learn(np.arange(301) >> period & 1))
    assert panels[0].equals(panels[1]) and np.array_equal(errors[:5], errors[5:])
