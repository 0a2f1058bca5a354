"""Times one job for each line that it reads. `release.py` starts one in each version's tree.

So it may use only what both versions have.
"""

import functools
import itertools
import json
import sys
import time
import warnings

import numba
import numpy as np

import rlnumba
from bench.workload import CONFIG, PERIODS, ours, sample
from rlnumba.kernels import choose, learn

LIVES, HOUSEHOLDS, QUARTERS, EPOCHS = 500, 10_000, 5, 100


def whole_lives(networks: list, precision: str, threads: int):
    who = sample(LIVES)
    runs = [ours(network, who, threads, {"network.precision": precision}) for network in networks]
    return lambda: [run() for run in runs], len(runs) * LIVES * PERIODS


def with_mpcs(networks: list, precision: str, threads: int):
    config = CONFIG.replace({"network.precision": precision})
    options = {"agents": LIVES, "network": networks[0], "threads": threads}
    return lambda: [rlnumba.simulate(config, **options)["savings"]], LIVES * PERIODS


def lock_step(networks: list, precision: str, threads: int, preset: str | None = None):
    base = rlnumba.Config.preset(preset) if preset else rlnumba.Config()
    config, who = base.replace({"network.precision": precision}), sample(HOUSEHOLDS)
    network = rlnumba.pretrain(config) if preset else networks[0]
    people = rlnumba.Population(network, who.assets, who.states[:, 0], config, threads=threads)
    futures = itertools.cycle(who.states.T[1:])

    def run() -> list:
        for states in itertools.islice(futures, QUARTERS):
            people.choose()
            people.learn(states)
        return [people.assets]

    return run, HOUSEHOLDS * QUARTERS


@numba.njit
def _own_loop(state, newborn, income, assets, parameters):
    (weights, moments, settings), (gross, beta, rate) = state, parameters
    for i in range(len(assets)):
        weights[0], moments[0] = newborn, 0
        for t in range(PERIODS):
            y, next_y = income[i, t], income[i, t + 1]
            assets[i] = saved = choose(weights[0], y, gross * assets[i] + y, beta, settings)[0]
            learn(
                weights[0],
                moments[0],
                t,
                y,
                saved,
                next_y,
                gross * saved + next_y,
                beta,
                rate,
                settings,
            )
    return assets


def public_kernels(networks: list, precision: str, threads: int):
    who, household = sample(LIVES), CONFIG.household
    state = rlnumba.allocate(networks[0], 1, CONFIG.replace({"network.precision": precision}))
    luck = (state.weights[0].copy(), np.array(CONFIG.income.levels)[who.states])
    parameters = (household.gross_rate, household.beta, CONFIG.learning.rate)
    return lambda: [_own_loop(state, *luck, who.assets.copy(), parameters)], LIVES * PERIODS


def pretraining(networks: list):
    """Its unit is a training point. The versions fit other networks, so it returns no savings."""
    warnings.simplefilter("ignore", rlnumba.RlnumbaWarning)
    recipe = {"epochs": EPOCHS, "attempts": 1, "accept_best": True, "stop_early": False}
    config = CONFIG.replace({"network": recipe})

    def run() -> list:
        rlnumba.pretrain(config, cache=False)
        return []

    return run, EPOCHS * config.network.points * len(config.income.levels)


JOBS = {
    "lives": whole_lives,
    "mpcs": with_mpcs,
    "public kernels": public_kernels,
    "lock step": lock_step,
    "pre-training": pretraining,
}


def main() -> None:
    networks = [rlnumba.Network.load(path) for path in sys.argv[1:]]

    @functools.lru_cache(maxsize=1)
    def prepared(name: str, *args):
        return JOBS[name](networks, *args)

    for line in sys.stdin:
        run, quarters = prepared(*json.loads(line))
        time.sleep(0.05)  # The other version's threads spin for a while after its turn.
        start = time.perf_counter()
        savings = run()
        seconds = time.perf_counter() - start
        print(json.dumps([seconds / quarters, sum(float(s.sum()) for s in savings)]), flush=True)


if __name__ == "__main__":
    main()
