"""Read the household's problem, and its rational expected value, from a solved HARK consumer.

HARK counts money in units of permanent income p. With CRRA utility u, the value of cash m is ``p **
(1 - gamma) * v(m) + u(p) * annuity``, where `annuity` is the discounted length of life. So if p
grows by the factor g overnight, tomorrow's value in today's units is ``g ** (1 - gamma) * v(m') +
u(g) * annuity``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..agents.solving.anchor import header, lift, read_off, shaped
from ..agents.solving.rational import utility
from ..model.checks import Floats
from ..model.errors import InputError, note

# The savings at which EV is tabulated, as distances from 0 to 1,000 permanent incomes above the
# borrowing limit. EV's level is set at the knot numbered `_ORIGIN`, about 1 above the limit.
_KNOTS = np.geomspace(1e-3, 1e3, 800) - 1e-3
_ORIGIN = 400
_LIMIT_MARGIN = 1e-5  # A natural limit has no finite value, so savings stay this far above it.
_QUANTILES = 2**16  # equally likely points stand for a continuous distribution

Policy = Callable[[Floats], Floats]  # HARK's consumption function


class Stage(NamedTuple):
    """One period of a HARK consumer's life or cycle, and the income risk that follows it.

    Money is in units of permanent income. The three arrays have one entry for each joint outcome
    of the permanent and transitory shocks. Savings a give next period's cash on hand
    ``gross_rate * a / growth + income``.
    """

    floor: float  # the least cash on hand, HARK's mNrmMin
    beta: float  # DiscFac times survival; in the terminal period, 1 with a bequest and else 0
    survival: float  # the probability of living to the next period
    gross_rate: float
    probabilities: Floats
    growth: Floats  # the factor by which permanent income grows
    income: Floats  # transitory income
    next_stage: int  # an index; the terminal period has its own


def stages(agent: Any) -> list[Stage]:
    """Return a `Stage` for each period that the HARK consumer `agent` was solved for.

    A stage holds a period's borrowing limit and discounting, and the return and income risk that
    follow it. With ``cycles = 0`` the `T_cycle` periods repeat for ever. Otherwise there are
    ``cycles * T_cycle`` periods and then a terminal one. Raise `InputError` unless `agent`, which
    has passed `require_accepted`, has such a solution.

    Unless there is exactly one cycle, HARK solves period t with the parameters at index t + 1 but
    simulates it with those at t. We follow the solver, and warn (`note`) if the return or income
    risk varies over the cycle, since only then can the two differ in those. `_parameter` reads a
    parameter at an index, and `_income_outcomes` the arrays of the shocks.
    """
    if agent.cycles and agent.pseudo_terminal:
        raise InputError(
            "the agent's solution leaves out its terminal policy, which learners need; set "
            "pseudo_terminal = False and solve again, and end lives before it with T_age"
        )
    count = len(agent.solution)
    if count != (agent.cycles * agent.T_cycle + 1 if agent.cycles else agent.T_cycle):
        raise InputError(
            "the agent's solution is not for its cycles; call agent.solve() again, without from_t"
        )
    # Unless there is one cycle, HARK solves period t from the parameters at t + 1.
    offset = int(agent.cycles != 1)

    def stage(t: int) -> Stage:
        """Return the `Stage` of period `t` of the enclosing HARK consumer, which has `count`
        periods.

        Its fields are the least cash on hand, the discount factor times the probability of
        survival, that probability, the gross return, the three arrays of `_income_outcomes`
        (probability, permanent growth and transitory income) and the next period's index, which
        wraps round in a cycle. Parameters are read at ``t + offset``, as HARK's solver reads them.
        Nobody survives the terminal period of a finite life, which is its own successor. Its
        discount factor is 1 if its policy leaves a bequest, whose value is then its EV, and else 0.
        """
        solution = agent.solution[t]
        terminal = bool(agent.cycles) and t == count - 1
        survival = 0.0 if terminal else float(_parameter(agent, "LivPrb", t + offset))
        if not terminal:
            _require_rising(solution, t)
        discount = _parameter(agent, "DiscFac", t + offset) * survival
        return Stage(
            float(solution.mNrmMin),
            float(_leaves_bequest(solution, agent.CRRA) if terminal else discount),
            survival,
            float(_parameter(agent, "Rfree", t + offset)),
            *_income_outcomes(agent, t + offset),
            t if terminal else (t + 1) % count,
        )

    life_cycle = [stage(t) for t in range(count)]
    seasons = [
        np.hstack([_parameter(agent, "Rfree", t), *_income_outcomes(agent, t)])
        for t in range(agent.T_cycle)
    ]
    if offset and not all(np.array_equal(season, seasons[0]) for season in seasons):
        note(
            "with cycles != 1, HARK solves period t for the income and return at index t + 1, but "
            "its simulate() draws those at t. Learners meet the ones that their policy was solved "
            "for, so their panel will differ from HARK's own"
        )
    return life_cycle


def _require_rising(solution: Any, t: int) -> None:
    """Raise `InputError` unless a concave value of savings can explain period `t`'s policy.

    Learners choose by such a value, so they could not follow a `cFunc` that was edited into another
    shape. From the least cash on hand, `mNrmMin`, to about 30 above it, consumption must start at 0
    and have a slope from 0 to 1. The margins allow for HARK's cubic interpolation.
    """
    above_limit = _KNOTS[1:600]
    consumption = solution.cFunc(solution.mNrmMin + above_limit)
    slopes = np.diff(consumption, prepend=0) / np.diff(above_limit, prepend=0)
    if not (slopes.min() > -0.01 and slopes.max() < 1.05):
        raise InputError(
            f"the agent's cFunc in period {t} must rise from 0 at mNrmMin, with an MPC from 0 to "
            "1; call agent.solve() again, with a finer aXtraGrid, and leave its solution as it is"
        )


def _parameter(agent: Any, name: str, t: int) -> Any:
    """Return a HARK consumer's parameter `name`, at index `t` of its cycle if it varies in time."""
    value = getattr(agent, name)
    return value[t % agent.T_cycle] if name in agent.time_vary else value


