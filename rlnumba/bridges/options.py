"""The settings of learners whose economy belongs to another library."""

from collections.abc import Mapping
from typing import Any

from ..model.config import Config, check_setting, flatten
from ..model.errors import InputError

_OWN = (
    *("learning.rate", "learning.decay", "learning.optimizer", "learning.argmax"),
    *("network.hidden", "network.precision", "network.init", "network.first_layer_scale"),
    *("anchor.centre", "anchor.scale", "anchor.step"),
)


def learner_config(rate: float | None, settings: Mapping[str, Any] | None) -> Config:
    """The anchored preset with a user's changes, of which none may be about the economy."""
    changes = flatten(settings or {})
    for name in map(check_setting, changes):
        if name not in _OWN:
            raise InputError(f"{name} has no effect here; settings may hold {', '.join(_OWN)}")
    if rate is not None:
        if "learning.rate" in changes:
            raise InputError("give the learning rate once: as learning_rate, or in settings")
        changes["learning.rate"] = rate
    return Config.preset("anchored").replace(changes)
