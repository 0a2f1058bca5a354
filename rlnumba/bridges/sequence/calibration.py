"""Trial points: the steady states that a solver asks for on its way to a calibration.

A trial point should neither draw a warning nor, if it has no steady state, end the search.
sequence-jacobian's ``solve_steady_state`` is wrapped, so there we know which points are trials.
A user's own root finder tells us nothing, and is recognised only by SciPy's step for a slope.
"""

import copy
import functools
import inspect
import itertools
import numbers
import weakref
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...model.errors import RlnumbaError, holding_notes, note

# What a block raises where it has no steady state. sequence-jacobian's own is a `ValueError`.
_FAILURES = (RlnumbaError, ValueError, ArithmeticError)
_BRACKETING = ("bisect", "brentq", "brenth", "ridder", "toms748")
_BACKTRACKING = ("broyden_custom", "newton_custom")  # They halve a step on a `ValueError`.
_MAX_BRACKETS = 16  # parts of a bracket that are tried
_SCIPY_STEP = 2.0**-26  # the root of machine precision, over which SciPy measures a slope
_SMALL_STEP = 1e-4  # a relative change of the inputs, at which a root finder is converging
_TINY_STEP = 1e-6  # a relative change of the inputs, below which two points count as the same


@dataclass
class _Solve:
    """What learning blocks have reported during one call to ``solve_steady_state``."""

    failure: Exception | None = None  # why the latest trial point had no steady state
    hints: dict[str, str] = field(default_factory=dict)  # by block, for if the solver fails


_SOLVE: ContextVar[_Solve | None] = ContextVar("solve", default=None)


class _FailedTrialError(ValueError):
    """A trial point has no steady state. Its arguments are the block's error and the unknowns."""


def hint_on_failure(name: str, message: str) -> None:
    """Keep `message` about the block `name`, to be given only if the running solver fails."""
    solve = _SOLVE.get()
    if solve is not None:
        solve.hints[name] = message


