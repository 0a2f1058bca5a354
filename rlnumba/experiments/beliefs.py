"""The fear of job loss that would make a rational household act as a learner does."""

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

PAST, BEFORE, SPELL, AFTER = 8, 4, 4, 12  # quarters: of its own luck, in work, jobless, in work
_FACTORS = np.r_[0, np.geomspace(1 / 64, 64, 961)]


@functools.lru_cache(maxsize=2)
def _candidates(config: Config) -> tuple[Floats, Floats, Floats]:
    """Each point's weight, rational consumption there, and each belief's departure from that."""
    levels = np.array(config.income.levels)
    size = 80 * len(_FACTORS) * len(levels) * CURVE_POINTS
    require_memory(size, f"the beliefs implied in {len(levels)} income states")
    rules = belief_rules(config)
    states, points = np.indices((len(levels), CURVE_POINTS)).reshape(2, -1)
    cash = config.household.gross_rate * asset_points(config, CURVE_POINTS)[points] + levels[states]
    rational = cash - believed_savings(rules, np.ones(1), states, cash)
    options = cash - believed_savings(rules, _FACTORS[:, None], states, cash) - rational
    return stationary_weights(solve(config)).ravel(), rational, options


def implied_beliefs(config: Config, consumption: Floats) -> pd.DataFrame:
    """The pessimist or optimist nearest each policy in ``(households, states, CURVE_POINTS)``.

    Nearness is squared consumption, weighted by the rational stationary distribution. `job_loss` is
    that household's perceived chance, `gap` the squared distance from the rational policy, and
    `left` what remains of it. `at_edge` says that no belief goes far enough.
    """
    income, (weights, rational, options) = config.income, _candidates(config)
    own = consumption.reshape(len(consumption), -1) - rational
    gap = own**2 @ weights
    misses = gap[:, None] - 2 * (own * weights) @ options.T + options**2 @ weights
    best = misses.argmin(axis=1)
    true = np.array(income.transition)[income.employed_state, income.jobless_states].sum()
    feared = _FACTORS[best] * true
    found = {"job_loss": feared / (feared + 1 - true), "true": true, "gap": gap}
    edge = (best == 0) | (best == len(_FACTORS) - 1)
    return pd.DataFrame(found | {"left": misses.min(axis=1).clip(min=0), "at_edge": edge})


def _twins(config: Config, seed: int, k: int, network: Network) -> pd.DataFrame:
    """The beliefs of network `k`'s households in each quarter, with the spell and without it."""
    size, income, onset = config.experiment.agents, config.income, PAST + BEFORE
    points, end = asset_points(config, CURVE_POINTS), onset + SPELL + AFTER
    sample = Sampler(config, seed).draw(k * size, (k + 1) * size, PAST)
    found: dict[tuple[str, int], pd.DataFrame] = {}

    def move_on(population: Population, states: Ints | int) -> None:
        population.choose()
        population.learn(np.broadcast_to(states, size))

    employed = Population(network, sample.assets, sample.states[:, 0], config)
    for t in range(1, onset):
        move_on(employed, sample.states[:, t] if t < PAST else income.employed_state)
        if t >= PAST:
            both = implied_beliefs(config, employed.policy(points))
            found["employed", t - onset] = found["jobless", t - onset] = both
    for household, population in (("jobless", copy.copy(employed)), ("employed", employed)):
        for quarter in range(end + 1 - onset):
            jobless = household == "jobless" and quarter < SPELL
            move_on(population, income.jobless_state if jobless else income.employed_state)
            found[household, quarter] = implied_beliefs(config, population.policy(points))
    return pd.concat(found, names=["household", "quarter"])


def beliefs(config: Config, seed: int, networks: int) -> Tables:
    """Implied beliefs around a jobless spell, and of twins who stay in work."""
    fitted = pretrain_many(config, seed, networks)
    _candidates(config)  # Or each thread would make them.
    rows = parallel_map(lambda k: _twins(config, seed, k, fitted[k]), range(networks))
    groups = pd.concat(rows).groupby(["household", "quarter"])
    chances = groups["job_loss"]
    summary = {
        "median": chances.median(),
        "low": chances.quantile(0.25),
        "high": chances.quantile(0.75),
    }
    summary |= {"true": groups["true"].first(), "at_edge": groups["at_edge"].mean()}
    summary["unexplained"] = groups["left"].sum() / groups["gap"].sum()
    return {"beliefs": pd.DataFrame(summary).reset_index()}
