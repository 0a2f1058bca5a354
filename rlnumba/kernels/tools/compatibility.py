"""What happens when a later Numba has changed a private part that the kernels use."""

import contextlib
import importlib.metadata
import warnings
from collections.abc import Iterator
from typing import Any

_MEND = 'Upgrade rlnumba, or install a Numba that it knows: pip install "numba>=0.61,<0.69"'
_CHANGES = (AttributeError, ImportError, TypeError)
_lost: set[str] = set()


def _installed() -> str:
    try:
        return f"Numba {importlib.metadata.version('numba')}"
    except importlib.metadata.PackageNotFoundError:
        return "Numba"


@contextlib.contextmanager
def optional(loss: str) -> Iterator[None]:
    """Around a part that only saves time. If it has changed, go on and say so once."""
    try:
        yield
    except _CHANGES as error:
        if loss not in _lost:
            _lost.add(loss)
            warnings.warn(
                f"{_installed()} has changed inside ({error}), so {loss}. Results are the same. "
                + _MEND,
                RuntimeWarning,
                stacklevel=3,
            )


@contextlib.contextmanager
def required() -> Iterator[None]:
    """Around a part without which nothing compiles. The command knows the error by its `name`."""
    try:
        yield
    except _CHANGES as error:
        if _MEND in str(error):
            raise
        message = f"rlnumba cannot compile with {_installed()}: {error}. {_MEND}"
        raise ImportError(message, name="numba") from None


def require(owner: Any, *names: str) -> None:
    for name in names:
        getattr(owner, name)
