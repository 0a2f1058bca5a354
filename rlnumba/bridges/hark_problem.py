"""Reading the household's problem, and its anchors, out of a solved HARK consumer.

HARK counts money in units of permanent income p. With our utility, the value of cash m is
``p ** (1 - gamma) * v(m) + u(p) * annuity``, where `annuity` is the discounted length of life. So
when p grows by g overnight, tomorrow is worth ``g ** (1 - gamma) * v(m') + u(g) * annuity`` today.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..agents.solving.anchor import header, lift, read_off, shaped
from ..agents.solving.rational import utility
from ..model.checks import Floats
from ..model.errors import InputError, note

# Above the borrowing limit, in permanent incomes. The anchor's level is set at the knot `_ORIGIN`.
_KNOTS = np.geomspace(1e-3, 1e3, 800) - 1e-3
_ORIGIN = 400
_MARGIN = 1e-5  # A natural limit has no finite value, so savings stay this far above it.
_QUANTILES = 2**16  # that stand for a continuous distribution

Policy = Callable[[Floats], Floats]  # HARK's consumption function


class Stage(NamedTuple):
    """One period of the cycle or of life, and the night that follows it."""

    floor: float  # the least cash on hand
    beta: float  # with the chance of survival in it; 1 for a terminal policy that saves
    survival: float
    gross: float
    chances: Floats
    growth: Floats  # of permanent income, for each outcome
    income: Floats
    following: int  # the next stage


def stages(agent: Any) -> list[Stage]:
    solver = getattr(getattr(agent, "solve_one_period", None), "__name__", None)
    if solver != "solve_one_period_ConsIndShock":
        raise InputError(f"agent must be an IndShockConsumerType, not a {type(agent).__name__}")
    if not getattr(agent, "solution", None):
        raise InputError("the agent has no solution; call agent.solve() first")
    if getattr(agent, "neutral_measure", False):
        raise InputError("learners learn from the shocks they meet, so neutral_measure must be off")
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
    ahead = int(agent.cycles != 1)

    def stage(t: int) -> Stage:
        solution, last = agent.solution[t], bool(agent.cycles) and t == count - 1
        survival = 0.0 if last else float(_at(agent, "LivPrb", t + ahead))
        discount = _at(agent, "DiscFac", t + ahead) * survival
        return Stage(
            float(solution.mNrmMin),
            float(_saves_at_the_end(solution, agent.CRRA) if last else discount),
            survival,
            float(_at(agent, "Rfree", t + ahead)),
            *_shocks(agent, t + ahead),
            t if last else (t + 1) % count,
        )

    life = [stage(t) for t in range(count)]
    seasons = [
        np.hstack([_at(agent, "Rfree", t), *_shocks(agent, t)]) for t in range(agent.T_cycle)
    ]
    if ahead and not all(np.array_equal(season, seasons[0]) for season in seasons):
        note(
            "with cycles != 1, HARK solves period t for the income and return at index t + 1, but "
            "its simulate() draws those at t. Learners meet the ones that their policy was solved "
            "for, so their panel will differ from HARK's own"
        )
    return life


def _at(agent: Any, name: str, t: int) -> Any:
    value = getattr(agent, name)
    return value[t % agent.T_cycle] if name in agent.time_vary else value


def _shocks(agent: Any, t: int) -> tuple[Floats, Floats, Floats]:
    """The chance, the growth and the income of each outcome."""
    shocks = _at(agent, "IncShkDstn", t)
    growth = _at(agent, "PermGroFac", t) * shocks.atoms[0]
    return np.array(shocks.pmv), growth, np.array(shocks.atoms[1])


def _saves_at_the_end(solution: Any, gamma: float) -> bool:
    """Whether a terminal policy leaves anything. It is refused unless some value explains it."""
    cash = solution.mNrmMin + _KNOTS[1:]
    spent = solution.cFunc(cash)
    if not np.allclose(solution.vPfunc(cash) * spent**gamma, 1, rtol=1e-3):
        raise InputError(
            "the agent's terminal solution must have a cFunc, and a vPfunc that is the marginal "
            "utility of that consumption"
        )
    left = _KNOTS[1:] - spent
    if np.abs(left).max() < 1e-9:
        return False
    rising = min(left.min(), np.diff(left).min()) > -1e-9 and np.diff(spent).min() > 0
    if not rising or left[-1] - left[-2] < 1e-9:
        raise InputError(
            "the agent's terminal policy must spend everything above mNrmMin, or else both spend "
            "and save more as cash on hand rises"
        )
    return True


class Birth(NamedTuple):
    """How HARK's simulation starts a life. Each distribution is its chances and its values."""

    assets: tuple[Floats, Floats]
    permanent: tuple[Floats, Floats]
    gross: float
    chances: Floats
    growth: Floats
    income: Floats


def _outcomes(agent: Any, name: str) -> tuple[Floats, Floats]:
    given = getattr(agent, name)
    if hasattr(given, "pmv"):
        chances, values = np.array(given.pmv), np.array(given.atoms, float).ravel()
    else:
        chances = np.full(_QUANTILES, 1 / _QUANTILES)
        middles = chances.cumsum() - chances / 2
        values = given.ppf(middles) if hasattr(given, "ppf") else np.empty(0)
    if np.shape(values) != chances.shape or not np.isfinite(values).all():
        raise InputError(
            f"{name} must be a HARK distribution of one finite number, with atoms or with "
            f"quantiles (ppf); this {type(given).__name__} is not. Give a DiscreteDistribution"
        )
    return chances[chances > 0], values[chances > 0]


