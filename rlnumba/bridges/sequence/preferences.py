"""Reading a block's preferences from what its backward step does, whatever its inputs are called.

The step is run with marginal values W that hardly vary over the grid, so that no solver's
interpolation matters, and again with all of them a little higher. That gives:

- β, from the envelope condition between neighbouring points: ``V' dx = du + β W dx'``;
- the utility's scale, from the first-order condition between the two runs: ``du = -β W dx'``.

A right utility has one scale in every state and at every level of W. A wrong one does not.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import boxcox

from ...model.checks import Floats
from ...model.errors import InputError, unknown
from .problem import Problem, Values, refusal

_FLATNESS = 0.005  # the power to which W is raised
_NUDGE = 1e-3
_LEVELS = (1.0, 2.0)  # of W, relative to its mean
_MISFIT = 0.01  # the most that a right utility's scale may vary
_UNMOVED = 1e-3  # A shock that changes the reading of β by less has left it alone.

_ASK = (
    "Pass utility=, a function of the block's inputs and outputs by name that returns the "
    "period's utility on the grid, such as `lambda c, eis: c ** (1 - 1 / eis) / (1 - 1 / eis)`"
)


class Pair(NamedTuple):
    """Two runs of the step, each with every asset's W at the choices made."""

    runs: tuple[Values, Values]
    worths: tuple[dict[str, Floats], dict[str, Floats]]
    free: Floats  # 1 where the choice moved and stayed on the grid, and NaN elsewhere

    def change(self, name: str) -> Floats:
        return (self.runs[1][name] - self.runs[0][name]) * self.free


def marginal_values(problem: Problem) -> dict[str, str]:
    """The backward variable of each asset: by its name, or else by its place."""
    block, backward = problem.block, list(problem.block.backward)
    named = {
        asset: [name for name in backward if name.lower() in (f"v{asset}", f"v_{asset}")]
        for asset in problem.assets
    }
    if all(named.values()):
        return {asset: names[0] for asset, names in named.items()}
    if len(backward) != len(problem.assets):
        wanted = " and ".join(f"V{asset}" for asset in problem.assets)
        raise refusal(block, f"name the marginal values among {backward} {wanted}")
    return dict(zip(problem.assets, backward, strict=True))


