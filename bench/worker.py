"""Times one job for each line that it reads. `release.py` starts one in each version's tree.

So a job that both versions are given may use only names that both have.
"""

import functools
import itertools
import json
import sys
import time

import numba
import numpy as np

import rlnumba
from bench.workload import CONFIG, PERIODS, ours, sample
from rlnumba import kernels

LIVES, HOUSEHOLDS, QUARTERS = 1000, 10_000, 10


def _learners(fitted: list, precision: str, preset: str | None) -> tuple[rlnumba.Config, list]:
    """Return a config and its networks: the `fitted` ones, or as many of a `preset`'s."""
    base = rlnumba.Config.preset(preset) if preset else CONFIG
    config = base.replace({"network.precision": precision})
    return config, [rlnumba.pretrain(config, k) for k in range(len(fitted))] if preset else fitted


def whole_lives(config: rlnumba.Config, networks: list, threads: int):
    """Return a run of `LIVES` whole lives on each network, and its household-quarters."""
    runs = [ours(network, sample(LIVES), threads, config.to_dict()) for network in networks]
    return lambda: [run() for run in runs], len(runs) * LIVES * PERIODS


def lock_step(config: rlnumba.Config, networks: list, threads: int):
    """Return a run of a `Population` for `QUARTERS` periods, and its household-quarters.

    Each call goes on from where the last stopped, cycling through the income draws, and returns the
    households' assets in a list.
    """
    draws = sample(HOUSEHOLDS)
    population = rlnumba.Population(
        networks[0], draws.assets, draws.states[:, 0], config, threads=threads
    )
    next_states = itertools.cycle(draws.states.T[1:])

    def run() -> list:
        for states in itertools.islice(next_states, QUARTERS):
            population.choose()
            population.learn(states)
        return [population.assets]

    return run, HOUSEHOLDS * QUARTERS


@numba.njit
def _user_loop(state, newborn, income, assets, parameters, cache):
    """Return savings, (households, `PERIODS`), from a user's loop over the public kernels.

    The households take turns in the one slot of `state`, which is reset to the weights `newborn`
    and zero moments. `income` has one more period than the result. `parameters` are the gross rate,
    beta and the learning rate, and `cache` is a workspace for the kernels, or None.
    """
    weights, moments, settings = state
    gross, beta, rate = parameters
    phi, adam_moments = weights[0], moments[0]
    savings = np.empty((len(assets), PERIODS))
    for i in range(len(assets)):
        adam_moments[:] = 0
        flat, start = phi.ravel(), newborn.ravel()
        for j in range(len(flat)):  # Numba's own slice assignment is far slower.
            flat[j] = start[j]
        cash = gross * assets[i] + income[i, 0]
        for t in range(PERIODS):
            y, next_y = income[i, t], income[i, t + 1]
            savings[i, t] = saved = kernels.choose(phi, y, cash, beta, settings, cache)[0]
            cash = gross * saved + next_y
            kernels.learn(phi, adam_moments, t, y, saved, next_y, cash, beta, rate, settings, cache)
    return savings


def user_loop(config: rlnumba.Config, networks: list, threads: int, workspace: bool = True):
    """Return a run of `LIVES` lives a network in a user's own loop, and its household-quarters.

    The run returns each network's savings. It has one thread, whatever `threads` says, and passes
    the kernels a `workspace` if asked to.
    """
    draws, household = sample(LIVES), config.household
    states = [rlnumba.allocate(network, 1, config) for network in networks]
    newborns = [state.weights[0].copy() for state in states]
    shared = (np.array(config.income.levels)[draws.states], draws.assets)
    shared += ((household.gross_rate, household.beta, config.learning.rate),)
    cache = kernels.workspace(newborns[0]) if workspace else None

    def run() -> list:
        return [_user_loop(*pair, *shared, cache) for pair in zip(states, newborns, strict=True)]

    return run, len(states) * LIVES * PERIODS


JOBS = {
    "lives": whole_lives,
    "lock step": lock_step,
    "user loop": user_loop,
    "bare loop": functools.partial(user_loop, workspace=False),
}


def main() -> None:
    """Time the jobs on standard input, with the networks whose files the command line names.

    Each line is a JSON list: a name in `JOBS`, a precision, threads, and a preset or null. The
    reply is a line with the seconds per household-quarter and the sum of all savings, by which the
    caller checks that two versions agree. The last two jobs stay prepared.
    """
    networks = [rlnumba.Network.load(path) for path in sys.argv[1:]]

    @functools.lru_cache(maxsize=2)
    def prepared(name: str, precision: str, threads: int, preset: str | None):
        return JOBS[name](*_learners(networks, precision, preset), threads)

    for line in sys.stdin:
        run, quarters = prepared(*json.loads(line))
        time.sleep(0.05)  # The other version's threads spin for a while after its turn.
        start = time.perf_counter()
        savings = run()
        seconds = time.perf_counter() - start
        print(json.dumps([seconds / quarters, sum(float(s.sum()) for s in savings)]), flush=True)


if __name__ == "__main__":
    main()
