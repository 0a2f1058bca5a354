"""Step 7, continued: the arrays of ``ss.internals``, made from snapshots of the learners.

An aggregate is the rational one plus the learning effect, which is more exact than a mean over the
simulated households. So the internals are adjusted to agree with it: the histogram of households is
tilted until it holds the aggregate assets, and each mean policy is shifted until it has the
aggregate's mean.
"""

from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....model.checks import Floats
from ..rational.economy import Economy
from ..rational.model import Variables
from .belief_grid import from_cells
from .jackknife import GROUPS, VARIANT
from .means import Internals, learner_means
from .measurement import Lottery, Snapshot, carried_values

_PRIOR = 1e-5  # the mass of rational households that fills in where few learners were observed


class Histogram(NamedTuple):
    """Means over households and dates, by cell. Every field is linear in the households."""

    closing: Floats  # (cells,): the mass, by the assets saved
    opening: Floats  # (cells,): the mass, by the assets with which the period began
    deviations: Floats  # (columns, cells): outcomes less the rational ones, times the opening mass


def steady_internals(
    economy: Economy, counts: Histogram, aggregates: Mapping[str, float]
) -> Variables:
    """Return the learners' arrays on the grid, by name, adjusted to match their `aggregates`.

    They are the distributions before and after the income draw, ``Dbeg`` and ``D``, the mean
    policies in the histogram `counts`, and the rational policies as ``anchor_*``. The means are
    `LearnerMeans`, which warn if they are used as policies, as does a path measured from them.
    """
    rational = economy.variables
    before_draw = tilted_distribution(economy, counts.closing, rational["Dbeg"], aggregates)
    after_draw = economy.block.make_exog_law_of_motion(rational).forward(before_draw)
    internals = mean_policies(economy, rational, mean_deviations(counts), after_draw, aggregates)
    asset_shape, carried = after_draw.shape[-len(economy.assets) :], carried_values(economy)
    for name in economy.columns:
        means = learner_means(internals[name], asset_shape, name if name in carried else None)
        internals |= {name: means, added_name(economy.block, f"anchor_{name}"): rational[name]}
    return internals | {"Dbeg": before_draw, "D": after_draw}


def published_internals(
    economy: Economy, arrays: Variables, records: Mapping[str, object]
) -> Variables:
    """Return ``ss.internals[name]``: the block's, with the learners' `arrays` and our `records`.

    A jackknife's repeats get an ordinary dict, since the first call has given any warning.
    """
    added = {added_name(economy.block, name): record for name, record in records.items()}
    internals = economy.ss.internals[economy.block.name] | arrays | added
    return Internals(internals) if VARIANT.get().left_out is None else internals


def added_name(block: Any, name: str) -> str:
    """Return the key of our entry `name` among the internals of the ``HetBlock`` `block`.

    The block's own names come first. If it has a hetoutput ``se``, our standard errors are ``se_``.
    """
    return free_name(name, block.internals)


def free_name(name: str, taken: Container[str]) -> str:
    """Return `name`, with as many underscores after it as keep it out of `taken`."""
    while name in taken:
        name += "_"
    return name


def histogram(
    economy: Economy, snapshots: Sequence[Snapshot], left_out: int | None = None
) -> Histogram:
    """Count the households of `snapshots` by cell (flattened grid point), to a total mass of 1.

    The result has the mass by closing assets, the mass by opening assets, and for each column the
    opening mass times the learners' deviation from the rational outcome. Households are in `GROUPS`
    equal, consecutive groups, of which the group `left_out` gets no weight.
    """
    households = len(snapshots[0].deviations)
    included = np.arange(households) // (households // GROUPS) != left_out
    shares = included[:, None] / (included.sum() * len(snapshots))

    def by_cell(lotteries: list[Lottery], values: Floats | float = 1.0) -> Floats:
        """Sum `values`, by (snapshot, household, corner), into the cells of those corners.

        Each is weighted by its lottery's weight and by the household's share of the population.
        """
        weights = np.array([lottery.weights for lottery in lotteries]) * shares * values
        cells = np.ravel([lottery.cells for lottery in lotteries])
        return np.bincount(cells, weights.ravel(), economy.distribution.size)  # type: ignore[return-value]

    opening = [snapshot.opening for snapshot in snapshots]
    deviations = np.moveaxis(np.array([snapshot.deviations for snapshot in snapshots]), -1, 0)
    return Histogram(
        by_cell([snapshot.closing for snapshot in snapshots]),
        by_cell(opening),
        np.array([by_cell(opening, column) for column in deviations]),
    )


