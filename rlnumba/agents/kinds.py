"""The table of the kinds of household.

A new kind is a subclass of `Households` and a row here. Panels, experiments, economies, figures
and the command line all read this table, so it imports nothing heavy.
"""

import importlib
from typing import TYPE_CHECKING, NamedTuple

from ..model.errors import unknown

if TYPE_CHECKING:
    from ..model.config import Config
    from .households import Households
    from .network import Network


class Kind(NamedTuple):
    label: str
    maker: str  # "module.name" in this folder, called with the config and any network
    has_network: bool = False

    def households(self, config: "Config", network: "Network | None" = None) -> "Households":
        module, name = self.maker.split(".")
        make = getattr(importlib.import_module(f".{module}", __package__), name)
        return make(config, network) if self.has_network else make(config)


KINDS = {
    "learner": Kind("Learners", "anchored.learning", has_network=True),
    "frozen": Kind("Frozen", "anchored.frozen", has_network=True),
    "rational": Kind("Rational", "optimisers.Rational"),
    "pessimistic": Kind("Pessimistic", "optimisers.Pessimists"),
    "types": Kind("Discount-factor types", "optimisers.Types"),
    "present-biased": Kind("Present bias", "optimisers.PresentBiased"),
    "splurge": Kind("Splurge", "optimisers.Splurgers"),
    "experienced": Kind("Experience-based beliefs", "optimisers.Experienced"),
}
COMPARED = ("learner", "frozen", "rational")  # the paper's household and its controls


def kind(name: str) -> Kind:
    if not isinstance(name, str) or name not in KINDS:
        raise unknown("agent", name, KINDS)
    return KINDS[name]
