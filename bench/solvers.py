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
POINTS = np.linspace(0, 4.5, 451)


def _ours(points: int):
    return _solve.__wrapped__(CONFIG.replace({"rational.points": points}), False).consumption(
        POINTS
    )


def _theirs(points: int):
    """Only the backward iteration, on their grid, so that both do the same job."""
    household, grid = CONFIG.household, grids.asset_grid(0, 1000, points)
    inputs = {"a_grid": grid, "y": np.array(CONFIG.income.levels), "eis": 1.0}
    inputs |= {"r": household.interest_rate, "beta": household.beta}
    inputs["Pi"] = np.array(CONFIG.income.transition)
    inputs["Va"] = hh.backward_init(inputs)["Va"]
    consumption = hh.backward_steady_state(inputs)["c"]
    return np.array([np.interp(POINTS, grid, row) for row in consumption])


def many_states(states: int) -> None:
    """A dense Tauchen chain. Peak memory is the process's, so ask for sizes in rising order."""
    rho, sd = 0.95, 0.15
    x = np.linspace(-3, 3, states) * sd / np.sqrt(1 - rho**2)
    edges = np.r_[-np.inf, (x[1:] + x[:-1]) / 2, np.inf]
    chain = np.exp(x), np.diff(ndtr((edges - rho * x[:, None]) / sd), axis=1)
    config, clock = CONFIG.with_income(chain), [time.process_time()]
    for step in (rlnumba.solve, lambda c: rlnumba.solve(c).value([0.0]), _mean_assets):
        step(config)
        clock.append(time.process_time())
    policy, value, distribution = np.diff(clock)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"  {states} states: {policy:.1f}, {value:.1f} and {distribution:.1f} s; {peak:.2f} GB")


def _mean_assets(config: rlnumba.Config) -> float:
    return rlnumba.solve(config).mean_assets


def report() -> None:
    print(f"\nThe rational policy to within {ACCURACY:g}")
    truth = _ours(50_000)
    for name, solver in (("rlnumba", _ours), ("sequence-jacobian", _theirs)):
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
