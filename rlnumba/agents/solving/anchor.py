"""The rational expected value that an anchored household keeps, and learns departures from."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.search.anchor_table import (
    BITS,
    COLUMNS,
    DIRECTORY,
    ENTRIES,
    FIRST_KNOT,
    IMPLIED,
    LEVEL,
    RISE,
    SHIFT,
    VALUE,
    Header,
    gains,
)
from ...model.checks import Floats, Ints
from ...model.config import Config
from ...model.errors import InputError
from ...model.income import PITTANCE

CLOCKS = ("age", "date")
_PROSPECTS = 0.9  # their discount factor, fixed so that types share their features


@dataclass(frozen=True, eq=False, repr=False)
class Anchor:
    """EV* for each type, date or age, and income state. `rlnumba.anchor` makes one.

    `pretrain` turns it into a newborn's network. Its attributes are internal.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> rlnumba.pretrain(config).anchor
    Anchor(1 type(s), 1 date(s), 2 state(s))
    """

    tables: Floats  # (types, dates, states, rows, columns), as in `kernels.search.anchor_table`
    economy: dict[str, Any]  # the settings that it was made for
    clock: str = "date"  # what its second axis counts; the last entry holds for ever
    source: str = "solved"  # or a "policy" on the configured budget, or on another "budget"

    def __post_init__(self) -> None:
        shape = np.shape(self.tables)
        if len(shape) != 5 or shape[3] <= FIRST_KNOT or shape[4] != COLUMNS or 0 in shape:
            raise InputError(f"an anchor's tables cannot have the shape {shape}")
        if self.clock not in CLOCKS or not np.isfinite(self.tables).all():
            raise InputError("the anchor is damaged")

    def __repr__(self) -> str:
        types, dates, states = self.tables.shape[:3]
        return f"Anchor({types} type(s), {dates} {self.clock}(s), {states} state(s))"

    def part(self, own_type: int, date: int) -> "Anchor":
        """The anchor of one type, from `date` on."""
        first = min(date, self.tables.shape[1] - 1)
        return dataclasses.replace(self, tables=self.tables[own_type : own_type + 1, first:])


def economy(config: Config) -> dict[str, Any]:
    """The settings that an anchor depends on. The grid's top is not among them."""
    return {
        "household.beta": config.household.beta,
        "household.interest_rate": config.household.interest_rate,
        "household.risk_aversion": config.household.risk_aversion,
        "income.levels": list(config.income.levels),
        "income.transition": [list(row) for row in config.income.transition],
        "grid.min_assets": config.grid.min_assets,
        "anchor.features": features(config).tolist(),
    }


def features(config: Config) -> Floats:
    income = config.income
    return state_features(
        np.array(income.levels), np.array(income.transition), config.anchor.features
    )


def state_features(pay: Floats, transition: Floats, given: ArrayLike | None) -> Floats:
    """The network's first input in each state, with mean 0 and s.d. 1 over the states.

    Unless `given`, it is log pay. If that cannot tell the states apart, it is the log of prospects:
    the discounted mean of the pay that a state leads to.
    """
    paid = pay.min() > 0 and not np.isclose(pay.min(), PITTANCE * pay.max(), atol=0)
    if given is not None:
        raw = np.array(given)
    elif paid and np.diff(np.sort(np.log(pay))).min(initial=1) > 1e-9:
        raw = np.log(pay)
    else:
        prospects = np.linalg.solve(np.eye(len(pay)) - _PROSPECTS * transition, pay)
        raw = np.log((prospects / prospects.max()).clip(min=1e-9)).round(10)
    return (raw - raw.mean()) / raw.std() if np.ptp(raw) else np.zeros(len(raw))


def header(tables: Floats, name: str) -> Floats:
    """A view of one entry of every table's header."""
    row, column = divmod(Header._fields.index(name), COLUMNS)
    return tables[..., row, column]


def _gains(knots: Floats, rows: Ints, levels: Floats, gamma: float) -> Floats:
    """The rise in EV* from those `rows` of `knots` up to `levels`, as the kernels have it."""
    found = np.empty(levels.size)
    gains(knots.copy(), rows.flatten(), levels.flatten(), gamma, found)
    return found.reshape(levels.shape)


