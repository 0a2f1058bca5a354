"""Households who optimise exactly and never learn."""

from ..model.checks import Floats, Ints
from ..model.config import Config
from .households import Households
from .rational import solve


class Rational(Households):
    """They keep the rule in cash on hand that is best at the configured prices."""

    pessimistic = False

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.solution = solve(config, pessimistic=self.pessimistic)

    def choose(self, states: Ints, cash: Floats) -> Floats:
        return self.solution.savings_from_cash(states, cash)

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        return self.solution.td_error(states, next_states, savings)


class Pessimists(Rational):
    """They overstate the chance of unemployment."""

    pessimistic = True
