"""Simulated moments as a deterministic function of the parameters, for estimation and scoring."""

import copy
import dataclasses
import functools
import math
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
from ..experiments.designs import DESIGNS, StudyDesign, as_configured
from ..experiments.mpc import LAG, WINDOW
from ..experiments.scarring import REGRESSIONS
from ..experiments.statistics import mpc_statistics, out_of_work, scarring_statistics, statistics
from ..model.checks import Floats
from ..model.config import Config
from ..model.errors import unknown
from ..model.facts import FACTS, IN_SAMPLE
from ..model.periods import require_quarterly
from ..model.published import QUARTERS
from ..runtime.memory import require_memory
from ..runtime.threads import parallel_map
from .thread_safety import needs_calling_thread

MIN_SUBSAMPLES = 8  # Each has its own statistics, whose variation gives the simulation's error.
_RIDGE_PENALTY = 1e-7  # as a share of the trace of the Gram matrix

# The paper's statistics that can be moments, each with the regression it needs, or None for an MPC.
_PAPER_STATISTICS: dict[str, str | None] = {
    **{f"mpc_{group}_q{q}": None for group in ("low", "high", "gap") for q in QUARTERS},
    **{
        f"{regression}_{term}": regression
        for regression, terms in REGRESSIONS.items()
        for term in (*terms, "r2")
        if term != "splines"
    },
}


def adjust_network(network: Network, old: Config, new: Config) -> Network:
    """Return `network`, which was pre-trained under `old`, adjusted to the preferences in `new`.

    Pre-training afresh would give an unrelated network at each β, and so a jagged objective. We
    instead move only the linear output layer, EV = w3·h + b3, where h is the output of the second
    ReLU layer at the standardised inputs (income, savings). Let d be the change in the rational
    expected value on a grid of those inputs, and H the matrix of h there, with centred columns.
    The ridge regression of d on h gives

        Δw3 = (H′H + λI)⁻¹ H′d,    Δb3 = mean(d) − mean(h)·Δw3.

    λ is the tiny share `_RIDGE_PENALTY` of the trace of H′H, which inactive units make singular.

    An anchored network only adds a correction to the exact rational value, its anchor, so it just
    takes the new anchor. `calibration` records the economy that the result belongs to.
    """
    if network.anchor:
        return dataclasses.replace(
            network, anchor=rational_anchor(new), calibration=calibration(new)
        )
    savings = asset_points(old, old.network.points)
    change = (solve(new).expected_value(savings) - solve(old).expected_value(savings)).ravel()
    inputs = np.stack(np.meshgrid(old.income.levels, savings, indexing="ij"), -1).reshape(-1, 2)
    standardised = (inputs - network.input_mean) / network.input_scale
    first_layer = np.maximum(standardised @ network.w1.T + network.b1, 0)
    second_layer = np.maximum(first_layer @ network.w2.T + network.b2, 0)
    centred = second_layer - second_layer.mean(axis=0)
    gram = centred.T @ centred
    gram += _RIDGE_PENALTY * max(np.trace(gram), 1.0) * np.eye(len(gram))
    w3_change = np.linalg.solve(gram, centred.T @ change)
    b3 = network.b3 + change.mean() - second_layer.mean(axis=0) @ w3_change
    return dataclasses.replace(
        network, w3=network.w3 + w3_change, b3=b3, calibration=calibration(new)
    )


def fill_missing_draws(moments: Floats) -> Floats:
    """Fill the NaNs in `moments`, ``(draws, moments)``, in place, and return it.

    A draw is NaN if it had nobody to observe. Suppose that k of a column's n draws are observed.
    The missing ones are set to their mean, and the observed deviations from it are multiplied by
    √(n(n − 1) / (k(k − 1))). The n draws then have the mean, and the standard error of the mean,
    that the k had, so callers need not treat them specially. A column with k < 2 is left as it is.
    """
    draws = len(moments)
    for column in moments.T:
        observed = int(np.isfinite(column).sum())
        if 2 <= observed < draws:
            mean = np.nanmean(column)
            stretch = np.sqrt(draws * (draws - 1) / (observed * (observed - 1)))
            column[:] = mean + stretch * np.nan_to_num(column - mean)
    return moments


