"""Step 2, continued: the block's budget constraint, as a linear identity among its outputs."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ....model.checks import Floats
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
        self._steady = steady
        self._regressors = self._search([slice(None)]) or []
        self.terms = self.fit(steady)

    def _search(self, groups: list[slice]) -> list[str] | None:
        """Return the first set of regressors that gives an identity in each of `groups` of states.

        Each group has its own coefficients. The result is None if no set does.
        """
        model, asset = self.model, self.model.columns[self._asset_column]
        excluded = (self.consumption, *model.assets, *model.block.backward)
        others = [name for name in model.columns if name not in excluded]
        subsets = (subset for size in range(4) for subset in itertools.combinations(others, size))
        negligible = 1e-6 * np.ptp(self._steady[self.consumption]) / np.ptp(model.grids[asset])
        for subset in itertools.islice(subsets, 300):
            regressors = [*model.assets, *subset]
            fits = (self._regress(self._steady, regressors, states) for states in groups)
            if all(fit.exact and fit.outputs[self._asset_column] < -negligible for fit in fits):
                return regressors
        return None

    @functools.cached_property
    def _states(self) -> list[slice]:
        """Each exogenous state, as a group of its own."""
        return [slice(e, e + 1) for e in range(np.prod(self.model.state_shape, dtype=int))]

    @functools.cached_property
    def _state_regressors(self) -> list[str] | None:
        """The regressors of an identity whose coefficients, such as the wage, differ by state."""
        return self._search(self._states)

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
        """Return the identity's terms at the date of `variables`; inexact if none was found."""
        if not self._regressors:
            outputs, returns = np.zeros((2, len(self.model.columns)))
            return BudgetTerms(outputs, returns, False)
        return self._regress(variables, self._regressors, slice(None))

    def _regress(self, variables: Variables, names: list[str], states: slice) -> BudgetTerms:
        """Regress consumption on the outputs `names` and on assets held, over the grid in `states`.

        Returns both sets of coefficients, placed by the model's columns, and whether the fit is
        exact at the date of `variables`. Each exogenous state's first grid point is subtracted,
        which removes its income. Rows are divided by consumption plus assets held, and regressors
        by their norms, for conditioning. A residual is judged against the sum of its row's terms,
        all in units of consumption, so no variable's units matter.
        """
        model, assets = self.model, self.model.assets
        arrays = [variables[name] for name in (self.consumption, *names)]
        arrays += [model.holdings(asset) for asset in assets]
        table = np.stack([model.by_state(array)[states] for array in arrays], -1)
        rows = (table - table[:, :1]).reshape(-1, table.shape[-1])
        outputs, returns = np.zeros((2, len(model.columns)))
        if not np.isfinite(rows).all():
            return BudgetTerms(outputs, returns, False)
        sizes = np.abs(table[..., 0]) + np.abs(table[..., -len(assets) :]).sum(axis=-1)
        rows /= sizes.reshape(-1, 1)
        consumption, regressors = rows[:, 0], rows[:, 1:]
        norms = np.linalg.norm(regressors, axis=0).clip(min=1e-300)
        slopes = np.linalg.lstsq(regressors / norms, consumption, rcond=None)[0] / norms
        count = len(names)
        outputs[[model.columns.index(name) for name in names]] = slopes[:count]
        returns[[model.columns.index(name) for name in assets]] = slopes[count:]
        terms = (np.abs(table) @ np.abs(np.r_[1, slopes]) / sizes).ravel()
        exact = bool(np.all(np.abs(regressors @ slopes - consumption) < _BUDGET_TOLERANCE * terms))
        return BudgetTerms(outputs, returns, exact)

    def income(self, variables: Variables, terms: BudgetTerms) -> Floats:
        """Return each exogenous state's income other than interest, in units of the learned asset.

        With the exact budget ``c = terms.outputs @ outcomes + terms.returns @ assets held + rest``,
        it is consumption less the assets' terms, averaged over the state's stationary distribution
        and multiplied by consumption's price, which is -1 over the learned asset's coefficient.
        If the budget is exact only state by state, as where each state has its own wage for hours,
        each state's own terms are used. Failing that too, income is what the state's poorest
        household consumes and adds to its assets.
        """
        model, consumption = self.model, variables[self.consumption]
        if self.terms.exact:
            fits = [terms] * len(self._states)
        elif self._state_regressors:
            fits = [self._regress(variables, self._state_regressors, e) for e in self._states]
        else:
            added = sum(self._prices[x] * (variables[x] - model.holdings(x)) for x in model.assets)
            return model.by_state(self.price * consumption + added)[:, 0]
        # Both are by (state, column, 1), so that a column multiplies an array by (state, point).
        outputs = np.array([fit.outputs for fit in fits])[..., None]
        returns = np.array([fit.returns for fit in fits])[..., None]
        income = model.by_state(consumption)
        for x in model.assets:
            n = model.columns.index(x)
            saved, held = model.by_state(variables[x]), model.by_state(model.holdings(x))
            income = income - outputs[:, n] * saved - returns[:, n] * held
        mass = model.by_state(model.distribution) + 1e-300  # A state may have no mass.
        mean = (mass * income).sum(axis=1) / mass.sum(axis=1)
        return -mean / outputs[:, self._asset_column, 0]
