"""Anchors from other solvers' policies."""

import numpy as np
import pytest
from economies import ANCHORED, BORROWING
from sequence_jacobian import grids
from sequence_jacobian.hetblocks import hh_labor, hh_sim

import rlnumba
from rlnumba.kernels import anchored

# sequence-jacobian's first guess is NaN where cash on hand is negative, and its iteration recovers.
pytestmark = pytest.mark.filterwarnings(
    "error::rlnumba.RlnumbaWarning", "ignore:invalid value encountered in power"
)

GRID = grids.asset_grid(-2, 60, 400)
Y, PI = np.array(BORROWING.income.levels), np.array(BORROWING.income.transition)
INPUTS = {"a_grid": GRID, "y": Y, "r": 0.02, "beta": 0.95, "eis": 1 / 1.5}
START = {"Pi": PI}


def solved(**changes):
    return hh_sim.hh.steady_state(INPUTS | START | changes).internals["hh"]


def frozen(anchor, assets, states=0, **traits):
    network = rlnumba.pretrain(BORROWING, anchor=anchor)
    return rlnumba.Population(network, assets, states, BORROWING, learning_rate=0, **traits)


def test_a_policy_is_followed_and_its_value_worked_out():
    policy = solved()["c"]
    people = frozen(rlnumba.anchor(BORROWING, policy, GRID), [0.0])
    np.testing.assert_allclose(people.policy(GRID)[0], policy, rtol=1e-4)
    value = people.network(0).expected_value(Y[:, None], GRID)
    np.testing.assert_allclose(value, rlnumba.solve(BORROWING).expected_value(GRID), atol=2e-3)


def test_a_value_will_do_whatever_its_constant():
    solution = rlnumba.solve(BORROWING)
    network = rlnumba.pretrain(
        BORROWING, expected_value=solution.expected_value(GRID) - 40, assets=GRID
    )
    panels = [rlnumba.simulate(BORROWING, agent="frozen", network=n) for n in (network, None)]
    np.testing.assert_allclose(*(panel["consumption"] for panel in panels), rtol=2e-3)
    np.testing.assert_allclose(*(panel["td_error"] for panel in panels), atol=5e-3)


