"""Inputs that reach households in the same way, as a wage and a tax on it do through pay.

Their Jacobians are multiples of each other, so one simulation serves them all.
"""

import inspect

import numpy as np

from ...model.checks import Floats
from .economy import Economy
from .problem import Values
from .sizing import small_change

_ROUNDING = 1e-7  # of a derivative


def multiple(economy: Economy, name: str, other: str) -> float | None:
    """The change in `other` that households cannot tell from a unit of `name`, if there is one."""
    ours, theirs = _channel(economy, name), _channel(economy, other)
    if not ours or ours.keys() != theirs.keys():
        return None
    first = next(iter(ours))
    ratio = float(np.vdot(ours[first], theirs[first]) / np.vdot(theirs[first], theirs[first]))
    alike = all(
        np.abs(own - ratio * theirs[key]).max() <= _ROUNDING * np.abs(own).max()
        for key, own in ours.items()
    )
    return ratio if alike else None


def _channel(economy: Economy, name: str) -> dict[str, Floats]:
    """The derivatives in an input of all that households meet, where those are not zero."""
    size = small_change(economy, name)
    up, down = (economy.shocked({name: x}) for x in (size, -size))
    try:
        slopes = {
            key: (_dense(up, key) - _dense(down, key)) / (2 * size)
            for key in sorted(_met(economy) & up.keys())
            if up[key] is not down[key]
        }
    except (TypeError, ValueError):  # It moves something that is not a number.
        return {}
    return {key: slope for key, slope in slopes.items() if slope.any()}


def _met(economy: Economy) -> set[str]:
    """What the backward step, the hetoutputs and the utility take."""
    block, utility = economy.block, economy.household.utility
    names = {*block.backward_fun.inputs, *block.exogenous, *(f"{x}_grid" for x in economy.assets)}
    names |= set(block.hetoutputs.inputs if block.hetoutputs else ())
    return names | set(inspect.signature(utility).parameters if utility else ("vphi", "frisch"))


def _dense(values: Values, key: str) -> Floats:
    own = values[key]
    return np.asarray(own.toarray() if hasattr(own, "toarray") else own, float)