def _mpcs_by_initial_assets(subjects: Subjects) -> dict[str, float]:
    """Return the paper's MPC statistics for households classified by their assets at quarter 0.

    They are the mean MPCs of the unemployed, with low and with high initial assets, during the
    `WINDOW` quarters that start at quarter `LAG`. So only households who are unemployed in that
    window need to be simulated, which saves most of the work; the others' MPCs stay NaN.

    `subjects` holds the sample, and simulates the rows asked for. The sample's states are
    ``(households, periods + 1)``, with a last column that only the last TD update needs.
    `mpc_statistics` takes ``(households, periods)`` arrays, but of assets reads only quarter 0.
    """
    config, sample = subjects.config, subjects.sample.until(LAG + WINDOW)
    states = sample.states[:, :-1]
    is_measured = out_of_work(config, states[:, LAG:]).sum(axis=1) > 0
    mpcs = np.full(states.shape, np.nan)
    mpcs[is_measured] = subjects.live(sample, mpc=True, only=is_measured).mpc
    return mpc_statistics(config, np.broadcast_to(sample.assets[:, None], mpcs.shape), states, mpcs)


def _paper_design(config: Config, names: Sequence[str]) -> StudyDesign:
    """Return a design that measures the paper's statistics `names`, and simulates no more.

    A name is an MPC such as "mpc_low_q5", or a regression's result such as "scarring2_assets", for
    which `_PAPER_STATISTICS` gives the regression. An MPC for households classified at quarter q is
    measured over `WINDOW` quarters from q + `LAG`, and a regression needs all of
    ``experiment.periods``. Lives last as long as the longest of these needs. The design runs in the
    configured economy, and belongs to the family of facts `IN_SAMPLE`.
    """
    needed = {_PAPER_STATISTICS[name] for name in names}
    regressions = [regression for regression in REGRESSIONS if regression in needed]
    matches = (re.search(r"_q(\d+)", name) for name in names)
    quarters = [int(match[1]) for match in matches if match]
    window_ends = [quarter + LAG + WINDOW for quarter in quarters]
    periods = max([*window_ends, config.experiment.periods if regressions else 0])

    def measure(subjects: Subjects) -> dict[str, float]:
        """Simulate the households in `subjects`, and return the paper's statistics by name.

        The caller wants the scarring `regressions`, and the MPCs of households classified by
        liquidity at `quarters`; either list may be empty. If any quarter is later than 0, all live
        for `periods` with their MPCs recorded, and `statistics` computes both. Otherwise it is
        cheaper to get the MPCs from short lives of the unemployed alone, and the regressions from
        `subjects.usual`, lives without MPCs that other designs share.
        """
        if any(quarter > 0 for quarter in quarters):
            lives = subjects.live(subjects.sample.until(periods), mpc=True)
            return statistics(subjects.config, lives, regressions=regressions)
        results = _mpcs_by_initial_assets(subjects) if quarters else {}
        if regressions:
            results |= scarring_statistics(subjects.config, subjects.usual(periods), regressions)
        return results

    return StudyDesign((IN_SAMPLE,), as_configured, periods, measure)


class _Economy(NamedTuple):
    """The study designs that run in one economy, and the households that they share."""

    designs: list[StudyDesign]
    subsamples: list[Sample]  # initial assets and income draws
    networks: list[Network]  # at birth; empty for a kind of household that has none


