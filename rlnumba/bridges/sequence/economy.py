"""What learners need to know of a wrapped block: its values and scales, date by date."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...agents.solving.anchor import state_features
from ...model.checks import Floats
from ...model.errors import InputError
from .budget import Budget, Terms
from .preferences import Preferences
from .problem import Paths, Problem, Values, refusal

_MOST_SWEEPS = 100_000
_FADED = 1e-5  # Once a shock is below this share of its peak, it is not worth new ladders.


class Household(NamedTuple):
    """A block, with what the user has said of it."""

    block: Any
    asset: str | None
    utility: Callable[..., Any] | None


class Outlook(NamedTuple):
    """What a date expects of the next."""

    prospects: Values  # the block's backward variables
    value: Floats  # EV*


@dataclass(frozen=True, eq=False)
class Day:
    """One date of the rational problem, and the night before it."""

    values: Values
    outlook: Outlook  # with which it was solved
    eve: Outlook  # the day before's, which a night's surprise is measured from
    value: Floats  # V*
    beta: Floats  # by state
    foreseen: bool  # whether the day before knew of it


class Economy(Problem):
    """A `Problem` whose preferences and budget are read when they are first needed."""

    def __init__(
        self, household: Household, inputs: Values, options: Mapping[str, Any], key: bytes = b""
    ) -> None:
        super().__init__(household.block, inputs, options)
        self.household, self.key = household, key
        self.patient: dict[str, bool] = {}  # whether a shock to each input moves β

    @functools.cached_property
    def preferences(self) -> Preferences:
        return Preferences(self, self.household.asset, self.household.utility)

    @functools.cached_property
    def _steady_step(self) -> Values:
        return self.step(self.values, self.prospects(self.values))

    @functools.cached_property
    def budget(self) -> Budget:
        return Budget(self, self.preferences.consumption, self.preferences.asset, self._steady_step)

    @functools.cached_property
    def features(self) -> Floats:
        pay = self.budget.pay(self._steady_step, self.budget.terms)
        return state_features(pay.round(12), self.chain(self.values), None)

    @functools.cached_property
    def shares(self) -> Floats:
        return self.by_state(self.mass).sum(axis=1)

    @functools.cached_property
    def unit(self) -> float:
        """ȳ"""
        unit = float(self.shares @ self.budget.pay(self._steady_step, self.budget.terms))
        if not unit > 0:
            raise refusal(self.block, "mean income is not positive")
        return unit

    def scales(self, day: Day) -> tuple[float, float]:
        """The ȳ and ȳ u'(ȳ) of an heir born on that day. A surprise does not move them."""
        unit = self.unit
        if day.foreseen and day is not self.day:
            pay = self.budget.pay(day.values, self.terms(day))
            unit = max(float(self.shares @ pay), unit / 10)
        return unit, unit * self.preferences.marginal_utility(unit / self.budget.price)

    def terms(self, day: Day) -> Terms:
        return self.budget.at(day.values) if self.budget.terms.exact else self.budget.terms

    @functools.cached_property
    def day(self) -> Day:
        """The steady state's."""
        values, beta = self._steady_step, self.preferences.beta
        flow, lottery = self._utility(values), self.lottery(values)
        chain, factors = self.block.make_exog_law_of_motion(values), self.on_grid(beta)
        value, close = flow, 1e-10 * np.vdot(self.mass, np.abs(flow))
        for _ in range(0, _MOST_SWEEPS, 20):
            for _ in range(20):
                value, last = flow + factors * lottery.expectation(chain.expectation(value)), value
            if not (gap := np.vdot(self.mass, np.abs(value - last))) > close:
                break
        if not gap <= close:
            raise refusal(self.block, f"its value is not finite, with a beta of {beta.max():.4g}")
        outlook = Outlook(self.prospects(self.values), chain.expectation(value))
        return self.solve(values, outlook, beta, True)

    @functools.cached_property
    def _without_patience(self) -> Floats:
        """A matrix that takes out of V* what a state's patience explains, given its pay.

        Where β differs by state, V* does so by an amount that depends on the origin of utility,
        which is arbitrary. A change of β must not be a surprise of that size.
        """
        beta, identity = self.preferences.beta, np.eye(len(self.shares))
        lives = np.linalg.solve(identity - beta[:, None] * self.chain(self.values), beta * 0 + 1)
        roots, lives = np.sqrt(self.shares.clip(min=0)), lives - self.shares @ lives
        known = np.column_stack([beta * 0 + 1, self.features])
        own = lives - known @ np.linalg.lstsq(known * roots[:, None], lives * roots, rcond=None)[0]
        if np.ptp(beta) < 1e-5 or self.shares @ own**2 < 0.1 * (self.shares @ lives**2):
            return identity  # Patience is the same for all, or cannot be told from pay.
        return identity - np.outer(lives, self.shares * own) / (self.shares @ own**2)

    def surprises(self, day: Day) -> tuple[Floats, Floats]:
        """V*, and what the day before expected of it. Their difference is the night's news."""

        def news(own: Day) -> Floats:
            return (self._without_patience @ self.by_state(own.value)).reshape(self.mass.shape)

        value = news(day)
        if day.foreseen:
            return value, self.expect(day.values, value)
        return value, self.expect(self.day.values, news(self.day))

    def _utility(self, values: Values) -> Floats:
        with np.errstate(all="ignore"):
            flow = self.preferences.utility(values)
        if not np.isfinite(flow).all():
            raise InputError(
                f"the block {self.block.name!r} gives no positive consumption, or no finite "
                "utility, at some point of its grid"
            )
        return flow

    def solve(self, values: Values, outlook: Outlook, beta: Floats, foreseen: bool) -> Day:
        """The day whose backward step, under `outlook`, gave `values`."""
        future = self.lottery(values).expectation(outlook.value)
        value = self._utility(values) + self.on_grid(beta) * future
        # Households who foresee a day expected it on its eve too, so only their own luck is news.
        eve = (
            Outlook(self.prospects(values), self.expect(values, value))
            if foreseen
            else self.day.eve
        )
        return Day(values, outlook, eve, value, beta, foreseen)

    def date(self, outlook: Outlook, changes: Mapping[str, Any], foreseen: bool) -> Day:
        """The day with that outlook, and with inputs moved by `changes`."""
        values = self.shocked(changes)
        for name, grid in self.grids.items():
            if not np.array_equal(values[f"{name}_grid"], grid):
                raise refusal(
                    self.block,
                    f"a shock cannot move {name}_grid; make the borrowing limit an input instead",
                )
        moved = any(self.patient.get(name, True) and np.any(by) for name, by in changes.items())
        beta = self.preferences.shocked_beta(values) if moved else self.preferences.beta
        return self.solve(self.step(values, outlook.prospects), outlook, beta, foreseen)

    def days(self, changes: Paths, foresight: bool) -> list[Day]:
        """Each date of a shock."""
        days, outlook = [], self.day.outlook
        faint = {name: _FADED * np.abs(by).max() for name, by in changes.items()}
        for t in reversed(range(len(next(iter(changes.values()))))):
            today = {name: by[t] for name, by in changes.items()}
            felt = any(np.abs(by).max() > faint[name] for name, by in today.items())
            if outlook is self.day.outlook and not felt:
                days.append(self.day)
            else:
                days.append(self.date(outlook, today, foresight))
                outlook = days[-1].eve if foresight else outlook
        return days[::-1]
