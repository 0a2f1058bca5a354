"""The few kinds of day from which every column of a Jacobian is made.

As in the fake-news algorithm, ``J[t, s] - J[t - 1, s - 1]`` is the response at t to one day on
which a shock is s periods ahead. Those days span few directions. One is the shock itself, one is a
shock that lasts, and the rest are the principal components of what those two leave.
"""

from typing import NamedTuple

import numpy as np

from ...agents.sample import pick
from ...model.checks import Floats
from .economy import Day, Economy, Outlook
from .sizing import TINY, small_change

_FARTHEST = 2000  # periods; news from further ahead is taken to do nothing
_FADED = 1e-4  # of the strongest news
_EDGES = np.unique(np.geomspace(1, _FARTHEST + 1, 28).round()).astype(int)  # Distances are pooled.
_WATCHED = 600  # cells at which two days are compared
_COMPONENTS, _LEFT = 2, 0.05  # at most so many, until only this share of the news is left out


class Direction(NamedTuple):
    """A change to a day, for each unit of shock."""

    today: float  # in the input itself
    outlook: Floats  # in each of the outlook's prospects, and then in its value

    def day(self, economy: Economy, name: str, size: float, foreseen: bool) -> Day:
        outlook = _moved(economy, size * self.outlook)
        return economy.date(outlook, {name: size * self.today}, foreseen)


class News(NamedTuple):
    directions: list[Direction]
    loadings: Floats  # (distances, directions): the day with a shock that far ahead, as a blend


def _stacked(outlook: Outlook) -> Floats:
    return np.array([*outlook.prospects.values(), outlook.value])


def _moved(economy: Economy, change: Floats) -> Outlook:
    usual = economy.day.outlook
    *prospects, value = _stacked(usual) + change
    return Outlook(dict(zip(usual.prospects, prospects, strict=True)), value)


def directions(economy: Economy, name: str, mass: Floats, foresight: bool) -> News:
    """Those of an input, judged where households have the distribution `mass`."""
    usual, size = economy.day, small_change(economy, name)
    base, eve = _stacked(usual.outlook), _stacked(usual.eve)
    today = Direction(1.0, 0 * base)
    watched = pick(mass.ravel().clip(min=0), (np.arange(_WATCHED) + 0.5) / _WATCHED)
    rows = [list(economy.block.backward).index(n) for n in economy.preferences.marginals.values()]

    def surprises(value: Floats) -> Floats:
        own = economy.by_state(value)
        return (own - economy.shares @ own).ravel()[watched]

    risk = max(float(surprises(base[-1]).std()), 1e-3 * economy.scales(usual)[1])

    def felt(change: Floats) -> Floats:
        """The relative changes in marginal values, and in what there is to learn from."""
        beliefs = (change[rows] / base[rows]).reshape(len(rows), -1)[:, watched]
        return np.r_[beliefs.ravel(), 0.3 * surprises(change[-1]) / risk]

    change = (_stacked(today.day(economy, name, size, True).eve) - eve) / size
    if not (foresight and size * np.abs(felt(change)).max() > 1e-13):
        return News([today], np.ones((1, 1)))
    pooled, marks, strongest = np.zeros((len(_EDGES) - 1, *base.shape)), [], 0.0
    for distance in range(1, _FARTHEST + 1):
        pooled[np.searchsorted(_EDGES, distance, "right") - 1] += change
        marks.append(felt(change))
        strongest = max(strongest, now := float(np.linalg.norm(marks[-1])))
        if now < _FADED * strongest:
            break
        # A common rise in the value is no news, and would only grow beside the rest.
        change[-1] -= np.vdot(mass, change[-1]) * (np.ptp(usual.beta) < 1e-6)
        size = TINY / max(np.abs(change[rows] / base[rows]).max(), np.abs(marks[-1]).max())
        change = (_stacked(economy.date(_moved(economy, size * change), {}, True).eve) - eve) / size

    bands = np.array([felt(own) for own in pooled])
    lasting = bands.sum(axis=0)
    rest = bands - np.outer(bands @ lasting, lasting) / (lasting @ lasting)
    blends, strengths, _ = np.linalg.svd(rest, full_matrices=False)
    left = np.sqrt(np.cumsum(strengths[::-1] ** 2)[::-1]) / np.linalg.norm(bands)
    blends = np.vstack([np.ones(len(bands)), blends.T[: min((left > _LEFT).sum(), _COMPONENTS)]])
    ahead = np.linalg.lstsq((blends @ bands).T, np.array(marks).T, rcond=None)[0].T
    # The lasting shock is simulated with its own day in it, so that it gives a column's sum.
    loadings = np.vstack([np.eye(1, len(blends) + 1), np.column_stack([-ahead[:, 0], ahead])])
    outlooks = np.tensordot(blends, pooled, 1)
    return News([today, *(Direction(float(k == 0), x) for k, x in enumerate(outlooks))], loadings)
