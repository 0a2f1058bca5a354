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

KEPT = 10  # how many builds are kept; the least recently used go first
_UNCACHED = "kernels are compiled afresh in each process"
_NO_FOLDER = (OSError, RuntimeError)  # The second is for a user with no home.
_NUMBA_SETTINGS = (  # those of Numba's that change the code it makes
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_NRT",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_DIGITS = 16  # of a digest in a file's or a folder's name


def cache_folder() -> Path:
    """``$RLNUMBA_CACHE_DIR``, or the user's cache folder."""
    return Path(os.environ.get("RLNUMBA_CACHE_DIR") or platformdirs.user_cache_dir("rlnumba"))


def builds_folder() -> Path:
    """``$NUMBA_CACHE_DIR``, or a folder in `cache_folder`."""
    return Path(getattr(numba.config, "CACHE_DIR", "") or cache_folder() / "kernels")


def _digest(*contents: Any) -> str:
    return hashlib.sha256(repr(contents).encode()).hexdigest()[:_DIGITS]


def _read_source() -> dict[str, bytes]:
    """Return the bytes of every source file under kernels/, by relative path.

    The result is empty where they cannot be read, as in a zip file.
    """
    top = Path(__file__).parents[1]
    try:
        return {path.relative_to(top).as_posix(): path.read_bytes() for path in top.rglob("*.py")}
    except OSError:
        return {}


_SOURCE = _read_source()


def _build_folder() -> Path:
    """Return the folder for this build's compiled kernels.

    Its name is a digest of all that decides their machine code, apart from the processor: the
    kernels' source as it was at import, Python's version and ABI, the libraries' versions, and the
    Numba settings that change code.
    """
    versions = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    libraries = [library.__version__ for library in (numba, llvmlite, np)]
    settings = [getattr(numba.config, name, None) for name in _NUMBA_SETTINGS]
    name = _digest(sorted(_SOURCE.items()), versions, libraries, settings)
    return builds_folder() / f"rlnumba-{name}"


def _source_is_current() -> bool:
    """Return whether the kernels' source on disk is still what it was at import.

    After an edit or an upgrade, this process may hold modules of both versions.
    """
    return bool(_SOURCE) and _read_source() == _SOURCE


def _read(path: Path) -> bytes | None:
    """Return a cache file's content, or None if it fails the SHA-256 sum in its first 32 bytes.

    Damaged machine code could crash the process. Reading also touches the file's folder, if it can,
    so that this build counts as recently used when old ones are deleted.
    """
    stored = path.read_bytes()
    with contextlib.suppress(OSError):
        os.utime(path.parent)
    checksum, content = stored[:32], stored[32:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _write(path: Path, content: bytes) -> None:
    """Write `content` to a cache file, after its SHA-256 checksum, so that none sees it half done.

    It goes to a temporary file, which then replaces `path`. The first file of a build creates the
    build's folder, and deletes the least recently used of the other builds.
    """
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
    """Delete the folders beside `new` of all other builds but the `KEPT` - 1 used last."""
    others = set(new.parent.glob("rlnumba-" + "[0-9a-f]" * _DIGITS)) - {new}
    for build in sorted(others, key=lambda path: -path.stat().st_mtime)[KEPT - 1 :]:
        shutil.rmtree(build, ignore_errors=True)


@functools.cache
def _cache_type() -> type:
    """Return the class that keeps one function's compiled versions on disk, for its dispatcher.

    It is defined here, on first use, because it rests on private parts of Numba. If those have
    changed, the imports or `require` raise, and the caller goes on without a cache. Each signature
    and processor has a file in `_build_folder`, holding the pickled signature and Numba's own
    reduction of the result. `_read` and `_write` guard it with a checksum. Nothing is loaded or
    saved if the source has changed since import, and no failure of the cache stops a compilation:
    `optional` turns a change in Numba into one warning.
    """
    from numba.core.caching import NullCache
    from numba.core.compiler import CompileResult
    from numba.core.serialize import dumps

    require(NullCache, "load_overload", "save_overload")
    require(CompileResult, "_reduce", "_rebuild")

    class Cache(NullCache):
        """One function's compiled versions on disk, which a Numba dispatcher asks before compiling.

        Each signature and processor (`magic_tuple`) has a file in the folder of the current build.
        A file that is missing, damaged or stale is a miss, never an error.
        """

        def __init__(self, function: Any) -> None:
            self._module, self._name = function.__module__, function.__qualname__

        @property
        def cache_path(self) -> str:
            return str(_build_folder())

        def _path(self, signature: Any, codegen: Any) -> Path:
            entry = _digest(self._module, signature, codegen.magic_tuple())
            return _build_folder() / f"{self._name}-{entry}.nbc"

        def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
            """Return the stored compilation for `signature`, or None so that Numba compiles afresh.

            It is None if the file is missing or fails `_read`'s checksum, if the kernels' source
            has changed since import, or if the file is for another signature. `context` is Numba's
            target context, which must have loaded its registries before it can rebuild code.
            """
            with contextlib.suppress(Exception):  # Unpickling can raise anything.
                content = _read(self._path(signature, context.codegen()))
                if content and _source_is_current():
                    context.refresh()
                    stored, contents = pickle.loads(content)
                    if stored == signature:  # Two types can print alike.
                        return CompileResult._rebuild(context, *contents)
            return None

        def save_overload(self, signature: Any, result: Any, *_: Any, **__: Any) -> None:
            """Store a compilation `result` with its `signature`, unless it could be wrong later.

            That is so if the kernels' source has changed since import, or if the code holds
            addresses in this process. An unwritable folder is ignored, and a change in Numba's
            private parts costs one warning.
            """
            with contextlib.suppress(*_NO_FOLDER), optional(_UNCACHED):
                if _source_is_current() and not result.library.has_dynamic_globals:
                    content = dumps((signature, result._reduce()))
                    _write(self._path(signature, result.codegen), content)

    return Cache


def keep_on_disk(dispatcher: Any) -> None:
    """Cache what a dispatcher compiles. With no writable folder, it compiles in memory."""
    with optional(_UNCACHED):
        require(dispatcher, "_cache")
        dispatcher._cache = _cache_type()(dispatcher.py_func)
