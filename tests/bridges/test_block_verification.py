"""The block accepts only the utilities and laws of motion that it has verified, in any units."""

import copy
import re

import blocks
import numpy as np
import pytest
from blocks import INCOME, INPUTS, INVESTORS, PORTFOLIO, SAVERS, WORKERS, near, quiet, staged, wrap
from odd_blocks import (
    GENERAL,
    GREENWOOD,
    ODD,
    OWNING,
    general_utility,
    greenwood_utility,
    owner,
    owner_utility,
    recursive,
)
from sequence_jacobian import JacobianDict
from sequence_jacobian.blocks.het_block import HetBlock
from sequence_jacobian.blocks.stage_block import StageBlock

import rlnumba
from rlnumba.bridges.sequence.learning.shock_sizes import check_input, largest_change
from rlnumba.bridges.sequence.rational.economy import Economy, Household

pytestmark = quiet

SHIFTS, TOIL = blocks.shifts.add_hetinputs(INCOME), ODD | {"eis": 1, "toil": 0.4}


@blocks.one_asset
def renamed_labor(Va_p, a_grid, we, T, r, beta, eis, nu, psi):
    Va, a, c, work = WORKERS.backward_fun.f(Va_p, a_grid, we, T, r, beta, eis, nu, psi)
    return Va, a, c, work


RENAMED_LABOR = renamed_labor.add_hetinputs(WORKERS.hetinputs.functions.values())
RENAMED_LABOR.backward_init = WORKERS.backward_init


def solved(household, inputs, utility=None, asset=None):
    economy = Economy(Household(household, asset, utility), inputs, {})
    assert economy.preferences.beta.all()
    return economy


@pytest.mark.parametrize(
    ("term", "shape"),
    [
        ("glow", "lambda c, eis, a: c ** (1 - 1 / eis) / (1 - 1 / eis) + benefit(a)"),
        ("linear", "benefit(a)"),
        ("held", "benefit(a_grid)"),
        ("tilt", "weight(...) * c **"),
        ("spread", "utility=lambda c"),
    ],
)
def test_a_weak_term_in_utility_is_refused_until_it_is_given(term, shape):
    inputs = ODD | {"beta": 0.9}
    with pytest.raises(rlnumba.InputError, match=re.escape(shape)):
        solved(GENERAL, inputs | {term: 0.001})
    for size in (0.001, 0.01 if term == "linear" else 0.2):
        preferences = solved(GENERAL, inputs | {term: size}, general_utility).preferences
        np.testing.assert_allclose(preferences.beta, 0.9, atol=1e-4)


@pytest.mark.parametrize("term", ["bias", "naive", "wedge", "unseen"])
def test_choices_that_maximise_no_utility_are_refused(term):
    for utility in (None, general_utility):
        with pytest.raises(rlnumba.InputError, match="are not those of"):
            solved(GENERAL, ODD | {term: 0.01}, utility)


def test_recursive_utility_is_refused():
    with pytest.raises(rlnumba.InputError, match="are not those of"):
        solved(recursive, ODD | {"risk": 0.9})


@pytest.mark.parametrize("term", ["glow", "held"])
def test_a_shock_that_switches_on_a_term_needs_it_in_the_utility(term):
    economy = solved(GENERAL, ODD)
    with pytest.raises(rlnumba.InputError, match=f"once {term} moves"):
        check_input(economy, economy.distribution, term)
    economy = solved(GENERAL, ODD, general_utility)
    assert check_input(economy, economy.distribution, term) > 0


def test_wealth_in_utility_does_not_bias_marginal_utility():
    preferences = solved(GENERAL, ODD | {"glow": 0.2, "beta": 0.9}, general_utility).preferences
    assert preferences.marginal_utility(0.8) == pytest.approx(0.8 ** (-1 / 0.7), rel=1e-3)


def toiling(c, hours, toil):
    return np.log(c) - hours**2 / (2 * toil)


