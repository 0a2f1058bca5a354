"""Solvers' trial points neither warn nor end a calibration, and advice can be followed."""

import contextlib
import re

import numpy as np
import pytest
from blocks import INPUTS, INVESTORS, PORTFOLIO, SAVERS, wrap
from scipy import optimize
from sequence_jacobian import simple

import rlnumba
from rlnumba.bridges.sequence.learning import diagnostics, steady_state
from rlnumba.model.errors import note

SMALL = INPUTS | {"nA": 60}


def test_only_the_solution_warns(recwarn):
    wrap(SAVERS)  # Solvers are wrapped when the first learning block is made.

    @simple
    def talkative(x):
        note(f"at {float(x)!r}")
        gap = x**3 - 2
        return gap

    ss = talkative.solve_steady_state({}, {"x": (0, 3)}, ["gap"])
    assert [str(x.message) for x in recwarn] == [f"at {float(ss['x'])!r}"]


@pytest.mark.slow
def test_zero_liquidity_is_mentioned_only_when_a_solver_fails(recwarn):
    block = wrap(SAVERS, agents=160)
    ss = block.solve_steady_state(SMALL, {"beta": (0.4, 0.95)}, {"A": 1.0})
    optimize.brentq(lambda x: block.steady_state(SMALL | {"beta": x})["A"] - 1, 0.4, 0.95)
    assert ss["A"] == pytest.approx(1) and not recwarn
    hint = pytest.warns(rlnumba.RlnumbaWarning, match="none gives zero liquidity")
    with hint, pytest.raises(ValueError, match="different signs"):
        block.solve_steady_state(SMALL, {"beta": (0.4, 0.95)}, {"A": 0.0})


def patient(beta):
    if beta > 0.975:
        raise ValueError("too patient")
    patience = beta
    return patience


FRAGILE = SAVERS.add_hetinputs([patient])


@pytest.mark.parametrize(
    ("solver", "start"),
    [
        ("", (0.9, 1.1)),
        pytest.param("hybr", 0.9, marks=pytest.mark.slow),
        pytest.param("broyden_custom", 0.9, marks=pytest.mark.slow),
    ],
)
def test_a_trial_with_no_steady_state_does_not_end_a_calibration(solver, start):
    block = wrap(FRAGILE, agents=160)
    unknowns, targets = {"beta": start}, {"A": 3.0}
    if solver:
        unknowns, targets = unknowns | {"w": 0.9}, targets | {"C": 1.0}
    ss = block.solve_steady_state(SMALL, unknowns, targets, solver=solver, ttol=1e-8)
    assert ss["A"] == pytest.approx(3, rel=1e-5)


def test_a_calibration_with_no_solution_gives_the_blocks_error():
    with pytest.raises(ValueError, match="too patient"):
        wrap(FRAGILE, agents=32).solve_steady_state(SMALL, {"beta": (0.98, 1.1)}, {"A": 3.0})


@pytest.mark.slow
def test_a_users_root_finder_steps_back_and_a_direct_request_fails():
    block = wrap(FRAGILE, agents=160)

    def gap(x):
        return block.steady_state(SMALL | {"beta": x[0]})["A"] - 3

    with pytest.warns(rlnumba.RlnumbaWarning, match="step back"):
        (beta,) = optimize.least_squares(gap, [0.9], gtol=None).x
    assert gap([beta]) == pytest.approx(0, abs=1e-5)
    with pytest.raises(ValueError, match="too patient"):
        gap([0.99])
    # fsolve may fail to step back, but must then not return a point without a steady state.
    with pytest.warns(rlnumba.RlnumbaWarning, match="step back"), contextlib.suppress(ValueError):
        assert optimize.fsolve(gap, [0.9]) == pytest.approx([beta], abs=1e-5)


@pytest.mark.slow
def test_a_users_own_loop_never_gets_another_points_steady_state_in_silence():
    block = wrap(FRAGILE, agents=32)

    def assets(beta):
        return block.steady_state(SMALL | {"beta": beta})["A"]

    for step in (1e-6, 1e-7, 1e-8):
        assert assets(0.9) < assets(0.9 + step)
        with pytest.raises(ValueError, match="too patient"):
            assets(0.98)
    optimize.approx_fprime([0.901], lambda x: assets(x[0]))  # This looks like a root finder.
    for beta in (0.98, 0.99):
        with pytest.warns(rlnumba.RlnumbaWarning, match=f"at {{'beta': {beta}}}.*too patient"):
            assets(beta)
    for beta in (0.98, 0.995):
        with pytest.raises(ValueError, match="too patient"):
            assets(beta)


@pytest.mark.slow
def test_a_burn_in_that_still_drifts_warns_even_from_a_file(monkeypatch, tmp_path):
    measure = steady_state.measure

    def rising(economy, panel, periods, stream, *dates, **options):
        measured = measure(economy, panel, periods, stream, *dates, **options)
        measured.effect[..., economy.columns.index("a")] += stream
        return measured

    block, later = wrap(SAVERS, agents=160), wrap(SAVERS, agents=160)
    with monkeypatch.context() as patch, pytest.warns(rlnumba.RlnumbaWarning, match="drifting"):
        patch.setattr(steady_state, "measure", rising)
        block.steady_state(SMALL)
    block.save(tmp_path / "block.npz")
    later.load(tmp_path / "block.npz")
    with pytest.warns(rlnumba.RlnumbaWarning, match="drifting"):
        later.steady_state(SMALL)


@pytest.mark.parametrize("warn", [diagnostics.warn_if_noisy, diagnostics.warn_if_sum_is_noisy])
def test_advice_on_noise_is_practical(warn, recwarn):
    signs = np.resize([1.0, -1.0], 16) * 15**0.5  # Their mean has a standard error of 1.
    warn(4000, "x", np.array([-6.5e-8]), 1e-7 * signs, 1e-6)
    assert not recwarn
    for noise, asked in ((0.25, [25_000]), (0.6, [50_000]), (1.0, [])):
        warn(4000, "x", np.ones(1), noise * signs)
        numbers = re.findall(r"agents=(\d+)", str(recwarn.pop().message))
        assert [int(x) for x in numbers] == pytest.approx(asked, rel=0.05)


def root(c, w):
    slack = c * np.sqrt(0.905 - w) if w < 0.905 else c * np.nan
    return slack


@pytest.mark.slow
def test_a_lower_rate_is_advised_only_where_it_helps():
    block = wrap(SAVERS.add_hetoutputs([root]), agents=32)
    with pytest.raises(rlnumba.InputError, match="whatever the learning rate"):
        block.panel(block.steady_state(SMALL), {"w": np.array([0.01])})
    unstable = {"learning.optimizer": "sgd"}
    with pytest.raises(rlnumba.DivergenceError, match="Lower"):
        wrap(SAVERS, agents=32, settings=unstable, learning_rate=100).steady_state(SMALL)


@pytest.mark.slow
def test_two_assets_that_miss_a_target_are_told_to_calibrate_the_spread():
    block = wrap(INVESTORS, learning_rate=0.03, agents=160)
    hint = pytest.warns(rlnumba.RlnumbaWarning, match="calibrate the spread")
    with hint, pytest.raises(ValueError, match="different signs"):
        block.solve_steady_state(PORTFOLIO, {"rb": (-0.1, -0.09)}, {"B": 0.0})
