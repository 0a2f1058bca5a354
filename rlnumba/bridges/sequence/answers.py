"""The wrapped block's own answers plus the wedge, under the block's own names for things."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from ...model.checks import Floats
from . import internals
from .budget import Terms
from .economy import Economy
from .problem import Paths, Values
from .sizing import small_change
from .transitions import transition
from .views import VIEW, answered, error, mean
from .wedges import Derivatives, Wedges


class Steady(NamedTuple):
    totals: dict[str, float]  # by column, for the block's outputs
    errors: dict[str, float]
    wedge: Floats  # the mean, by column
    internals: Values


class Motion(NamedTuple):
    totals: dict[str, Floats]  # deviations from the steady state, by column
    wedge: Floats | None  # by group
    internals: Values  # deviations too


def _balances(wedges: Wedges, economy: Economy) -> bool:
    """Whether consumption's wedge comes from the budget, so that Walras's law holds exactly."""
    return wedges.design.control_variate and economy.budget.terms.exact


def _spent(terms: Terms, now: Floats, before: Floats) -> Floats:
    """Consumption's wedge, given the others, by column on the last axis."""
    return now[..., :-1] @ terms.outputs + before[..., :-1] @ terms.returns


def _level(wedges: Wedges, economy: Economy) -> Floats:
    wedge = wedges.level(economy)
    if _balances(wedges, economy):
        spent = economy.columns.index(economy.preferences.consumption)
        wedge[:, spent] = _spent(economy.budget.terms, wedge, wedge)
    return wedge


def steady_state(wedges: Wedges, economy: Economy) -> Steady:
    by_group, share = _level(wedges, economy), wedges.design.control_variate
    wedge, noise, column = mean(by_group), error(by_group), economy.columns.index
    totals = {o: share * economy.ss[o.upper()] + float(wedge[column(o)]) for o in economy.outputs}
    counted = wedges.tally(economy)
    start = internals.distribution(economy, counted.leaving, economy.values["Dbeg"], totals)
    mass = economy.block.make_exog_law_of_motion(economy.values).forward(start)
    found = internals.policies(
        economy, economy.values, internals.mean_departures(counted), mass, totals
    )
    found |= {f"anchor_{name}": economy.values[name] for name in economy.columns}
    answered(True)
    errors = {o: float(noise[column(o)]) for o in totals}
    return Steady(totals, errors, wedge, found | {"Dbeg": start, "D": mass})


def rational_jacobian(wedges: Wedges, matrix: Floats) -> Floats:
    """The part of ours that is the block's own `matrix`."""
    if not wedges.foresight:  # Every shock is a surprise.
        matrix = np.tril(toeplitz(matrix[:, 0]))
    return wedges.design.control_variate * matrix


def derivatives(wedges: Wedges, economy: Economy, name: str, horizon: int) -> Derivatives | None:
    found = wedges.derivatives(economy, name, horizon)
    answered(found is not None)
    if found is None or not _balances(wedges, economy):
        return found
    size, prospects = small_change(economy, name), economy.day.outlook.prospects
    if ("terms", name) not in economy.kept:
        steps = (economy.step(economy.shocked({name: x}), prospects) for x in (size, -size))
        economy.kept["terms", name] = [economy.budget.at(values) for values in steps]
    up, down = economy.kept["terms", name]
    if up.exact and down.exact:
        level, terms = mean(wedges.level(economy)), economy.budget.terms
        direct = (_spent(up, level, level) - _spent(down, level, level)) / (2 * size)
        now, before = np.tensordot([terms.outputs, terms.returns], found.matrices[:-1], 1)
        now[1:] += before[:-1]
        spent = economy.columns.index(economy.preferences.consumption)
        found.matrices[spent] = now + direct * np.eye(horizon)
    return found


def motion(
    wedges: Wedges, economy: Economy, changes: Paths, origin: Economy | None, names: Sequence[str]
) -> Motion:
    """A nonlinear path, with the internals in `names`."""
    dates = list(economy.backward(changes, wedges.foresight))[::-1]
    outputs, start = economy.outputs, (origin or economy).values["Dbeg"]
    plain = [name for name in names if not name.startswith("anchor_")]
    paths = economy.forward(dates, start, [*outputs, *plain, *(economy.columns if names else ())])
    mass = paths["D"].reshape(len(dates), -1)
    totals = {
        o: wedges.design.control_variate
        * (np.einsum("tc,tc->t", mass, paths[o].reshape(mass.shape)) - economy.ss[o.upper()])
        for o in outputs
    }
    found = {
        n: paths[own] - economy.values[own] for n in names for own in [n.removeprefix("anchor_")]
    }
    if not wedges.simulates:
        answered(False)
        return Motion(totals, None, found)

    path = transition(wedges, economy, changes, origin, bool(names))
    wedge = mean(path.wedge)
    answered(bool(wedge.any()))
    if _balances(wedges, economy) and wedge.any():
        terms = [economy.budget.at(values) for values in dates]
        if all(own.exact for own in terms):
            level = mean(_level(wedges, economy))
            held = np.vstack([mean(wedges.level(origin or economy)), level + wedge])
            spent = economy.columns.index(economy.preferences.consumption)
            wedge[:, spent] = [
                _spent(own, held[t + 1], held[t]) - level[spent] for t, own in enumerate(terms)
            ]
    totals = {o: totals[o] + wedge[:, economy.columns.index(o)] for o in outputs}
    if names:
        own = _moving_internals(
            wedges, economy, origin, dates, paths["Dbeg"], totals, path.censuses
        )
        found |= {name: own[name] for name in names if name in own}
    return Motion(totals, path.wedge, found)


def _moving_internals(
    wedges: Wedges,
    economy: Economy,
    origin: Economy | None,
    dates: list[Values],
    rational: Floats,
    totals: dict[str, Floats],
    censuses: list[Any],
) -> Values:
    steady, counted, left_out = (
        steady_state(wedges, economy),
        wedges.tally(economy),
        VIEW.get().left_out,
    )
    start = (steady if origin is None else steady_state(wedges, origin)).internals["Dbeg"]
    rows = []
    for t, values in enumerate(dates):
        tallies = [(w, internals.tally(economy, runs[t : t + 1], left_out)) for w, runs in censuses]
        change = internals.blend([(0.0, counted), *tallies])
        means = {o: steady.totals[o] + totals[o][t] for o in totals}
        mass = economy.block.make_exog_law_of_motion(values).forward(start)
        departures = internals.mean_departures(counted, change)
        rows.append(
            internals.policies(economy, values, departures, mass, means)
            | {"Dbeg": start, "D": mass}
        )
        if t + 1 < len(dates):
            start = internals.distribution(
                economy, counted.leaving + change.leaving, rational[t + 1], means
            )
    return {
        name: np.array([row[name] for row in rows]) - steady.internals[name] for name in rows[0]
    }
