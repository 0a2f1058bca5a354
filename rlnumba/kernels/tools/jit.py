"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import types

Function = TypeVar("Function", bound=Callable[..., Any])

_UNCACHED = "kernels are compiled afresh in each process"
_lost: set[str] = set()


@contextlib.contextmanager
def optional(loss: str) -> Iterator[None]:
    """Around a use of Numba's private interface. If that has changed, go on and say so once."""
    try:
        yield
    except (AttributeError, ImportError, TypeError) as error:
        if loss not in _lost:
            _lost.add(loss)
            warnings.warn(
                f"Numba {numba.__version__} has changed inside ({error}), so {loss}. Results are "
                "the same. Upgrade rlnumba, or install an earlier Numba",
                RuntimeWarning,
                stacklevel=3,
            )


def _require(owner: Any, *names: str) -> None:
    for name in names:
        getattr(owner, name)


@functools.cache
def fingerprint() -> str:
    """A hash of the source of every kernel."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _KeyedFiles:
    """Numba's index and data files, with each entry's key kept inside its data too.

    Numba writes the index first. If the data then fails to be written, or two processes pick one
    file name, the index points at code for another version, signature or processor.
    """

    def __init__(self, files: Any) -> None:
        _require(files, "save", "load")
        self._files, self.flush = files, files.flush

    def save(self, key: Any, data: Any) -> None:
        self._files.save(key, (key, data))

    def load(self, key: Any) -> Any:
        entry = self._files.load(key)
        return entry[1] if entry is not None and entry[0] == key else None


@functools.cache
def _cache_type() -> type:
    from numba.core.caching import FunctionCache

    # Were one of these renamed, our version would never be called, and the cache would go stale.
    _require(FunctionCache, "_index_key", "load_overload", "save_overload", "flush")

    class Cache(FunctionCache):
        """Numba's disk cache, made to miss instead of going stale or failing.

        Numba's own key sees only the file that defines a function, not the files of its callees.
        """

        def __init__(self, function: Any) -> None:
            super().__init__(function)
            self._cache_file: Any = _KeyedFiles(self._cache_file)

        def _index_key(self, sig: Any, codegen: Any) -> Any:
            return super()._index_key(sig, codegen), fingerprint(), numba.__version__

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                return super().load_overload(sig, target_context)
            except Exception:  # A damaged pickle can raise anything.
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, sig: Any, data: Any) -> None:
            with contextlib.suppress(OSError), optional(_UNCACHED):
                super().save_overload(sig, data)

    return Cache


def _uncounted() -> dict[str, bool]:
    """The option that turns reference counting off. An unknown one would fail every compilation."""
    with optional("kernels count references, which is slower"):
        from numba.core.cpu import CPUTargetOptions

        _require(CPUTargetOptions, "_nrt")
        return {"_nrt": False}
    return {}


def compile_lazily(function: Function, **options: Any) -> Function:
    """``njit`` without fastmath, so that NaN propagates and no sum is reordered."""
    # Unless it is set, `forceinline` is inherited from whichever caller is compiled first.
    options |= {"forceinline": False, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # With no writable folder, compile in memory.
    with optional(_UNCACHED), contextlib.suppress(RuntimeError, OSError):
        _require(dispatcher, "_cache")
        dispatcher._cache = _cache_type()(function)
    return _once_for_constants(dispatcher)


def kernel(function: Function, **options: Any) -> Function:
    """A kernel without reference counting, which would make threads contend for shared arrays."""
    return compile_lazily(function, **options, **_uncounted())


def _private(function: Function, merged: bool) -> Function:
    """It has no wrapper for Python, and no cache of its own: both take long to compile."""
    helper = numba.njit(
        error_model="numpy",
        forceinline=merged,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        **_uncounted(),
    )(function)
    return _once_for_constants(helper)


def inline(function: Function) -> Function:
    """A helper that is merged into the kernels that call it and cannot be called from Python."""
    return _private(function, True)


def routine(function: Function) -> Function:
    """A larger helper, which need not be merged. It too cannot be called from Python."""
    return _private(function, False)


def _plain(kind: Any) -> Any:
    if type(kind) is types.Tuple:
        return types.Tuple([_plain(part) for part in kind])
    return types.unliteral(kind)


def _once_for_constants(dispatcher: Any) -> Any:
    """Numba would compile a function again for each constant that a caller passes it."""
    with optional("kernels take longer to compile"):
        usual = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, named: usual(tuple(map(_plain, args)), named)
    return dispatcher
