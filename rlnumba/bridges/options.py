"""The settings of learners whose economy belongs to another library."""

import math
from collections.abc import Mapping
from typing import Any

from ..model.checks import number
from ..model.config import Config, check_setting, flatten
from ..model.errors import InputError
from ..model.presets import PRESETS

_OWN = (
    *("learning.rate", "learning.decay", "learning.optimizer", "learning.argmax"),
    *("network.hidden", "network.precision", "network.init", "network.first_layer_scale"),
    *("anchor.centre", "anchor.scale", "anchor.step"),
)
_NUMERICAL = ("network.precision", "learning.argmax", "anchor.step")  # These leave the fit alone.

# Quarterly changes to the anchored preset. Each rate is `estimate`'s for the paper's two MPCs:
# `python -m bench.learners rates`.
LEARNERS: dict[str, dict[str, Any]] = {
    "preset": {"learning.rate": 0.0088},
    "centre 1": {"anchor.centre": 1.0, "learning.rate": 0.016},
    "centre 3": {"anchor.centre": 3.0, "learning.rate": 0.0078},
    "scale 0.5": {"anchor.scale": 0.5, "learning.rate": 0.0041},
    "scale 2": {"anchor.scale": 2.0, "learning.rate": 0.022},
    "8 units": {"network.hidden": 8, "learning.rate": 0.018},
    "32 units": {"network.hidden": 32, "learning.rate": 0.0043},
    "no decay": {name: x for name, x in PRESETS["constant-gain"].items() if name in _OWN},
}

# Steps add up to about rate * periods ** (1 - decay). This share of that exponent is undone; it is
# fitted, not derived: see docs/learners.md.
_UNDONE = 2 / 3


def learner_config(
    rate: float | None, settings: Mapping[str, Any] | None, periods_per_year: float = 4
) -> Config:
    """The anchored preset with a user's changes, of which none may be about the economy.

    The preset's own values are converted to the period. The user's are used as they are.
    """
    changes = _checked(settings)
    if rate is not None:
        if "learning.rate" in changes:
            raise InputError("give the learning rate once: as learning_rate, or in settings")
        changes["learning.rate"] = rate
    decay = {name: value for name, value in changes.items() if name == "learning.decay"}
    return _converted(Config.preset("anchored").replace(decay), periods_per_year).replace(changes)


def matched_configs(
    settings: Mapping[str, Any] | None, periods_per_year: float = 4
) -> dict[str, Config]:
    """Each of `LEARNERS` in this period, with only those `settings` that leave its fit alone."""
    kept = {name: value for name, value in _checked(settings).items() if name in _NUMERICAL}
    return {
        name: _converted(Config.preset("anchored").replace(own | kept), periods_per_year)
        for name, own in LEARNERS.items()
    }


def _checked(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    changes = flatten(settings or {})
    for name in map(check_setting, changes):
        if name not in _OWN:
            raise InputError(f"{name} has no effect here; settings may hold {', '.join(_OWN)}")
    return changes


def _converted(quarterly: Config, periods_per_year: float) -> Config:
    """The learner on whom a year has about the same effect as on a `quarterly` one.

    The network's input is log(1 + a / one period's income). Once centred and scaled, it keeps its
    value and its slope where a is a quarter's income.
    """
    if number("periods_per_year", periods_per_year) <= 0:
        raise InputError(f"periods_per_year must be above 0, not {periods_per_year}")
    if periods_per_year == 4:
        return quarterly
    quarters, anchor, learning = 4 / float(periods_per_year), quarterly.anchor, quarterly.learning
    stretch = 2 / (1 + quarters)
    growth = max(1 - learning.decay, 0)  # Past a decay of 1, more steps add up to no more.
    changes = {
        "anchor.scale": anchor.scale * stretch,
        "anchor.centre": math.log1p(1 / quarters) + (anchor.centre - math.log(2)) * stretch,
        "learning.rate": learning.rate * stretch * quarters ** (_UNDONE * growth),
    }
    try:
        return quarterly.replace(changes)
    except InputError as error:
        raise InputError(
            f"periods_per_year = {periods_per_year} is too far from a quarter: {error}"
        ) from None
