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
    """Return initial assets and income draws for so many households, always the same ones."""
    return Sampler(CONFIG, seed=0).draw(0, households, periods)


def ours(
    network: rlnumba.Network, draws: Sample, threads: int | None, changes: dict[str, Any]
) -> Callable[[], Any]:
    """Return a function that runs rlnumba's learners on the `draws`, and gives their savings.

    That is a day and a night for every household and quarter, without MPCs, on at most `threads`
    threads. The settings are the paper's, with `changes`.
    """
    config = CONFIG.replace(changes)

    def run() -> Any:
        with running(threads):
            return live(config, "learner", draws, network, mpc=False).savings

    return run


def fastest(runs: dict[Any, Callable[[], Any]], repeats: int = 5) -> dict[Any, float]:
    """Return each of the `runs`' best wall time in seconds, over `repeats` after one warm-up.

    They take turns, so that they share any drift of the machine.
    """
    times: dict[Any, list[float]] = {name: [] for name in runs}
    for _ in range(repeats + 1):
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - start)
    return {name: min(seconds[1:]) for name, seconds in times.items()}
