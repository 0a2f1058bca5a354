"""Any block: other outputs, budgets and utilities, two assets, and stages."""

import blocks
import numpy as np
import pytest
from blocks import (
    INCOME,
    INPUTS,
    INVESTORS,
    PORTFOLIO,
    SAVERS,
    SHOCKS,
    WORKERS,
    T,
    near,
    quiet,
    staged,
    wrap,
)
from sequence_jacobian import grids, het
from sequence_jacobian.blocks.support.stages import Continuous1D, ExogenousMaker, LogitChoice

import rlnumba
from rlnumba.bridges.sequence.learning import diagnostics
from rlnumba.bridges.sequence.rational.economy import Economy, Household

pytestmark = quiet


def guess(b_grid):
    Vb = np.ones((2, 2, 1)) / (2 + b_grid)
    return Vb


@het(exogenous=["Pi_b", "Pi"], policy="b", backward="Vb", backward_init=guess)
def renamed(Vb_p, b_grid, pay, gift, rate, patience, sigma):
    spending = (patience[:, None, None] * Vb_p) ** (-1 / sigma)
    b, c = blocks.save(spending, (1 + rate) * b_grid + pay[:, None] + gift + 0 * spending, b_grid)
    Vb = (1 + rate) * c**-sigma
    return Vb, b, c


def chain(loss):
    Pi = np.array([[1 - loss, loss], [0.4, 0.6]])
    return Pi


def in_debt(b, c):
    debt, squared = np.maximum(-b, 0), c**2
    return debt, squared


def toiling(c, hours, toil):
    return np.log(c) - hours**2 / (2 * toil)


DEBTORS = renamed.add_hetinputs([chain]).add_hetoutputs([in_debt])
DEBTS = {"b_grid": grids.asset_grid(-1, 20, 200), "pay": np.array([1, 0.4]), "gift": 0.1}
DEBTS |= {"rate": 0.01, "patience": np.array([0.93, 0.97]), "sigma": 2, "loss": 0.2}
DEBTS["Pi_b"] = np.array([[0.9, 0.1], [0.1, 0.9]])
LIMITED, TAXED, TWO_RATES, GHH, SHIFTS = (
    block.add_hetinputs(INCOME)
    for block in (blocks.limited, blocks.taxed, blocks.two_rates, blocks.ghh, blocks.shifts)
)
TOIL = INPUTS | {"eis": 1, "toil": 0.4}
KINDS = {
    "hours": (WORKERS, INPUTS, None, "r w Div Tax beta eis frisch vphi sigma_s"),
    "limit": (LIMITED, INPUTS, None, "r w beta eis floor rho"),
    "tax": (TAXED, INPUTS, None, "r w beta tax"),
    "two rates": (TWO_RATES, INPUTS, None, "r r_euler rebate"),
    "ghh": (GHH, INPUTS | {"effort": 0.1}, blocks.ghh_utility, "r w effort taste"),
    "other hours": (SHIFTS, TOIL, None, "r w toil"),
    "debtors": (DEBTORS, DEBTS, None, "rate gift loss sigma"),
    "stages": (staged(), INPUTS, None, "r w beta"),
    "hetoutputs": (SAVERS.add_hetoutputs([blocks.slope]), INPUTS, None, "r w"),
    "two assets": (INVESTORS, PORTFOLIO, None, "ra rb w tax N beta chi0 chi1"),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_bare_simulation_follows_sequence_jacobian_in_every_input(kind, monkeypatch):
    monkeypatch.setattr(diagnostics, "_CHECK_AGENTS", 2400)
    household, inputs, utility, expected = KINDS[kind]
    table = wrap(household, utility=utility).check(inputs, T=12)
    assert set(table["input"]) >= {"steady state", *expected.split()}
    assert table["agrees"].all(), table.query("not agrees")
    assert table["gap"].median() < 0.05


def test_the_check_catches_a_simulation_that_ignores_an_input(monkeypatch):
    monkeypatch.setattr(diagnostics, "_CHECK_AGENTS", 800)
    monkeypatch.setattr(
        Economy, "solve_path", lambda self, changes, _: [self.steady] * len(changes["floor"])
    )
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"do not follow the block in A \(floor\)"):
        wrap(LIMITED).check(INPUTS, ["floor"])


@pytest.mark.parametrize(
    ("household", "inputs", "utility", "betas"),
    [
        (DEBTORS, DEBTS, None, [0.93, 0.93, 0.97, 0.97]),
        (WORKERS, INPUTS, None, 0.95),
        (INVESTORS, PORTFOLIO, None, 0.94),
        (SHIFTS, TOIL, lambda c, hours, toil: 7 * toiling(c, hours, toil) + 3, 0.95),
    ],
)
def test_beta_and_the_value_are_read_from_the_backward_step(household, inputs, utility, betas):
    economy = Economy(Household(household, None, utility), inputs, {})
    np.testing.assert_allclose(economy.preferences.beta, betas, atol=1e-5)
    for (
        asset,
        marginal,
    ) in economy.preferences.marginal_names.items():  # The value's slope is the block's.
        axis = economy.assets.index(asset) - len(economy.assets)
        slopes = np.gradient(economy.steady.value, economy.grids[asset], axis=axis)
        assert (
            np.vdot(economy.distribution, np.abs(slopes / economy.variables[marginal] - 1)) < 0.03
        )


