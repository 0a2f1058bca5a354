"""Learners' distributions and mean policies on the block's grid, true to the aggregates.

An aggregate is the block's own plus a wedge, which is more exact than a count of the simulated
households. So the count is tilted until it has the aggregates' assets, and each mean policy is
stretched until it has the aggregate's mean.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...model.checks import Floats
from .dynasties import GROUPS
from .economy import Economy
from .ladder import on_grid
from .measures import Census
from .policies import Spread
from .problem import Values

_PRIOR = 1e-5  # the mass of rational households that fills in where few learners were seen


class Tally(NamedTuple):
    """Means over households and days, by the kernels' cells. Tallies may be blended."""

    leaving: Floats
    present: Floats
    departures: Floats  # (columns, cells), times the mass present


def tally(economy: Economy, censuses: Sequence[Census], left_out: int | None = None) -> Tally:
    count = len(censuses[0].departures)
    kept = np.arange(count) // (count // GROUPS) != left_out
    shares = kept[:, None] / (kept.sum() * len(censuses))

    def total(spreads: list[Spread], values: Floats | float = 1.0) -> Floats:
        weights = np.array([own.weights for own in spreads]) * shares * values
        return np.bincount(
            np.ravel([own.cells for own in spreads]), weights.ravel(), economy.mass.size
        )  # type: ignore[return-value]

    present = [census.present for census in censuses]
    departures = np.moveaxis(np.array([census.departures for census in censuses]), -1, 0)
    return Tally(
        total([census.leaving for census in censuses]),
        total(present),
        np.array([total(present, own) for own in departures]),
    )


def blend(tallies: Sequence[tuple[float, Tally]]) -> Tally:
    return Tally(*(sum(weight * own[n] for weight, own in tallies) for n in range(3)))  # type: ignore[arg-type]


def mean_departures(steady: Tally, change: Tally | None = None) -> Floats:
    """By (column, cell). A `change` in the tally is taken to first order."""
    mass = steady.present.clip(min=0) + _PRIOR
    means = steady.departures / mass
    if change is None:
        return means
    return means + (change.departures - means * change.present) / (
        mass + np.abs(change.present) + 100 * _PRIOR
    )


def distribution(
    economy: Economy, counted: Floats, rational: Floats, means: Mapping[str, float]
) -> Floats:
    """``Dbeg`` from a count, with the `rational` one's income states and the assets' `means`."""
    usual = economy.by_state(rational).clip(min=0)
    shares = usual.sum(axis=1, keepdims=True)
    mass = economy.by_state(on_grid(economy, counted)).clip(min=0)
    mass = mass + _PRIOR * (usual + 1e-200) / (shares + 1e-200)
    held = np.array([economy.by_state(economy.held(x))[0] for x in economy.assets])
    sizes = np.log1p((held - held.min(axis=1, keepdims=True)) / economy.unit)
    wanted = np.array([means[x] for x in economy.assets])
    for _ in range(100):
        mass /= mass.sum(axis=1, keepdims=True)
        total, within = shares[:, 0] @ mass, [mass @ x.T for x in (held, sizes)]
        gap = wanted - held @ total
        if np.abs(gap).max() < 1e-12 * (economy.unit + np.abs(wanted).max()):
            break
        slopes = (held * total) @ sizes.T - (shares * within[0]).T @ within[1]
        step = np.linalg.lstsq(slopes, gap, rcond=None)[0]
        mass *= np.exp(step / max(np.abs(step).max(), 1.0) @ sizes)
    return (shares * mass / mass.sum(axis=1, keepdims=True)).reshape(economy.mass.shape)


def policies(
    economy: Economy, values: Values, departures: Floats, mass: Floats, means: Mapping[str, float]
) -> Values:
    """The mean outcomes of the learners at each point, where the rational ones are `values`."""
    found = {}
    for name, departure in zip(economy.columns, on_grid(economy, departures), strict=True):
        own, usual = values[name] + departure, values[name]
        if name in economy.assets:
            own = own.clip(min=usual.min())
        elif name in economy.hetoutputs and np.isin(usual, (0, 1)).all():
            own = own.clip(0, 1)
        if name in means:
            room = (own - own.min()) * (own.max() - own)  # Its bounds stay where they are.
            room = room if np.vdot(mass, room) > 0 else np.ones(own.shape)
            own = own + room * (means[name] - np.vdot(mass, own)) / np.vdot(mass, room)
        found[name] = own
    return found