def _income_outcomes(agent: Any, t: int) -> tuple[Floats, Floats, Floats]:
    """Return each shock's probability, permanent growth factor and transitory income at `t`."""
    shocks = _parameter(agent, "IncShkDstn", t)
    growth = _parameter(agent, "PermGroFac", t) * shocks.atoms[0]
    return np.array(shocks.pmv), growth, np.array(shocks.atoms[1])


def _leaves_bequest(solution: Any, gamma: float) -> bool:
    """Return whether the policy of a HARK consumer's terminal `solution` saves anything.

    The policy `cFunc` is evaluated at cash on hand `_KNOTS[1:]` above the limit `mNrmMin`, a rising
    grid whose first point, 0, is skipped. It saves nothing if savings above the limit are all
    within 1e-9 of 0.

    Learners need a concave value of bequests that explains the policy, so raise `InputError` in two
    cases. One is that the envelope condition ``v'(m) = c ** -gamma`` fails. The other is that the
    policy saves, but savings are negative or fall, consumption does not rise, or savings have
    stopped rising at the top of the grid.
    """
    cash = solution.mNrmMin + _KNOTS[1:]
    consumption = solution.cFunc(cash)
    if not np.allclose(solution.vPfunc(cash) * consumption**gamma, 1, rtol=1e-3):
        raise InputError(
            "the agent's terminal solution must have a cFunc, and a vPfunc that is the marginal "
            "utility of that consumption"
        )
    # `_KNOTS[1:]` is cash on hand above the limit, so this is savings above the limit.
    bequest = _KNOTS[1:] - consumption
    if np.abs(bequest).max() < 1e-9:
        return False
    rising = min(bequest.min(), np.diff(bequest).min()) > -1e-9 and np.diff(consumption).min() > 0
    if not rising or bequest[-1] - bequest[-2] < 1e-9:
        raise InputError(
            "the agent's terminal policy must spend everything above mNrmMin, or else both spend "
            "and save more as cash on hand rises"
        )
    return True


class Birth(NamedTuple):
    """How HARK's simulation starts a life: with draws of assets, permanent income and a shock.

    A newborn's cash on hand is ``gross_rate * assets / growth + income``. The last three arrays
    have one entry for each outcome of the first period's income shock.
    """

    assets: tuple[Floats, Floats]  # probabilities and values, in units of permanent income
    permanent: tuple[Floats, Floats]  # probabilities and values of permanent income
    gross_rate: float
    probabilities: Floats
    growth: Floats  # the factor by which permanent income grows
    income: Floats  # transitory income


def _discretised(agent: Any, name: str) -> tuple[Floats, Floats]:
    """Return the probabilities and the values of the HARK distribution ``agent.<name>``.

    A discrete distribution gives its `pmv` and `atoms`. A continuous one is replaced by its
    quantiles (`ppf`) at the midpoints of `_QUANTILES` equally likely intervals. Values with
    probability 0 are dropped. Anything but a distribution of one finite number raises `InputError`;
    the empty array stands for an object that has neither atoms nor quantiles.
    """
    distribution = getattr(agent, name)
    if hasattr(distribution, "pmv"):
        probabilities, values = (
            np.array(distribution.pmv),
            np.array(distribution.atoms, float).ravel(),
        )
    else:
        probabilities = np.full(_QUANTILES, 1 / _QUANTILES)
        midpoints = probabilities.cumsum() - probabilities / 2
        values = distribution.ppf(midpoints) if hasattr(distribution, "ppf") else np.empty(0)
    if np.shape(values) != probabilities.shape or not np.isfinite(values).all():
        raise InputError(
            f"{name} must be a HARK distribution of one finite number, with atoms or with "
            f"quantiles (ppf); this {type(distribution).__name__} is not. Give a "
            "DiscreteDistribution"
        )
    return probabilities[probabilities > 0], values[probabilities > 0]


