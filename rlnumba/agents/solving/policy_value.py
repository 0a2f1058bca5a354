"""From a consumption policy, ours or the user's, to an anchor."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...model.checks import Floats, floats
from ...model.config import PAPER, Config
from ...model.errors import InputError, note, unknown
from ...model.income import Income
from ...runtime.scope import scoped
from .anchor import CLOCKS, Anchor, economy, features, header, lift, read_off, shaped
from .rational import crowded_grid, destitute, solve_on, utility

REACH = 1e4  # Our own solution runs to this many mean incomes, whatever the grid, and on straight.
EULER_GAP = 5e-3  # A policy further than this from its own Euler equation draws a note.
_ROUNDING = 1e-6  # of mean income: how far a solver's savings may miss the limit


class Policy(NamedTuple):
    """One type's behaviour. Each array but `assets` has dates first; the last holds for ever."""

    assets: Floats  # (points,)
    consumption: Floats  # (dates, states, points)
    savings: Floats
    reward: Floats  # (dates, states): utility at the point `origin`, in a table's units
    beta: Floats  # (dates,), or (dates, states)
    gross: Floats  # (dates,)
    transition: Floats  # (dates, states, states), to the next date
    origin: int = 0  # the point of `assets` at which the Bellman equation sets the value's level


def valued(policy: Policy, gamma: float, unit: float) -> Floats:
    """The policy's tables, ``(dates, states, rows, columns)``.

    The slope of EV* is tomorrow's expected marginal utility times the gross rate, by the envelope
    condition. Its level makes the Bellman equation hold at the policy's origin.
    """
    dates, states = policy.reward.shape
    after = np.minimum(np.arange(dates) + 1, dates - 1)
    marginal = policy.gross[:, None, None] * (policy.consumption / unit) ** -gamma
    implied = unit * (policy.transition @ marginal[after]) ** (-1 / gamma)
    tables = shaped(policy.assets, implied, gamma, unit, policy.origin)
    header(tables, "beta")[...] = policy.beta.reshape(dates, -1)

    value, offset = np.zeros(states), 0.0  # tomorrow's V at the origin, and its constant in utils
    flow = float(utility(np.array(unit), gamma))
    for t in reversed(range(dates)):
        beta, chain = header(tables[t], "beta"), policy.transition[t]
        chosen = policy.savings[t, :, policy.origin, None]
        saved = [read_off(tables[t, s], chosen[s])[1][0] for s in range(states)]
        own = policy.reward[t] + beta * np.array(saved)
        if t == dates - 1:
            value, offset = (
                np.linalg.solve(np.eye(states) - beta[:, None] * chain, own),
                flow / (1 - beta.min()),
            )
        lift(tables[t], chain @ value)
        header(tables[t], "offset")[...] = offset
        value, offset = own + beta * (chain @ value), flow + beta.min() * offset
    return tables


def _made(config: Config, policies: Sequence[Policy], clock: str, source: str) -> Anchor:
    gamma, unit = config.household.risk_aversion, config.income.mean()
    tables = np.stack([valued(policy, gamma, unit) for policy in policies])
    header(tables, "feature")[...] = features(config)
    tables.flags.writeable = False  # Anchors are shared between callers.
    return Anchor(tables, economy(config), clock, source)


def rational_anchor(config: Config) -> Anchor:
    """The anchor from our own solution of the configured economy."""
    limit, cap = config.grid.min_assets, config.rational.max_assets
    grid = {"min_assets": limit, "max_assets": limit + config.income.mean() if cap is None else cap}
    sections = {name: config.to_dict()[name] for name in ("household", "income", "rational")}
    # Only what the anchor depends on is kept, so that other settings share the solution.
    changes = sections | {"grid": grid, "anchor.features": config.anchor.features}
    return _rational_anchor(PAPER.replace(changes))


@functools.lru_cache(maxsize=16)
def _rational_anchor(config: Config) -> Anchor:
    household, unit = config.household, config.income.mean()
    if household.beta >= 1:
        raise InputError("household.beta must be below 1 for the value to be finite")
    assets = crowded_grid(config, REACH * unit)
    solution = solve_on(config, assets)
    consumption = solution.consumption(assets)[None]
    # Where value plunges at the limit, a level that is set there would drown all the others.
    origin = int(np.searchsorted(assets[:-1], assets[0] + 10 * unit)) if destitute(config) else 0
    policy = Policy(
        assets,
        consumption,
        solution.savings(assets)[None],
        utility(consumption[..., origin] / unit, household.risk_aversion),
        np.array([household.beta]),
        np.array([household.gross_rate]),
        np.array([config.income.transition]),
        origin,
    )
    return _made(config, [policy], "date", "solved")


