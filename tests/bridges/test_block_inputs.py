"""Whatever sequence-jacobian takes, the block honours or refuses: shocks, starts and subclasses."""

import copy

import numpy as np
import pytest
from blocks import INPUTS, INVESTORS, PORTFOLIO, SAVERS, near, quiet, save, slope, staged, wrap
from sequence_jacobian import interpolate
from sequence_jacobian.blocks.het_block import HetBlock
from sequence_jacobian.blocks.stage_block import StageBlock
from sequence_jacobian.blocks.support.stages import Continuous1D, ExogenousMaker, LogitChoice
from sequence_jacobian.examples import krusell_smith as ks

import rlnumba

pytestmark = quiet
SMALL = INPUTS | {"nA": 60, "nS": 3, "gift": 0.0, "whim": 0.5}
QUIET = {"w": np.zeros(8)}


def with_gift(w, e_grid, gift):
    y = w * e_grid + gift
    return y


GIFTED = ks.hh.add_hetinputs([with_gift, ks.make_grids])


@pytest.fixture(scope="module")
def solved():
    block = wrap(GIFTED, agents=960, learning_rate=0.03)
    return block, block.steady_state(SMALL)


def test_a_shock_to_a_hetinputs_output_is_the_same_as_one_to_an_input(solved):
    block, ss = solved
    J = block.jacobian(ss, ["gift", "y", "e_grid"], T=8)["C"]
    rational = GIFTED.jacobian(GIFTED.steady_state(SMALL), ["y", "e_grid"], T=8)["C"]
    effect = np.abs(J["gift"] - rational["y"]).max()
    assert np.abs(J["y"] - J["gift"]).max() < 0.3 * effect
    assert block.standard_error(lambda: block.jacobian(ss, ["y"], T=2))["C"]["y"].all()
    near(block.impulse_linear(ss, {"y": np.ones(8)})["C"], J["y"].sum(axis=1), 1e-12)
    # sequence-jacobian passes a shock on to no other hetinput, and undoes it in a nonlinear path.
    assert not J["e_grid"].any() and not rational["e_grid"].any()
    with pytest.warns(rlnumba.RlnumbaWarning, match="does nothing in a nonlinear path"):
        assert np.abs(block.impulse_nonlinear(ss, {"y": np.ones(8)})["C"]).max() < 1e-6


@pytest.mark.parametrize("name", ["Va_p", "a_grid"])
def test_a_shock_that_learners_cannot_take_is_refused(solved, name):
    block, ss = solved
    with pytest.raises(rlnumba.InputError, match=name):
        block.jacobian(ss, [name], T=2)


def richer(ss, transfer, asset="a", axis=-1):
    """`ss` with everyone's assets raised by `transfer`, by lottery."""
    start = copy.deepcopy(ss)
    grid, before = ss.internals["hh"][f"{asset}_grid"], ss.internals["hh"]["Dbeg"]
    lottery = np.array([np.interp(grid + transfer, grid, row) for row in np.eye(len(grid))])
    start.internals["hh"]["Dbeg"] = np.moveaxis(np.tensordot(lottery, before, (1, axis)), 0, axis)
    return start


@pytest.mark.slow
@pytest.mark.parametrize("transfer", [1e-5, 0.05])
def test_a_transfer_through_dbeg_is_the_same_as_one_through_income(transfer):
    block, inputs = wrap(GIFTED, agents=9600, learning_rate=0.03), SMALL | {"nA": 120}
    ss, theirs = block.steady_state(inputs), GIFTED.steady_state(inputs)
    path = block.impulse_nonlinear(ss, QUIET, ss_initial=richer(ss, transfer))["C"]
    expected = block.impulse_nonlinear(ss, {"gift": 1.02 * transfer * np.eye(8)[0]})["C"]
    rational = GIFTED.impulse_nonlinear(theirs, QUIET, ss_initial=richer(theirs, transfer))["C"]
    assert abs((path - expected)[:3].sum()) < 0.4 * abs((rational - expected)[:3].sum())


def test_a_transfer_through_dbeg_keeps_the_budget_and_has_an_error(solved):
    (block, ss), transfer = solved, 0.05
    start = richer(ss, transfer)
    path = block.impulse_nonlinear(ss, QUIET, ss_initial=start, internals=["hh"])
    assert block.standard_error(lambda: block.impulse_nonlinear(start, QUIET))["C"].all()
    held = np.r_[transfer, path["A"][:-1]]
    np.testing.assert_allclose(path["C"] + path["A"], 1.02 * held, atol=1e-7)
    grid = ss.internals["hh"]["a_grid"]
    near((path.internals["hh"]["Dbeg"] * grid).sum(axis=(1, 2)), held, 1e-2)
    near(block.impulse_nonlinear(richer(ss, transfer), QUIET)["C"], path["C"], 1e-12)


@pytest.mark.parametrize("foresight", [True, False])
def test_an_edited_start_without_learning_is_sequence_jacobians(foresight):
    ss, block = GIFTED.steady_state(SMALL), wrap(GIFTED, learning_rate=0, foresight=foresight)
    ours, theirs = (
        x.impulse_nonlinear(ss, QUIET, ss_initial=richer(ss, 0.5))["C"] for x in (block, GIFTED)
    )
    near(ours, theirs, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("asset", "axis"), [("b", 1), ("a", 2)])
