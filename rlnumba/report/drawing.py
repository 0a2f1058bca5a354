"""Figures as the bytes of their files, drawn here or by helpers.

Matplotlib is not safe in threads, so a helper is another process: this module, run as a script.
Unlike a worker of `multiprocessing`, it never imports the caller's ``__main__``.
"""

import contextlib
import io
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from typing import IO, Any

import matplotlib.style
import pandas as pd

from ..progress.tasks import task
from .catalogue import SECTIONS
from .style import RC

Job = tuple[str, list[pd.DataFrame]]  # a figure's name, and the tables that it needs
Files = dict[str, bytes]  # by suffix

FIGURES_EACH = 6  # With fewer, a helper does not repay the time that it takes to start.
_READY = b"ready"
_FIGURES = {each.name: each for section in SECTIONS for each in section.exhibits if each.caption}


def draw(name: str, inputs: list[pd.DataFrame]) -> Files:
    files = {}
    with matplotlib.style.context(["default", RC]):
        drawn = _FIGURES[name].make(*inputs)
        for kind, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            drawn.savefig(buffer := io.BytesIO(), format=kind, metadata=metadata)
            files[kind] = buffer.getvalue()
            drawn.set_layout_engine("none")  # Laying it out is slow, and once is enough.
    return files


def draw_all(jobs: Sequence[Job], processes: int = 1) -> dict[str, Files]:
    """Every figure, on up to so many `processes`. Any that a helper fails at is drawn here."""
    waiting = deque(jobs)
    done: dict[str, Files] = {}
    with task("Figures", len(jobs)) as shown, contextlib.ExitStack() as stack:
        for _ in range(min(processes, len(jobs) // FIGURES_EACH) - 1):
            with contextlib.suppress(OSError):
                stack.enter_context(_helper(waiting, done))
        for name, inputs in _taken(waiting):
            done[name] = draw(name, inputs)
            shown.advance(len(done) - shown.done)
    return {name: done.get(name) or draw(name, inputs) for name, inputs in jobs}


def _taken(waiting: deque[Job]) -> Iterator[Job]:
    with contextlib.suppress(IndexError):
        while True:
            yield waiting.popleft()


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


@contextlib.contextmanager
def _helper(waiting: deque[Job], done: dict[str, Files]) -> Iterator[None]:
    """A process that takes jobs once it is ready. On leaving, it finishes the one that it has."""
    process = subprocess.Popen(
        [sys.executable or "", "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    ready = threading.Event()

    def feed() -> None:
        assert process.stdin and process.stdout
        with contextlib.suppress(Exception), process.stdin, process.stdout:
            if process.stdout.read(len(_READY)) == _READY:
                ready.set()
                for job in _taken(waiting):
                    _send(job, process.stdin)
                    done[job[0]] = pickle.load(process.stdout)

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    try:
        yield
        if ready.is_set():
            feeder.join()
    finally:
        process.kill()
        process.wait()


def _serve() -> None:
    """Draw until the pipe closes. A figure that warns is left for the parent, which can show it."""
    jobs, replies, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    replies.write(_READY)
    replies.flush()
    while True:
        job = pickle.load(jobs)
        with warnings.catch_warnings(record=True) as caught:
            files = draw(*job)
        _send({} if caught else files, replies)


if __name__ == "__main__":
    _serve()
