"""statsmodels' regression results, corrected for absorbed effects and for columns' units.

The model is a `WithinWLS`. Whatever is not overridden here is right as statsmodels computes it from
the whitened data. Importing this module imports statsmodels. Pickled results name its classes.
"""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc
from statsmodels.regression.linear_model import OLS, RegressionResults, RegressionResultsWrapper

from ..model.checks import Floats, Ints
from ..model.errors import InputError, note
from .term_names import matched_by_name, restrictions, term_index

# These are computed from the rows, so `remove_data` must store them first.
_STATISTICS = (
    *("nobs", "scale", "ssr", "ess", "centered_tss", "uncentered_tss", "rsquared", "rsquared_adj"),
    *("mse_model", "mse_resid", "mse_total", "fvalue", "f_pvalue", "llf", "aic", "bic"),
    *("bse", "tvalues", "pvalues", "eigenvals", "condition_number"),
)


class WithinResults(RegressionResults):
    """The results of `scarring_model`: those of the regression with a dummy for each fixed effect.

    The constant is the mean effect. R², F and the sums of squares about the mean are net of the
    effects, and fitted values include them.
    """

    @property
    def fittedvalues(self) -> Any:
        """Each row's fitted outcome, with its effects."""
        self._require_data()
        return self.model.predict(self.params)

    @property
    def resid(self) -> Any:
        """The outcome less the fitted values."""
        self._require_data()
        return self.wresid / np.sqrt(self.model.weights)

    def _require_data(self) -> None:
        if self.model.endog is None:
            raise AttributeError("remove_data has dropped the residuals and the fitted values")

    @cached_property
    def centered_tss(self) -> float:
        """The weighted sum of squares of the outcome, net of its mean and the effects."""
        model = self.model
        mean = np.average(model.endog, weights=model.weights)
        return float(((model.wendog - mean * np.sqrt(model.weights)) ** 2).sum())

    @cached_property
    def uncentered_tss(self) -> float:
        return float(self.model.weights @ self.model.endog**2)

    @cached_property
    def rsquared_adj(self) -> float:
        return float(1 - self.mse_resid / self.mse_total)

    @cached_property
    def fvalue(self) -> float:
        """The F statistic that every slope is zero, or NaN if their variance is singular."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "covariance of constraints does not have full rank")
            test = self.f_test(np.eye(len(self.params))[1:])
        is_testable = test.df_num == self.df_model <= test.df_denom
        return float(test.fvalue) if is_testable else math.nan

    @cached_property
    def f_pvalue(self) -> float:
        denominator = getattr(self, "df_resid_inference", self.df_resid)
        return float(fdtrc(self.df_model, denominator, self.fvalue))

    def info_criteria(self, crit: str, dk_params: int = 0) -> Any:
        """Return the information criterion `crit`, counting the absorbed effects as parameters."""
        return super().info_criteria(crit, dk_params + self.model.absorbed)

    def _HCCM(self, scale: Floats) -> Any:
        """Return the estimates' variance, if the whitened errors have the variances `scale`."""
        basis = self.model.basis
        orthonormal = self.model.wexog @ basis
        return basis @ (orthonormal.T * scale @ orthonormal) @ basis.T

    @cached_property
    def cov_HC2(self) -> Any:
        self.het_scale = self.wresid**2 / (1 - self.model.leverage())
        return self._HCCM(self.het_scale)

    @cached_property
    def cov_HC3(self) -> Any:
        self.het_scale = (self.wresid / (1 - self.model.leverage())) ** 2
        return self._HCCM(self.het_scale)

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **options: Any
    ) -> Any:
        """Return these results with statsmodels' errors of `cov_type`, allowing for the effects.

        Its corrections for small samples divide by n - k, for k terms. That becomes n - K, where K
        also counts the effects, except those nested in the clusters. statsmodels writes the new
        number of clusters on the old results, so the new ones are made first.
        """
        model = self.model
        results = self
        if not options.pop("use_self", False):
            results = type(self)(model, self.params, self.normalized_cov_params, use_t=self.use_t)
        if cov_type.lower() in ("cluster-jk", "cluster-crv3"):
            results._use_jackknife(cov_type, use_t, options)
            return results
        RegressionResults.get_robustcov_results(results, cov_type, use_t, use_self=True, **options)
        if model.absorbed and results.cov_kwds.get("use_correction"):
            nested = 0
            if cov_type.lower() == "cluster":
                groups = np.asarray(results.cov_kwds["groups"]).reshape(len(model.endog), -1)
                clusterings = [pd.factorize(column)[0] for column in groups.T]
                nested = model.fixed_effects.count_nested(clusterings, model.weights)
            results.cov_params_default *= (self.nobs - model.rank) / (self.df_resid + nested)
        return results

    def _use_jackknife(self, cov_type: str, use_t: bool | None, options: dict[str, Any]) -> None:
        """Take the variance from statsmodels' fits that each leave out one cluster.

        Those fits would drop a column of small units, so they are made on the orthonormal columns
        ``wexog @ basis``, whose variance V is ``basis @ V @ basis.T`` for the terms.
        """
        model = self.model
        model.require_no_effects("the jackknife")
        use_t = self.use_t if use_t is None else use_t
        fit = OLS(model.wendog, model.wexog @ model.basis).fit("pinv", cov_type, options, use_t)
        for name in ("cov_type", "cov_kwds", "use_t", "n_groups", "df_resid_inference"):
            if hasattr(fit, name):
                setattr(self, name, getattr(fit, name))
        self.cov_params_default = model.basis @ fit.cov_params() @ model.basis.T

    def _restrictions(self, hypotheses: Any) -> tuple[Floats, Floats]:
        """Return R and q of the `hypotheses` R b = q."""
        return restrictions(hypotheses, self.model.exog_names, self.model.largest_log is not None)

    def t_test(self, r_matrix: Any, *args: Any, **options: Any) -> Any:
        """Return statsmodels' t test of each of the hypotheses in `r_matrix`."""
        return super().t_test(self._restrictions(r_matrix), *args, **options)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, *args: Any, **options: Any
    ) -> Any:
        """Return statsmodels' joint test of the hypotheses in `r_matrix`, whatever their units.

        statsmodels drops a restriction whose variance is tiny beside another's. Dividing each by
        its standard error first leaves the hypothesis as it is. A caller's own inverse variance,
        `invcov`, is for the restrictions as given, so they are then left alone.
        """
        matrix, values = self._restrictions(r_matrix)
        if invcov is None:
            errors = np.sqrt(np.diag(self.cov_params(r_matrix=matrix, cov_p=cov_p)))
            scales = np.where(errors > 0, errors, 1.0)[:, None]
            matrix, values = matrix / scales, values / scales
        return super().wald_test((matrix, values), cov_p, invcov, *args, **options)

    def compare_lm_test(self, *args: Any, **options: Any) -> Any:
        """Refuse statsmodels' score test, which mishandles clusters, effects and large units."""
        raise InputError("compare_lm_test would be wrong here. Test the added terms with f_test")

    def _rows_to_predict(self, exog: Any) -> Any:
        """Return `exog` with its columns in the terms' order, and warn that it has no effects."""
        if exog is None:
            return None
        rows = matched_by_name(exog, self.model.exog_names, self.model.largest_log)
        if self.model.absorbed:
            note(
                "these predictions are at the mean effect; fittedvalues has each row's own effects"
            )
        return rows

    def predict(self, exog: Any = None, *args: Any, **options: Any) -> Any:
        """Return the fitted values, or predictions at the rows of `exog` and the mean effect."""
        return super().predict(self._rows_to_predict(exog), *args, **options)

    def get_prediction(self, exog: Any = None, *args: Any, **options: Any) -> Any:
        """Return `predict`'s values with their intervals. With effects, `exog` is required."""
        if exog is None:
            self.model.require_no_effects("the standard error of a fitted value")
        return super().get_prediction(self._rows_to_predict(exog), *args, **options)

    def remove_data(self) -> None:
        """Drop the arrays with an entry for each row, and keep every statistic as it is.

        statsmodels empties its `_cache`, so the statistics are put back. Making a summary stores
        the terms' names and the tests on residuals.
        """
        if self.model.endog is None:
            return
        statistics = {name: getattr(self, name) for name in _STATISTICS}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Its tests of normality remark on small samples.
            self.summary()
        super().remove_data()
        self._cache.update(statistics)
        self.cov_kwds.pop("groups", None)
        self.het_scale = None


