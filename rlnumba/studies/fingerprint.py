"""A fingerprint of a user's class: a hash of the loaded code and values on which it depends.

No source file is read, since a file may have changed after it was imported. Only the kinds of
object listed here are understood, and any other raises `UnknownDependenceError`.
"""

import dataclasses
import functools
import hashlib
import inspect
import sys
import types
import weakref
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
import pandas as pd
import scipy
from numba.extending import is_jitted

from ..agents.kinds.households import Households
from ..files.storing.cache import digest, source_digest
from .known_code import UnknownDependenceError, is_library, library_name, references

_SCALARS = (type(None), bool, int, float, complex, str, range, type(...), type(NotImplemented))
_CACHED_FUNCTION = type(functools.cache(abs))
# The attributes that determine what an object of each of these types does.
_PARTS: dict[type, str] = {
    types.CodeType: "co_code co_consts co_names co_varnames co_freevars co_cellvars co_argcount "
    "co_posonlyargcount co_kwonlyargcount co_flags co_exceptiontable",
    types.MethodType: "__func__ __self__",
    types.BuiltinMethodType: "__name__ __self__",
    types.MemberDescriptorType: "__name__",
    types.GetSetDescriptorType: "__name__",
    types.WrapperDescriptorType: "__name__ __objclass__",
    staticmethod: "__func__",
    classmethod: "__func__",
    property: "fget fset fdel",
    functools.cached_property: "func",
    functools.partial: "func args keywords __dict__",
    dataclasses.Field: "name default default_factory metadata init compare",
    slice: "start stop step",
    pd.Series: "array index name attrs",
    pd.CategoricalDtype: "categories ordered",
}
# What Python records about a class. It differs between processes, and changes no result.
_RECORDS = {
    *("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__static_attributes__", "__abstractmethods__", "_abc_impl", "__dataclass_params__"),
    *("__annotations__", "__annotations_cache__", "__annotate_func__", "__orig_bases__"),
}
# Numba fixes the values of globals when it compiles a function, and `functools.cache` keeps old
# answers. For each such function, this has the number of its versions or answers that were made
# while a sweep was watching, and the hash of what they were made from.
_WITNESSED: weakref.WeakKeyDictionary[Any, tuple[int, str]] = weakref.WeakKeyDictionary()


def fingerprint(user_class: type) -> str:
    """Return a hash of all that `user_class` depends on, which is the same in every process.

    It covers the class, its bases, every function and value that they reach, and the versions of
    Python and the libraries. `UnknownDependenceError` is raised if that may not be everything,
    or if a function holds compiled code or answers that may come from earlier values.
    """
    whole, memories = _describe(user_class)
    for function, (count, source) in memories.items():
        if count and _WITNESSED.get(function) != (count, source):
            raise UnknownDependenceError(
                f"uses {function.__name__}, which was compiled or cached before this sweep, "
                "perhaps with other values (sweep in a new process, before calling it)"
            )
    return whole


def has_fingerprint(user_class: type, expected: str | None) -> bool:
    """Return whether `user_class` has a fingerprint in this process, and it is `expected`."""
    try:
        return expected is not None and fingerprint(user_class) == expected
    except UnknownDependenceError:
        return False


def confirm_unchanged(user_class: type, before: str | None) -> bool:
    """Return whether a run left `user_class` with the fingerprint that it had just `before`.

    If so, whatever its functions compiled or cached during the run came from these very values,
    which is recorded so that `fingerprint` accepts them later.
    """
    try:
        whole, memories = _describe(user_class)
    except UnknownDependenceError:
        return False
    if whole == before:
        _WITNESSED.update(memories)
    return whole == before


