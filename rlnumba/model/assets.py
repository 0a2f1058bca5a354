"""The distribution of initial assets."""

import math
from dataclasses import dataclass

import numpy as np

from .checks import Floats
from .errors import InputError
from .section import Section, setting

# Medians by net-worth group in the 2016 Survey of Consumer Finances, in 2016 dollars. Source:
# Federal Reserve Board, SCF chartbook, interactive_bulletin_charts_nwcat_median.csv, whose 2022
# dollars are divided by 1.23337.
SCF_2016 = {
    "transaction": (720.0, 2_220.0, 7_500.0, 23_600.0, 79_000.0),
    "financial": (1_000.0, 10_020.0, 62_200.0, 283_900.0, 1_296_100.0),
}


@dataclass(frozen=True)
class Assets(Section):
    """The settings ``assets.*``: the distribution from which initial assets are drawn.

    Attributes
    ----------
    source
        Which assets of the 2016 Survey of Consumer Finances to use: a key of `SCF_2016`.
    unit
        Dollars in one model unit. The default is a quarter's income of the employed.
    percentiles
        The percentiles, from 0 to 100, at which the survey's five medians are placed.
    tail
        How the index of the Pareto tail is set: see `quantile`.
    """

    source: str = setting("transaction", options=tuple(SCF_2016))
    unit: float = setting(9042.0, above=0)
    percentiles: tuple[float, ...] = setting((12.5, 37.5, 62.5, 87.5, 95.0))
    tail: str = setting("paper", options=("paper", "matched"))

    def check(self) -> None:
        """Raise `InputError` unless there are five percentiles, rising strictly from 0 to 100."""
        if len(self.percentiles) != 5 or np.diff([0, *self.percentiles, 100]).min() <= 0:
            raise InputError("assets.percentiles must be five rising numbers between 0 and 100")

    def quantile(self, rank: Floats) -> Floats:
        """Return initial assets, in model units, at each `rank` in [0, 1): the inverse c.d.f.

        The survey's five medians v1..v5 (`SCF_2016`, in dollars, divided by `unit`) stand at the
        ranks p1..p5 (`percentiles` / 100). Up to p4 the function is linear between (0, 0) and those
        points. Above p4 it is the Pareto tail ``v4 * ((1 - rank) / (1 - p4)) ** (-1 / alpha)``,
        with ``alpha = -log(tail_share) / log(v5 / v4)``.

        The paper takes ``tail_share = 1 - p5``, with which the tail misses (p5, v5). With `tail`
        "matched" it is ``(1 - p5) / (1 - p4)``, and the tail passes through that point.
        """
        medians = np.array([0.0, *SCF_2016[self.source]]) / self.unit
        ranks = np.array([0.0, *self.percentiles]) / 100
        tail_share = (1 - ranks[-1]) / (1 - ranks[-2] if self.tail == "matched" else 1)
        alpha = -math.log(tail_share) / math.log(medians[-1] / medians[-2])
        tail = medians[-2] * ((1 - rank) / (1 - ranks[-2])) ** (-1 / alpha)
        return np.where(rank <= ranks[-2], np.interp(rank, ranks, medians), tail)
