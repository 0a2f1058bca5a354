"""The work that every contender does, and how it is timed."""

import time
from collections.abc import Callable
from typing import Any

import rlnumba
from rlnumba.agents.running.lives import live
from rlnumba.agents.sample import Sample, Sampler
from rlnumba.runtime.scope import running

CONFIG = rlnumba.Config()
PERIODS = 50


def sample(households: int, periods: int = PERIODS) -> Sample:
    return Sampler(CONFIG, seed=0).draw(0, households, periods)


def ours(
    network: rlnumba.Network, who: Sample, threads: int | None, changes: dict[str, Any]
) -> Callable[[], Any]:
    """Day, night and update for every household and quarter; returns savings."""
    config = CONFIG.replace(changes)

    def run() -> Any:
        with running(threads):
            return live(config, "learner", who, network, mpc=False).savings

    return run


def fastest(runs: dict[Any, Callable[[], Any]], repeats: int = 5) -> dict[Any, float]:
    """Each run's best time in seconds, after a warm-up. They take turns, to share any drift."""
    times: dict[Any, list[float]] = {name: [] for name in runs}
    for _ in range(repeats + 1):
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - start)
    return {name: min(seconds[1:]) for name, seconds in times.items()}
