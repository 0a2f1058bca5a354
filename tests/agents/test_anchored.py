"""Anchored households, on our own rational solution."""

import pickle

import numpy as np
import pandas as pd
import plain
import pytest
from economies import (
    ANCHORED,
    BENEFITS,
    BORROWING,
    ECONOMIES,
    KRUSELL_SMITH,
    in_currency,
    spread_assets,
)
from helpers import SMALL
from sequence_jacobian import grids
from sequence_jacobian.hetblocks.hh_sim import hh

import rlnumba


@pytest.mark.parametrize("name", ECONOMIES)
def test_frozen_households_are_the_rational_ones(name):
    config = ECONOMIES[name]
    sizes = {"agents": 400, "periods": 100, "initial_assets": spread_assets(config, 400)}
    frozen, rational = (rlnumba.simulate(config, agent=a, **sizes) for a in ("frozen", "rational"))
    np.testing.assert_allclose(frozen["consumption"], rational["consumption"], rtol=1e-3)
    np.testing.assert_allclose(frozen["mpc"], rational["mpc"], atol=0.02)
    errors = frozen["td_error"]
    assert abs(errors.mean()) < 3 * errors.sem()
    assert (errors - rational["td_error"]).abs().max() < 0.01 * errors.std()


@pytest.mark.parametrize("name", ECONOMIES)
def test_the_expected_td_error_is_zero_everywhere(name):
    config = ECONOMIES[name]
    network, count = rlnumba.pretrain(config), len(config.income.levels)
    for state, chances in enumerate(config.income.transition):
        assets = np.repeat(spread_assets(config, 20), count)
        people = rlnumba.Population(network, assets, state, config, learning_rate=0)
        people.choose()
        errors = people.learn(np.tile(np.arange(count), 20)).reshape(20, count)
        assert np.abs(errors @ chances).max() < 1e-4 * np.abs(errors).max()


def test_the_frozen_small_transfer_mpc_is_sequence_jacobians():
    income, grid = KRUSELL_SMITH.income, grids.asset_grid(0, 200, 2000)
    inputs = {"a_grid": grid, "y": np.array(income.levels), "Pi": np.array(income.transition)}
    theirs = hh.steady_state(inputs | {"r": 0.01, "beta": 0.982, "eis": 1}).internals["hh"]
    states, points = np.indices(theirs["D"].shape).reshape(2, -1)
    people = rlnumba.Population(
        rlnumba.pretrain(KRUSELL_SMITH), grid[points], states, KRUSELL_SMITH
    )
    slopes = np.array([np.interp(grid + 0.01, grid, c) - c for c in theirs["c"]]) / 0.01
    mass = theirs["D"].ravel()
    assert mass @ people.mpc(size=0.01) == pytest.approx(mass @ slopes.ravel(), abs=1e-3)


@pytest.mark.parametrize(
    ("config", "changes"),
    [
        (ANCHORED, {}),
        (BORROWING, {"anchor": {"centre": 0.5, "scale": 2}}),
        (BORROWING, {"learning": {"optimizer": "sgd", "argmax": "dense"}, "network.hidden": 21}),
        (BENEFITS, {"anchor.features": [0, 1, 2, 3], "household.risk_aversion": 2}),
    ],
)
def test_whole_lives_match_numpy(config, changes):
    config = config.replace(changes).replace({"anchor.step": 5e-4})
    network, grid = rlnumba.pretrain(config), plain.anchored_grid(config, 40)
    states = np.arange(len(config.income.levels))[:, None]
    anchor = network.expected_value(state=states, savings=grid)
    np.testing.assert_allclose(anchor, rlnumba.solve(config).expected_value(grid), atol=2e-3)
    for _, life in rlnumba.simulate(config, agents=4, periods=61).groupby("agent"):
        twin = plain.Anchored(network, config, grid, anchor)
        expected = twin.life(life["assets"].iloc[0], life["state"].to_numpy())
        outcomes = life[["consumption", "savings", "mpc", "td_error"]][:-1]
        np.testing.assert_allclose(outcomes, expected, atol=1e-9)


@pytest.mark.parametrize("gamma", [1, 2, 5])
@pytest.mark.parametrize("config", [ANCHORED, BORROWING])
def test_lives_do_not_depend_on_the_currency(config, gamma):
    config = config.replace({"household.risk_aversion": gamma})
    units, dollars = (rlnumba.simulate(in_currency(config, k), agents=300) for k in (1, 9000))
    np.testing.assert_allclose(dollars["consumption"] / 9000, units["consumption"], rtol=1e-9)
    np.testing.assert_allclose(
        dollars["td_error"] * 9000 ** (gamma - 1), units["td_error"], 1e-6, 1e-8
    )


def test_lives_do_not_depend_on_a_top_that_nobody_nears():
    usual = rlnumba.simulate(KRUSELL_SMITH, agents=200)
    for change in ({"grid.max_assets": 700}, {"anchor.max_assets": 300}):
        moved = rlnumba.simulate(KRUSELL_SMITH.replace(change), agents=200)
        pd.testing.assert_frame_equal(moved, usual, check_exact=True)


def test_a_cap_binds_with_a_note():
    config = ANCHORED.replace({"grid.max_assets": 0.2, "anchor.max_assets": 0.2})
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"raising anchor\.max_assets"):
        assert 0.1999 < rlnumba.simulate(config)["savings"].max() <= 0.2


def test_the_preset_gives_the_papers_mpcs_and_scarring():
    """On a seed that played no part in choosing the rate."""
    results = rlnumba.replicate(ANCHORED, 100, replications=200, networks=40, exhibits=False)
    claims = results["claims"].set_index("statistic")
    mpcs = claims.loc[["mpc_low_q0", "mpc_high_q0"], "estimate"]
    np.testing.assert_allclose(mpcs, [0.501, 0.343], atol=0.05)
    assert claims.loc["scarring_flexible_experience", "estimate"] < -0.05
    np.testing.assert_allclose(claims["frozen"], claims["rational"], atol=1e-3)


