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
from ...model.income import INCOME_FLOOR

CLOCKS = ("age", "date")
_FEATURE_DISCOUNT = (
    0.9  # for the present value of pay. It is not β, so that types share their features.
)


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
    # "solved" by rlnumba; or a user's "policy" for the configured budget, or for another "budget"
    source: str = "solved"

    def __post_init__(self) -> None:
        """Raise `InputError` if the tables are misshapen or not finite, or the clock is unknown.

        The tables hold the rational expected value at a grid of savings, the knots, with a row for
        each. The `clock`, which says what their second axis counts, must be "age" or "date". The
        shape must be (types, dates, states, rows, `COLUMNS`), with no empty axis, and with at least
        one knot after the `FIRST_KNOT` rows of the header.
        """
        shape = np.shape(self.tables)
        if len(shape) != 5 or shape[3] <= FIRST_KNOT or shape[4] != COLUMNS or 0 in shape:
            raise InputError(f"an anchor's tables cannot have the shape {shape}")
        if self.clock not in CLOCKS or not np.isfinite(self.tables).all():
            raise InputError("the anchor is damaged")

    def __repr__(self) -> str:
        types, dates, states = self.tables.shape[:3]
        return f"Anchor({types} type(s), {dates} {self.clock}(s), {states} state(s))"

    def part(self, type_index: int, date: int) -> "Anchor":
        """Return the anchor of one type from `date` on. The last date holds for all later ones."""
        first = min(date, self.tables.shape[1] - 1)
        return dataclasses.replace(self, tables=self.tables[type_index : type_index + 1, first:])


def economy(config: Config) -> dict[str, Any]:
    """Return, by name, the settings that an anchor depends on, so that a mismatch can be refused.

    An anchor is a table of the rational expected value, from which a household's network learns
    departures. The savings grid's top is not among the settings, since an anchor extends beyond it.
    The features are the numbers, by default standardised log pay, by which the network tells income
    states apart.
    """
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
    """Return the anchored network's first input in each of the config's income states."""
    income = config.income
    return state_features(
        np.array(income.levels), np.array(income.transition), config.anchor.features
    )


def state_features(pay: Floats, transition: Floats, given: ArrayLike | None) -> Floats:
    """Return the number by which an anchored network tells each income state apart, ``(states,)``.

    It is `given`, or else the log of each state's `pay`. Log pay will not do if two states pay the
    same, or if one pays nothing or only the income floor (a tiny share of the highest pay that
    stands in for zero). It is then the log of the expected present value of pay under `transition`,
    relative to the best state's. That is floored to keep the log finite, and rounded so that noise
    cannot separate equal states. The result is standardised to mean 0 and s.d. 1 over the states,
    or is 0 if all are equal.
    """
    all_paid = pay.min() > 0 and not np.isclose(pay.min(), INCOME_FLOOR * pay.max(), atol=0)
    if given is not None:
        raw = np.array(given)
    # Log pay serves if all levels are distinct. `initial` lets a single state pass.
    elif all_paid and np.diff(np.sort(np.log(pay))).min(initial=1) > 1e-9:
        raw = np.log(pay)
    else:
        # This discounts by `_FEATURE_DISCOUNT`, not β, so households of any β share the result.
        present_value = np.linalg.solve(np.eye(len(pay)) - _FEATURE_DISCOUNT * transition, pay)
        raw = np.log((present_value / present_value.max()).clip(min=1e-9)).round(10)
    return (raw - raw.mean()) / raw.std() if np.ptp(raw) else np.zeros(len(raw))


def header(tables: Floats, name: str) -> Floats:
    """Return a writable view of the entry `name` in every table's header.

    `tables` is ``(..., rows, COLUMNS)``, and its first rows hold the fields of `Header` in order.
    """
    row, column = divmod(Header._fields.index(name), COLUMNS)
    return tables[..., row, column]


def _gains(knots: Floats, rows: Ints, levels: Floats, gamma: float) -> Floats:
    """Return the rise in EV* from each of the `rows` of `knots` up to the matching entry of
    `levels`.

    That is the integral of m^-γ, where implied consumption m is linear above a knot. `knots` are
    rows of an anchor's table, and `levels` are savings as 1 + (savings - limit) / mean income. The
    kernel `gains` computes it, on flat writable copies, so that it agrees exactly with the
    learners' values.
    """
    rises = np.empty(levels.size)
    gains(knots.copy(), rows.flatten(), levels.flatten(), gamma, rises)
    return rises.reshape(levels.shape)