def test_one_household_written_in_other_ways_learns_the_same():
    inputs = INPUTS | {"sigma": 0.4, "rho": 0.95, "beta": 0.96}

    def answers(household, **changes):
        ss = household.steady_state(inputs | changes)
        return np.r_[ss["A"] / ss["w"], household.jacobian(ss, ["w"], T=3)["A"]["w"][:, 0]]

    usual = answers(wrap(SAVERS))
    assert (np.abs(usual - answers(SAVERS)) > 0.02).all()
    late = staged(Continuous1D("Va", "a", blocks.choose, "choose"), ExogenousMaker("Pi", 0))
    for other in (
        answers(wrap(staged())),
        answers(wrap(late)),
        answers(wrap(TAXED)),
        answers(wrap(LIMITED), floor=0.0),
        answers(wrap(GHH, utility=blocks.ghh_utility), taste=3.0),
    ):
        np.testing.assert_allclose(other, usual, atol=0.005)
    np.testing.assert_allclose(answers(wrap(SAVERS), w=0.9e4, amax=60e4)[1:], usual[1:], atol=0.05)


def test_stages_keep_their_internals_and_discrete_choices_are_refused():
    ss = wrap(staged()).steady_state(INPUTS)
    inner = ss.internals["hh"]
    assert np.vdot(inner["choose"]["D"], inner["choose"]["c"]) == pytest.approx(ss["C"])
    assert np.array_equal(inner["draw"]["D"], inner["Dbeg"])
    frozen = wrap(staged(), learning_rate=0)
    ours, theirs = (b.impulse_nonlinear(b.steady_state(INPUTS), SHOCKS) for b in (frozen, staged()))
    assert np.array_equal(ours["C"], theirs["C"])
    work = LogitChoice("V", "Va", 0, "spread", name="work")

    def both(V, Va, a_grid):
        a = a_grid + 0 * V
        return V, Va, a

    with pytest.raises(rlnumba.InputError, match="'work' is a discrete choice"):
        wrap(staged(ExogenousMaker("Pi", 0), work, Continuous1D(["V", "Va"], "a", both)))


def test_a_tighter_limit_moves_learners_and_a_moving_grid_is_refused():
    block, shock = wrap(LIMITED, agents=1600), {"floor": 0.05 * 0.8 ** np.arange(T)}
    ss = block.steady_state(INPUTS)
    assert ss.internals["limited"]["a"].min() == pytest.approx(0.1)
    exact = block.impulse_nonlinear(ss, shock)["A"]
    near(block.impulse_linear(ss, shock)["A"], exact, 0.25)
    assert block.standard_error(lambda: block.impulse_nonlinear(ss, shock))["A"].all()
    with pytest.raises(rlnumba.InputError, match="cannot move a_grid"):
        block.jacobian(ss, ["amax"], T=3)


def test_a_wrong_or_missing_utility_is_caught():
    for household, inputs, utility, shocked, message in [
        (GHH, INPUTS, None, "effort", "once effort moves"),
        (GHH, INPUTS, None, "taste", "once taste moves"),
        (SAVERS, INPUTS, None, "eis", "once eis moves"),
        (SAVERS, INPUTS, lambda c: np.log(c), "w", "not those of the utility= given"),
        (SAVERS, INPUTS, lambda c, eis: c ** (1 - 1 / eis), "w", "not those of the utility= given"),
        (WORKERS, INPUTS, lambda c, eis: -(c ** (1 - 1 / eis)), "w", "not those of the utility="),
        (SAVERS, INPUTS, lambda c, gamma: c**gamma, "w", "unknown argument of utility="),
        (SAVERS, INPUTS, lambda c: c.sum(), "w", "the grid's shape"),
    ]:
        block = wrap(household, agents=16, utility=utility)
        with pytest.raises(rlnumba.InputError, match=message):
            block.jacobian(block.steady_state(inputs), [shocked], T=2)
        frozen = wrap(household, learning_rate=0, utility=utility)
        assert frozen.jacobian(frozen.steady_state(inputs), [shocked], T=2)["A"][shocked].any()


def test_two_assets_learn_about_the_liquid_one_unless_told_otherwise():
    solved = {x: wrap(INVESTORS, asset=x).steady_state(PORTFOLIO) for x in (None, "b", "a")}
    assert solved[None]["B"] == solved["b"]["B"] != solved["a"]["B"]
    for ss in solved.values():
        assert ss["C"] + ss["CHI"] == pytest.approx(0.8 + 0.03 * ss["A"] + 0.01 * ss["B"])


def test_learners_at_the_belief_grids_end_draw_a_warning():
    with pytest.warns(rlnumba.RlnumbaWarning, match="at an end of the belief grid"):
        ss = wrap(SAVERS, agents=32, learning_rate=1).steady_state(INPUTS)
    assert ss.internals["hh"]["ladder_end"] > 0.01


def test_a_change_of_patience_is_no_surprise_whatever_the_origin_of_utility():
    surprises = []
    for origin in (0, 5):
        economy = Economy(Household(DEBTORS, None, None), DEBTS, {})
        economy.preferences._origin += origin
        value, expected = (
            economy.by_state(x) for x in economy.value_and_expectation(economy.steady)
        )
        surprises.append(value[None] - expected[:, None])  # from each state to each
        near(economy.transition_matrix(economy.variables) @ value, expected, 1e-12)
    near(*surprises, 1e-6)
    _, to_lower_pay, to_more_patience, _ = np.abs(surprises[0][0]).mean(axis=1)
    assert to_more_patience < to_lower_pay / 2
