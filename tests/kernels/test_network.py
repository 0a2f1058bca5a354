import dataclasses

import numba
import numpy as np
import plain
import pytest
from helpers import SMALL, random_network

import rlnumba
from rlnumba.agents.networks.network import views
from rlnumba.kernels import choose, evaluate, gradient, learn


@pytest.mark.parametrize("hidden", [1, 7, 16, 33])
def test_value_and_gradient_match_numpy_and_finite_differences(hidden):
    network = random_network(np.random.default_rng(hidden), hidden)
    weights = rlnumba.allocate(network, 1).weights[0]
    out, reference = np.full_like(weights, np.nan), plain.Learner(network, SMALL)
    assert gradient(weights, 0.8, 1.7, out) == pytest.approx(
        reference.expected(0.8, 1.7), abs=1e-13
    )
    assert evaluate(weights, 1, 2) == pytest.approx(reference.expected(1.0, 2.0), abs=1e-13)
    for name, array in reference.p.items():
        for index in np.ndindex(array.shape):
            array[index] += 1e-6
            up = reference.expected(0.8, 1.7)
            array[index] -= 2e-6
            down = reference.expected(0.8, 1.7)
            array[index] += 1e-6
            assert views(out, hidden)[name][index] == pytest.approx((up - down) / 2e-6, abs=1e-7)


def test_relu_has_slope_zero_at_zero():
    network = random_network(np.random.default_rng(0), 5)
    network = dataclasses.replace(network, b1=np.zeros(5), b2=np.zeros(5))
    weights = rlnumba.allocate(network, 1).weights[0]
    out = np.empty_like(weights)
    gradient(weights, *network.input_mean, out)
    assert np.count_nonzero(out) == 1 and views(out, 5)["b3"] == 1


@pytest.mark.parametrize("name", ["w1", "b1", "b2", "w3", "b3"])
def test_nan_weights_are_not_hidden_by_a_relu(network, name):
    weights, moments, settings = rlnumba.allocate(network, 1)
    views(weights[0], network.hidden)[name].flat[0] = np.nan
    assert np.isnan(learn(weights[0], moments[0], 0, 1.0, 0.5, 1.0, 1.5, 0.97, 1e-3, settings))
    assert not moments.any()


@pytest.mark.parametrize("oldest", [1500, 10])  # Users may stop the clock, to keep the rate up.
def test_long_lives_leave_no_denormals(network, oldest):
    config = SMALL.replace({"network.precision": "float32"})
    weights, moments, settings = rlnumba.allocate(network, 1, config)
    for age in range(1500):  # The units that fire only at high savings then lie idle.
        savings = 4.4 if age == 0 else 0.0
        night = (1.0, savings, 1.0, savings + 1, 0.97, 1e-3, settings)
        learn(weights[0], moments[0], min(age, oldest), *night)
        assert np.abs(moments[moments != 0]).min() >= np.finfo(np.float32).tiny


@pytest.mark.slow
def test_every_kernel_runs_in_a_users_prange_on_a_whole_state(network):
    def loop(state, slopes, results):
        for i in numba.prange(len(results)):
            weights = state.weights[i]
            saved = choose(weights, 1, 1 + i, 0.97, state.settings)[0]
            learn(weights, state.moments[i], 0, 1, saved, 1, saved + 1, 0.97, 1e-3, state.settings)
            results[i] = evaluate(weights, 1, saved) + gradient(weights, 1, 0, slopes[i])

    outputs = []
    for function in (loop, numba.njit(parallel=True)(loop)):
        state = rlnumba.allocate(network, 4)
        slopes, results = np.empty_like(state.weights), np.empty(4)
        function(state, slopes, results)
        outputs.append(np.concatenate([slopes.ravel(), results]))
    assert np.array_equal(*outputs) and len(set(results)) == 4
