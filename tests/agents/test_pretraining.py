from concurrent.futures import ThreadPoolExecutor

import numpy as np
import plain
import pytest
from helpers import GENERAL, SMALL

import rlnumba
from rlnumba.agents.networks import pretraining
from rlnumba.agents.networks.pretraining import missing_fits, pretrain_many
from rlnumba.agents.solving.rational import RationalSolution


def test_the_papers_tolerance_is_met_on_held_out_points(paper_network):
    points = np.linspace(0, 4.5, 500)
    between, reference = (points[1:] + points[:-1]) / 2, plain.Learner(paper_network, SMALL)
    fitted = np.array([reference.expected(y, between) for y in (1.0, 0.472)])
    error = np.abs(fitted - rlnumba.solve().expected_value(between)).max()
    assert error == pytest.approx(paper_network.fit["error"]) and error < 2.5e-3
    assert 0 < paper_network.fit["mean_policy_error"] < paper_network.fit["policy_error"] < 0.15


def test_fits_depend_on_the_seed_alone(network):
    assert np.array_equal(rlnumba.pretrain(SMALL, cache=False).w2, network.w2)
    first, second = pretrain_many(SMALL, 0, 2)
    assert np.array_equal(first.w2, network.w2) and not np.array_equal(second.w2, network.w2)
    assert not np.array_equal(rlnumba.pretrain(SMALL, 1).w2, network.w2)


def test_an_unreachable_tolerance_is_an_error_or_a_note():
    hard = SMALL.replace({"network": {"tolerance": 1e-9, "epochs": 20}})
    with pytest.raises(rlnumba.ConvergenceError, match=r"4 attempt.*network.tolerance"):
        rlnumba.pretrain(hard)
    with pytest.warns(rlnumba.RlnumbaWarning, match="running on that fit"):
        assert rlnumba.pretrain(hard.replace({"network.accept_best": True})).fit["error"] > 1e-9


def test_the_cache_is_shared_rebuilt_and_optional(tmp_path, monkeypatch, network):
    monkeypatch.setenv("RLNUMBA_CACHE_DIR", str(tmp_path))
    with ThreadPoolExecutor(4) as pool:
        assert all(
            np.array_equal(n.w2, network.w2) for n in pool.map(rlnumba.pretrain, [SMALL] * 4)
        )
    (entry,) = (tmp_path / "networks").iterdir()
    written = entry.stat().st_mtime_ns
    rlnumba.pretrain(SMALL.replace({"learning.rate": 0.1}))
    assert entry.stat().st_mtime_ns == written
    entry.write_bytes(entry.read_bytes()[:500])
    assert np.array_equal(rlnumba.pretrain(SMALL).w2, network.w2)
    assert np.array_equal(rlnumba.Network.load(entry).w2, network.w2)
    assert not np.array_equal(
        rlnumba.pretrain(SMALL.replace({"household.beta": 0.96})).w2, network.w2
    )
    monkeypatch.setenv("RLNUMBA_CACHE_DIR", str(entry / "under a file"))
    assert np.array_equal(rlnumba.pretrain(SMALL).w2, network.w2)


