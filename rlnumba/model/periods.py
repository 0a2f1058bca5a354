"""The length of a period, and the rules that convert settings from one length to another.

`Config.with_period` applies the rules, and docs/periods.md explains each. Throughout, k is the new
period's length over the old one's, so it is 1/3 from quarters to months. Income levels are not
converted, so the unit of money is always about one period's pay.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .chains import stochastic_power
from .errors import InputError
from .section import Section, setting

PERIOD_SETTING = "time.periods_per_year"
_NAMES: dict[float, str] = {
    1: "year",
    2: "half-year",
    4: "quarter",
    12: "month",
    52: "week",
    365: "day",
}

# Sums of money that are the same in dollars at any length of period, and so are divided by k.
_SUMS_OF_MONEY = (
    *("grid.min_assets", "grid.max_assets", "experiment.transfer"),
    *("network.max_assets", "rational.max_assets", "anchor.max_assets"),
)
# Steps add up to about rate * periods ** (1 - decay). When the length of a period changes, the
# rate offsets this share of that exponent. It is fitted, not derived: see docs/periods.md.
_EXPONENT_SHARE = 2 / 3
_FITTED_UNITS_EXPONENT = -2 / 3  # also fitted; see `converted_learner`


@dataclass(frozen=True)
class Time(Section):
    """The settings ``time.*``: the length of the period to which all other settings refer."""

    periods_per_year: float = setting(4, kind=float, low=0.1, high=366)

    def check(self) -> None:
        """Store a whole number of periods as an int, so that it can count them."""
        if self.periods_per_year % 1 == 0:
            object.__setattr__(self, "periods_per_year", int(self.periods_per_year))

    @property
    def quarters(self) -> float:
        """The length of a period, in quarters."""
        return 4 / self.periods_per_year

    @property
    def name(self) -> str:
        """The word for a period, such as "month", or "period" if there is none."""
        return _NAMES.get(self.periods_per_year, "period")

    def periods(self, quarters: float) -> int:
        """Return the fewest whole periods that last as long as this many `quarters`."""
        return _rounded_up(quarters / self.quarters)


QUARTERLY = Time()


def _rounded_up(periods: float) -> int:
    """Return the ceiling of `periods`, ignoring an excess that is only rounding error."""
    return math.ceil(periods * (1 - 1e-12))


def require_quarterly(time: Time, what: str, instead: str = "") -> None:
    """Raise `InputError` unless a period is a quarter. `what` names the thing that needs one."""
    if time.periods_per_year != 4:
        raise InputError(
            f"{what} is defined for quarters, but these settings have periods_per_year = "
            f"{time.periods_per_year:g}. Use quarterly settings{instead and f', or {instead}'}"
        )


def converted_settings(settings: Mapping[str, Any], old: Time, new: Time) -> dict[str, Any]:
    """Return the settings that depend on the period, converted from the `old` one to the `new`.

    `settings` holds all of a config's, keyed by "section.key". A new period is k old ones.

    - β, R, 1 − δ and the income chain are compounded: each is raised to the power k.
    - The spread of β across types is multiplied by the derivative of β^k.
    - A unit of money is k times as many dollars, so sums of money are divided by k.
    - Pre-training's tolerance follows the scale of value: see `_tolerance_factor`.
    - Lives last at least as many years as before.

    `converted_learner` gives the learning rate and the scaling of the network's input.
    """
    k = old.periods_per_year / new.periods_per_year
    beta = settings["household.beta"]
    tolerance_ratio = _tolerance_factor(new.quarters) / _tolerance_factor(old.quarters)
    changes = {
        "household.beta": beta**k,
        "household.interest_rate": (1 + settings["household.interest_rate"]) ** k - 1,
        "firm.depreciation": 1 - (1 - settings["firm.depreciation"]) ** k,
        "income.transition": _converted_chain(settings["income.transition"], old, new),
        "rivals.beta_spread": settings["rivals.beta_spread"] * k * beta ** (k - 1),
        "assets.unit": settings["assets.unit"] * k,
        "network.tolerance": settings["network.tolerance"] * tolerance_ratio,
        "experiment.periods": _rounded_up(settings["experiment.periods"] / k),
    }
    changes |= {name: settings[name] / k for name in _SUMS_OF_MONEY if settings[name] is not None}
    return changes | converted_learner(settings, old.quarters, new.quarters)


def _tolerance_factor(quarters: float) -> float:
    """Return pre-training's tolerance for a period of this many `quarters`, over a quarter's.

    Value sums utility over periods, so its scale is 1 / `quarters`. For long periods networks
    often miss so tight a tolerance, and the square root is used.
    """
    return max(1 / quarters, 1 / math.sqrt(quarters))


def _converted_chain(transition: Any, old: Time, new: Time) -> Any:
    """Return the income chain's matrix for the `new` period, or raise `InputError` if it has none.

    It is the `old` period's matrix to the power k, the ratio of the periods' lengths.
    """
    k = Fraction(old.periods_per_year / new.periods_per_year).limit_denominator(10_000)
    matrix = stochastic_power(np.array(transition), k)
    if matrix is None:
        raise InputError(
            f"income.transition has no root that is a transition matrix: its principal power {k} "
            "has negative or complex entries. That happens if, say, a state can be reached in two "
            "moves but not in one. Convert a config without this chain, and then set "
            f"income.transition to one for a {new.name}"
        )
    return matrix


def converted_learner(settings: Mapping[str, Any], old: float, new: float) -> dict[str, float]:
    """Return the rate and input scaling with which a year teaches a learner about as much.

    `settings`, keyed by "section.key", are for a period of `old` quarters, and the result is for
    one of `new` quarters. Converting twice is the same as converting once.

    An anchored network's input is ``(x - centre) / scale``, with x = log(1 + a / one period's
    income). Where savings a are a quarter's income and a period is q quarters, x is log(1 + 1/q),
    and its slope in a is proportional to 1 / (1 + q). The new centre and scale keep the input's
    value and slope at that point; `stretch` is the ratio of x's slopes. A fitted network's inputs
    are standardised over the savings grid, which is converted itself.

    The rule for the rate is fitted by simulation, not derived. Steps fall as t ** -decay, so n of
    them add up to about n ** (1 - decay), and a year has 1/k times as many, where k = new / old.
    The factor ``k ** (2/3 * (1 - decay))`` offsets `_EXPONENT_SHARE` of that exponent. A second
    factor allows for the new units of value and savings: `stretch` for an anchored network, and
    ``k ** _FITTED_UNITS_EXPONENT`` for a fitted one.
    """
    k, stretch = new / old, (1 + old) / (1 + new)
    exponent = max(1 - settings["learning.decay"], 0)  # Past a decay of 1, more steps add no more.
    units = stretch if settings["anchor.enabled"] else k**_FITTED_UNITS_EXPONENT
    centre = math.log1p(1 / new) + (settings["anchor.centre"] - math.log1p(1 / old)) * stretch
    return {
        "anchor.scale": settings["anchor.scale"] * stretch,
        "anchor.centre": centre,
        "learning.rate": settings["learning.rate"] * units * k ** (_EXPONENT_SHARE * exponent),
    }
