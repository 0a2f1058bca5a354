"""The plain kernels, against finite differences, NumPy and `simulate`."""

import numpy as np
import plain as numpy_version
import pytest
from economies import ANCHORED
from helpers import GENERAL, SMALL, python, random_network

import rlnumba
from rlnumba.kernels import plain

CONFIGS = {
    "paper": SMALL,
    "three states and debt": GENERAL,
    "sgd": SMALL.replace({"learning": {"optimizer": "sgd", "decay": 0.7}}),
    "carried moments": SMALL.replace({"learning.adam_state": "carried"}),
}


def prepared(hidden):
    network = random_network(np.random.default_rng(hidden), hidden)
    newborn, settings = plain.prepare(network, SMALL)
    return network, newborn, settings


def finite_differences(function, phi):
    return np.array([function(phi + d) - function(phi - d) for d in 1e-6 * np.eye(len(phi))]) / 2e-6


@pytest.mark.parametrize("hidden", [1, 7, 20])
def test_the_network_matches_numpy_and_its_gradient_finite_differences(hidden):
    network, (phi, _, _), settings = prepared(hidden)
    for income, savings in [(0.8, 1.7), (0.3, 0.0), (1.4, 4.0)]:
        expected, gradient = plain.backpropagate(phi, income, savings, settings)
        reference = numpy_version.Learner(network, SMALL).expected(income, savings)
        assert expected == pytest.approx(reference, abs=1e-13)

        def value(phi, income=income, savings=savings):
            return plain.forward(phi, income, savings, settings)[0]

        np.testing.assert_allclose(gradient, finite_differences(value, phi), atol=1e-7)


def test_a_batch_descends_the_mean_squared_error():
    _, (phi, m, v), settings = prepared(7)
    batch = np.random.default_rng(0).uniform(0, 3, (9, 3))

    def loss(phi):
        return np.mean([(plain.forward(phi, y, a, settings)[0] - ev) ** 2 for y, a, ev in batch])

    gradient, before = finite_differences(loss, phi), phi.copy()
    plain.fit_batch(phi, m, v, batch, 1, 1e-3, settings)
    np.testing.assert_allclose(m, 0.1 * gradient, atol=1e-7)
    # Adam's first step is the rate times g / (|g| + ε).
    step = 1e-3 * gradient / (np.abs(gradient) + 1e-8)
    np.testing.assert_allclose(before - phi, step, atol=1e-6)


@pytest.mark.parametrize("name", CONFIGS)
def test_lives_match_numpy_and_simulate(name):
    config, periods = CONFIGS[name], 15
    network = rlnumba.pretrain(config)
    assets = [0.0, 0.4, 2.0, 4.0]
    states = np.random.default_rng(0).integers(len(config.income.levels), size=(4, periods))
    savings, td_error = plain.simulate(network, config, assets, states)

    for i, income in enumerate(np.array(config.income.levels)[states]):
        life = numpy_version.Learner(network, config).life(assets[i], income)
        assert savings[i, :-1].tolist() == life[:, 1].tolist()
        np.testing.assert_allclose(td_error[i], life[:, 3], atol=1e-9)

    panel = rlnumba.simulate(config, network=network, initial_assets=assets, income_history=states)
    assert savings.ravel().tolist() == panel["savings"].tolist()
    tuned_errors = panel["td_error"].to_numpy().reshape(4, periods)
    np.testing.assert_allclose(td_error, tuned_errors[:, :-1], atol=1e-9)
    assert np.abs(td_error).max() > 0.1


def test_what_it_does_not_cover_is_named(network):
    usable = {"network": network, "config": SMALL, "initial_assets": [1.0], "income_history": [[0]]}
    assert [array.shape for array in plain.simulate(**usable)] == [(1, 1), (1, 0)]
    without_moments = random_network(np.random.default_rng(0), 3)
    for changes, message in [
        ({"network": SMALL, "config": network}, "takes a Network"),
        ({"network": rlnumba.pretrain(ANCHORED)}, "has no anchor"),
        ({"config": ANCHORED}, "has no anchor"),
        ({"config": SMALL.replace({"network.precision": "float32"})}, "float64"),
        ({"network": without_moments, "config": CONFIGS["carried moments"]}, "Adam moments"),
        ({"initial_assets": [1.0, 2.0]}, r"\(2,\) and \(1, 1\)"),
        ({"income_history": [0, 1]}, r"\(agents, periods\)"),
        ({"income_history": [[1.0, 0.472]]}, "not income levels"),
        ({"income_history": [[-1]]}, "from 0 to 1"),
        ({"initial_assets": [-5.0]}, "no feasible consumption"),
        ({"initial_assets": [7.0]}, "above grid.max_assets"),
        ({"initial_assets": [np.inf]}, "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            plain.simulate(**usable | changes)


def test_divergence_is_an_error(network):
    config = SMALL.replace({"learning": {"rate": 100, "optimizer": "sgd"}})
    with pytest.raises(RuntimeError, match="diverged for household 0"):
        plain.simulate(network, config, [1.0], [[0, 1] * 15])


def test_importing_it_compiles_nothing():
    program = "from rlnumba.kernels import plain; print(plain.forward.signatures)"
    assert python("-c", program).strip() == "[]"
