import io
import sys
import time
import types

import pytest

from rlnumba.runtime import status
from rlnumba.runtime.status import showing, steps, task, tick


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def screen(self):
        """The lines that a reader is left with."""
        lines = []
        for line in self.getvalue().split("\n"):
            shown = ""
            for part in line.split("\r"):
                shown = part + shown[len(part) :]
            lines.append(shown.rstrip())
        return lines


@pytest.fixture
def clock(monkeypatch):
    """Its `now` is the time, long after any earlier work."""
    own = types.SimpleNamespace(now=time.monotonic() + 1e6, monotonic=lambda: own.now)
    monkeypatch.setattr(status, "time", own)
    token = status._LAST.set((0.0, 0.0))
    yield own
    status._LAST.reset(token)


def attach(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream


def work(clock, seconds, progress=None):
    with showing(progress), task("solving"):
        clock.now += seconds
        tick()


@pytest.mark.parametrize(
    ("stream", "progress", "seconds", "shown"),
    [
        (Terminal, None, 5, True),
        (Terminal, None, 1, False),
        (Terminal, False, 5, False),
        (io.StringIO, None, 5, False),
        (io.StringIO, True, 0, True),
    ],
)
def test_unasked_only_long_work_shows_and_only_to_a_watcher(
    monkeypatch, clock, stream, progress, seconds, shown
):
    stream = attach(monkeypatch, stream())
    work(clock, seconds, progress)
    assert "solving" in stream.getvalue() if shown else not stream.getvalue()


def test_a_notebook_is_a_watcher(monkeypatch, clock):
    stream, shell = attach(monkeypatch, io.StringIO()), types.SimpleNamespace(kernel=None)
    status._tqdm()  # It chooses its kind of bar once, which must not be for a mock.
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    work(clock, 5)
    assert "solving" in stream.getvalue()


@pytest.mark.parametrize(("pause", "shown"), [(0.1, True), (5, False)])
def test_a_solvers_short_calls_add_up(monkeypatch, clock, pause, shown):
    terminal = attach(monkeypatch, Terminal())
    for _ in range(4):
        work(clock, 0.6)
        clock.now += pause
    assert bool(terminal.getvalue()) == shown


def test_nested_work_has_one_line_which_leaves_nothing_behind(monkeypatch, clock):
    terminal = attach(monkeypatch, Terminal())
    with pytest.raises(KeyError), showing(None):
        for n in steps(range(3), "learner"):
            work(clock, 2)
            print("note", n)
            work(clock, 2, False)
            if n == 1:
                work(clock, 2)
                raise KeyError
    assert "learner 2/3, solving" in terminal.getvalue()
    assert terminal.screen() == ["note 0", "note 1", ""]
    assert sys.stdout is sys.stderr is terminal