def birth(agent: Any, floor: float) -> Birth:
    """`floor` is the least cash on hand in the first period."""
    assets, permanent = _outcomes(agent, "kNrmInitDstn"), _outcomes(agent, "pLvlInitDstn")
    gross, (chances, growth, income) = float(_at(agent, "Rfree", -1)), _shocks(agent, 0)
    income = income if agent.NewbornTransShk else np.ones(len(income))
    poorest = assets[1].min()
    if (cash := (gross * poorest / growth + income)[chances > 0].min()) < floor:
        raise InputError(
            f"kNrmInitDstn gives newborns assets as low as {poorest:g}, and so cash on hand of "
            f"{cash:g}, below the limit of {floor:g}, where HARK's policy is undefined. Raise "
            "their assets, or loosen BoroCnstArt"
        )
    if permanent[1].min() <= 0:
        raise InputError(f"pLvlInitDstn must be above 0, but goes down to {permanent[1].min():g}")
    return Birth(assets, permanent, gross, chances, growth, income)


def _spent_when_saving(policy: Policy, savings: Floats) -> Floats:
    """HARK's policy, inverted by bisection. At the limit, the most that a household consumes."""
    low, high = savings.copy(), savings + 1
    while (short := high - policy(high) <= savings + 1e-11).any():
        high[short] += high[short] - savings[short]
        if high.max() > 1e12:
            raise InputError("the agent's consumption function never saves; solve it again")
    for _ in range(50):
        middle = (low + high) / 2
        short = middle - policy(middle) <= savings + 1e-11
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high - savings


def _shape(stage: Stage, policy: Policy, gamma: float) -> Floats:
    knots = stage.floor + _KNOTS
    if stage.beta == 0:
        return shaped(knots, 1 + _KNOTS, gamma, 1.0)
    if _spent_when_saving(policy, knots[:1])[0] < 1e-7:
        knots += _MARGIN
    table = shaped(
        knots, _spent_when_saving(policy, knots) * stage.beta ** (1 / gamma), gamma, 1.0, _ORIGIN
    )
    header(table, "beta")[...] = stage.beta
    return table


def _legacy(table: Floats, gamma: float) -> tuple[float, float]:
    """The level and the annuity for the table of a terminal policy that saves.

    A policy gives only the slope of its value. Those rich enough to ignore risk have the value
    u(c) / MPC, of which u(c) is today's.
    """
    top = header(table, "limit") + _KNOTS[-2:]
    spent, value = read_off(table, top)
    periods_left = (top[1] - top[0]) / (spent[1] - spent[0])  # 1 / MPC - 1
    return periods_left * utility(spent, gamma)[1] - value[1], 1 + periods_left


def anchors(life: list[Stage], policies: list[Policy], gamma: float) -> tuple[Floats, Floats]:
    """A table for each stage, whose best choices are HARK's own, and each stage's annuity."""
    tables = np.array([_shape(*pair, gamma) for pair in zip(life, policies, strict=True)])
    count = len(life)
    # Levels and annuities both solve x[t] = own[t] + weight[t] * x[following].
    ahead = np.eye(count)[[stage.following for stage in life]]
    betas = np.array([stage.beta if stage.survival else 0.0 for stage in life])
    (own, weights), lengths = np.zeros((2, count)), np.ones(count)
    if life[-1].beta and not life[-1].survival:
        own[-1], lengths[-1] = _legacy(tables[-1], gamma)
    if betas.prod() >= 1:
        raise InputError("the agent's value is infinite: DiscFac * LivPrb must be below 1")
    annuities = np.linalg.solve(np.eye(count) - betas[:, None] * ahead, lengths)
    for t, stage in enumerate(life):
        if betas[t] == 0:
            continue
        after, saved = life[stage.following], header(tables[t], "limit") + _KNOTS[_ORIGIN]
        cash = stage.gross * saved / stage.growth + stage.income
        spent, scale = policies[stage.following](cash), stage.growth ** (1 - gamma)
        value = (
            utility(spent, gamma) + after.beta * read_off(tables[stage.following], cash - spent)[1]
        )
        own[t] = stage.chances @ (
            scale * value + utility(stage.growth, gamma) * annuities[stage.following]
        )
        weights[t] = after.beta * stage.chances @ scale
        implied = (stage.gross * stage.chances @ (stage.growth * spent) ** -gamma) ** (-1 / gamma)
        if not abs(implied / read_off(tables[t], np.array(saved))[0] - 1) < 0.01:
            raise InputError(
                f"the agent's solution misses its Euler equation in period {t}; if its parameters "
                "have changed, call agent.solve() again, or else give it a finer aXtraGrid"
            )
    if weights.prod() >= 1:
        raise InputError("the agent's value is infinite: its finite-value condition (FVAC) fails")
    lift(tables, np.linalg.solve(np.eye(count) - weights[:, None] * ahead, own))
    return tables, annuities
