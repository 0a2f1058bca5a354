"""Recording which work is running, so that one display can show it.

A public function opens `showing`. Whatever it calls may then name its steps with `task` or
`track`. A background thread redraws the display, so the clock keeps running during work that
reports no steps, such as compiling a kernel.
"""

import contextlib
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from .displays import Display, display_for_stderr, duration, is_terminal

Item = TypeVar("Item")

POLL_SECONDS = 0.1
# A solver calls a block many times. Calls less than this far apart share one clock.
PAUSE_SECONDS = 3.0


@dataclass(eq=False)
class Task:
    """A named piece of work, of which `done` out of `total` units are finished."""

    label: str
    total: int | None = None
    done: int = 0
    started: float = field(default_factory=lambda: time.monotonic())

    def advance(self, units: int = 1) -> None:
        self.done += units

    def __str__(self) -> str:
        if self.total:
            return f"{self.label} {self.done:,}/{self.total:,}"
        return f"{self.label} {self.done:,}" if self.done else self.label


def describe(tasks: list[Task], now: float) -> tuple[str, float]:
    """Return a line of text for nested tasks, outermost first, and the share that is finished.

    Each task has finished `done` out of `total` units, if it has a total, and prints as its label
    and that count. The text joins those, leaving out blanks and repeats. The share, from 0 to 1, is
    that of the outermost task with a total, or 0 if there is none. An inner task's share counts as
    a fraction of the unit that the outer one is working on.

    Once that outermost task has done two units, the time left is extrapolated from the seconds
    between its start and `now`. It is added to the text if it is over ten seconds.
    """
    share, outermost = 0.0, None
    for step in reversed(tasks):
        if step.total:
            share, outermost = min((step.done + share) / step.total, 1.0), step
    text = ", ".join(dict.fromkeys(filter(None, map(str, tasks))))
    if outermost and outermost.done > 1 and share < 1:
        seconds_left = (now - outermost.started) * (1 - share) / share
        if seconds_left > 10:
            text += f" (about {duration(seconds_left)} left)"
    return text, share


class _Reporter:
    """The process's one display, and the calls that it reports on.

    Each call is a list of nested tasks. If several threads have calls running, the oldest shows.
    """

    def __init__(self) -> None:
        """Start with no calls running and no progress display. Times are monotonic seconds."""
        self.lock = threading.RLock()
        self.calls: list[list[Task]] = []  # each running call's nested tasks, oldest call first
        self.display: Display | None = None
        self.requested = False  # whether a caller passed progress=True
        self.at_line_start = True  # False while a print has left the terminal in mid-line
        self._stop: threading.Event | None = None  # set to end `_thread`
        self._thread: threading.Thread | None = None  # redraws the display in the background
        # When the displayed clock started, when work last resumed, and when it last ended.
        self._began = self._resumed = self._ended = -float("inf")
        self._seconds_worked = 0.0  # in earlier calls since `_began`
        self._drawn_at: float | None = None  # None until the first drawing since `_began`

    def start(self, tasks: list[Task], requested: bool) -> None:
        """Add a call, as its list of nested `tasks`, to the running `calls` whose progress shows.

        `requested` says that the user asked for progress, so it may appear without the usual delay.
        If no other call is running, this picks a display to suit stderr, reusing the last if it
        can, and starts a thread, `_poll`, that redraws it until `_stop` is set.

        The displayed clock runs from `_began`, and carries on across calls in quick succession. It
        restarts with a new display, or if the last call `_ended` over `PAUSE_SECONDS` ago, unless
        the display lasts between calls, as a notebook's does until its cell ends.
        """
        with self.lock:
            if not self.calls:
                now = self._resumed = time.monotonic()
                display = display_for_stderr(self.display)
                paused = now - self._ended > PAUSE_SECONDS and not display.lasts_between_calls
                if display is not self.display or paused:
                    self._began, self._seconds_worked, self._drawn_at = now, 0.0, None
                self.display, self.requested, self.at_line_start = display, False, True
                self._stop = threading.Event()
                self._thread = threading.Thread(target=self._poll, args=[self._stop], daemon=True)
                with contextlib.suppress(RuntimeError):  # The process may not start threads.
                    self._thread.start()
            self.calls.append(tasks)
            self.requested |= requested

    def end(self, tasks: list[Task]) -> None:
        """Remove a finished call, known by its list of `tasks`, from the running `calls`.

        If it was the last, add the time since work `_resumed` to the seconds worked, stop the
        thread that redraws the progress display, and erase the bar. That thread needs the lock in
        order to draw, so it is waited for only after the lock is released.
        """
        with self.lock:
            self.calls = [call for call in self.calls if call is not tasks]
            if self.calls or not (self.display and self._stop and self._thread):
                return
            self._ended = time.monotonic()
            self._seconds_worked += self._ended - self._resumed
            self._stop.set()
            thread = self._thread
            self.erase()
        if thread.is_alive():  # Leave no thread behind, since the caller may fork.
            thread.join()

    def _poll(self, stop: threading.Event) -> None:
        while not stop.wait(POLL_SECONDS):
            self.draw()

    def draw(self, new_task: bool = False) -> None:
        """Show the progress of the oldest running call, ``calls[0]``, if an update is due.

        The first drawing (`_drawn_at` is None) is due once the work, without its pauses, has lasted
        the display's `delay`. It is due at once if a `new_task` has just begun and the user
        `requested` progress. Later ones follow at the display's `interval`, which may grow with the
        time since the clock `_began`. Nothing is drawn while a print has left the terminal in
        mid-line. `describe` turns the call's nested tasks into text and the share that is finished.
        """
        with self.lock:
            if not (self.calls and self.display and self.at_line_start):
                return
            now = time.monotonic()
            if self._drawn_at is None:
                worked = self._seconds_worked + now - self._resumed
                due = worked >= self.display.delay or (new_task and self.requested)
            else:
                due = now - self._drawn_at >= self.display.interval(now - self._began)
            if due:
                self._drawn_at = now
                text, share = describe(list(self.calls[0]), now)
                # A closed or full stderr must not cost the results.
                with contextlib.suppress(OSError, ValueError):
                    self.display.show(text, share, now - self._began)

    def erase(self) -> None:
        with self.lock, contextlib.suppress(OSError, ValueError):
            if self.display:
                self.display.erase()