def test_lock_step_equals_the_panel_on_any_threads():
    panel = rlnumba.simulate(BENEFITS, agents=9, periods=8, threads=1)
    days = [day for _, day in panel.groupby("period")]
    start = (days[0]["assets"], days[0]["state"])
    people = rlnumba.Population(rlnumba.pretrain(BENEFITS), *start, BENEFITS, threads=2)
    for t, day in enumerate(days[:-1]):
        assert people.mpc().tolist() == day["mpc"].tolist()
        assert people.choose()[1].tolist() == day["savings"].tolist()
        assert people.learn(days[t + 1]["state"]).tolist() == day["td_error"].tolist()


def test_each_beta_gets_its_own_anchor():
    def rational(beta):
        return rlnumba.solve(ANCHORED.replace({"household.beta": beta})).consumption([0, 1, 9])

    network, betas = rlnumba.pretrain(ANCHORED), [0.98, 0.9, 0.98]
    people = rlnumba.Population(network, [1, 1, 1], 0, ANCHORED, beta=betas)
    np.testing.assert_allclose(people.policy([0, 1, 9]), list(map(rational, betas)), rtol=1e-3)
    with pytest.raises(rlnumba.InputError, match="βR < 1"):
        people.replace([0], beta=0.999)
    people.replace([1], beta=0.95)
    betas[1] = 0.95
    np.testing.assert_allclose(people.policy([0, 1, 9]), list(map(rational, betas)), rtol=1e-3)
    value = rlnumba.solve(ANCHORED.replace({"household.beta": 0.95})).expected_value([2])
    assert people.network(1).expected_value([1, 0.472], 2) == pytest.approx(value[:, 0], abs=1e-4)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_saving_and_pickling_resume_bit_for_bit(tmp_path, precision):
    def run(people):
        return [(people.choose()[0], people.learn([t % 2, 1, 0])) for t in range(5)]

    config = ANCHORED.replace({"network.precision": precision})
    rlnumba.pretrain(config).save(tmp_path / "n.npz")
    network = rlnumba.Network.load(tmp_path / "n.npz")
    people = rlnumba.Population(network, [0, 1, 2], 0, config, beta=[0.97, 0.9, 0.95])
    run(people)
    people.save(tmp_path / "p.npz")
    copies = [rlnumba.Population.load(tmp_path / "p.npz"), pickle.loads(pickle.dumps(people))]
    futures = []
    for one in (people, *copies):
        one.replace([0], beta=0.96)
        futures.append(run(one))
    assert np.array_equal(futures[0], futures[1]) and np.array_equal(futures[0], futures[2])


def test_single_precision_gives_the_same_means():
    single = ANCHORED.replace({"network.precision": "float32"})
    means = [
        rlnumba.simulate(c, agents=2000)[["savings", "mpc"]].mean() for c in (ANCHORED, single)
    ]
    np.testing.assert_allclose(*means, atol=2e-3)


def test_states_with_equal_pay_are_told_apart():
    people = rlnumba.Population(rlnumba.pretrain(BENEFITS), [1.0], 1, BENEFITS)
    before = people.network(0)
    people.choose()
    people.learn(2)
    first, second = (
        people.network(0).expected_value(state=s, savings=1)
        - before.expected_value(state=s, savings=1)
        for s in (1, 2)
    )
    assert first < 0 and abs(first - second) > 1e-4
    with pytest.raises(rlnumba.InputError, match="exactly one state"):
        before.expected_value(0.6, 1.0)


def test_every_jobless_state_counts_as_unemployment():
    panel = rlnumba.simulate(BENEFITS, agents=300)
    marked = panel.drop(columns="state").assign(unemployed=(panel["state"] > 0) * 1)
    pd.testing.assert_frame_equal(rlnumba.mpc(panel, BENEFITS), rlnumba.mpc(marked))
    tied = BENEFITS.replace({"income": {"levels": [1, 0.4, 1, 0.4], "unemployed": None}})
    assert tied.income.jobless_states == [1, 3]
    with pytest.raises(rlnumba.InputError, match="needs the column state"):
        rlnumba.read_income_history(panel.drop(columns="state"), BENEFITS)


def test_mismatches_are_refused_and_idle_settings_noted(network):
    anchored = rlnumba.pretrain(ANCHORED)
    for call, message in [
        (lambda: rlnumba.Population(anchored, [1], 0), "--preset anchored"),
        (lambda: rlnumba.Population(network, [1], 0, ANCHORED), "has no anchor"),
        (lambda: rlnumba.Population(network, [1], 0, SMALL, types=0), "have none"),
        (lambda: rlnumba.simulate(BORROWING, network=anchored), "household.beta was 0.9703"),
        (lambda: rlnumba.Config.preset("anchor"), "did you mean 'anchored'"),
        (lambda: ANCHORED.replace({"anchor.features": [1, 2, 3]}), "one number for each"),
        (lambda: ANCHORED.replace({"income.unemployed": []}), "must index"),
        (lambda: rlnumba.sensitivity(ANCHORED, readings=["raw-inputs"]), "does not go with"),
        (lambda: rlnumba.sensitivity(SMALL, readings=["centre-0"]), "needs --preset"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            call()
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"do not use grid\.choices"):
        rlnumba.pretrain(ANCHORED.replace({"grid.choices": 100}))
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"do not use anchor\.centre"):
        rlnumba.pretrain(SMALL.replace({"anchor.centre": 1}))
