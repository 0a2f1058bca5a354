"""Learning's wedge in a Jacobian, from populations that live one kind of day again and again.

That measures the running sum of the response to one such day, and a sum is what general
equilibrium needs to know well. A long run gives it. A few short ones, with a larger shock, give its
first dates.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import hankel
from scipy.signal import fftconvolve

from ...model.checks import Floats
from ...progress.tasks import track
from . import news
from .dynasties import Dynasties
from .economy import Day, Economy
from .measures import measure
from .sizing import both_ways, fitting_size
from .smoothing import SHORT, running_sums
from .steady import span

_REPEATS = {True: 3, False: 12}  # of the short run, with foresight and without: a surprise is small
_LONG, _LONGEST = 1.5, 1000  # lifetimes, and dates
_SHORT_LUCK, _LONG_LUCK = 100, 200
_FEWEST, _MOST = 1 / 12, 1 / 2  # of the households, in a long run, whose noise is smoothed


class Response(NamedTuple):
    """To one input. A run has derivatives by (group, direction, date, column)."""

    news: news.News
    short: Floats
    long: Floats | None  # A horizon of up to `SHORT` needs none.

    def sums(self, horizon: int) -> Floats:
        """The running sums, up to any horizon."""
        if self.long is None or horizon <= SHORT:
            return self.short[:, :, :horizon]
        return running_sums(self.short, self.long, horizon)

    def times(self, ratio: float) -> "Response":
        """To an input of which a unit is `ratio` of this one."""
        return self._replace(news=self.news._replace(loadings=ratio * self.news.loadings))

    def loadings(self, horizon: int) -> Floats:
        known = self.news.loadings[:horizon]
        return np.pad(known, ((0, horizon - len(known)), (0, 0)))

    def fake_news(self, sums: Floats) -> Floats:
        """By (column, date, distance), from the mean of `sums` over groups."""
        return np.diff(sums, axis=1, prepend=0).T.copy() @ self.loadings(sums.shape[1]).T

    def apply(self, path: Floats) -> Floats:
        """The wedge under a shock, by (group, date, column)."""
        ahead = hankel(path) @ self.loadings(len(path))  # how much of each direction a date has
        daily = np.diff(self.sums(len(path)), axis=2, prepend=0)
        return fftconvolve(daily, ahead.T[None, :, :, None], axes=2)[:, :, : len(path)].sum(axis=1)

    def first_column(self, sums: Floats) -> Floats:
        """The Jacobian's, by (group, date, column)."""
        return np.einsum("gktc,k->gtc", np.diff(sums, axis=2, prepend=0), self.news.loadings[0])

    def column_sum(self, sums: Floats, date: int) -> Floats:
        """The sum of the Jacobian's column for a shock at `date`, by (group, column)."""
        return np.einsum("gktc,tk->gc", sums[:, :, -1 - date :], self.loadings(date + 1))


def jacobians(fake_news: Floats) -> Floats:
    """The sums down each diagonal, in place."""
    for t in range(1, fake_news.shape[1]):
        fake_news[:, t, 1:] += fake_news[:, t - 1, :-1]
    return fake_news


def respond(
    economy: Economy,
    name: str,
    foresight: bool,
    start: Floats,
    people: Callable[[], Dynasties],
    known: Response | None,
    horizon: int,
) -> Response:
    """The response to an input, with the runs that `horizon` needs and `known` lacks."""
    if known is not None and (known.long is not None or horizon <= SHORT):
        return known
    kinds = known.news if known else news.directions(economy, name, start, foresight)

    def plan(direction: news.Direction, length: int) -> tuple[float, list[list[Day]]]:
        day = functools.partial(direction.day, economy, name, foreseen=foresight)
        size = fitting_size(economy, start, name, day, length, bool(direction.today))
        return both_ways(economy, start, functools.partial(_again, day, length), size)

    def runs(length: int, lucks: range) -> Floats:
        sizes, sides = zip(*(plan(own, length) for own in kinds.directions), strict=True)
        shares = _shares(kinds, np.array(sizes)) if length > SHORT else np.ones(len(sizes))
        found = []
        for k in track(range(len(sizes)), f"{'long' if length > SHORT else 'short'} run in {name}"):
            up, down = (
                np.mean(
                    [measure(economy, people().branch(shares[k]), d, n).wedge for n in lucks], 0
                )
                for d in sides[k]
            )
            found.append((up - down) / (2 * sizes[k]))
        return np.stack(found, axis=1)

    short = (
        known.short if known else runs(SHORT, range(_SHORT_LUCK, _SHORT_LUCK + _REPEATS[foresight]))
    )
    if horizon <= SHORT:
        return Response(kinds, short, None)
    length = min(int(_LONG * span(people().design)), _LONGEST)
    return Response(kinds, short, runs(length, range(_LONG_LUCK, _LONG_LUCK + 1)))


def _shares(kinds: news.News, sizes: Floats) -> Floats:
    """Of the households, for each direction, in proportion to the noise that it adds (Neyman).

    That is its loading over its size: in a day's news, and in the sum that a lasting shock has.
    """
    noises = [np.linalg.norm(x, axis=0) / sizes for x in (kinds.loadings, kinds.loadings.cumsum(0))]
    shares = np.max([own / own.max() for own in noises], axis=0).clip(_FEWEST, _MOST)
    # The errors of those that move the input itself partly cancel, if they share their households.
    return np.where([own.today for own in kinds.directions], _MOST, shares)


def _again(day: Callable[[float], Day], length: int, size: float) -> list[Day]:
    return [day(size)] * length
