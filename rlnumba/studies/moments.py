"""Simulated moments as a repeatable function of the learning parameters."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..agents.anchoring import rational_anchor
from ..agents.curves import asset_points
from ..agents.lives import live
from ..agents.network import Network, calibration
from ..agents.pretraining import pretrain_many
from ..agents.rational import solve
from ..agents.sample import Sampler
from ..experiments.mpc import LAG, WINDOW
from ..experiments.scarring import REGRESSIONS
from ..experiments.statistics import statistics
from ..model.checks import Floats
from ..model.config import Config
from ..model.errors import unknown
from ..model.published import QUARTERS
from ..runtime.memory import require_memory

BLOCKS = 8  # Households come in at least this many blocks, each with its own statistics.
_RIDGE = 1e-7

_NEEDS: dict[str, str | None] = {
    **{f"mpc_{group}_q{q}": None for group in ("low", "high", "gap") for q in QUARTERS},
    **{
        f"{name}_{term}": name
        for name, terms in REGRESSIONS.items()
        for term in (*terms, "r2")
        if term != "splines"
    },
}


def carried_to(network: Network, old: Config, new: Config) -> Network:
    """`network` with its output layer moved by the change in the rational expected value.

    Pre-training afresh would give an unrelated network at each beta, and so a jagged objective.
    An anchored network just takes the new anchor.
    """
    if network.anchor:
        return dataclasses.replace(
            network, anchor=rational_anchor(new), calibration=calibration(new)
        )
    points = asset_points(old, old.network.points)
    change = (solve(new).expected_value(points) - solve(old).expected_value(points)).ravel()
    inputs = np.stack(np.meshgrid(old.income.levels, points, indexing="ij"), -1).reshape(-1, 2)
    z = (inputs - network.input_mean) / network.input_scale
    hidden = np.maximum(np.maximum(z @ network.w1.T + network.b1, 0) @ network.w2.T + network.b2, 0)
    centred = hidden - hidden.mean(axis=0)
    gram = centred.T @ centred
    gram += _RIDGE * max(np.trace(gram), 1.0) * np.eye(len(gram))
    shift = np.linalg.solve(gram, centred.T @ change)
    b3 = network.b3 + change.mean() - hidden.mean(axis=0) @ shift
    return dataclasses.replace(network, w3=network.w3 + shift, b3=b3, calibration=calibration(new))


def without_gaps(blocks: Floats) -> Floats:
    """Fill in blocks that had nobody to observe, if two or more others did.

    Each moment keeps the mean, and the standard error, that the observed blocks give it.
    """
    count = len(blocks)
    for column in blocks.T:
        seen = int(np.isfinite(column).sum())
        if 2 <= seen < count:
            mean, stretch = np.nanmean(column), np.sqrt(count * (count - 1) / (seen * (seen - 1)))
            column[:] = mean + stretch * np.nan_to_num(column - mean)
    return blocks


class MomentSimulator:
    """The same households, luck and networks at every parameter value."""

    def __init__(
        self,
        config: Config,
        names: Sequence[str],
        seed: int,
        agents: int,
        networks: int,
    ) -> None:
        for name in names:
            if name not in _NEEDS:
                raise unknown("statistic", name, _NEEDS)
        self.config, self.names = config, list(names)
        self.regressions = [r for r in REGRESSIONS if r in {_NEEDS[name] for name in names}]
        ends = [int(q[1]) + LAG + WINDOW for name in names if (q := re.search(r"_q(\d+)", name))]
        periods = max([*ends, config.experiment.periods if self.regressions else 0])
        require_memory(100 * agents * periods, f"a sample of {agents:,} households")
        self.networks = pretrain_many(config, seed, networks)
        blocks = networks * -(-BLOCKS // networks)
        size = max(agents // blocks, 1)
        self.samples = [
            Sampler(config, seed).draw(b * size, (b + 1) * size, periods) for b in range(blocks)
        ]

    def blocks(self, changes: Mapping[str, float]) -> Floats:
        """The moments on each network, ``(networks, moments)``: the draws that are independent."""
        config, networks = self.config.replace(changes), self.networks
        if config.household != self.config.household:
            networks = [carried_to(network, self.config, config) for network in networks]
        rows = []
        for b, sample in enumerate(self.samples):
            lives = live(config, "learner", sample, networks[b % len(networks)])
            named = statistics(config, lives, regressions=self.regressions)
            rows.append([named.get(name, np.nan) for name in self.names])
        by_network = pd.DataFrame(rows).groupby(np.arange(len(rows)) % len(networks)).mean()
        return without_gaps(by_network.to_numpy(copy=True))