class Preferences:
    """Which asset is learned, β by state, and the utility in the marginal values' units."""

    def __init__(
        self, problem: Problem, asset: str | None, utility: Callable[..., Any] | None
    ) -> None:
        self.problem, self.given, self.marginals = problem, utility, marginal_values(problem)
        self._prospects = problem.prospects(problem.values)
        for name in self.marginals.values():
            if (
                not 0
                < self._prospects[f"{name}_p"].min()
                <= self._prospects[f"{name}_p"].max()
                < np.inf
            ):
                raise refusal(
                    problem.block,
                    f"its own solver gives a {name} that is NaN, infinite or not positive here",
                )
        pairs = self._pairs(problem.values)
        # The liquid asset is the one that takes up a little more saving.
        moves = {x: np.nansum(np.abs(pairs[0].change(x))) for x in problem.assets}
        self.asset = asset or max(moves, key=moves.__getitem__)
        self.consumption = self._consumption(pairs[0])
        spent = np.log(pairs[0].runs[1][self.consumption] / pairs[0].runs[0][self.consumption])
        rise = np.log(pairs[0].worths[1][self.asset] / pairs[0].worths[0][self.asset])
        with np.errstate(all="ignore"):
            self.gamma = round(float(np.nanmedian(-rise / spent * pairs[0].free)), 4)
        self._usual = float(np.vdot(problem.mass, problem.values[self.consumption]))
        self.scale, self._origin = 1.0, 0.0
        self.beta = self._discount_factors(pairs)
        self._reading = self._readings(pairs)
        scales = self._reading / self.beta
        self.scale = float(np.nanmedian(scales))
        if not (self.scale > 0 and np.nanmax(np.abs(scales / self.scale - 1)) < _MISFIT):
            raise self._misfit("")
        self._reading /= self.scale
        self.beta = self._discount_factors(pairs)
        # With this origin, a change of β is no news to the average household.
        self._origin = float(np.vdot(problem.mass, self.utility(problem.values)))
        worth = problem.on_grid(self.beta) * pairs[0].worths[0][self.asset] * pairs[0].free
        self._weight = float(np.nanmedian(worth * pairs[0].runs[0][self.consumption] ** self.gamma))

    def marginal_utility(self, consumption: float) -> float:
        """What a unit of money is worth to a household that consumes this much."""
        return self._weight * consumption**-self.gamma

    def utility(self, values: Values) -> Floats:
        if self.given is not None:
            flow = self._called(self.given, values)
        else:
            power = 1 - self.gamma
            flow = boxcox(values[self.consumption] / self._usual, power) * self._usual**power
            if {"vphi", "frisch"} <= set(values) and "n" in self.problem.columns:
                power = 1 + 1 / values["frisch"]
                flow = flow - values["vphi"] * values["n"].clip(min=0) ** power / power
        return flow / self.scale - self._origin

    def shocked_beta(self, values: Values) -> Floats:
        ratios = _medians(self._readings(self._pairs(values)) / self._reading, 0)
        return self.beta * np.where(np.isnan(ratios), np.nanmedian(ratios), ratios)

    def moves_beta(self, name: str, values: Values) -> bool:
        """Whether the shock to one input that gave `values` changes β. It tests the utility too."""
        pairs = self._pairs(values)
        ratios = self._readings(pairs) / self._reading
        if np.nanmax(np.abs(ratios - 1)) < _UNMOVED:
            return False
        unexplained = np.nanmax(np.abs(ratios - self._discount_factors(pairs) / self.beta))
        if not unexplained < 0.25 * np.nanmax(np.abs(ratios - 1)):
            raise self._misfit(f" once {name} moves")
        return True

    def _misfit(self, when: str) -> InputError:
        ours = "the utility= given" if self.given else f"CRRA utility in {self.consumption}"
        reason = f"its choices and marginal values are not those of {ours}{when}. {_ASK}"
        return refusal(self.problem.block, reason)

    def _called(self, function: Callable[..., Any], values: Values) -> Floats:
        arguments = {}
        for name, parameter in inspect.signature(function).parameters.items():
            if name in values:
                arguments[name] = values[name]
            elif parameter.default is parameter.empty:
                raise unknown("argument of utility=", name, values)
        flow = np.asarray(function(**arguments), float)
        if flow.shape != self.problem.mass.shape:
            shapes = f"{self.problem.mass.shape}, not {flow.shape}"
            raise InputError(f"utility= must return one array of the grid's shape, {shapes}")
        return flow

    def _pairs(self, values: Values) -> list[Pair]:
        problem, names = self.problem, {x: f"{name}_p" for x, name in self.marginals.items()}
        logs = {name: np.log(self._prospects[name]) for name in names.values()}
        mean = np.mean([np.vdot(problem.mass, own) for own in logs.values()])
        pairs = []
        for level in _LEVELS:
            runs, worths, inside = [], [], np.ones(problem.mass.shape, bool)
            for nudge in (-_NUDGE, _NUDGE):
                flat = {
                    n: level * np.exp(mean + nudge + _FLATNESS * (x - mean))
                    for n, x in logs.items()
                }
                with np.errstate(all="ignore"):
                    runs.append(problem.step(values, self._prospects | flat, bool(self.given)))
                lottery = problem.lottery(runs[-1])
                worths.append({x: lottery.expectation(flat[name]) for x, name in names.items()})
                for x, grid in problem.grids.items():
                    inside &= runs[-1][x] <= grid[-1]
            moved = sum(runs[1][x] - runs[0][x] for x in names)
            # Where a limit binds, in one run or both, savings move less than elsewhere.
            typical = _medians(problem.by_state(np.where(inside & (moved > 0), moved, np.nan)), 1)
            free = inside & (moved > 0.5 * problem.on_grid(typical))
            pairs.append(
                Pair((runs[0], runs[1]), (worths[0], worths[1]), np.where(free, 1.0, np.nan))
            )
        if all(np.isnan(pair.free).all() for pair in pairs):
            raise refusal(problem.block, "its savings do not rise with their marginal value")
        return pairs

    def _consumption(self, pair: Pair) -> str:
        block = self.problem.block
        others = [name for name in block.non_backward_outputs if name not in self.problem.assets]
        falling = [
            name
            for name in others
            if np.min(self.problem.values[name]) > 0 and np.nanmedian(pair.change(name)) < 0
        ]
        if not falling:
            raise refusal(block, "its backward step must return consumption, above zero everywhere")
        return "c" if "c" in falling else falling[0]

    def _cost(self, changes: Mapping[str, Floats], worths: Mapping[str, Floats]) -> Floats:
        return sum(worths[x] * changes[x] for x in self.problem.assets)  # type: ignore[return-value]

    def _readings(self, pairs: list[Pair]) -> Floats:
        """``-du / (W dx')`` by level and state, which is β if the utility's scale is right."""
        found, assets = [], self.problem.assets
        with np.errstate(all="ignore"):
            for pair in pairs:
                worths = {x: (pair.worths[0][x] + pair.worths[1][x]) / 2 for x in assets}
                cost = self._cost({x: pair.change(x) for x in assets}, worths)
                loss = self.utility(pair.runs[0]) - self.utility(pair.runs[1])
                found.append(_medians(self.problem.by_state(loss / cost), 1))
        if np.isnan(found).all():
            raise self._misfit("")
        return np.array(found)

    def _discount_factors(self, pairs: list[Pair]) -> Floats:
        problem, found = self.problem, []
        axis = problem.assets.index(self.asset) - len(problem.assets)

        def between(array: Floats) -> Floats:
            return np.delete(array, 0, axis) - np.diff(array, axis=axis) / 2

        with np.errstate(all="ignore"):
            for pair in pairs:
                run, held = pair.runs[0], np.diff(problem.held(self.asset), axis=axis)
                gain = between(run[self.marginals[self.asset]] * pair.free) * held
                changes = {x: np.diff(run[x], axis=axis) for x in problem.assets}
                cost = self._cost(changes, {x: between(pair.worths[0][x]) for x in changes})
                betas = (gain - np.diff(self.utility(run), axis=axis)) / cost
                found.append(betas.reshape(np.prod(problem.states, dtype=int), -1))
        betas = _medians(np.concatenate(found, axis=1), 1)
        if np.isnan(betas).all():
            raise self._misfit("")
        return np.where(np.isnan(betas), np.nanmedian(betas), betas)


def _medians(array: Floats, axis: int) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A state may have no free household.
        return np.nanmedian(array, axis=axis)
