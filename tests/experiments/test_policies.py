import numpy as np
import plain
import pytest
from helpers import SMALL

import rlnumba


def test_the_quadratic_example_matches_its_closed_form():
    table = rlnumba.mechanism(SMALL)["quadratic"]

    def consumption(assets):  # the positive root of 1/c = beta (g1 + 2 g2 (x - c))
        a, b = -2 * 0.96 * table["g2"], 0.96 * (table["g1"] + 2 * table["g2"] * (1.03 * assets + 1))
        return (-b + np.sqrt(b**2 + 4 * a)) / (2 * a)

    exact = consumption(table["assets"])
    np.testing.assert_allclose(table["consumption"], exact, atol=1e-7)
    np.testing.assert_allclose(
        table["mpc"], (consumption(table["assets"] + 0.784) - exact) / 0.784, atol=1e-7
    )


def test_updates_and_smoothed_policies_match_numpy(network):
    plain_learner = plain.Learner(network, SMALL)
    plain_learner.life(4860 / 9042, [1.0, 0.472, 0.472, 0.472, 0.472])
    fourth = rlnumba.mechanism(SMALL)["mechanism"].query("update == 4")
    np.testing.assert_allclose(
        fourth["after"], plain_learner.expected(0.472, fourth["savings"]), atol=1e-9
    )
    nodes = np.linspace(0, 4.5, 50)
    smooth = np.polyfit(nodes, plain_learner.expected(1.0, nodes), 5)
    plain_learner.expected = lambda _, savings: np.polyval(smooth, savings)
    curve = rlnumba.shocks(SMALL)["shocks"].query("period == 5 and household == 'jobless'")
    curve = curve[curve["status"] == "employed"]
    expected = [cash - plain_learner.best(1.0, cash)[0] for cash in 1.00985 * curve["assets"] + 1]
    np.testing.assert_allclose(curve["consumption"], expected, atol=1e-9)


@pytest.mark.parametrize(("factor", "direction"), [(1.5, "down"), (1.0, "none"), (0.5, "up")])
def test_directions_follow_the_runs(factor, direction):
    table = rlnumba.pessimism(SMALL.replace({"rational.pessimism": factor}), networks=2)[
        "directions"
    ]
    assert set(table.query("agent == 'pessimistic'")["direction"]) == {direction}


def test_without_learning_policies_neither_differ_nor_drift():
    no_learning = SMALL.replace({"learning.rate": 0})
    policies = rlnumba.cross_section(no_learning, networks=1)["cross_section"]
    np.testing.assert_allclose(policies["consumption_low"], policies["consumption_high"])
    results = rlnumba.convergence(no_learning, periods=250, networks=1)
    assert set(results["convergence"]["period"]) == {0, 10, 240, 250}
    assert (results["distance"].groupby("measure")["mean"].nunique() == 1).all()
    moving = rlnumba.convergence(SMALL, periods=20, networks=1)["distance"]
    assert moving.query("measure == 'typical'")["mean"].nunique() > 10