def birth(agent: Any, floor: float) -> Birth:
    """Return the distributions from which the HARK consumer `agent` draws its newborns.

    As in HARK's simulation, a newborn draws assets and permanent income (`_discretised` gives the
    pair of probabilities and values), earns the last return in `Rfree`, and meets the
    income shock of period 0. Its transitory income is 1 unless `NewbornTransShk` is set.

    Raise `InputError` if permanent income can be 0 or less, or if the poorest newborn's cash on
    hand, ``gross_rate * assets / growth + income``, can be below `floor`, the least at which the
    first period's policy is defined.
    """
    assets = _discretised(agent, "kNrmInitDstn")
    permanent = _discretised(agent, "pLvlInitDstn")
    gross_rate = float(np.ravel(agent.Rfree)[-1])
    probabilities, growth, income = _income_outcomes(agent, 0)
    income = income if agent.NewbornTransShk else np.ones(len(income))
    poorest = assets[1].min()  # [1] is the values of the pair (probabilities, values).
    least_cash = (gross_rate * poorest / growth + income)[probabilities > 0].min()
    if least_cash < floor:
        raise InputError(
            f"kNrmInitDstn gives newborns assets as low as {poorest:g}, and so cash on hand of "
            f"{least_cash:g}, below the limit of {floor:g}, where HARK's policy is undefined. "
            "Raise their assets, or loosen BoroCnstArt"
        )
    if permanent[1].min() <= 0:
        raise InputError(f"pLvlInitDstn must be above 0, but goes down to {permanent[1].min():g}")
    return Birth(assets, permanent, gross_rate, probabilities, growth, income)


def _consumption_at_savings(policy: Policy, savings: Floats) -> Floats:
    """Return what a household consumes when it chooses each of `savings`, a 1-d array.

    `policy` gives consumption c(m) at cash on hand m. We find the least m whose savings m - c(m)
    exceed the target by more than 1e-11, and return m less the target. That margin matters at the
    borrowing limit, where a range of m saves the same: it picks the top of the range, at which the
    Euler equation holds. The upper bracket's distance from the target doubles until it saves
    enough, and then 50 bisections narrow the bracket to rounding error.
    """
    low, high = savings.copy(), savings + 1
    while (saves_too_little := high - policy(high) <= savings + 1e-11).any():
        high[saves_too_little] += high[saves_too_little] - savings[saves_too_little]
        if high.max() > 1e12:
            raise InputError("the agent's consumption function never saves; solve it again")
    for _ in range(50):
        middle = (low + high) / 2
        saves_too_little = middle - policy(middle) <= savings + 1e-11
        low, high = (
            np.where(saves_too_little, middle, low),
            np.where(saves_too_little, high, middle),
        )
    return high - savings


def _anchor_without_level(stage: Stage, policy: Policy, gamma: float) -> Floats:
    """Return the table of one stage's expected value EV(a), up to an additive constant.

    ``shaped(knots, x, gamma, 1.0, origin)`` builds a table whose EV has the slope ``x ** -gamma``
    at the savings `knots`, and is 0 at the knot numbered `origin`; 1.0 is the unit of money. The
    knots are the distances `_KNOTS`, from 0 up, above the stage's borrowing limit `floor`. The
    first-order condition ``c ** -gamma = beta * EV'(a)`` gives ``x = c * beta ** (1 / gamma)``,
    where c is what HARK's `policy` consumes when it saves a. The table's header also stores beta.

    If beta is 0, EV is never used, so any valid table will do. If consumption is about 0 at the
    limit, it is a natural limit where EV is not finite, so the knots move up by `_LIMIT_MARGIN`.
    """
    knots = stage.floor + _KNOTS
    if stage.beta == 0:
        return shaped(knots, 1 + _KNOTS, gamma, 1.0)
    if _consumption_at_savings(policy, knots[:1])[0] < 1e-7:
        knots += _LIMIT_MARGIN
    table = shaped(
        knots,
        _consumption_at_savings(policy, knots) * stage.beta ** (1 / gamma),
        gamma,
        1.0,
        _ORIGIN,
    )
    header(table, "beta")[...] = stage.beta
    return table


