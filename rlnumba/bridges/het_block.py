"""Reading the household's problem out of a sequence-jacobian ``HetBlock``.

The block's own backward step is the only solver. Risk aversion, the return, incomes and discount
factors are read from what it returns, so its inputs can have any names.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..agents.anchor import for_kernels, header, state_features
from ..agents.anchoring import Policy, valued
from ..agents.rational import utility
from ..model.checks import Floats, Ints
from ..model.config import Config
from ..model.errors import InputError

LABOUR_INPUTS = ("we", "T", "r", "frisch", "vphi")  # as in hh_labor.hh


def refusal(block: Any, reason: str) -> InputError:
    return InputError(f"cannot wrap the block {getattr(block, 'name', block)!r}: {reason}")


def check_structure(block: Any) -> None:
    """What can be told before anything is solved."""
    if len(block.policy) != 1:
        raise refusal(block, f"it has two assets, {list(block.policy)}, and a learner chooses one")
    others = set(block.non_backward_outputs) - {*block.policy, "c"}
    if len(block.backward) != 1 or "c" not in block.non_backward_outputs:
        raise refusal(block, "like hh_sim.hh, it must return one marginal value, savings and c")
    if others - {"n"}:
        raise refusal(
            block,
            f"only its backward step can compute {sorted(others - {'n'})}; make them hetoutputs",
        )
    if others and not set(LABOUR_INPUTS) <= set(block.backward_fun.inputs):
        raise refusal(block, f"with hours n it needs the inputs of hh_labor.hh, {LABOUR_INPUTS}")


class Day(NamedTuple):
    """One date of the rational problem. Several exogenous processes are one flat state."""

    values: dict[str, Any]  # all that the block took and returned
    transition: Floats  # into this date
    gross: float
    income: Floats  # (states,), without earnings from chosen hours
    pay: Floats  # (states,), for an hour; zero without a choice of hours
    beta: Floats  # (states,)
    consumption: Floats  # (states, points)
    savings: Floats


class Path(NamedTuple):
    """A future as households meet it. `order` picks from `days` and `tables` for each date."""

    days: Sequence[Day]  # The last is the steady state.
    tables: Floats
    order: Ints


@dataclass(eq=False)
class Economy:
    """The wrapped block at one steady state, `ss`."""

    block: Any
    ss: Any
    config: Config  # for the learners' settings alone

    def __post_init__(self) -> None:
        block, self.values = self.block, self.block.extract_ss_dict(self.ss)
        (self.asset,), (self.marginal,) = block.policy, block.backward
        self.grid = np.asarray(self.values[f"{self.asset}_grid"], float)
        self.shape = self.values["c"].shape[:-1]
        self.mass = self.flat(self.values["D"])
        self.has_labour = "n" in block.non_backward_outputs
        spent, marginal = (self.flat(self.values[name]) for name in ("c", self.marginal))
        with np.errstate(all="ignore"):
            ends = np.log(marginal[0, -1] / marginal[0, 0]) / np.log(spent[0, 0] / spent[0, -1])
        self.gamma = round(float(ends), 9)
        self.day = self.step(self.values, {})
        shares = self.mass.sum(axis=1)
        pay = self.day.income + self.day.pay * self.hours_by_state(self.values) / shares.clip(
            1e-300
        )
        self.unit = float(shares @ pay)
        if self.unit <= 0:
            raise refusal(block, "mean income is not positive")
        self.features = state_features(pay, self.day.transition, None)
        self.jacobians: dict[Any, Any] = {}  # the block's own, as they are asked for
        self._check_optimality()
        self._check_hetoutputs()

    def flat(self, array: Any) -> Floats:
        return np.broadcast_to(array, (*self.shape, len(self.grid))).reshape(-1, len(self.grid))

    def hours_by_state(self, values: Mapping[str, Any]) -> Floats:
        return (self.mass * self.flat(values["n"] if self.has_labour else 0.0)).sum(axis=1)

    def hours(self, day: Day, states: Any, consumption: Floats) -> Floats:
        incentive = day.pay[states] * consumption**-self.gamma / day.values["vphi"]
        return incentive ** day.values["frisch"]

    def step(self, tomorrow: Mapping[str, Any], changes: Mapping[str, float]) -> Day:
        """The block's backward step, with its inputs moved from the steady state by `changes`."""
        block = self.block
        values = self.values | {name: self.values[name] + by for name, by in changes.items()}
        expected = block.make_exog_law_of_motion(tomorrow).expectation(tomorrow[self.marginal])
        if any(np.any(by) for by in changes.values()):
            block.update_with_hetinputs(values)
        values[f"{self.marginal}_p"] = expected
        values |= block.backward_fun(values)
        block.update_with_hetoutputs(values)
        return self._read(values, self.flat(expected))

    def _read(self, values: dict[str, Any], expected: Floats) -> Day:
        block, grid, gamma = self.block, self.grid, self.gamma
        if not np.array_equal(values[f"{self.asset}_grid"], grid):
            raise refusal(block, "learners' asset grid and borrowing limit cannot be shocked")
        spent, saved = self.flat(values["c"]), self.flat(values[self.asset])
        if not (np.isfinite(spent).all() and spent.min() > 0):
            raise InputError(f"the block {block.name!r} gives no positive consumption here")
        cash, pay = spent + saved, np.zeros(len(spent))
        if self.has_labour:
            pay = self.flat(np.asarray(values["we"])[..., None])[:, 0]
            cash = cash - pay[:, None] * self.flat(values["n"])
        gross = float((cash[0, -1] - cash[0, 0]) / (grid[-1] - grid[0]))
        income = cash[:, 0] - gross * grid[0]
        if np.abs(cash - gross * grid - income[:, None]).max() > 1e-7 * np.abs(cash).max():
            raise refusal(block, "cash on hand is not one return times assets, plus income")
        ratio = self.flat(values[self.marginal]) * spent**gamma / gross
        if not (gamma > 0 and np.abs(ratio - 1).max() < 1e-6):
            raise refusal(block, f"{self.marginal} is not (1 + r) c^(-1/eis) for one constant eis")
        # Each state's beta, from the Euler equation at its richest point that is not at an end.
        inside = (saved > grid[0]) & (saved < grid[-1])
        beta = np.zeros(len(spent))
        for s in np.flatnonzero(inside.any(axis=1)):
            k = np.flatnonzero(inside[s])[-1]
            implied = np.interp(saved[s, k], grid, expected[s] ** (-1 / gamma))
            beta[s] = (implied / spent[s, k]) ** gamma
        chain = functools.reduce(np.kron, [np.asarray(values[name]) for name in block.exogenous])
        return Day(values, chain, gross, income, pay, beta, spent, saved)

    def _check_optimality(self) -> None:
        day, grid = self.day, self.grid
        expected = self.flat(day.values[f"{self.marginal}_p"])
        for s, (spent, saved) in enumerate(zip(day.consumption, day.savings, strict=True)):
            inside = (saved > grid[0]) & (saved < grid[-1])
            marginal = day.beta[s] * expected[s]
            if inside.any():
                best = np.interp(saved[inside], grid, marginal ** (-1 / self.gamma))
                if np.abs(spent[inside] / best - 1).max() > 5e-3:
                    raise refusal(self.block, "its policy does not follow a plain Euler equation")
        if day.savings.min() < grid[0] - 1e-9 * self.unit or day.beta.min() >= 1:
            raise refusal(self.block, "savings must stay on its grid, with a beta below 1")
        if self.has_labour:
            hours = self.hours(day, np.arange(len(day.pay))[:, None], day.consumption)
            if (self.mass * np.abs(hours - self.flat(day.values["n"]))).sum() > 0.02 * (
                self.mass * hours
            ).sum():
                raise refusal(self.block, "its hours are not those of hh_labor.hh")

    def extras(self, day: Day, states: Ints, own: Mapping[str, Floats]) -> dict[str, Floats]:
        """The hetoutputs of households in `states`, whose assets and choices are `own`."""
        if self.block.hetoutputs is None:
            return {}
        count, wide = len(states), (*self.shape, len(states))
        values = day.values | {name: np.broadcast_to(x, wide) for name, x in own.items()}
        values[f"{self.asset}_grid"] = own[f"{self.asset}_grid"]
        for name in ("D", "Dbeg", self.marginal, f"{self.marginal}_p"):
            del values[name]
        results = self.block.hetoutputs(values)
        return {
            name: np.broadcast_to(results[name], wide).reshape(-1, count)[states, np.arange(count)]
            for name in self.block.hetoutputs.outputs
        }

    def _check_hetoutputs(self) -> None:
        """They must give the same for a few scattered households as they do on the grid."""
        rng, values = np.random.default_rng(0), self.day.values
        count = len(self.grid) + 1
        states, points = (rng.integers(n, size=count) for n in self.mass.shape)
        own = {n: self.flat(values[n])[states, points] for n in self.block.non_backward_outputs}
        try:
            with np.errstate(all="ignore"):
                found = self.extras(
                    self.day, states, own | {f"{self.asset}_grid": self.grid[points]}
                )
            wrong = [
                name
                for name, result in found.items()
                if not np.allclose(result, self.flat(values[name])[states, points])
            ]
        except Exception:  # The user's function can fail in any way on these shapes.
            wrong = list(self.block.hetoutputs.outputs)
        if wrong:
            raise refusal(
                self.block,
                f"the hetoutputs {wrong} need more than a household's own state, assets and "
                "choices, and learners share no policy function. Use remove_hetoutputs",
            )

    def days(self, changes: Mapping[str, Floats], foresight: bool) -> list[Day]:
        """The rational problem at each date of a shock."""
        days = [self.day]
        for t in reversed(range(len(next(iter(changes.values()))))):
            tomorrow = days[-1] if foresight else self.day
            days.append(self.step(tomorrow.values, {name: by[t] for name, by in changes.items()}))
        return days[:0:-1]

    def path(self, days: Sequence[Day], foresight: bool) -> Path:
        """`days`, followed by the steady state, with the anchors that go with them."""
        days = [*days, self.day]
        if foresight:
            tables = self._valued(days)
        else:
            tables = np.repeat(self._valued([self.day]), len(days), axis=0)
        header(tables, "feature")[...] = self.features
        header(tables, "beta")[...] = [day.beta for day in days]
        if self.has_labour:
            states = np.arange(len(self.mass))
            efforts = [day.pay * self.hours(day, states, np.array(self.unit)) for day in days]
            header(tables, "effort")[...] = np.array(efforts) / self.unit
            header(tables, "frisch")[...] = [[day.values["frisch"]] for day in days]
        return Path(days, for_kernels(tables, self.config), np.arange(len(days)))

    def _valued(self, days: Sequence[Day]) -> Floats:
        spent = np.array([day.consumption for day in days])
        poorest = spent[..., 0] / self.unit
        reward = utility(poorest, self.gamma)
        for t, day in enumerate(days if self.has_labour else []):
            earned = day.pay * self.flat(day.values["n"])[:, 0] / self.unit
            reward[t] -= poorest[t] ** -self.gamma * earned / (1 + 1 / day.values["frisch"])
        policy = Policy(
            self.grid,
            spent,
            np.array([day.savings for day in days]),
            reward,
            np.array([day.beta for day in days]),
            np.array([day.gross for day in days]),
            np.array([day.transition for day in [*days[1:], self.day]]),
        )
        return valued(policy, self.gamma, self.unit)
