"""What spending is worth to an anchored household, in the units of `table.py`.

Without a choice of hours, spending is consumption. With one, it is consumption less earnings, which
are ``effort * u'(c) ** frisch`` at the best hours. Its worth is concave either way.
"""

import math

from .budget import inverse_power, utility
from .jit import inline, kernel
from .simd import keep_apart
from .table import Header

HARDEST = (
    4.0  # Savings stop where hours are this many times those of a household that saves nothing.
)


@inline
def earnings(marginal: float, header: Header) -> float:
    return header.effort * marginal**header.frisch if header.effort else 0.0


@kernel
def _with_work(spending: float, effort: float, exponent: float) -> float:
    """The root of ``c - effort * c ** -exponent = spending``."""
    keep_apart()
    if exponent == 1.0:
        root = math.sqrt(spending * spending + 4.0 * effort)
        return 0.5 * (spending + root) if spending > 0 else 2.0 * effort / (root - spending)
    # The left side is concave, so Newton's method climbs to the root from any point below it.
    even = effort ** (1.0 / (1.0 + exponent))
    spent = max(spending, even) if spending >= 0 else (effort / (even - spending)) ** (1 / exponent)
    for _ in range(100):
        earned = effort * inverse_power(spent, exponent)
        move = (spending + earned - spent) / (1.0 + exponent * earned / spent)
        spent += move
        if not move > 1e-9 * spent:
            break
    return spent


@inline
def consumption(spending: float, header: Header) -> float:
    if not header.effort:
        return spending
    return _with_work(spending, header.effort, header.risk_aversion * header.frisch)


@inline
def enjoyment(spending: float, header: Header) -> float:
    """The utility of consumption, less the cost of the hours."""
    spent, gamma = consumption(spending, header), header.risk_aversion
    if not header.effort:
        return utility(spent, gamma)
    cost = inverse_power(spent, gamma) * (spent - spending) / (1.0 + 1.0 / header.frisch)
    return utility(spent, gamma) - cost


@inline
def last_choice(spare: float, top: float, header: Header) -> int:
    """The highest grid index that the level `spare` affords, within the level `top`, or -1."""
    if header.effort:
        spare += HARDEST * (consumption(spare - 1.0, header) - (spare - 1.0))
    if not 1.0 < spare < math.inf:
        return -1
    reach = math.log(min(spare, top))
    index = int(reach / header.step)
    if reach - index * header.step > 1e-12:
        return index
    while index > 0 and not math.exp(index * header.step) < spare * (1.0 - 1e-14):
        index -= 1
    return index
