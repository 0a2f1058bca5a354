"""A sample of households in an experiment, who live no more than it needs."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...model.checks import Floats
from ...model.config import Config
from ..kinds.stepping import Stepping
from ..sample import Sample
from .lives import Lives, branches_of, lives_of


class Subjects:
    """`make` gives households of one kind, with one network. No TD errors are recorded."""

    def __init__(self, config: Config, sample: Sample, make: Callable[[], Stepping]) -> None:
        self.config, self.sample, self._make = config, sample, make
        self._usual: Lives | None = None

    def usual(self, periods: int) -> Lives:
        """The first `periods` of the sample's own lives, which are simulated once."""
        if self._usual is None:
            self._usual = self.live(self.sample)
        return self._usual.part(np.s_[:, :periods])

    def live(
        self, sample: Sample, mpc: bool = False, only: NDArray[np.bool_] | None = None
    ) -> Lives:
        """The lives of `sample`, or `only` some of its rows."""
        return lives_of(self._make(), sample, mpc=mpc, td_error=False, only=only)

    def alternatives(self, sample: Sample, prices: Sequence[Floats]) -> list[Lives]:
        """Lives under each of `prices`, for as long as they last. The first last longest."""
        return list(branches_of(self._make(), sample, prices))