def test_a_users_expected_value_is_fitted_even_without_a_rational_solution():
    config = GENERAL.replace({"household.beta": 1.0})
    assets, levels = np.geomspace(1, 9, 60) - 1.5, np.array(config.income.levels)[:, None]
    values = np.log(1 + levels + assets)
    with pytest.warns(rlnumba.RlnumbaWarning, match="Bellman"):
        network = rlnumba.pretrain(config, expected_value=values, assets=assets)
    assert np.abs(network.expected_value(levels, assets[:50]) - values[:, :50]).max() < 0.12
    for bad, points, message in [
        (values.T, assets, "shape"),
        (values, assets + 1, "must cover"),
        (values, assets[::-1], "increasing"),
        (values * np.nan, assets, "NaN"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            rlnumba.pretrain(config, expected_value=bad, assets=points)


def test_states_that_the_network_cannot_tell_apart_are_refused():
    income = {"levels": [1, 1, 0.3], "transition": [[1, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]]}
    with pytest.raises(rlnumba.InputError, match="share the level"):
        rlnumba.pretrain(SMALL.replace({"income": income}))


def test_network_files(tmp_path, network):
    path = tmp_path / "network.npz"
    network.save(path)
    with np.load(path, allow_pickle=False) as stored:
        arrays = dict(stored)
    z = (np.array([1.0, 0.7]) - arrays["input_mean"]) / arrays["input_scale"]
    hidden = np.maximum(
        arrays["w2"] @ np.maximum(arrays["w1"] @ z + arrays["b1"], 0) + arrays["b2"], 0
    )
    loaded = rlnumba.Network.load(path)
    assert loaded.expected_value(1.0, 0.7) == pytest.approx(arrays["w3"] @ hidden + arrays["b3"])
    with pytest.raises(rlnumba.InputError, match=r"another calibration: household.beta was 0.9703"):
        rlnumba.simulate(SMALL.replace({"household.beta": 0.9}), network=loaded)
    for changes, message in [
        ({"format_version": 99}, "format version is 99"),
        ({"w2": np.zeros((3, 3))}, "w2 must have shape"),
        ({"b1": arrays["b1"] * np.nan}, "NaN"),
    ]:
        np.savez(path, **arrays | changes)
        with pytest.raises(rlnumba.InputError, match=message):
            rlnumba.Network.load(path)


def test_last_bits_do_not_change_the_network(network, monkeypatch):
    exact, rng = RationalSolution.expected_value, np.random.default_rng(0)

    def jittered(self, savings):
        values = exact(self, savings)
        return values + 1e-13 * rng.uniform(-1, 1, values.shape)

    monkeypatch.setattr(RationalSolution, "expected_value", jittered)
    nudged = {"income.levels": np.nextafter([1, 0.472], 2), "grid.max_assets": np.nextafter(4.5, 0)}
    for config in (SMALL, SMALL.replace(nudged)):
        again = rlnumba.pretrain(config, cache=False)
        for name in (*plain.LEARNED, "input_mean", "input_scale"):
            assert np.array_equal(getattr(again, name), getattr(network, name))


@pytest.mark.filterwarnings("error::rlnumba.RlnumbaWarning")
def test_a_supplied_value_is_checked_against_the_bellman_equation():
    assets = np.geomspace(0.5, 20, 400) - 1
    ours = rlnumba.solve(GENERAL).expected_value(assets)
    right = rlnumba.pretrain(GENERAL, expected_value=ours, assets=assets)
    textbook = ours + 1 / ((1 - 2) * (1 - 0.95))
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"utility c\^\(1-γ\)/\(1-γ\).* 20 was added"):
        corrected = rlnumba.pretrain(GENERAL, expected_value=textbook, assets=assets)
    assert np.array_equal(corrected.w2, right.w2)
    for wrong in (0.95 * ours, ours + 1, rlnumba.solve(GENERAL).value(assets)):
        with pytest.warns(rlnumba.RlnumbaWarning, match="misses the Bellman equation"):
            rlnumba.pretrain(
                GENERAL.replace({"network.tolerance": 5}), expected_value=wrong, assets=assets
            )


def test_missing_fits_fill_the_cache_with_the_same_networks(tmp_path, monkeypatch):
    usual = pretrain_many(SMALL, 3, 2)
    monkeypatch.setenv("RLNUMBA_CACHE_DIR", str(tmp_path))
    rlnumba.pretrain(SMALL, 3)
    (fit,) = missing_fits([(SMALL, 2), (SMALL, 2)], 3)
    fit()
    monkeypatch.setattr(pretraining, "best_attempt", None)
    assert np.array_equal(pretrain_many(SMALL, 3, 2)[1].w2, usual[1].w2)
    assert missing_fits([(SMALL, 2)], 3) == []
