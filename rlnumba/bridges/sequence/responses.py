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
from sequence_jacobian.blocks.het_block import HetBlock

from ...model.checks import Floats
from ...runtime.progress import track
from . import news
from .dynasties import Dynasties
from .economy import Day, Economy
from .measures import measure
from .sizing import both_ways, fitting_size
from .steady import span

SHORT, EXACT = 8, 4  # dates of a short run, and those that are not smoothed
_REPEATS = {True: 3, False: 12}  # of the short run, with foresight and without: a surprise is small
_LONG, _LONGEST = 1.5, 1000  # lifetimes, and dates
_SHORT_LUCK, _LONG_LUCK = 100, 200
_PERSISTENCE = 0.95  # of the noise in a running sum
_TRUST = 4.0  # how much less noise a short run has


class Response(NamedTuple):
    """To one input. A run has derivatives by (group, direction, date, column)."""

    news: news.News
    short: Floats
    long: Floats | None  # A horizon of up to `SHORT` needs none.

    def sums(self, horizon: int) -> Floats:
        """The running sums, up to any horizon."""
        if self.long is None or horizon <= SHORT:
            return self.short[:, :, :horizon]
        runs = np.concatenate([self.short, self.long], axis=2)
        return _smoother(self.long.shape[2], horizon) @ runs

    def loadings(self, horizon: int) -> Floats:
        known = self.news.loadings[:horizon]
        return np.pad(known, ((0, horizon - len(known)), (0, 0)))

    def fake_news(self, sums: Floats) -> Floats:
        """By (column, date, distance), from the mean of `sums` over groups."""
        return np.diff(sums, axis=1, prepend=0).T @ self.loadings(sums.shape[1]).T

    def apply(self, path: Floats) -> Floats:
        """The wedge under a shock, by (group, date, column)."""
        ahead = hankel(path) @ self.loadings(len(path))  # how much of each direction a date has
        steps = np.diff(self.sums(len(path)), axis=2, prepend=0)
        return fftconvolve(steps, ahead.T[None, :, :, None], axes=2)[:, :, : len(path)].sum(axis=1)

    def column_sum(self, horizon: int, date: int) -> Floats:
        """The sum of the Jacobian's column for a shock at `date`, by (group, column)."""
        sums = self.sums(horizon)[:, :, horizon - 1 - date :]
        return np.einsum("gktc,tk->gc", sums, self.loadings(date + 1))


def jacobian(fake_news: Floats) -> Floats:
    return HetBlock.J_from_F(fake_news)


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

    def runs(length: int, lucks: range) -> Floats:
        found = []
        for direction in track(kinds.directions, f"Shocks to {name}"):
            day = functools.partial(direction.day, economy, name, foreseen=foresight)
            size = fitting_size(economy, start, name, day, length, bool(direction.today))
            size, sides = both_ways(economy, start, functools.partial(_again, day, length), size)
            up, down = (
                np.mean([measure(economy, people().branch(), d, n).wedge for n in lucks], axis=0)
                for d in sides
            )
            found.append((up - down) / (2 * size))
        return np.stack(found, axis=1)

    short = (
        known.short if known else runs(SHORT, range(_SHORT_LUCK, _SHORT_LUCK + _REPEATS[foresight]))
    )
    if horizon <= SHORT:
        return Response(kinds, short, None)
    length = min(int(_LONG * span(people().design)), _LONGEST)
    return Response(kinds, short, runs(length, range(_LONG_LUCK, _LONG_LUCK + 1)))


def _again(day: Callable[[float], Day], length: int, size: float) -> list[Day]:
    return [day(size)] * length


@functools.lru_cache(maxsize=32)
def _smoother(length: int, horizon: int) -> Floats:
    """The matrix from a short and a long run to a running sum.

    The sum's first steps stand as measured. The rest are fitted by generalised least squares, with
    a penalty on their curvature that averages over about a third of the time since the shock. Past
    the long run's end they fade, and are zero from half as far again.
    """
    count = length * 3 // 2
    dates, steps = np.arange(count), np.eye(count)
    short, long = np.split(np.eye(SHORT + length), [SHORT])
    short, sums = np.diff(short, axis=0, prepend=0), steps.cumsum(axis=0)[:length]
    trust = (_TRUST * (SHORT / dates.clip(min=SHORT)) ** 2).clip(min=1)[:, None]
    penalty = ((trust * (dates[:, None] / 3) ** 2)[1:-1] * np.diff(steps, 2, axis=0))[EXACT - 1 :]
    design, data = (x[SHORT:] - _PERSISTENCE * x[SHORT - 1 : -1] for x in (sums, long))
    design = np.vstack([_TRUST * steps[EXACT:SHORT], design, penalty])
    data = np.vstack([_TRUST * short[EXACT:], data, np.zeros((len(penalty), SHORT + length))])
    data -= design[:, :EXACT] @ short[:EXACT]
    fitted = np.linalg.lstsq(design[:, EXACT:-2], data, rcond=None)[0]
    return np.vstack([short[:EXACT], fitted]).cumsum(axis=0)[np.arange(horizon).clip(max=count - 3)]
