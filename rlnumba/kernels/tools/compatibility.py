"""What happens when a later Numba has changed a private part that the kernels use."""

import contextlib
import importlib.metadata
import warnings
from collections.abc import Iterator
from typing import Any

_ADVICE = 'Upgrade rlnumba, or install a Numba that it knows: pip install "numba>=0.61,<0.69"'
_SIGNS_OF_CHANGE = (AttributeError, ImportError, TypeError)
_warned: set[str] = set()


def _installed() -> str:
    """Return "Numba" and its version, if that is known, for a message. It is not imported."""
    try:
        return f"Numba {importlib.metadata.version('numba')}"
    except importlib.metadata.PackageNotFoundError:
        return "Numba"


@contextlib.contextmanager
def optional(loss: str) -> Iterator[None]:
    """Guard a block that uses a private part of Numba only to save time.

    If that part has changed, the block raises an AttributeError, ImportError or TypeError. That is
    swallowed, and becomes a warning that states the `loss` and what to install. `_warned` keeps the
    losses already reported, so that each is said once.
    """
    try:
        yield
    except _SIGNS_OF_CHANGE as error:
        if loss not in _warned:
            _warned.add(loss)
            warnings.warn(
                f"{_installed()} has changed inside ({error}), so {loss}. Results are the same. "
                + _ADVICE,
                RuntimeWarning,
                stacklevel=3,
            )


@contextlib.contextmanager
def required() -> Iterator[None]:
    """Guard a block that uses a private part of Numba without which nothing compiles.

    If that part has changed, the block raises an AttributeError, ImportError or TypeError. That
    becomes one ImportError that says what to install, unless an inner guard has already made it so.
    The command line recognises the error by its `name`, and prints it without a traceback.
    """
    try:
        yield
    except _SIGNS_OF_CHANGE as error:
        if _ADVICE in str(error):
            raise
        message = f"rlnumba cannot compile with {_installed()}: {error}. {_ADVICE}"
        raise ImportError(message, name="numba") from None


def require(owner: Any, *names: str) -> None:
    """Raise AttributeError unless `owner` has every one of the attributes `names`."""
    for name in names:
        getattr(owner, name)
