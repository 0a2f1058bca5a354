"""Working a result out again without one group of households, or with other learners.

A view holds for every learning block, so that a model may have several.
"""

import contextlib
import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...model.checks import Floats
from ...model.errors import InputError
from ...progress.tasks import track
from .dynasties import GROUPS

RATIONAL = "rational"  # in place of a learner's name


@dataclass
class Audit:
    """What the blocks saw while one result was worked out under several views."""

    noisy: bool = False  # They gave a simulated answer.
    exact: bool = False  # They gave one that has no noise.
    given: dict[bytes, Any] = field(
        default_factory=dict
    )  # Jacobians handed in, and under which view


class View(NamedTuple):
    left_out: int | None = None  # the group that a jackknife is doing without
    learner: str | None = None  # in place of the block's own
    audit: Audit | None = None


VIEW: ContextVar[View] = ContextVar("view", default=View())  # noqa: B039 (It is immutable.)


@contextlib.contextmanager
def viewing(**changes: Any) -> Iterator[None]:
    token = VIEW.set(VIEW.get()._replace(**changes))
    try:
        yield
    finally:
        VIEW.reset(token)


def mean(by_group: Floats) -> Floats:
    left_out = VIEW.get().left_out
    return (by_group if left_out is None else np.delete(by_group, left_out, axis=0)).mean(axis=0)


def error(by_group: Floats) -> Floats:
    return by_group.std(axis=0, ddof=1) / GROUPS**0.5


def answered(noisy: bool) -> None:
    if audit := VIEW.get().audit:
        audit.noisy, audit.exact = audit.noisy or noisy, audit.exact or not noisy


def _detached() -> InputError:
    return InputError(
        "the result does not depend on anything that compute asked the block for. Solve inside "
        "compute, instead of returning or using what was worked out before"
    )


def jackknife(compute: Callable[[], Any], simulates: bool) -> Any:
    _callable(compute)
    compute()  # It makes the simulations, which the draws then share.
    audit, draws = Audit(), []
    for group in track(range(GROUPS), "standard error"):
        with viewing(left_out=group, audit=audit):
            draws.append(compute())
    varied = []

    def spread(arrays: Floats) -> Floats:
        found = np.std(arrays - arrays[0], axis=0) * (GROUPS - 1) ** 0.5
        varied.append(bool(np.any(found)))
        return found

    errors = combine(draws, spread)
    if simulates and not any(varied) and not audit.exact:
        raise _detached()
    return errors


def under_each(learners: Any, compute: Callable[[], Any]) -> dict[str, Any]:
    _callable(compute)
    audit, results = Audit(), {}
    for name in track(learners, "learner"):
        with viewing(learner=name, audit=audit):
            results[name] = compute()
        if not (audit.noisy or audit.exact):
            raise _detached()
    return results


def _callable(compute: Any) -> None:
    if not callable(compute):
        raise InputError(
            f"compute must be a function without arguments, not {type(compute).__name__}"
        )


class Results(dict[str, Any]):
    """In place of one of the library's dicts."""

    internals: dict[str, Any]


def combine(draws: list[Any], reduce: Callable[[Floats], Floats]) -> Any:
    """Apply `reduce` across `draws` to each of their arrays, keeping their shape."""
    first = draws[0]
    if hasattr(first, "H_U_factored"):
        return combine([draw.to_jacobian_dict() for draw in draws], reduce)
    if hasattr(first, "nesteddict"):
        return combine([draw.nesteddict for draw in draws], reduce)
    if hasattr(first, "toplevel"):
        results = Results(combine([draw.toplevel for draw in draws], reduce))
        results.internals = combine([draw.internals for draw in draws], reduce)
        return results
    if hasattr(first, "sparse"):  # the library's identity matrix
        return combine([draw.sparse() for draw in draws], reduce)
    if hasattr(first, "elements"):  # a simple block's Jacobian
        keys = {key for draw in draws for key in draw.elements}
        return type(first)(
            {k: reduce(np.array([d.elements.get(k, 0.0) for d in draws])) for k in keys}
        )
    if isinstance(first, Mapping | pd.DataFrame | pd.Series):
        return {name: combine([draw[name] for draw in draws], reduce) for name in first.keys()}  # noqa: SIM118
    try:
        return None if first is None else reduce(np.array(draws, float))
    except (TypeError, ValueError):
        if isinstance(first, list | tuple):
            parts = [combine(list(own), reduce) for own in zip(*draws, strict=True)]
            return tuple(parts) if isinstance(first, tuple) else parts
        return None  # It is not a number.


def digest(matrix: Any) -> bytes:
    """Of its first row, and of checksums of every row and column, which is quicker than of all."""
    bits = np.atleast_2d(np.ascontiguousarray(matrix, float)).view(np.uint64)
    sums = np.concatenate([bits[0], bits.sum(axis=0), bits.sum(axis=1)])
    return hashlib.sha1(sums.data, usedforsecurity=False).digest()


def vouch(mark: bytes, what: str) -> None:
    """Stop if the Jacobian with this digest came under another view too. It cannot follow them."""
    view = VIEW.get()
    if view.audit and view.audit.given.setdefault(mark, view[:2]) != view[:2]:
        raise InputError(
            f"{what} was made outside compute, and not by the block alone, so it cannot be "
            "worked out again. Make it inside compute"
        )


def only_steering() -> bool:
    """Whether Jacobians are being fetched for Newton's method, whose answer they do not change.

    The library hands a block no sign of that, nor of an ``H_U_factored`` that holds the block's
    Jacobian already, so both are read from its solvers' frames.
    """
    frame, factors = inspect.currentframe(), []
    while frame := frame.f_back:  # type: ignore[union-attr]
        if frame.f_globals.get("__name__", "").startswith("sequence_jacobian."):
            if frame.f_code.co_name == "solve_impulse_nonlinear":
                return True
            if frame.f_code.co_name in ("solve_impulse_linear", "solve_jacobian"):
                factors.append(frame.f_locals.get("H_U_factored"))
    for own in factors:
        if own is not None:
            vouch(digest(own.H_U_factored[0]), "H_U_factored, or a solved block's entry in Js,")
    return False
