"""`estimate`'s errors and its test of fit, on a linear model whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import rlnumba
from rlnumba.studies import estimation, inference

NAMES = ["mpc_gap_q0", "mpc_high_q0", "mpc_low_q0"]
SLOPES = np.array([0.1, 0.2, 0.4])
pytestmark = pytest.mark.filterwarnings("ignore::rlnumba.RlnumbaWarning")


@pytest.mark.parametrize("networks", [2, 4, 8])
@pytest.mark.parametrize("noise", [0.2, 3, 30])
@pytest.mark.slow
def test_intervals_cover_and_a_true_model_passes(networks, noise):
    rng = np.random.default_rng(0)
    slopes = SLOPES[:, None]
    covered = rejected = 0
    for _ in range(1500):
        # The simulations' noise is correlated across moments, and the targets' has variance 1.
        simulation_noise = noise * rng.normal(size=(networks, 3)) @ np.triu(np.ones((3, 3)))
        gaps = simulation_noise - rng.normal(size=3)
        error = -np.linalg.lstsq(slopes, gaps.mean(axis=0), rcond=None)[0][0]
        gaps += error * SLOPES
        covered += abs(error) < 1.96 * inference.standard_errors(slopes, gaps, True)[0]
        rejected += bool(inference.missed_moments(slopes, gaps))
    assert covered >= 0.93 * 1500 and rejected <= 0.02 * 1500
    assert networks < 8 or covered < 0.99 * 1500


def estimated(monkeypatch, networks, bias=0.0, seed=0):
    """Return `estimate`'s row for the decay, whose true value is 0.7, in a linear model.

    The moments are `SLOPES` times the decay, plus a random shift for each network. The targets have
    noise of s.d. 0.001, and the first is also off by `bias`.
    """
    rng = np.random.default_rng(seed)
    shifts = 0.002 * rng.normal(size=(networks, 3))

    class Linear:
        def __init__(self, config, names, *_):
            self.names = list(names)

        def blocks(self, changes):
            return SLOPES * changes["learning.decay"] + shifts

    monkeypatch.setattr(estimation, "MomentSimulator", Linear)
    values = 0.7 * SLOPES + 0.001 * rng.normal(size=3) + [bias, 0, 0]
    moments = pd.DataFrame({"statistic": NAMES, "value": values, "se": 0.001})
    return rlnumba.estimate(moments=moments, parameters=["decay"])["estimates"].iloc[0]


def test_estimates_cover_the_truth(monkeypatch):
    rows = pd.DataFrame(estimated(monkeypatch, 3, seed=seed) for seed in range(60))
    assert ((rows["estimate"] - 0.7).abs() < 1.96 * rows["se"]).sum() >= 55


def test_a_misfit_and_a_single_network_show_in_the_status(monkeypatch):
    misfit, one_network = estimated(monkeypatch, 8, bias=0.01), estimated(monkeypatch, 1)
    assert misfit["status"].startswith("a misfit: the model misses mpc_gap_q0")
    assert (
        one_network["status"].startswith("not tested")
        and np.isnan([misfit["se"], one_network["se"]]).all()
    )
