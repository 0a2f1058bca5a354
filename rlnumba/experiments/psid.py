"""Malmendier and Shen's regression (their table 2, column 1), on simulated households.

Their data are the Panel Study of Income Dynamics (PSID), which interviews households every second
year. We sample simulated quarterly lives in the same way.
"""

import numpy as np

from ..model.checks import Floats, Ints
from .regression import last_slope

BORN = 25  # the age at which a simulated life starts
AGES = np.arange(43, 58, 2)  # at the eight interviews; the study's mean is 49
PERIODS = 4 * (int(AGES[-1]) - BORN + 1)
# The quarters of the year whose flows an interview records, counted from its own.
YEARS = {"scarring_psid": np.arange(4), "scarring_psid_recalled": np.arange(-4, 0)}
_INTERVIEWS = 4 * (AGES - BORN)  # the quarter of life in which each interview falls
_WAVE = 8  # quarters between interviews


def interview_experience(jobless: Floats, national_rate: float) -> Floats:
    """Return Malmendier and Shen's experience index at each interview, as ``(households, waves)``.

    `jobless` is ``(households, quarters)``, 1 in unemployment and 0 otherwise. Interviews are at
    `AGES` in years, which are the quarters `_INTERVIEWS`, `_WAVE` (8) quarters apart. At age A the
    index is the mean of unemployment over ages 1 to A - 2, weighted by age, so the weights total
    (A - 2)(A - 1)/2. Unemployment at the three previous interviews stands for the last five of
    those years:

    - one wave ago, for age A - 2, with weight A - 2;
    - two waves ago, for ages A - 3 and A - 4, with weight 2A - 7;
    - three waves ago, for ages A - 5 and A - 6, with weight 2A - 11.

    The `national_rate` of unemployment stands for all earlier years.
    """
    weights = (AGES - 2, 2 * AGES - 7, 2 * AGES - 11)
    personal = sum(
        weight * jobless[:, _INTERVIEWS - _WAVE * waves_ago]
        for waves_ago, weight in enumerate(weights, start=1)
    )
    total = (AGES - 2) * (AGES - 1) / 2
    return (personal + national_rate * (total - sum(weights))) / total


def coefficient(
    consumption: Floats, income: Floats, assets: Floats, jobless: Floats, year: Ints
) -> float:
    """Return the coefficient on experience in Malmendier and Shen's regression of log consumption.

    The arrays are ``(households, quarters)``, and are sampled at the quarters `_INTERVIEWS`, which
    are `_WAVE` quarters apart. Consumption and income are summed over a year: the four quarters
    that `year` gives as offsets from the interview. The controls are unemployment at the interview,
    and log income, its value at the last interview and wealth, each centred and with its square.
    The sample's mean unemployment serves as the national rate in the index.

    There are household and age effects. Everyone is of one cohort, so the age effects are also the
    year effects. `data` is ``(households, waves, variables)``, with the outcome first and
    experience last. `spreads`, each variable's norm about its mean before the effects are removed,
    is the scale for judging collinearity. The result is NaN if the controls and effects explain
    experience.
    """
    quarters = _INTERVIEWS[:, None] + year
    log_consumption, log_income, lagged_log_income = (
        np.log(flow[:, dates].sum(axis=2))
        for flow, dates in ((consumption, quarters), (income, quarters), (income, quarters - _WAVE))
    )
    controls = [
        control - control.mean()
        for control in (log_income, lagged_log_income, assets[:, _INTERVIEWS])
    ]
    index = interview_experience(jobless, float(jobless.mean()))
    data = np.stack(
        [
            log_consumption,
            jobless[:, _INTERVIEWS],
            *controls,
            *(control**2 for control in controls),
            index,
        ],
        axis=-1,
    )
    spreads = np.linalg.norm(data - data.mean(axis=(0, 1)), axis=(0, 1))
    for axis in (0, 1):  # The panel is balanced, so demeaning takes out both effects exactly.
        data -= data.mean(axis=axis, keepdims=True)
    data = data.reshape(-1, data.shape[2])
    # `last_slope` is the least-squares coefficient on the last regressor, which is experience.
    return last_slope(data[:, 0], data[:, 1:], spreads[1:])
