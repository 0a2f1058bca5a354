"""Step 12: computing a user's result again, without one group of households or with other learners.

The user's function `compute` is called several times, each under another `Variant`. A variant is a
context variable that every learning block reads, so a model may have several such blocks.

A Jacobian made outside `compute` would be the same under every variant, and the result would miss
its noise. The rule is that a linear answer may rest only on Jacobians that follow the variant:

- Those that the block itself gave out are dropped from ``Js=`` and computed again.
- Any other entry for the block in ``Js=``, and any ``H_U_factored``, must differ between variants.
- A nonlinear solver may be given anything, since its Jacobians only steer Newton's method.

Other threads and processes do not inherit a variant, so work that `compute` hands to them would not
vary either. A result is therefore used only if no learning block answered outside the variant, or
was pickled, while it was being computed (`under_variant`).
"""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....model.checks import Floats
from ....model.errors import InputError
from ....progress.tasks import track

GROUPS = 16  # of households. They share no draws and no networks, so they are independent.
RATIONAL = "rational"  # in place of a learner's name: households who do not learn
_TRIES = 4  # at a call to `compute` during which no other thread uses a block


@dataclass
class Usage:
    """What the learning blocks were asked for, over all the calls to one `compute`."""

    any_answer: bool = False  # A block gave an answer.
    exact_answer: bool = False  # A block gave one without simulation noise.
    # The digest of each Jacobian that was handed in, and the first (left_out, learner) to see it.
    supplied: dict[bytes, tuple[int | None, str | None]] = field(default_factory=dict)


@dataclass(eq=False)
class Call:
    """One call to a user's `compute`."""

    disturbed: bool = False  # whether a block has answered meanwhile, without this call's variant


_running: list[Call] = []  # in every thread


class Variant(NamedTuple):
    """How learning blocks are to answer for now."""

    left_out: int | None = None  # the group of households that a jackknife leaves out
    learner: str | None = None  # the learner that replaces the block's
    usage: Usage | None = None  # None outside `standard_error` and `across_learners`
    in_newton: bool = False  # whether sequence-jacobian's nonlinear solver is running
    factored: tuple[Any, ...] = ()  # the ``H_U_factored`` of each linear solver that is running
    call: Call | None = None  # the call to `compute` that this variant is for


VARIANT: ContextVar[Variant] = ContextVar("variant", default=Variant())  # noqa: B039 (immutable)


@contextlib.contextmanager
def variant(**changes: Any) -> Iterator[None]:
    """Replace the named fields of the current `Variant` until the ``with`` statement ends."""
    token = VARIANT.set(VARIANT.get()._replace(**changes))
    try:
        yield
    finally:
        VARIANT.reset(token)


@contextlib.contextmanager
def answering() -> Iterator[None]:
    """Mark a ``with`` statement as work by a block, which a `compute` elsewhere may have asked for.

    If this thread is not itself inside a running `compute`, the work disturbs each one that is
    running both when it begins and when it ends, as one that waits for it would be.
    """
    earlier = [] if VARIANT.get().call in _running else list(_running)
    try:
        yield
    finally:
        for call in earlier:
            call.disturbed = True


def disturb_running() -> None:
    """Note that a block is being pickled, perhaps by a `compute` that uses other processes."""
    for call in list(_running):
        call.disturbed = True


def under_variant(compute: Callable[[], Any], **changes: Any) -> Any:
    """Return ``compute()`` with the `changes` made to the current `Variant`.

    If another thread used a learning block meanwhile, it may have done so for `compute`, without
    the changes. It may also have been about its own business, so the call is repeated. After
    `_TRIES` calls that were all disturbed, this raises `InputError`.
    """
    for _ in range(_TRIES):
        call = Call()
        _running.append(call)
        try:
            with variant(call=call, **changes):
                result = compute()
        finally:
            _running.remove(call)
        if not call.disturbed:
            return result
    raise InputError(
        "a learning block was used in another thread, or pickled for another process, while "
        "compute ran. Work done there does not follow the group left out or the learner in use. "
        "Use a plain loop inside compute, and let other threads wait until it has finished"
    )


def group_mean(by_group: Floats) -> Floats:
    """Return the mean over the first axis, without the group that a jackknife is leaving out."""
    left_out = VARIANT.get().left_out
    return (by_group if left_out is None else np.delete(by_group, left_out, axis=0)).mean(axis=0)


def group_error(by_group: Floats) -> Floats:
    """Return the standard error of the mean over the first axis, which has all the groups."""
    return by_group.std(axis=0, ddof=1) / GROUPS**0.5


def record_answer(noisy: bool) -> None:
    """Record, if a `compute` is being watched, that a block has answered, with or without noise."""
    usage = VARIANT.get().usage
    if usage is not None:
        usage.any_answer = True
        usage.exact_answer = usage.exact_answer or not noisy


