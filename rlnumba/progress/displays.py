"""The three forms of the progress display: a bar, lines in a log, and a notebook's widget."""

import functools
import html
import sys
import threading
from typing import Any


def duration(seconds: float) -> str:
    """Return "41 s", "7 min" or "2.5 h"."""
    if seconds < 300:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def is_terminal(stream: Any) -> bool:
    try:
        return stream.isatty()
    except (AttributeError, ValueError):  # There is no stream, or it is closed.
        return False


class Display:
    """Somewhere to show progress. `target` is the stream or the notebook's shell."""

    delay = 1.5  # seconds of work before it appears, unless the caller asked for it
    lasts_between_calls = False
    finished = False

    def __init__(self, target: Any) -> None:
        self.target = target

    def interval(self, elapsed: float) -> float:
        """Return the seconds between two updates, once the work has run for `elapsed` seconds."""
        return 0.2

    def show(self, text: str, share: float, elapsed: float) -> None:
        """Say that the work `text` has run for `elapsed` seconds and that `share` of it is done."""
        raise NotImplementedError

    def erase(self) -> None:
        """Make room for other output. Only a terminal needs to."""


class LogLines(Display):
    """Plain lines for a file or a pipe: every five seconds at first, and later once a minute."""

    delay = 5.0

    def interval(self, elapsed: float) -> float:
        return min(max(elapsed / 25, self.delay), 60.0)

    def show(self, text: str, share: float, elapsed: float) -> None:
        if self.target is not None:  # Under pythonw.exe there is no stderr.
            self.target.write(f"[{duration(elapsed)}] {text}\n")
            self.target.flush()


@functools.cache
def _bar_class() -> Any:
    """Return a tqdm progress-bar class that starts no thread and leaves multiprocessing alone.

    The class is made once, on first use, so tqdm is imported only if a bar is drawn.
    """
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # tqdm would leave a thread running.

    # tqdm's usual lock would fix the start method of the user's multiprocessing.
    Bar.set_lock(threading.RLock())
    return Bar


class TerminalBar(Display):
    """One line that is redrawn in place, and erased when the work ends."""

    _bar: Any = None

    def show(self, text: str, share: float, elapsed: float) -> None:
        """Draw a bar filled to `share`, from 0 to 1, beside the `elapsed` seconds and `text`.

        `_bar` is a tqdm bar on the stream `target`, or None if none is showing. Creating it draws
        it, and setting its description redraws it.
        """
        text = f"[{duration(elapsed)}] {text}"
        if self._bar is None:
            layout = {"bar_format": "{bar:12}| {desc}", "dynamic_ncols": True, "leave": False}
            self._bar = _bar_class()(desc=text, file=self.target, total=1, initial=share, **layout)
        else:
            self._bar.n = share  # tqdm's count of finished work, out of a total of 1
            self._bar.set_description_str(text)

    def erase(self) -> None:
        bar, self._bar = self._bar, None
        if bar is not None:
            bar.close()


class NotebookWidget(Display):
    """One widget for all the calls in a notebook's cell. It is completed when the cell ends.

    Without ipywidgets it is an HTML bar, which the notebook updates in place.
    """

    lasts_between_calls = True

    def __init__(self, shell: Any) -> None:
        """Prepare a display in the IPython `shell`, which calls `_finish` when the cell ends.

        Nothing appears until the first `show`. That may come from another thread, hence the lock.
        """
        super().__init__(shell)
        self._lock = threading.Lock()
        self._output: Any = None  # IPython's handle on the cell's output
        self._widget: Any = None  # the bar and its label, once shown, if ipywidgets is installed
        self._elapsed = 0.0  # seconds of work at the last `show`
        shell.events.register("post_run_cell", self._finish)

    def interval(self, elapsed: float) -> float:
        return 0.5

    def show(self, text: str, share: float, elapsed: float) -> None:
        with self._lock:
            if not self.finished:
                self._elapsed = elapsed
                self._update(f"[{duration(elapsed)}] {text}", share, "")

    def _finish(self, cell: Any = None) -> None:
        """Stop all further updates, and fill the bar if one was shown (`_output` is then set).

        The IPython shell, `target`, calls this when a notebook's cell ends, with that cell's result
        as `cell`. The last text says whether it succeeded, and how long the work had run.
        """
        with self._lock:
            self.finished = True
            self.target.events.unregister("post_run_cell", self._finish)
            if self._output is not None:
                succeeded = getattr(cell, "success", False)
                word, style = ("finished", "success") if succeeded else ("stopped", "info")
                self._update(f"rlnumba {word} after {duration(self._elapsed)}", 1.0, style)

    def _update(self, text: str, share: float, style: str) -> None:
        """Show `text` and a bar filled to `share`, from 0 to 1, under the notebook's cell.

        `style` names the bar's colour in ipywidgets. The first call creates the cell's output and
        keeps its handle in `_output`. `_new_widget` gives a bar beside a label, or None without
        ipywidgets, and an HTML bar is then used. `content` maps each MIME type to the display in
        that form, and the notebook shows the richest one that it can.
        """
        from IPython.display import display

        if self._output is None:
            self._widget = _new_widget()
        # A saved notebook keeps no widget, and shows this text in its place.
        content: dict[str, Any] = {"text/plain": text}
        if self._widget is None:
            content["text/html"] = f'<progress value="{share:.3f}"></progress> {html.escape(text)}'
        else:
            bar, label = self._widget.children
            bar.value, bar.bar_style, label.value = share, style, html.escape(text)
            view = {"version_major": 2, "version_minor": 0, "model_id": self._widget.model_id}
            content["application/vnd.jupyter.widget-view+json"] = view
        if self._output is None:
            self._output = display(content, raw=True, display_id=True)
        elif self._widget is None or self.finished:
            # A widget redraws itself, so its output is sent again only to save the final text.
            self._output.update(content, raw=True)


def _new_widget() -> Any:
    """Return a bar beside a label, or None if ipywidgets is not installed."""
    try:
        from ipywidgets import HTML, FloatProgress, HBox
    except ImportError:
        return None
    return HBox([FloatProgress(min=0, max=1), HTML()])


def display_for_stderr(last: Display | None) -> Display:
    """Return a progress display: a widget in a notebook, a bar on a terminal, or else log lines.

    The previous display, `last`, is reused if it is of that class, writes to the same stream or
    notebook, and has not finished. Otherwise a new one is made.
    """
    # This is the running IPython shell, or None. Looking in sys.modules avoids importing IPython.
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    form: type[Display]
    if hasattr(shell, "kernel"):  # A notebook's shell has one; IPython in a terminal does not.
        form, target = NotebookWidget, shell
    else:
        form, target = TerminalBar if is_terminal(sys.stderr) else LogLines, sys.stderr
    usable = isinstance(last, form) and last.target is target and not last.finished
    return last if last and usable else form(target)
