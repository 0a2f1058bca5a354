"""Step 2, continued: the block's budget constraint, as a linear identity among its outputs."""

import itertools
from typing import NamedTuple

import numpy as np

from ...model.checks import Floats
from .model import RationalModel, Variables

_BUDGET_TOLERANCE = 1e-8  # the largest relative residual of an exact budget identity


class BudgetTerms(NamedTuple):
    """The identity ``consumption = outputs @ outcomes + returns @ assets held + income``.

    Both vectors have an entry for each of the model's columns, zero for those not in the budget.
    """

    outputs: Floats
    returns: Floats
    exact: bool  # whether the identity holds at every point of the grid

    def consumption_effect(self, today: Floats, yesterday: Floats) -> Floats:
        """Return the learning effect on consumption that the effects on other outcomes imply.

        The arguments' last axis has the model's columns, and then one entry that is no outcome.
        """
        return today[..., :-1] @ self.outputs + yesterday[..., :-1] @ self.returns


class Budget:
    """A block's budget constraint, as a linear identity. `terms` is that of the steady state.

    Where it is exact, the learning effect on consumption is taken from it, so Walras's law holds.
    """

    def __init__(
        self, model: RationalModel, consumption: str, asset: str, steady: Variables
    ) -> None:
        """Search for the fewest outputs that make consumption linear in them and in the assets.

        The assets are tried alone, and then with up to three other outputs (such as hours or an
        adjustment cost), for 300 sets at most, at the steady state's variables `steady`. An
        identity counts if it is exact and if saving more of the learned `asset` lowers consumption.
        If none does, ``terms.exact`` is False.
        """
        self.model = model
        self.consumption = consumption
        self._asset_column = model.columns.index(asset)
        excluded = (consumption, *model.assets, *model.block.backward)
        others = [name for name in model.columns if name not in excluded]
        subsets = (subset for size in range(4) for subset in itertools.combinations(others, size))
        for subset in itertools.islice(subsets, 300):
            # `fit` regresses consumption on these and on the assets held.
            self._regressors = [*model.assets, *subset]
            self.terms = self.fit(steady)
            if self.terms.exact and self.terms.outputs[self._asset_column] < -1e-3:
                return
        self.terms = self.terms._replace(exact=False)

    @property
    def price(self) -> float:
        """The price of consumption in units of the learned asset; 1 without an exact budget."""
        return -1 / self.terms.outputs[self._asset_column] if self.terms.exact else 1.0

    def fit(self, variables: Variables) -> BudgetTerms:
        """Regress consumption on the outputs in `_regressors` and on assets held, over the grid.

        Returns both sets of coefficients, placed by the model's columns, and whether the fit is
        exact at the date of `variables`. Each exogenous state's first grid point is subtracted,
        which removes its income. Rows are divided by consumption plus assets held, so that the
        residuals are relative, and regressors by their norms, for conditioning.
        """
        model, assets = self.model, self.model.assets
        arrays = [variables[name] for name in (self.consumption, *self._regressors)]
        arrays += [model.holdings(asset) for asset in assets]
        table = np.stack([model.by_state(array) for array in arrays], -1)
        rows = (table - table[:, :1]).reshape(-1, table.shape[-1])
        outputs, returns = np.zeros((2, len(model.columns)))
        if not np.isfinite(rows).all():
            return BudgetTerms(outputs, returns, False)
        sizes = np.abs(table[..., 0]) + np.abs(table[..., -len(assets) :]).sum(axis=-1)
        rows /= sizes.reshape(-1, 1)
        consumption, regressors = rows[:, 0], rows[:, 1:]
        norms = np.linalg.norm(regressors, axis=0).clip(min=1e-300)
        slopes = np.linalg.lstsq(regressors / norms, consumption, rcond=None)[0] / norms
        count = len(self._regressors)
        outputs[[model.columns.index(name) for name in self._regressors]] = slopes[:count]
        returns[[model.columns.index(name) for name in assets]] = slopes[count:]
        exact = np.abs(regressors @ slopes - consumption).max() < _BUDGET_TOLERANCE
        return BudgetTerms(outputs, returns, exact)

    def income(self, variables: Variables, terms: BudgetTerms) -> Floats:
        """Return each exogenous state's income other than interest, in units of the learned asset.

        With the exact budget ``c = terms.outputs @ outcomes + terms.returns @ assets held + rest``,
        it is consumption less the assets' terms, averaged over the state's stationary distribution
        and multiplied by consumption's price, which is -1 over the learned asset's coefficient.
        Without one, it is what the state's poorest household consumes and adds to its assets.
        """
        model, income = self.model, variables[self.consumption]
        if not self.terms.exact:
            added = sum(variables[x] - model.holdings(x) for x in model.assets)
            return model.by_state(income + added)[:, 0]
        for x in model.assets:
            n = model.columns.index(x)
            income = income - terms.outputs[n] * variables[x] - terms.returns[n] * model.holdings(x)
        mass = model.by_state(model.distribution) + 1e-300  # A state may have no mass.
        mean = (mass * model.by_state(income)).sum(axis=1) / mass.sum(axis=1)
        return -mean / terms.outputs[self._asset_column]
