"""Fitting the network that every household is born with."""

import contextlib
import dataclasses
import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..files.cache import cache_folder, digest, source_digest
from ..kernels.fit import EPOCHS, ERROR, GROUP, STEPS, train
from ..kernels.layout import Array
from ..kernels.network import SIGNALS
from ..model.checks import Floats, integer
from ..model.config import PAPER, Config, departures
from ..model.errors import ConvergenceError, InputError, note
from ..runtime.memory import require_memory
from ..runtime.pools import thread_pool
from ..runtime.progress import track
from . import supplied
from .anchor import Anchor
from .anchoring import from_expected_value
from .birth import anchored_network, random_layers
from .curves import asset_points, learner_consumption
from .network import LEARNED, Network, calibration, pack, packed, views
from .rational import solve
from .state import aligned, kernel_settings

# After this many attempts, give up if the best error is still that many times the tolerance.
_PATIENCE, _HOPELESS = 4, 3
_STINT = 200_000  # points to a call of the kernel, which Ctrl-C cannot stop
_SOURCES = ("kernels/*.py", "agents/pretraining.py", "agents/network.py", "agents/birth.py")


class Target(NamedTuple):
    """Rows of (income, savings, expected value)."""

    train: Floats
    held_out: Floats


def pretrain(
    config: Config = PAPER,
    seed: int = 0,
    *,
    expected_value: ArrayLike | None = None,
    assets: ArrayLike | None = None,
    cache: bool = True,
    anchor: Anchor | None = None,
) -> Network:
    """Fit a network to an expected value, until its held-out error is within the tolerance.

    With an anchored config nothing is fitted: the network starts at zero, beside the exact value.

    Parameters
    ----------
    expected_value : (n_states, n_assets), optional
        Undiscounted ``E[V(y', a') | y]`` from another solver. By default, the rational one.
        Our utility is ``(c ** (1 - gamma) - 1) / (1 - gamma)``. A value for the textbook one,
        without the 1, is corrected; any other miss of the Bellman equation draws a note.
    assets : (n_assets,), optional
        Its rising asset points, which must cover the savings grid. By default, even points on it.
    cache : whether to look in, and add to, the user's cache folder
    anchor : for an anchored config, one from `rlnumba.anchor`. By default, the rational one.

    Raises
    ------
    ConvergenceError : if no attempt reaches ``network.tolerance``, unless ``network.accept_best``.
    """
    if expected_value is None and assets is not None:
        raise InputError("assets are the points of expected_value; pass both or neither")
    if anchor is not None and (expected_value is not None or not config.anchor.enabled):
        raise InputError('an anchor needs Config.preset("anchored"), and no expected_value')
    _note_idle_settings(config)
    if config.anchor.enabled:
        if expected_value is not None:
            anchor = from_expected_value(config, *supplied.checked(config, expected_value, assets))
        return anchored_network(config, integer("seed", seed), 0, anchor)
    target = _target(config, expected_value, assets)
    network = _fitted(config, target, integer("seed", seed), 0, cache)
    return _judged(config, network, expected_value is None)


def pretrain_many(
    config: Config, seed: int, count: int, meanwhile: Callable[[Network], None] | None = None
) -> list[Network]:
    """Independent networks for one seed. The first is the one that `pretrain` gives.

    `meanwhile` gets that one while the others are fitted, which is a good time to compile.
    """
    seed, count = integer("seed", seed), integer("networks", count, 1, 10_000)
    _note_idle_settings(config)
    if config.anchor.enabled:
        return [anchored_network(config, seed, i) for i in range(count)]
    target, networks = _target(config, None, None), []
    with thread_pool() as pool:
        fits = pool.map(lambda i: _fitted(config, target, seed, i, True), range(count))
        for network in track(fits, "Networks", count):
            networks.append(_judged(config, network, True))
            if meanwhile and len(networks) == 1:
                meanwhile(networks[0])
    return networks


