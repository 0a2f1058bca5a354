"""The parameters that can be fitted, and where to search for them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..agents.kinds.catalogue import Kind
from ..model.config import Config, flatten, most_patient
from ..model.errors import InputError, unknown

SETTINGS = {"rate": "learning.rate", "decay": "learning.decay", "beta": "household.beta"}
_WIDE = 20  # A positive range whose ends differ by this factor is searched in logs.


@dataclass(frozen=True)
class Parameter:
    """A setting and its search range, which the optimiser sees as [0, 1]."""

    setting: str
    low: float
    high: float
    log: bool = False

    def value(self, position: float) -> float:
        if self.log:
            return float(self.low * (self.high / self.low) ** position)
        return float(self.low + position * (self.high - self.low))

    def position(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def slope(self, position: float) -> float:
        if self.log:
            return self.value(position) * math.log(self.high / self.low)
        return self.high - self.low


def declared(agent: Kind) -> list[Parameter]:
    return [
        Parameter(name, low, high, log=low > 0 and high >= _WIDE * low)
        for name, (low, high) in agent.free.items()
    ]


def chosen(names: Iterable[str] | None, config: Config, agent: Kind) -> list[Parameter]:
    """By default the kind's own; else the learners' rate, or anyone else's beta."""
    patient, learns = most_patient(config.household), agent.name == "learner"
    usual = [
        Parameter("learning.rate", 1e-5, 1e-1 if config.anchor.enabled else 1e-2, log=True),
        Parameter("learning.decay", 0.0, 1.5),
        Parameter("household.beta", min(config.household.beta, patient) - 0.07, patient),
    ]
    known = {p.setting: p for p in (usual if learns or agent.is_custom else usual[2:])}
    known |= {parameter.setting: parameter for parameter in declared(agent)}
    if names is None and agent.is_custom and not agent.free:
        raise InputError(f"{agent.name}.free lists no parameter; list one, or name a setting")
    if names is None:
        names = agent.free or ["rate" if learns else "beta"]
    short = {name: setting for name, setting in SETTINGS.items() if setting in known}
    short |= {setting.rpartition(".")[2]: setting for setting in agent.free}
    wanted = [short.get(name, name) for name in ([names] if isinstance(names, str) else names)]
    for name in wanted or [""]:
        if name not in known:
            raise unknown("parameter" if learns else f"parameter of {agent.name}", name, short)
    return [parameter for setting, parameter in known.items() if setting in wanted]


def usual_value(name: str, config: Config, agent: Kind) -> float:
    return getattr(agent.maker, name) if agent.owns(name) else flatten(config.to_dict())[name]
