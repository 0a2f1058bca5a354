"""Our rational households against the benefit study's own model: ``python -m bench.authors``.

docs/authors-model.md explains each row. Nothing here is timed, and nothing is fitted.
"""

import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

import rlnumba
from rlnumba.agents.kinds.catalogue import kind
from rlnumba.agents.running.subjects import Subjects
from rlnumba.agents.sample import Sampler
from rlnumba.agents.solving.rational import solve_on
from rlnumba.experiments import benefits
from rlnumba.experiments.designs import pandemic_economy
from rlnumba.kernels.loops.egm import iterate_policy
from rlnumba.model.benefit_facts import AUTHORS_MPCS, MONTHLY_DOLLARS, SPENDING_SHARE
from rlnumba.model.checks import Floats, Ints

from . import search_model as model
from .search_model import GROSS_RATE, NEXT_JOBLESS, SUPPLEMENT, TREATED, WAITING, Policy

PUBLISHED = np.array([mpc.value for mpc in AUTHORS_MPCS.values()])
IMPATIENT, PATIENT = AUTHORS_MPCS["waiting"].beta, AUTHORS_MPCS["patient_500"].beta
CHEQUE = 500 / MONTHLY_DOLLARS
NO_SEARCH = model.fixed_chances()
MATLAB_SEED = 5489  # With it, NumPy's RandomState repeats MATLAB's default draws, and the authors'.


def our_policy(
    beta: float, income: Floats, chances: Floats = NO_SEARCH, assets: Floats | None = None
) -> Policy:
    """Return rlnumba's rational policy, where `chances` of work next month are fixed by state.

    It is on the solver's own grid, or on `assets`. April's policy is one more step of the solver's
    kernel, at the discount factor of the month of patience.
    """
    transition = np.zeros((model.STATES, model.STATES))
    transition[:, 0] = chances
    transition[range(model.STATES), NEXT_JOBLESS] = 1 - chances
    config = rlnumba.Config().replace(
        {
            "household.beta": beta,
            "household.interest_rate": GROSS_RATE - 1,
            "household.risk_aversion": 2.0,
            "income.levels": income,
            "income.transition": transition,
            "income.unemployed": tuple(range(1, model.STATES)),
            "income.initial": None,
        }
    )
    solution = rlnumba.solve(config) if assets is None else solve_on(config, assets.copy())
    grid = solution.assets.copy()
    consumption = solution.consumption(grid)
    april, parameters = consumption.copy(), (model.APRIL_BETA, GROSS_RATE, 2.0)
    iterate_policy(grid, income, transition, parameters, np.inf, 0.0, 1, april, april.copy())
    return Policy(income, grid, consumption, april, chances)


def _spend(policy: Policy, states: Ints, assets: Floats) -> tuple[Floats, Floats]:
    """Return the consumption and savings of households in normal `states` that hold `assets`."""
    consumption = np.empty(len(assets))
    for state in range(TREATED):
        here = states == state
        consumption[here] = np.interp(assets[here], policy.assets, policy.consumption[state])
    return consumption, GROSS_RATE * assets + policy.income[states] - consumption


def _may_spending(policy: Policy, spell: int, assets: Floats) -> float:
    """Return mean spending in May of those who enter a pandemic `spell` in April with `assets`."""
    april = np.interp(assets, policy.assets, policy.april[spell])
    savings = GROSS_RATE * assets + policy.income[spell] - april
    return float(np.interp(savings, policy.assets, policy.consumption[spell + 1]).mean())


def measure(
    policy: Policy, households: int, months: int, extra_cheque: bool, from_work: bool = False
) -> dict[str, float]:
    """Return the means from which the authors compute their MPCs, before any scaling.

    The `households` start in work with assets of 0.7, and live `months` normal months. Those then
    jobless, or with `from_work` those in work, enter both pandemic spells. The "gap" in May's
    spending is the waiting design's numerator: March is the same in both, and cancels. "jobless" is
    the MPC of the jobless out of one month's supplement in normal times. With `extra_cheque` they
    also get $500, which the denominator leaves out. "month" and "quarter" are everyone's MPCs out
    of $500, and "employed" is mean spending in work.
    """
    random = np.random.RandomState(MATLAB_SEED)

    def next_states(states: Ints) -> Ints:
        draws = random.random_sample(households)
        works = np.where(states == 0, draws >= model.JOB_LOSS, draws < model.JOB_FINDING)
        return np.where(works, 0, NEXT_JOBLESS[states])

    states, assets = np.zeros(households, dtype=int), np.full(households, 0.7)
    for _ in range(months):
        assets, states = _spend(policy, states, assets)[1], next_states(states)
    jobless = states > 0
    usual = _spend(policy, states, assets)[0]
    given = _spend(policy, states, assets + SUPPLEMENT + CHEQUE * extra_cheque)[0]
    entering = assets[~jobless if from_work else jobless]
    treated, waiting = (_may_spending(policy, spell, entering) for spell in (TREATED, WAITING))
    means = {
        "gap": treated - waiting,
        "income gap": policy.income[TREATED + 1] - policy.income[WAITING + 1],
        "jobless": (given - usual)[jobless].mean() / SUPPLEMENT,
        "employed": usual[~jobless].mean(),
        "wage": policy.income[0],
    }
    richer, responses = assets + CHEQUE, []
    for _ in range(3):
        (less, assets), (more, richer) = (_spend(policy, states, a) for a in (assets, richer))
        responses.append((more - less).mean() / CHEQUE)
        states = next_states(states)
    return means | {"month": responses[0], "quarter": sum(responses)}


