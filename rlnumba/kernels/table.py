"""An anchor's table: the rational expected value for one type, date and income state.

Everything in it is free of the currency. With mean income ȳ, savings a' stand at the *level*
``z = 1 + (a' - limit) / ȳ``, and utility is that of c / ȳ. Grid point i has ``z = exp(i * step)``,
so the grid is finest at the limit, and the network's input log z is linear in i.

Four rows hold a `Header`, and each later row a knot. The slope of EV* is ``m ** -gamma``, where m
is linear between knots, as consumption is in the endogenous grid method. So EV* has no kinks, and
it is concave because m never falls.
"""

import math
from typing import NamedTuple

from .budget import utility
from .jit import inline
from .layout import Array

COLUMNS = 4
LEVEL, IMPLIED, RISE, VALUE = range(COLUMNS)  # z, m, the slope of m above the knot, and EV*
FIRST_KNOT = 4


class Header(NamedTuple):
    feature: float  # the network's first input
    beta: float
    risk_aversion: float
    unit: float  # ȳ
    limit: float
    worth: float  # ȳ u'(ȳ): EV in utils is worth * EV here + offset
    offset: float
    step: float
    top: float  # the most that can be saved; it may be infinite
    decay: float
    adam: bool
    dense: bool
    effort: float  # 0 unless the household chooses its hours: see `spending.py`
    frisch: float


@inline
def is_table(table: Array) -> bool:
    return table.shape[0] > FIRST_KNOT and table.shape[1] == COLUMNS


@inline
def read(t: Array) -> Header:
    return Header(
        t[0, 0],
        t[0, 1],
        t[0, 2],
        t[0, 3],
        t[1, 0],
        t[1, 1],
        t[1, 2],
        t[1, 3],
        t[2, 0],
        t[2, 1],
        bool(t[2, 2]),
        bool(t[2, 3]),
        t[3, 0],
        t[3, 1],
    )


@inline
def inverse_power(base: float, exponent: float) -> float:
    """``base ** -exponent``, sooner for the usual risk aversions and their inverses."""
    if exponent == 1.0:
        return 1.0 / base
    if exponent == 2.0:
        return 1.0 / (base * base)
    return 1.0 / math.sqrt(base) if exponent == 0.5 else base**-exponent


@inline
def locate(table: Array, level: float) -> int:
    """The row of the last knot at or below `level`, or else of the first."""
    row, count = FIRST_KNOT, table.shape[0] - FIRST_KNOT
    while count > 1:
        half = count >> 1
        row += half if table[row + half, LEVEL] <= level else 0
        count -= half
    return row


@inline
def implied(table: Array, row: int, level: float) -> float:
    return table[row, IMPLIED] + table[row, RISE] * (level - table[row, LEVEL])


@inline
def anchor_value(table: Array, level: float, gamma: float) -> float:
    """EV*: the value at the knot below, plus the integral of its slope from there."""
    row = locate(table, level)
    width = level - table[row, LEVEL]
    growth = table[row, RISE] * width / table[row, IMPLIED]
    gain = width * inverse_power(table[row, IMPLIED], gamma)
    if growth != 0:
        logarithm = math.log1p(growth)
        bent = logarithm if gamma == 1 else math.expm1((1 - gamma) * logarithm) / (1 - gamma)
        gain *= bent / growth
    return table[row, VALUE] + gain


@inline
def level_of(money: float, header: Header) -> float:
    return 1.0 + (money - header.limit) / header.unit


@inline
def savings_at(index: int, header: Header) -> float:
    return header.limit + header.unit * math.expm1(index * header.step)


@inline
def in_utils(value: float, header: Header) -> float:
    """Today's value in the model's own utility, from the table's."""
    constant = utility(header.unit, header.risk_aversion) + header.beta * header.offset
    return header.worth * value + constant
