"""What a function refers to, and which library code depends on nothing but its arguments.

`fingerprint.py` follows these references to describe all that a user's class depends on.
"""

import builtins
import contextlib
import dis
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Libraries whose code is identified by its name and version. All other installed packages are
# read as if they were the user's own, and the rest of Python's standard library is not accepted.
_LIBRARIES = re.compile(
    r"_?(abc|bisect|builtins|cmath|collections|copy|dataclasses|enum|fractions|functools|heapq"
    r"|itertools|math|numba|numpy|operator|pandas|rlnumba|types|typing|warnings"
    r"|scipy\.(_lib|integrate|interpolate|linalg|optimize|signal|sparse|special|stats))(\..*)?"
)
# The built-in functions that are accepted, besides exceptions.
_BUILTINS = re.compile(
    r"abs|all|any|bool|bytearray|bytes|callable|chr|classmethod|complex|dict|divmod|enumerate"
    r"|filter|float|format|frozenset|hasattr|int|isinstance|issubclass|iter|len|list|map|max|min"
    r"|next|object|ord|pow|print|property|range|repr|reversed|round|set|setattr|slice|sorted"
    r"|staticmethod|str|sum|super|tuple|type|zip"
)
_RANDOM = re.compile(r"default_rng|(Bit)?Generator|RandomState|SeedSequence|[A-Z]+\d+\w*|Philox")
# Functions and methods of those libraries that read files, the clock or a shared random stream,
# or that look things up by a name computed at run time.
_OUTSIDE = re.compile(
    r"load(txt|_\w+)?|read(_\w+)?|open(_\w+)?|from_?file|fromregex|genfromtxt|memmap|DataSource"
    r"|ExcelFile|HDFStore|now|utcnow|today|rvs|sample|eval|query|attrgetter|methodcaller"
    r"|get_option|get_num_threads|get_thread_id|objmode"
)
_SPECIAL_ATTRIBUTES = re.compile(r"__(class|(qual)?name|new|(post_)?init|call|setattr|delattr)__")
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF")
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")


class UnknownDependenceError(Exception):
    """A class may depend on something that cannot be hashed. The message starts with a verb."""


def is_library(module: object) -> bool:
    """Return whether `module` is the name of a module in one of the accepted libraries."""
    return isinstance(module, str) and bool(_LIBRARIES.fullmatch(module))


def library_name(value: Any) -> str | None:
    """Return the full name of a library's function or class, or None if `value` is neither.

    The library must hold this very object under that name, since a wrapper copies the name of what
    it wraps. `UnknownDependenceError` is raised for standard-library code that is not accepted, and
    for a function whose result depends on more than its arguments.
    """
    if isinstance(value, np.ufunc):  # These do not record their module.
        homes = [sys.modules.get(home) for home in ("numpy", "scipy.special._ufuncs")]
        found = any(getattr(home, value.__name__, None) is value for home in homes)
        return f"ufunc {value.__name__}" if found else None
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str)):
        return None
    holder: Any = sys.modules.get(module)
    for part in name.split("."):
        holder = getattr(holder, part, None)
    if holder is not value:
        return None
    if not is_library(module):
        if module != "__main__" and module.partition(".")[0] in sys.stdlib_module_names:
            raise UnknownDependenceError(f"uses {module}.{name}")
        return None
    if isinstance(value, FunctionType) and not is_library(value.__globals__.get("__name__")):
        return None  # The user has replaced the library's function.
    is_error = isinstance(value, type) and issubclass(value, BaseException)
    if (
        _OUTSIDE.fullmatch(name)
        or (module == "builtins" and not (is_error or _BUILTINS.fullmatch(name)))
        or (module.startswith("numpy.random") and not _RANDOM.fullmatch(name))
    ):
        raise UnknownDependenceError(f"uses {module}.{name}".replace("builtins.", ""))
    return f"{module}.{name}"


def references(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Yield the name and present value of each global or enclosing variable that `function` reads.

    Attributes of modules are followed, so ``helpers.SHARE`` gives that number and not the module.
    Functions defined inside `function` are included. A name that has no value is left out.
    """
    enclosing = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable has not been assigned.
            enclosing[name] = cell.cell_contents
    global_names = vars(builtins) | function.__globals__
    for operation, (name, *attributes) in _dotted_names(function.__code__):
        scope = enclosing if operation.endswith("DEREF") else global_names
        if name not in scope:
            continue
        value = scope[name]
        while attributes and isinstance(value, ModuleType):
            attribute = attributes.pop(0)
            name = f"{name}.{attribute}"
            if attribute not in vars(value) and not is_library(value.__name__):
                raise UnknownDependenceError(f"uses {name}, which its module does not define")
            value = getattr(value, attribute, None)
        yield name, value


def _dotted_names(code: CodeType) -> list[tuple[str, list[str]]]:
    """Return each non-local name that `code` loads, as (instruction, [name, attribute, ...]).

    Code nested in `code` is included. `UnknownDependenceError` is raised if it imports a module,
    whose contents are not known until it runs, or reads an attribute that leads outside the
    objects that can be hashed, such as ``.load`` or ``.__globals__``.
    """
    names: list[tuple[str, list[str]]] = []
    chain: list[str] = []  # the dotted name being read
    after_self = False  # The attributes of `self` are the user's own, whatever they are called.
    for step in dis.get_instructions(code):
        name = step.argval
        if step.opname == "EXTENDED_ARG":
            continue
        if step.opname == "IMPORT_NAME":
            raise UnknownDependenceError(f"imports {name or 'a module'} inside {code.co_name}")
        if step.opname in _ATTRIBUTES:
            special = re.fullmatch("__.+__", name) and not _SPECIAL_ATTRIBUTES.fullmatch(name)
            if special or (_OUTSIDE.fullmatch(name) and not after_self):
                raise UnknownDependenceError(f"uses .{name} in {code.co_name}")
            chain.append(name)
        elif step.opname in _LOADS:
            chain = [name]
            names.append((step.opname, chain))
        else:
            chain = []
        after_self = name == "self"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _dotted_names(constant)
    return names