@scoped
def anchor(
    config: Config,
    consumption: ArrayLike,
    assets: ArrayLike,
    *,
    by: str | Sequence[str] = (),
    beta: ArrayLike | None = None,
    interest_rate: ArrayLike | None = None,
    transition: ArrayLike | None = None,
    savings: ArrayLike | None = None,
    reward: ArrayLike | None = None,
) -> Anchor:
    """An anchor from your own solver's policy, for ``pretrain(config, anchor=...)``.

    Parameters
    ----------
    consumption : (..., n_states, n_assets)
        By income state, and by assets at the start of the period, before interest.
    assets : (n_assets,)
        Your solver's rising grid, from ``grid.min_assets``. The policy goes on straight above it.
    by
        The names of the leading axes: "type", then "age" (each household's own) or "date" (the
        population's). The last age or date holds for ever. If nothing is saved in it, life ends
        there.
    beta, interest_rate
        A scalar, or an array with those axes; by default the configured ones `beta` discounts the
        next period; the net interest is paid on assets brought into this one.
    transition : (n_states, n_states)
        Or with the leading axes too; by default the configured one.
    savings : like consumption
        Needed if income is not ``config.income.levels``, as with taxes, labour or an age profile.
        `simulate` refuses such an anchor, since it would pay the wrong income.
    reward : like consumption
        The period's utility, if it is u(c) plus a separate term, such as the cost of work.

    Returns
    -------
    Anchor
        The value of that policy. A note says if the policy misses its own Euler equation by over
        0.5%, which usually means another β, rate or order of states.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> grid = np.linspace(0, 3, 400) ** 2
    >>> anchor = rlnumba.anchor(config, rlnumba.solve(config).consumption(grid), grid)
    >>> network = rlnumba.pretrain(config, anchor=anchor)
    """
    axes = _axes(by)
    points, count = _grid(config, assets), len(config.income.levels)
    spent = floats("consumption", consumption)
    lead, tail = spent.shape[: len(axes)], (count, len(points))
    if spent.shape[len(axes) :] != tail or 0 in lead:
        names = "".join(f"n_{axis}s, " for axis in axes)
        raise InputError(
            f"consumption must have shape ({names}n_states, n_assets), ending in {tail}, not "
            f"{spent.shape}. Name any leading axes with by="
        )
    if spent.min() <= 0:
        raise InputError(f"consumption must be positive, but its least is {spent.min():g}")

    def spread(
        name: str, given: ArrayLike | None, usual: ArrayLike, end: tuple[int, ...]
    ) -> Floats:
        """An argument as ``(types, dates, *end)``. Axes are never matched by their length."""
        array = floats(name, usual if given is None else given)
        own = array.shape[: array.ndim - len(end)]
        fits = len(own) == len(lead) and all(n in (1, m) for n, m in zip(own, lead, strict=True))
        if array.shape[len(own) :] != end or not (fits or own == ()):
            raise InputError(f"{name} must have shape {(*lead, *end)}, not {array.shape}")
        types = lead[0] if "type" in axes else 1
        return np.broadcast_to(array, (*lead, *end)).reshape(types, -1, *end).copy()

    household, unit = config.household, config.income.mean()
    gamma, spent = household.risk_aversion, spread("consumption", spent, spent, tail)
    betas = spread("beta", beta, household.beta, ())
    gross = 1 + spread("interest_rate", interest_rate, household.interest_rate, ())
    chains = spread("transition", transition, config.income.transition, (count, count))
    if transition is not None:
        for index in np.ndindex(chains.shape[:2]):
            chains[index] = Income(config.income.levels, chains[index].tolist()).transition
    budget = gross[..., None, None] * points + np.array(config.income.levels)[:, None] - spent
    saved = budget if savings is None else spread("savings", savings, 0, tail)
    if saved.min() < points[0] - _ROUNDING * unit:
        raise InputError(
            f"this policy leaves savings of {saved.min():.6g}, below grid.min_assets. Its states "
            "must be in the order of income.levels; if its budget is another, pass savings="
        )
    flow = utility(spent[..., 0] / unit, gamma)
    if reward is not None:
        extra = spread("reward", reward, 0, tail)[..., 0] - utility(spent[..., 0], gamma)
        flow += extra / unit ** (1 - gamma)
    if spent.shape[1] > 1:
        betas[saved[:, -1].max(axis=(1, 2)) <= points[0] + _ROUNDING * unit, -1] = 0
    if betas.min() < 0 or betas[:, -1].max() >= 1 or gross.min() <= 0:
        raise InputError(
            "beta must be at least 0, and below 1 in the last period; interest_rate, above -1"
        )

    columns = (spent, saved.clip(min=points[0]), flow, betas, gross, chains)
    policies = [Policy(points, *own) for own in zip(*columns, strict=True)]
    usual = np.abs(saved - budget).max() < _ROUNDING * unit and reward is None
    usual = usual and (gross == household.gross_rate).all()
    usual = usual and np.allclose(chains, config.income.transition, 0, 1e-12)
    made = _made(
        config, policies, "age" if "age" in axes else "date", "policy" if usual else "budget"
    )
    _check_euler(policies, made.tables, gamma, unit)
    return made


