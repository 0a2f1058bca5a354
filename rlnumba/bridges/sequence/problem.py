"""A ``HetBlock`` at one steady state. Its own backward step is the only solver."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...model.checks import Floats
from ...model.errors import InputError

Values = dict[str, Any]  # all that the block took and returned at one date
Paths = Mapping[str, Floats]  # inputs' deviations from the steady state, by date


def refusal(block: Any, reason: str) -> InputError:
    return InputError(f"cannot put learners in the block {block.name!r}: {reason}")


class Problem:
    """The rational households of `block`, at its steady state for `inputs`."""

    def __init__(self, block: Any, inputs: Values, options: Mapping[str, Any]) -> None:
        self.block, self.inputs, self.options = block, inputs, dict(options)
        self.ss = block._steady_state(inputs, **options)
        self.values: Values = block.extract_ss_dict(self.ss)
        self.mass: Floats = self.values["D"]
        self.assets: list[str] = list(block.policy)
        self.grids = {name: np.asarray(self.values[f"{name}_grid"], float) for name in self.assets}
        self.states = self.mass.shape[: -len(self.assets)]
        self.hetoutputs: list[str] = list(block.hetoutputs.outputs if block.hetoutputs else ())
        self.columns: list[str] = [*block.backward_fun.outputs, *self.hetoutputs]
        self.outputs = [name for name in self.columns if name not in block.backward]
        self._hetinputs = list(block.hetinputs.functions.values() if block.hetinputs else ())
        self.kept: dict[Any, Any] = {}  # large things, which can be worked out again

    @functools.cached_property
    def felt(self) -> set[str]:
        """The inputs that can change a choice. The others go into hetoutputs alone."""
        names = {*self.block.backward_fun.inputs, *self.block.exogenous}
        for function in reversed(self._hetinputs):
            if not names.isdisjoint(function.outputs):
                names |= set(function.inputs)
        return names & set(self.inputs)

    def liquidity(self, asset: str) -> float:
        """Mean holdings above the lowest that anyone chooses."""
        return float(np.vdot(self.mass, self.values[asset] - self.values[asset].min()))

    def held(self, asset: str) -> Floats:
        """An asset's grid, along its own axis."""
        later = len(self.assets) - 1 - self.assets.index(asset)
        return self.grids[asset].reshape(-1, *[1] * later)

    def by_state(self, array: Any) -> Floats:
        """An array on the grid, as (states, cells). Several exogenous processes are one state."""
        return np.broadcast_to(array, self.mass.shape).reshape(np.prod(self.states, dtype=int), -1)

    def on_grid(self, by_state: Floats) -> Floats:
        return by_state.reshape(*self.states, *[1] * len(self.assets))

    def chain(self, values: Values) -> Floats:
        """The transition into a date."""
        matrices = [values[name] for name in self.block.exogenous]
        dense = [m.toarray() if hasattr(m, "toarray") else np.asarray(m, float) for m in matrices]
        return functools.reduce(np.kron, dense)

    def expect(self, values: Values, array: Floats) -> Floats:
        """The day before's expectation of an array at the date of `values`."""
        return self.block.make_exog_law_of_motion(values).expectation(array)

    def lottery(self, values: Values) -> Any:
        """Its ``expectation`` reads an array at the choices of `values`."""
        return self.block.make_endog_law_of_motion(values)

    def prospects(self, values: Values) -> Values:
        """What the backward step of the day before needs to know."""
        return {f"{name}_p": self.expect(values, values[name]) for name in self.block.backward}

    def shocked(self, changes: Mapping[str, Any]) -> Values:
        """The block's inputs and hetinputs, moved from the steady state by `changes`."""
        moved = {name: self.values[name] + by for name, by in changes.items() if np.any(by)}
        for function in self._hetinputs:
            if not moved.keys().isdisjoint(function.inputs):
                moved |= function(self.values | moved)
        values = self.values | moved
        for name in getattr(self.block, "late", ()):
            if not np.array_equal(values[name], self.values[name]):
                raise refusal(self.block, f"to shock {name}, put its stage before the choice")
        return values

    def step(self, values: Values, prospects: Values, hetoutputs: bool = True) -> Values:
        values = values | prospects
        values |= self.block.backward_fun(values)
        if hetoutputs:
            self.block.update_with_hetoutputs(values)
        return values

    def backward(self, changes: Paths, foresight: bool) -> Iterator[Values]:
        """Each date of a shock, from the last to the first."""
        prospects = self.prospects(self.values)
        for t in reversed(range(len(next(iter(changes.values()))))):
            values = self.step(self.shocked({n: by[t] for n, by in changes.items()}), prospects)
            prospects = self.prospects(values) if foresight else prospects
            yield values

    def forward(self, dates: list[Values], start: Floats, names: Any) -> dict[str, Floats]:
        """The paths of `names` and of the distributions, by the library's forward pass."""
        wanted = {*self.assets, *names} - {"D", "Dbeg"}
        paths = {name: np.array([values[name] for values in dates]) for name in wanted}
        chains = [self.block.make_exog_law_of_motion(values) for values in dates]
        self.block.forward_nonlinear(self.values | {"Dbeg": start}, paths, chains, False)
        return paths

    def jacobian(self, inputs: Any, outputs: Any, horizon: int, options: Mapping[str, Any]) -> Any:
        """By output and input."""
        known = self.kept.setdefault(("jacobian", horizon, *options.items()), {})
        if new := [name for name in inputs if any((o, name) not in known for o in outputs)]:
            names = self.block.make_ordered_set(list(outputs))
            found = self.block._jacobian(self.ss, new, names, horizon, **options)
            known |= {(o, name): found[o][name] for o in outputs for name in new}
        return {o: {name: known[o, name] for name in inputs} for o in outputs}
