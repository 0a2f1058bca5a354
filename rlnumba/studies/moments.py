"""Simulated moments as a repeatable function of the parameters."""

import copy
import dataclasses
import functools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..agents.kinds.catalogue import Agent, Kind, kind
from ..agents.kinds.stepping import Stepping
from ..agents.networks.curves import asset_points
from ..agents.networks.network import Network, calibration
from ..agents.networks.pretraining import pretrain_many
from ..agents.running.subjects import Subjects
from ..agents.sample import Sample, Sampler
from ..agents.solving.policy_value import rational_anchor
from ..agents.solving.rational import solve
from ..experiments.designs import DESIGNS, Design, as_configured
from ..experiments.mpc import LAG, WINDOW
from ..experiments.scarring import REGRESSIONS
from ..experiments.statistics import mpc_statistics, out_of_work, scarring_statistics, statistics
from ..model.checks import Floats
from ..model.config import Config
from ..model.errors import unknown
from ..model.facts import FACTS, IN_SAMPLE
from ..model.published import QUARTERS
from ..runtime.memory import require_memory
from ..runtime.threads import parallel_map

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


def _first_mpcs(subjects: Subjects) -> dict[str, float]:
    """The MPCs by liquidity at birth. Only those who are jobless in their window need to live."""
    config, sample = subjects.config, subjects.sample.until(LAG + WINDOW)
    states = sample.states[:, :-1]
    asked = out_of_work(config, states[:, LAG:]).sum(axis=1) > 0
    mpcs = np.full(states.shape, np.nan)
    mpcs[asked] = subjects.live(sample, mpc=True, only=asked).mpc
    return mpc_statistics(config, np.broadcast_to(sample.assets[:, None], mpcs.shape), states, mpcs)


def _papers_design(config: Config, names: Sequence[str]) -> Design:
    regressions = [r for r in REGRESSIONS if r in {_NEEDS[name] for name in names}]
    quarters = [int(q[1]) for name in names if (q := re.search(r"_q(\d+)", name))]
    ends = [quarter + LAG + WINDOW for quarter in quarters]
    periods = max([*ends, config.experiment.periods if regressions else 0])

    def measure(subjects: Subjects) -> dict[str, float]:
        if any(quarters):
            lives = subjects.live(subjects.sample.until(periods), mpc=True)
            return statistics(subjects.config, lives, regressions=regressions)
        found = _first_mpcs(subjects) if quarters else {}
        if regressions:
            found |= scarring_statistics(subjects.config, subjects.usual(periods), regressions)
        return found

    return Design((IN_SAMPLE,), as_configured, periods, measure)


class _Economy(NamedTuple):
    """The designs that share an economy, and so its households."""

    designs: list[Design]
    samples: list[Sample]  # one for each block
    networks: list[Network]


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
        size = max(agents // blocks, 4 if families else 1)
        self.economies: list[_Economy] = []
        for derive in dict.fromkeys(design.economy for design in designs):
            own, here = derive(config), [design for design in designs if design.economy is derive]
            periods = max(design.periods for design in here)
            sample = Sampler(own, seed).draw(first, first + size * blocks, periods)
            samples = [sample.between(k * size, (k + 1) * size) for k in range(blocks)]
            fitted = pretrain_many(own, seed, networks) if self.agent.has_network else []
            self.economies.append(_Economy(here, samples, fitted))

    def best_fit_only(self) -> list[str]:
        """The families of facts for which a network missed its tolerance."""
        return [
            family
            for designs, _, networks in self.economies
            if any(network.fit["error"] >= self.config.network.tolerance for network in networks)
            for design in designs
            for family in design.families
        ]

    def blocks(self, changes: Mapping[str, float]) -> Floats:
        """The moments in each independent draw, ``(draws, moments)``."""
        agent, changed = self.agent.changed(self.config, changes)
        each = functools.partial(parallel_map, serial=agent.is_custom)

        def in_economy(economy: _Economy) -> list[dict[str, float]]:
            derive = economy.designs[0].economy
            old, own, networks = derive(self.config), derive(changed), economy.networks
            if own.household != old.household:
                networks = [carried_to(network, old, own) for network in networks]
            makers = [_maker(agent, own, network) for network in networks] or [_maker(agent, own)]

            def in_block(k: int) -> dict[str, float]:
                subjects = Subjects(own, economy.samples[k], makers[k % len(makers)])
                return _merged(design.measure(subjects) for design in economy.designs)

            return each(in_block, range(len(self.draws)))

        rows = map(_merged, zip(*each(in_economy, self.economies), strict=True))
        by_draw = pd.DataFrame(rows).reindex(columns=self.names).groupby(self.draws).mean()
        return without_gaps(by_draw.to_numpy(float, copy=True))


def _maker(agent: Kind, config: Config, network: Network | None = None) -> Callable[[], Stepping]:
    """Ours are solved for once, and then copied."""
    if agent.is_custom:
        return functools.partial(agent.households, config, network)
    return functools.partial(copy.copy, agent.households(config, network))


def _merged(parts: Iterable[dict[str, float]]) -> dict[str, float]:
    return {name: value for part in parts for name, value in part.items()}
