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
from ..tools.simd import at, no_inline

COLUMNS = 4
LEVEL, IMPLIED, RISE, VALUE = range(COLUMNS)  # z, m, the slope of m above the knot, and EV*
FIRST_KNOT = 4
DIRECTORY = (3, 0)
# Its levels are 1 - SHIFT + x, for the doubles x from SHIFT up that have only BITS of mantissa.
SHIFT, BITS, ENTRIES = 2.0**-12, 3, 192


class Header(NamedTuple):
    """A table's constants, in the order in which its first three rows hold them."""

    feature: float  # the network's first input, which stands for the income state
    beta: float
    risk_aversion: float
    mean_income: float  # ȳ
    limit: float  # the borrowing limit, in money
    utility_scale: float  # ȳ u'(ȳ)
    offset: float  # EV in utils is the utility scale times EV in the table's units, plus this.
    step: float  # between two grid points, in log z
    top: float  # the most that can be saved, in money; it may be infinite
    decay: float  # the learning rate falls by (age + 1) ** -decay
    adam: bool  # otherwise plain SGD
    dense: bool  # whether to try every grid point


@inline
def is_table(table: Array) -> bool:
    """Return whether a matrix has the shape of an anchor's table, with at least one knot."""
    return table.shape[0] > FIRST_KNOT and table.shape[1] == COLUMNS


@inline
def read_header(table: Array) -> Header:
    """Return the named constants that fill an anchor table's first three rows, in reading order.

    The table holds the rational expected value for one income state. Its constants are:

    - row 0: the network's input for that state, beta, risk aversion, and mean income;
    - row 1: the borrowing limit, the scale and the offset that turn the table's values into utils,
      and the savings grid's step in logs;
    - row 2: the cap on savings, the learning rate's decay, and two flags stored as doubles, for
      whether to use Adam and whether to try every grid point.
    """
    return Header(
        table[0, 0],
        table[0, 1],
        table[0, 2],
        table[0, 3],
        table[1, 0],
        table[1, 1],
        table[1, 2],
        table[1, 3],
        table[2, 0],
        table[2, 1],
        bool(table[2, 2]),
        bool(table[2, 3]),
    )


@inline
def locate(table: Array, level: float) -> int:
    """Return the row of the last knot at or below `level`, or else of the first knot.

    The knots are the rows of `table` before `end`, in rising order of their LEVEL, which starts at
    1. The rows from `end` on are a directory, with four entries each. Entry n is a fractional row,
    half a row below the knots' at the level ``1 - SHIFT + x``, where x is the n-th double from
    SHIFT up that has only BITS bits of mantissa. So the bits of ``level - 1 + SHIFT`` less those of
    SHIFT give n at the top, and in their low ``52 - BITS`` bits the share of the way to the next.

    Interpolating the two entries gives the right row or the one before, which one comparison mends.
    The guess is then checked. If it is wrong, or the level is outside the directory, `_bisect`
    searches all the knots.
    """
    end = len(table) - int(table[DIRECTORY])  # That entry holds the directory's number of rows.
    bits = float_bits(level - 1.0 + SHIFT) - float_bits(SHIFT)
    entry = bits >> (52 - BITS)
    share = (bits & ((1 << (52 - BITS)) - 1)) * 2.0 ** (BITS - 52)
    if 0 <= entry < COLUMNS * (len(table) - end) - 1:
        # With four entries a row, entry n is in row n // 4 and column n % 4.
        low = at(table, end + (entry >> 2), entry & 3)
        high = at(table, end + ((entry + 1) >> 2), (entry + 1) & 3)
        row = int(madd(share, high - low, low))  # low + share * (high - low)
        row += at(table, row + 1, LEVEL) <= level
        if at(table, row, LEVEL) <= level < at(table, row + 1, LEVEL):
            return row
    return _bisect(table, level, end)


@inline
def relocate(table: Array, level: float, row: int) -> int:
    """Return the row of the last knot at or below `level`, trying the guess `row` before `locate`.

    The knots are the table's rows up to its directory, whose length is ``table[DIRECTORY]``.
    """
    has_next_knot = row + 1 < len(table) - int(table[DIRECTORY])
    if has_next_knot and at(table, row, LEVEL) <= level < at(table, row + 1, LEVEL):
        return row
    return locate(table, level)


