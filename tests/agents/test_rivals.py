"""The behavioural rivals, against closed forms, limiting cases and brute force."""

import numpy as np
import pandas as pd
import pytest
from helpers import GENERAL

import rlnumba
from rlnumba.experiments.scarring import experience

PAPER = rlnumba.Config()
LIMITS = {
    "types": {"rivals.beta_spread": 0},
    "present-biased": {"rivals.present_bias": 1},
    "splurge": {"rivals.splurge": 0},
    "experienced": {"rivals.experience": 0},
}


@pytest.mark.parametrize("agent", LIMITS)
def test_each_is_rational_in_the_limit_and_only_there(agent):
    rational = rlnumba.simulate(GENERAL, agent="rational")
    limit = rlnumba.simulate(GENERAL.replace(LIMITS[agent]), agent=agent)
    pd.testing.assert_frame_equal(limit, rational, rtol=1e-8, atol=1e-8)
    assert not np.allclose(
        rlnumba.simulate(GENERAL, agent=agent)["savings"], rational["savings"], atol=0.01
    )


def test_each_type_is_rational_for_its_own_beta():
    config = PAPER.replace({"rivals.beta_spread": 0.07})
    panel = rlnumba.simulate(config, agent="types", agents=14)
    for k, beta in ((0, 0.9703 - 0.06), (3, 0.9703), (6, 0.998 / 1.00985)):
        rational = rlnumba.simulate(
            PAPER.replace({"household.beta": beta}), agent="rational", agents=14
        )
        np.testing.assert_allclose(
            *(p["savings"][p["agent"] % 7 == k] for p in (panel, rational)), atol=1e-8
        )


def test_present_bias_maximises_its_own_objective():
    day = rlnumba.simulate(GENERAL, agent="present-biased", agents=30, periods=1)
    grid = np.linspace(-0.5, 8, 40_001)
    future = 0.9 * 0.95 * rlnumba.solve(GENERAL).expected_value(grid)
    for row in day.itertuples():
        options = row.consumption + row.savings - grid
        scores = np.where(options > 0, -1 / options.clip(1e-9) + future[row.state], -np.inf)
        assert row.savings == pytest.approx(grid[scores.argmax()], abs=4e-3)


def test_a_splurger_is_a_smaller_rational_household_who_spends_the_rest():
    assets, keep = np.linspace(0, 4, 50), 1 - 0.249
    rational = rlnumba.simulate(agent="rational", initial_assets=assets)
    splurge = rlnumba.simulate(agent="splurge", initial_assets=keep * assets)
    np.testing.assert_allclose(splurge["savings"], keep * rational["savings"], atol=1e-5)
    np.testing.assert_allclose(splurge["mpc"], 0.249 * 1.00985 + keep * rational["mpc"], atol=1e-5)


def test_beliefs_follow_the_experience_index():
    history = [[0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 0]]
    config = PAPER.replace({"rivals.experience": 0.7})
    life = rlnumba.simulate(config, agent="experienced", income_history=history, initial_assets=[2])
    index = experience(np.array(history, float), 1.0)[0] / (0.0607 / (0.0607 + 0.392))
    for row, factor in zip(life.itertuples(), np.r_[1, 1, 1, 1 + 0.7 * (index - 1)], strict=True):
        believed = rlnumba.solve(PAPER.replace({"rational.pessimism": factor}), pessimistic=True)
        assert row.consumption == pytest.approx(
            believed.consumption(row.assets)[row.state, 0], rel=5e-3
        )