def _describe(user_class: type) -> tuple[str, dict[Any, tuple[int, str]]]:
    """Return the hash of `user_class`, and entries like `_WITNESSED`'s for its functions."""
    hasher = _Hasher()
    try:
        own = hasher.hash(user_class)
    except UnknownDependenceError:
        raise
    except Exception as error:  # A user's object may raise anything when it is inspected.
        raise UnknownDependenceError(f"holds an object that cannot be read ({error})") from error
    versions = [library.__version__ for library in (np, scipy, pd, numba)]
    whole = digest(own, sys.implementation.cache_tag, versions, source_digest("**/*.py"))
    return whole, {key: (n, source or whole) for key, (n, source) in hasher.memories.items()}


class _Hasher:
    """One pass over the objects that a class reaches.

    `seen` has each object's hash by its id, and holds the object so that the id is not reused.
    `memories` has, for each function that may hold results of earlier values, how many it holds
    and the hash of what they depend on, or None if that may be anything in the class.
    """

    def __init__(self) -> None:
        self.seen: dict[int, tuple[Any, str]] = {}
        self.memories: dict[Any, tuple[int, str | None]] = {}
        self.depth = 0

    def hash(self, value: Any) -> str:
        """Return a text that identifies `value` by its contents, and never by its address."""
        if type(value) in _SCALARS:
            return repr(value)
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest()
        if id(value) not in self.seen:
            # An object that leads back to itself is identified there by its depth in the search.
            self.seen[id(value)] = value, f"cycle {self.depth}"
            self.depth += 1
            parts = [self.hash(part) for part in self._parts(value)]
            self.depth -= 1
            self.seen[id(value)] = value, digest(type(value).__name__, parts)
        return self.seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        """Return the objects that together determine `value`, or raise if they are not known."""
        kind = type(value)
        if kind in (tuple, list):
            return list(value)
        if kind in (dict, types.MappingProxyType):
            return [part for pair in value.items() for part in pair]
        if kind in (set, frozenset):
            return sorted(map(self.hash, value))
        if kind is np.ndarray or isinstance(value, np.generic):
            data = value.tolist() if value.dtype.kind in "OVT" else value.tobytes()
            return [str(value.dtype), value.shape, data]
        if isinstance(value, np.dtype | numba.types.Type):
            return [str(value)]
        if isinstance(value, types.ModuleType):
            raise UnknownDependenceError(f"uses the module {value.__name__} as a value")
        if isinstance(getattr(value, "__self__", None), np.random.RandomState):
            raise UnknownDependenceError("draws from np.random's shared stream (use default_rng)")
        # `Households` is read like any other base, since a user may set attributes on it.
        if callable(value) and value is not Households and (name := library_name(value)):
            return [name]
        if kind in _PARTS:
            return [getattr(value, name) for name in _PARTS[kind].split()]
        if kind is pd.DataFrame:
            columns = [column.array for _, column in value.items()]
            return [value.index, value.columns, value.attrs, columns]
        if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
            dtype = value.dtype if value.dtype == "category" else str(value.dtype)
            return [dtype, list(getattr(value, "names", ())), np.asarray(value)]
        if isinstance(value, type):
            return [value.__name__, kind, value.__bases__, dict(_members(value))]
        if kind is types.FunctionType:
            defaults = value.__defaults__, value.__kwdefaults__ or {}
            return [value.__code__, *defaults, vars(value), list(references(value))]
        if kind is _CACHED_FUNCTION:
            self.memories[value] = value.cache_info().misses, None
            return [value.__wrapped__, _added_attributes(value)]
        if is_jitted(value):
            return self._compiled_parts(value)
        return _instance_parts(value)

    def _compiled_parts(self, compiled: Any) -> list[Any]:
        """Return the Python function and the options from which Numba compiles `compiled`.

        If the function reads anything but libraries, the machine code holds the values that those
        had when it was compiled, so it is entered in `memories`. Code that Numba keeps on disk may
        hold another process's values, and a plain function may have a compiled form that is
        registered elsewhere, so neither is accepted.
        """
        function = compiled.py_func
        if is_library(function.__globals__.get("__name__")):
            enclosing = [cell.cell_contents for cell in function.__closure__ or ()]
            return [function.__module__, function.__code__, *enclosing]
        modules = {k: v for k, v in function.__globals__.items() if inspect.ismodule(v)}
        libraries = [name for name, module in modules.items() if is_library(module.__name__)]
        own = {
            name: value
            for name, value in references(function)
            if name.split(".")[0] not in libraries and not (callable(value) and library_name(value))
        }
        if own and (compiled.stats.cache_path or any(map(inspect.isfunction, own.values()))):
            raise UnknownDependenceError(
                f"uses {function.__name__}, whose compiled code may hold another {', '.join(own)}"
            )
        if own:
            self.memories[compiled] = len(compiled.signatures), self.hash(function)
        # Given explicit signatures, Numba converts the arguments to them and compiles no others.
        fixed = [] if compiled._can_compile else [str(s) for s in compiled.nopython_signatures]
        return [function, sorted(compiled.targetoptions.items()), dict(compiled.locals), fixed]


