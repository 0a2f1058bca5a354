"""Every tuned kernel against the plain function that it speeds up."""

import dataclasses
import importlib
import re
import runpy

import numba
import numpy as np
import pytest
from economies import ANCHORED
from helpers import AWKWARD, ROOT, SMALL, awkward, random_network

import rlnumba
from rlnumba import kernels
from rlnumba.kernels import anchored, plain
from rlnumba.kernels.network import narrow, supervised
from rlnumba.kernels.network.passes import SIGNALS
from rlnumba.kernels.network.pieces import trace
from rlnumba.kernels.network.segments import first_segment, segment_rows, value_at

BETA = SMALL.household.beta
PAGE = ROOT / "docs" / "kernels.md"


def as_phi(network, weights):
    """Return a tuned kernel's packed matrix, of `network`'s width, as the plain vector phi."""
    packed = weights.copy()
    packed[0] = 1  # This row has the inputs' scales, which a Network wants positive.
    return plain.prepare(network.with_weights(packed), SMALL)[0][0]


@pytest.mark.parametrize("hidden", [1, 16, 33, 130])
def test_value_and_gradient(hidden):
    network = random_network(np.random.default_rng(hidden), hidden)
    (phi, _, _), settings = plain.prepare(network, SMALL)
    weights = rlnumba.allocate(network, 1).weights[0]
    out = np.empty_like(weights)
    for point in [(0.8, 1.7), (0.3, 0.0), (1.4, 4.0)]:
        expected, gradient = plain.backpropagate(phi, *point, settings)
        assert kernels.evaluate(weights, *point) == pytest.approx(expected, abs=1e-13)
        assert kernels.gradient(weights, *point, out) == pytest.approx(expected, abs=1e-13)
        np.testing.assert_allclose(as_phi(network, out), gradient, atol=1e-13)


@numba.njit
def traced_values(weights, income, step, count, use_narrow):
    segments = np.empty((segment_rows(weights), 2))
    if use_narrow:
        narrow.trace(weights, income, step, float(count), segments)
    else:
        trace(weights, income, 0.0, step, float(count), segments)
    return [value_at(segments, first_segment(segments), float(i)) for i in range(count)]


@pytest.mark.parametrize(
    ("hidden", "use_narrow"), [(9, True), (16, True), (16, False), (80, False)]
)
def test_linear_segments(hidden, use_narrow):
    rng = np.random.default_rng(hidden)
    for kind in AWKWARD:
        network = awkward(kind, rng, hidden)
        (phi, _, _), settings = plain.prepare(network, SMALL)
        weights = rlnumba.allocate(network, 1).weights[0]
        expected = [plain.forward(phi, 0.8, 0.02 * i, settings)[0] for i in range(200)]
        traced = traced_values(weights, 0.8, 0.02, 200, use_narrow)
        np.testing.assert_allclose(traced, expected, atol=1e-11)


@pytest.mark.parametrize("argmax", ["exact", "dense"])
def test_fitted_argmax(argmax):
    rng = np.random.default_rng(0)
    for kind in AWKWARD * 20:
        grid = {"min_assets": rng.choice([0.0, -1.0]), "choices": int(rng.choice([9, 500]))}
        changes = {"household.risk_aversion": rng.choice([1, 0.5, 2]), "learning.argmax": argmax}
        config = SMALL.replace(changes | {"grid": grid})
        network = awkward(kind, rng, int(rng.choice([3, 16, 40])))
        (phi, _, _), settings = plain.prepare(network, config)
        state = rlnumba.allocate(network, 1, config)
        income, cash = rng.uniform(0.3, 1.5), rng.uniform(0.05, 6)
        savings, value = kernels.choose(state.weights[0], income, cash, BETA, state.settings)
        assert (savings, value) == pytest.approx(plain.choose(phi, income, cash, settings), 1e-10)


@pytest.mark.parametrize("optimizer", ["adam", "sgd"])
@pytest.mark.parametrize("hidden", [5, 16, 70])
def test_fitted_td_update(hidden, optimizer):
    rng = np.random.default_rng(hidden)
    network, config = random_network(rng, hidden), SMALL.replace({"learning.optimizer": optimizer})
    (phi, m, v), settings = plain.prepare(network, config)
    (weights,), (moments,), tuned_settings = rlnumba.allocate(network, 1, config)
    for age in range(600):  # past the tabulated bias corrections, and several flushes
        night = (age, rng.uniform(0.3, 1.5), rng.uniform(0, 4), rng.normal())
        error = kernels.learn_from(weights, moments, *night, BETA, settings.rate, tuned_settings)
        assert error == pytest.approx(plain.td_update(phi, m, v, *night, settings), abs=1e-9)
    for tuned, expected in zip((weights, *moments), (phi, m, v), strict=True):
        np.testing.assert_allclose(as_phi(network, tuned), expected, atol=1e-9)


def anchored_household(hidden, changes):
    """Return a config, an anchored network with random layers, and the plain state of those layers.

    The config has log utility, so that the network's output is in utils.
    """
    config = ANCHORED.replace(changes)
    assert config.household.risk_aversion == 1
    layers = random_network(np.random.default_rng(hidden), hidden)
    arrays = {name: getattr(layers, name) for name in plain.LAYERS} | {"w3": 0.3 * layers.w3}
    network = dataclasses.replace(rlnumba.pretrain(config), **arrays)
    return config, network, *plain.prepare(network, config)


