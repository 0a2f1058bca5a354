"""Consumption on past unemployment, after Malmendier and Shen (2024)."""

import math
import threading
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ..files.inputs import Source, read_panel
from ..model.checks import Floats
from ..model.config import PAPER, Config
from ..model.errors import InputError, note

FIRST_PERIOD = 3  # the first with any experience
SPLINE_KNOTS = 10  # interior knots in each income state, at quantiles of its assets
MOST_STATES = 50  # With more distinct incomes than this, splines are fitted by employment.

AS_PUBLISHED = {
    "scarring1": ("experience", "income"),
    "scarring2": ("experience", "income", "assets"),
}
REGRESSIONS = {
    **AS_PUBLISHED,
    **{f"{name}_intercept": (*terms, "constant") for name, terms in AS_PUBLISHED.items()},
    "scarring_flexible": ("experience", "splines"),
}
FIT = ("observations", "r2", "adjusted_r2", "log_likelihood", "aic", "bic", "f")

# statsmodels swaps the warning filters while it reports, and two threads would leave them changed.
_reporting = threading.Lock()


def experience(jobless: Floats, recency: float) -> Floats:
    """The index for periods 3 onwards: unemployment in periods s = 1..t-2, weighted s^recency."""
    weights = np.arange(1.0, jobless.shape[1] - 2) ** recency
    return np.cumsum(jobless[:, 1:-2] * weights, axis=1) / np.cumsum(weights)


def _splines(assets: Floats, income: Floats, jobless: Floats) -> Floats:
    """A cubic B-spline basis in assets for each income state. It spans the constant."""
    continuous = len(np.unique(income)) > MOST_STATES
    groups = jobless if continuous else income
    blocks = [income[:, None]] if continuous else []
    for group in np.unique(groups):
        rows = groups == group
        held = assets[rows]
        count = min(SPLINE_KNOTS, len(held) // 20)
        knots = np.unique(np.quantile(np.unique(held), np.linspace(0, 1, count + 2)))
        if len(np.unique(held)) < 5:
            basis = held[:, None] == np.unique(held)
        else:
            basis = BSpline.design_matrix(held, np.pad(knots, 3, "edge"), 3).toarray()
        blocks.append(np.zeros((len(assets), basis.shape[1])))
        blocks[-1][rows] = basis
    return np.hstack(blocks)


def regress(
    config: Config, arrays: Mapping[str, Floats], names: Iterable[str] = REGRESSIONS
) -> dict[str, dict[str, float]]:
    """Results by regression. One that the sample cannot identify is left out.

    Those as published have no intercept, classical errors and a centred R². The others have
    errors clustered by household.
    """
    from statsmodels.regression.linear_model import OLS  # Its import adds warning filters.

    households, periods = arrays["jobless"].shape
    if periods <= FIRST_PERIOD:
        return {}
    data = {name: array[:, FIRST_PERIOD:].ravel() for name, array in arrays.items()}
    data["experience"] = experience(arrays["jobless"], config.experiment.recency).ravel()
    data["constant"] = np.ones(len(data["experience"]))
    clusters = np.repeat(np.arange(households), periods - FIRST_PERIOD)
    results = {}
    for name in names:
        terms = REGRESSIONS[name]
        if "splines" in terms:
            data["splines"] = _splines(data["assets"], data["income"], data["jobless"])
        design = np.column_stack([data[term] for term in terms])
        if (
            len(design) <= design.shape[1]
            or np.ptp(data["consumption"]) == 0
            or np.linalg.matrix_rank(design.T @ design, hermitian=True) < design.shape[1]
        ):
            continue
        model = OLS(data["consumption"], design, hasconst=True)
        if name in AS_PUBLISHED:
            results[name] = _summary(model.fit(), terms, classical=True)
        elif households > 1:
            fit = model.fit(cov_type="cluster", cov_kwds={"groups": clusters}, use_t=True)
            results[name] = _summary(fit, terms, classical=False)
    return results


def _summary(fit: Any, terms: tuple[str, ...], classical: bool) -> dict[str, float]:
    f = fit.fvalue if classical else math.nan
    values = (fit.nobs, fit.rsquared, fit.rsquared_adj, fit.llf, fit.aic, fit.bic, f)
    summary = dict(zip(FIT, values, strict=True))
    with _reporting:
        bounds, errors, chances = fit.conf_int(), fit.bse, fit.pvalues
    for i, term in enumerate(term for term in terms if term != "splines"):
        summary |= {term: fit.params[i], f"{term}_se": errors[i], f"{term}_p": chances[i]}
        summary |= {f"{term}_low": bounds[i, 0], f"{term}_high": bounds[i, 1]}
    return summary


def scarring(panel: Source, config: Config = PAPER) -> pd.DataFrame:
    """Regress consumption on the unemployment-experience index, in five ways.

    `panel` is a DataFrame or file with the columns `agent`, `period`, `state`, `income`, `assets`
    and `consumption`. The result has a row for each `regression` and `term`, with `estimate`,
    `se`, `p`, the 95% interval `low` and `high`, and the regression's fit statistics.
    """
    arrays = read_panel(panel, config, ("consumption", "income", "assets"))
    results = regress(config, arrays)
    if not results:
        raise InputError(
            f"the scarring regressions need more than {FIRST_PERIOD} periods and observations "
            "with some, but not only, past unemployment"
        )
    if missing := [name for name in REGRESSIONS if name not in results]:
        note(f"too little variation in the panel for {', '.join(missing)}")
    return pd.DataFrame(
        {"regression": name, "term": term, "estimate": result[term]}
        | {part: result[f"{term}_{part}"] for part in ("se", "p", "low", "high")}
        | {part: result[part] for part in FIT}
        for name, result in results.items()
        for term in REGRESSIONS[name]
        if term in result
    ).astype({"observations": int})
