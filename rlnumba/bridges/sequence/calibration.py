"""Trial points: the steady states that a solver asks for on its way to a calibration.

A trial point should neither draw a warning nor, if it has no steady state, end the search.
sequence-jacobian's ``solve_steady_state`` is wrapped, so there we know which points are trials.
A user's own root finder tells us nothing, and is recognised only if it measures slopes.
"""

import contextlib
import copy
import functools
import inspect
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
_TINY_STEP, _SMALL_STEP = 1e-6, 1e-3  # relative changes of the inputs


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
        self.notes: list[str] = []
        self.first_failure: Exception | None = None

    def steady_state(self, calibration: Any, *args: Any, **kwargs: Any) -> Any:
        """Return the model's steady state, and keep its warnings in place of the last trial's.

        A failure that did not come from a learning block, which sets ``solve.failure``, passes on.
        """
        self._solve.failure = None
        try:
            with holding_notes() as self.notes:
                self._last_solved = self._model.steady_state(calibration, *args, **kwargs)
        except _FAILURES as error:
            if self._solve.failure is None:
                raise
            self.first_failure = self.first_failure or error
            if self._raises:
                raise _FailedTrialError(error, [calibration[x] for x in self._unknowns]) from error
            if self._last_solved is None:
                raise
        return self._last_solved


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
    """A block's recent requests, from which a user's own root finder is recognised.

    One such as ``fsolve`` begins by moving the inputs by a tiny step, to measure a slope. It ends
    with a tiny step that follows a small one, as it converges.
    """

    inputs: dict[str, float] = field(default_factory=dict)  # the numbers of the latest request
    step: float = np.inf  # the latest relative change in them that was not zero
    running: bool = False
    last_solved: Any = None  # the latest calibration that had a steady state

    def is_trial(self, calibration: Mapping[str, Any]) -> bool:
        """Record a request, and return whether it is a stride of a running root finder."""
        inputs = {n: float(x) for n, x in calibration.items() if isinstance(x, numbers.Real)}
        pairs = [(x, self.inputs.get(name, 0.0)) for name, x in inputs.items()]
        step = max((abs(x - y) / max(abs(x), abs(y)) for x, y in pairs if x != y), default=0.0)
        if 0 < step < _TINY_STEP <= self.step:
            self.running = self.step > _SMALL_STEP
        self.inputs, self.step = inputs, step or self.step
        return self.running and step >= _TINY_STEP


_searches: weakref.WeakKeyDictionary[Any, _Search] = weakref.WeakKeyDictionary()  # by block


def trial_point(steady_state: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a learning block's ``_steady_state``, for solvers that may be calling it.

    Under ``solve_steady_state`` a failure is reported to the wrapper of that. At a stride of a
    user's own root finder, warnings are dropped, and a failure repeats the last steady state, so
    that the root finder sees no progress and steps back. That does draw a warning, because we have
    only inferred that it is a trial. Any other request raises or warns as usual.
    """

    @functools.wraps(steady_state)
    def wrapped(block: Any, calibration: Any, **options: Any) -> Any:
        """Return the steady state, or the last one at a root finder's trial that has none."""
        if not block._simulates:
            return steady_state(block, calibration, **options)
        solve, search = _SOLVE.get(), _searches.setdefault(block, _Search())
        trial = solve is None and search.is_trial(calibration)
        try:
            with holding_notes() if trial else contextlib.nullcontext():
                ss = steady_state(block, calibration, **options)
        except _FAILURES as error:
            if solve is not None:
                solve.failure = error
            if not trial or search.last_solved is None:
                raise
            note(
                f"{block.name!r} has no steady state at what seems to be a root finder's trial "
                "point, so it returned its previous one, to make the root finder step back. Ask "
                "for the same point again to see the error"
            )
            with holding_notes():
                return steady_state(block, search.last_solved, **options)
        search.last_solved = calibration
        return ss

    return wrapped
