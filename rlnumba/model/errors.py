"""The errors and the warning that rlnumba raises."""

import contextlib
import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

_HELD: ContextVar[list[str] | None] = ContextVar("held notes", default=None)


class RlnumbaError(Exception):
    """A failure whose message is meant for the user. Our other errors derive from it.

    Examples
    --------
    >>> try:
    ...     rlnumba.simulate(agent="nobody")
    ... except rlnumba.RlnumbaError as error:
    ...     message = str(error)
    """


class InputError(RlnumbaError, ValueError):
    """A setting, argument or file cannot be used. It is also a `ValueError`.

    Examples
    --------
    >>> try:
    ...     rlnumba.Config().replace({"learning.rate": -1})
    ... except rlnumba.InputError as error:
    ...     message = str(error)
    """


class ConvergenceError(RlnumbaError, RuntimeError):
    """A solver or pre-training did not reach its tolerance.

    Examples
    --------
    >>> try:
    ...     rlnumba.pretrain(rlnumba.Config().replace({"network.epochs": 1}))
    ... except rlnumba.ConvergenceError as error:
    ...     message = str(error)
    """


class DivergenceError(RlnumbaError, RuntimeError):
    """A learner's network blew up.

    Examples
    --------
    >>> unstable = rlnumba.Config().replace({"learning": {"rate": 100, "optimizer": "sgd"}})
    >>> try:
    ...     rlnumba.simulate(unstable)
    ... except rlnumba.DivergenceError as error:
    ...     message = str(error)
    """

    @classmethod
    def at(cls, household: int, period: int) -> "DivergenceError":
        """Return the error for the learner, numbered `household`, whose value blew up in `period`.

        The message names both and the usual remedy, a lower learning rate. The caller raises it.
        """
        return cls(
            f"learning diverged for household {household} in period {period}: its expected value "
            "blew up. Lower learning.rate"
        )


class RlnumbaWarning(UserWarning):
    """A warning: the run goes on, but something affects how its results should be read.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rlnumba.RlnumbaWarning)  # Stop at any warning.
    ...     panel = rlnumba.simulate(agent="rational")
    """


def note(message: str) -> None:
    """Issue an `RlnumbaWarning`, attributed to the caller of the function that called this one."""
    held = _HELD.get()
    if held is None:
        warnings.warn(message, RlnumbaWarning, stacklevel=3)
    elif message not in held:
        held.append(message)


@contextlib.contextmanager
def holding_notes() -> Iterator[list[str]]:
    """Inside ``with``, collect this thread's distinct notes in a list, and issue none of them."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def suggestion(name: object, known: Iterable[str], lead: str = "choose from") -> str:
    """Return a hint for a wrong `name`: the nearest spelling in `known`, or `lead` and them all."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.6)
    return f"did you mean {nearest[0]!r}?" if nearest else f"{lead} {', '.join(known)}"


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a `name` that is not among `known`. `kind` is a noun, as "preset"."""
    return InputError(f"unknown {kind} {name!r}; {suggestion(name, known)}")
