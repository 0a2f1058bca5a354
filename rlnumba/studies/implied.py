"""Seven moments of a panel that its two published regressions imply.

They are worked out in the same way from the paper's table and from each of our replications.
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


def implied(table: Mapping[str, Any]) -> dict[str, Any]:
    """`table` holds the regressions' statistics by name: numbers, or columns of them."""

    def get(name: str) -> Any:
        return table.get(f"scarring{name}", np.nan)

    count, assets = get("1_observations"), get("2_assets")
    # A Gaussian log likelihood is -n/2 (1 + log 2π + log σ²).
    first, second = (
        np.exp(-get(f"{k}_log_likelihood") / count - 0.5) / np.sqrt(2 * np.pi) for k in (1, 2)
    )
    error = (get("1_experience_high") - get("1_experience_low")) / (2 * 1.96)
    values = (
        first,
        second,
        first / np.sqrt(1 - get("1_r2")),
        first / (np.sqrt(count) * error),
        np.sqrt(np.abs(first**2 - second**2)) / np.abs(assets),
        # A coefficient moves by the omitted variable's own, times its slope on that regressor.
        (get("1_income") - get("2_income")) / assets,
        (get("1_experience") - get("2_experience")) / assets,
    )
    return dict(zip(LABELS, values, strict=True))


PAPERS = implied(PUBLISHED)
