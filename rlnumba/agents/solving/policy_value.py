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
from .rational import crowded_grid, near_zero_consumption, solve_on, utility

GRID_LENGTH = 1e4  # mean incomes that the rational anchor's knots span. It is extrapolated beyond.
EULER_GAP = 5e-3  # A policy further than this from its own Euler equation draws a warning.
_ROUNDING = 1e-6  # of mean income: how far a solver's savings may miss the limit


class Policy(NamedTuple):
    """One type's behaviour. Each array but `assets` has dates first, and the last date holds for
    ever.
    """

    assets: Floats  # (points,)
    consumption: Floats  # (dates, states, points)
    savings: Floats
    reward: Floats  # (dates, states): utility at the point `origin`, in a table's units
    beta: Floats  # (dates,), or (dates, states)
    gross: Floats  # (dates,)
    transition: Floats  # (dates, states, states), to the next date
    origin: int = 0  # the point of `assets` at which the Bellman equation sets the value's level


def policy_tables(policy: Policy, gamma: float, mean_income: float) -> Floats:
    """Return the anchor tables, ``(dates, states, rows, columns)``, of EV* under one type's
    `policy`.

    EV* is tomorrow's expected value, given today's income state and savings, if `policy` is
    followed. By the envelope condition, the slope of EV* at each asset point is tomorrow's expected
    R u′(c). `shaped` integrates that into tables in which EV* is 0 at the asset point
    `policy.origin`. Tables are in units of ȳu′(ȳ), where ȳ is mean income, with utility u(c / ȳ).

    The level then comes from the Bellman equation at the origin, backwards in time. There V =
    reward + β (EV* of the savings chosen, as `read_off` finds it before the level is added) + β Π
    V′, where Π is the transition matrix and V′ is tomorrow's V. The last date repeats for ever, so
    its V solves a linear system. `lift` adds Π V′ to each state's table. Since u(c) = ȳ^(1-γ) u(c /
    ȳ) + u(ȳ), value in utils also has a constant, the discounted sum of u(ȳ), which the header
    keeps as its offset. If β differs by state, that sum uses the least.
    """
    dates, states = policy.reward.shape
    next_date = np.minimum(np.arange(dates) + 1, dates - 1)
    marginal = policy.gross[:, None, None] * (policy.consumption / mean_income) ** -gamma
    implied = mean_income * (policy.transition @ marginal[next_date]) ** (-1 / gamma)
    tables = shaped(policy.assets, implied, gamma, mean_income, policy.origin)
    header(tables, "beta")[...] = policy.beta.reshape(dates, -1)

    value = np.zeros(states)  # tomorrow's V at the origin, by state
    offset = 0.0  # the constant in tomorrow's V, in utils
    mean_income_utility = float(utility(np.array(mean_income), gamma))
    for t in reversed(range(dates)):
        beta = header(tables[t], "beta")
        chain = policy.transition[t]
        chosen = policy.savings[t, :, policy.origin, None]
        # `read_off` gives (implied consumption, EV*), each here an array of one entry.
        saved_value = [read_off(tables[t, s], chosen[s])[1][0] for s in range(states)]
        partial_value = policy.reward[t] + beta * np.array(saved_value)
        if t == dates - 1:
            value = np.linalg.solve(np.eye(states) - beta[:, None] * chain, partial_value)
            offset = mean_income_utility / (1 - beta.min())
        lift(tables[t], chain @ value)
        header(tables[t], "offset")[...] = offset
        value = partial_value + beta * (chain @ value)
        offset = mean_income_utility + beta.min() * offset
    return tables


def _anchor_of_policies(
    config: Config, policies: Sequence[Policy], clock: str, source: str
) -> Anchor:
    """Return the `Anchor` with one type for each of `policies`.

    An anchor tabulates the expected value of following a consumption policy, and a household's
    network learns departures from it. `policy_tables` gives each type's tables by date and income
    state. Every table's header gets its state's feature, the number by which the network knows that
    state. `clock` says whether dates are "age" or "date", and `source` where the policies came
    from.
    """
    gamma = config.household.risk_aversion
    mean_income = config.income.mean()
    tables = np.stack([policy_tables(policy, gamma, mean_income) for policy in policies])
    header(tables, "feature")[...] = features(config)
    tables.flags.writeable = False  # Anchors are shared between callers.
    return Anchor(tables, economy(config), clock, source)


