"""The scarring regressions through statsmodels, against our own least squares."""

import sys
import time
import tracemalloc
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import rlnumba
from rlnumba.experiments import regression
from rlnumba.experiments.least_squares import least_squares
from rlnumba.experiments.scarring import REGRESSIONS, _observations, _regress

# A name, the households in a sample, and how many samples are timed.
CASES = (("Paper-sized replications", 50, 1000), ("One large panel", 20_000, 1))


def sample(households: int) -> dict[str, np.ndarray]:
    config = rlnumba.Config()
    panel = rlnumba.simulate(config, agents=households, agent="rational")
    panel["jobless"] = panel["state"].isin(config.income.jobless_states)
    names = ("consumption", "income", "assets", "jobless")
    arrays = {name: panel[name].to_numpy(float).reshape(households, -1) for name in names}
    return _observations(config, [arrays])


def cost(data: dict[str, np.ndarray], solve, repeats: int) -> tuple[float, float, list[float]]:
    """Seconds for all the repeats, the peak megabytes of arrays in one, and its estimates."""
    start = time.perf_counter()
    for _ in range(repeats):
        _regress(data, REGRESSIONS, solve)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    results = _regress(data, REGRESSIONS, solve)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak, [result["experience"] for result in results.values()]


def report(cases: tuple[tuple[str, int, int], ...] = CASES) -> None:
    print("\nThe five scarring regressions on one thread: statsmodels over our own; peak arrays")
    with threadpool_limits(1), mock.patch.object(regression, "MOST_CELLS", sys.maxsize):
        _regress(sample(50), REGRESSIONS, regression.summarised)  # Importing is not timed.
        for name, households, repeats in cases:
            data = sample(households)
            theirs, ours = (cost(data, f, repeats) for f in (regression.summarised, least_squares))
            np.testing.assert_allclose(theirs[2], ours[2], atol=1e-8)
            print(
                f"  {name}, {repeats:,} × {len(data['consumption']):,} rows: "
                f"time {theirs[0] / ours[0]:.1f}× ({theirs[0]:.1f} s against {ours[0]:.1f}), "
                f"memory {theirs[1] / ours[1]:.1f}× ({theirs[1]:,.1f} MB against {ours[1]:,.1f})"
            )
