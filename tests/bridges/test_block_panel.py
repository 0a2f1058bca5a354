"""block.panel: the simulated learners as a table."""

import numpy as np
import pytest
from blocks import (
    INPUTS,
    INVESTORS,
    PORTFOLIO,
    SAVERS,
    economy,
    near,
    quiet,
    responses,
    shares,
    slope,
    staged,
    wrap,
)

import rlnumba

pytestmark = quiet
CUT = INPUTS | {"cutoff": 0.5}
RAISE = {"w": 0.1 * 0.7 ** np.arange(8)}


def assert_means_agree(table, ss, outputs):
    for output in outputs:
        by_agent = table.groupby("agent")[output.lower()].mean()
        assert abs(by_agent.mean() - ss[output]) < 4 * by_agent.sem(), output


@pytest.mark.parametrize("options", [{}, {"learning_rate": 0, "foresight": False}])
def test_households_keep_their_budget_and_average_to_the_aggregates(options):
    block = wrap(SAVERS.add_hetoutputs([slope, shares]), **options)
    ss = block.steady_state(CUT)
    calm, shocked = block.panel(ss, periods=12), block.panel(ss, RAISE, periods=12)
    assert len(calm) == 320 * 12 and calm.equals(block.panel(ss, {"w": np.zeros(3)}, periods=12))
    assert_means_agree(calm, ss, block.outputs)
    fixed = ["agent", "period", "state", "age"]
    assert calm[fixed].equals(shocked[fixed])

    wage = 0.9 + np.r_[RAISE["w"], np.zeros(4)][shocked.period]
    pay = wage * ss.internals["hh"]["e_grid"][shocked.state]
    near(shocked.c + shocked.a, 1.02 * shocked.a_start + pay, 1e-9)
    later, before = shocked.period > 0, shocked.shift()
    assert (shocked.a_start == before.a)[later].all()
    assert ((shocked.age == before.age + 1) | (shocked.age == 0))[later].all()
    assert (shocked.age == 0).mean() == pytest.approx(1 / 20, rel=0.25)
    assert shocked.age.mean() == pytest.approx(19, rel=0.2)

    response = (shocked.a - calm.a).groupby(calm.period).mean()
    near(response[:8], block.impulse_nonlinear(ss, RAISE)["A"], 0.2)


def test_a_shock_beyond_the_last_period_is_foreseen_only_with_foresight():
    news = {"w": 0.2 * (np.arange(6) == 4)}
    for foresight in (True, False):
        block = wrap(SAVERS, learning_rate=0, agents=32, foresight=foresight)
        ss = block.steady_state(INPUTS)
        table = block.panel(ss, news, periods=2)
        assert table.equals(block.panel(ss, news).query("period < 2").reset_index(drop=True))
        assert (table.c.mean() > block.panel(ss, periods=2).c.mean()) == foresight


def age(c):
    age = 2 * c
    return age


def test_names_are_the_users_and_none_is_lost():
    block = wrap(SAVERS.add_hetoutputs([age]), agents=32).remap({"w": "pay", "C": "Spending"})
    ss = block.steady_state(INPUTS | {"pay": 0.9})
    table = block.panel(ss, {"pay": RAISE["w"]}, periods=2)
    assert {*table} == {
        *["agent", "period", "state", "age", "a", "c", "age_", "Spending", "a_start"]
    }
    near(table.age_, 2 * table.Spending, 1e-12)
    with pytest.raises(rlnumba.InputError, match="unknown input of 'hh' 'w'"):
        block.panel(ss, RAISE)


def test_bad_arguments_are_refused():
    block = wrap(SAVERS, agents=32)
    ss = block.steady_state(INPUTS)
    for shock, message in [
        (RAISE["w"], "must be a dict"),
        (RAISE | {"betta": RAISE["w"]}, "did you mean 'beta'"),
        (RAISE | {"r": np.ones(3)}, "equally long"),
        *(({"w": x}, "must be a path") for x in (0.1, [], [np.nan], ["x"], np.ones((3, 2)))),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            block.panel(ss, shock)
    for periods in (0, 2.5, True):
        with pytest.raises(rlnumba.InputError, match="periods"):
            block.panel(ss, periods=periods)
    with pytest.raises(rlnumba.InputError, match="solved steady state"):
        block.panel(INPUTS)


@pytest.mark.slow
def test_a_general_equilibrium_response_with_its_error_and_a_regression():
    block = wrap(SAVERS, agents=800)
    model, ss = economy(block)
    path = responses(model, ss, "linear", size=0.05)

    def response():
        calm, shocked = (block.panel(ss, shock, periods=6) for shock in (None, path))
        return (shocked.c - calm.c).groupby(calm.period).mean().to_numpy()

    near(response(), path["C"][:6], 0.2)
    error = block.standard_error(lambda: block.panel(ss, periods=1).a.mean())
    assert error == pytest.approx(block.panel(ss, periods=1).a.sem(), rel=0.5)
    table = block.panel(ss)
    assert_means_agree(table, ss, "AC")
    table["income"] = ss.internals["hh"]["y"][table.state]
    table["unemployed"] = table.pop("state") == 0
    fit = rlnumba.scarring_model(table, columns={"consumption": "c", "assets": "a_start"})
    assert 0 < fit.params["assets"] < fit.params["income"] < 1


@pytest.mark.slow
def test_two_assets_and_stages():
    block = wrap(INVESTORS)
    ss = block.steady_state(PORTFOLIO)
    table = block.panel(ss, periods=5)
    assert_means_agree(table, ss, ("A", "B", "C"))
    for asset in "ab":
        assert (table[f"{asset}_start"] == table[asset].shift())[table.period > 0].all()
    tables = [b.panel(b.steady_state(INPUTS), RAISE) for b in (wrap(staged()), wrap(SAVERS))]
    near(*(table.c.groupby(table.period).mean() for table in tables), 0.02)
