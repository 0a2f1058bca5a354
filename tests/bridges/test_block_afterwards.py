"""What users work out from internals is right, or draws a warning."""

import copy
import pickle

import numba
import numpy as np
import pytest
from blocks import INCOME, INPUTS, SAVERS, SHOCKS, near, quiet, save, staged, wrap
from scipy.interpolate import CubicSpline
from sequence_jacobian import het, interpolate

import rlnumba

pytestmark = quiet


@pytest.fixture(scope="module")
def solved():
    block = wrap(SAVERS, agents=160)
    return block, block.steady_state(INPUTS)


def second(array):
    return array[0, 1] - array[0, 0]


AS_A_POLICY = [
    lambda x: np.gradient(x["c"], x["a_grid"], axis=1),
    lambda x: np.diff(x["c"]),
    lambda x: x["c"][:, 1:] - x["c"][:, :-1],
    lambda x: second(x["c"]),
    lambda x: second(x["a_grid"] - x["a"]),
    lambda x: x["a"] == x["a_grid"][0],
    lambda x: np.isclose(x["a"], 0),
    lambda x: x["a"][1] < 1e-9,
    lambda x: np.log(x["c"]),
    lambda x: x["c"] ** 2,
    lambda x: x["c"] * x["a"],
    lambda x: 1 / x["c"],
    lambda x: np.sort(x["c"].ravel()),
    lambda x: np.interp(1.0, x["a_grid"], x["c"][0]),
    lambda x: interpolate.interpolate_y(x["a_grid"], x["a_grid"] + 0.1, x["c"]),
    lambda x: np.diff(np.asarray(x["c"])),
    lambda x: np.diff(np.array(x["c"])),
    lambda x: np.diff(x["c"].tolist()),
    lambda x: CubicSpline(x["a_grid"], x["c"][0])(1.0, 1),
    pytest.param(lambda x: numba.njit(second)(x["c"]), marks=pytest.mark.slow),
]


@pytest.mark.parametrize("statistic", AS_A_POLICY)
def test_means_used_as_a_policy_warn_and_give_what_an_array_gives(solved, statistic):
    inner = solved[1].internals["hh"]
    expected = statistic({name: np.asarray(x) for name, x in inner.items()})
    for version in (inner, pickle.loads(pickle.dumps(inner)), copy.deepcopy(inner)):
        with pytest.warns(rlnumba.RlnumbaWarning, match=r"not MPCs.*block\.panel"):
            assert np.array_equal(statistic(version), expected)


@pytest.mark.slow
def test_sums_copies_and_solvers_are_silent(solved, recwarn, tmp_path):
    block, ss = solved
    inner = pickle.loads(pickle.dumps(ss)).internals["hh"]
    D, poor = inner["D"], inner["D"] * inner["a_grid"] < 0.01
    for total in [
        lambda c: np.vdot(D, c),
        lambda c: (D * c).sum(),
        lambda c: np.sum(c * D, axis=0).sum(),
        lambda c: D.ravel() @ c.flatten(),
        lambda c: c.ravel().dot(D.ravel()),
        lambda c: np.einsum("ij,ij", D, c),
        lambda c: np.average(c, weights=D),
        lambda c: sum(D[e] @ c[e] for e in range(4)),
        lambda c: D[poor] @ c[poor] + D[~poor] @ c[~poor],
        lambda c: np.vdot(D, (2 * c + inner["a"]) / 2) - ss["A"] / 2,
    ]:
        assert total(inner["c"]) == pytest.approx(ss["C"])
    np.testing.assert_allclose(inner["c"], ss.internals["hh"]["c"])
    np.save(tmp_path / "c.npy", inner["c"])
    assert repr(inner["c"]).startswith("array") and np.diff(inner["anchor_c"]).min() > 0
    path = block.impulse_nonlinear(ss, SHOCKS, internals=["hh"])
    levels = (path + ss).internals["hh"]
    assert np.vdot(levels["D"][2], levels["c"][2]) == pytest.approx(ss["C"] + path["C"][2])
    block.standard_error(lambda: block.steady_state(INPUTS))
    stages = wrap(staged(), agents=32).steady_state(INPUTS).internals["hh"]
    assert not [x for x in recwarn if "means over learners" in str(x.message)]

    for array in (levels["c"][2], path.internals["hh"]["c"], stages["choose"]["c"]):
        with pytest.warns(rlnumba.RlnumbaWarning, match="not MPCs"):
            np.diff(array)


def start(a_grid, y):
    Va = 1 / (y[:, None] + 0.05 * a_grid)
    V = 0 * Va
    return Va, V


def worth(V, c):
    well_off, joy = 1.0 * (V > 0), np.log(c)
    return well_off, joy


@het("Pi", "a", ["Va", "V"], start, INCOME)
def valued(Va_p, V_p, a_grid, y, r, beta):
    a, c = save(1 / (beta * Va_p), (1 + r) * a_grid + y[:, None], a_grid)
    Va, V = (1 + r) / c, np.log(c) + beta * interpolate.interpolate_y(a_grid, a, V_p)
    return Va, V, a, c


def test_a_carried_value_is_not_passed_off_as_learners_welfare(recwarn):
    inner = wrap(valued, agents=32).steady_state(INPUTS).internals["valued"]
    wrap(valued.add_hetoutputs([worth]), learning_rate=0).steady_state(INPUTS)
    np.vdot(inner["D"], inner["anchor_V"] + inner["Va"])
    assert not recwarn
    with pytest.warns(rlnumba.RlnumbaWarning, match="V in internals .* not what learners will get"):
        (inner["D"] * inner["V"]).sum()
    with pytest.warns(rlnumba.RlnumbaWarning, match="output well_off") as notes:
        wrap(valued.add_hetoutputs([worth]), agents=32).steady_state(INPUTS)
    assert len(notes) == 1


def multiples(c):
    se, ladder_end, anchor_c, solved = 2 * c, 3 * c, 4 * c, 5 * c
    return se, ladder_end, anchor_c, solved


def test_the_blocks_own_names_are_never_overwritten():
    block = wrap(SAVERS.add_hetoutputs([multiples]), agents=32)
    ss = block.steady_state(INPUTS)
    path = block.impulse_nonlinear(ss, {"w": SHOCKS["w"][:3]}, internals=["hh"])
    levels = (path + ss).internals["hh"]
    assert np.vdot(levels["D"][0], levels["anchor_c"][0]) == pytest.approx(
        (path + ss)["ANCHOR_C"][0]
    )
    inner = ss.internals["hh"]
    for multiple, name in enumerate(["se", "ladder_end", "anchor_c", "solved"], 2):
        assert np.vdot(inner["D"], inner[name]) == pytest.approx(multiple * ss["C"], rel=0.01)
    assert inner["se_"]["A"] > 0 and inner["ladder_end_"] < 0.01
    near(inner["anchor_anchor_c"], 4 * inner["anchor_c_"], 1e-12)