def _terminal_level_and_annuity(table: Floats, gamma: float) -> tuple[float, float]:
    """Return the constant to add to a terminal period's EV, and that period's annuity factor.

    `table` holds the value of a bequest up to a constant, since a policy reveals only its slope.
    `read_off` returns the consumption that goes with given savings, and the table's EV there. We
    read them at the two highest knots, where a household is rich enough to ignore risk. Its value
    is then u(c) / MPC, of which u(c) is today's, so EV must be ``(1 / MPC - 1) * u(c)``, and ``1 /
    MPC - 1`` is the change in savings over the change in consumption. The annuity factor, which is
    the discounted number of periods of consumption, is 1 / MPC.
    """
    # `_KNOTS` are distances above the table's least savings, which its header stores as "limit".
    top = header(table, "limit") + _KNOTS[-2:]
    consumption, value = read_off(table, top)
    periods_left = (top[1] - top[0]) / (consumption[1] - consumption[0])  # 1 / MPC - 1
    return periods_left * utility(consumption, gamma)[1] - value[1], 1 + periods_left


def anchors(life_cycle: list[Stage], policies: list[Policy], gamma: float) -> tuple[Floats, Floats]:
    """Return a table of the rational expected value EV(a) for each stage, and each one's annuity.

    `policies` are HARK's consumption functions, one for each stage, and `gamma` is risk aversion.
    Money is in units of permanent income. Below, t' is stage t's `next_stage`, g the growth of
    permanent income, and u is CRRA utility.

    1. `_anchor_without_level` gives EV's slope from the policy, with EV = 0 at the knot `_ORIGIN`.
    2. The annuity is the discounted length of life: ``annuity[t] = 1 + beta[t] * annuity[t']``.
       A terminal stage that leaves a bequest gets its annuity and its level directly.
    3. At the savings of that knot, the Bellman equation is
       ``EV[t] = E[g ** (1 - gamma) * (u(c') + beta[t'] * EV[t'](a')) + u(g) * annuity[t']]``.
       So the tables' missing constants solve ``level[t] = flows[t] + weights[t] * level[t']``,
       where `flows` is that expectation without them. `lift` adds them to the tables.

    `read_off` returns a table's ``EV'(a) ** (-1 / gamma)`` and its EV(a). Raise `InputError` if the
    first misses the Euler equation by 1%, or if discounting over a cycle leaves the value infinite.
    """
    pairs = zip(life_cycle, policies, strict=True)
    tables = np.array([_anchor_without_level(stage, policy, gamma) for stage, policy in pairs])
    count = len(life_cycle)
    # This matrix shifts a vector over stages: (successor @ x)[t] = x[t'].
    successor = np.eye(count)[[stage.next_stage for stage in life_cycle]]
    # Nobody survives a terminal stage, so no later value is discounted into it, even if a bequest
    # makes its `beta` 1.
    betas = np.array([stage.beta if stage.survival else 0.0 for stage in life_cycle])
    flows, weights = np.zeros((2, count))
    lengths = np.ones(count)  # the constant term of step 2's equation
    if life_cycle[-1].beta and not life_cycle[-1].survival:  # a terminal stage with a bequest
        flows[-1], lengths[-1] = _terminal_level_and_annuity(tables[-1], gamma)
    if betas.prod() >= 1:
        raise InputError("the agent's value is infinite: DiscFac * LivPrb must be below 1")
    annuities = np.linalg.solve(np.eye(count) - betas[:, None] * successor, lengths)
    for t, stage in enumerate(life_cycle):
        if betas[t] == 0:
            continue
        next_beta = life_cycle[stage.next_stage].beta
        savings = header(tables[t], "limit") + _KNOTS[_ORIGIN]
        next_cash = stage.gross_rate * savings / stage.growth + stage.income
        next_consumption = policies[stage.next_stage](next_cash)
        _, next_ev = read_off(tables[stage.next_stage], next_cash - next_consumption)
        next_value = utility(next_consumption, gamma) + next_beta * next_ev
        scale = stage.growth ** (1 - gamma)
        flows[t] = stage.probabilities @ (
            scale * next_value + utility(stage.growth, gamma) * annuities[stage.next_stage]
        )
        weights[t] = next_beta * stage.probabilities @ scale
        # By the envelope condition, EV'(a) = R E[(g c') ** -gamma]. The table must agree.
        ev_slope = (
            stage.gross_rate * stage.probabilities @ (stage.growth * next_consumption) ** -gamma
        )
        tabulated, _ = read_off(tables[t], np.array(savings))
        if not abs(ev_slope ** (-1 / gamma) / tabulated - 1) < 0.01:
            raise InputError(
                f"the agent's solution misses its Euler equation in period {t}; if its parameters "
                "have changed, call agent.solve() again, or else give it a finer aXtraGrid"
            )
    if weights.prod() >= 1:
        raise InputError("the agent's value is infinite: its finite-value condition (FVAC) fails")
    lift(tables, np.linalg.solve(np.eye(count) - weights[:, None] * successor, flows))
    return tables, annuities
