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
PATHS = {"float64": ({}, 4000), "float32": (SINGLE, 4000), "dense float64": (DENSE, 64)}
PEER_HOUSEHOLDS = 16
PEERS = [
    ("JAX", ".peer_jax", "vmap"),
    ("JAX", ".peer_jax", "map"),
    ("PyTorch", ".peer_torch", "batched"),
    ("PyTorch", ".peer_torch", "affordable"),
]
THRIFTY_HOUSEHOLDS = 128
THRIFTY = [
    (variant, strides)
    for strides in ((64,), (256, 16), (512, 64, 8))
    for variant in ("vmap", "map")
]


def _in_own_process(function, *args):
    """So that no library's thread pool gets in another's way."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *args).result()


def _time_thrifty(variant: str, strides: tuple[int, ...], network: rlnumba.Network, reference):
    """Seconds in float32, and the share of our choices that it makes in float64."""
    peer, few = importlib.import_module(".peer_jax", __package__), sample(THRIFTY_HOUSEHOLDS)
    seconds = fastest({0: peer.prepare(network, few, "float32", variant, strides)}, 3)[0]
    same = peer.prepare(network, few, "float64", variant, strides)() == reference
    return seconds / reference.size, same.mean()


def _time_peer(module: str, variant: str, network: rlnumba.Network, reference) -> float:
    peer, few = importlib.import_module(module, __package__), sample(PEER_HOUSEHOLDS)
    seconds = fastest({0: peer.prepare(network, few, "float32", variant)}, 3)[0]
    if not np.array_equal(peer.prepare(network, few, "float64", variant)(), reference):
        raise RuntimeError(f"{module} {variant} chose differently in float64")
    return seconds / reference.size


def against_peers(network: rlnumba.Network) -> None:
    threads, few = numba.get_num_threads(), sample(PEER_HOUSEHOLDS)
    reference = ours(network, few, None, DENSE)()
    if not np.array_equal(ours(network, few, None, {})(), reference):
        raise RuntimeError("the default path and the dense kernel chose differently")
    peers = {}
    for library, module, variant in PEERS:
        seconds = _in_own_process(_time_peer, module, variant, network, reference)
        peers[f"{library} float32, {variant}"] = seconds
    lives = ours(network, sample(THRIFTY_HOUSEHOLDS), None, {})()
    thrifty = {case: _in_own_process(_time_thrifty, *case, network, lives) for case in THRIFTY}
    best, cheapest = min(peers.values()), min(seconds for seconds, _ in thrifty.values())
    print(f"\nAll {reference.size} choices agree in float64: default, dense, JAX and PyTorch")
    print(
        f"{'Microseconds per household-quarter':36}{'1 thread':>10}{f'{threads} threads':>11}"
        f"{'scaling':>9}{'vs exact peer':>14}{'vs thrifty':>12}"
    )
    for name, seconds in peers.items():
        print(f"  {name:34}{'':10}{seconds * 1e6:11,.0f}{'':9}{best / seconds:13.2f}x")
    for (variant, strides), (seconds, same) in thrifty.items():
        name = f"JAX float32, {variant}, {strides}"
        print(f"  {name:44}{seconds * 1e6:11,.0f}{'':9}{best / seconds:13.1f}x  {same:.1%} equal")
    for name, (changes, households) in PATHS.items():
        who = sample(households)
        times = fastest({n: ours(network, who, n, changes) for n in (1, threads)})
        one, every = (times[n] / (households * PERIODS) for n in (1, threads))
        print(
            f"  rlnumba {name:26}{one * 1e6:10,.2f}{every * 1e6:11,.2f}{one / every:8.2f}x"
            f"{best / every:13,.1f}x{cheapest / every:11,.1f}x"
        )
    for precision in ("float64", "float32"):
        print(f"  floor {precision:28}{floor.seconds(precision) * 1e6:10.2f}")


def long_lives(network: rlnumba.Network) -> None:
    print("\nMicroseconds per household-quarter by length of life, 1 thread")
    for name in ("float64", "float32"):
        lives = {
            n: ours(network, sample(200_000 // n, n), 1, PATHS[name][0]) for n in (50, 1000, 10_000)
        }
        times = fastest(lives, 3)
        print(f"  {name}: " + ", ".join(f"{n:,}: {t * 5:.2f}" for n, t in times.items()))


def _numpy_argmax(network: rlnumba.Network, precision: str, cash: float, block: int):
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