def rational_anchor(config: Config) -> Anchor:
    """Return the anchor from rlnumba's own solution of the configured economy.

    An anchor tabulates the rational expected value, by income state and savings. It is cached.
    """
    return _rational_anchor(anchor_config(config))


def anchor_config(config: Config) -> Config:
    """Return `config` with only the settings that its rational anchor depends on, as a cache key.

    The others are reset to the paper's, which lets configs that differ only in them share an
    anchor. It does not depend on the grid's top, which is set to any valid value: the rational
    cap on savings, or else one mean income above the limit.
    """
    limit, cap = config.grid.min_assets, config.rational.max_assets
    grid = {"min_assets": limit, "max_assets": limit + config.income.mean() if cap is None else cap}
    sections = {name: config.to_dict()[name] for name in ("household", "income", "rational")}
    changes = sections | {"grid": grid, "anchor.features": config.anchor.features}
    return PAPER.replace(changes)


@functools.lru_cache(maxsize=16)
def _rational_anchor(config: Config) -> Anchor:
    """Return the value of the rational policy as an anchor with one type and one date."""
    # The last two say that its time axis counts dates, and that rlnumba solved it.
    return _anchor_of_policies(config, [rational_policy(config)], "date", "solved")


def rational_policy(config: Config) -> Policy:
    """Solve the rational problem, and return its policy in the form from which an anchor is made.

    An anchor tabulates expected value by income state and savings. `policy_tables` builds it
    by integrating the policy's marginal utility, which fixes it up to a level. The asset grid
    crowds towards the borrowing limit, and spans `GRID_LENGTH` mean incomes. The value's level is
    set by the Bellman equation at the point `origin`, where the `Policy` needs the utility of
    consumption over mean income. That point is the limit, unless consumption there is nearly zero;
    it is then ten mean incomes above it. The policy's other arrays get a leading axis for the one
    date.
    """
    household = config.household
    mean_income = config.income.mean()
    if household.beta >= 1:
        raise InputError("household.beta must be below 1 for the value to be finite")
    assets = crowded_grid(config, GRID_LENGTH * mean_income)
    solution = solve_on(config, assets)
    consumption = solution.consumption(assets)[None]
    # Where value plunges at the limit, a level that is set there would drown all the others.
    origin = (
        int(np.searchsorted(assets[:-1], assets[0] + 10 * mean_income))
        if near_zero_consumption(config)
        else 0
    )
    return Policy(
        assets,
        consumption,
        solution.savings(assets)[None],
        utility(consumption[..., origin] / mean_income, household.risk_aversion),
        np.array([household.beta]),
        np.array([household.gross_rate]),
        np.array([config.income.transition]),
        origin,
    )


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

    An anchor tabulates the expected value of following the policy. Households are born with it, and
    their networks learn departures from it.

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
        A scalar, or an array with those axes; by default the configured ones. `beta` discounts the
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
        The value of that policy. A warning says if the policy misses its own Euler equation by over
        0.5%, which usually means another β, rate or order of states.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> grid = np.linspace(0, 3, 400) ** 2
    >>> anchor = rlnumba.anchor(config, rlnumba.solve(config).consumption(grid), grid)
    >>> network = rlnumba.pretrain(config, anchor=anchor)
    """
    # 1. Check the axes' names, the asset grid and the policy's shape.
    axes = _axes(by)
    points = _grid(config, assets)
    n_states = len(config.income.levels)
    spent = floats("consumption", consumption)
    lead, tail = spent.shape[: len(axes)], (n_states, len(points))
    if spent.shape[len(axes) :] != tail or 0 in lead:
        names = "".join(f"n_{axis}s, " for axis in axes)
        raise InputError(
            f"consumption must have shape ({names}n_states, n_assets), ending in {tail}, not "
            f"{spent.shape}. Name any leading axes with by="
        )
    if spent.min() <= 0:
        raise InputError(f"consumption must be positive, but its least is {spent.min():g}")

    def by_type_and_date(
        name: str, given: ArrayLike | None, default: ArrayLike, trailing: tuple[int, ...]
    ) -> Floats:
        """Return the argument `name`, `given` or else `default`, as ``(types, dates, *trailing)``.

        `lead` is the shape of consumption's leading axes, which `axes` names: a type, a date or
        age, both or neither. The array must end in `trailing`, and have either no leading axes or
        all of them, each of full length or 1. Axes are never matched by their length, which could
        confuse types with dates. An axis that `lead` lacks gets length 1.
        """
        array = floats(name, default if given is None else given)
        given_lead = array.shape[: array.ndim - len(trailing)]
        fits = len(given_lead) == len(lead) and all(
            n in (1, m) for n, m in zip(given_lead, lead, strict=True)
        )
        if array.shape[len(given_lead) :] != trailing or not (fits or given_lead == ()):
            raise InputError(f"{name} must have shape {(*lead, *trailing)}, not {array.shape}")
        types = lead[0] if "type" in axes else 1
        return np.broadcast_to(array, (*lead, *trailing)).reshape(types, -1, *trailing).copy()

    # 2. Give every argument the leading axes (types, dates).
    household = config.household
    mean_income = config.income.mean()
    gamma = household.risk_aversion
    spent = by_type_and_date("consumption", spent, spent, tail)
    betas = by_type_and_date("beta", beta, household.beta, ())
    gross = 1 + by_type_and_date("interest_rate", interest_rate, household.interest_rate, ())
    chains = by_type_and_date(
        "transition", transition, config.income.transition, (n_states, n_states)
    )
    if transition is not None:  # `Income` checks that each matrix is a Markov chain's.
        for index in np.ndindex(chains.shape[:2]):
            chains[index] = Income(config.income.levels, chains[index].tolist()).transition

    # 3. Unless they are given, savings are what the configured budget leaves.
    budget = gross[..., None, None] * points + np.array(config.income.levels)[:, None] - spent
    saved = budget if savings is None else by_type_and_date("savings", savings, 0, tail)
    if saved.min() < points[0] - _ROUNDING * mean_income:
        raise InputError(
            f"this policy leaves savings of {saved.min():.6g}, below grid.min_assets. Its states "
            "must be in the order of income.levels; if its budget is another, pass savings="
        )

    # 4. Utility at the first asset point, in units of ȳu′(ȳ), will set the value's level.
    flow = utility(spent[..., 0] / mean_income, gamma)
    if reward is not None:
        extra = by_type_and_date("reward", reward, 0, tail)[..., 0] - utility(spent[..., 0], gamma)
        # Dividing by ȳu′(ȳ), where ȳ is mean income, takes the reward beyond u(c) from utils to
        # those units.
        flow += extra / mean_income ** (1 - gamma)
    if spent.shape[1] > 1:  # A type that saves nothing at the last of several dates dies then.
        # Death is a last discount factor of 0. `saved` is (types, dates, states, points).
        betas[saved[:, -1].max(axis=(1, 2)) <= points[0] + _ROUNDING * mean_income, -1] = 0
    if betas.min() < 0 or betas[:, -1].max() >= 1 or gross.min() <= 0:
        raise InputError(
            "beta must be at least 0, and below 1 in the last period; interest_rate, above -1"
        )

    # 5. Value each type's policy. Record whether its budget, rewards and income process are the
    # configured ones, since only then can `simulate` use it.
    columns = (spent, saved.clip(min=points[0]), flow, betas, gross, chains)
    policies = [Policy(points, *arrays) for arrays in zip(*columns, strict=True)]
    as_configured = (
        np.abs(saved - budget).max() < _ROUNDING * mean_income
        and reward is None
        and (gross == household.gross_rate).all()
        and np.allclose(chains, config.income.transition, rtol=0, atol=1e-12)
    )
    clock = "age" if "age" in axes else "date"
    result = _anchor_of_policies(config, policies, clock, "policy" if as_configured else "budget")
    _check_euler(policies, result.tables, gamma, mean_income)
    return result


def from_expected_value(config: Config, values: Floats, assets: Floats) -> Anchor:
    """Return the anchor of the policy that is best for the expected `values`, ``(states, points)``.

    Only their slope on the grid `assets` matters. This is one step of the endogenous grid method.
    The first-order condition c = (β EV′)^(-1/γ), made nondecreasing against numerical noise, gives
    the cash c + a′ at which each point a′ is saved. Interpolating that gives savings, and so
    consumption, at the cash on hand of each state and asset point. `anchor` then tabulates the
    expected value of following that policy for ever, which differs from `values` unless they solve
    the Bellman equation.
    """
    household = config.household
    points = _grid(config, assets)
    slopes = np.gradient(values, points, axis=1, edge_order=2 if len(points) > 2 else 1)
    if slopes.min() <= 0:
        raise InputError("expected_value must rise with assets in every state")
    spent = np.maximum.accumulate((household.beta * slopes) ** (-1 / household.risk_aversion), 1)
    cash = household.gross_rate * points + np.array(config.income.levels)[:, None]
    saved = [np.interp(x, c + points, points) for x, c in zip(cash, spent, strict=True)]
    return anchor(config, cash - saved, points)


def _axes(by: str | Sequence[str]) -> tuple[str, ...]:
    """Return the names of a policy's leading axes, from the argument `by`, as a checked tuple.

    There may be none, one of "type", "age" and "date", or "type" followed by one of the other two.
    """
    axes = (by,) if isinstance(by, str) else tuple(by)
    for axis in axes:
        if axis not in ("type", *CLOCKS):
            raise unknown("axis", axis, ("type", *CLOCKS))
    if len(axes) > 1 and axes not in [("type", clock) for clock in CLOCKS]:
        raise InputError(f'by must be "type", then "age" or "date", not {axes}')
    return axes


def _grid(config: Config, assets: ArrayLike) -> Floats:
    """Return a user's asset grid, checked to rise from the borrowing limit, with that end made
    exact.

    The first point may miss the limit by `_ROUNDING` times mean income. `floats` returns a copy, so
    the user's array is not changed.
    """
    points = floats("assets", assets, ndim=1)
    limit = config.grid.min_assets
    if len(points) < 2 or np.diff(points).min() <= 0:
        raise InputError("assets must be two or more strictly increasing points")
    if abs(points[0] - limit) > _ROUNDING * config.income.mean() or points[1] <= limit:
        raise InputError(
            f"assets start at {points[0]:g}, but must start at the borrowing limit, "
            f"grid.min_assets = {limit:g}"
        )
    points[0] = limit
    return points


def _check_euler(
    policies: Sequence[Policy], tables: Floats, gamma: float, mean_income: float
) -> None:
    """Warn if a policy's consumption misses its Euler equation by more than the share `EULER_GAP`.

    `policies` has one for each type of household, and `tables` holds their expected values EV*, by
    type, date and income state. At the savings chosen, `read_off` gives the consumption m whose
    marginal utility is the slope of EV*, so the Euler equation asks for c = m β^(-1/γ). At the
    borrowing limit (to within `_ROUNDING` mean incomes), consuming less than that is optimal, so
    only an excess counts. A last period of life, where β is 0, has no Euler equation.
    """
    worst, where = 0.0, ""
    for k, t, s in np.ndindex(tables.shape[:3]):
        policy = policies[k]
        if policy.beta[t] == 0:
            continue
        saved, points = policy.savings[t, s], policy.assets
        euler_consumption = read_off(tables[k, t, s], saved)[0] * policy.beta[t] ** (-1 / gamma)
        gaps = policy.consumption[t, s] / euler_consumption - 1
        gaps = np.where(saved > points[0] + _ROUNDING * mean_income, np.abs(gaps), gaps)
        gaps[saved >= points[-1]] = 0  # Solvers differ in what they do at their grid's top.
        if gaps.max() > worst:
            worst, where = gaps.max(), f"state {s}, assets {points[gaps.argmax()]:.4g}"
    if worst > EULER_GAP:
        note(
            f"consumption misses its own Euler equation by up to {worst:.1%} ({where}), so frozen "
            "households will not follow it exactly. Check beta, the interest rate, risk aversion "
            "and the order of the states, or solve on a finer grid"
        )
