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
        negligible = 1e-6 * np.ptp(steady[consumption]) / np.ptp(model.grids[asset])
        for subset in itertools.islice(subsets, 300):
            # `fit` regresses consumption on these and on the assets held.
            self._regressors = [*model.assets, *subset]
            self.terms = self.fit(steady)
            if self.terms.exact and self.terms.outputs[self._asset_column] < -negligible:
                return
        self.terms = self.terms._replace(exact=False)

    @property
    def price(self) -> float:
        """The price of consumption in units of the learned asset."""
        if self.terms.exact:
            return -1 / self.terms.outputs[self._asset_column]
        return self._prices[self.consumption]

    @property
    def _prices(self) -> dict[str, float]:
        """The prices that marginal values imply, which serve when there is no exact budget."""
        return self.model.preferences.prices  # type: ignore[attr-defined]

    def asset_prices(self, variables: Variables) -> dict[str, float]:
        """Return each asset's price in units of the learned one, at the inputs in `variables`.

        They are ratios of the identity's coefficients, after a backward step with those inputs.
        Without an exact identity in which every asset costs something, only the learned asset has
        a price, which is 1.
        """
        model, terms = self.model, self.terms
        if terms.exact and variables is not model.variables:
            terms = self.fit(model.step(variables, model.expected_marginals(model.variables)))
        costs = {x: -terms.outputs[model.columns.index(x)] for x in model.assets}
        learned = model.columns[self._asset_column]
        if not (terms.exact and min(costs.values()) > 0):
            return {learned: 1.0}
        return {x: float(f"{cost / costs[learned]:.10g}") for x, cost in costs.items()}

    def fit(self, variables: Variables) -> BudgetTerms:
        """Regress consumption on the outputs in `_regressors` and on assets held, over the grid.

        Returns both sets of coefficients, placed by the model's columns, and whether the fit is
        exact at the date of `variables`. Each exogenous state's first grid point is subtracted,
        which removes its income. Rows are divided by consumption plus assets held, and regressors
        by their norms, for conditioning. A residual is judged against the sum of its row's terms,
        all in units of consumption, so no variable's units matter.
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
        terms = (np.abs(table) @ np.abs(np.r_[1, slopes]) / sizes).ravel()
        exact = bool(np.all(np.abs(regressors @ slopes - consumption) < _BUDGET_TOLERANCE * terms))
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
            added = sum(self._prices[x] * (variables[x] - model.holdings(x)) for x in model.assets)
            return model.by_state(self.price * income + added)[:, 0]
        for x in model.assets:
            n = model.columns.index(x)
            income = income - terms.outputs[n] * variables[x] - terms.returns[n] * model.holdings(x)
        mass = model.by_state(model.distribution) + 1e-300  # A state may have no mass.
        mean = (mass * model.by_state(income)).sum(axis=1) / mass.sum(axis=1)
        return -mean / terms.outputs[self._asset_column]
