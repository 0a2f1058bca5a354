"""Pre-training, and the rational solver beside sequence-jacobian's."""

import resource
import time

import numpy as np
from scipy.special import ndtr
from sequence_jacobian import grids
from sequence_jacobian.hetblocks.hh_sim import hh

import rlnumba
from rlnumba.agents.solving.rational import _solve

from .workload import CONFIG, fastest

ACCURACY = 1e-5  # the largest error in consumption, against a 50,000-point solution
ASSETS = np.linspace(0, 4.5, 451)


def _rlnumba_policy(points: int):
    """Return consumption by state at `ASSETS`, solved on `points` grid points without the cache."""
    return _solve.__wrapped__(CONFIG.replace({"rational.points": points}), False).consumption(
        ASSETS
    )


def _sequence_jacobian_policy(points: int):
    """Return consumption, with shape (states, `ASSETS`), from sequence-jacobian's own solver.

    It solves the paper's household (`CONFIG`, with log utility) on sequence-jacobian's grid of
    `points` assets from 0 to 1,000. Only the backward iteration is run, and not the stationary
    distribution, so that it does the same job as our solver.
    """
    household, grid = CONFIG.household, grids.asset_grid(0, 1000, points)
    inputs = {"a_grid": grid, "y": np.array(CONFIG.income.levels), "eis": 1.0}
    inputs |= {"r": household.interest_rate, "beta": household.beta}
    inputs["Pi"] = np.array(CONFIG.income.transition)
    inputs["Va"] = hh.backward_init(inputs)["Va"]
    consumption = hh.backward_steady_state(inputs)["c"]
    return np.array([np.interp(ASSETS, grid, row) for row in consumption])


def many_states(states: int) -> None:
    """Print the processor time and peak memory of the rational solution with `states` income
    states.

    Log income is an AR(1), discretised by Tauchen's method over three unconditional standard
    deviations each way, which gives a dense matrix. Solutions are cached, so the three steps time
    what each adds: the policy, the value and the stationary distribution. Peak memory, in kB on
    Linux, is the whole process's, so call this with sizes in rising order.
    """
    rho, sd = 0.95, 0.15
    log_income = np.linspace(-3, 3, states) * sd / np.sqrt(1 - rho**2)
    edges = np.r_[-np.inf, (log_income[1:] + log_income[:-1]) / 2, np.inf]
    chain = np.exp(log_income), np.diff(ndtr((edges - rho * log_income[:, None]) / sd), axis=1)
    config = CONFIG.with_income(chain)
    clock = [time.process_time()]
    for step in (rlnumba.solve, lambda c: rlnumba.solve(c).value([0.0]), _mean_assets):
        step(config)
        clock.append(time.process_time())
    policy, value, distribution = np.diff(clock)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"  {states} states: {policy:.1f}, {value:.1f} and {distribution:.1f} s; {peak:.2f} GB")


def _mean_assets(config: rlnumba.Config) -> float:
    return rlnumba.solve(config).mean_assets


def report() -> None:
    """Print the times of the rational solver and of pre-training.

    First, our solver and sequence-jacobian's each get the smallest of 29 grids on which consumption
    is within `ACCURACY` of a 50,000-point solution, and `fastest` gives the best of several timings
    there. Then come the costs of many income states, and of pre-training the paper's network from
    eight seeds without the cache.
    """
    print(f"\nThe rational policy to within {ACCURACY:g}")
    truth = _rlnumba_policy(50_000)
    for name, solver in (
        ("rlnumba", _rlnumba_policy),
        ("sequence-jacobian", _sequence_jacobian_policy),
    ):
        sizes = (int(n) for n in np.geomspace(250, 32_000, 29))
        points = next(n for n in sizes if np.abs(solver(n) - truth).max() < ACCURACY)
        seconds = fastest({0: lambda solver=solver, points=points: solver(points)})[0]
        print(f"  {name}: {seconds * 1e3:.0f} ms on {points:,} points")
    print("Processor time of the policy, the value and the distribution, and peak memory")
    for states in (25, 50, 100, 500):
        many_states(states)
    times = []
    for seed in range(8):
        start = time.perf_counter()
        rlnumba.pretrain(CONFIG, seed, cache=False)
        times.append(time.perf_counter() - start)
    print(
        f"Pre-training, 8 seeds, 1 thread: median {np.median(times):.1f} s, most {max(times):.1f} s"
    )