@routine
def _bisect(table: Array, level: float, end: int) -> int:
    """Return the last row before `end` whose LEVEL is at or below `level`, or else FIRST_KNOT.

    The levels rise from row FIRST_KNOT. The answer lies among `count` rows from `row`. Each round
    cuts them in four, counts how many of the three cuts the level has passed, and keeps as many
    rows as the last and longest quarter has. The last three rows or fewer are counted one by one.
    Counting needs no branch, which the processor would mispredict.
    """
    no_inline()  # This only tells the compiler not to copy the function into its callers.
    row, count = FIRST_KNOT, end - FIRST_KNOT
    while count > 3:
        quarter = count >> 2
        passed = 0
        for cut in (1, 2, 3):
            passed += at(table, row + cut * quarter, LEVEL) <= level
        row += passed * quarter
        count -= 3 * quarter
    first = row
    for other in range(first + 1, first + count):
        row += at(table, other, LEVEL) <= level
    return row


@inline
def implied(table: Array, row: int, level: float) -> float:
    """Return the implied consumption m at `level`, which is linear above the knot in `row`."""
    return madd(at(table, row, RISE), level - at(table, row, LEVEL), at(table, row, IMPLIED))


@inline
def gain(table: Array, row: int, level: float, gamma: float) -> float:
    """Return how much the anchor EV* rises from the knot in `row` up to `level`.

    That is the integral of its slope ``m ** -gamma``. The implied consumption m is IMPLIED at the
    knot's LEVEL and rises linearly, at the rate RISE, so by the share `growth` in all.
    `mean_power` is the mean of ``x ** -gamma`` from 1 to ``1 + growth``.
    """
    width = level - at(table, row, LEVEL)
    growth = at(table, row, RISE) * width / at(table, row, IMPLIED)
    return width * inverse_power(at(table, row, IMPLIED), gamma) * mean_power(growth, gamma)


@inline
def anchor_value(table: Array, row: int, level: float, header: Header) -> float:
    """Return the anchor EV*, in the table's units, at a `level` above the knot in `row`."""
    return at(table, row, VALUE) + gain(table, row, level, header.risk_aversion)


@kernel
def gains(knots: Array, rows: Array, levels: Array, gamma: float, out: Array) -> None:
    """Fill ``out[i]`` with the rise in EV* from the knot in ``rows[i]`` up to ``levels[i]``."""
    for i in range(len(out)):
        out[i] = gain(knots, rows[i], levels[i], gamma)


@inline
def level_of(money: float, header: Header) -> float:
    """Return savings or cash on hand as a level: 1 at the limit, plus 1 for each mean income."""
    return 1.0 + (money - header.limit) / header.mean_income


@inline
def last_choice(cash_level: float, top: float, header: Header) -> int:
    """Return the highest grid index that is affordable and within the cap `top`, or -1.

    Index i saves the level ``exp(i * step)``, and consumes `cash_level` less that; `top` is a level
    too. There is no choice unless cash is finite and above level 1, the borrowing limit. If the
    index lands within rounding of the bound, it is lowered until consumption is safely positive.
    """
    if not 1.0 < cash_level < math.inf:
        return -1
    log_most = math.log(min(cash_level, top))
    index = int(log_most / header.step)
    # A gap in logs above 1e-12 is more than rounding, so consumption is positive.
    if log_most - index * header.step > 1e-12:
        return index
    while index > 0 and not math.exp(index * header.step) < cash_level * (1.0 - 1e-14):
        index -= 1
    return index


@inline
def savings_at(index: int, header: Header) -> float:
    """Return the savings, in money, of the grid `index`, whose level is ``exp(index * step)``."""
    return header.limit + header.mean_income * math.expm1(index * header.step)


@inline
def in_utils(value: float, header: Header) -> float:
    """Convert a maximised objective ``u(c) + beta * EV`` from an anchor table's units to utils.

    The table measures consumption in mean incomes ȳ. With the utility scale s = ȳ u'(ȳ), CRRA
    utility is ``s * u(c / ȳ) + u(ȳ)``, and EV in utils is ``s * EV + offset``.
    """
    constant = utility(header.mean_income, header.risk_aversion) + header.beta * header.offset
    return header.utility_scale * value + constant