def weighted_sum(histograms: Sequence[tuple[float, Histogram]]) -> Histogram:
    """Return the sum of (weight, histogram) pairs, field by field."""
    return Histogram(*(sum(weight * x[n] for weight, x in histograms) for n in range(3)))  # type: ignore[arg-type]


def mean_deviations(steady: Histogram, change: Histogram | None = None) -> Floats:
    """Return the learners' mean outcome less the rational one, by (output, grid point).

    The histogram `steady` has the mass of learners who begin the period at each point (`opening`),
    and that mass times their mean deviation (`deviations`). The result is the ratio, which `_PRIOR`
    shrinks to zero where learners are few. A `change` in the histogram moves this ratio to first
    order, by the quotient rule, with a larger denominator that damps the move where the mass is
    small or changes much.
    """
    mass = steady.opening.clip(min=0) + _PRIOR
    means = steady.deviations / mass
    if change is None:
        return means
    damped_mass = mass + np.abs(change.opening) + 100 * _PRIOR
    return means + (change.deviations - means * change.opening) / damped_mass


def tilted_distribution(
    economy: Economy, counts: Floats, rational: Floats, means: Mapping[str, float]
) -> Floats:
    """Return ``Dbeg`` on the grid: the histogram `counts`, tilted to hold the assets in `means`.

    `counts` is by cell. Each income state keeps its share of the `rational` distribution, a little
    of which is added so that no state is empty. Within a state, the mass is multiplied by
    ``exp(θ · log(1 + assets above the grid's start / mean income))``, with one θ for each asset.
    Newton's method finds θ, in steps of at most 1. The derivative of mean assets in θ is the
    covariance, within states, between assets and those logs.
    """
    prior = economy.by_state(rational).clip(min=0)
    shares = prior.sum(axis=1, keepdims=True)
    mass = economy.by_state(from_cells(economy, counts)).clip(min=0)
    mass = mass + _PRIOR * (prior + 1e-200) / (shares + 1e-200)
    assets = np.array([economy.by_state(economy.holdings(x))[0] for x in economy.assets])
    logs = np.log1p((assets - assets.min(axis=1, keepdims=True)) / economy.mean_income)
    targets = np.array([means[x] for x in economy.assets])
    for _ in range(100):
        mass /= mass.sum(axis=1, keepdims=True)
        marginal = shares[:, 0] @ mass
        gap = targets - assets @ marginal
        if np.abs(gap).max() < 1e-12 * (economy.mean_income + np.abs(targets).max()):
            break
        state_assets, state_logs = mass @ assets.T, mass @ logs.T
        covariance = (assets * marginal) @ logs.T - (shares * state_assets).T @ state_logs
        step = np.linalg.lstsq(covariance, gap, rcond=None)[0]
        mass *= np.exp(step / max(np.abs(step).max(), 1.0) @ logs)
    return (shares * mass / mass.sum(axis=1, keepdims=True)).reshape(economy.distribution.shape)


def mean_policies(
    economy: Economy,
    variables: Variables,
    deviations: Floats,
    distribution: Floats,
    means: Mapping[str, float],
) -> Variables:
    """Return the learners' mean outcome at each point of the grid, for each of the block's columns.

    It is the rational outcome in `variables` plus `deviations`, by (column, cell). Savings are kept
    above the borrowing limit, and an indicator within [0, 1]. An outcome in `means` is then shifted
    until it has that mean under `distribution`. The shift is in proportion to ``(x - min x)
    (max x - x)``, which leaves its bounds where they are, or uniform if that has no mass.
    """
    policies = {}
    for name, deviation in zip(economy.columns, from_cells(economy, deviations), strict=True):
        rational = variables[name]
        policy = rational + deviation
        if name in economy.assets:
            policy = policy.clip(min=rational.min())
        elif name in economy.hetoutputs and np.isin(rational, (0, 1)).all():
            policy = policy.clip(0, 1)
        if name in means:
            shape = (policy - policy.min()) * (policy.max() - policy)
            if not np.vdot(distribution, shape) > 0:
                shape = np.ones(policy.shape)
            gap = means[name] - np.vdot(distribution, policy)
            policy = policy + shape * gap / np.vdot(distribution, shape)
        policies[name] = policy
    return policies
