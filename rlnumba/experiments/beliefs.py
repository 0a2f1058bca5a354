"""The perceived chance of job loss at which a rational household would act as a learner does.

A belief is a factor f on every chance of unemployment, after which each row of the transition
matrix is scaled to sum to 1. A pessimist has f > 1, and an optimist f < 1.
"""

import copy
import functools

import numpy as np
import pandas as pd

from ..agents.kinds.rivals import belief_rules, believed_savings
from ..agents.networks.curves import asset_points
from ..agents.networks.network import Network
from ..agents.networks.pretraining import pretrain_many
from ..agents.running.population import Population
from ..agents.sample import Sampler
from ..agents.solving.rational import solve
from ..files.storing.export import Tables
from ..model.checks import Floats, Ints
from ..model.config import Config
from ..runtime.memory import require_memory
from ..runtime.threads import parallel_map
from .policies import CURVE_POINTS, stationary_weights

# The four stages of a life in this experiment, in quarters.
RANDOM_QUARTERS = 8  # with random income draws, so that households differ
QUARTERS_BEFORE = 4  # employed
SPELL = 4  # unemployed, for one of each pair of twins
QUARTERS_AFTER = 12  # employed again
_BELIEF_FACTORS = np.r_[0, np.geomspace(1 / 64, 64, 961)]  # the candidates for f


@functools.lru_cache(maxsize=2)
def _candidate_policies(config: Config) -> tuple[Floats, Floats, Floats]:
    """Return what is needed to compare a consumption policy with that of every candidate belief.

    A belief is a factor, from `_BELIEF_FACTORS`, on the chance of unemployment; 1 is the truth.
    `believed_savings` gives the optimal savings under it, from those that `belief_rules` solves.
    Policies are evaluated at N points: each income state in turn, at `CURVE_POINTS` even levels of
    assets. The three arrays are:

    - the rational stationary distribution over those points, ``(N,)``;
    - consumption under the true belief, ``(N,)``;
    - each belief's consumption minus that, ``(beliefs, N)``.

    The memory check allows ten floats for each belief and point.
    """
    levels = np.array(config.income.levels)
    size = 80 * len(_BELIEF_FACTORS) * len(levels) * CURVE_POINTS
    require_memory(size, f"the beliefs implied in {len(levels)} income states")
    rules = belief_rules(config)
    states, points = np.indices((len(levels), CURVE_POINTS)).reshape(2, -1)
    cash = config.household.gross_rate * asset_points(config, CURVE_POINTS)[points] + levels[states]
    rational = cash - believed_savings(rules, np.ones(1), states, cash)
    belief_gaps = cash - believed_savings(rules, _BELIEF_FACTORS[:, None], states, cash) - rational
    # The weights are by (state, asset), on these same CURVE_POINTS.
    return stationary_weights(solve(config)).ravel(), rational, belief_gaps


def implied_beliefs(config: Config, consumption: Floats) -> pd.DataFrame:
    """Return, for each household, the belief under which a rational one would act most like it.

    `consumption` is ``(households, states, CURVE_POINTS)``, by income state and assets. A belief is
    a factor f, from the rising `_BELIEF_FACTORS`, on the chance of unemployment. Over the flattened
    states and assets, let d be the household's consumption minus the rational household's, d_f the
    same gap for a rational household with belief f, and w the rational stationary distribution.
    The implied belief minimises

        Σ w (d − d_f)² = Σ w d² − 2 Σ w d d_f + Σ w d_f².

    The table has a row for each household:

    - `job_loss` is the perceived chance of losing a job, f p / (f p + 1 − p), and `true` is p.
    - `total_distance` is Σ w d², and `residual_distance` is the minimum above.
    - `at_edge` says that f is the lowest or highest candidate, so that none may go far enough.
    """
    income = config.income
    weights, rational, belief_gaps = _candidate_policies(config)
    gaps = consumption.reshape(len(consumption), -1) - rational
    total = gaps**2 @ weights
    distances = total[:, None] - 2 * (gaps * weights) @ belief_gaps.T + belief_gaps**2 @ weights
    best = distances.argmin(axis=1)
    true_chance = np.array(income.transition)[income.employed_state, income.jobless_states].sum()
    scaled_chance = _BELIEF_FACTORS[best] * true_chance
    return pd.DataFrame(
        {
            "job_loss": scaled_chance / (scaled_chance + 1 - true_chance),
            "true": true_chance,
            "total_distance": total,
            "residual_distance": distances.min(axis=1).clip(min=0),  # Rounding can go below 0.
            "at_edge": (best == 0) | (best == len(_BELIEF_FACTORS) - 1),
        }
    )