def shaped(
    knots: Floats, implied: Floats, gamma: float, mean_income: float, origin: int = 0
) -> Floats:
    """Return anchor tables in which EV* has the slope u′(`implied`) at the savings `knots`.

    EV* is the rational expected value as a function of savings, and `implied` is the consumption
    whose marginal utility equals its slope. Both arrays are in money, with the knots on the last
    axis, and the first knot is the borrowing limit. The result is
    ``(..., FIRST_KNOT + knots, COLUMNS)``: a header, and then a row for each knot, in units of mean
    income ȳ. A row holds z = 1 + (savings - limit) / ȳ; implied consumption m, made nondecreasing
    so that EV* is concave; the slope of m up to the next knot, which the last knot repeats; and
    EV*.

    EV* is 0 at the knot numbered `origin`, and is summed outwards from there. `_gains` gives its
    rise over each interval, the integral of m^-γ. The header gets risk aversion γ, ȳ, the
    limit, and the utility scale ȳu′(ȳ) = ȳ^(1-γ), which converts EV* to utils.
    """
    tables = np.zeros((*implied.shape[:-1], FIRST_KNOT + implied.shape[-1], COLUMNS))
    body = tables[..., FIRST_KNOT:, :]
    body[..., LEVEL] = 1 + (knots - knots[..., :1]) / mean_income
    m = np.maximum.accumulate(implied / mean_income, axis=-1)
    body[..., IMPLIED] = m
    widths = np.diff(body[..., LEVEL])
    rises = np.diff(m) / widths
    body[..., :-1, RISE] = rises
    body[..., -1, RISE] = rises[..., -1]
    # Number each interval by its lower knot's row, with all the tables' rows laid end to end.
    rows = np.arange(m.size).reshape(m.shape)[..., :-1]
    value_steps = _gains(body.reshape(-1, COLUMNS), rows, body[..., 1:, LEVEL], float(gamma))
    body[..., origin + 1 :, VALUE] = value_steps[..., origin:].cumsum(axis=-1)
    body[..., :origin, VALUE] = -value_steps[..., :origin][..., ::-1].cumsum(axis=-1)[..., ::-1]
    fixed: dict[str, Any] = {
        "risk_aversion": gamma,
        "mean_income": mean_income,
        "limit": knots[..., 0],
    }
    for name, value in (fixed | {"utility_scale": mean_income ** (1 - gamma)}).items():
        header(tables, name)[...] = value
    return tables


def read_off(table: Floats, savings: Floats) -> tuple[Floats, Floats]:
    """Return implied consumption, and EV* in units of ȳu′(ȳ), each at `savings`.

    EV* is the rational expected value, which `table` holds for one income state at a grid of
    savings, the knots. Implied consumption m, in money, is that whose marginal utility is the slope
    of EV*. After its header, the table has a row for each knot, with z = 1 + (savings - limit) / ȳ,
    m / ȳ, the slope of that above the knot, and EV*, where ȳ is mean income. From the last knot at
    or below each of `savings` (or else the first), m goes on linearly, and `_gains` gives the rise
    in EV*, the integral of (m / ȳ)^-γ.
    """
    mean_income = header(table, "mean_income")
    body = table[FIRST_KNOT:]
    level = 1 + (savings - header(table, "limit")) / mean_income
    rows = (np.searchsorted(body[:, LEVEL], level, "right") - 1).clip(min=0)
    knot = body[rows]
    implied = knot[..., IMPLIED] + knot[..., RISE] * (level - knot[..., LEVEL])
    gain = _gains(body, rows, level, float(header(table, "risk_aversion")))
    return mean_income * implied, knot[..., VALUE] + gain


def lift(tables: Floats, values: Any) -> None:
    """Add to EV*, in place, one of `values` for each table, in the tables' units of ȳu′(ȳ)."""
    tables[..., FIRST_KNOT:, VALUE] += values[..., None]


def _directory(tables: Floats) -> Floats:
    """Return the lookup rows that let the kernels find the knot below a level without a search.

    Each of `tables` has `FIRST_KNOT` header rows, and then a row for each knot (a point of its
    savings grid), in rising order of level. A level is z = 1 + (savings - limit) / mean income. The
    directory has `ENTRIES` levels, at which z - 1 + `SHIFT` starts from `SHIFT` and doubles every
    2^`BITS` even steps, so that a kernel can read an entry's number from a float's bits. An entry
    is the fractional row number of its level among the table's knots, less 0.5 so that a guess that
    is rounded down is right or one too low. It is clipped to leave two rows above. The entries are
    folded into rows of `COLUMNS`, to be appended to each of `tables`, ``(..., rows, COLUMNS)``.
    """
    octave, step = np.divmod(np.arange(ENTRIES), 2**BITS)
    levels = 1 - SHIFT + SHIFT * 2.0**octave * (1 + step / 2**BITS)
    knots = tables[..., FIRST_KNOT:, LEVEL].reshape(-1, tables.shape[-2] - FIRST_KNOT)
    rows = np.arange(FIRST_KNOT, tables.shape[-2])
    guesses = np.array([np.interp(levels, table_knots, rows) for table_knots in knots]) - 0.5
    return guesses.clip(FIRST_KNOT, rows[-1] - 2).reshape(*tables.shape[:-2], -1, COLUMNS)


def for_kernels(tables: Floats, config: Config) -> Floats:
    """Return a copy of an anchor's `tables`, ``(..., rows, COLUMNS)``, that the kernels can use.

    Each table has a header of constants, and then the rational expected value at a grid of savings,
    the knots, with a row for each. The kernels are the compiled loops, which read all their
    settings from it. So each header gains the config's savings grid (its relative step and its
    top), the learning rate's decay, the optimiser and the kind of argmax. A directory is `ENTRIES`
    numbers, in rows of `COLUMNS`, that speed up the search for a knot. One is appended to each
    table that has more knots than the directory would have rows. The directory's number of rows is
    stored at the position `DIRECTORY`, which is otherwise 0.
    """
    learning = config.learning
    result = np.array(tables, order="C")
    if tables.shape[-2] > FIRST_KNOT + ENTRIES // COLUMNS:
        result = np.concatenate([tables, _directory(tables)], axis=-2)
        result[(..., *DIRECTORY)] = ENTRIES // COLUMNS
    settings = {"step": config.anchor.step, "top": config.anchored_top, "decay": learning.decay}
    settings |= {"adam": learning.optimizer == "adam", "dense": learning.argmax == "dense"}
    for name, value in settings.items():
        header(result, name)[...] = value
    return result
