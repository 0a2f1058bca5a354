import numpy as np
import pytest
from economies import ANCHORED
from helpers import SMALL
from sequence_jacobian import JacobianDict, grids
from sequence_jacobian.hetblocks.hh_sim import hh

import rlnumba
from rlnumba.macro.equilibrium import gini
from rlnumba.macro.steady_state import steady_state


def test_the_steady_state_matches_the_outside_reference():
    economy = steady_state()  # The figures are sequence-jacobian 1.0.0's, on 4,000 points.
    assert economy.interest_rate == pytest.approx(0.030396, abs=1e-6)
    assert (economy.wage, economy.capital) == pytest.approx((1.83397, 17.304), rel=5e-5)


@pytest.mark.slow
def test_sequence_jacobian_clears_the_market_at_our_many_state_prices():
    levels, _, transition = chain = grids.markov_rouwenhorst(0.9, 0.6, 7)
    changes = {"household": {"beta": 0.96, "risk_aversion": 2}, "firm.depreciation": 0.08}
    ours = steady_state(SMALL.with_income(chain).replace(changes))
    demand = (0.36 / (ours.interest_rate + 0.08)) ** (1 / 0.64)
    inputs = {"a_grid": grids.asset_grid(0, 300, 2000), "Pi": transition, "beta": 0.96, "eis": 0.5}
    theirs = hh.steady_state(inputs | {"r": ours.interest_rate, "y": 0.64 * demand**0.36 * levels})
    assert theirs["A"] == pytest.approx(demand, rel=3e-4) and ours.capital == pytest.approx(demand)


def test_prices_follow_capital_and_goods_add_up():
    results = rlnumba.equilibrium(SMALL, agents=1000, periods=20)
    paths, labour = results["path"].groupby("agent"), SMALL.income.mean()
    assert paths["capital"].first().nunique() == 1
    for _, path in paths:
        capital_per_worker = path["capital"].to_numpy() / labour
        np.testing.assert_allclose(path["interest_rate"], 0.36 * capital_per_worker**-0.64 - 0.025)
        np.testing.assert_allclose(path["wage"], 0.64 * capital_per_worker**0.36)
        goods = labour * capital_per_worker**0.36 + 0.975 * path["capital"] - path["consumption"]
        np.testing.assert_allclose(goods[:-1], path["capital"][1:], atol=0.05)  # Labour is sampled.
    np.testing.assert_allclose(paths.get_group("rational")["capital"], 17.304, rtol=0.015)
    assert paths["capital"].last().nunique() == 3


def test_gini():
    wealth = np.random.default_rng(0).exponential(size=50)
    assert gini(wealth) == pytest.approx(
        np.abs(wealth - wealth[:, None]).mean() / (2 * wealth.mean())
    )


def test_the_rational_transfer_response_matches_the_outside_reference():
    table = rlnumba.jacobian(agent="rational", horizon=6, burn_in=0, shock=0.005)["impcs"]
    expected = [0.2295, 0.1459, 0.1174, 0.0961, 0.0787, 0.0646]  # sequence-jacobian 1.0.0
    np.testing.assert_allclose(table["response"], expected, atol=1.5e-3)


def test_learners_jacobians_keep_the_budget_and_do_not_anticipate():
    options = {"horizon": 6, "agents": 400, "burn_in": 3, "networks": 2}
    results = rlnumba.jacobian(SMALL, every=1, **options)
    J = rlnumba.jacobian_dict(results["jacobian"])
    assert isinstance(J, JacobianDict)
    budget = np.eye(6) - 1.00985 * np.eye(6, k=-1)
    np.testing.assert_allclose(
        J["C"]["transfer"] + budget @ J["A"]["transfer"], np.eye(6), atol=1e-10
    )
    interest = np.diag(J["C"]["r"] + budget @ J["A"]["r"])
    np.testing.assert_allclose(interest[1:], results["baseline"]["A"][:-1], atol=1e-10)
    assert not any(np.triu(J[o][i], 1).any() for o in "CA" for i in ("transfer", "w", "r"))
    errors = rlnumba.jacobian_dict(results["jacobian"], column="se")["C"]["w"]
    assert (errors[np.tril_indices(6)] > 0).all()
    coarse = rlnumba.jacobian_dict(rlnumba.jacobian(SMALL, every=3, **options)["jacobian"])["C"][
        "w"
    ]
    assert np.array_equal(coarse[:, 3], J["C"]["w"][:, 3])
    assert np.array_equal(coarse[4:, 4], J["C"]["w"][3:5, 3])


def test_frozen_anchored_households_make_the_rational_economy():
    path = rlnumba.equilibrium(ANCHORED, agents=300, periods=150)["path"]
    capital, inequality = (
        path.pivot(index="period", columns="agent", values=v) for v in ("capital", "gini")
    )
    np.testing.assert_allclose(capital["frozen"], capital["rational"], rtol=1e-4)
    assert inequality["learner"].iloc[-1] > inequality["rational"].iloc[-1] + 0.03


def test_frozen_anchored_jacobians_are_the_rational_ones():
    options = {"horizon": 4, "agents": 2000, "burn_in": 2, "networks": 1}
    tables = [rlnumba.jacobian(ANCHORED, agent=a, **options) for a in ("frozen", "rational")]
    np.testing.assert_allclose(*(table["jacobian"]["response"] for table in tables), atol=3e-4)


def test_a_jacobian_takes_a_network():
    options = {"horizon": 3, "agents": 50, "burn_in": 2}
    given = rlnumba.jacobian(ANCHORED, network=rlnumba.pretrain(ANCHORED), **options)["jacobian"]
    assert given.equals(rlnumba.jacobian(ANCHORED, networks=1, **options)["jacobian"])
    other = rlnumba.jacobian(ANCHORED, network=rlnumba.pretrain(ANCHORED, 1), **options)
    assert not given.equals(other["jacobian"])
    with pytest.raises(rlnumba.InputError, match="no network"):
        rlnumba.jacobian(ANCHORED, agent="rational", network=rlnumba.pretrain(ANCHORED))
