"""The kinds of household: a table of ours, and users' own classes.

Panels, experiments, economies, figures and the command line all read it, so it imports nothing
heavy.
"""

import importlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeAlias

from ...model.errors import InputError, unknown

if TYPE_CHECKING:
    from ...model.config import Config
    from ..networks.network import Network
    from .households import Households
    from .stepping import Stepping


@dataclass(frozen=True)
class Kind:
    name: str  # as in the column `agent` of results
    label: str
    maker: "str | type[Households]"  # "module.name" in this folder, or a user's class
    has_network: bool = False
    free: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # ranges to search
    values: Mapping[str, float] = field(default_factory=dict)  # of a user's class's attributes

    @property
    def is_custom(self) -> bool:
        return not isinstance(self.maker, str)

    def households(self, config: "Config", network: "Network | None" = None) -> "Stepping":
        if not isinstance(self.maker, str):
            from .custom import Checked

            return Checked(self.maker, self.values, config, network if self.has_network else None)
        module, name = self.maker.split(".")
        make = getattr(importlib.import_module(f".{module}", __package__), name)
        return make(config, network) if self.has_network else make(config)

    def owns(self, name: str) -> bool:
        """Whether `name` is a parameter of the class itself, and not a setting."""
        return name in self.free and "." not in name

    def changed(self, config: "Config", changes: Mapping[str, float]) -> tuple["Kind", "Config"]:
        """This kind and `config`, each with those of `changes` that are its own."""
        own = {name: value for name, value in changes.items() if self.owns(name)}
        settings = {name: value for name, value in changes.items() if name not in own}
        return replace(self, values={**self.values, **own}), config.replace(settings)


Agent: TypeAlias = "str | type[Households] | Kind"


def _rival(name: str, label: str, maker: str, setting: str, low: float, high: float) -> Kind:
    return Kind(name, label, f"rivals.{maker}", free={setting: (low, high)})


KINDS = {
    row.name: row
    for row in (
        Kind("learner", "Learners", "anchored_learners.learning", has_network=True),
        Kind("frozen", "Frozen", "anchored_learners.frozen", has_network=True),
        Kind("rational", "Rational", "rivals.Rational"),
        _rival("pessimistic", "Pessimistic", "Pessimists", "rational.pessimism", 0.05, 5),
        _rival("types", "Discount-factor types", "Types", "rivals.beta_spread", 0, 0.3),
        _rival("present-biased", "Present bias", "PresentBiased", "rivals.present_bias", 0.7, 1),
        _rival("splurge", "Splurge", "Splurgers", "rivals.splurge", 0, 0.48),
        _rival("experienced", "Experience-based beliefs", "Experienced", "rivals.experience", 0, 1),
    )
}
COMPARED = ("learner", "frozen", "rational")  # the paper's household and its controls


def kind(agent: Agent) -> Kind:
    if isinstance(agent, Kind):
        return agent
    if not isinstance(agent, str):
        from .custom import custom_kind

        return custom_kind(agent)
    if ":" in agent:
        raise InputError(f"a name is never imported: pass the class itself, not {agent!r}")
    if agent not in KINDS:
        raise unknown("agent", agent, KINDS)
    return KINDS[agent]


def one_or_many(agents: "Agent | Iterable[Agent]") -> list[Agent]:
    """Without repeats, in order."""
    many = isinstance(agents, Iterable) and not isinstance(agents, str)
    listed: list[Agent] = list(agents) if many else [agents]  # type: ignore[arg-type, list-item]
    return [agent for i, agent in enumerate(listed) if agent not in listed[:i]]


def by_name(kinds: Iterable[Kind]) -> dict[str, Kind]:
    named: dict[str, Kind] = {}
    for each in kinds:
        if named.setdefault(each.name, each) != each:
            raise InputError(f"two kinds of household are called {each.name}; rename one")
    return named


def label(name: str) -> str:
    """What tables and figures call an entry of the column `agent`."""
    return KINDS[name].label if name in KINDS else name
