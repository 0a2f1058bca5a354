"""Seven moments of a panel that its two published regressions imply.

The paper prints no summary statistics of its panel, but these can be recovered from its regression
table. We recover them in the same way from each of our replications, which gives seven more
comparisons with the paper.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.published import PUBLISHED

LABELS = {
    "implied_residual1": "S.d. of residuals in (1)",
    "implied_residual2": "S.d. of residuals in (2)",
    "implied_consumption": "S.d. of consumption",
    "implied_experience": "S.d. of experience, given income",
    "implied_assets": "S.d. of assets, given both",
    "implied_assets_on_income": "Assets on income",
    "implied_assets_on_experience": "Assets on experience",
}


def implied_moments(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return seven moments of a panel, recovered from the output of two least-squares regressions.

    Regression (1) is of consumption c on experience e and income y, and (2) adds assets a. `table`
    maps names such as "scarring1_r2" and "scarring2_assets" (a coefficient) to numbers, or to
    columns with a number for each replication. A missing name gives NaN. With n observations,
    coefficients b₁ and b₂, and log likelihoods L_k = −n/2 (1 + log 2π + log s_k²):

        s.d. of residuals in (k)        s_k = exp(−L_k / n − 1/2) / √(2π)
        s.d. of c                       s₁ / √(1 − R₁²)
        s.d. of e, given y              s₁ / (√n · se(b₁[e]))
        s.d. of a, given e and y        √|s₁² − s₂²| / |b₂[a]|
        slope of a on x = y or e        (b₁[x] − b₂[x]) / b₂[a]

    The last is the formula for omitted-variable bias, solved for the auxiliary slope. The standard
    error is recovered from the width of the 95% interval, since that is what the paper prints.
    """

    def scarring(name: str) -> Any:
        return table.get(f"scarring{name}", np.nan)

    observations, assets_coefficient = scarring("1_observations"), scarring("2_assets")
    residual_sd1, residual_sd2 = (
        np.exp(-scarring(f"{k}_log_likelihood") / observations - 0.5) / np.sqrt(2 * np.pi)
        for k in (1, 2)
    )
    experience_se = (scarring("1_experience_high") - scarring("1_experience_low")) / (2 * 1.96)
    sd_explained_by_assets = np.sqrt(np.abs(residual_sd1**2 - residual_sd2**2))
    income_bias = scarring("1_income") - scarring("2_income")
    experience_bias = scarring("1_experience") - scarring("2_experience")
    return {
        "implied_residual1": residual_sd1,
        "implied_residual2": residual_sd2,
        "implied_consumption": residual_sd1 / np.sqrt(1 - scarring("1_r2")),
        "implied_experience": residual_sd1 / (np.sqrt(observations) * experience_se),
        "implied_assets": sd_explained_by_assets / np.abs(assets_coefficient),
        "implied_assets_on_income": income_bias / assets_coefficient,
        "implied_assets_on_experience": experience_bias / assets_coefficient,
    }


PAPERS = implied_moments(PUBLISHED)  # the moments that the paper's own table implies