def five_mpcs(
    solver: Callable[[float, Floats], Policy],
    wages: Sequence[float] = (1.0,),
    households: int = 100_000,
    months: int = 15,
    extra_cheque: bool = True,
) -> Floats:
    """Return the MPCs of `AUTHORS_MPCS`, in its order, for the policies `solver(beta, income)`.

    The means from `measure`, which takes the last three arguments, are averaged over `wages`. Each
    MPC is then scaled as the authors do, by the share of their income that the employed spend in
    the data over that share in the model.
    """
    mpcs = []
    for beta, names in ((IMPATIENT, "waiting jobless month"), (PATIENT, "month quarter")):
        policies = (solver(beta, model.incomes(wage)) for wage in wages)
        rows = [measure(policy, households, months, extra_cheque) for policy in policies]
        mean = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
        mean["waiting"] = mean["gap"] / mean["income gap"]
        scale = SPENDING_SHARE / (mean["employed"] / mean["wage"])
        mpcs += [scale * mean[name] for name in names.split()]
    return np.array(mpcs)


def plain(points: int, fixed: Floats | None = None) -> Callable[[float, Floats], Policy]:
    """Return the NumPy model's solver on so many `points`, with search or with `fixed` chances."""
    return lambda beta, income: model.solve(beta, income, model.asset_grid(points), fixed)


def ours_on_their_terms(beta: float, income: Floats) -> Policy:
    """Return our policy on the authors' grid, with the chances of work that their search gives."""
    theirs = plain(100)(beta, income)
    return our_policy(beta, income, theirs.chances, theirs.assets)


def _without_patience(beta: float, income: Floats) -> Policy:
    policy = our_policy(beta, income)
    return policy._replace(april=policy.consumption)


def waiting_design(households: int = 4000) -> float:
    """Return rational households' MPC in rlnumba's own waiting design, scaled like the authors'.

    The discount factor is the one that they fit to that design. The scale is the share of income
    spent in the data over that in the model in March, when everyone is in work.
    """
    config = pandemic_economy(rlnumba.Config()).replace({"household.beta": IMPATIENT})
    sample = Sampler(config, 0).draw(0, households, benefits.PERIODS)
    subjects = Subjects(config, sample, functools.partial(kind("rational").households, config))
    table = benefits.spending(subjects, waiting_only=True)
    march = table.query("group == 'treated' and liquidity == 'all' and month == '2020-03'").iloc[0]
    scale = SPENDING_SHARE / (march["consumption"] / march["income"])
    return scale * benefits.statistics(table)["mpc_waiting"]


def waiting_on_our_terms(patience: bool = False) -> float:
    """Return what `waiting_design` should, from the NumPy model with that design's assumptions.

    These are a fine grid, no search, the design's belief about job finding in the pandemic, which
    is the normal one once benefits end, and households who lose their jobs in April after a long
    life. The design has no month of patience, and `patience` adds it.
    """
    chances = model.fixed_chances(benefits.PANDEMIC_JOB_FINDING)
    chances[[WAITING - 1, model.STATES - 1]] = model.JOB_FINDING  # each spell's last state
    policy = plain(3000, chances)(IMPATIENT, model.incomes(1.0))
    if not patience:
        policy = policy._replace(april=policy.consumption)
    means = measure(policy, 10_000, benefits.PERIODS, extra_cheque=False, from_work=True)
    return SPENDING_SHARE / means["employed"] * means["gap"] / means["income gap"]


def _foreseeing_the_end(beta: float, income: Floats) -> Policy:
    return our_policy(beta, model.incomes(income[0], supplement_months=4))


ROWS: dict[str, Callable[[], Iterable[float]]] = {
    "Published": lambda: PUBLISHED,
    "NumPy: their model": lambda: five_mpcs(plain(100), model.WAGES, households=1000),
    "NumPy: one wage, 100,000 households": lambda: five_mpcs(plain(100)),
    "NumPy: and a fine grid": lambda: five_mpcs(plain(3000)),
    "NumPy: and no search": lambda: five_mpcs(plain(3000, NO_SEARCH)),
    "rlnumba": lambda: five_mpcs(our_policy),
    "rlnumba: their grid and job finding": lambda: five_mpcs(ours_on_their_terms),
    "rlnumba: $2,400 without the $500": lambda: five_mpcs(our_policy, extra_cheque=False),
    "rlnumba: stationary assets": lambda: five_mpcs(our_policy, months=240),
    "rlnumba: no month of patience": lambda: five_mpcs(_without_patience),
    "rlnumba: the end of the $600 foreseen": lambda: five_mpcs(_foreseeing_the_end),
    "rlnumba's waiting design": lambda: [waiting_design()],
    "NumPy: on that design's terms": lambda: [waiting_on_our_terms()],
    "NumPy: and the month of patience": lambda: [waiting_on_our_terms(patience=True)],
}


def main() -> None:
    print(" " * 38, *(f"{name:>19}" for name in AUTHORS_MPCS))
    for label, row in ROWS.items():
        print(f"{label:38}", *(f"{mpc:19.4f}" for mpc in row()), flush=True)


if __name__ == "__main__":
    main()
