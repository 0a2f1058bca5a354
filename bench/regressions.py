"""The scarring regressions through statsmodels, against our own least squares."""

import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import rlnumba
from rlnumba.experiments.least_squares import chunked_least_squares
from rlnumba.experiments.regression import statsmodels_least_squares
from rlnumba.experiments.scarring import REGRESSIONS, _observations, _regress
from rlnumba.model.unemployment import jobless_indicator

# A name, the households in a sample, and how many samples are timed.
CASES = (("Paper-sized replications", 50, 1000), ("One large panel", 20_000, 1))


def sample(households: int) -> dict[str, np.ndarray]:
    """Return the scarring regressions' flat columns, for so many simulated rational households."""
    config = rlnumba.Config()
    panel = rlnumba.simulate(config, agents=households, agent="rational")
    panel["jobless"] = jobless_indicator(config, panel["state"].to_numpy())
    names = ("consumption", "income", "assets", "jobless")
    arrays = {name: panel[name].to_numpy(float).reshape(households, -1) for name in names}
    return _observations(config, [arrays])


def cost(data: dict[str, np.ndarray], solve, repeats: int) -> tuple[float, float, list[float]]:
    """Return the cost of running the five scarring regressions on `data` with the solver `solve`.

    The results are the seconds for all the `repeats`, the peak megabytes allocated in one further
    run (tracing would slow the timed ones), and each regression's coefficient on experience.
    """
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
    """Print statsmodels' time and peak memory beside those of our chunked least squares.

    Each of `cases` has a name, the households in its sample, and the number of repeats. Both
    solvers run on one thread, and must agree on the coefficients.
    """
    print("\nThe five scarring regressions on one thread: statsmodels over our own; peak arrays")
    with threadpool_limits(1):
        _regress(sample(50), REGRESSIONS, statsmodels_least_squares)  # Importing is not timed.
        for name, households, repeats in cases:
            data = sample(households)
            their_seconds, their_peak, their_estimates = cost(
                data, statsmodels_least_squares, repeats
            )
            our_seconds, our_peak, our_estimates = cost(data, chunked_least_squares, repeats)
            np.testing.assert_allclose(their_estimates, our_estimates, atol=1e-8)
            print(
                f"  {name}, {repeats:,} × {len(data['consumption']):,} rows: "
                f"time {their_seconds / our_seconds:.1f}× "
                f"({their_seconds:.1f} s against {our_seconds:.1f}), "
                f"memory {their_peak / our_peak:.1f}× "
                f"({their_peak:,.1f} MB against {our_peak:,.1f})"
            )