def test_types_by_index_or_by_beta():
    policies = np.array([solved(beta=beta)["c"] for beta in (0.9, 0.96)])
    anchor = rlnumba.anchor(BORROWING, policies, GRID, by="type", beta=[0.9, 0.96])
    for traits in ({"types": [1, 0, 1]}, {"beta": [0.96, 0.9, 0.96]}):
        people = frozen(anchor, [0, 0, 0], **traits)
        np.testing.assert_allclose(people.policy(GRID), policies[[1, 0, 1]], rtol=1e-4)
    people.replace([0], types=0)
    np.testing.assert_allclose(people.policy(GRID)[0], policies[0], rtol=1e-4)
    for traits, message in [
        ({}, "2 types"),
        ({"beta": 0.95}, "exactly one"),
        ({"types": 2}, "from 0 to 1"),
        ({"types": 0.5}, "whole"),
        ({"types": 0, "beta": 0.9}, "not both"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            frozen(anchor, [0], **traits)


def backwards(marginal, changes):
    """Consumption and savings by date, from sequence-jacobian's backward step."""
    steps = []
    for change in reversed(changes):
        step = hh_sim.hh.backward_fun({"Va_p": PI @ marginal} | INPUTS | change)
        marginal = step["Va"]
        steps.insert(0, (step["c"], step["a"]))
    return np.array(steps).swapaxes(0, 1)


def test_an_anchor_by_date_foresees_prices_and_is_never_surprised_on_average(tmp_path):
    rates, wages = [0.02, 0.02, 0.05, 0.0, 0.02], [1, 1, 0.8, 1.1, 1]
    changes = [{"r": r, "y": w * Y} for r, w in zip(rates, wages, strict=True)]
    c, a = backwards(solved()["Va"], changes)
    anchor = rlnumba.anchor(BORROWING, c, GRID, by="date", interest_rate=rates, savings=a)
    people = frozen(anchor, [1.0] * 3)
    for t in range(7):
        now, then = min(t, 4), min(t + 1, 4)
        np.testing.assert_allclose(
            people.policy(GRID, rates[now], wages[now])[0], c[now], rtol=1e-4
        )
        people.choose(rates[now], wages[now])
        assert abs(people.learn([0, 1, 2], rates[then], wages[then]) @ PI[0]) < 1e-4
        people.replace([0, 1, 2], assets=1.0, states=0)  # The date goes on for newborns.
        people.save(tmp_path / "p.npz")
        people = rlnumba.Population.load(tmp_path / "p.npz")
    with pytest.raises(rlnumba.InputError, match="use a Population"):
        rlnumba.simulate(BORROWING, network=people.network(0))


def test_a_life_cycle_matches_the_closed_form():
    """With log utility, sure income and no binding limit, consumption grows by beta R."""
    config = ANCHORED.replace({"income": {"levels": [1.0], "transition": [[1.0]]}})
    betas, gross, grid = np.array([1.0, 1.1, 1.02, 0.5]), 1.00985, np.linspace(0, 30, 301)
    policy = []
    for age in range(4):
        wealth = gross * grid + sum(gross**-k for k in range(4 - age))
        share = 1 / (1 + np.cumprod(betas[age:3]).sum())
        policy.append([np.minimum(share * wealth, gross * grid + 1)])
    anchor = rlnumba.anchor(config, policy, grid, by="age", beta=betas)
    network = rlnumba.pretrain(config, anchor=anchor)
    life = rlnumba.simulate(
        config, agents=1, periods=4, network=network, agent="frozen", initial_assets=[4]
    )
    spent = life["consumption"].to_numpy()
    np.testing.assert_allclose(spent[1:] / spent[:-1], gross * betas[:3], rtol=1e-4)
    assert life["savings"].iloc[-1] == 0 and life["td_error"].abs().max() < 1e-4

    people = rlnumba.Population(network, [4, 4], 0, config, learning_rate=0)
    people.choose(), people.learn(0), people.replace([1], assets=4)
    assert people.choose()[0].tolist() == [spent[1], spent[0]]


def test_a_reward_with_labour_gives_the_value_of_that_model():
    inputs = INPUTS | {"we": Y, "T": 0.1 * Y, "frisch": 0.5, "vphi": 0.8} | START
    c, a, n = (hh_labor.hh.steady_state(inputs).internals["hh"][name] for name in "can")
    reward = (c**-0.5 - 1) / -0.5 - 0.8 * n**3 / 3
    expected = np.zeros_like(c)
    for _ in range(500):
        saved = [np.interp(a[s], GRID, expected[s]) for s in range(3)]
        expected = PI @ (reward + 0.95 * np.array(saved))
    anchor = rlnumba.anchor(BORROWING, c, GRID, savings=a, reward=reward)
    weights, _, tables = rlnumba.allocate(rlnumba.pretrain(BORROWING, anchor=anchor), 1, BORROWING)
    ours = [[anchored.evaluate(weights[0], table, x) for x in GRID] for table in tables[0, 0]]
    np.testing.assert_allclose(ours, expected, atol=0.01)


def test_a_policy_for_another_economy_draws_a_note():
    with pytest.warns(rlnumba.RlnumbaWarning, match="Euler equation by up to 2.0%"):
        rlnumba.anchor(BORROWING, solved(beta=0.922)["c"], GRID)


def test_bad_policies_are_refused():
    c = solved()["c"]
    both = np.array([[c, c], [c, c]])
    for arguments, options, message in [
        ((c.T, GRID), {}, "must have shape"),
        ((both, GRID), {}, "by="),
        ((both, GRID), {"by": ("age", "type")}, 'must be "type", then'),
        ((both, GRID), {"by": ("type", "age"), "beta": [0.9, 0.95]}, r"shape \(2, 2\)"),
        ((c, GRID), {"by": "ages"}, "did you mean 'age'"),
        ((c, GRID + 1), {}, "borrowing limit"),
        ((c, GRID[::-1]), {}, "increasing"),
        ((-c, GRID), {}, "positive"),
        ((c[::-1], GRID), {}, "order of income.levels"),
        ((c, GRID), {"beta": 1}, "below 1"),
        ((c, GRID), {"transition": PI.T}, "transposed"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            rlnumba.anchor(BORROWING, *arguments, **options)
    anchor = rlnumba.anchor(BORROWING, c, GRID)
    with pytest.raises(rlnumba.InputError, match="another calibration"):
        rlnumba.pretrain(ANCHORED, anchor=anchor)
    with pytest.raises(rlnumba.InputError, match="preset"):
        rlnumba.pretrain(anchor=anchor)
