"""One line of progress for work that nests, and that another library's solver asks for in pieces.

Unasked, it shows only to someone who is watching, and only once the work has lasted a while.
"""

import contextlib
import sys
import threading
import time
import warnings
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from .scope import PROGRESS

Item = TypeVar("Item")

PATIENCE = 1.5  # seconds of work before a line that nobody asked for
_PAUSE = 1.0  # Work that starts within so many seconds of the last is more of the same.
_REDRAW = 0.2  # seconds


@dataclass(eq=False)
class _Task:
    label: str
    total: int
    done: int = 0

    def __str__(self) -> str:
        return f"{self.label} {self.done + 1}/{self.total}" if self.total else self.label


class _Line:
    """The tasks under way, outermost first. It is on the screen only while there are some."""

    def __init__(self, wait: float) -> None:
        self.tasks: list[_Task] = []
        self._bar: Any = None
        self._stream, self._drawn = sys.stderr, False
        began, ended = _LAST.get()
        self._began = began if time.monotonic() - ended < _PAUSE else time.monotonic()
        self._due = self._began + wait

    def draw(self) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due, share = now + _REDRAW, 0.0
        for own in reversed(self.tasks):
            share = (own.done + share) / own.total if own.total else share
        text = f"[{now - self._began:.0f} s] " + ", ".join(filter(None, map(str, self.tasks)))
        if self._bar is None:
            layout = {"bar_format": "{bar:12}| {desc}", "dynamic_ncols": True, "leave": False}
            self._bar = _tqdm()(desc=text, file=self._stream, total=1, initial=share, **layout)
        else:
            self._bar.n = share
            self._bar.set_description_str(text)
        self._drawn = True

    def erase(self) -> None:
        if self._drawn:
            self._drawn = False
            self._bar.clear()

    def close(self) -> None:
        _LAST.set((self._began, time.monotonic()))
        if self._bar is not None:
            self._bar.close()


class _Erasing:
    """A terminal's stream, which takes the line off the screen before a print or a warning."""

    def __init__(self, stream: Any, line: _Line) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        self._line.erase()
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


_LINE: ContextVar[_Line | None] = ContextVar("line", default=None)
_LAST: ContextVar[tuple[float, float]] = ContextVar("last", default=(0.0, -float("inf")))


def _tqdm() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A notebook without ipywidgets gets a line of text.
        from tqdm.auto import tqdm
    return tqdm


def _watched() -> bool:
    """Whether stderr is a terminal, or belongs to a notebook."""
    ipython = sys.modules.get("IPython")
    return _is_terminal(sys.stderr) or bool(ipython and hasattr(ipython.get_ipython(), "kernel"))


def _is_terminal(stream: Any) -> bool:
    try:
        return stream.isatty()
    except (AttributeError, ValueError):  # There is none, or it is closed.
        return False


@contextlib.contextmanager
def showing(progress: bool | None) -> Iterator[None]:
    """Show the tasks inside: always, never, or with `None` to a watcher. Calls may nest."""
    line = None if progress is False else _LINE.get()
    forced = progress or (progress is None and PROGRESS.get())
    with contextlib.ExitStack() as stack:
        if line is None and (forced or (progress is None and _watched())):
            line = stack.enter_context(contextlib.closing(_Line(0.0 if forced else PATIENCE)))
            # All threads share the streams, so only one may stand in for them.
            if _is_terminal(sys.stderr) and threading.current_thread() is threading.main_thread():
                stack.enter_context(contextlib.redirect_stderr(_Erasing(sys.stderr, line)))
                if _is_terminal(sys.stdout):
                    stack.enter_context(contextlib.redirect_stdout(_Erasing(sys.stdout, line)))
        stack.callback(_LINE.reset, _LINE.set(line))
        yield


@contextlib.contextmanager
def task(label: str, total: int = 0) -> Iterator[_Task]:
    """Name the work inside. With a `total`, keep the `done` of what this gives up to date."""
    line, own = _LINE.get(), _Task(label, total)
    tasks = line.tasks if line else []
    tasks.append(own)
    try:
        if label:
            tick()
        yield own
    finally:
        if own in tasks:  # After an error, an outer task may have ended a loop's for it.
            del tasks[tasks.index(own) :]


def steps(items: Collection[Item], label: str) -> Iterator[Item]:
    """A task that goes through `items`."""
    with task(label, len(items)) as own:
        for item in items:
            yield item
            own.done += 1
            if own.done < own.total:
                tick()


def tick() -> None:
    """Redraw the line if that is due."""
    if line := _LINE.get():
        line.draw()