@pytest.mark.parametrize(
    ("household", "inputs", "utility", "shocked"),
    [(SHIFTS, TOIL, toiling, "w toil beta"), (GREENWOOD, ODD, greenwood_utility, "w psi nu r")],
)
def test_hours_under_any_names_have_the_value_of_their_utility(household, inputs, utility, shocked):
    guessed, told = solved(household, inputs), solved(household, inputs, utility)
    near(guessed.steady.value, told.steady.value, 1e-4)
    for name in shocked.split():
        moves = []
        for economy in (guessed, told):
            check_input(economy, economy.distribution, name)
            period = economy.solve_period(economy.steady.continuation, {name: 0.01}, True)
            moves.append(period.value - economy.steady.value)
        near(*moves, 1e-3)


@pytest.mark.slow
def test_a_fitted_form_does_not_absorb_a_shock_that_it_lacks():
    for household, inputs, name in [
        (GREENWOOD, ODD, "eis"),
        (blocks.ghh.add_hetinputs(INCOME), ODD | {"effort": 0.1}, "taste"),
        (RENAMED_LABOR, ODD, "eis"),
    ]:
        economy = solved(household, inputs)
        with pytest.raises(rlnumba.InputError, match=f"once {name} moves"):
            check_input(economy, economy.distribution, name)


@pytest.mark.slow
def test_the_librarys_hours_are_recognised_under_other_names():
    guessed, named = solved(RENAMED_LABOR, ODD | {"psi": 0.8, "nu": 0.5}), solved(WORKERS, ODD)
    near(guessed.steady.value, named.steady.value, 1e-4)


@pytest.mark.slow
def test_the_advice_has_the_shape_of_the_model():
    for household, inputs, utility, shape in [
        (SHIFTS, TOIL, lambda c: np.log(c), "lambda c, hours: np.log(c) - cost(hours)"),
        (GREENWOOD, ODD, lambda goods: np.log(goods), "goods, labour: u(goods - cost(labour))"),
        (owner, OWNING, None, "lambda c, h_grid: np.log(c) + benefit(h_grid)"),
    ]:
        with pytest.raises(rlnumba.InputError, match=re.escape(shape)):
            solved(household, inputs, utility)


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["bond", "house"])
def test_nothing_depends_on_the_units_of_an_asset(unit):
    def reading(price):
        economy = solved(owner, OWNING | {unit: price}, owner_utility)
        assert economy.preferences.asset == "b" and economy.budget.terms.exact
        income, utility_scale = economy.scales(economy.steady)
        return [*economy.preferences.beta, income / economy.budget.price, utility_scale]

    for price in (1e-3, 0.7, 1e3):
        np.testing.assert_allclose(reading(price), [0.965] * 3 + [1, 1], rtol=1e-4)


@pytest.mark.slow
def test_two_assets_without_a_linear_budget_are_still_verified():
    silent = INVESTORS.process_hetinputs_hetoutputs(INVESTORS.hetinputs, None)
    economy = solved(silent, PORTFOLIO)
    assert economy.preferences.asset == "b" and not economy.budget.terms.exact
    np.testing.assert_allclose(economy.preferences.beta, 0.94, atol=2e-4)


def test_a_nonlinear_budget_is_accepted_if_the_marginal_value_agrees():
    economy = solved(GENERAL, ODD | {"fee": 0.02})
    assert not economy.budget.terms.exact
    assert economy.mean_income == pytest.approx(0.9) and economy.budget.price == 1


class Wiped:
    """A lottery after which one household in a thousand starts again with nothing."""

    def __init__(self, usual):
        self.usual, self.expectation = usual, usual.expectation

    def forward(self, mass):
        after = 0.999 * self.usual.forward(mass)
        after[:, 0] += 0.001 * mass.sum(axis=1)
        return after


class Mortal(HetBlock):
    def make_endog_law_of_motion(self, d, monotonic=False):
        return Wiped(super().make_endog_law_of_motion(d, monotonic))


class Reweighted(HetBlock):
    def forward_steady_state(self, *args):
        return tuple(np.roll(mass, 1, axis=1) for mass in super().forward_steady_state(*args))


class PerAdult(HetBlock):
    def _steady_state(self, calibration, **options):
        ss = super()._steady_state(calibration, **options)
        ss["C"] *= 1.01
        return ss


