"""The choice of a learner who has no anchor, when it is told of a path of income.

Its network takes only today's pay and savings, so it has no input for news. We add the rational
value of the news to the network's output, which is what a dated anchor does for an anchored one.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...model.checks import Floats

_DOUBLINGS = 20  # of the search's upper end, at most
_HALVINGS = 20  # of the search's interval, which leaves a millionth of it


def informed_savings(
    usual_savings: Callable[[Floats], Floats],
    extra_value: Callable[[Floats], Floats],
    cash: Floats,
    limit: float,
    gamma: float,
) -> Floats:
    """Return savings out of `cash`, if news adds `extra_value` to the marginal value of saving.

    All arrays are ``(households,)``. `usual_savings` is the policy a′(x) without the news, at cash
    on hand x. By its first-order condition, the discounted marginal value of saving a′(x) is
    (x − a′)^-γ. The news adds Δ = ``extra_value(a′)``, so the same savings are best at the cash

        g(x) = a′(x) + [ (x − a′(x))^-γ + Δ ]^(-1/γ).

    We solve g(x) = `cash` by bisection, and return a′(x). This also holds at the borrowing `limit`,
    where (x − a′)^-γ ranges over all values that are above the marginal value. Where a network is
    not concave, a′(x) jumps; if the root is at a jump, we take the lower savings.
    """

    def is_affordable(x: Floats) -> NDArray[np.bool_]:
        """Return whether g(x) ≤ cash, without dividing by a marginal value that may be zero."""
        savings = usual_savings(x)
        marginal_value = (x - savings) ** -gamma + extra_value(savings)
        consumption = cash - savings
        return (consumption > 0) & (marginal_value * np.abs(consumption) ** gamma >= 1)

    low, high = np.full(len(cash), limit), limit + 2 * (cash - limit)
    for _ in range(_DOUBLINGS):
        if not (too_low := is_affordable(high)).any():
            break
        low, high = np.where(too_low, high, low), np.where(too_low, 2 * high - limit, high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        too_low = is_affordable(middle)
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    # A `low` that never rose is the limit itself, where no choice is feasible.
    return usual_savings(np.where(low > limit, low, high))