def test_the_bare_simulation_of_an_edited_start_is_the_rational_model(asset, axis):
    ss = INVESTORS.steady_state(PORTFOLIO)
    start = richer(ss, 0.3, asset, axis)
    Dbeg = start.internals["hh"]["Dbeg"]
    Dbeg[:2] = 0.9 * Dbeg[:2] + 0.1 * Dbeg[1::-1]  # Some change their income state too.
    block = wrap(INVESTORS, learning_rate=0, control_variate=False, agents=3200)
    ours, theirs = (x.impulse_nonlinear(ss, QUIET, ss_initial=start) for x in (block, INVESTORS))
    for output in ("C", asset.upper()):
        near(ours[output], theirs[output], 0.15)


def test_other_edits_to_internals_are_refused(solved):
    block, learners = solved
    for ss in (learners, GIFTED.steady_state(SMALL)):
        for name in ("y", "Va", "Dbeg"):
            edited = copy.deepcopy(ss)
            edited.internals["hh"][name] = 1.1 * edited.internals["hh"][name]
            with pytest.raises(rlnumba.InputError, match=f"{name} in the internals"):
                block.jacobian(edited, ["w"], T=2)
        with pytest.raises(rlnumba.InputError, match=r"sums to 1\.1"):
            block.impulse_nonlinear(ss, QUIET, ss_initial=edited)
    block = wrap(staged(), agents=16)
    ss = block.steady_state(SMALL)
    start = copy.deepcopy(ss)
    start.internals["hh"]["draw"]["D"] = np.roll(ss.internals["hh"]["Dbeg"], 1, axis=1)
    with pytest.raises(rlnumba.InputError, match=r"draw\.D in the internals"):
        block.impulse_nonlinear(ss, QUIET, ss_initial=start)


def guess(a_grid, e_grid):
    Va = np.ones((2, 1, 1)) / (e_grid[:, None] + 0.05 * a_grid)
    V = -np.log(Va) / 0.04
    return V, Va


def spend(V, Va, a_grid, e_grid, r, beta):
    cash = np.array([1.0, 0.95])[:, None, None] * e_grid[:, None] + (1 + r) * a_grid
    a, c = save(1 / (beta * Va), cash, a_grid)
    V, Va = np.log(c) + beta * interpolate.interpolate_y(a_grid, a, V), (1 + r) / c
    return V, Va, a, c


@pytest.mark.slow
def test_a_discrete_choice_passes_through_without_learning():
    stages = [ExogenousMaker("Pi", 1, "draw"), LogitChoice("V", "Va", 0, "whim", name="town")]
    stages.append(Continuous1D(["V", "Va"], "a", spend, "spend"))
    household = StageBlock(stages, guess, [ks.make_grids], name="mover")
    block, shock = wrap(household, learning_rate=0), {"r": np.full(4, 1e-3)}
    ss = block.steady_state(SMALL)
    assert ss["A"] == household.steady_state(SMALL)["A"]
    for method in ("impulse_linear", "impulse_nonlinear"):
        ours, theirs = (getattr(x, method)(ss, shock)["C"] for x in (block, household))
        assert np.array_equal(ours, theirs)
    for refused in (lambda: wrap(household), lambda: block.check(SMALL), lambda: block.asset):
        with pytest.raises(rlnumba.InputError, match="discrete choice"):
            refused()


class Halved(HetBlock):
    def impulse_linear(self, *args, **kwargs):
        return super().impulse_linear(*args, **kwargs) / 2


def slope_squared(mpc):
    squared = mpc**2
    return squared


def test_methods_and_Js_are_the_wrapped_blocks_without_learning():
    household = copy.copy(SAVERS)
    household.__class__ = Halved
    ss, shock = SAVERS.steady_state(SMALL), {"w": np.ones(4)}
    Js = {"hh": SAVERS.jacobian(SAVERS.steady_state(SMALL | {"beta": 0.9}), ["w"], T=4)}
    for theirs in (SAVERS, household):
        ours = wrap(theirs, learning_rate=0).remap({"C": "spending"})
        expected = theirs.impulse_linear(ss, shock, Js=Js)["C"]
        assert np.array_equal(ours.impulse_linear(ss, shock, Js=Js)["spending"], expected)
    variables = wrap(SAVERS, learning_rate=0).extract_ss_dict(ss)
    assert variables["D"] is ss.internals["hh"]["D"]
    with pytest.raises(AttributeError, match="knows nothing of learners"):
        wrap(SAVERS).backward_steady_state(variables)
    both = wrap(SAVERS.add_hetoutputs([slope, slope_squared]))
    assert list(both.remove_hetoutputs("slope_squared").outputs) == ["A", "C", "MPC"]


@pytest.mark.slow
def test_the_learned_asset_has_a_name():
    assert wrap(SAVERS).asset == "a" and wrap(INVESTORS, asset="a").asset == "a"
    block = wrap(INVESTORS, learning_rate=0)
    with pytest.raises(rlnumba.InputError, match="Solve a steady state first"):
        _ = block.asset
    block.steady_state(PORTFOLIO)
    assert block.asset == "b"