class Sticky(HetBlock):
    def jacobian(self, *args, **options):
        rows = super().jacobian(*args, **options).nesteddict
        return JacobianDict({o: {i: np.tril(x) for i, x in row.items()} for o, row in rows.items()})


class Myopic(HetBlock):
    def backward_nonlinear(self, ss, inputs, toreturn):
        return super().backward_nonlinear(ss, inputs * 0.9, toreturn)


class Counted(HetBlock):
    def _steady_state(self, calibration, **options):
        self.calls = getattr(self, "calls", 0) + 1
        return super()._steady_state(calibration, **options)


def of_class(kind, household=SAVERS):
    household = copy.copy(household)
    household.__class__ = kind
    return household


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (Mortal, "law of motion for assets .* replaces make_endog_law_of_motion"),
        (Reweighted, "stationary distribution .* replaces forward_steady_state"),
        (PerAdult, "aggregate C .* replaces _steady_state"),
        (Sticky, "Jacobian in .* replaces jacobian"),
        (Myopic, "impulse_nonlinear for .* replaces backward_nonlinear"),
    ],
)
def test_a_subclass_that_changes_the_model_is_refused_by_name(kind, message):
    household = of_class(kind)
    with pytest.raises(rlnumba.InputError, match=message):
        wrap(household).steady_state(ODD)
    assert (
        wrap(household, learning_rate=0).steady_state(ODD)["C"] == household.steady_state(ODD)["C"]
    )


def test_a_method_replaced_on_an_instance_is_found():
    household = copy.copy(SAVERS)
    household.expectation_vectors = lambda *args: 0.9 * SAVERS.expectation_vectors(*args)
    with pytest.raises(rlnumba.InputError, match="replaces expectation_vectors"):
        solved(household, ODD)


@pytest.mark.slow
def test_a_harmless_subclass_is_accepted_even_when_remapped():
    household = of_class(Counted).remap({"w": "pay", "A": "WEALTH"})
    ours = wrap(household, agents=32).steady_state(ODD | {"pay": ODD["w"]})
    assert ours["WEALTH"] == wrap(SAVERS, agents=32).steady_state(ODD)["A"]


def test_a_stage_block_that_replaces_a_method_is_refused_only_with_learning():
    class Altered(StageBlock):
        def forward_step_nonlinear(self, *args):
            return super().forward_step_nonlinear(*args)

    household = of_class(Altered, staged())
    with pytest.raises(rlnumba.InputError, match=r"replaces .* forward_step_nonlinear"):
        wrap(household)
    assert wrap(household, learning_rate=0).steady_state(INPUTS)["A"] > 0


@pytest.mark.slow
def test_hours_may_reach_the_budget_through_a_hetoutput():
    def earnings(work, we):
        pay = we[:, None] * work
        return pay

    inputs = ODD | {"psi": 0.8, "nu": 0.5}
    guessed = solved(RENAMED_LABOR.add_hetoutputs([earnings]), inputs)
    terms = guessed.budget.terms
    assert terms.exact and terms.outputs[guessed.columns.index("pay")] == pytest.approx(1)
    near(guessed.steady.value, solved(WORKERS, ODD).steady.value, 1e-4)


def energy(c, price):
    fuel = 0.04 * c / price
    return fuel


@pytest.mark.parametrize("price", [0.02, pytest.param(0.1, marks=pytest.mark.slow)])
def test_a_small_price_is_not_shocked_through_zero(price):
    block = wrap(SAVERS.add_hetoutputs([energy]), agents=64)
    ss = block.steady_state(INPUTS | {"nA": 60, "price": price})
    slope = block.jacobian(ss, ["price"], T=3)["FUEL"]["price"][0, 0]
    assert slope == pytest.approx(-ss["FUEL"] / price, rel=0.01)
    economy = solved(SAVERS.add_hetoutputs([energy]), INPUTS | {"nA": 60, "price": price})
    assert largest_change(economy, "price") < price / 2
    assert largest_change(economy, "r") > 2 * INPUTS["r"]  # A rate may be negative.