_reporter = _Reporter()
if hasattr(os, "register_at_fork"):  # The child has neither the parent's thread nor its calls.
    os.register_at_fork(after_in_child=lambda: _Reporter.__init__(_reporter))

# The tasks of the running call; False if it hides its progress; None outside any call.
_TASKS: ContextVar[list[Task] | Literal[False] | None] = ContextVar("tasks", default=None)


class _SharedTerminal:
    """A stand-in for stdout or stderr, which erases the bar before anything else is printed."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        """Erase the progress bar, write `text` to the real stream, and return what that returns.

        `_reporter` owns the bar, and redraws it from another thread under the same lock. It is told
        whether `text` ends its line, so that it does not draw over an unfinished one.
        """
        with _reporter.lock:
            if text:
                _reporter.erase()
                _reporter.at_line_start = text[-1] in ("\n", "\r")
            return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _shown_by_default() -> bool:
    """False in worker processes, whose displays would overwrite each other, or if turned off."""
    return os.environ.get("RLNUMBA_PROGRESS") != "0" and multiprocessing.parent_process() is None


@contextlib.contextmanager
def showing(progress: bool | None, label: str = "") -> Iterator[None]:
    """Report the work inside the ``with`` block under `label`.

    With `progress` True the display starts at the first task, and with False there is none. With
    None an enclosing call decides; if there is none, the display starts once the work has lasted
    a moment, unless `_shown_by_default` is False (in a worker process, or if it is turned off).

    `_TASKS` holds the enclosing call's list of nested tasks: False if it is hidden, and None if
    there is no such call. If there is a list, the block only joins it as one more task, and the
    display's timing is unchanged. Otherwise it starts a list, for `_reporter` to draw. On a
    terminal, the streams are then wrapped in `_SharedTerminal`, which erases the bar before each
    print. `stack` undoes all of this when the block ends.
    """
    tasks = _TASKS.get()
    if progress is None and tasks is None:
        hidden = not _shown_by_default()
    else:
        hidden = tasks is False if progress is None else not progress
    with contextlib.ExitStack() as stack:
        if hidden:
            stack.callback(_TASKS.reset, _TASKS.set(False))
        elif tasks:
            stack.enter_context(_listed(Task(label)))
        else:
            tasks = [Task(label)]
            stack.callback(_TASKS.reset, _TASKS.set(tasks))
            stack.callback(_reporter.end, tasks)
            _reporter.start(tasks, bool(progress))
            # All threads share the streams, so only the main thread may replace them.
            if is_terminal(sys.stderr) and threading.current_thread() is threading.main_thread():
                stack.enter_context(contextlib.redirect_stderr(_SharedTerminal(sys.stderr)))
                if is_terminal(sys.stdout):
                    stack.enter_context(contextlib.redirect_stdout(_SharedTerminal(sys.stdout)))
        yield


def hide_in_this_thread() -> None:
    """Hide a worker thread's tasks. The thread that hands out the work reports on it."""
    _TASKS.set(False)


@contextlib.contextmanager
def _listed(step: Task) -> Iterator[Task]:
    """Yield `step`, and keep it on the progress display's list of tasks during the ``with`` block.

    `_TASKS` holds the running call's nested tasks, outermost first, and that list changes in place.
    If progress is hidden, or no call is running, the step goes on a new list that nothing shows.
    """
    tasks = _TASKS.get() or []
    tasks.append(step)
    try:
        yield step
    finally:
        # A loop that an error interrupted is closed late, so drop the inner tasks here too.
        if step in tasks:
            del tasks[tasks.index(step) :]


@contextlib.contextmanager
def task(label: str, total: int | None = None) -> Iterator[Task]:
    """Name the work inside the ``with`` block. Call `Task.advance` as units of it finish."""
    with _listed(Task(label, total)) as step:
        if _TASKS.get():
            _reporter.draw(new_task=True)
        yield step


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Yield `items`, and count them as a task. `total` defaults to their length."""
    with task(label, len(items) if total is None and isinstance(items, Sized) else total) as step:
        for item in items:
            yield item
            step.advance()
