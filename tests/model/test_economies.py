"""Permanent types, absorbing states, zero income and other currencies."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from economies import ANCHORED, in_currency
from sequence_jacobian import grids
from sequence_jacobian.hetblocks.hh_sim import hh

import rlnumba
from rlnumba.agents.running.simulation import plan
from rlnumba.agents.solving.anchor import features
from rlnumba.experiments.designs import monthly, with_earnings_risk
from rlnumba.files.settings import write_run
from rlnumba.macro.steady_state import steady_state

LEVELS, SHARES = np.array([0.5, 0.25, 2.0, 1.0]), np.array([0.45, 0.45, 0.098, 0.002])
CHAIN = np.array([[0.9, 0.1, 0, 0], [0.1, 0.9, 0, 0], [0, 0, 0.98, 0.02], [0, 0, 0.98, 0.02]])
COARSE = {"rational.points": 300}
TYPES = ANCHORED.with_income((LEVELS, SHARES, CHAIN)).replace(COARSE)
RETIRING = {
    "income.levels": [1.0, 0.4, 0.6],
    "income.transition": [[0.94, 0.05, 0.01], [0.5, 0.49, 0.01], [0, 0, 1]],
}
NOTHING = {"income.levels": [1.0, 0.0], "income.transition": [[0.96, 0.04], [0.6, 0.4]]}


def warns(match):
    return pytest.warns(rlnumba.RlnumbaWarning, match=re.escape(match))


@pytest.fixture(autouse=True)
def no_other_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", rlnumba.RlnumbaWarning)
        yield


def test_types_are_born_in_the_shares_given():
    panel = rlnumba.simulate(TYPES, agent="rational", agents=40_000, periods=1)
    assert np.bincount(panel["state"]) / len(panel) == pytest.approx(SHARES, abs=0.007)
    assert TYPES.income.mean() == pytest.approx(SHARES @ LEVELS)


def test_the_distribution_of_types_is_a_mixture_of_their_own():
    type_means = [
        rlnumba.solve(ANCHORED.with_income((LEVELS[states], CHAIN[states, states]))).mean_assets
        for states in (slice(2), slice(2, 4))
    ]
    solution = rlnumba.solve(TYPES.replace({"rational.points": 3000}))
    assert solution.distribution.sum(axis=1) == pytest.approx(SHARES, abs=1e-11)
    assert solution.mean_assets == pytest.approx(np.dot([0.9, 0.1], type_means), abs=1e-4)


def test_equilibrium_and_jacobians_weigh_the_types():
    economy = steady_state(TYPES)
    intensity = (0.36 / (economy.interest_rate + 0.025)) ** (1 / 0.64)
    assert economy.capital == pytest.approx(intensity * SHARES @ LEVELS)
    options = {"horizon": 2, "burn_in": 0, "agents": 20_000}
    J = rlnumba.jacobian_dict(rlnumba.jacobian(TYPES, agent="rational", **options)["jacobian"])
    assert J["C"]["w"][0, 0] + J["A"]["w"][0, 0] == pytest.approx(SHARES @ LEVELS, abs=0.01)


def test_long_run_shares_are_those_of_a_high_power_of_the_chain():
    rng = np.random.default_rng(0)
    for _ in range(40):
        matrix = rng.random((7, 7)) * (rng.random((7, 7)) < 0.2) + 0.1 * np.eye(7)
        matrix /= matrix.sum(axis=1, keepdims=True)
        start = rng.dirichlet(np.ones(7))
        income = ANCHORED.with_income((np.arange(1, 8), start, matrix)).income
        limit = start @ np.linalg.matrix_power(matrix, 2**20)
        assert income.stationary() == pytest.approx(limit, abs=1e-8)


def test_shares_that_the_chain_implies_are_not_kept():
    assert ANCHORED.with_income(grids.markov_rouwenhorst(0.9, 0.5, 3)).income.initial is None


def test_a_chain_that_is_a_poor_guide_to_births_warns():
    with warns("2 groups of states that never mix"):
        plan(ANCHORED.with_income((LEVELS, CHAIN)), 5, 1, 0).sampler.draw(0, 5, 1)
    with warns("states [2] and never out of them, so every household is born there"):
        plan(ANCHORED.replace(RETIRING), 5, 1, 0).sampler.draw(0, 5, 1)


@pytest.mark.parametrize("pension", [0.6, 1e-9])
def test_workers_retire_at_the_chains_rate(pension):
    changes = {"income.initial": [1, 0, 0], "income.levels": [1.0, 0.4, pension]}
    config = ANCHORED.replace(RETIRING | COARSE | changes)
    panel = rlnumba.simulate(config, agent="rational", agents=2000, periods=160, mpc=False)
    retired = (panel["state"] == 2).groupby(panel["period"]).mean()
    assert retired.to_numpy() == pytest.approx(1 - 0.99 ** np.arange(160), abs=0.04)
    assert config.income.mean() == pytest.approx(panel["income"].mean(), abs=0.02)
    assert retired[0] == 0 and config.income.employed_state == 0
    with warns("leave income states [0, 1] for good"):
        assert rlnumba.solve(config).distribution[2].sum() == pytest.approx(1)


def test_derived_economies_keep_the_types():
    shares = with_earnings_risk(TYPES).income.stationary().reshape(-1, 4)
    assert shares.sum(axis=0) == pytest.approx(SHARES)
    assert monthly(TYPES).income.initial is None


def test_the_shares_are_stored_and_a_network_serves_any(tmp_path):
    write_run(tmp_path, "simulate", TYPES, {})
    assert rlnumba.load_config(tmp_path / "run.json") == TYPES
    record = json.loads((tmp_path / "run.json").read_text())
    del record["config"]["income"]["initial"]
    (tmp_path / "run.json").write_text(json.dumps(record))
    assert rlnumba.load_config(tmp_path / "run.json").income.initial is None
    other = TYPES.replace({"income.initial": [0, 0, 1, 0]})
    people = rlnumba.Population(rlnumba.pretrain(TYPES), [1.0], [2], other)
    people.save(tmp_path / "people.npz")
    people = rlnumba.Population.load(tmp_path / "people.npz")
    assert people.config == other
    assert people.choose()[0] == pytest.approx(rlnumba.solve(other).consumption([1])[2], abs=1e-3)


@pytest.mark.parametrize("gamma", [1, 2])
def test_zero_income_matches_sequence_jacobian(gamma):
    with warns("an income of 0 is taken as 9.31e-10"):
        config = ANCHORED.replace(NOTHING | {"household.risk_aversion": gamma})
    assert ANCHORED.replace(config.to_dict()) == config
    grid, chain = np.r_[0, np.geomspace(1e-7, 200, 4000)], np.array(config.income.transition)
    inputs = {"a_grid": grid, "y": np.array([1, 1e-6]), "Pi": chain, "eis": 1 / gamma}
    reference = hh.steady_state(inputs | {"r": 0.00985, "beta": 0.9703})
    solution, network = rlnumba.solve(config), rlnumba.pretrain(config)
    assert solution.mean_assets == pytest.approx(reference["A"], rel=1e-3)
    # In the stationary distribution, mean value is mean utility over 1 - beta.
    mass, consumption = (reference.internals["hh"][name] for name in "Dc")
    welfare = (mass * (np.log(consumption) if gamma == 1 else 1 - 1 / consumption)).sum() / (
        1 - 0.9703
    )
    assert (mass * solution.value(grid)).sum() == pytest.approx(welfare, abs=0.01)
    points = np.array([0.1, 1, 4])
    anchored = network.expected_value(state=[[0], [1]], savings=points)
    assert anchored == pytest.approx(solution.expected_value(points), abs=0.02)
    jobless = np.ones((2, 60), int)  # long enough to run out of assets
    assert rlnumba.simulate(config, income_history=jobless)["consumption"].min() > 0


def test_a_jacobian_takes_nothing_from_those_without_income():
    config = ANCHORED.replace(NOTHING | {"income.levels": [1, 1e-9]})
    options = {"horizon": 1, "burn_in": 0, "agents": 50_000, "shock": 0.001}
    response = rlnumba.jacobian(config, agent="rational", **options)["impcs"]["response"][0]
    solution = rlnumba.solve(config)
    slopes = np.gradient(solution.consumption(solution.assets), solution.assets, axis=1) / 1.00985
    assert response == pytest.approx((solution.distribution * slopes).sum(), abs=0.002)


def test_utility_too_steep_to_learn_from_is_not_blamed_on_the_rate():
    config = ANCHORED.replace(COARSE | {"income.levels": [1, 1e-9], "household.risk_aversion": 10})
    with pytest.raises(rlnumba.DivergenceError, match=r"Lower household\.risk_aversion"):
        rlnumba.simulate(config, agent="frozen", agents=1, initial_assets=[1e-3])


@pytest.mark.parametrize("factor", [9042, 0.01])
def test_the_warning_on_another_currency_restores_the_papers_mpcs(factor):
    config = ANCHORED.replace({"income.levels": [factor, 0.472 * factor]})
    with warns("still set for pay of about 1") as caught:
        rlnumba.simulate(config, agent="rational")
    advice = re.findall(r"(\w+\.\w+) from \S+ to ([^,]+)", str(caught[0].message))
    rescaled = config.replace({name: float(value) for name, value in advice})
    ours, papers = (rlnumba.simulate(c, agent="rational")["mpc"] for c in (rescaled, ANCHORED))
    assert ours.to_numpy() == pytest.approx(papers.to_numpy(), abs=1e-4)


def test_only_the_settings_still_in_the_old_currency_are_named():
    config = in_currency(ANCHORED, 9042).replace({"experiment.transfer": 0.784})
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"change experiment\.transfer [^,]*$"):
        rlnumba.pretrain(config)


@pytest.mark.parametrize("text", ["", "# beta = 0.9\n", "[household]\n", "{}"])
def test_a_file_without_settings_warns(tmp_path, text):
    (tmp_path / "c.toml").write_text(text)
    with warns("c.toml holds no settings"):
        assert rlnumba.load_config(tmp_path / "c.toml") == rlnumba.Config()


def test_the_cap_on_initial_assets_reports_the_wealth_removed():
    with warns("removes 75% of all wealth"):  # 13.5 of 18
        plan(ANCHORED, 2, 1, 0, [0, 18])
    with warns("removes 50% of all wealth"):  # 11 of 22
        plan(ANCHORED, 2, 1, 0, [2, 10], [1, 2])


def test_zero_income_is_told_apart_by_expected_income_and_matches_a_file():
    with warns("an income of 0"):
        config = ANCHORED.replace(
            {"income.levels": [1, 0.5, 0], "income.transition": np.full((3, 3), 1 / 3)}
        )
    np.testing.assert_allclose(np.diff(features(config), 2), 0, atol=0.15)  # Log pay would give 2.
    table = pd.DataFrame({"agent": 0, "period": [0, 1, 2], "income": [1, 0, 0.5]})
    assert rlnumba.read_income_history(table, config).tolist() == [[0, 2, 1]]