def calibrating(solver: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap ``Block.solve_steady_state``, so that trial points neither warn nor end the search.

    Only the warnings of the last trial, which is the one returned, are given. Where a learning
    block has no steady state, the solver is told so in a way that it can act on. A model without
    learning blocks is solved exactly as it would be without the wrapper.
    """
    signature = inspect.signature(solver)

    @functools.wraps(solver)
    def solve_steady_state(*args: Any, **kwargs: Any) -> Any:
        """Call `solver` on a copy of the model whose ``steady_state`` is one trial."""
        call = signature.bind(*args, **kwargs)
        model, unknowns = call.arguments["self"], call.arguments["unknowns"]
        options = call.arguments.get("options", {})
        method = model.get_options(options, call.kwargs, "solve_steady_state")["solver"]
        method = method or ("brentq" if len(unknowns) == 1 else "broyden_custom")

        outer, solve = _SOLVE.get(), _Solve()
        trials = _Trials(model, list(unknowns), solve, method in _BRACKETING + _BACKTRACKING)
        call.arguments["self"] = copy.copy(model)
        call.arguments["self"].steady_state = trials.steady_state

        def attempt(bracket: tuple[float, float] | None = None) -> Any:
            if bracket is not None:
                call.arguments["unknowns"] = dict.fromkeys(unknowns, bracket)
            return solver(*call.args, **call.kwargs)

        token = _SOLVE.set(solve)
        try:
            ss = attempt()
            if solve.failure is not None:  # The solver stopped at a point with no steady state.
                raise solve.failure
        except _FAILURES as error:
            ss = None
            if method in _BRACKETING and isinstance(error, _FailedTrialError):
                ss = _solve_in_parts(attempt, *next(iter(unknowns.values()))[:2], *error.args[1])
            if ss is None:
                for hint in solve.hints.values():
                    note(hint)
                cause = trials.first_failure if solve.failure or method in _BRACKETING else None
                if outer is not None:
                    outer.failure = cause
                if cause is None or cause is error:
                    raise
                raise cause from None
        finally:
            _SOLVE.reset(token)
        for message in trials.notes:
            note(message)
        return ss

    return solve_steady_state


class _Trials:
    """A model's steady states, as one solver asks for them.

    Attributes
    ----------
    notes
        The warnings of the latest trial, which have not been given.
    first_failure
        The error of the first trial at which a learning block had no steady state.
    """

    def __init__(self, model: Any, unknowns: list[str], solve: _Solve, raises: bool) -> None:
        """Record the `model`, the names of its `unknowns`, and where its blocks report, `solve`.

        A failed trial raises `_FailedTrialError` if the solver can handle that (`raises`).
        Otherwise it repeats the outputs of the last trial that succeeded. The solver sees no
        progress and tries a shorter step, whereas NaN or a huge residual would ruin its slopes.
        """
        self._model, self._unknowns, self._solve, self._raises = model, unknowns, solve, raises
        self._last_solved: Any = None
        self._last_point: dict[str, Any] = {}  # the unknowns there
        self.notes: list[str] = []
        self.first_failure: Exception | None = None

    def steady_state(self, calibration: Any, *args: Any, **kwargs: Any) -> Any:
        """Return the model's steady state, and keep its warnings in place of the last trial's.

        A failure that did not come from a learning block, which sets ``solve.failure``, passes on.
        A trial that only measures a slope is never repeated, since it could look like progress.
        """
        self._solve.failure = None
        point = {name: calibration[name] for name in self._unknowns}
        try:
            with holding_notes() as self.notes:
                ss = self._model.steady_state(calibration, *args, **kwargs)
        except _FAILURES as error:
            if self._solve.failure is None:
                raise
            self.first_failure = self.first_failure or error
            if self._raises:
                raise _FailedTrialError(error, list(point.values())) from error
            if self._last_solved is None:
                raise
            return self._last_solved
        if not _beside(point, self._last_point):
            self._last_solved, self._last_point = ss, point
        return ss


def _solve_in_parts(attempt: Callable[..., Any], low: float, high: float, failed: float) -> Any:
    """Return ``attempt(bracket)`` for a part of (`low`, `high`) that holds a root, or else None.

    The point `failed` has no steady state. A bracket with such a point inside is split there. One
    with such an end is halved, and the half away from that end is tried first. A part whose ends
    both fail is dropped, and so is one whose ends have residuals of one sign.
    """
    failures, brackets = {failed}, [(low, high)]
    for _ in range(_MAX_BRACKETS):
        while brackets:
            low, high = brackets.pop()
            inside = [x for x in failures if low < x < high]
            bad_ends = failures & {low, high}
            if inside:
                brackets += [(low, inside[0]), (inside[0], high)]
            elif len(bad_ends) == 1:
                middle = (low + high) / 2
                halves = [(low, middle), (middle, high)]
                far = halves.pop(int(low in failures))
                brackets += halves
                break
            elif not bad_ends:
                far = low, high
                break
        else:
            return None
        try:
            return attempt(far)
        except _FailedTrialError as error:
            failures.add(*error.args[1])
            brackets.append(far)
        except ValueError:
            continue
    return None


@dataclass
class _Search:
    """A block's recent requests, from which a user's own call to a SciPy root finder is recognised.

    One such as ``fsolve`` begins by moving an input by exactly `_SCIPY_STEP`, or that share of its
    value, to measure a slope. No one picks that step by hand. It ends with a small step, as it
    converges.
    """

    inputs: dict[str, float] = field(default_factory=dict)  # the latest that had a steady state
    last_solved: Any = None  # the whole of that calibration
    converged: bool = False  # whether the step to `inputs` was under `_SMALL_STEP`
    running: bool = False  # whether a root finder seems to be making the requests
    failures: list[dict[str, float]] = field(default_factory=list)  # this search's failed trials

    def _changes(self, calibration: Mapping[str, Any]) -> dict[str, float]:
        """Return the size of each non-zero change in a number, since the last steady state."""
        return {
            name: abs(calibration[name] - old)
            for name, old in self.inputs.items()
            if name in calibration
            and isinstance(calibration[name], numbers.Real)
            and calibration[name] != old
        }

    def record(self, calibration: Mapping[str, Any]) -> None:
        """Record a request that had a steady state, which may start or end a search.

        One that measures a slope is not kept. Its residual may be a little below that at the root
        finder's best point, so repeating it could make a failed trial look like progress.
        """
        moves = [(x, abs(self.inputs[name])) for name, x in self._changes(calibration).items()]
        steps = [_SCIPY_STEP * x / change for change, old in moves for x in (old, 1.0) if change]
        if any(abs(ratio - 1) < 1e-6 for ratio in steps):
            self.failures = self.failures if self.running else []
            self.running = not self.converged
            return
        if moves:
            self.converged = all(change < _SMALL_STEP * old for change, old in moves)
            self.running = self.running and not self.converged
        self.inputs = {n: float(x) for n, x in calibration.items() if isinstance(x, numbers.Real)}
        self.last_solved = calibration

    def failed_trial(self, calibration: Mapping[str, Any]) -> dict[str, float]:
        """Record a failure. Return the inputs that moved if it is a trial, and otherwise nothing.

        It is one if a root finder is running. A point beside one that has failed before is not, and
        ends the search. So a root finder cannot converge on a point without a steady state.
        """
        moved = {name: float(calibration[name]) for name in self._changes(calibration)}
        self.running = self.running and not any(_beside(moved, x) for x in self.failures)
        if not self.running:
            return {}
        self.failures.append(moved)
        return moved


def _beside(point: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Return whether two points have the same names, and differ by at most a tiny step in each."""
    return point.keys() == other.keys() and all(
        np.allclose(point[name], other[name], _TINY_STEP, 2 * _SCIPY_STEP) for name in point
    )


_searches: weakref.WeakKeyDictionary[Any, _Search] = weakref.WeakKeyDictionary()  # by block
_failed_trials = itertools.count(1)


def trial_point(steady_state: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a learning block's ``_steady_state``, for solvers that may be calling it.

    Under ``solve_steady_state`` a failure is reported to the wrapper of that. Under a user's own
    root finder it repeats the last steady state, so that the root finder sees no progress and steps
    back. We have only inferred that one is running, so no warning is held back, and each repeat
    draws one. They are numbered, since Python would show the same words only once.
    """

    @functools.wraps(steady_state)
    def wrapped(block: Any, calibration: Any, **options: Any) -> Any:
        """Return the steady state, or the last one at a root finder's trial that has none."""
        if not block._simulates:
            return steady_state(block, calibration, **options)
        solve, search = _SOLVE.get(), _searches.setdefault(block, _Search())
        try:
            ss = steady_state(block, calibration, **options)
        except _FAILURES as error:
            if solve is not None:
                solve.failure = error
                raise
            moved = search.failed_trial(calibration)
            if not moved:
                raise
            note(
                f"{block.name!r} has no steady state at {block.M @ moved} ({error}). A root finder "
                "seems to be running, so the block returned its previous steady state, to make it "
                "step back. If you asked for this point yourself, do not use the answer "
                f"(failed trial {next(_failed_trials)})"
            )
            return steady_state(block, search.last_solved, **options)
        if solve is None:
            search.record(calibration)
        return ss

    return wrapped
