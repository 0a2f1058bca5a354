"""Times one job for each line that it reads. `release.py` starts one in each version's tree.

So it may use only what both versions have.
"""

import functools
import json
import sys
import time

import rlnumba
from bench.workload import PERIODS, ours, sample

LIVES, HOUSEHOLDS, QUARTERS = 500, 10_000, 2


def whole_lives(networks: list, precision: str, threads: int):
    who = sample(LIVES)
    runs = [ours(network, who, threads, {"network.precision": precision}) for network in networks]
    return lambda: [run() for run in runs], len(runs) * LIVES * PERIODS


def with_mpcs(networks: list, precision: str, threads: int):
    config = rlnumba.Config().replace({"network.precision": precision})
    options = {"agents": LIVES, "network": networks[0], "threads": threads}
    return lambda: [rlnumba.simulate(config, **options)["savings"]], LIVES * PERIODS


def lock_step(networks: list, precision: str, threads: int, preset: str | None = None):
    base = rlnumba.Config.preset(preset) if preset else rlnumba.Config()
    config, who = base.replace({"network.precision": precision}), sample(HOUSEHOLDS, QUARTERS)
    network = rlnumba.pretrain(config) if preset else networks[0]
    people = rlnumba.Population(network, who.assets, who.states[:, 0], config, threads=threads)

    def run() -> list:
        for states in who.states.T[1:]:
            people.choose()
            people.learn(states)
        return [people.assets]

    return run, HOUSEHOLDS * QUARTERS


JOBS = {"lives": whole_lives, "mpcs": with_mpcs, "lock step": lock_step}


def main() -> None:
    networks = [rlnumba.Network.load(path) for path in sys.argv[1:]]

    @functools.lru_cache(maxsize=1)
    def prepared(name: str, *args):
        return JOBS[name](networks, *args)

    for line in sys.stdin:
        run, quarters = prepared(*json.loads(line))
        start = time.perf_counter()
        savings = run()
        seconds = time.perf_counter() - start
        print(json.dumps([seconds / quarters, sum(float(s.sum()) for s in savings)]), flush=True)


if __name__ == "__main__":
    main()
