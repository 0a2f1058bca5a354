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
    source: str = setting("transaction", options=tuple(SCF_2016))
    unit: float = setting(9042.0, above=0)
    percentiles: tuple[float, ...] = setting((12.5, 37.5, 62.5, 87.5, 95.0))
    tail: str = setting("paper", options=("paper", "matched"))

    def check(self) -> None:
        if len(self.percentiles) != 5 or np.diff([0, *self.percentiles, 100]).min() <= 0:
            raise InputError("assets.percentiles must be five rising numbers between 0 and 100")

    def quantile(self, rank: Floats) -> Floats:
        """Assets in model units at ranks in [0, 1): linear from zero, then a Pareto tail.

        The paper's tail index does not take the tail through the last point; "matched" does.
        """
        values = np.array([0.0, *SCF_2016[self.source]]) / self.unit
        ranks = np.array([0.0, *self.percentiles]) / 100
        beyond = (1 - ranks[-1]) / (1 - ranks[-2] if self.tail == "matched" else 1)
        alpha = -math.log(beyond) / math.log(values[-1] / values[-2])
        tail = values[-2] * ((1 - rank) / (1 - ranks[-2])) ** (-1 / alpha)
        return np.where(rank <= ranks[-2], np.interp(rank, ranks, values), tail)