def from_expected_value(config: Config, values: Floats, assets: Floats) -> Anchor:
    """The anchor of the policy that is best for `values`. Only their slope matters."""
    household, points = config.household, _grid(config, assets)
    slopes = np.gradient(values, points, axis=1, edge_order=2 if len(points) > 2 else 1)
    if slopes.min() <= 0:
        raise InputError("expected_value must rise with assets in every state")
    spent = np.maximum.accumulate((household.beta * slopes) ** (-1 / household.risk_aversion), 1)
    cash = household.gross_rate * points + np.array(config.income.levels)[:, None]
    saved = [np.interp(x, c + points, points) for x, c in zip(cash, spent, strict=True)]
    return anchor(config, cash - saved, points)


def _axes(by: str | Sequence[str]) -> tuple[str, ...]:
    axes = (by,) if isinstance(by, str) else tuple(by)
    for axis in axes:
        if axis not in ("type", *CLOCKS):
            raise unknown("axis", axis, ("type", *CLOCKS))
    if len(axes) > 1 and axes not in [("type", clock) for clock in CLOCKS]:
        raise InputError(f'by must be "type", then "age" or "date", not {axes}')
    return axes


def _grid(config: Config, assets: ArrayLike) -> Floats:
    points, limit = floats("assets", assets, ndim=1), config.grid.min_assets
    if len(points) < 2 or np.diff(points).min() <= 0:
        raise InputError("assets must be two or more strictly increasing points")
    if abs(points[0] - limit) > _ROUNDING * config.income.mean() or points[1] <= limit:
        raise InputError(
            f"assets start at {points[0]:g}, but must start at the borrowing limit, "
            f"grid.min_assets = {limit:g}"
        )
    points[0] = limit
    return points


def _check_euler(policies: Sequence[Policy], tables: Floats, gamma: float, unit: float) -> None:
    """Say if the policy is not optimal for the preferences and prices that came with it."""
    worst, where = 0.0, ""
    for k, t, s in np.ndindex(tables.shape[:3]):
        policy = policies[k]
        if policy.beta[t] == 0:
            continue
        saved, points = policy.savings[t, s], policy.assets
        best = read_off(tables[k, t, s], saved)[0] * policy.beta[t] ** (-1 / gamma)
        gaps = policy.consumption[t, s] / best - 1
        gaps = np.where(saved > points[0] + _ROUNDING * unit, np.abs(gaps), gaps)
        gaps[saved >= points[-1]] = 0  # Solvers differ in what they do at their grid's top.
        if gaps.max() > worst:
            worst, where = gaps.max(), f"state {s}, assets {points[gaps.argmax()]:.4g}"
    if worst > EULER_GAP:
        note(
            f"consumption misses its own Euler equation by up to {worst:.1%} ({where}), so frozen "
            "households will not follow it exactly. Check beta, the interest rate, risk aversion "
            "and the order of the states, or solve on a finer grid"
        )