def _note_idle_settings(config: Config) -> None:
    idle = [name for name in departures(config) if not config.bears_on_learners(name)]
    if idle:
        who = "anchored households" if config.anchor.enabled else "households without an anchor"
        note(f"{who} do not use {', '.join(idle)}")


def _target(config: Config, expected_value: ArrayLike | None, assets: ArrayLike | None) -> Target:
    levels = config.income.levels
    top = config.grid.max_assets if config.network.max_assets is None else config.network.max_assets
    points = np.linspace(config.grid.min_assets, top, config.network.points)
    both = np.concatenate([points, (points[1:] + points[:-1]) / 2])
    if expected_value is None:
        values = solve(config).expected_value(both)
    else:
        values = supplied.interpolated(
            config, *supplied.checked(config, expected_value, assets), both
        )
    for state, level in enumerate(levels):
        twin = levels.index(level)
        apart = np.abs(values[state] - values[twin]).max() > 2 * config.network.tolerance
        if apart and not config.network.accept_best:
            raise InputError(
                f"income states {twin} and {state} share the level {level} but not their "
                "expected value; the network sees only the level, so make the levels differ, "
                "or use --preset anchored"
            )
    table = np.stack(np.broadcast_arrays(np.array(levels)[:, None], both, values), axis=-1)
    table = table[np.argsort(levels, kind="stable")]
    train, held_out = (part.reshape(-1, 3) for part in np.split(table, [len(points)], axis=1))
    quantum = 2.0 ** math.floor(math.log2(config.network.tolerance / 2048))
    values = np.round(train[:, 2] / quantum) * quantum
    return Target(np.column_stack([_coarse(train[:, :2]), values]), held_out)


def _coarse(array: Floats) -> Floats:
    """Rounded to single precision.

    Training magnifies the last bit of whatever it starts from, and BLAS, NumPy and the processor
    all move that bit. So the target, first weights and step sizes are rounded well above it.
    """
    return array.astype(np.float32).astype(np.float64)


def _mean(columns: Floats) -> Floats:
    """Column means that no order of summation can change."""
    return np.array([math.fsum(column) for column in columns.T]) / len(columns)


def _fitted(config: Config, target: Target, seed: int, index: int, cache: bool) -> Network:
    recipe = dataclasses.replace(config.network, precision="float64", accept_best=False)
    points = [hashlib.sha256(part.tobytes()).hexdigest() for part in target]
    key = digest(dataclasses.asdict(recipe), points, seed, index, source_digest(*_SOURCES))
    path = cache_folder() / "networks" / f"{key}.npz"
    network = None
    if cache:
        with contextlib.suppress(InputError):  # A missing or damaged entry is rebuilt.
            network = Network.load(path)
    if network is None:
        network = _best_attempt(config, target, seed, index)
        if cache:
            with contextlib.suppress(InputError):  # A cache that cannot be written is no error.
                network.save(path)
    return network


def _judged(config: Config, network: Network, rational: bool) -> Network:
    """Refuse a fit that missed, and measure how far from the `rational` policy it leaves one."""
    fit, recipe = dict(network.fit), config.network
    if not fit["error"] < recipe.tolerance:
        miss = (
            f"pre-training's held-out error was {fit['error']:.2g} at best in "
            f"{fit['attempts']:.0f} attempt(s), above network.tolerance = {recipe.tolerance:g}"
        )
        if not config.network.accept_best:
            raise ConvergenceError(
                f"{miss}. Raise network.tolerance, network.epochs or network.hidden, "
                "set network.accept_best = true, or use --preset anchored, which needs no fit"
            )
        note(f"{miss}; running on that fit")
    if rational:
        points = asset_points(config, 500)
        fitted = learner_consumption(config, packed(network), kernel_settings(config), points)
        gaps = np.abs(fitted - solve(config).consumption(points))
        fit |= {"policy_error": float(gaps.max()), "mean_policy_error": float(gaps.mean())}
    return dataclasses.replace(network, calibration=calibration(config), fit=fit)


