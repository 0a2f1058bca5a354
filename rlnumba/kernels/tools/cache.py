"""Compiled kernels on disk, in the user's cache folder.

Numba's own cache is written beside the source, where pip leaves it behind, and its key sees only
the file that defines a function, not the files of its callees. Here each *build* has a folder,
named by the source of every kernel and by what compiles it, so installs of the same source share
one. In it is one file for each kernel, signature and processor.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import shutil
import sys
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs

from .compatibility import optional, require

KEPT = 10  # builds; the least recently used go first
_UNCACHED = "kernels are compiled afresh in each process"
_NO_FOLDER = (OSError, RuntimeError)  # The second is for a user with no home.
_SETTINGS = (  # those of Numba's that change the code it makes
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_NRT",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_DIGITS = 16


def cache_folder() -> Path:
    """``$RLNUMBA_CACHE_DIR``, or the user's cache folder."""
    return Path(os.environ.get("RLNUMBA_CACHE_DIR") or platformdirs.user_cache_dir("rlnumba"))


def builds_folder() -> Path:
    """``$NUMBA_CACHE_DIR``, or a folder in `cache_folder`."""
    return Path(getattr(numba.config, "CACHE_DIR", "") or cache_folder() / "kernels")


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGITS]


def _read_source() -> dict[str, bytes]:
    """Every file of the kernels, or none where they cannot be read, as in a zip file."""
    top = Path(__file__).parents[1]
    try:
        return {path.relative_to(top).as_posix(): path.read_bytes() for path in top.rglob("*.py")}
    except OSError:
        return {}


_SOURCE = _read_source()


def _build() -> Path:
    versions = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    libraries = [library.__version__ for library in (numba, llvmlite, np)]
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    name = _digest(sorted(_SOURCE.items()), versions, libraries, settings)
    return builds_folder() / f"rlnumba-{name}"


def _source_is_current() -> bool:
    """After an edit or an upgrade, this process may hold modules of both versions."""
    return bool(_SOURCE) and _read_source() == _SOURCE


def _read(path: Path) -> bytes | None:
    """A file's content, if it is whole. Damaged machine code could crash the process."""
    stored = path.read_bytes()
    with contextlib.suppress(OSError):
        os.utime(path.parent)
    checksum, content = stored[:32], stored[32:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _write(path: Path, content: bytes) -> None:
    if not path.parent.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(OSError):  # Another process may be deleting them too.
            _delete_old_builds(path.parent)
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(hashlib.sha256(content).digest() + content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _delete_old_builds(new: Path) -> None:
    others = set(new.parent.glob("rlnumba-" + "[0-9a-f]" * _DIGITS)) - {new}
    for build in sorted(others, key=lambda path: -path.stat().st_mtime)[KEPT - 1 :]:
        shutil.rmtree(build, ignore_errors=True)


@functools.cache
def _cache_type() -> type:
    from numba.core.caching import NullCache
    from numba.core.compiler import CompileResult
    from numba.core.serialize import dumps

    require(NullCache, "load_overload", "save_overload")
    require(CompileResult, "_reduce", "_rebuild")

    class Cache(NullCache):
        """What a dispatcher asks before and after it compiles. It misses instead of failing."""

        def __init__(self, function: Any) -> None:
            self._module, self._name = function.__module__, function.__qualname__

        @property
        def cache_path(self) -> str:
            return str(_build())

        def _path(self, signature: Any, codegen: Any) -> Path:
            entry = _digest(self._module, signature, codegen.magic_tuple())
            return _build() / f"{self._name}-{entry}.nbc"

        def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
            with contextlib.suppress(Exception):  # Unpickling can raise anything.
                content = _read(self._path(signature, context.codegen()))
                if content and _source_is_current():
                    context.refresh()
                    stored, parts = pickle.loads(content)
                    if stored == signature:  # Two types can print alike.
                        return CompileResult._rebuild(context, *parts)
            return None

        def save_overload(self, signature: Any, result: Any, *_: Any, **__: Any) -> None:
            with contextlib.suppress(*_NO_FOLDER), optional(_UNCACHED):
                # Dynamic globals are addresses in this process.
                if _source_is_current() and not result.library.has_dynamic_globals:
                    content = dumps((signature, result._reduce()))
                    _write(self._path(signature, result.codegen), content)

    return Cache


def keep_on_disk(dispatcher: Any) -> None:
    """Cache what a dispatcher compiles. With no writable folder, it compiles in memory."""
    with optional(_UNCACHED):
        require(dispatcher, "_cache")
        dispatcher._cache = _cache_type()(dispatcher.py_func)
