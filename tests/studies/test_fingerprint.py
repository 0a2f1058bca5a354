"""A sweep of a user's class is keyed on the code and values that ran."""

import importlib
import multiprocessing
import runpy
import sys
import threading
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import rlnumba
from rlnumba.studies.fingerprint import fingerprint
from rlnumba.studies.known_code import UnknownDependenceError

SOURCE = """
import collections, dataclasses, enum, functools, math, os, pathlib, time, types, typing
import numba, numpy as np, pandas as pd, scipy.interpolate, scipy.special, rlnumba
class Late:
    pass
{setup}
class Thumb(rlnumba.Households, Late):
    share = 0.3
    def choose(self, states, cash):
        return (1 - {share}) * cash
    def learn(self, states, savings, next_states, next_cash):
        return np.zeros(len(savings))
"""
# In each, @@ stands for a number on which the class depends.
UNDERSTOOD = [
    ("", "@@"),
    ("Late.x = @@", "self.x"),
    ("X = {'a': [np.full(5000, @@)]}", "X['a'][0][9]"),
    ("X = pd.Series([@@], index=['a'])", "X['a']"),
    ("X = pd.DataFrame({'a': pd.Categorical([@@]), 'b': 'text'})", "X.a[0]"),
    ("@dataclasses.dataclass(frozen=True)\nclass T:\n    x: float = 0\nX = T(@@)", "X.x"),
    ("@dataclasses.dataclass(slots=True)\nclass T:\n    x: float = @@", "T().x"),
    ("class T(typing.NamedTuple):\n    x: float\nX = T(@@)", "X.x"),
    ("class T(enum.Enum):\n    A = @@", "T.A.value"),
    ("class T:\n    __slots__ = ['x']\nX = T(); X.x = @@", "X.x"),
    ("X = types.SimpleNamespace(x=collections.deque([@@]))", "X.x[0]"),
    ("def f(x=@@): return math.exp(np.log(scipy.special.expit(x)))", "f()"),
    ("def f(*, x=@@): return x", "f()"),
    ("def f(): return f.x\nf.x = @@", "f()"),
    ("f = (lambda x: lambda: x)(@@)", "f()"),
    ("f = functools.partial(min, @@)", "f(1)"),
    ("f = {'a': @@}.get", "f('a')"),
    ("Late.x = property(lambda self: @@)", "self.x"),
    ("helper = types.ModuleType('helper'); helper.X = @@", "sum(helper.X for _ in [0])"),
    ("X = @@\n@numba.njit\ndef f(): return X", "f()"),
    ("@functools.cache\ndef f(): return @@", "f()"),
    ("f = scipy.interpolate.CubicSpline([0, 1], [@@, 1])", "f(0)"),
    ("X = rlnumba.Config().replace({'learning.rate': @@})", "X.learning.rate"),
    ("X = np.random.default_rng(int(10 * @@))", "X.random()"),
    ("", "np.random.default_rng(1).uniform(0, @@)"),
]
NOT_UNDERSTOOD = [
    ("", "float(open('x').readline())"),
    ("", "float(os.environ['X'])"),
    ("", "float(os.getenv('X'))"),
    ("from numpy import loadtxt as f", "f('x')"),
    ("", "pd.read_csv('x').x[0]"),
    ("X = pathlib.Path('x')", "X.stat().st_size"),
    ("", "rlnumba.Network.load('x').x"),
    ("", "time.time()"),
    ("", "np.random.uniform()"),
    ("", "getattr(self, 'sh' + 'are')"),
    ("", "globals()['X']"),
    ("def f():\n    import helper\n    return helper.X", "f()"),
    ("Late.library = np", "self.library.pi"),
    ("X = (x for x in [0.3])", "next(X)"),
    ("f = np.frompyfunc(lambda x: x, 1, 1)", "f(0.3)"),
    ("@numba.vectorize\ndef f(x): return x", "f(0.3)"),
    ("@functools.cache\ndef f(): return 0.3\nf()", "f()"),
]


def built(setup, share, number="0.3"):
    module = types.ModuleType("mine")
    exec(SOURCE.format(setup=setup, share=share).replace("@@", number), vars(module))
    return module.Thumb


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Return a function that writes the module `thumb` and imports it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write_and_import(setup="", share="self.share"):
        (tmp_path / "thumb.py").write_text(SOURCE.format(setup=setup, share=share))
        sys.modules.pop("thumb", None)
        importlib.invalidate_caches()
        return importlib.import_module("thumb")

    yield write_and_import
    sys.modules.pop("thumb", None)


def share(module, **options):
    """Return the share of cash that a sweep finds the class to consume, from its MPC."""
    table = rlnumba.sweep({}, agent=module.Thumb, replications=1, **options)
    return round(table["mpc_low_q0"].mean() / (1 + rlnumba.Config().household.interest_rate), 6)


