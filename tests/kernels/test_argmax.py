import numpy as np
import plain
import pytest
from helpers import AWKWARD, SMALL, awkward

import rlnumba
from rlnumba.kernels import choose


@pytest.mark.parametrize("kind", AWKWARD)
def test_both_kernels_agree_with_each_other_and_numpy(kind):
    rng = np.random.default_rng(AWKWARD.index(kind))
    for trial in range(700):
        network = awkward(kind, rng, int(rng.choice([1, 3, 12, 17, 40, 80])))
        low = float(rng.choice([0.0, 0.0, -1.0]))
        grid = {"min_assets": low, "choices": int(rng.choice([2, 9, 100, 1200]))}
        gamma = float(rng.choice([1, 1, 0.5, 2, 5]))
        config = SMALL.replace({"grid": grid, "household.risk_aversion": gamma})
        weights, _, settings = rlnumba.allocate(network, 1, config)
        situation = (rng.uniform(0.3, 1.5), low + rng.uniform(0.05, 7), config.household.beta)
        exact = choose(weights[0], *situation, settings)
        reference = rlnumba.allocate(network, 1, config.replace({"learning.argmax": "dense"}))
        dense = choose(weights[0], *situation, reference.settings)
        assert exact[0] == dense[0], (kind, trial)
        assert exact[1] == pytest.approx(dense[1], rel=1e-11, abs=1e-11)
        if trial % 10 == 0:
            assert exact == pytest.approx(plain.Learner(network, config).best(*situation[:2]))


def linear(slope):
    one = {"w1": [[0.0, 1.0]], "b1": [1.0], "w2": [[1.0]], "b2": [0.0], "w3": [slope], "b3": 0.0}
    return rlnumba.Network(**one, input_mean=[0, 0], input_scale=[1, 1])


@pytest.mark.parametrize("argmax", ["exact", "dense"])
def test_closed_forms_and_edges(argmax):
    config = SMALL.replace({"learning.argmax": argmax, "grid.choices": 451})

    def savings(slope, cash):
        weights, _, settings = rlnumba.allocate(linear(slope), 1, config)
        return choose(weights[0], 1.0, cash, 0.5, settings)[0]

    assert savings(2.0, 3.0) == pytest.approx(2.0)  # c = 1 / (beta * slope)
    assert savings(0.0, 3.0) == savings(-1.0, 3.0) == 0
    assert savings(2.0, 100.0) == 4.5
    assert savings(1e9, 3.0) == pytest.approx(2.99)  # Consumption must stay above zero.
    assert all(np.isnan(savings(2.0, cash)) for cash in (0.0, -1.0, np.nan, np.inf))


@pytest.mark.parametrize("argmax", ["exact", "dense"])
def test_a_tie_goes_to_the_lower_savings(argmax):
    # u(2) = 1/2 and u(1) = 0 at a risk aversion of 2, and beta * EV rises by exactly 1/2.
    changes = {"grid": {"max_assets": 1, "choices": 2}, "household.risk_aversion": 2}
    config = SMALL.replace(changes | {"learning.argmax": argmax})
    weights, _, settings = rlnumba.allocate(linear(1.0), 1, config)
    assert choose(weights[0], 1.0, 2.0, 0.5, settings) == (0.0, 1.0)
