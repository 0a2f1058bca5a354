"""Hetoutputs, internals, and paths from another steady state."""

import numpy as np
import pytest
from blocks import (
    INPUTS,
    INVESTORS,
    PORTFOLIO,
    SAVERS,
    SHOCKS,
    T,
    near,
    quiet,
    shares,
    slope,
    wrap,
)

import rlnumba
from rlnumba.bridges.sequence.learning import measurement

pytestmark = quiet
CUT = INPUTS | {"cutoff": 0.5}


@pytest.mark.parametrize(
    ("household", "inputs"), [(SAVERS.add_hetoutputs([slope, shares]), CUT), (INVESTORS, PORTFOLIO)]
)
def test_internals_are_learners_and_agree_with_the_aggregates(household, inputs):
    block = wrap(household)
    for changes in ({}, {"beta": inputs["beta"] + 2e-4}):
        ss, theirs = (b.steady_state(inputs | changes) for b in (block, household))
        inner, rational = ss.internals["hh"], theirs.internals["hh"]
        assert inner["D"].min() >= 0 and inner["D"].sum() == pytest.approx(1)
        near(np.tensordot(rational["Pi"].T, inner["Dbeg"], 1), inner["D"], 1e-12)
        for output in household.outputs:
            name = output.lower()
            assert np.vdot(inner["D"], inner[name]) == pytest.approx(ss[output])
            assert np.array_equal(inner[f"anchor_{name}"], rational[name])
        assert (inner["D"] * inner["a_grid"]).sum() == pytest.approx(ss["A"])
        assert inner["a"].min() >= 0 and not np.allclose(inner["c"], rational["c"])


def test_hetoutputs_that_use_the_grids_end_or_a_parameter():
    block = wrap(SAVERS.add_hetoutputs([shares]))
    none, some, everyone = (block.steady_state(INPUTS | {"cutoff": x}) for x in (0.0, 0.5, 500.0))
    assert 0 < none["BY_GRID"] == none["BY_NUMBER"] == none["POOR"] < some["POOR"] < 1
    assert everyone["POOR"] == pytest.approx(1) and everyone["A"] == none["A"]


@pytest.mark.slow
def test_an_mpc_is_the_learners_own_and_agrees_with_the_jacobian():
    household = SAVERS.add_hetoutputs([slope])
    inputs = INPUTS | {"sigma": 0.3, "beta": 0.97, "nA": 300}
    block = wrap(household, agents=3200, lifetime=60, learning_rate=0.02)
    ss, theirs = block.steady_state(inputs), household.steady_state(inputs)
    weighted = ss.internals["hh"]["D"] * ss.internals["hh"]["e_grid"][:, None]
    mpc = np.vdot(weighted, ss.internals["hh"]["mpc"])
    assert mpc == pytest.approx(block.jacobian(ss, ["w"], T=2)["C"]["w"][0, 0], rel=0.1)
    assert ss["MPC"] > 1.3 * theirs["MPC"]


def curvature(c, b_grid, a_grid):
    bend = np.gradient(np.gradient(c, b_grid, axis=1), a_grid, axis=2) + c[:, :, :1] * 0
    return bend


def test_households_who_share_a_call_get_what_they_would_alone(monkeypatch):
    for household, inputs in [
        (SAVERS.add_hetoutputs([slope]), INPUTS),
        (INVESTORS.add_hetoutputs([curvature]), PORTFOLIO),
    ]:
        shared = wrap(household, agents=32).steady_state(inputs)
        with monkeypatch.context() as patch:
            patch.setattr(
                measurement, "_disjoint_batches", lambda states, _: np.arange(len(states))[:, None]
            )
            classify = measurement._find_non_smooth
            patch.setattr(
                measurement,
                "_find_non_smooth",
                lambda e, find=classify: find(e)._replace(radius=find(e).radius + 3),
            )
            alone = wrap(household, agents=32).steady_state(inputs)
        assert all(shared[o] == pytest.approx(alone[o]) for o in household.outputs)


def expected(c, Pi):
    tomorrow = Pi @ c
    return tomorrow


def relative(c, D):
    share = c / np.vdot(D, c)
    return share


@pytest.mark.parametrize(
    ("function", "message"), [(expected, "several income states"), (relative, "takes D")]
)
def test_hetoutputs_that_no_learner_has_are_refused_only_with_learning(function, message):
    household = SAVERS.add_hetoutputs([function])
    assert dict(wrap(household, learning_rate=0).steady_state(INPUTS)) == dict(
        household.steady_state(INPUTS)
    )
    with pytest.raises(rlnumba.InputError, match=message):
        wrap(household).steady_state(INPUTS)
    block = wrap(household).remove_hetoutputs([function.__name__])
    assert block.steady_state(INPUTS)["A"] == wrap(SAVERS).steady_state(INPUTS)["A"]


@pytest.mark.parametrize(
    "options",
    [{}, {"foresight": False}, {"learning_rate": 0}, {"learning_rate": 0, "foresight": False}],
)
@pytest.mark.slow
def test_internals_along_a_path_from_another_steady_state(options):
    block = wrap(SAVERS.add_hetoutputs([slope]), **options)
    ss, before = (block.steady_state(INPUTS | {"beta": beta}) for beta in (0.95, 0.94))
    plain = block.impulse_nonlinear(ss, SHOCKS, ss_initial=before)
    path = block.impulse_nonlinear(ss, SHOCKS, internals=["hh"], ss_initial=before)
    near(path["A"], plain["A"], 1e-12)
    inner = {name: x + ss.internals["hh"][name] for name, x in path.internals["hh"].items()}
    held = np.r_[before["A"], ss["A"] + path["A"][:-1]]
    near((inner["D"] * inner["a_grid"][:, None]).sum(axis=(1, 2)), held, 1e-6)
    for name in ("a", "c", "mpc"):
        near((inner["D"] * inner[name]).sum(axis=(1, 2)), (path + ss)[name.upper()], 1e-9)
    cash = (1.02 + SHOCKS["r"]) * held + 0.9 + SHOCKS["w"]
    near(ss["C"] + path["C"] + ss["A"] + path["A"], cash, 1e-6)
    near(inner["y"], np.outer(0.9 + SHOCKS["w"], inner["e_grid"][0]), 1e-12)


@pytest.mark.slow
def test_learners_move_from_one_steady_state_to_the_other():
    block = wrap(SAVERS, agents=1600)
    ss, calm = block.steady_state(INPUTS), {"w": np.zeros(2 * T)}
    assert not block.impulse_nonlinear(ss, calm, ss_initial=ss)["A"].round(6).any()
    for step in (1e-5, 1e-2):
        before = block.steady_state(INPUTS | {"beta": 0.95 - step})
        left = block.impulse_nonlinear(ss, calm, ss_initial=before)["A"] / (before["A"] - ss["A"])
        assert 0.8 < left[0] < 1 and left[0] > left[5] > left[15] and abs(left[-1]) < 0.15


def test_a_steady_state_that_the_user_has_edited():
    block = wrap(SAVERS)
    moves = []
    for household in (block, SAVERS):
        ss = household.steady_state(INPUTS)
        before = household.impulse_nonlinear(ss, SHOCKS)["C"]
        ss["C"] += 0.1
        moves.append(household.impulse_nonlinear(ss, SHOCKS)["C"] - before)
    near(*moves, 1e-12)
    ss["beta"] = 0.94
    with pytest.warns(rlnumba.RlnumbaWarning, match="have changed since"):
        block.jacobian(ss, ["r"], T=2)