class MomentSimulator:
    """Simulates moments from the same households, income draws and networks at any parameters.

    Attributes
    ----------
    config, household_kind
        The settings and the kind of household, before any parameter is changed.
    names
        The moments: statistics of the paper, or facts from outside studies.
    economies
        For each economy that the moments need, its designs, subsamples and networks.
    draw_of_subsample : (subsamples,)
        The independent draw that each subsample belongs to. Subsamples that share a network are
        not independent, and so make one draw.
    """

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
        """Draw the households and pre-train the networks that every later simulation will use.

        Each of `names` is one of the paper's statistics, or one of the outside `FACTS`. A fact
        belongs to a family, which one of the `DESIGNS` measures, and `design.economy` derives that
        design's economy from `config`. Designs with the same economy share their households.

        Each economy gets about `agents` households of kind `agent`, numbered from `first`, so that
        two simulators with one `seed` can be kept independent. They are split into equal
        subsamples, at least `MIN_SUBSAMPLES` and a multiple of `networks`. Subsample k is born with
        network k mod `networks`, and all subsamples of one network count as one independent draw.
        For a kind without a network, every subsample is a draw.
        """
        require_quarterly(config.time, "every moment that is compared with data")
        for name in names:
            if name not in _PAPER_STATISTICS and name not in FACTS:
                raise unknown("statistic", name, [*_PAPER_STATISTICS, *FACTS])
        self.config = config
        self.names = list(names)
        self.household_kind = kind(agent)
        has_network = self.household_kind.has_network

        families = {FACTS[name].family for name in names if name not in _PAPER_STATISTICS}
        designs = [design for design in DESIGNS if families & set(design.families)]
        if paper_names := [name for name in names if name in _PAPER_STATISTICS]:
            designs.append(_paper_design(config, paper_names))
        household_periods = agents * max(design.periods for design in designs)
        # We allow 100 bytes for each household and period.
        require_memory(100 * household_periods, f"a sample of {agents:,} households")

        count = subsample_count(networks)
        self.draw_of_subsample = np.arange(count) % networks if has_network else np.arange(count)
        # The lottery design needs a winner in each of a year's four quarters.
        size = max(agents // count, 4 if families else 1)
        self.economies: list[_Economy] = []
        for derive_economy in dict.fromkeys(design.economy for design in designs):
            economy = derive_economy(config)
            sharing = [design for design in designs if design.economy is derive_economy]
            periods = max(design.periods for design in sharing)
            sample = Sampler(economy, seed).draw(first, first + size * count, periods)
            subsamples = [sample.between(k * size, (k + 1) * size) for k in range(count)]
            pretrained = pretrain_many(economy, seed, networks) if has_network else []
            self.economies.append(_Economy(sharing, subsamples, pretrained))

    def families_with_poor_fit(self) -> list[str]:
        """Return the families of facts in whose economy a network missed its fit tolerance.

        ``network.fit["error"]`` is pre-training's held-out error. An economy whose networks miss is
        still simulated, on the best fits, so its moments include that error.
        """
        return [
            family
            for economy in self.economies
            if any(net.fit["error"] >= self.config.network.tolerance for net in economy.networks)
            for design in economy.designs
            for family in design.families
        ]

    def blocks(self, changes: Mapping[str, float]) -> Floats:
        """Return the moments `self.names` in each independent draw, ``(draws, moments)``.

        `changes` gives parameters' values by name, either settings or attributes of a user's class.
        The households, their income draws and their networks are the same in every call.

        Each of `self.economies` holds the same number of subsamples, and measures some of the
        moments in each. Subsample k's moments from all economies make one row. Rows with the same
        `self.draw_of_subsample` share a network, and are averaged into one draw. A moment that a
        few draws could not observe is filled in, so that its mean and standard error are kept.
        """
        household_kind, changed_config = self.household_kind.changed(self.config, changes)
        serial = needs_calling_thread(household_kind)

        def measure_economy(economy: _Economy) -> list[dict[str, float]]:
            """Return the statistics of all the economy's study designs, a dict for each subsample.

            The designs share one function that derives their economy from a configuration. The
            networks were pre-trained in the economy of `self.config`, and households now live in
            that of `changed_config`, which has the trial parameters. If the `household` section
            differs, as with a new β, the networks are adjusted to it. Subsample k is born with
            network k modulo their number; a kind without networks has a single factory.
            """
            derive_economy = economy.designs[0].economy
            old, new = derive_economy(self.config), derive_economy(changed_config)
            networks = economy.networks
            if new.household != old.household:
                networks = [adjust_network(network, old, new) for network in networks]
            factories = [household_factory(household_kind, new, network) for network in networks]
            factories = factories or [household_factory(household_kind, new)]

            def measure_subsample(k: int) -> dict[str, float]:
                subjects = Subjects(new, economy.subsamples[k], factories[k % len(factories)])
                return _merged(design.measure(subjects) for design in economy.designs)

            return parallel_map(measure_subsample, range(len(economy.subsamples)), serial=serial)

        by_economy = parallel_map(measure_economy, self.economies, serial=serial)
        by_subsample = pd.DataFrame(map(_merged, zip(*by_economy, strict=True)))
        by_draw = by_subsample.reindex(columns=self.names).groupby(self.draw_of_subsample).mean()
        return fill_missing_draws(by_draw.to_numpy(float, copy=True))


def subsample_count(networks: int) -> int:
    """Return the least multiple of `networks` that is at least `MIN_SUBSAMPLES`.

    Households are split into that many subsamples, so that each network serves equally many.
    """
    return networks * math.ceil(MIN_SUBSAMPLES / networks)


def household_factory(
    household_kind: Kind, config: Config, network: Network | None = None
) -> Callable[[], Stepping]:
    """Return a function that makes a new object for simulating households of `household_kind`.

    Building one of our kinds may mean solving a model, so it is built once and then copied. A
    user's class (`is_custom`) is built anew each time, since shallow copies might share its state.
    """
    if household_kind.is_custom:
        return functools.partial(household_kind.households, config, network)
    return functools.partial(copy.copy, household_kind.households(config, network))


def _merged(dicts: Iterable[dict[str, float]]) -> dict[str, float]:
    return {name: value for results in dicts for name, value in results.items()}
