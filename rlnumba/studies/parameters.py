"""The parameters that can be estimated, and the ranges in which to search for them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..agents.kinds.catalogue import Kind
from ..model.config import Config, flatten, most_patient
from ..model.errors import InputError, unknown

SHORT_NAMES = {"rate": "learning.rate", "decay": "learning.decay", "beta": "household.beta"}
_LOG_SEARCH_RATIO = 20  # A positive range whose ends differ by this factor is searched in logs.


@dataclass(frozen=True)
class Parameter:
    """A parameter and its search range, which the optimiser sees as positions from 0 to 1.

    Attributes
    ----------
    setting
        A setting such as "learning.rate", or an attribute of a user's class of household.
    low, high
        The values at positions 0 and 1.
    log
        Whether the logarithm of the value, and not the value, is linear in the position.
    """

    setting: str
    low: float
    high: float
    log: bool = False

    def value(self, position: float) -> float:
        """Return the parameter's value at `position`: `low` at 0 and `high` at 1."""
        if self.log:
            return float(self.low * (self.high / self.low) ** position)
        return float(self.low + position * (self.high - self.low))

    def position(self, value: float) -> float:
        """Return where `value` lies from `low` (0) to `high` (1), in logs if `log` is set.

        A value outside the range is first moved to the nearer end.
        """
        value = min(max(value, self.low), self.high)
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def slope(self, position: float) -> float:
        """Return d value / d position, which converts a standard error to the parameter's units."""
        if self.log:
            return self.value(position) * math.log(self.high / self.low)
        return self.high - self.low


def declared_parameters(household_kind: Kind) -> list[Parameter]:
    """Return the parameters that a kind of household lists in `free`, a dict of (low, high) ranges.

    A positive range whose ends differ by a factor of `_LOG_SEARCH_RATIO` or more is searched in
    logs, so that its small values are not passed over.
    """
    return [
        Parameter(name, low, high, log=low > 0 and high >= _LOG_SEARCH_RATIO * low)
        for name, (low, high) in household_kind.free.items()
    ]


def select_parameters(
    names: Iterable[str] | None, config: Config, household_kind: Kind
) -> list[Parameter]:
    """Return the parameters that `names` asks to estimate, with their search ranges.

    The discount factor β can be estimated for any kind of household, and the learning rate and its
    decay for learners and for users' classes (`is_custom`). So can whatever the kind declares in
    `free`, whose range overrides ours. A name may be a full setting, such as "learning.rate", or
    its last word. Without `names` we take the declared parameters; failing those, the rate for
    learners and β for our other kinds. An unknown name, or an empty list, raises InputError.

    The result is in the order rate, decay, β, declared parameters, whatever the order of `names`.
    β is searched from 0.07 below its configured value to the highest at which βR stays below 1.
    Anchored learners' rate is about ten times fitted learners', and so is the top of its range.
    """
    is_learner = household_kind.name == "learner"
    highest_beta = most_patient(config.household)
    standard = [
        Parameter("household.beta", min(config.household.beta, highest_beta) - 0.07, highest_beta)
    ]
    if is_learner or household_kind.is_custom:
        rate = Parameter("learning.rate", 1e-5, 1e-1 if config.anchor.enabled else 1e-2, log=True)
        standard = [rate, Parameter("learning.decay", 0.0, 1.5), *standard]
    available = {
        parameter.setting: parameter
        for parameter in (*standard, *declared_parameters(household_kind))
    }
    if names is None and household_kind.is_custom and not household_kind.free:
        raise InputError(
            f"{household_kind.name}.free lists no parameter; list one, or name a setting"
        )
    if names is None:
        names = household_kind.free or ["rate" if is_learner else "beta"]
    if isinstance(names, str):
        names = [names]
    full_names = {name: setting for name, setting in SHORT_NAMES.items() if setting in available}
    full_names |= {setting.rpartition(".")[2]: setting for setting in household_kind.free}
    requested = [full_names.get(name, name) for name in names]
    for name in requested or [""]:  # An empty list is refused as an unknown name is.
        if name not in available:
            noun = "parameter" if is_learner else f"parameter of {household_kind.name}"
            raise unknown(noun, name, full_names)
    return [parameter for setting, parameter in available.items() if setting in requested]


def configured_value(name: str, config: Config, household_kind: Kind) -> float:
    """Return a parameter's value before estimation, from a user's class or else from `config`."""
    if household_kind.owns(name):
        return getattr(household_kind.maker, name)
    return flatten(config.to_dict())[name]
