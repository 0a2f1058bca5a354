"""MPCs of the unemployed by past liquidity, after Ganong et al. (2024)."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ..files.columns.inputs import Columns, Source, States, read_panel
from ..model.checks import Floats
from ..model.config import PAPER, Config
from ..model.errors import InputError
from ..model.published import QUARTERS
from ..runtime.scope import scoped

LAG, WINDOW = 8, 2  # MPCs are measured in the two quarters that start eight after classification.


def _welch(low: Floats, high: Floats) -> tuple[float, float]:
    """Welch's t and its two-sided p-value."""
    if min(len(low), len(high)) < 2:
        return math.nan, math.nan
    a, b = low.var(ddof=1) / len(low), high.var(ddof=1) / len(high)
    if a + b < 1e-24:
        return math.nan, math.nan
    t = (low.mean() - high.mean()) / math.sqrt(a + b)
    freedom = (a + b) ** 2 / (a**2 / (len(low) - 1) + b**2 / (len(high) - 1))
    return t, 2 * stdtr(freedom, -abs(t))


def liquidity_rows(
    config: Config, assets: Floats, jobless: Floats, mpcs: Floats
) -> list[dict[str, float]]:
    """A row for each classification quarter that ``(households, periods)`` arrays reach.

    They are NaN where a household is not observed.
    """
    rows = []
    for quarter in (q for q in QUARTERS if q + LAG + WINDOW <= assets.shape[1]):
        held = assets[:, quarter if config.experiment.classify == "each" else 0]
        seen = held[~np.isnan(held)]
        middle = np.median(seen) if len(seen) else math.nan
        poor, rich = (held <= middle)[:, None], (held > middle)[:, None]
        window = np.s_[:, quarter + LAG : quarter + LAG + WINDOW]
        groups = [mpcs[window][(jobless[window] > 0) & side] for side in (poor, rich)]
        low, high = (group.mean() if len(group) else math.nan for group in groups)
        t, p = _welch(*groups)
        counts = {"n_low": len(groups[0]), "n_high": len(groups[1])}
        row = {"quarter": quarter, "low": low, "high": high, "gap": low - high, "t": t, "p": p}
        rows.append(row | counts)
    return rows


@scoped
def mpc(
    panel: Source,
    config: Config = PAPER,
    *,
    columns: Columns | None = None,
    states: States | None = None,
    spacing: int = 1,
    unbalanced: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The mean MPC of the unemployed, by whether they held low or high assets two years before.

    `panel` is a DataFrame or file with the columns `agent`, `period`, `state`, `assets` and `mpc`.
    The result has `quarter`, `low`, `high`, `gap`, Welch's `t` and `p`, `n_low` and `n_high`. A
    group with no observations has a count of 0 and a mean of NaN. If the panel is not quarterly,
    `quarter` and the lag of eight count its waves, and ``attrs["period"]`` is "wave".

    Parameters
    ----------
    panel
        A DataFrame or a file, with a row for each household and period.
    columns
        The column for any role, as in ``{"agent": "pid", "unemployed": "u"}``.
    states
        The state for any label or code: "employed", "unemployed", "missing" or an index.
    spacing
        How far apart the waves are, in quarters if they are dated.
    unbalanced
        Whether to use each household's longest unbroken run of periods.

    Returns
    -------
    DataFrame
        A row for each quarter of classification.

    Examples
    --------
    >>> table = rlnumba.mpc(rlnumba.simulate(agents=500, agent="rational"))
    >>> list(table)[:4]
    ['quarter', 'low', 'high', 'gap']
    """
    read = read_panel(panel, config, ("assets", "mpc"), columns, states, spacing, unbalanced)
    arrays = read.by_date(max(QUARTERS) + LAG + WINDOW)
    rows = liquidity_rows(config, arrays["assets"], arrays["jobless"], arrays["mpc"])
    if not rows:
        raise InputError(
            f"the MPC experiment needs at least {LAG + WINDOW} periods; "
            f"the panel has {arrays['mpc'].shape[1]}"
        )
    table = pd.DataFrame(rows)
    table.attrs["period"] = "quarter" if read.runs.quarterly else "wave"
    return table
