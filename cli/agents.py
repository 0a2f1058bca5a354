"""The option that names a kind of household: one of ours, or ``module:Class``."""

import importlib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from rlnumba.agents.kinds.catalogue import KINDS
from rlnumba.model.errors import InputError, suggestion


class AgentName(click.Choice[str]):
    """The type of an option that takes one of `names`, or ``module:Class``.

    It only checks the text, since it also converts values from a run.json. Importing is left to
    `imported`, which is called only on what the user typed.
    """

    def __init__(self, names: Iterable[str] = KINDS) -> None:
        super().__init__([*names, "module:Class"])

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return value if names_code(value) else super().convert(value, param, ctx)


def names_code(value: Any) -> bool:
    """Return whether an option's value is ``module:Class``, and so names code to import."""
    return isinstance(value, str) and ":" in value


def imported(value: Any) -> Any:
    """Return an option's value, or a tuple of them, with the class in place of each
    ``module:Class``.

    Other values are returned as they are. The module is looked for in the current folder first, or
    may be given as ``path/file.py``; that folder goes on `sys.path`. A missing module is an
    `InputError`, but an import that fails inside the user's module keeps its traceback. If the
    folder has a file of that name and Python loaded another module instead, one that was already
    imported, that is refused too.
    """
    if isinstance(value, tuple):
        return tuple(map(imported, value))
    if not names_code(value):
        return value
    module, _, name = value.rpartition(":")
    folder = Path.cwd()
    if module.endswith(".py"):
        if not Path(module).is_file():
            raise InputError(f"cannot import {value}: there is no file {module}")
        folder, module = Path(module).resolve().parent, Path(module).stem
    if not all(word.isidentifier() for word in [*module.split("."), name]):
        raise InputError(f"a class is named as module:Class or file.py:Class, not as {value!r}")
    sys.path.insert(0, str(folder))
    try:
        loaded = importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise  # It is the user's module that lacks something.
        raise InputError(
            f"cannot import {value}: no module {module} is installed, or in {folder}"
        ) from None
    local_file, source = folder / f"{module}.py", getattr(loaded, "__file__", None)
    if local_file.is_file() and not (source and local_file.samefile(source)):
        raise InputError(
            f"cannot import {local_file}: another module is called {module}; rename yours"
        )
    if not hasattr(loaded, name):
        classes = [key for key, member in vars(loaded).items() if isinstance(member, type)]
        hint = suggestion(name, classes, "it has") if classes else "it has none"
        raise InputError(f"{module} has no class {name}; {hint}")
    return getattr(loaded, name)