def standard_error(compute: Callable[[], Any], simulates: bool) -> Any:
    """Return the jackknife standard error of each number in ``compute()``, in the same structure.

    `compute` is called with each of the G groups of households left out in turn, and the error is
    ``sqrt(G - 1)`` times the standard deviation of the G results. If the block `simulates`, yet no
    number varies and no block gave a noiseless answer, then `compute` only returned something made
    earlier, and this raises `InputError` instead of reporting an error of zero.
    """
    _require_callable(compute)
    under_variant(compute)  # This makes the simulations, which the calls below then share.
    usage, results = Usage(), []
    for group in track(range(GROUPS), "standard error"):
        results.append(under_variant(compute, left_out=group, usage=usage))
    varied = []

    def jackknife_error(stacked: Floats) -> Floats:
        # Subtracting the first result makes the error of equal results exactly zero.
        error = np.std(stacked - stacked[0], axis=0) * (GROUPS - 1) ** 0.5
        varied.append(bool(np.any(error)))
        return error

    errors = reduce_results(results, jackknife_error)
    if simulates and not any(varied) and not usage.exact_answer:
        raise _independent_result()
    return errors


def across_learners(learners: Any, compute: Callable[[], Any]) -> dict[str, Any]:
    """Return ``compute()`` for each name in `learners`, with every block using that learner.

    Raises `InputError` if `compute` asks no learning block for anything, since the results would
    then be equal for no good reason.
    """
    _require_callable(compute)
    usage, results = Usage(), {}
    for name in track(learners, "learner"):
        results[name] = under_variant(compute, learner=name, usage=usage)
        if not usage.any_answer:
            raise _independent_result()
    return results


def _independent_result() -> InputError:
    return InputError(
        "the result does not depend on anything that compute asked the block for. Solve inside "
        "compute, instead of returning or using what was worked out before"
    )


def _require_callable(compute: Any) -> None:
    if not callable(compute):
        raise InputError(
            f"compute must be a function without arguments, not {type(compute).__name__}"
        )


class Results(dict[str, Any]):
    """A plain dict with `internals`, in place of a ``SteadyStateDict`` or an ``ImpulseDict``."""

    internals: dict[str, Any]


def reduce_results(results: list[Any], reduce: Callable[[Floats], Floats]) -> Any:
    """Combine `results`, which all have one structure, into one result of that structure.

    Each number or array is stacked across the results on a new first axis, and replaced by `reduce`
    of the stack. sequence-jacobian's containers are recognised by their attributes, and become
    dicts, as pandas objects do. Lists and tuples of unequal things are reduced item by item, and
    anything that is not numeric becomes None.
    """
    first = results[0]
    if hasattr(first, "H_U_factored"):  # a FactoredJacobianDict
        return reduce_results([result.to_jacobian_dict() for result in results], reduce)
    if hasattr(first, "nesteddict"):  # a JacobianDict
        return reduce_results([result.nesteddict for result in results], reduce)
    if hasattr(first, "toplevel"):  # a SteadyStateDict or an ImpulseDict
        reduced = Results(reduce_results([result.toplevel for result in results], reduce))
        reduced.internals = reduce_results([result.internals for result in results], reduce)
        return reduced
    if hasattr(first, "sparse"):  # an IdentityMatrix
        return reduce_results([result.sparse() for result in results], reduce)
    if hasattr(first, "elements"):  # a simple block's sparse Jacobian, where a missing entry is 0
        keys = {key for result in results for key in result.elements}
        return type(first)(
            {key: reduce(np.array([x.elements.get(key, 0.0) for x in results])) for key in keys}
        )
    if isinstance(first, Mapping | pd.DataFrame | pd.Series):
        names = first.keys()
        return {name: reduce_results([x[name] for x in results], reduce) for name in names}
    try:
        return None if first is None else reduce(np.array(results, float))
    except (TypeError, ValueError):
        if isinstance(first, list | tuple):
            items = [reduce_results(list(item), reduce) for item in zip(*results, strict=True)]
            return tuple(items) if isinstance(first, tuple) else items
        return None


def digest(matrix: Any) -> bytes:
    """Return a hash of a matrix's first row and of checksums of its rows and columns, for speed."""
    bits = np.atleast_2d(np.ascontiguousarray(matrix, float)).view(np.uint64)
    sums = np.concatenate([bits[0], bits.sum(axis=0), bits.sum(axis=1)])
    return hashlib.sha1(sums.data, usedforsecurity=False).digest()


def require_made_inside(matrix_digest: bytes, description: str) -> None:
    """Raise `InputError` if the Jacobian with this digest was also supplied under another variant.

    A variant is the group left out and the learner in use. A Jacobian that the user's `compute`
    builds from a learning block differs between variants, so one that repeats was made outside it,
    and would hide that block's noise. `description` names the Jacobian in the message.
    """
    current = VARIANT.get()
    identity = (current.left_out, current.learner)
    if current.usage and current.usage.supplied.setdefault(matrix_digest, identity) != identity:
        raise InputError(
            f"{description} was made outside compute, and not by the block alone, so it cannot be "
            "worked out again. Make it inside compute"
        )
