"""Running a population, and keeping its wedge and, if asked, where its households are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from ...kernels.block.belief_search import MIDDLE
from ...kernels.block.panel import HELD, STATE
from ...model.checks import Floats
from .dynasties import GROUPS, Dynasties, Leg
from .economy import Day, Economy
from .policies import Spread, own_outcomes, rough, spread

# Rough hetoutputs are slow, so a response has them for some households, and ever less often.
_CONSULTED = 250  # in each group
_LOOKS = np.unique(np.r_[0:4, np.geomspace(4, 2**20, 37).round()]).astype(int)


class Census(NamedTuple):
    """Every household on one day."""

    leaving: Spread  # by the assets that it carries out of the day
    present: Spread  # by those that it brought
    departures: Floats  # (households, corners, columns): its own outcomes less the rational ones


class Measured(NamedTuple):
    wedge: Floats  # (groups, dates, columns): learners less, with the control variate, twins
    censuses: list[Census]


def measure(
    economy: Economy,
    people: Dynasties,
    days: Sequence[Day],
    luck: int,
    counted: Sequence[int] = (),
    looks: Sequence[int] | None = None,
) -> Measured:
    """Take `people` through `days`, with a census at each date of `counted`.

    Rough hetoutputs are measured for everyone at the dates `looks`, if those are given.
    """
    names, everyone = rough(economy).names, np.arange(people.design.agents)
    columns, twins = [economy.columns.index(n) for n in names], people.design.control_variate
    some = everyone.reshape(GROUPS, -1)[:, : _CONSULTED if looks is None else None].ravel()
    looks = [*_LOOKS[len(days) > _LOOKS], len(days) - 1] if looks is None else looks
    parts, censuses, seen = [], [], {}
    for t, leg in people.live(economy, days, luck, [*(looks if names else ()), *counted]):
        parts.append(leg.means[:, :, 0] - twins * leg.means[:, :, 1])
        who, looking = everyone if t in counted else some, bool(names) and t in looks
        if looking or t in counted:
            around, outcomes = own_outcomes(economy, people, leg, who)
        if looking:
            own = np.einsum("hc,hcn->hn", around.weights, outcomes) - twins * people.last[who, 1]
            by_group = own[:, columns].reshape(GROUPS, -1, len(names))
            seen[t] = by_group[:, : len(some) // GROUPS].mean(axis=1)
        if t in counted:
            censuses.append(_census(economy, people, leg, around, outcomes))
    wedge = np.concatenate(parts, axis=1)
    if seen:
        values = np.array(list(seen.values()))
        if len(seen) > 1:
            dates = np.arange(len(days)).clip(min(seen), max(seen))
            values = make_interp_spline(list(seen), values, k=1)(dates)
        wedge[..., columns] = values.swapaxes(0, 1)
    return Measured(wedge, censuses)


def _census(
    economy: Economy, people: Dynasties, leg: Leg, present: Spread, outcomes: Floats
) -> Census:
    leaving = spread(economy, people.records[:, STATE], people.records[:, HELD : HELD + 2])
    departures = (outcomes - leg.ladder.outcomes[present.cells, MIDDLE])[..., :-1]
    return Census(_compact(leaving), _compact(present), departures.astype(np.float32))


def _compact(own: Spread) -> Spread:
    """Every steady state that a solver tries keeps its censuses."""
    return Spread(own.cells.astype(np.int32), own.weights.astype(np.float32), own.below[:0].copy())
