"""What differs on Windows and macOS. Most of it is imitated, so that it is tested anywhere."""

import _thread
import errno
import io
import re
import signal
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest
from helpers import ROOT, SMALL, python

import rlnumba
from rlnumba.files.storing import atomic
from rlnumba_cli.running import say


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(atomic, "_WINDOWS", True)


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch, windows):
    path, replace = tmp_path / "a.csv", Path.replace
    atomic.write_text(path, "old")

    def refuse_while_open(source, target):
        if not reader.closed:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", refuse_while_open)
    with path.open("rb") as reader, monkeypatch.context() as patch:
        patch.setattr(atomic.time, "sleep", lambda _: None)
        with pytest.raises(rlnumba.InputError, match="cannot write"):
            atomic.write_text(path, "refused")
        patch.setattr(atomic.time, "sleep", lambda _: reader.close())
        atomic.write_text(path, "new")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"new"


def test_a_path_too_long_for_windows_is_named_as_the_cause(tmp_path, monkeypatch, windows):
    def missing(path, *args, **kwargs):
        raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(path))

    monkeypatch.setattr(Path, "mkdir", missing)
    with pytest.raises(rlnumba.InputError, match=r"path of \d+ characters, and Windows allows"):
        atomic.write_text(tmp_path / ("a" * 125) / ("b" * 125) / "c.csv", "")
    with pytest.raises(rlnumba.InputError, match=r"No such file or directory$"):
        atomic.write_text(tmp_path / "c.csv", "")


def test_an_archive_may_hold_a_name_that_windows_forbids(tmp_path, monkeypatch):
    opened, usual = [], Path.open
    monkeypatch.setattr(Path, "open", lambda p, *a, **k: opened.append(p.name) or usual(p, *a, **k))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("wave 2.5: final?.csv", "assets\n7\n")
    assert rlnumba.read_initial_assets(tmp_path / "a.zip")[0].tolist() == [7]
    assert len(set(opened)) > 1 and not set("".join(opened)) & set('<>:"|?*')


def test_a_windows_code_page_shows_what_it_can(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\n")
    monkeypatch.setattr(sys, "stdout", stream)
    say("R² ± β")
    assert stream.buffer.getvalue().decode("cp1252") == "R² ± ?\n"


@pytest.mark.parametrize("quiet", [[], ["--quiet"]])
@pytest.mark.slow
def test_a_closed_pipe_does_not_cost_the_results(tmp_path, quiet):
    renormalised = "income.transition=[[0.939,0.0607],[0.392,0.608]]"  # so that there is a note
    command = [sys.executable, "-m", "rlnumba_cli", "solve", "--set", renormalised, *quiet]
    with subprocess.Popen(
        [*command, "--out", tmp_path], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        process.stdout.close()
    assert (tmp_path / "run.json").exists()


def test_ctrl_c_ends_a_sweep_that_waits_for_workers():
    """Like Ctrl-C on Windows, `interrupt_main` does not wake a thread that waits for a lock."""
    future, rescued = Future(), threading.Event()

    class NoWorkers(Executor):
        def submit(self, *_):
            for timer in timers:
                timer.start()
            return future

    def rescue():
        rescued.set()
        future.set_exception(TimeoutError())

    timers = [threading.Timer(0.3, _thread.interrupt_main), threading.Timer(30, rescue)]
    # A shell starts a background job with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        rlnumba.sweep({"learning.rate": [0.001]}, SMALL, scheduler=NoWorkers())
    signal.signal(signal.SIGINT, handler)
    timers[1].cancel()
    assert future.cancelled() and not rescued.is_set()


def test_commands_that_we_advise_have_no_single_quotes():
    """Windows' cmd.exe would pass them on to the program."""
    files = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("cli/*.py")]
    text = "\n".join(p.read_text(encoding="utf-8") for p in [*files, *ROOT.glob("rlnumba/**/*.py")])
    assert 'pip install ".[' in text
    assert not re.findall(r"(?:pip install|rlnumba \w+ --)[^`\n\"]*[ =]'.*", text)


SMALL_STACK = """
import threading
import numpy as np
import blocks, helpers, rlnumba
from rlnumba.model.config import MAX_HIDDEN

def work():
    widest = {"network.hidden": MAX_HIDDEN}
    network = helpers.random_network(np.random.default_rng(0), MAX_HIDDEN)
    anchored = rlnumba.Config.preset("anchored").replace(widest)
    for config, start in ((helpers.SMALL.replace(widest), network), (anchored, None)):
        print(rlnumba.simulate(config, agents=2, periods=3, network=start, threads=1).savings.sum())
    block = blocks.wrap(blocks.SAVERS, agents=64, lifetime=2, threads=1)
    print(block.steady_state(blocks.INPUTS | {"nS": 2, "nA": 20_000})["A"])

work()  # Compiling needs a larger stack, and never happens on Numba's threads.
threading.stack_size(512 * 1024)
thread = threading.Thread(target=work)
thread.start()
thread.join()
"""


@pytest.mark.slow
def test_the_widest_network_and_a_long_grid_fit_in_the_stack_of_a_macos_thread():
    lines = python("-c", SMALL_STACK, cwd=ROOT / "tests").split()
    assert len(lines) == 6 and lines[:3] == lines[3:]
