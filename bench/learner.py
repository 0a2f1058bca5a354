"""Time per household-quarter: rlnumba, its peers and the floor."""

import importlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
from threadpoolctl import threadpool_limits

import rlnumba
from rlnumba.agents.networks.network import ARRAYS
from rlnumba.kernels import choose

from . import floor
from .workload import CONFIG, PERIODS, fastest, ours, sample

SINGLE, DENSE = {"network.precision": "float32"}, {"learning.argmax": "dense"}
# Our variants: the changes to the settings, and how many households to time.
VARIANTS = {"float64": ({}, 4000), "float32": (SINGLE, 4000), "dense float64": (DENSE, 64)}
PEER_HOUSEHOLDS = 16
PEERS = [
    ("JAX", ".peer_jax", "vmap"),
    ("JAX", ".peer_jax", "map"),
    ("PyTorch", ".peer_torch", "batched"),
    ("PyTorch", ".peer_torch", "affordable"),
]
COARSE_HOUSEHOLDS = 128
COARSE_TO_FINE = [  # JAX's inexact searches: how it maps over households, and the grid strides
    (variant, strides)
    for strides in ((64,), (256, 16), (512, 64, 8))
    for variant in ("vmap", "map")
]


def _in_new_process(function, *args):
    """Return ``function(*args)`` from a new process, so that no two libraries' threads compete."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *args).result()


def _time_coarse_to_fine(
    variant: str, strides: tuple[int, ...], network: rlnumba.Network, reference
):
    """Return an inexact search's seconds per household-quarter, and its share of our choices.

    JAX searches the grid at each of `strides` in turn. It is timed in float32, and compared in
    float64 with `reference`, our savings for the same households. ``peer.prepare`` returns a run.
    """
    peer, draws = importlib.import_module(".peer_jax", __package__), sample(COARSE_HOUSEHOLDS)
    seconds = fastest({0: peer.prepare(network, draws, "float32", variant, strides)}, 3)[0]
    same = peer.prepare(network, draws, "float64", variant, strides)() == reference
    return seconds / reference.size, same.mean()


def _time_peer(module: str, variant: str, network: rlnumba.Network, reference) -> float:
    """Return the seconds per household-quarter, in float32, of the exact peer in `module`.

    In float64 it must choose `reference`, our savings for the same households. ``peer.prepare``
    returns a function that runs them, and `fastest` times it.
    """
    peer, draws = importlib.import_module(module, __package__), sample(PEER_HOUSEHOLDS)
    seconds = fastest({0: peer.prepare(network, draws, "float32", variant)}, 3)[0]
    if not np.array_equal(peer.prepare(network, draws, "float64", variant)(), reference):
        raise RuntimeError(f"{module} {variant} chose differently in float64")
    return seconds / reference.size


def against_peers(network: rlnumba.Network) -> None:
    """Print microseconds per household-quarter for JAX, PyTorch, rlnumba and the floor.

    `ours` returns a function that runs our learners and gives their savings. First our default and
    dense searches, and each exact peer, must make the same choices. The coarse-to-fine peers are
    inexact, so their share of our choices is printed. Our `VARIANTS` are timed on one thread and on
    all, and compared with the fastest exact and inexact peer. The floor is the time to touch one
    household's weights and moments once.
    """
    threads, draws = numba.get_num_threads(), sample(PEER_HOUSEHOLDS)
    reference = ours(network, draws, None, DENSE)()
    if not np.array_equal(ours(network, draws, None, {})(), reference):
        raise RuntimeError("the default search and the dense kernel chose differently")
    peers = {}
    for library, module, variant in PEERS:
        seconds = _in_new_process(_time_peer, module, variant, network, reference)
        peers[f"{library} float32, {variant}"] = seconds
    lives = ours(network, sample(COARSE_HOUSEHOLDS), None, {})()
    coarse = {
        case: _in_new_process(_time_coarse_to_fine, *case, network, lives)
        for case in COARSE_TO_FINE
    }
    best_exact = min(peers.values())
    best_coarse = min(seconds for seconds, _ in coarse.values())
    print(f"\nAll {reference.size} choices agree in float64: default, dense, JAX and PyTorch")
    print(
        f"{'Microseconds per household-quarter':36}{'1 thread':>10}{f'{threads} threads':>11}"
        f"{'scaling':>9}{'vs exact peer':>14}{'vs inexact':>12}"
    )
    for name, seconds in peers.items():
        print(f"  {name:34}{'':10}{seconds * 1e6:11,.0f}{'':9}{best_exact / seconds:13.2f}x")
    for (variant, strides), (seconds, same) in coarse.items():
        name = f"JAX float32, {variant}, {strides}"
        print(
            f"  {name:44}{seconds * 1e6:11,.0f}{'':9}{best_exact / seconds:13.1f}x"
            f"  {same:.1%} equal"
        )
    for name, (changes, households) in VARIANTS.items():
        draws = sample(households)
        times = fastest({n: ours(network, draws, n, changes) for n in (1, threads)})
        one_thread, all_threads = (times[n] / (households * PERIODS) for n in (1, threads))
        print(
            f"  rlnumba {name:26}{one_thread * 1e6:10,.2f}{all_threads * 1e6:11,.2f}"
            f"{one_thread / all_threads:8.2f}x"
            f"{best_exact / all_threads:13,.1f}x{best_coarse / all_threads:11,.1f}x"
        )
    for precision in ("float64", "float32"):
        print(f"  floor {precision:28}{floor.seconds(precision) * 1e6:10.2f}")


def long_lives(network: rlnumba.Network) -> None:
    """Print microseconds per household-quarter for lives of 50, 1,000 and 10,000 quarters.

    Each run has 200,000 household-quarters in all, so its seconds times 5 are microseconds for one.
    """
    print("\nMicroseconds per household-quarter by length of life, 1 thread")
    for name in ("float64", "float32"):
        lives = {
            n: ours(network, sample(200_000 // n, n), 1, VARIANTS[name][0])
            for n in (50, 1000, 10_000)
        }
        times = fastest(lives, 3)
        print(f"  {name}: " + ", ".join(f"{n:,}: {t * 5:.2f}" for n, t in times.items()))


def _numpy_argmax(network: rlnumba.Network, precision: str, cash: float, block: int):
    """Return a NumPy function that gives the grid index maximising ``log(cash - a') + beta * EV``.

    EV is the two-layer ReLU `network` at an income of 1. It is evaluated for `block` grid points at
    a time, which must divide the grid, by matrix products into arrays that are allocated once.
    """
    w1, b1, w2, b2, w3, b3, mean, scale = (getattr(network, n).astype(precision) for n in ARRAYS)
    grid = np.linspace(0, CONFIG.grid.max_assets, CONFIG.grid.choices, dtype=precision)
    inputs = (np.column_stack([np.ones_like(grid), grid]) - mean) / scale
    first, second = np.empty((2, block, network.hidden), precision)
    w1, w2, expected = w1.T.copy(), w2.T.copy(), np.empty_like(grid)

    def run():
        for start in range(0, len(grid), block):
            rows = slice(start, start + block)
            np.maximum(np.add(np.matmul(inputs[rows], w1, first), b1, first), 0, out=first)
            np.maximum(np.add(np.matmul(first, w2, second), b2, second), 0, out=second)
            np.matmul(second, w3, expected[rows])
        return (np.log(cash - grid) + CONFIG.household.beta * (expected + b3)).argmax()

    return run


def dense_against_blas(network: rlnumba.Network) -> None:
    """Print the milliseconds for one argmax over the whole grid, by our dense kernel and by NumPy.

    NumPy gets one thread, and the better of two sizes of block for its matrix products.
    """
    print("\nMilliseconds for one argmax over the whole grid, 1 thread")
    cash = CONFIG.grid.max_assets + 1  # Every point is affordable.
    for precision in ("float64", "float32"):
        state = rlnumba.allocate(
            network, 1, CONFIG.replace(DENSE | {"network.precision": precision})
        )
        runs = {block: _numpy_argmax(network, precision, cash, block) for block in (250, 8750)}
        runs["ours"] = lambda s=state: choose(
            s.weights[0], 1.0, cash, CONFIG.household.beta, s.settings
        )
        with threadpool_limits(1):
            times = fastest(runs, 50)
        kernel = times.pop("ours")
        blas = min(times.values())
        print(
            f"  {precision}: dense kernel {kernel * 1e3:.2f}, "
            f"NumPy {blas * 1e3:.2f} ({blas / kernel:.2f}x)"
        )
