"""Versioned ``.npz`` archives without pickles."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...model.errors import InputError
from .atomic import PathLike, replacing


def write_archive(path: PathLike, version: int, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file of `arrays`, atomically, with `version` as its "format_version"."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, format_version=version, **arrays)


def read_arrays(path: PathLike, what: str) -> dict[str, Any]:
    """Return every array in an .npz file, by name. Pickles are refused, since they can run code.

    Any failure is an `InputError`. `what` is the kind of file expected, such as "network", for its
    message.
    """
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:  # noqa: PTH123
            return dict(archive)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:  # zipfile, zlib and NumPy each have their own for damaged files.
        raise InputError(f"{path} is damaged or is not a {what} file (.npz)") from error


@contextlib.contextmanager
def read_archive(path: PathLike, version: int, what: str) -> Iterator[dict[str, Any]]:
    """Give a ``with`` block the arrays of an .npz file, by name, once its format is checked.

    The file's "format_version" must be from 1 to `version`, the newest that we can read. If the
    block then raises a `KeyError`, `TypeError` or `ValueError`, an entry is missing or malformed,
    and that becomes an `InputError` which names the file. `what` is the kind of file expected, such
    as "network".
    """
    arrays = read_arrays(path, what)
    try:
        stored_version = int(arrays["format_version"])
        if not 1 <= stored_version <= version:
            raise InputError(
                f"its format version is {stored_version}; this rlnumba reads 1 to {version}"
            )
        yield arrays
    except KeyError as error:
        raise InputError(f"{path} is not a {what} file: it has no {error}") from error
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} cannot be used as a {what} file: {error}") from error
