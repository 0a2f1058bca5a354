"""The names and labels of the kinds of household, built in or defined by a user.

The command line reads this table to print its help, so nothing numerical is imported until
households are made or a user's class is checked. `constructors.py` has the built-in kinds' classes.
"""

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
    """A kind of household, described without making any.

    Attributes
    ----------
    name
        Its entry in the column `agent` of results.
    label
        What tables and figures call it.
    has_network
        Whether its households are born with a pre-trained network.
    free
        The range (low, high) of each parameter that a study may fit. A name with a dot is a
        setting's, and any other is an attribute of `user_class`.
    user_class
        The user's subclass of `Households`, or None for a built-in kind.
    values
        Trial values for attributes of `user_class`, which replace the class's defaults.
    """

    name: str
    label: str
    has_network: bool = False
    free: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    user_class: "type[Households] | None" = None
    values: Mapping[str, float] = field(default_factory=dict)

    @property
    def maker(self) -> "str | type[Households]":
        return self.user_class or self.name

    @property
    def is_custom(self) -> bool:
        return self.user_class is not None

    def households(self, config: "Config", network: "Network | None" = None) -> "Stepping":
        """Return households of this kind in the economy `config`, ready for `born` to be called.

        `network` is the newborns' network, and is ignored unless the kind has one. A user's class
        is wrapped in `Checked`, which validates its answers, and is given the trial `values` of
        its parameters. The imports wait until here because they load Numba.
        """
        from .constructors import CONSTRUCTORS
        from .custom import Checked

        if self.user_class is not None:
            network = network if self.has_network else None
            return Checked(self.user_class, self.values, config, network)
        construct = CONSTRUCTORS[self.name]
        return construct(config, network) if self.has_network else construct(config)

    def owns(self, name: str) -> bool:
        """Return whether `name` is a free attribute of the user's class, and not a setting."""
        return name in self.free and "." not in name

    def changed(self, config: "Config", changes: Mapping[str, float]) -> tuple["Kind", "Config"]:
        """Return copies of this kind and of `config`, with new values for named parameters.

        Those of `changes` that are attributes of a user's class go into the kind's `values`. The
        others are settings, such as "learning.rate", and go into the config.
        """
        attributes = {name: value for name, value in changes.items() if self.owns(name)}
        settings = {name: value for name, value in changes.items() if name not in attributes}
        return replace(self, values={**self.values, **attributes}), config.replace(settings)


Agent: TypeAlias = "str | type[Households] | Kind"

KINDS = {
    row.name: row
    for row in (
        Kind("learner", "Learners", has_network=True),
        Kind("frozen", "Frozen", has_network=True),
        Kind("rational", "Rational"),
        Kind("pessimistic", "Pessimistic", free={"rational.pessimism": (0.05, 5)}),
        Kind("types", "Discount-factor types", free={"rivals.beta_spread": (0, 0.3)}),
        Kind("present-biased", "Present bias", free={"rivals.present_bias": (0.7, 1)}),
        Kind("splurge", "Splurge", free={"rivals.splurge": (0, 0.48)}),
        Kind("experienced", "Experience-based beliefs", free={"rivals.experience": (0, 1)}),
    )
}
COMPARED = ("learner", "frozen", "rational")  # the paper's household and its controls


def kind(agent: Agent) -> Kind:
    """Return the `Kind` that a public function's argument `agent` stands for.

    `agent` is a `Kind` already, the name of a built-in one in `KINDS`, or a user's subclass of
    `Households`, whose definition is checked here and whose name serves as its label. The command
    line's form "module:Class" is refused, so that text from a file can never cause an import.
    """
    if isinstance(agent, Kind):
        return agent
    if not isinstance(agent, str):
        from .custom import check_class, free_ranges, takes_network  # It loads Numba.

        check_class(agent, KINDS)
        name = agent.__name__
        # The fields are the name, the label, whether its __init__ asks for a network, and the
        # ranges of the parameters that may be estimated.
        return Kind(name, name, takes_network(agent), free_ranges(agent), user_class=agent)
    if ":" in agent:
        raise InputError(f"a name is never imported: pass the class itself, not {agent!r}")
    if agent not in KINDS:
        raise unknown("agent", agent, KINDS)
    return KINDS[agent]


def one_or_many(agents: "Agent | Iterable[Agent]") -> list[Agent]:
    """Return one agent, or an iterable of them, as a list in the same order without repeats."""
    many = isinstance(agents, Iterable) and not isinstance(agents, str)
    listed: list[Agent] = list(agents) if many else [agents]  # type: ignore[arg-type, list-item]
    return [agent for i, agent in enumerate(listed) if agent not in listed[:i]]


def by_name(kinds: Iterable[Kind]) -> dict[str, Kind]:
    """Return the `kinds` of household in a dict, keyed by their names.

    A kind that is listed twice is kept once. Two different kinds with one name raise `InputError`,
    since tables of results tell kinds apart only by name.
    """
    named: dict[str, Kind] = {}
    for candidate in kinds:
        # `setdefault` stores a new name's kind, and otherwise returns the one stored earlier.
        if named.setdefault(candidate.name, candidate) != candidate:
            raise InputError(f"two kinds of household are called {candidate.name}; rename one")
    return named


def label(name: str) -> str:
    """Return what tables and figures call an entry of the column `agent`."""
    return KINDS[name].label if name in KINDS else name