def shaped(knots: Floats, implied: Floats, gamma: float, unit: float, origin: int = 0) -> Floats:
    """Tables in which EV* has the slope ``u'(implied)`` at the savings `knots`.

    Both are in money, with the knots on the last axis; the first knot is the borrowing limit.
    EV* is 0 at the knot numbered `origin`.
    """
    tables = np.zeros((*implied.shape[:-1], FIRST_KNOT + implied.shape[-1], COLUMNS))
    body = tables[..., FIRST_KNOT:, :]
    body[..., LEVEL] = 1 + (knots - knots[..., :1]) / unit
    body[..., IMPLIED] = m = np.maximum.accumulate(implied / unit, axis=-1)
    widths = np.diff(body[..., LEVEL])
    body[..., :-1, RISE] = rises = np.diff(m) / widths
    body[..., -1, RISE] = rises[..., -1]
    rows = np.arange(m.size).reshape(m.shape)[..., :-1]
    steps = _gains(body.reshape(-1, COLUMNS), rows, body[..., 1:, LEVEL], float(gamma))
    body[..., origin + 1 :, VALUE] = steps[..., origin:].cumsum(axis=-1)
    body[..., :origin, VALUE] = -steps[..., :origin][..., ::-1].cumsum(axis=-1)[..., ::-1]
    fixed: dict[str, Any] = {"risk_aversion": gamma, "unit": unit, "limit": knots[..., 0]}
    for name, value in (fixed | {"worth": unit ** (1 - gamma)}).items():
        header(tables, name)[...] = value
    return tables


def read_off(table: Floats, savings: Floats) -> tuple[Floats, Floats]:
    """One table's implied consumption, in money, and its EV*, in its own units."""
    unit, body = header(table, "unit"), table[FIRST_KNOT:]
    level = 1 + (savings - header(table, "limit")) / unit
    rows = (np.searchsorted(body[:, LEVEL], level, "right") - 1).clip(min=0)
    knot = body[rows]
    width, m, rise = level - knot[..., LEVEL], knot[..., IMPLIED], knot[..., RISE]
    gain = _gains(body, rows, level, float(header(table, "risk_aversion")))
    return unit * (m + rise * width), knot[..., VALUE] + gain


def lift(tables: Floats, values: Any) -> None:
    """Add to each table's EV* a constant, in its own units."""
    tables[..., FIRST_KNOT:, VALUE] += values[..., None]


def _directory(tables: Floats) -> Floats:
    """The rows that the kernels' `locate` guesses from: each guess is right, or one too low."""
    octave, part = np.divmod(np.arange(ENTRIES), 2**BITS)
    levels = 1 - SHIFT + SHIFT * 2.0**octave * (1 + part / 2**BITS)
    knots = tables[..., FIRST_KNOT:, LEVEL].reshape(-1, tables.shape[-2] - FIRST_KNOT)
    rows = np.arange(FIRST_KNOT, tables.shape[-2])
    guesses = np.array([np.interp(levels, own, rows) for own in knots]) - 0.5
    return guesses.clip(FIRST_KNOT, rows[-1] - 2).reshape(*tables.shape[:-2], -1, COLUMNS)


def for_kernels(tables: Floats, config: Config) -> Floats:
    """A copy that also holds the config's savings grid and optimiser, and a directory."""
    learning, ready = config.learning, np.array(tables, order="C")
    if tables.shape[-2] > FIRST_KNOT + ENTRIES // COLUMNS:
        ready = np.concatenate([tables, _directory(tables)], axis=-2)
        ready[(..., *DIRECTORY)] = ENTRIES // COLUMNS
    settings = {"step": config.anchor.step, "top": config.anchored_top, "decay": learning.decay}
    settings |= {"adam": learning.optimizer == "adam", "dense": learning.argmax == "dense"}
    for name, value in settings.items():
        header(ready, name)[...] = value
    return ready
