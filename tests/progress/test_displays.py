"""The progress display in a terminal and in a log, on a clock that the tests move."""

import io
import itertools
import re
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import python

import rlnumba
from rlnumba.kernels.tools import jit
from rlnumba.progress import tasks
from rlnumba.progress.tasks import Task, describe, showing, task, track
from rlnumba.runtime.threads import parallel_map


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


@pytest.fixture(autouse=True)
def fresh_display(monkeypatch):
    monkeypatch.delenv("RLNUMBA_PROGRESS", raising=False)
    monkeypatch.setattr(tasks, "_reporter", tasks._Reporter())


@pytest.fixture
def clock(monkeypatch):
    """A clock whose `now` the test sets. The background thread never wakes."""
    fake = types.SimpleNamespace(now=0.0, monotonic=lambda: fake.now)
    monkeypatch.setattr(tasks, "time", fake)
    monkeypatch.setattr(tasks, "POLL_SECONDS", 1000)
    return fake


def attach(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream


def wait(clock, seconds):
    clock.now += seconds
    tasks._reporter.draw()


def work(clock, seconds, progress=None):
    with showing(progress), task("solving"):
        wait(clock, seconds)


@pytest.mark.parametrize(
    ("stream", "progress", "seconds", "shown"),
    [
        (Terminal, None, 2, True),
        (Terminal, None, 1, False),
        (Terminal, False, 9, False),
        (Terminal, True, 0, True),
        (io.StringIO, None, 6, True),
        (io.StringIO, None, 4, False),
        (io.StringIO, False, 9, False),
        (io.StringIO, True, 0, True),
    ],
)
def test_by_default_only_long_work_shows(monkeypatch, clock, stream, progress, seconds, shown):
    stream = attach(monkeypatch, stream())
    work(clock, seconds, progress)
    assert "solving" in stream.getvalue() if shown else not stream.getvalue()


def test_the_environment_turns_off_the_default_only(monkeypatch, clock):
    monkeypatch.setenv("RLNUMBA_PROGRESS", "0")
    log = attach(monkeypatch, io.StringIO())
    work(clock, 9)
    assert not log.getvalue()
    work(clock, 9, True)
    assert "solving" in log.getvalue()


def test_a_log_gets_occasional_plain_lines(monkeypatch, clock):
    log, written_at = attach(monkeypatch, io.StringIO()), [0]
    with showing(None, "sweep"):
        for _ in track(range(3600), "Cells"):
            before = log.tell()
            wait(clock, 1)
            written_at += [clock.now] * (log.tell() > before)
    lines = log.getvalue().split("\n")
    assert lines[0] == "[5 s] sweep, Cells 4/3,600 (about 75 min left)" and lines.pop() == ""
    assert all(re.fullmatch(r"\[\d+ (s|min)\] [ -~]+", line) for line in lines)
    gaps = [later - earlier for earlier, later in itertools.pairwise(written_at)]
    assert set(gaps[:24]) == {5} and gaps == sorted(gaps) and gaps[-1] == 60


@pytest.mark.parametrize(("pause", "shown"), [(0.1, True), (5, False)])
def test_a_solvers_short_calls_add_up(monkeypatch, clock, pause, shown):
    terminal = attach(monkeypatch, Terminal())
    for _ in range(4):
        work(clock, 0.6)
        clock.now += pause
    assert bool(terminal.getvalue()) == shown


def test_time_in_the_users_own_code_does_not_count_as_work(monkeypatch, clock):
    terminal = attach(monkeypatch, Terminal())
    for _ in range(100):
        work(clock, 0.001)
        clock.now += 1
    assert not terminal.getvalue()


def test_nested_work_has_one_line_which_leaves_nothing_behind(monkeypatch, clock):
    terminal, threads = attach(monkeypatch, Terminal()), threading.enumerate()
    with pytest.raises(KeyError), showing(None):
        for n in track(range(3), "learner"):
            work(clock, 2)
            print("note", end=" ")
            work(clock, 2)  # The bar must not overwrite the unfinished line.
            print(n)
            if n == 1:
                work(clock, 2)
                raise KeyError
    assert "learner 1/3, solving" in terminal.getvalue()
    assert terminal.screen() == ["note 0", "note 1", ""]
    assert sys.stdout is sys.stderr is terminal and set(threading.enumerate()) <= set(threads)


def test_the_share_finished_counts_inner_tasks():
    nested = [Task("compare"), Task("learner", 4, 1), Task("burn-in", 2, 1), Task("tries", None, 7)]
    assert describe(nested, 0.0) == ("compare, learner 1/4, burn-in 1/2, tries 7", 1.5 / 4)


def test_our_worker_threads_show_nothing(monkeypatch, clock):
    log = attach(monkeypatch, io.StringIO())
    with showing(False):
        parallel_map(lambda _: work(clock, 9), range(4))
    assert not log.getvalue()


def test_users_threads_share_one_bar(monkeypatch, clock):
    terminal, together = attach(monkeypatch, Terminal()), threading.Barrier(3)

    def call(_):
        with showing(None, "solving"):
            together.wait()
            wait(clock, 2)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(call, range(3)))
    assert "solving" in terminal.getvalue() and terminal.screen() == [""]


@pytest.mark.parametrize("missing", [False, True])
def test_a_closed_or_missing_stderr_costs_no_result(monkeypatch, missing):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(sys, "stderr", None if missing else closed)
    assert len(rlnumba.simulate(agent="rational", progress=True)) == 2500


def test_work_that_reports_no_steps_still_shows(monkeypatch):
    written = threading.Event()
    monkeypatch.setattr("rlnumba.progress.displays.LogLines.delay", 0)
    log = types.SimpleNamespace(write=lambda text: written.set(), flush=lambda: None)
    monkeypatch.setattr(sys, "stderr", log)
    with showing(None, "pretrain"):
        assert written.wait(60)


def test_compiling_a_kernel_shows_even_outside_our_functions(monkeypatch):
    seen = []
    monkeypatch.setattr(tasks._reporter, "start", lambda call, _: seen.append(call[0].label))
    monkeypatch.setattr(jit, "keep_on_disk", lambda dispatcher: None)
    double = jit.kernel(lambda x: 2 * x)
    assert (double(1), double(2), seen) == (2, 4, ["compiling"])


def test_a_function_that_is_asked_names_its_steps(capsys):
    rlnumba.simulate(agent="rational", progress=True)
    assert capsys.readouterr().err.startswith("[0 s] simulate, Households 0/50\n")


PROGRAM = """
import multiprocessing, sys
from rlnumba.progress import displays, tasks

def shows(_=None):
    with tasks.showing(None):
        return bool(tasks._reporter.calls)

if __name__ == "__main__":
    displays.TerminalBar(sys.stderr).show("solving", 0.5, 1)
    multiprocessing.set_start_method("spawn")  # It raises if the bar has chosen one.
    with multiprocessing.Pool(1) as pool:
        print(shows(), *pool.map(shows, [0]))
"""


def test_worker_processes_show_nothing_by_default(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    assert python(tmp_path / "program.py").split() == ["True", "False"]
