"""The model of Ganong, Greig, Noel, Sullivan and Vavra (2024), with job search, in plain NumPy.

It shares no solver with rlnumba, and stands between their published MPCs and ours. The numbers are
from analysis/source/joint_spend_search_model in their kit, ganong-noel/pandemic_ui_public.

A period is a month, and money is in months of the middle wage. Utility is 1 - 1/c, savings are
(1 + r) a + y - c, and nobody borrows. State 0 is work. Three spells without work follow it: the
normal one, to which every job loss leads, and the pandemic's treated and waiting spells, which
start in April 2020. The last state of each spell repeats until a job is found.
"""

from typing import NamedTuple

import numpy as np

from rlnumba.model.checks import Floats

GROSS_RATE = np.exp(0.04 / 12)
JOB_LOSS = 0.028
JOB_FINDING = 0.2813046  # the data's rate before the pandemic, at which lives are simulated
RECALL = 0.08  # the chance of work for a household that does not search
SUPPLEMENT = 0.345  # $600 a week
APRIL_BETA = 1.375  # one month of patience, which stands for the pandemic's fall in spending
WAGES = (0.8145823, 0.9072911, 1.0, 1.0984784, 1.1969569)

# The first state of each spell, and the number of states.
NORMAL, TREATED, WAITING, STATES = 1, 8, 21, 34
# The state that follows each one if the household is without work next month.
NEXT_JOBLESS = np.arange(1, STATES + 1)
NEXT_JOBLESS[[TREATED - 1, WAITING - 1, STATES - 1]] -= 1
# Raising the chance of work by s costs k s^(1 + φ) / (1 + φ) in utility, and being jobless adds a
# constant to it. These are k, φ and the constant, as the authors estimate them.
_NORMAL_SEARCH = (19.19493, 3.200351, 0.0)
_PANDEMIC_SEARCH = (56.14683, 1.221605, -0.399739)


class Policy(NamedTuple):
    """A solved model, in which `income` is ``(STATES,)`` and `assets` is ``(points,)``.

    `consumption` is ``(STATES, points)``, and `april` is the same in the month of patience.
    `chances`, ``(STATES,)``, is the chance of work next month for a household that saves nothing.
    """

    income: Floats
    assets: Floats
    consumption: Floats
    april: Floats
    chances: Floats


def incomes(wage: float, supplement_months: int = 12) -> Floats:
    """Return the income that households expect in each state, ``(STATES,)``.

    The jobless keep 70% of their `wage`. Benefits add 21%, for six months in normal times and
    twelve in the pandemic, when the supplement comes on top for `supplement_months`. The waiting
    get 1.19 times that 70% in April, the 70% alone in May, and 2.35 months' benefits in June.
    """
    floor, benefit = 0.7 * wage, 0.21 * wage
    months = np.arange(13)
    normal = floor + benefit * (months[:7] < 6)
    treated = floor + benefit * (months < 12) + SUPPLEMENT * (months < supplement_months)
    waiting = [1.19 * floor, floor, floor + 2.35 * (benefit + SUPPLEMENT), *treated[3:]]
    return np.concatenate([[wage], normal, treated, waiting])


def fixed_chances(pandemic: float = RECALL) -> Floats:
    """Return the chance of work next month in each state, ``(STATES,)``, if nobody searches."""
    lengths = NORMAL, TREATED - NORMAL, STATES - TREATED
    return np.repeat([1 - JOB_LOSS, JOB_FINDING, pandemic], lengths)


def asset_grid(points: int = 100) -> Floats:
    """Return assets from 0 to 1,999, evenly spaced in log(1 + a). The authors have 100 points."""
    return np.geomspace(1, 2000, points) - 1


def _interpolate(x: Floats, xs: Floats, ys: Floats) -> Floats:
    """Interpolate each row of `ys` linearly at that row of `x`: flat below `xs`, extended above."""
    x, xs, ys = np.broadcast_arrays(x, xs, ys)
    slope = (ys[:, -1:] - ys[:, -2:-1]) / (xs[:, -1:] - xs[:, -2:-1])
    inside = np.array([np.interp(*row) for row in zip(x, xs, ys, strict=True)])
    return inside + slope * np.maximum(x - xs[:, -1:], 0)


def _month_before(
    income: Floats,
    assets: Floats,
    consumption: Floats,
    value: Floats,
    beta: float,
    fixed: Floats | None,
) -> tuple[Floats, Floats, Floats]:
    """Return this month's consumption, value and chance of work, given next month's first two.

    All are ``(STATES, points)``. Unless the chances are `fixed`, the jobless who save each point of
    `assets` equate the marginal cost of search, k s^φ, to β times the gain in value from work.
    Consumption follows from the Euler equation by the endogenous grid method. As in the authors'
    model, the value at a point of `assets` uses the search of one who saves that same amount.
    """
    chance = (fixed_chances() if fixed is None else fixed)[:, None] + np.zeros_like(assets)
    search_utility = np.zeros_like(chance)
    if fixed is None:
        pandemic = np.arange(NORMAL, STATES)[:, None] >= TREATED
        k, phi, constant = np.where(pandemic, _PANDEMIC_SEARCH, _NORMAL_SEARCH).T[..., None]
        gain = np.maximum(value[0] - value[NEXT_JOBLESS[NORMAL:]], 0)
        effort = np.minimum((beta * gain / k) ** (1 / phi), 1 - RECALL)
        chance[NORMAL:] = RECALL + effort
        search_utility[NORMAL:] = constant - k * effort ** (1 + phi) / (1 + phi)
    marginal = chance / consumption[0] ** 2 + (1 - chance) / consumption[NEXT_JOBLESS] ** 2
    cash = GROSS_RATE * assets + income[:, None]
    savings = _interpolate(cash, assets + (beta * GROSS_RATE * marginal) ** -0.5, assets)
    in_work = _interpolate(savings, assets, value[0])
    jobless = _interpolate(savings, assets, value[NEXT_JOBLESS])
    future = beta * (chance * in_work + (1 - chance) * jobless)
    return cash - savings, 1 - 1 / (cash - savings) + search_utility + future, chance


def solve(beta: float, income: Floats, assets: Floats, fixed: Floats | None) -> Policy:
    """Return the policy at the monthly `beta`, with search unless chances of work are `fixed`.

    It steps back 200 months from a last one in which everything is spent, which is enough for the
    MPCs to settle. April's policy is one more step, at `APRIL_BETA`.
    """
    consumption = GROSS_RATE * assets + income[:, None]
    value = 1 - 1 / consumption
    for _ in range(200):
        consumption, value, chance = _month_before(income, assets, consumption, value, beta, fixed)
    april = _month_before(income, assets, consumption, value, APRIL_BETA, fixed)[0]
    return Policy(income, assets, consumption, april, chance[:, 0])
