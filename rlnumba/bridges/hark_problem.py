"""Reading the household's problem, and its anchors, out of a solved HARK consumer.

HARK counts money in units of permanent income p. With our utility, the value of cash m is
``p ** (1 - gamma) * v(m) + u(p) * annuity``, where `annuity` is the discounted length of life. So
when p grows by g overnight, tomorrow is worth ``g ** (1 - gamma) * v(m') + u(g) * annuity`` today.
"""

from typing import Any, NamedTuple

import numpy as np

from ..agents.anchor import header, lift, read_off, shaped
from ..agents.rational import utility
from ..model.checks import Floats
from ..model.errors import InputError

# Above the borrowing limit, in permanent incomes. The anchor's level is set at the knot `_ORIGIN`.
_KNOTS = np.geomspace(1e-3, 1e3, 800) - 1e-3
_ORIGIN = 400
_MARGIN = 1e-5  # A natural limit has no finite value, so savings stay this far above it.


class Stage(NamedTuple):
    """One period of the cycle or of life, and the night that follows it."""

    policy: Any  # HARK's consumption function
    floor: float  # the least cash on hand
    beta: float  # with the chance of survival in it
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
    count = len(agent.solution)
    if count != (agent.cycles * agent.T_cycle + 1 if agent.cycles else agent.T_cycle):
        raise InputError("the agent's solution is not for its cycles; call agent.solve() again")

    def stage(t: int) -> Stage:
        def now(name: str) -> Any:
            value = getattr(agent, name)
            return value[t % agent.T_cycle] if name in agent.time_vary else value

        last = bool(agent.cycles) and t == count - 1
        survival, shocks = 0.0 if last else float(now("LivPrb")), now("IncShkDstn")
        return Stage(
            agent.solution[t].cFunc,
            float(agent.solution[t].mNrmMin),
            now("DiscFac") * survival,
            survival,
            now("Rfree"),
            np.asarray(shocks.pmv),
            now("PermGroFac") * shocks.atoms[0],
            shocks.atoms[1],
            t if last else (t + 1) % count,
        )

    return [stage(t) for t in range(count)]


def _spent_when_saving(stage: Stage, savings: Floats) -> Floats:
    """HARK's policy, inverted by bisection. At the limit, the most that a household consumes."""
    low, high = savings.copy(), savings + 1
    while (short := high - stage.policy(high) <= savings + 1e-11).any():
        high[short] += high[short] - savings[short]
        if high.max() > 1e12:
            raise InputError("the agent's consumption function never saves; solve it again")
    for _ in range(50):
        middle = (low + high) / 2
        short = middle - stage.policy(middle) <= savings + 1e-11
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high - savings


def _shape(stage: Stage, gamma: float) -> Floats:
    knots = stage.floor + _KNOTS
    if stage.beta == 0:
        return shaped(knots, 1 + _KNOTS, gamma, 1.0)
    if _spent_when_saving(stage, knots[:1])[0] < 1e-7:
        knots += _MARGIN
    table = shaped(
        knots, _spent_when_saving(stage, knots) * stage.beta ** (1 / gamma), gamma, 1.0, _ORIGIN
    )
    header(table, "beta")[...] = stage.beta
    return table


def anchors(life: list[Stage], gamma: float) -> tuple[Floats, Floats]:
    """A table for each stage, whose best choices are HARK's own, and each stage's annuity."""
    tables, count = np.array([_shape(stage, gamma) for stage in life]), len(life)
    # Levels and annuities both solve x[t] = own[t] + weight[t] * x[following].
    ahead = np.eye(count)[[stage.following for stage in life]]
    betas = np.array([stage.beta for stage in life])
    own, weights = np.zeros((2, count))
    if betas.prod() >= 1:
        raise InputError("the agent's value is infinite: DiscFac * LivPrb must be below 1")
    annuities = np.linalg.solve(np.eye(count) - betas[:, None] * ahead, np.ones(count))
    for t, stage in enumerate(life):
        if stage.beta == 0:
            continue
        after, saved = life[stage.following], header(tables[t], "limit") + _KNOTS[_ORIGIN]
        cash = stage.gross * saved / stage.growth + stage.income
        spent, scale = after.policy(cash), stage.growth ** (1 - gamma)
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