def _added_attributes(wrapper: Any) -> dict[str, Any]:
    """Return the attributes that a user has set on a function that `functools.cache` wrapped."""
    return {k: v for k, v in vars(wrapper).items() if not k.startswith(("__", "cache_parameters"))}


def _members(user_class: type) -> Iterator[tuple[str, Any]]:
    """Yield the class's own attributes in order of name, except those that Python adds to it.

    These are its `_RECORDS`, the standard methods of a named tuple, and a dataclass's generated
    ``__repr__`` and ``__hash__``. All follow from the fields, which are yielded.
    """
    for name, member in sorted(vars(user_class).items()):
        function = getattr(member, "__func__", member)
        if inspect.isfunction(function):
            generated = inspect.unwrap(function).__code__.co_qualname.startswith("__create_fn__")
            if function.__globals__.get("__name__") == "collections" or (
                name in ("__repr__", "__hash__")
                and generated
                and dataclasses.is_dataclass(user_class)
            ):
                continue
        if name not in _RECORDS:
            yield name, member


def _is_written_in_c(base: type) -> bool:
    """Return whether a class has C methods of its own, whose state Python cannot see."""
    methods = (types.WrapperDescriptorType, types.MethodDescriptorType)
    return inspect.isbuiltin(vars(base).get("__new__")) or any(
        isinstance(member, methods) and member.__objclass__ is base
        for member in vars(base).values()
    )


def _instance_parts(value: Any) -> list[Any]:
    """Return the class and the state of an instance, or raise if its state may be hidden.

    A library's object is described by what `pickle` would store. A user's is read directly, since
    its own way of pickling may leave something out: its attributes, its slots, and its contents
    if it extends a built-in container or number.
    """
    kind = type(value)
    if is_library(kind.__module__):
        if dataclasses.is_dataclass(value):  # Its other attributes are computed from the fields.
            return [kind, [getattr(value, field.name) for field in dataclasses.fields(value)]]
        if kind.__module__.startswith("numba") or isinstance(value, np.ufunc | np.memmap):
            raise UnknownDependenceError(f"uses a {kind.__name__}, whose contents cannot be read")
        library_name(kind)  # This raises for a class that is not accepted.
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [kind.__qualname__, reduced]
        # The first item is the function that rebuilds it, and any iterators give its contents.
        state = [list(part) if isinstance(part, Iterator) else part for part in reduced[1:]]
        return [kind.__module__, kind.__qualname__, state]
    parts = [kind, dict(sorted(getattr(value, "__dict__", {}).items()))]
    for base in kind.__mro__[:-1]:
        if base in (tuple, list, dict, set, frozenset):
            parts.append(base(value))
        elif base in (int, float, str):
            parts.append(base.__repr__(value))
        elif _is_written_in_c(base):
            raise UnknownDependenceError(f"holds a {kind.__name__}, whose contents cannot be read")
        slots = [k for k, v in vars(base).items() if isinstance(v, types.MemberDescriptorType)]
        parts += [(name, getattr(value, name)) for name in sorted(slots) if hasattr(value, name)]
    return parts
