"""The options of the commands that read users' tables, and the report of what was read."""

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
    help="The column that plays a role, e.g. agent=pid. ROLE=none uses no column. Repeatable.",
)
_PANEL_OPTIONS = (
    column,
    click.option(
        "--state",
        multiple=True,
        metavar="LABEL=STATE",
        help="What a label or code means: employed, unemployed, missing or an index. Repeatable.",
    ),
    count(
        "--spacing",
        1,
        "The gap between waves, in the period column's units, or in quarters for dates.",
    ),
    click.option("--unbalanced", is_flag=True, help="Accept households that lack some periods."),
)


def panel_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add to a command the options that say how to read a panel."""
    for option in reversed(_PANEL_OPTIONS):
        function = option(function)
    return function


_MODEL_OPTIONS = (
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
    click.option(
        "--experience",
        metavar="NAME",
        help="A column to use in place of the paper's index of experience.",
    ),
)


def model_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add to a command the options that specify a user's regression."""
    for option in reversed(_MODEL_OPTIONS):
        function = option(function)
    return function


def model_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the regression's options from a command's `options`, and return those that were given.

    They are keyword arguments of `rlnumba.scarring_model`. Click gives an option that was not typed
    the value None, False or (), according to its type.
    """
    names = ("log", "controls", "effects", "weights", "where", "experience")
    arguments = {name: options.pop(name) for name in names}
    return {name: value for name, value in arguments.items() if value not in (None, False, ())}


def _parse_pairs(option: str, form: str, assignments: tuple[str, ...]) -> dict[str, str]:
    """Return the texts "KEY=VALUE" of a repeated `option` as a dict, without surrounding spaces.

    A text without both parts, or a key with two different values, is refused with a message that
    shows the expected `form`.
    """
    pairs: dict[str, str] = {}
    for text in assignments:
        # The user's own words may contain "=". They are the value in --column ROLE=NAME, so that
        # splits at the first "=", and the key in --state LABEL=STATE, which splits at the last.
        key, _, value = text.partition("=") if option == "--column" else text.rpartition("=")
        if not key.strip() or not value.strip():
            raise Refusal(f"{option} takes {form}, not {text!r}")
        if pairs.setdefault(key.strip(), value.strip()) != value.strip():
            raise Refusal(f"{option} names {key.strip()} twice")
    return pairs


def name_or_none(name: str) -> str | None:
    return None if name == "none" else name


def columns(assignments: tuple[str, ...]) -> dict[str, str | None]:
    """Return the column for each role from the texts of ``--column``, with None for "none"."""
    pairs = _parse_pairs("--column", "ROLE=NAME", assignments)
    return {role.lower(): name_or_none(name) for role, name in pairs.items()}


def panel_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the options on reading a panel from a command's `options`, and return those given.

    They are returned as the readers' keyword arguments: `columns` (role to column name), `states`
    (label to income state), `spacing` (the gap between waves) and `unbalanced`. Defaults are left
    out, so an empty result means that the user gave none.
    """
    arguments = {
        "columns": columns(options.pop("column")),
        "states": _parse_pairs("--state", "LABEL=STATE", options.pop("state")),
        "spacing": options.pop("spacing"),
        "unbalanced": options.pop("unbalanced"),
    }
    if arguments["spacing"] == 1:
        del arguments["spacing"]
    return {name: value for name, value in arguments.items() if value}


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), err=True)


@contextlib.contextmanager
def reporting_reads() -> Iterator[None]:
    """Print to stderr what rlnumba logs inside the ``with`` block, and then restore its logger.

    The readers log, at the level INFO, which rows and columns of each file they used.
    """
    logger, handler = logging.getLogger("rlnumba"), _StderrHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)