def _beliefs_of_twins(config: Config, seed: int, index: int, network: Network) -> pd.DataFrame:
    """Return learners' implied beliefs in each quarter, with a jobless spell and without it.

    The households are the `index`-th group of ``experiment.agents``, all born with `network`. They
    have random income for `RANDOM_QUARTERS`, and are then employed for `QUARTERS_BEFORE`. Each is
    then copied. The "jobless" twin is unemployed for `SPELL` quarters and employed afterwards, and
    the "employed" twin never loses its job. Both are followed to `QUARTERS_AFTER` quarters past the
    first quarter after the spell.

    In each quarter, after the TD update that its income brings, `implied_beliefs` turns every
    household's policy into a row, with the chance of job loss that best explains it. The rows are
    indexed by the twin (`household`) and by `quarter`, which is 0 when the spell starts. The twins
    have the same rows in the employed quarters before that.
    """
    size, income = config.experiment.agents, config.income
    onset = RANDOM_QUARTERS + QUARTERS_BEFORE
    assets = asset_points(config, CURVE_POINTS)
    sample = Sampler(config, seed).draw(index * size, (index + 1) * size, RANDOM_QUARTERS)
    tables: dict[tuple[str, int], pd.DataFrame] = {}

    def advance(population: Population, next_states: Ints | int) -> None:
        population.choose()  # Both calls change the population in place.
        population.learn(np.broadcast_to(next_states, size))

    employed = Population(network, sample.assets, sample.states[:, 0], config)
    for t in range(1, onset):
        advance(employed, sample.states[:, t] if t < RANDOM_QUARTERS else income.employed_state)
        if t >= RANDOM_QUARTERS:
            shared = implied_beliefs(config, employed.policy(assets))
            tables["employed", t - onset] = tables["jobless", t - onset] = shared
    # `copy.copy` gives independent households, and is made before either twin moves on.
    for twin, population in (("jobless", copy.copy(employed)), ("employed", employed)):
        for quarter in range(SPELL + QUARTERS_AFTER + 1):
            is_jobless = twin == "jobless" and quarter < SPELL
            advance(population, income.jobless_state if is_jobless else income.employed_state)
            tables[twin, quarter] = implied_beliefs(config, population.policy(assets))
    return pd.concat(tables, names=["household", "quarter"])


def beliefs(config: Config, seed: int, networks: int) -> Tables:
    """Return the table "beliefs": learners' implied chance of job loss around a jobless spell.

    The implied chance is the one at which a rational household's policy would be nearest to the
    learner's. `_beliefs_of_twins` finds it for each network's households, in each `quarter` from
    the spell's start, for those with the spell and for twins who stay in work (`household`).

    For each twin and quarter we pool all `networks`. The table has the chance's `median`, its
    quartiles `low` and `high`, the `true` chance, and the share of learners for whom no candidate
    belief goes far enough (`at_edge`). `unexplained` is the share of learners' squared distance
    from the rational policy that remains when each is compared with its implied belief's policy.
    """
    pretrained = pretrain_many(config, seed, networks)
    _candidate_policies(config)  # This fills the cache, or each thread would compute them.
    tables = parallel_map(
        lambda index: _beliefs_of_twins(config, seed, index, pretrained[index]), range(networks)
    )
    groups = pd.concat(tables).groupby(["household", "quarter"])
    chances = groups["job_loss"]
    summary = {
        "median": chances.median(),
        "low": chances.quantile(0.25),
        "high": chances.quantile(0.75),
        "true": groups["true"].first(),
        "at_edge": groups["at_edge"].mean(),
        "unexplained": groups["residual_distance"].sum() / groups["total_distance"].sum(),
    }
    return {"beliefs": pd.DataFrame(summary).reset_index()}
