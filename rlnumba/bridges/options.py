"""The settings of anchored learners whose economy comes from sequence-jacobian or HARK."""

from collections.abc import Mapping
from typing import Any

from ..model.checks import number
from ..model.config import Config, check_setting, flatten
from ..model.errors import InputError
from ..model.periods import converted_learner
from ..model.presets import PRESETS

# The settings that a user may change. All others describe the economy, or pre-training.
LEARNER_SETTINGS = (
    *("learning.rate", "learning.decay", "learning.optimizer", "learning.argmax"),
    *("network.hidden", "network.precision", "network.init", "network.first_layer_scale"),
    *("anchor.centre", "anchor.scale", "anchor.step"),
)
# These affect only speed and accuracy, so a learner still matches the paper's MPCs if they change.
_NUMERICAL_SETTINGS = ("network.precision", "learning.argmax", "anchor.step")

# Quarterly learners that all match the paper's two MPCs, as changes to the anchored preset. Each
# rate comes from `estimate`: run `python -m bench.learners rates`.
LEARNERS: dict[str, dict[str, Any]] = {
    "preset": {"learning.rate": 0.0088},
    "centre 1": {"anchor.centre": 1.0, "learning.rate": 0.016},
    "centre 3": {"anchor.centre": 3.0, "learning.rate": 0.0078},
    "scale 0.5": {"anchor.scale": 0.5, "learning.rate": 0.0041},
    "scale 2": {"anchor.scale": 2.0, "learning.rate": 0.022},
    "8 units": {"network.hidden": 8, "learning.rate": 0.018},
    "32 units": {"network.hidden": 32, "learning.rate": 0.0043},
    "no decay": {
        name: x for name, x in PRESETS["constant-gain"].items() if name in LEARNER_SETTINGS
    },
}


def learner_config(
    rate: float | None, settings: Mapping[str, Any] | None, periods_per_year: float = 4
) -> Config:
    """Return the anchored preset for periods of this length, with a user's changes.

    That preset is the config of a learner whose expected value is the rational one plus a network.
    `settings` may change only the learner, not the economy, and `rate` is another way to give
    ``learning.rate``. The preset is quarterly, so its rate and input scaling are first converted to
    `periods_per_year`. That conversion depends on the decay, so a user's decay is applied before
    it. All of the user's values are applied after it, and so are used as they are given.
    """
    changes = _checked_settings(settings)
    if rate is not None:
        if "learning.rate" in changes:
            raise InputError("give the learning rate once: as learning_rate, or in settings")
        changes["learning.rate"] = rate
    decay = {name: value for name, value in changes.items() if name == "learning.decay"}
    return _converted_to_period(Config.preset("anchored").replace(decay), periods_per_year).replace(
        changes
    )


def matched_configs(
    settings: Mapping[str, Any] | None, periods_per_year: float = 4
) -> dict[str, Config]:
    """Return, by name, the config of each learner in `LEARNERS`, which all match the paper's MPCs.

    `LEARNERS` holds changes to the quarterly anchored preset. Each result is converted to
    `periods_per_year`. Of the user's `settings`, only the precision, the argmax and the grid's step
    (`_NUMERICAL_SETTINGS`) are kept, since any other would undo the match.
    """
    numerical = {
        name: value
        for name, value in _checked_settings(settings).items()
        if name in _NUMERICAL_SETTINGS
    }
    return {
        name: _converted_to_period(
            Config.preset("anchored").replace(changes | numerical), periods_per_year
        )
        for name, changes in LEARNERS.items()
    }


def _checked_settings(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return a user's `settings` keyed by "section.key", if all of them concern the learner.

    `check_setting` raises `InputError` for an unknown name. So does this function for a known one
    outside `LEARNER_SETTINGS`, because the economy comes from the user's model instead.
    """
    changes = flatten(settings or {})
    for name in map(check_setting, changes):
        if name not in LEARNER_SETTINGS:
            raise InputError(
                f"{name} has no effect here; settings may hold {', '.join(LEARNER_SETTINGS)}"
            )
    return changes


def _converted_to_period(quarterly: Config, periods_per_year: float) -> Config:
    """Return the `quarterly` anchored learner, rescaled so that a year teaches it about as much.

    `converted_learner` gives its rate and the centre and scale of its network's input. The rest of
    the config is left, since the economy comes from the user's model. Raise `InputError` if a
    converted setting is out of its bounds.
    """
    if number("periods_per_year", periods_per_year) <= 0:
        raise InputError(f"periods_per_year must be above 0, not {periods_per_year}")
    if periods_per_year == 4:
        return quarterly
    changes = converted_learner(flatten(quarterly.to_dict()), 1, 4 / float(periods_per_year))
    try:
        return quarterly.replace(changes)
    except InputError as error:
        raise InputError(
            f"periods_per_year = {periods_per_year} is too far from a quarter: {error}"
        ) from None
