"""The sample of households in an experiment, who are simulated no more than it needs."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...model.checks import Floats
from ...model.config import Config
from ..kinds.stepping import Stepping
from ..sample import Sample
from .lives import Lives, branches_of, lives_of
from .paths import Flows, IncomePath, follow_paths


class Subjects:
    """The households of `sample` in the economy `config`, whose lives an experiment can ask for.

    `make` returns fresh households of one kind, with one network. No TD errors are recorded.
    """

    def __init__(self, config: Config, sample: Sample, make: Callable[[], Stepping]) -> None:
        self.config = config
        self.sample = sample
        self._make = make
        self._usual: Lives | None = None

    def usual(self, periods: int) -> Lives:
        """Return the first `periods` of the sample's baseline lives, which are simulated once."""
        if self._usual is None:
            self._usual = self.live(self.sample)
        return self._usual.part(np.s_[:, :periods])

    def live(
        self, sample: Sample, mpc: bool = False, only: NDArray[np.bool_] | None = None
    ) -> Lives:
        """Return the lives of `sample` at constant prices, or of those rows that the mask `only`
        picks.
        """
        return lives_of(self._make(), sample, mpc=mpc, td_error=False, only=only)

    def alternatives(self, sample: Sample, prices: Sequence[Floats]) -> list[Lives]:
        """Return `sample`'s lives in each scenario of `prices`, of which the first is the longest.

        A scenario is ``(3, its periods + 1)``: gross interest rates, wages and transfers.
        """
        return list(branches_of(self._make(), sample, prices))

    def on_paths(self, sample: Sample, paths: Sequence[IncomePath]) -> tuple[Lives, list[Flows]]:
        """Return `sample`'s ordinary lives, and what it then does on each of `paths` of income."""
        return follow_paths(self._make, sample, paths)
