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
    """It only checks the text. `imported` is called on nothing but what the user typed."""

    def __init__(self, names: Iterable[str] = KINDS) -> None:
        super().__init__([*names, "module:Class"])

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return value if names_code(value) else super().convert(value, param, ctx)


def names_code(value: Any) -> bool:
    return isinstance(value, str) and ":" in value


def imported(value: Any) -> Any:
    """An option's value, or each of its values, with the class in place of ``module:Class``."""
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
    if not all(part.isidentifier() for part in [*module.split("."), name]):
        raise InputError(f"a class is named as module:Class or file.py:Class, not as {value!r}")
    sys.path.insert(0, str(folder))
    try:
        found = importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise  # It is the user's module that lacks something.
        raise InputError(
            f"cannot import {value}: no module {module} is installed, or in {folder}"
        ) from None
    own, source = folder / f"{module}.py", getattr(found, "__file__", None)
    if own.is_file() and not (source and own.samefile(source)):
        raise InputError(f"cannot import {own}: another module is called {module}; rename yours")
    if not hasattr(found, name):
        classes = [key for key, member in vars(found).items() if isinstance(member, type)]
        hint = suggestion(name, classes, "it has") if classes else "it has none"
        raise InputError(f"{module} has no class {name}; {hint}")
    return getattr(found, name)
