"""What a topic declares: which results an exhibit needs, how it is made, and its place."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple


class Exhibit(NamedTuple):
    name: str
    needs: str  # names of result tables, separated by spaces
    make: Callable[..., Any]  # a Sheet, or a Figure if there is a caption
    caption: str = ""
    paper: str = ""  # its counterpart in the paper, if it has one


class Section(NamedTuple):
    title: str
    text: str
    exhibits: list[Exhibit]


def both(
    name: str,
    needs: str,
    draw: Callable[..., Any],
    caption: str,
    paper: tuple[str, str],
    **fixed: Any,
) -> list[Exhibit]:
    """The same figure for consumption and for MPCs."""
    outcomes = {"consumption": "Consumption", "mpc": "MPCs"}
    return [
        Exhibit(
            f"{name}_{key}",
            needs,
            partial(draw, outcome=key, **fixed),
            f"{label} {caption}",
            counterpart,
        )
        for (key, label), counterpart in zip(outcomes.items(), paper, strict=True)
    ]
