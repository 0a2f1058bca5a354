import sys
import threading
from collections import deque

import pytest

import rlnumba
from rlnumba.report import drawing


@pytest.fixture(scope="module")
def job():
    results = rlnumba.equilibrium(agent="rational", agents=20, periods=3)
    name, exhibit = next(
        pair for pair in drawing._FIGURES.items() if set(pair[1].needs.split()) <= set(results)
    )
    return name, [results[table] for table in exhibit.needs.split()]


@pytest.mark.slow
def test_a_helper_draws_the_same_files(job):
    waiting, done = deque([job]), {}
    with drawing._helper(waiting, done):
        expected = drawing.draw(*job)
        for _ in range(6000):
            if waiting:
                threading.Event().wait(0.01)
    assert done == {job[0]: expected}


@pytest.mark.parametrize("python", [None, "missing", sys.executable])
def test_figures_are_drawn_here_if_no_helper_works(python, monkeypatch):
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setattr(drawing, "draw", lambda name, inputs: {"png": name.encode()})
    names = [f"no such figure {k}" for k in range(2 * drawing.FIGURES_EACH)]
    found = drawing.draw_all([(name, []) for name in names], processes=2)
    assert found == {name: {"png": name.encode()} for name in names}
