"""An anchor's table: the rational expected value for one type, date and income state.

Everything in it is free of the currency. With mean income ȳ, savings a' stand at the *level*
``z = 1 + (a' - limit) / ȳ``, and utility is that of c / ȳ. Grid point i has ``z = exp(i * step)``,
so the grid is finest at the limit, and the network's input log z is linear in i.

Three rows hold a `Header`, and from the fifth each row is a knot. The kernels' copy ends in a
*directory*, whose length the fourth row gives: the rows of the knots at a few levels an octave.

The slope of EV* is ``m ** -gamma``, where m is linear between knots, as consumption is in the
endogenous grid method. So EV* has no kinks, and it is concave because m never falls.
"""

import math
from typing import NamedTuple

from ..network.layout import Array
from ..tools.jit import inline, kernel, routine
from ..tools.numerics import inverse_power, mean_power, utility
from ..tools.scalars import float_bits, madd
from ..tools.simd import at, keep_apart

COLUMNS = 4
LEVEL, IMPLIED, RISE, VALUE = range(COLUMNS)  # z, m, the slope of m above the knot, and EV*
FIRST_KNOT = 4
DIRECTORY = (3, 0)
# Its levels are 1 - SHIFT + x, for the doubles x from SHIFT up that have only BITS of mantissa.
SHIFT, BITS, ENTRIES = 2.0**-12, 3, 192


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
    )


@inline
def locate(table: Array, level: float) -> int:
    """The row of the last knot at or below `level`, or else of the first."""
    end = len(table) - int(table[DIRECTORY])
    offset = float_bits(level - 1.0 + SHIFT) - float_bits(SHIFT)
    entry, share = offset >> 52 - BITS, (offset & (1 << 52 - BITS) - 1) * 2.0 ** (BITS - 52)
    if 0 <= entry < COLUMNS * (len(table) - end) - 1:
        low = at(table, end + (entry >> 2), entry & 3)
        high = at(table, end + (entry + 1 >> 2), entry + 1 & 3)
        row = int(madd(share, high - low, low))
        row += at(table, row + 1, LEVEL) <= level
        if at(table, row, LEVEL) <= level < at(table, row + 1, LEVEL):
            return row
    return _bisect(table, level, end)


@inline
def relocate(table: Array, level: float, row: int) -> int:
    """`locate`, trying `row` first."""
    inside = row + 1 < len(table) - int(table[DIRECTORY])
    if inside and at(table, row, LEVEL) <= level < at(table, row + 1, LEVEL):
        return row
    return locate(table, level)


@routine
def _bisect(table: Array, level: float, end: int) -> int:
    keep_apart()
    row, count = FIRST_KNOT, end - FIRST_KNOT
    while count > 3:  # Counting by quarters needs no branch, which the processor would mispredict.
        part, passed = count >> 2, 0
        for quarter in (1, 2, 3):
            passed += at(table, row + quarter * part, LEVEL) <= level
        row, count = row + passed * part, count - 3 * part
    first = row
    for other in range(first + 1, first + count):
        row += at(table, other, LEVEL) <= level
    return row


@inline
def implied(table: Array, row: int, level: float) -> float:
    return madd(at(table, row, RISE), level - at(table, row, LEVEL), at(table, row, IMPLIED))


@inline
def gain(table: Array, row: int, level: float, gamma: float) -> float:
    """The integral of the slope of EV* from the knot in `row` up to `level`."""
    width = level - at(table, row, LEVEL)
    growth = at(table, row, RISE) * width / at(table, row, IMPLIED)
    return width * inverse_power(at(table, row, IMPLIED), gamma) * mean_power(growth, gamma)


@inline
def anchor_value(table: Array, row: int, level: float, header: Header) -> float:
    """EV*, at a level above the knot in `row`."""
    return at(table, row, VALUE) + gain(table, row, level, header.risk_aversion)


@kernel
def gains(knots: Array, rows: Array, levels: Array, gamma: float, out: Array) -> None:
    for i in range(len(out)):
        out[i] = gain(knots, rows[i], levels[i], gamma)


@inline
def level_of(money: float, header: Header) -> float:
    return 1.0 + (money - header.limit) / header.unit


@inline
def last_choice(spare: float, top: float, header: Header) -> int:
    """The highest grid index that the level `spare` affords, within the level `top`, or -1."""
    if not 1.0 < spare < math.inf:
        return -1
    reach = math.log(min(spare, top))
    index = int(reach / header.step)
    if reach - index * header.step > 1e-12:
        return index
    while index > 0 and not math.exp(index * header.step) < spare * (1.0 - 1e-14):
        index -= 1
    return index


@inline
def savings_at(index: int, header: Header) -> float:
    return header.limit + header.unit * math.expm1(index * header.step)


@inline
def in_utils(value: float, header: Header) -> float:
    """Today's value in the model's own utility, from the table's."""
    constant = utility(header.unit, header.risk_aversion) + header.beta * header.offset
    return header.worth * value + constant
