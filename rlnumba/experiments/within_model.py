"""statsmodels' weighted least squares, with fixed effects that are absorbed and not estimated.

Importing this module imports statsmodels, which is slow. Pickled results name its classes.
"""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import WLS

from ..model.checks import Floats
from ..model.errors import InputError
from .effects import Effects
from .within_results import LabelledResults, WithinResults


class WithinWLS(WLS):
    """Weighted least squares of `outcome` on `design` and on fixed `effects`, which may be none.

    `endog` and `exog` are the data as given, and the first of the k columns is the constant.
    statsmodels computes estimates, variances and the likelihood from the *whitened* data, `wendog`
    and `wexog`. Here whitening also removes the effects (see `whiten`), so by the
    Frisch-Waugh-Lovell theorem those are the results of the regression with dummies.

    - `whitened` is ``(wendog, wexog)``, which the caller has already computed.
    - `basis` is inv(R), with R the triangular QR factor of `wexog`. So ``wexog @ basis`` has
      orthonormal columns, whatever their units.
    - `absorbed` counts the identified effects, besides the constant.
    - `largest_log` is the largest log income, or None if the regression is in levels.
    """

    def __init__(
        self,
        outcome: pd.Series,
        design: pd.DataFrame,
        weights: Floats,
        whitened: tuple[Floats, Floats],
        basis: Floats,
        effects: Effects,
        absorbed: int,
        largest_log: float | None,
    ) -> None:
        self.wendog, self.wexog = whitened
        self.basis, self.fixed_effects, self.absorbed = basis, effects, absorbed
        self.largest_log = largest_log
        super().__init__(outcome, design, weights, hasconst=True)
        # `remove_data` clears these attributes. The pseudo-inverse is not stored.
        self._data_attr.append("fixed_effects")
        self._data_attr.remove("pinv_wexog")

    def initialize(self) -> None:
        """Count the rows and degrees of freedom. `df_model` counts the slopes, which F tests."""
        n, self.rank = self.wexog.shape
        self.nobs = float(n)
        self.df_model = float(self.rank - 1)
        self.df_resid = float(n - self.rank - self.absorbed)
        self.normalized_cov_params = self.basis @ self.basis.T
        self.wexog_singular_values = np.linalg.svd(np.linalg.inv(self.basis), compute_uv=False)

    def whiten(self, x: Any) -> Any:
        """Return sqrt(weight) times: the residual of `x` on the effects, plus its weighted mean."""
        columns = np.array(x, float).reshape(len(x), -1)
        if self.absorbed:
            means = np.average(columns, axis=0, weights=self.weights)
            self.fixed_effects.absorb(columns, self.weights)
            columns += means
        return super().whiten(columns.reshape(np.shape(x)))

    @property
    def pinv_wexog(self) -> Any:
        """The pseudo-inverse of `wexog`, from which statsmodels' diagnostics take leverage."""
        if self.wexog is None:
            return None
        self.require_no_effects("a diagnostic that reads the model's design")
        return self.basis @ (self.wexog @ self.basis).T

    @pinv_wexog.setter
    def pinv_wexog(self, value: None) -> None:
        """Store nothing: statsmodels only sets it to None, and it is computed on demand."""

    def estimate(self) -> Floats:
        """Return the coefficients. A second pass, on the residuals, removes rounding error."""
        params = np.zeros(self.rank)
        for _ in range(2):
            residuals = self.wendog - self.wexog @ params
            params = params + self.basis @ (self.basis.T @ (residuals @ self.wexog))
        return params

    def leverage(self) -> Floats:
        """Return the diagonal of the hat matrix of the regression with dummies, for each row.

        It is the sum of the design's and the effects', less the constant's, which is in both.
        """
        leverage = ((self.wexog @ self.basis) ** 2).sum(axis=1)
        if self.absorbed:
            leverage += self.fixed_effects.leverage(self.weights)
            leverage -= self.weights / self.weights.sum()
        return leverage

    def predict(self, params: Any, exog: Any = None) -> Any:
        """Return ``exog @ params`` or, without `exog`, fitted values with each row's effects."""
        if exog is None and self.absorbed:
            return self.endog - (self.wendog - self.wexog @ params) / np.sqrt(self.weights)
        return super().predict(params, exog)

    def fit(
        self,
        method: str = "pinv",
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> LabelledResults:
        """Return the results with statsmodels' errors of `cov_type`. Every `method` is the same."""
        covariance = {"cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
        return LabelledResults(
            WithinResults(self, self.estimate(), self.normalized_cov_params, **covariance)
        )

    def fit_regularized(self, *args: Any, **options: Any) -> Any:
        self.require_no_effects("fit_regularized")
        return super().fit_regularized(*args, **options)

    def require_no_effects(self, what: str) -> None:
        """Raise an `InputError` if effects are absorbed, since `what` would overlook them."""
        if self.absorbed:
            raise InputError(
                f"{what} would be wrong with absorbed effects. Pass them as controls that hold "
                "categories, so that each has a dummy"
            )
