"""Malmendier and Shen's regression (their table 2, column 1), on simulated households."""

import numpy as np

from ..model.checks import Floats, Ints
from .regression import last_slope

BORN = 25  # the age at which a simulated life starts
AGES = np.arange(43, 58, 2)  # at the eight interviews; the study's mean is 49
PERIODS = 4 * (int(AGES[-1]) - BORN + 1)
# The quarters of the year whose flows an interview records, counted from its own.
YEARS = {"scarring_psid": np.arange(4), "scarring_psid_recalled": np.arange(-4, 0)}
_DATES, _WAVE = 4 * (AGES - BORN), 8


def experience(jobless: Floats, national: float) -> Floats:
    """The study's index at each interview, ``(households, waves)``, from quarterly `jobless`.

    At age A it is a mean over ages 1 to A - 2, weighted by age. The last three interviews stand for
    the last five of those years, and the `national` rate for the rest.
    """
    weights = (AGES - 2, 2 * AGES - 7, 2 * AGES - 11)
    own = sum(w * jobless[:, _DATES - _WAVE * k] for k, w in enumerate(weights, start=1))
    total = (AGES - 2) * (AGES - 1) / 2
    return (own + national * (total - sum(weights))) / total


def coefficient(
    consumption: Floats, income: Floats, assets: Floats, jobless: Floats, year: Ints
) -> float:
    """Log consumption on experience, with household and age effects, from quarterly arrays.

    The controls are log income, its value at the last interview and wealth, each with its square,
    and unemployment now. Everyone is of one cohort, so the age effects are also the year effects.
    """
    quarters = _DATES[:, None] + year
    spent, earned, lagged = (
        np.log(flow[:, dates].sum(axis=2))
        for flow, dates in ((consumption, quarters), (income, quarters), (income, quarters - _WAVE))
    )
    levels = [x - x.mean() for x in (earned, lagged, assets[:, _DATES])]
    index = experience(jobless, float(jobless.mean()))
    data = np.stack([spent, jobless[:, _DATES], *levels, *(x**2 for x in levels), index], axis=-1)
    spreads = np.linalg.norm(data - data.mean(axis=(0, 1)), axis=(0, 1))
    for axis in (0, 1):  # The panel is balanced, so demeaning takes out both effects exactly.
        data -= data.mean(axis=axis, keepdims=True)
    data = data.reshape(-1, data.shape[2])
    return last_slope(data[:, 0], data[:, 1:], spreads[1:])