def _best_attempt(config: Config, target: Target, seed: int, index: int) -> Network:
    fits = []
    for attempt in range(config.network.attempts):
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, attempt)))
        fits.append(_train(config, target, rng))
        best = min(fits, key=lambda network: network.fit["error"])
        ratio = best.fit["error"] / config.network.tolerance
        if ratio < 1 or (len(fits) >= _PATIENCE and ratio > _HOPELESS):
            break
    return dataclasses.replace(best, fit=best.fit | {"attempts": len(fits)})


def _initial_weights(config: Config, train: Floats, rng: np.random.Generator) -> Floats:
    recipe, inputs = config.network, train[:, :2]
    centre, spread = {
        "standardised": (_mean(inputs), np.sqrt(_mean(np.square(inputs - _mean(inputs))))),
        "raw": (np.zeros(2), np.ones(2)),
        "unit": ((inputs.max(axis=0) + inputs.min(axis=0)) / 2, np.ptp(inputs, axis=0) / 2),
    }[recipe.inputs]
    arrays = {"input_mean": centre, "input_scale": np.where(np.ptp(inputs, axis=0), spread, 1.0)}
    layers = {name: _coarse(layer) for name, layer in random_layers(config, rng).items()}
    return pack(arrays | layers, recipe.hidden)


def _train(config: Config, target: Target, rng: np.random.Generator) -> Network:
    recipe = config.network
    start = _initial_weights(config, target.train, rng)
    state = aligned((3, *start.shape), np.float64)  # weights and two moments
    state[0], state[1:] = start, 0
    best, record = state.copy(), np.array([math.inf, 0.0, 0.0])
    work = _work_space(min(recipe.batch, len(target.train)), start.shape[1])
    rates = _coarse(np.geomspace(recipe.fit_rate, recipe.final_fit_rate, recipe.epochs))
    goal = recipe.tolerance if recipe.stop_early else 0.0
    stint = max(_STINT // len(target.train), 1)
    for done in range(0, recipe.epochs, stint):
        own = rates[done : done + stint]
        orders = rng.permuted(np.tile(np.arange(len(target.train)), (len(own), 1)), axis=1)
        train(state, best, record, (target.train, target.held_out), orders, own, done, goal, work)
        if record[ERROR] < goal:
            break
    fit = {
        "error": float(record[ERROR]),
        "epochs": int(record[EPOCHS]),
        "steps": int(record[STEPS]),
    }
    return _busiest_first(best, recipe.hidden, target.train, fit)


def _work_space(batch: int, width: int) -> tuple[Array, Array, Array]:
    shape = (batch + 1, SIGNALS, width)
    require_memory(8 * math.prod(shape), f"a batch of {batch:,} points", "Lower network.batch")
    signals = aligned(shape, np.float64)
    signals[:] = 0
    return signals, np.zeros((batch, 3)), np.zeros((1, batch + GROUP), np.intp)


def _busiest_first(state: Floats, hidden: int, train: Floats, fit: dict[str, float]) -> Network:
    """Put first the second-layer units that fire, or nearly fire, at low savings.

    The function is the same, but an update stops at the last unit that has ever fired.
    """
    weights, *moments = (views(part, hidden) for part in state[:3])
    z = (train[:, :2] - weights["input_mean"]) / weights["input_scale"]
    drive = np.maximum(z @ weights["w1"].T + weights["b1"], 0) @ weights["w2"].T + weights["b2"]
    height = (train[:, 1:2] - train[:, 1].min()) / np.ptp(train[:, 1])
    order = np.argsort((np.maximum(-drive, 0) + 0.2 * height).min(axis=0), kind="stable")
    for part in (weights, *moments):
        for name in ("w2", "b2", "w3"):
            part[name] = part[name][order]
    adam = {name: np.stack([moment[name] for moment in moments]) for name in LEARNED}
    return Network(**weights, calibration={}, fit=fit, adam=adam)
