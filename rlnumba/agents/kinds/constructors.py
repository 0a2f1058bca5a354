"""The class or function that makes each built-in kind of household.

The names are those of `catalogue.KINDS`, which imports this module only when it makes households.
"""

from collections.abc import Callable

from . import anchored_learners, rivals
from .stepping import Stepping

# Each takes a config, followed by a network if the kind has one.
CONSTRUCTORS: dict[str, Callable[..., Stepping]] = {
    "learner": anchored_learners.learning,
    "frozen": anchored_learners.frozen,
    "rational": rivals.Rational,
    "pessimistic": rivals.Pessimists,
    "types": rivals.Types,
    "present-biased": rivals.PresentBiased,
    "splurge": rivals.Splurgers,
    "experienced": rivals.Experienced,
}
