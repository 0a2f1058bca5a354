"""A block's simulations in a file: the same answers another day, and for no other model."""

import json
import runpy
import types
from pathlib import Path

import numpy as np
import pytest
from blocks import INPUTS, SAVERS, near, quiet, slope, wrap
from sequence_jacobian.examples import krusell_smith as ks

import rlnumba
from rlnumba.bridges.sequence.learning.panel import Panel

pytestmark = quiet
SMALL = INPUTS | {"nA": 20, "nS": 2}
STORED = Path(__file__).parents[1] / "data" / "format1" / "block.npz"
SHIFT = 0.0


def answers(block, beta):
    ss = block.steady_state(SMALL | {"beta": beta})

    def compute():
        J = block.jacobian(ss, ["w"], T=12)["C"]["w"]
        path = block.impulse_nonlinear(ss, {"w": 0.01 * 0.7 ** np.arange(4)})["C"]
        again = block.steady_state(ss)
        return np.r_[again["A"], again.internals["hh"]["D"][:, 0].sum(), J[::5, 3], path]

    return np.r_[compute(), block.standard_error(compute)]


def calibrated():
    """The block that wrote tests/data/format1/block.npz, and its β."""
    block = wrap(SAVERS, agents=32)
    return block, block.solve_steady_state(SMALL, {"beta": (0.947, 0.953)}, {"A": 2.3})["beta"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    block, beta = calibrated()
    path, expected = tmp_path_factory.mktemp("block") / "block.npz", answers(block, beta)
    block.save(path)
    return path, beta, expected


def test_a_new_block_gives_the_saved_answers_without_simulating(saved, tmp_path, monkeypatch):
    path, beta, expected = saved
    assert abs(wrap(SAVERS, agents=32).steady_state(SMALL | {"beta": beta})["A"] - 2.3) > 1e-6
    monkeypatch.setattr(Panel, "simulate", None)
    first, second = wrap(SAVERS, agents=32), wrap(SAVERS, agents=32).rename("hh")
    first.load(path)
    first.load(path)
    first.save(tmp_path / "again")
    second.load(tmp_path / "again")
    np.testing.assert_allclose(answers(second, beta), expected, 1e-9)
    assert abs(expected[0] - 2.3) < 1e-9


def test_a_loaded_block_simulates_what_is_missing(saved):
    path, beta, expected = saved
    block = wrap(SAVERS, agents=32)
    block.steady_state(SMALL | {"beta": beta})
    block.load(path)
    ss = block.steady_state(SMALL | {"beta": beta})
    assert block.jacobian(ss, ["r"], T=2)["C"]["r"].all()
    assert block.steady_state(ss)["A"] == expected[0]


def test_a_file_of_format_1_still_opens(monkeypatch):
    stored = json.loads(STORED.with_suffix(".json").read_text())
    monkeypatch.setattr(Panel, "simulate", None)
    block = wrap(SAVERS, agents=32)
    block.load(STORED)
    np.testing.assert_allclose(answers(block, stored["beta"]), stored["answers"], 1e-5)


def shifted(w, e_grid):
    y = w * e_grid + SHIFT
    return y


def test_a_model_may_differ_by_rounding_and_no_more(saved, monkeypatch):
    path, beta, expected = saved
    household = ks.hh.add_hetinputs([shifted, ks.make_grids])
    monkeypatch.setattr(Panel, "simulate", None)
    monkeypatch.setitem(globals(), "SHIFT", 1e-10)
    block = wrap(household, agents=32)
    block.load(path)
    near(block.steady_state(SMALL | {"beta": beta})["A"], expected[0], 1e-8)
    monkeypatch.setitem(globals(), "SHIFT", 1e-4)
    with pytest.raises(rlnumba.InputError, match="another model"):
        wrap(household, agents=32).load(path)


def test_other_blocks_refuse_the_file(saved):
    for household, options, message in [
        (SAVERS.add_hetoutputs([slope]), {}, "columns"),
        (SAVERS, {"utility": lambda c: np.log(c)}, "another model"),
        (SAVERS, {"learning_rate": 0.02}, "learning.rate"),
        (SAVERS, {"seed": 1}, "seed"),
        (SAVERS, {"foresight": False}, "foresight"),
        (SAVERS, {"agents": 64}, "agents"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            wrap(household, **{"agents": 32} | options).load(saved[0])


def test_damaged_and_foreign_files_are_refused(saved, tmp_path):
    data, arrays, bad = saved[0].read_bytes(), dict(np.load(saved[0])), tmp_path / "bad.npz"
    flipped = bytearray(data)
    flipped[len(data) // 2] ^= 1
    name = next(name for name, array in arrays.items() if array.ndim == 4)
    block = wrap(SAVERS, agents=32)
    for content in (data[: len(data) // 2], bytes(flipped), b""):
        bad.write_bytes(content)
        with pytest.raises(rlnumba.InputError, match="damaged"):
            block.load(bad)
    for change, message in [
        ({"format_version": 99}, "version is 99"),
        ({"contents": "[]"}, "cannot be used"),
        ({name: arrays[name][1:]}, "shape"),
        ({"extra": np.array([types.SimpleNamespace()])}, "damaged"),
    ]:
        np.savez(bad, **arrays | change)
        with pytest.raises(rlnumba.InputError, match=message):
            block.load(bad)
    with pytest.raises(rlnumba.InputError, match="not a saved block"):
        block.load(STORED.with_name("network.npz"))
    assert not block._simulations.steady_states.runs.entries


@pytest.mark.slow
def test_the_manuals_example(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "block-saving.md").read_text(encoding="utf-8")
    (tmp_path / "example.py").write_text(page.split("```python")[1].split("```")[0])
    monkeypatch.chdir(tmp_path)
    assert 0.977 < runpy.run_path("example.py")["beta"] < 0.983
