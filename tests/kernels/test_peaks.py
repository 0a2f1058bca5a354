"""The anchored household's search."""

import dataclasses

import numpy as np
import plain
import pytest
from economies import ANCHORED, BORROWING
from helpers import AWKWARD, awkward

import rlnumba
from rlnumba.kernels import anchored

CONFIGS = [
    ANCHORED,
    BORROWING,
    *(ANCHORED.replace({"household.risk_aversion": g}) for g in (0.5, 2, 4)),
]


def with_layers(config, layers, size=1.0):
    arrays = {name: getattr(layers, name) for name in plain.LEARNED}
    return dataclasses.replace(rlnumba.pretrain(config), **arrays | {"w3": size * layers.w3})


def same(exact, dense):
    """The same savings. The values are added up in different orders."""
    return exact[0] == dense[0] and exact[1] == pytest.approx(dense[1], rel=1e-11, abs=1e-11)


def both_searches(network, config, state, cash):
    for argmax in ("exact", "dense"):
        searching = config.replace({"learning.argmax": argmax})
        weights, _, tables = rlnumba.allocate(network, 1, searching)
        yield anchored.choose(weights[0], tables[0, 0, state], cash)


@pytest.mark.parametrize("kind", AWKWARD)
def test_the_exact_search_agrees_with_the_dense_one_and_numpy(kind):
    rng, falling = np.random.default_rng(AWKWARD.index(kind)), 0
    for trial in range(500):
        changes = {"step": rng.choice([0.7, 0.05, 3e-3, 5e-4]), "centre": rng.choice([0, 2])}
        changes["max_assets"] = 7 if trial % 5 == 0 else None
        config = CONFIGS[trial // 100].replace({"anchor": changes})
        layers = awkward(kind, rng, int(rng.choice([1, 3, 16, 17, 40])))
        network = with_layers(config, layers, rng.choice([0.03, 0.3, 1, 3]))
        state, cash = int(rng.integers(2)), config.grid.min_assets + np.exp(rng.uniform(-3, 5))
        exact, dense = both_searches(network, config, state, cash)
        assert same(exact, dense), (kind, trial)
        if trial % 10 == 1:
            grid = plain.anchored_grid(config, cash)
            anchor = rlnumba.pretrain(config).expected_value(state=[[0], [1]], savings=grid)
            reference = plain.Anchored(network, config, grid, anchor)
            assert exact == pytest.approx(reference.best(state, cash))
            falling += (np.diff(reference.expected(state, grid) - anchor[state]) < -1e-9).any()
    assert falling > 10


def test_two_peaks_on_one_falling_segment():
    """A network that only falls in log savings can make the objective rise, fall and rise."""
    config, peaks, choices = ANCHORED.replace({"anchor.step": 1e-3}), set(), set()
    one = {"w1": [[0.0, 1.0]], "b1": [3.0], "w2": [[1.0]], "b2": [0.0], "w3": [-1.0], "b3": 0.0}
    line = rlnumba.Network(**one, input_mean=[0, 0], input_scale=[1, 1])
    grid = plain.anchored_grid(config, 60)
    for fall in np.linspace(0.5, 6, 56):
        network = with_layers(config, line, fall)
        exact, dense = both_searches(network, config, 0, 60.0)
        assert same(exact, dense)
        scores = np.log(60 - grid) + config.household.beta * network.expected_value(1.0, grid)
        peaks.add(int((np.diff(np.r_[1, np.sign(np.diff(scores))]) < 0).sum()))
        choices.add(exact[0] > 0)
    assert peaks >= {1, 2} and choices == {True, False}


def test_the_searches_agree_on_the_default_grid():
    rng = np.random.default_rng(0)
    for _ in range(30):
        network = with_layers(ANCHORED, awkward("plain", rng, 16), 0.3)
        exact, dense = both_searches(network, ANCHORED, 0, rng.uniform(0.3, 3))
        assert same(exact, dense)


@pytest.mark.parametrize("argmax", ["exact", "dense"])
def test_failure_is_nan_and_changes_nothing(argmax):
    config = ANCHORED.replace({"learning.argmax": argmax, "anchor.step": 0.01})
    (weights,), (moments,), tables = rlnumba.allocate(rlnumba.pretrain(config), 1, config)
    table, before = tables[0, 0, 0], weights.copy()
    for cash in (0.0, -1.0, np.nan, np.inf):
        assert np.isnan(anchored.choose(weights, table, cash)).all()
        assert np.isnan(anchored.learn(weights, moments, 0, table, 1.0, table, cash, 0.01))
    assert np.isnan(anchored.learn(weights, moments, -1, table, 1.0, table, 2.0, 0.01))
    assert np.isnan(anchored.learn_from(weights, moments, 0, table, -1.0, 0.0, 0.01))
    assert np.isnan(anchored.learn_from(weights, moments, 0, table, 1.0, np.nan, 0.01))
    assert np.isnan(anchored.evaluate(weights, table, -1.0))
    assert np.array_equal(weights, before) and not moments.any()
    weights[2, 0] = np.nan
    assert np.isnan(anchored.choose(weights, table, 2.0)).all()


@pytest.mark.slow
def test_a_table_need_not_be_contiguous():
    """In a user's loop, Numba types ``settings[0, :, state][date]`` as having any strides."""
    weights, moments, tables = rlnumba.allocate(rlnumba.pretrain(ANCHORED), 2, ANCHORED)
    usual = tables[0, 0, 1]
    results = []
    for i, table in enumerate((usual, np.repeat(usual, 2, axis=1)[:, ::2])):
        error = anchored.learn(weights[i], moments[i], 0, table, 1.0, table, 2.5, 0.01)
        results.append((error, *anchored.choose(weights[i], table, 3.0)))
    assert results[0] == results[1] and np.isfinite(results).all()
