"""Fitting the network that every household is born with."""

import contextlib
import dataclasses
import functools
import hashlib
import math
import os
import threading
import weakref
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...files.storing.cache import cache_folder, digest, source_digest
from ...kernels.tools.launch import thread_count
from ...model.checks import integer
from ...model.config import PAPER, Config, departures
from ...model.errors import ConvergenceError, InputError, note
from ...model.money import note_money
from ...runtime.memory import require_memory
from ...runtime.scope import scoped
from ...runtime.threads import parallel_map
from ..solving import supplied_value
from ..solving.anchor import Anchor
from ..solving.policy_value import from_expected_value
from ..solving.rational import solve
from .attempts import Target, best_attempt, coarse
from .curves import asset_points, learner_consumption
from .initial import anchored_network
from .network import Network, calibration, packed, padded_shape
from .state import kernel_settings

MAX_NETWORKS = 10_000
_SOURCES = ("kernels/**/*.py", "agents/networks/*.py")
# A lock for each cache entry in use, so that a thread waits for a fit that another has begun.
_busy: weakref.WeakValueDictionary[Path, threading.Lock] = weakref.WeakValueDictionary()
_booking = threading.Lock()


@scoped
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
        Undiscounted ``E[V(y', a') | y]`` from another solver. By default, the rational one. Our
        utility is ``(c ** (1 - gamma) - 1) / (1 - gamma)``. A value for the textbook one, without
        the 1, is corrected; any other miss of the Bellman equation draws a note.
    assets : (n_assets,), optional
        Its rising asset points, which must cover the savings grid. By default, even points on it.
    cache
        Whether to look in, and add to, the user's cache folder.
    anchor
        For an anchored config, one from `rlnumba.anchor`. By default, the rational one.

    Returns
    -------
    Network
        The network that every household is born with.

    Raises
    ------
    ConvergenceError
        If no attempt reaches ``network.tolerance``, unless ``network.accept_best``.

    Examples
    --------
    >>> network = rlnumba.pretrain(seed=0)
    >>> bool(network.fit["error"] < 0.0025)
    True
    """
    if expected_value is None and assets is not None:
        raise InputError("assets are the points of expected_value; pass both or neither")
    if anchor is not None and (expected_value is not None or not config.anchor.enabled):
        raise InputError('an anchor needs Config.preset("anchored"), and no expected_value')
    note_money(config)
    _note_idle_settings(config)
    if config.anchor.enabled:
        if expected_value is not None:
            anchor = from_expected_value(
                config, *supplied_value.checked(config, expected_value, assets)
            )
        return anchored_network(config, integer("seed", seed), 0, anchor)
    target = _target(config, expected_value, assets)
    network = _fitted(config, target, integer("seed", seed), 0, cache)
    return _judged(config, network, expected_value is None)


def pretrain_many(config: Config, seed: int, count: int) -> list[Network]:
    """Return `count` independent networks for one seed. The first is the one `pretrain` gives."""
    seed, count = integer("seed", seed), integer("networks", count, 1, MAX_NETWORKS)
    size = (8 if config.anchor.enabled else 24) * math.prod(padded_shape(config.network.hidden))
    require_memory(count * size, f"{count:,} networks of {config.network.hidden:,} units")
    _note_idle_settings(config)
    if config.anchor.enabled:
        return [anchored_network(config, seed, i) for i in range(count)]
    target = _target(config, None, None)

    def fit(index: int) -> Network:
        return _judged(config, _fitted(config, target, seed, index, True), True)

    return parallel_map(fit, range(count), "Networks")


def missing_fits(wanted: Iterable[tuple[Config, int]], seed: int) -> list[Callable[[], Network]]:
    """Return a task for each wanted network that the cache lacks, which fits and stores it.

    `wanted` pairs each config with a number of networks. Callers run the tasks beside work that is
    mostly Python, and so cannot keep all threads busy. A config's last network comes first, since
    `pretrain_many` starts from the other end. There are no tasks if the cache cannot be written.
    """
    folder, tasks = cache_folder() / "networks", {}
    for config, count in (pair for pair in wanted if not pair[0].anchor.enabled):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            target = _target(config, None, None)
            for job in ((config, target, seed, index) for index in reversed(range(count))):
                tasks[_entry(*job)] = functools.partial(_fitted, *job, True)
    return [task for path, task in tasks.items() if not path.exists()]


def _note_idle_settings(config: Config) -> None:
    idle = [name for name in departures(config) if not config.bears_on_learners(name)]
    if idle:
        who = "anchored households" if config.anchor.enabled else "households without an anchor"
        note(f"{who} do not use {', '.join(idle)}")


def _target(config: Config, expected_value: ArrayLike | None, assets: ArrayLike | None) -> Target:
    levels = config.income.levels
    rows = len(levels) * config.network.points
    size = rows * (300 + 32 * config.network.hidden * thread_count())
    require_memory(size, f"pre-training on {rows:,} points", "Lower network.points")
    top = config.grid.max_assets if config.network.max_assets is None else config.network.max_assets
    points = np.linspace(config.grid.min_assets, top, config.network.points)
    both = np.concatenate([points, (points[1:] + points[:-1]) / 2])
    if expected_value is None:
        values = solve(config).expected_value(both)
    else:
        values = supplied_value.interpolated(
            config, *supplied_value.checked(config, expected_value, assets), both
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
    return Target(np.column_stack([coarse(train[:, :2]), values]), held_out)


def _entry(config: Config, target: Target, seed: int, index: int) -> Path:
    recipe = dataclasses.replace(config.network, precision="float64", accept_best=False)
    points = [hashlib.sha256(part.tobytes()).hexdigest() for part in target]
    key = digest(dataclasses.asdict(recipe), points, seed, index, source_digest(*_SOURCES))
    return cache_folder() / "networks" / f"{key}.npz"


def _fitted(config: Config, target: Target, seed: int, index: int, cache: bool) -> Network:
    if not cache:
        return best_attempt(config, target, seed, index)
    path = _entry(config, target, seed, index)
    with _booking:
        lock = _busy.setdefault(path, threading.Lock())
    with lock:
        with contextlib.suppress(InputError):  # A missing or damaged entry is rebuilt.
            return Network.load(path)
        network = best_attempt(config, target, seed, index)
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
