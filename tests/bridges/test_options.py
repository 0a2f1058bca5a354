"""Learners that fit equally well, and their conversion to years and months."""

import functools
import math
import runpy

import numpy as np
import pytest
from economies import ANCHORED, KRUSELL_SMITH
from helpers import ROOT

import rlnumba
from rlnumba.bridges.options import LEARNERS, learner_config, matched_configs
from rlnumba.studies.moments import MomentSimulator


@pytest.mark.parametrize("name", LEARNERS)
def test_each_learner_has_about_the_papers_mpcs(name):
    run = MomentSimulator(matched_configs(None)[name], ["mpc_low_q0", "mpc_high_q0"], 7, 3200, 64)
    # The simulation's standard error is at most 0.017. Rational households have 0.36 and 0.26.
    np.testing.assert_allclose(run.blocks({}).mean(axis=0), [0.501, 0.343], atol=0.05)


def test_quarters_change_nothing():
    assert learner_config(None, None) == learner_config(None, {}, 4.0) == ANCHORED
    assert matched_configs(None) == {
        name: ANCHORED.replace(changes) for name, changes in LEARNERS.items()
    }
    near = learner_config(None, None, 4 + 1e-9)
    assert (near.learning.rate, near.anchor.centre, near.anchor.scale) == pytest.approx(
        (0.01, 2, 1)
    )


@pytest.mark.parametrize("per_year", [0.5, 1, 12, 52])
def test_the_input_is_the_same_near_a_quarters_income(per_year):
    def network_input(config, per_year):
        years = np.array([0.249, 0.25, 0.251])
        return (np.log1p(years * per_year) - config.anchor.centre) / config.anchor.scale

    for name, config in matched_configs(None, per_year).items():
        quarterly = ANCHORED.replace(LEARNERS[name])
        np.testing.assert_allclose(
            network_input(config, per_year), network_input(quarterly, 4), atol=2e-5
        )


def test_only_defaults_are_converted():
    annual = learner_config(None, None, 1)
    assert learner_config(0.02, None, 1) == annual.replace({"learning.rate": 0.02})
    for given in ({"learning.rate": 0.01}, {"anchor": {"centre": 2}}, {"anchor.scale": 1}):
        assert learner_config(None, given, 1) == annual.replace(given) != annual
    rates = [learner_config(None, {"learning.decay": d}, 1).learning.rate for d in (0, 0.5, 1, 1e6)]
    assert rates[0] > rates[1] == annual.learning.rate > rates[2] == rates[3]


def test_matched_learners_keep_only_numerical_settings():
    kept = {"network.precision": "float32", "learning.argmax": "dense", "anchor.step": 0.01}
    dropped = {"learning": {"rate": 1, "decay": 1, "optimizer": "sgd"}, "network.hidden": 4}
    expected = {name: config.replace(kept) for name, config in matched_configs(None, 12).items()}
    assert matched_configs(kept | dropped | {"anchor.centre": 0}, 12) == expected
    with pytest.raises(rlnumba.InputError, match=r"household\.beta has no effect"):
        matched_configs({"household.beta": 0.9})


@pytest.mark.parametrize("bad", [0, -1, math.nan, math.inf, "4", None, True, 1e-9, 1e200])
def test_a_bad_period_is_named(bad):
    with pytest.raises(rlnumba.InputError, match="periods_per_year"):
        learner_config(None, None, bad)
    with pytest.raises(rlnumba.InputError, match="periods_per_year"):
        matched_configs(None, bad)


@pytest.mark.slow
def test_ten_years_of_learning_do_about_the_same_in_any_period():
    bench = runpy.run_path(str(ROOT / "bench" / "learners.py"))

    @functools.cache
    def lives(learner, per_year):
        config = bench["with_period"](KRUSELL_SMITH, learner, per_year)
        return bench["simulate_years"](config, per_year, 11, 1000, 7)

    def effects(per_year, converted_for):
        learners = lives(matched_configs(None, converted_for)["no decay"], per_year)
        measured = bench["learning_effects"](learners, lives(learner_config(0, None), per_year))
        return np.array([measured["gap 10"], measured["s.d. 10"], measured["MPC gap"]])

    quarterly = effects(4, 4)
    for per_year in (1, 12):
        miss, unconverted = (
            abs(effects(per_year, converted_for) - quarterly) for converted_for in (per_year, 4)
        )
        assert (miss < unconverted).all() and miss[1] < quarterly[1] / 4
