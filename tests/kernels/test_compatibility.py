"""A later Numba, simulated by renaming its private parts throughout its own code."""

import os
import subprocess
import sys

import numba
import pytest
from helpers import ROOT, python

RENAMING = r"""
import builtins, re, sys, warnings
from importlib.machinery import SourceFileLoader

gone = [name for name in sys.argv[1].split() if name.startswith("numba")]
names = [name for name in sys.argv[1].split() if name not in gone]
original_get_code, original_import = SourceFileLoader.get_code, builtins.__import__

def renamed(loader, module):
    source = loader.get_source(module) if module.partition(".")[0] == "numba" else ""
    if not any(name in source for name in names):
        return original_get_code(loader, module)
    return compile(re.sub(rf"\b({'|'.join(names)})\b", r"\1_new", source), loader.path, "exec")

def moved(name, globals=None, *args, **named):  # Only Numba knows where a module went.
    if name in gone and (globals or {}).get("__name__", "").startswith("rlnumba"):
        raise ModuleNotFoundError(f"No module named {name!r}", name=name)
    return original_import(name, globals, *args, **named)

SourceFileLoader.get_code, builtins.__import__ = renamed, moved
warnings.showwarning = lambda message, *_: print(message)
"""
EVALUATE = """
import numpy as np
from rlnumba.kernels import evaluate
weights = np.zeros((23, 16))
weights[0], weights[1, 0], weights[2, 0], weights[6, 0], weights[7, 0] = 1, 5, 1, 1, 1
print(evaluate(weights, 3.0, 0.0))
"""
COMMAND = """
from rlnumba_cli import main
main(["simulate", "--preset", "anchored", "--agents", "8", "--quiet", "--out", sys.argv[2]])
"""
ADVICE = 'pip install "numba>=0.61,<'


@pytest.mark.parametrize(
    "changed, losses",
    [
        (
            "_reduce _nrt no_cfunc_wrapper get_call_template",
            ["compiled afresh", "count references", "longer to compile"],
        ),
        (
            "numba.core.caching numba.core.cpu",
            ["compiled afresh", "count references", "longer to compile", "not merged"],
        ),
    ],
)
@pytest.mark.slow
def test_a_part_that_saves_time_costs_one_warning(tmp_path, changed, losses):
    printed = python("-B", "-c", RENAMING + EVALUATE, changed, cwd=ROOT, NUMBA_CACHE_DIR=tmp_path)
    *warnings, answer = printed.splitlines()
    assert answer == "7.0" and not list(tmp_path.rglob("*.nbc"))
    assert len(warnings) == len(losses) and all(loss in printed for loss in losses)
    assert all(ADVICE in warning for warning in warnings)


@pytest.mark.parametrize(
    "changed",
    [
        "numba",
        "numba.np.arrayobj",
        "get_item_pointer",
        pytest.param("get_abi_sizeof", marks=pytest.mark.slow),  # used only while compiling
    ],
)
def test_a_part_that_is_needed_gives_one_plain_error(tmp_path, changed):
    done = subprocess.run(
        [sys.executable, "-B", "-c", RENAMING + COMMAND, changed, tmp_path / "out"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and line.startswith("Error: ")
    assert all(words in line for words in (f"Numba {numba.__version__}", changed, ADVICE))


def test_a_part_that_is_missed_only_while_compiling_is_named(monkeypatch):
    from rlnumba.kernels.tools.simd import scratch

    monkeypatch.setattr("rlnumba.kernels.tools.simd.populate_array", lambda array: None)
    with pytest.raises(ImportError, match=f"cannot compile with Numba .*meminfo.*{ADVICE}"):
        numba.njit(lambda: scratch(1, 1, numba.float64).size)()
