"""Telling a damaged file from a fault in our own code."""

import contextlib
from collections.abc import Iterator

from ...model.errors import InputError


@contextlib.contextmanager
def decoding(source: str) -> Iterator[None]:
    """Report an exception inside ``with`` as an `InputError` that calls the file `source` damaged.

    Libraries raise exceptions of any class on a damaged file, so the block must hold only their
    calls. A lack of memory or of a package is not the file's fault, and passes through.
    """
    try:
        yield
    except (InputError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        raise InputError(f"{source} is damaged or not a table: {error}") from error