def cluster_by_household(results: WithinResults, households: Ints) -> None:
    """Cluster the errors of `results`, in place, by `households`, an integer for each row.

    With Z = ``wexog @ basis``, which is orthonormal, let row g of S be household g's sum of Z
    times the whitened residual. The variance on Z is S'S × G/(G - 1) × (n - 1)/(n - K), for G
    households. K leaves out the effects nested in households. statsmodels' own routine would
    copy the design, and lose digits if columns are nearly collinear.

    `basis` is triangular, so F, the test that all but the constant are zero, is the same on Z.
    It is NaN if there are too few households for it.
    """
    model, residuals = results.model, results.wresid
    scores = np.column_stack(
        [np.bincount(households, model.wexog @ column * residuals) for column in model.basis.T]
    )
    results.n_groups = count = int(np.count_nonzero(np.bincount(households)))
    nested = model.fixed_effects.count_nested([households], model.weights)
    variance = scores.T @ scores * count / (count - 1)
    variance *= (results.nobs - 1) / (results.df_resid + nested)
    results.cov_params_default = model.basis @ variance @ model.basis.T
    results.cov_type, results.df_resid_inference = "cluster", count - 1
    description = "Standard errors are clustered by household."
    if model.absorbed:
        description += f" {model.absorbed:,} effects are absorbed; R-squared is net of them."
    results.cov_kwds = {"groups": households, "description": description}
    results.cov_kwds |= dict.fromkeys(("use_t", "adjust_df", "use_correction"), True)
    slopes = np.linalg.solve(model.basis, results.params)[1:]
    results.fvalue = math.nan
    if count > len(slopes) and np.linalg.matrix_rank(variance[1:, 1:]) == len(slopes):
        results.fvalue = float(slopes @ np.linalg.solve(variance[1:, 1:], slopes) / len(slopes))


class LabelledResults(RegressionResultsWrapper):
    """`WithinResults` with pandas' labels, among which "income" also finds "log income"."""

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        is_by_term = RegressionResultsWrapper._wrap_attrs.get(name) in ("columns", "cov")
        return self._relabelled(value) if is_by_term else value

    def cov_params(self, *args: Any, **options: Any) -> Any:
        """Return the estimates' covariance matrix."""
        return self._relabelled(super().cov_params(*args, **options))

    def conf_int(self, *args: Any, **options: Any) -> Any:
        """Return each term's confidence interval, at 95% unless `alpha` is given."""
        return self._relabelled(super().conf_int(*args, **options))

    def _relabelled(self, table: Any) -> Any:
        """Return the pandas `table`, with a `TermIndex` on any axis of logged terms."""
        if self.model.largest_log is not None:
            for axis, labels in enumerate(getattr(table, "axes", ())):
                if list(labels) == self.model.exog_names:
                    table = table.set_axis(term_index(labels), axis=axis)
        return table
