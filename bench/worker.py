"""Times one job for each line that it reads. `release.py` starts one in each version's tree.

So the jobs that both are given may use only what both have.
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
    base = rlnumba.Config.preset(preset) if preset else CONFIG
    config = base.replace({"network.precision": precision})
    return config, [rlnumba.pretrain(config, k) for k in range(len(fitted))] if preset else fitted


def whole_lives(config: rlnumba.Config, networks: list, threads: int):
    runs = [ours(network, sample(LIVES), threads, config.to_dict()) for network in networks]
    return lambda: [run() for run in runs], len(runs) * LIVES * PERIODS


def lock_step(config: rlnumba.Config, networks: list, threads: int):
    who = sample(HOUSEHOLDS)
    people = rlnumba.Population(networks[0], who.assets, who.states[:, 0], config, threads=threads)
    futures = itertools.cycle(who.states.T[1:])

    def run() -> list:
        for states in itertools.islice(futures, QUARTERS):
            people.choose()
            people.learn(states)
        return [people.assets]

    return run, HOUSEHOLDS * QUARTERS


@numba.njit
def _own_loop(state, newborn, income, assets, parameters, room):
    (weights, moments, settings), (gross, beta, rate) = state, parameters
    own, memory, savings = weights[0], moments[0], np.empty((len(assets), PERIODS))
    for i in range(len(assets)):
        flat, start, memory[:] = own.ravel(), newborn.ravel(), 0
        for j in range(len(flat)):  # Numba's own slice assignment is far slower.
            flat[j] = start[j]
        cash = gross * assets[i] + income[i, 0]
        for t in range(PERIODS):
            y, next_y = income[i, t], income[i, t + 1]
            savings[i, t] = saved = kernels.choose(own, y, cash, beta, settings, room)[0]
            cash = gross * saved + next_y
            kernels.learn(own, memory, t, y, saved, next_y, cash, beta, rate, settings, room)
    return savings


def own_loop(config: rlnumba.Config, networks: list, threads: int, workspace: bool = True):
    who, household = sample(LIVES), config.household
    states = [rlnumba.allocate(network, 1, config) for network in networks]
    newborns = [state.weights[0].copy() for state in states]
    rest = (np.array(config.income.levels)[who.states], who.assets)
    rest += ((household.gross_rate, household.beta, config.learning.rate),)
    room = kernels.workspace(newborns[0]) if workspace else None

    def run() -> list:
        return [_own_loop(*own, *rest, room) for own in zip(states, newborns, strict=True)]

    return run, len(states) * LIVES * PERIODS


JOBS = {
    "lives": whole_lives,
    "lock step": lock_step,
    "own loop": own_loop,
    "bare loop": functools.partial(own_loop, workspace=False),
}


def main() -> None:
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
