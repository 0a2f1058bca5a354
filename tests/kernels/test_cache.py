import shutil

import pytest
from helpers import ROOT, python

PROGRAM = """
import numpy as np
from rlnumba.kernels import evaluate
weights = np.zeros((23, 16))
weights[0], weights[1, 0], weights[2, 0], weights[6, 0], weights[7, 0] = 1, 5, 1, 1, 1
print(evaluate(weights, 3.0, 0.0), sum(evaluate.stats.cache_hits.values()))
"""


def test_the_cache_is_used_but_never_stale_and_survives_damage(tmp_path):
    shutil.copytree(ROOT / "rlnumba", tmp_path / "rlnumba", ignore=lambda *_: ["__pycache__"])

    def run():
        return python("-B", "-c", PROGRAM, cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path / "c").split()

    assert run() == ["7.0", "0"]
    assert run() == ["7.0", "1"]
    callee = tmp_path / "rlnumba" / "kernels" / "network" / "layout.py"
    callee.write_text(callee.read_text().replace("B3 = 1", "B3 = 0"))
    old = {path: path.read_bytes() for path in (tmp_path / "c").rglob("*.nbc")}
    assert run() == ["3.0", "0"]
    for path in (tmp_path / "c").rglob("*.nbc"):  # as if only the new index had been written
        path.write_bytes(next(code for was, code in old.items() if was.name[:-6] == path.name[:-6]))
    assert run() == ["3.0", "0"]
    for pattern in ("*.nbc", "*.nbi"):
        for path in (tmp_path / "c").rglob(pattern):
            path.write_bytes(path.read_bytes()[:40])
        assert run() == ["3.0", "0"]
    assert run() == ["3.0", "1"]


# Numba's own code with some names changed throughout, as a later release might have it.
RENAMING = r"""
import re, sys, warnings
from importlib.machinery import SourceFileLoader

usual, names = SourceFileLoader.get_code, sys.argv[1:]

def renamed(loader, module):
    source = loader.get_source(module) if module.startswith("numba.") else ""
    if not any(name in source for name in names):
        return usual(loader, module)
    return compile(re.sub(rf"\b({'|'.join(names)})\b", r"\1_new", source), loader.path, "exec")

SourceFileLoader.get_code = renamed
warnings.showwarning = lambda message, *_: print(message)
"""


@pytest.mark.parametrize(
    "losses",
    [
        {"_cache_file": "compiled afresh"},
        {"_index_key": "compiled afresh", "_nrt": "count references"},
    ],
)
def test_a_numba_that_has_changed_inside_gives_one_note_and_the_same_answer(tmp_path, losses):
    printed = python("-B", "-c", RENAMING + PROGRAM, *losses, cwd=ROOT, NUMBA_CACHE_DIR=tmp_path)
    *notes, answer = printed.splitlines()
    assert answer == "7.0 0" and not list(tmp_path.rglob("*.nbc"))
    assert len(notes) == len(losses) and all(loss in printed for loss in losses.values())