@pytest.mark.parametrize(("setup", "expression"), UNDERSTOOD)
def test_a_fingerprint_follows_the_value(setup, expression):
    first, same, other = (fingerprint(built(setup, expression, x)) for x in ("0.3", "0.3", "0.4"))
    assert first == same != other


@pytest.mark.parametrize(("setup", "expression"), NOT_UNDERSTOOD)
def test_what_cannot_be_checked_has_no_fingerprint(setup, expression):
    with pytest.raises(UnknownDependenceError):
        fingerprint(built(setup, expression))


def test_the_manuals_actor_critic_has_one():
    path = str(Path(__file__).parents[2] / "docs/examples/actor_critic.py")
    assert len({fingerprint(runpy.run_path(path)["ActorCritic"]) for _ in range(2)}) == 1


def test_a_file_edited_after_import_spoils_no_cell(load, tmp_path):
    cells, module = tmp_path / "cells", load(share="0.3")
    (tmp_path / "thumb.py").write_text(SOURCE.format(setup="", share="0.5"))
    assert share(module, folder=cells) == 0.3
    assert share(load(share="0.5"), folder=cells) == 0.5
    assert share(load("# A comment", "0.3"), folder=cells) == 0.3
    assert len(list(cells.iterdir())) == 2


def test_a_global_that_numba_has_fixed_spoils_no_cell(load, tmp_path):
    cells, module = tmp_path / "cells", load("X = 0.3\n@numba.njit\ndef f(): return X", "f()")
    assert share(module, folder=cells) == share(module, folder=cells, seeds=[1, 2]) == 0.3
    module.X = 0.5
    with pytest.warns(rlnumba.RlnumbaWarning, match="not kept.*compiled"):
        assert share(module, folder=cells) == 0.3
    assert len(list(cells.iterdir())) == 3


@pytest.mark.parametrize(
    ("setup", "expression"),
    [("", "float(os.getenv('UNSET', 0.3))"), ("X = []", "(X.append(1) or 0.3)")],
)
def test_an_unchecked_or_changing_class_keeps_no_cell(load, tmp_path, setup, expression):
    with pytest.warns(rlnumba.RlnumbaWarning, match="cells are not kept") as notes:
        assert share(load(setup, expression), folder=tmp_path / "cells", seeds=range(3)) == 0.3
    assert len(notes) == 1 and not (tmp_path / "cells").exists()


def test_a_class_runs_on_the_calling_thread(load):
    module = load("import threading\nX = set()", "(X.add(threading.get_ident()) or 0.3)")
    share(module, seeds=range(4), threads=2)
    assert {threading.get_ident()} == module.X


def test_a_workers_threads_take_turns(load):
    module = load("X = []", "(X.append(1) or np.linalg.inv(np.eye(60)).sum() * 0 + X.pop() * 0.3)")
    with ThreadPoolExecutor(2) as pool:  # Overlapping cells would see X change, and warn.
        assert np.isclose(share(module, seeds=range(4), scheduler=pool), 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["spawn", "dask"])
def test_workers_never_run_another_copy_of_the_class(load, tmp_path, kind, recwarn):
    setups = [setup.replace("@@", "0.3") for setup, _ in UNDERSTOOD]
    held = "".join(
        f"\n{setup}\nLate.x{i} = [globals().get(name) for name in 'XTf']"
        for i, setup in enumerate(setups)
    )
    module, cells = load(held), tmp_path / "cells"
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        if kind == "spawn"
        else Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    ) as pool:
        assert share(module, scheduler=pool, folder=cells, seeds=range(2)) == 0.3
        assert not [note for note in recwarn if note.category is rlnumba.RlnumbaWarning]
        module.Thumb.share = 0.5
        with pytest.warns(rlnumba.RlnumbaWarning, match="workers' copy of Thumb differs"):
            assert share(module, scheduler=pool, folder=cells) == 0.5
        with pytest.warns(rlnumba.RlnumbaWarning, match="workers' copy of Thumb differs"):
            assert share(load(share="0.6"), scheduler=pool, folder=cells) == 0.6
    assert len(list(cells.iterdir())) == 4


@pytest.mark.slow
def test_a_notebooks_class_goes_to_dask_and_still_sees_its_globals(recwarn):
    """`built` gives a class with no importable module, which is sent by value as a notebook's."""
    thumb = built(
        "X = 0.3\n@dataclasses.dataclass(frozen=True)\nclass T:\n    x: int = 0", "X-T().x"
    )
    with Client(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as pool:
        notebook = thumb.choose.__globals__
        for notebook["X"] in (0.3, 0.5):
            found = share(types.SimpleNamespace(Thumb=thumb), scheduler=pool, seeds=range(2))
            assert found == notebook["X"]
    assert not [note for note in recwarn if note.category is rlnumba.RlnumbaWarning]
