import numpy as np
import pandas as pd
import pytest
from helpers import DATA, GENERAL, SMALL
from sequence_jacobian import grids
from sequence_jacobian.hetblocks.hh_sim import hh

import rlnumba


def test_the_policy_matches_the_outside_reference():
    reference, solution = pd.read_csv(DATA / "rational_policy.csv"), rlnumba.solve()
    ours = solution.policy(reference["assets"].unique())
    assert np.abs(ours["consumption"] - reference["consumption"]).max() < 1e-5
    assert solution.mean_assets == pytest.approx(0.33223, abs=2e-5)


def test_crra_with_borrowing_matches_sequence_jacobian():
    grid, income = grids.asset_grid(-0.5, 100, 3000), GENERAL.income
    inputs = {"a_grid": grid, "y": np.array(income.levels), "Pi": np.array(income.transition)}
    theirs = hh.steady_state(inputs | {"r": 0.02, "beta": 0.95, "eis": 0.5})
    ours = rlnumba.solve(GENERAL)
    assert ours.consumption(grid[:1500]) == pytest.approx(
        theirs.internals["hh"]["c"][:, :1500], abs=1e-4
    )
    assert ours.mean_assets == pytest.approx(theirs["A"], abs=1e-4)


@pytest.mark.parametrize("pessimistic", [False, True])
def test_the_value_solves_the_bellman_equation(pessimistic):
    solution = rlnumba.solve(GENERAL, pessimistic=pessimistic)
    options = np.linspace(-0.5, 8, 20_000)
    expected = solution.expected_value(options)
    for assets in (-0.5, 0.3, 4.0):
        for state, income in enumerate(GENERAL.income.levels):
            spent = np.maximum(1.02 * assets + income - options, 1e-9)
            best = (1 - 1 / spent + 0.95 * expected[state]).max()
            assert solution.value([assets])[state, 0] == pytest.approx(best, abs=1e-5)


def test_without_risk_a_poor_household_eats_its_income():
    solution = rlnumba.solve(SMALL.replace({"income": {"levels": [2.0], "transition": [[1.0]]}}))
    assert solution.value([0.0])[0, 0] == pytest.approx(np.log(2) / (1 - 0.9703))
    assert solution.mean_assets == pytest.approx(0, abs=1e-12)


def test_a_cap_binds_only_near_the_top():
    capped, free = rlnumba.solve(SMALL.replace({"rational.max_assets": 4.5})), rlnumba.solve()
    assert capped.savings([5.28])[0, 0] == 4.5 < free.savings([5.28])[0, 0]
    assert capped.consumption([1.0, 4.0]) == pytest.approx(free.consumption([1.0, 4.0]), abs=1e-5)


def test_patience_is_refused():
    with pytest.raises(rlnumba.InputError, match="βR < 1"):
        rlnumba.solve(SMALL.replace({"household.beta": 0.995}))
