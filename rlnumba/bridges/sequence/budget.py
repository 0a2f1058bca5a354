"""The budget constraint, found as a linear identity among a block's outputs.

Where there is one, consumption's wedge is taken from it, so that Walras's law holds exactly.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...model.checks import Floats
from .problem import Problem, Values

_EXACT = 1e-8


class Terms(NamedTuple):
    """At one date, consumption is ``outputs @ columns + returns @ assets held + income``."""

    outputs: Floats  # by column of the problem; zero for those that are not in the budget
    returns: Floats  # likewise
    exact: bool


class Budget:
    def __init__(self, problem: Problem, consumption: str, asset: str, steady: Values) -> None:
        self.problem, self.consumption = problem, consumption
        self._asset = problem.columns.index(asset)
        block = problem.block
        others = [
            n for n in problem.columns if n not in (consumption, *problem.assets, *block.backward)
        ]
        subsets = (some for size in range(4) for some in itertools.combinations(others, size))
        for some in itertools.islice(subsets, 300):
            self._names = [*problem.assets, *some]
            self.terms = self.at(steady)
            if self.terms.exact and self.terms.outputs[self._asset] < -1e-3:
                return
        self.terms = self.terms._replace(exact=False)

    @property
    def price(self) -> float:
        """Of consumption, in the learned asset."""
        return -1 / self.terms.outputs[self._asset] if self.terms.exact else 1.0

    def at(self, values: Values) -> Terms:
        problem, assets = self.problem, self.problem.assets
        arrays = [values[name] for name in (self.consumption, *self._names)]
        table = np.stack([problem.by_state(x) for x in (*arrays, *map(problem.held, assets))], -1)
        rows = (table - table[:, :1]).reshape(-1, table.shape[-1])  # Incomes drop out.
        outputs, returns = np.zeros((2, len(problem.columns)))
        if not np.isfinite(rows).all():
            return Terms(outputs, returns, False)
        sizes = np.abs(table[..., 0]) + np.abs(table[..., -len(assets) :]).sum(axis=-1)
        rows /= sizes.reshape(-1, 1)
        norms = np.linalg.norm(rows[:, 1:], axis=0).clip(min=1e-300)
        fit = np.linalg.lstsq(rows[:, 1:] / norms, rows[:, 0], rcond=None)[0] / norms
        outputs[[problem.columns.index(name) for name in self._names]] = fit[: len(self._names)]
        returns[[problem.columns.index(name) for name in assets]] = fit[len(self._names) :]
        return Terms(outputs, returns, np.abs(rows[:, 1:] @ fit - rows[:, 0]).max() < _EXACT)

    def pay(self, values: Values, terms: Terms) -> Floats:
        """Each state's income other than interest.

        Without an identity, what its poorest household spends and adds to its assets stands for it.
        """
        problem, spent = self.problem, values[self.consumption]
        if not self.terms.exact:
            added = sum(values[x] - problem.held(x) for x in problem.assets)
            return problem.by_state(spent + added)[:, 0]
        for asset in problem.assets:
            n = problem.columns.index(asset)
            spent = (
                spent - terms.outputs[n] * values[asset] - terms.returns[n] * problem.held(asset)
            )
        mass = problem.by_state(problem.mass) + 1e-300
        mean = (mass * problem.by_state(spent)).sum(axis=1) / mass.sum(axis=1)
        return -mean / terms.outputs[self._asset]
