"""The options of commands that read users' tables, and the account of what was read."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import Any

import click

from .running import Refusal, count, say

column = click.option(
    "--column",
    multiple=True,
    metavar="ROLE=NAME",
    help="The column for a role, e.g. agent=pid; none to use none. Repeatable.",
)
_PANEL = (
    column,
    click.option(
        "--state",
        multiple=True,
        metavar="LABEL=STATE",
        help="What a label or code means: employed, unemployed, missing or an index. Repeatable.",
    ),
    count("--spacing", 1, "How far apart the waves are; in quarters, if dated."),
    click.option("--unbalanced", is_flag=True, help="Go on when households lack periods."),
)


def panel_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_PANEL):
        function = option(function)
    return function


_MODEL = (
    click.option("--log", is_flag=True, help="Take logs of consumption and income."),
    click.option(
        "--control",
        "controls",
        multiple=True,
        metavar="NAME",
        help="A column to control for; text gives dummies. Repeatable.",
    ),
    click.option(
        "--effect",
        "effects",
        multiple=True,
        metavar="NAME",
        help="Fixed effects: agent, period or a column. Repeatable.",
    ),
    click.option("--weights", metavar="NAME", help="The column of survey weights."),
    click.option(
        "--where",
        multiple=True,
        metavar="TEST",
        help='Regress only on rows that pass, e.g. "age>=25". Repeatable.',
    ),
    click.option("--experience", metavar="NAME", help="A column to use in place of our index."),
)


def model_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_MODEL):
        function = option(function)
    return function


def model_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """Take `model_options` out of `options`. Those that were given become keyword arguments."""
    names = ("log", "controls", "effects", "weights", "where", "experience")
    given = {name: options.pop(name) for name in names}
    return {name: value for name, value in given.items() if value not in (None, False, ())}


def _pairs(option: str, form: str, assignments: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in assignments:
        # The user's own words, which are a column's name or a state's label, may hold an "=".
        key, _, value = text.partition("=") if option == "--column" else text.rpartition("=")
        if not key.strip() or not value.strip():
            raise Refusal(f"{option} takes {form}, not {text!r}")
        if pairs.setdefault(key.strip(), value.strip()) != value.strip():
            raise Refusal(f"{option} names {key.strip()} twice")
    return pairs


def name_or_none(name: str) -> str | None:
    return None if name == "none" else name


def columns(assignments: tuple[str, ...]) -> dict[str, str | None]:
    pairs = _pairs("--column", "ROLE=NAME", assignments)
    return {role.lower(): name_or_none(name) for role, name in pairs.items()}


def panel_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """Take `panel_options` out of `options`. Those that were given become keyword arguments."""
    given = {
        "columns": columns(options.pop("column")),
        "states": _pairs("--state", "LABEL=STATE", options.pop("state")),
        "spacing": options.pop("spacing"),
        "unbalanced": options.pop("unbalanced"),
    }
    if given["spacing"] == 1:
        del given["spacing"]
    return {name: value for name, value in given.items() if value}


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), err=True)


@contextlib.contextmanager
def accounts() -> Iterator[None]:
    """Show on stderr what each read inside the block took."""
    logger, handler = logging.getLogger("rlnumba"), _Echo()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)
