"""How a topic declares its tables and figures, which are together called exhibits."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple


class Exhibit(NamedTuple):
    """One table or figure. It is made whenever a run's results hold every table that it needs."""

    name: str  # the stem of its files in tables/ or figures/
    needs: str  # the names of the result tables that `make` takes, in order, separated by spaces
    make: Callable[..., Any]  # returns a Figure if there is a caption, and otherwise a DisplayTable
    caption: str = ""
    paper: str = ""  # its counterpart in the paper, such as "Table 3", if it has one


class Section(NamedTuple):
    """A heading of the report's page, the paragraph under it, and its tables and figures."""

    title: str
    text: str
    exhibits: list[Exhibit]


def consumption_and_mpc_figures(
    name: str,
    needs: str,
    draw: Callable[..., Any],
    caption: str,
    paper: tuple[str, str],
    **options: Any,
) -> list[Exhibit]:
    """Return two figures, ``<name>_consumption`` and ``<name>_mpc``, that one function draws.

    `draw` is called with the result tables that `needs` names, with ``outcome="consumption"`` or
    ``"mpc"``, and with `options`. `caption` continues a sentence that begins "Consumption" or
    "MPCs". `paper` names the two figures' counterparts in the paper, in that order.
    """
    outcomes = {"consumption": "Consumption", "mpc": "MPCs"}
    return [
        Exhibit(
            f"{name}_{outcome}",
            needs,
            partial(draw, outcome=outcome, **options),
            f"{label} {caption}",
            counterpart,
        )
        for (outcome, label), counterpart in zip(outcomes.items(), paper, strict=True)
    ]
