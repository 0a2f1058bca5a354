"""The Octave example, and files that Octave itself saves."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT
from scipy.io import loadmat
from sequence_jacobian import create_model, simple
from sequence_jacobian.hetblocks.hh_sim import hh

import rlnumba
from rlnumba.files.household import read_household

OCTAVE = shutil.which("octave-cli")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(OCTAVE is None, reason="Octave (octave-cli) is not installed"),
]


def octave(script, folder):
    (folder / "script_under_test.m").write_text(script, encoding="utf-8")
    command = [OCTAVE, "--quiet", "--norc", "script_under_test.m"]
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    assert process.returncode == 0, process.stderr


def income(pay, w):
    y = w * pay
    return y


@simple
def firm(K, Z, alpha, delta, labour):
    r = alpha * Z * K(-1) ** (alpha - 1) - delta
    w = (1 - alpha) * Z * K(-1) ** alpha / labour
    return r, w


@simple
def market(A, K):
    excess = A - K
    return excess


def test_the_example_matches_the_same_model_in_python(tmp_path):
    T, agents = 30, 128
    shutil.copy(ROOT / "docs/examples/krusell_smith_matrices.m", tmp_path)
    call = f"krusell_smith_matrices({T}, {agents}, '\"{sys.executable}\" -m rlnumba')"
    octave(f"dK = {call}; save('-v7', 'answer.mat', 'dK');", tmp_path)
    answer = loadmat(tmp_path / "answer.mat")["dK"]

    saved = loadmat(tmp_path / "household.mat", squeeze_me=True)
    inputs = {name: saved[name] for name in ("a_grid", "r", "beta", "eis")}
    inputs |= {"Pi": np.ascontiguousarray(saved["Pi"]), "pay": saved["y"], "w": 1.0}
    rational = hh.add_hetinputs([income])
    for column, block in enumerate([rlnumba.sequence_block(rational, agents=agents), rational]):
        ss, alpha, labour = block.steady_state(inputs), 0.11, 1.0
        K, Y = ss["A"], labour / (1 - alpha)
        firms = {"K": K, "Z": Y / K**alpha, "delta": alpha * Y / K - ss["r"], "excess": 0.0}
        ss.toplevel |= firms | {"alpha": alpha, "labour": labour}
        model = create_model([block, firm, market])
        shock = {"Z": 0.01 * ss["Z"] * 0.8 ** np.arange(T)}
        response = 100 * model.solve_impulse_linear(ss, ["K"], ["excess"], shock)["K"] / K
        np.testing.assert_allclose(answer[:, column], response, atol=1e-6)
    assert np.abs(answer[:, 0] - answer[:, 1]).max() > 0.01


def test_files_that_octave_saves(tmp_path):
    script = """
    par = struct('a_grid', int32([0; 1; 5]), 'y', single([1 2]), 'r', 0.01, 'beta', 0.9);
    par.eis = uint8(1);
    par.Pi = sparse([0 1; 0.25 0.75]);
    save -v6 v6.mat par
    save -v7 v7.mat par
    save -v7 fields.mat -struct par
    save text.mat par
    save -binary binary.mat par
    save -zip zip.mat par
    save -hdf5 hdf5.mat par
    """
    octave(script, tmp_path)
    for name in ("v6", "v7", "fields"):
        household = [np.array(x).tolist() for x in read_household(tmp_path / f"{name}.mat")]
        assert household == [[0, 1, 5], [1, 2], [[0, 1], [0.25, 0.75]], 0.01, 0.9, 1]
    for name in ("text", "binary", "zip", "hdf5"):
        with pytest.raises(rlnumba.InputError, match=r"Octave's.*Use save -v7"):
            read_household(tmp_path / f"{name}.mat")
