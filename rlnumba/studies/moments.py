"""Simulated moments as a repeatable function of the parameters."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..agents.anchoring import rational_anchor
from ..agents.curves import asset_points
from ..agents.kinds import Agent, kind
from ..agents.lives import Lives, live
from ..agents.network import Network, calibration
from ..agents.pretraining import pretrain_many
from ..agents.rational import solve
from ..agents.sample import Sample, Sampler
from ..experiments.designs import DESIGNS, Design, Live
from ..experiments.mpc import LAG, WINDOW
from ..experiments.scarring import REGRESSIONS
from ..experiments.statistics import statistics
from ..model.checks import Floats
from ..model.config import Config
from ..model.errors import unknown
from ..model.facts import FACTS, IN_SAMPLE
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


def _papers_design(config: Config, names: Sequence[str]) -> Design:
    regressions = [r for r in REGRESSIONS if r in {_NEEDS[name] for name in names}]
    ends = [int(q[1]) + LAG + WINDOW for name in names if (q := re.search(r"_q(\d+)", name))]

    def measure(own: Config, sample: Sample, run: Live) -> dict[str, float]:
        return statistics(own, run(sample, mpc=True), regressions=regressions)

    periods = max([*ends, config.experiment.periods if regressions else 0])
    return Design((IN_SAMPLE,), lambda own: own, periods, measure)


class MomentSimulator:
    """The same households, luck and networks at every parameter value."""

    def __init__(
        self,
        config: Config,
        names: Sequence[str],
        seed: int,
        agents: int,
        networks: int,
        agent: Agent = "learner",
        first: int = 0,
    ) -> None:
        for name in names:
            if name not in _NEEDS and name not in FACTS:
                raise unknown("statistic", name, [*_NEEDS, *FACTS])
        self.config, self.names, self.agent = config, list(names), kind(agent)
        families = {FACTS[name].family for name in names if name not in _NEEDS}
        designs = [design for design in DESIGNS if families & set(design.families)]
        if papers := [name for name in names if name in _NEEDS]:
            designs.append(_papers_design(config, papers))
        longest = max(design.periods for design in designs)
        require_memory(100 * agents * longest, f"a sample of {agents:,} households")
        blocks = networks * -(-BLOCKS // networks)
        # Only households who share a network are not independent.
        self.draws = np.arange(blocks) % networks if self.agent.has_network else np.arange(blocks)
        # The lottery splits each block by the quarter of the win.
        edges = first + max(agents // blocks, 4 if families else 1) * np.arange(blocks + 1)
        self.studies: list[tuple[Design, list[Sample], list[Network]]] = []
        for design in designs:
            own = design.economy(config)
            samples = [
                Sampler(own, seed).draw(start, stop, design.periods)
                for start, stop in itertools.pairwise(edges.tolist())
            ]
            fitted = pretrain_many(own, seed, networks) if self.agent.has_network else []
            self.studies.append((design, samples, fitted))

    def best_fit_only(self) -> list[str]:
        """The families of facts for which a network missed its tolerance."""
        return [
            family
            for design, _, networks in self.studies
            if any(network.fit["error"] >= self.config.network.tolerance for network in networks)
            for family in design.families
        ]

    def blocks(self, changes: Mapping[str, float]) -> Floats:
        """The moments in each independent draw, ``(draws, moments)``."""
        rows: list[dict[str, float]] = [{} for _ in self.draws]
        agent, changed = self.agent.changed(self.config, changes)
        for design, samples, networks in self.studies:
            old, own = design.economy(self.config), design.economy(changed)
            if own.household != old.household:
                networks = [carried_to(network, old, own) for network in networks]
            for row, sample, draw in zip(rows, samples, self.draws, strict=True):
                run = functools.partial(_lives, own, agent, networks[draw] if networks else None)
                row |= design.measure(own, sample, run)
        by_draw = pd.DataFrame(rows).reindex(columns=self.names).groupby(self.draws).mean()
        return without_gaps(by_draw.to_numpy(float, copy=True))


def _lives(
    config: Config,
    agent: Agent,
    network: Network | None,
    sample: Sample,
    prices: Floats | None = None,
    mpc: bool = False,
) -> Lives:
    return live(config, agent, sample, network, mpc=mpc, prices=prices)