def network_inputs(config, state, savings):
    log_income = np.log(config.income.levels)
    feature = (log_income[state] - log_income.mean()) / log_income.std()
    return feature, np.log1p((savings - config.grid.min_assets) / config.income.mean())


@pytest.mark.parametrize("argmax", ["exact", "dense"])
@pytest.mark.parametrize("hidden", [16, 24])
def test_anchored_argmax(hidden, argmax):
    changes = {"anchor.step": 0.01, "learning.argmax": argmax}
    config, network, (phi, _, _), settings = anchored_household(hidden, changes)
    (weights,), _, tables = rlnumba.allocate(network, 1, config)
    grid = config.income.mean() * np.expm1(0.01 * np.arange(400))
    for state in (0, 1):
        anchor = rlnumba.pretrain(config).expected_value(state=state, savings=grid)
        inputs = [network_inputs(config, state, savings) for savings in grid]
        expected = anchor + [plain.forward(phi, *pair, settings)[0] for pair in inputs]
        for cash in np.geomspace(0.1, 40, 25):
            q = np.log(cash - grid[grid < cash]) + settings.beta * expected[grid < cash]
            choice = anchored.choose(weights, tables[0, 0, state], cash)
            assert choice == pytest.approx((grid[q.argmax()], q.max()), abs=1e-9)


@pytest.mark.parametrize("optimizer", ["adam", "sgd"])
@pytest.mark.parametrize("hidden", [7, 16, 24])  # Up to 16 units take the narrow update.
def test_anchored_td_update(hidden, optimizer):
    changes = {"learning.optimizer": optimizer}
    config, network, (phi, m, v), settings = anchored_household(hidden, changes)
    (weights,), (moments,), tables = rlnumba.allocate(network, 1, config)
    newborn, rng = rlnumba.pretrain(config), np.random.default_rng(0)
    for age in range(150):
        state, savings, departure = rng.integers(2), rng.uniform(0, 20), rng.normal()
        target = float(newborn.expected_value(state=state, savings=savings)) + departure
        table, inputs = tables[0, 0, state], network_inputs(config, state, savings)
        error = anchored.learn_from(weights, moments, age, table, savings, target, settings.rate)
        expected = plain.td_update(phi, m, v, age, *inputs, departure, settings)
        assert error == pytest.approx(expected, abs=1e-8)
    for tuned, expected in zip((weights, *moments), (phi, m, v), strict=True):
        np.testing.assert_allclose(as_phi(network, tuned), expected, atol=1e-8)


@pytest.mark.parametrize(("hidden", "size"), [(5, 1), (20, 77), (80, 32)])
def test_pretraining_batches(hidden, size):
    rng = np.random.default_rng(hidden)
    network, sample = random_network(rng, hidden), rng.uniform(0, 3, (100, 3))
    (phi, m, v), settings = plain.prepare(network, SMALL)
    (weights,), (moments,), _ = rlnumba.allocate(network, 1)
    state = np.stack([weights, *moments])
    work = (
        np.zeros((size + 1, SIGNALS, weights.shape[1])),
        np.zeros((3, size + 8)),
        np.zeros((1, size + supervised.GROUP), np.intp),
    )
    order, record, rates = rng.permutation(100), np.array([np.inf, 0, 0]), np.array([1e-3])
    supervised.train(
        state, state.copy(), record, (sample, sample), order[None], rates, 0, 0.0, work
    )
    for step, start in enumerate(range(0, 100, size), 1):
        plain.fit_batch(phi, m, v, sample[order[start : start + size]], step, 1e-3, settings)
    for tuned, expected in zip(state, (phi, m, v), strict=True):
        np.testing.assert_allclose(as_phi(network, tuned), expected, atol=1e-10)


def test_the_manuals_table_names_functions_and_tests_that_exist():
    section = (
        PAGE.read_text(encoding="utf-8").split("## Where each equation is")[1].split("\n## ")[0]
    )
    rows = [line.split("|")[2:5] for line in section.splitlines() if line.startswith("| ")][1:]
    assert len(rows) >= 8
    for row in rows:
        plain_names, tuned_names, tests = (re.findall(r"`(.*?)`", cell) for cell in row)
        assert plain_names and tuned_names and tests, row
        assert all(callable(getattr(plain, name)) for name in plain_names)
        for name in tuned_names:
            module, _, function = f"rlnumba.kernels.{name}".rpartition(".")
            kernel = getattr(importlib.import_module(module), function)
            docstring = getattr(kernel, "parallel", kernel).__doc__
            assert any(f"`plain.{name}`" in docstring for name in plain_names), name
        for test in tests:
            file, function = test.split("::")
            assert f"def {function}(" in (ROOT / "tests/kernels" / file).read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_manuals_example_makes_simulates_choices(tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "example.py").write_text(example, encoding="utf-8")
    names = runpy.run_path(str(tmp_path / "example.py"))
    assert names["savings"].ravel().tolist() == names["panel"]["savings"].tolist()
