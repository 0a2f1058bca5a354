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
from .attempts import Target, best_attempt, to_single_precision
from .curves import asset_points, learner_consumption
from .initial import anchored_network
from .network import Network, calibration, packed, padded_shape, recorded_settings
from .state import kernel_settings

MAX_NETWORKS = 10_000
_SOURCES = ("kernels/**/*.py", "agents/networks/*.py")  # the code that decides a fit
# A lock for each cache entry in use, so that a thread waits for a fit that another has begun.
_entry_locks: weakref.WeakValueDictionary[Path, threading.Lock] = weakref.WeakValueDictionary()
_entry_locks_guard = threading.Lock()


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

    With an anchored config nothing is fitted. The exact expected value is kept as a table, the
    anchor, and the network's output, which is added to it, starts at zero. `seed` fixes the random
    initial weights.

    Parameters
    ----------
    expected_value : (n_states, n_assets), optional
        Undiscounted ``E[V(y', a') | y]`` from another solver. By default, the rational one. Our
        utility is ``(c ** (1 - gamma) - 1) / (1 - gamma)``. A value for the textbook one, without
        the 1, is corrected; any other miss of the Bellman equation draws a warning.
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
    # These only warn: of sums of money out of scale with income, and of settings with no effect.
    note_money(config)
    _warn_of_unused_settings(config)
    if config.anchor.enabled:
        if expected_value is not None:
            # Check the user's table, and make the anchor from the policy that is best for it.
            anchor = from_expected_value(
                config, *supplied_value.checked(config, expected_value, assets)
            )
        # The 0 picks the first of the independent networks that a seed can give.
        return anchored_network(config, integer("seed", seed), 0, anchor)
    # Tabulate the value, fit the seed's network number 0 to it, and refuse a poor fit.
    target = _target(config, expected_value, assets)
    network = _load_or_fit(config, target, integer("seed", seed), 0, cache)
    return _checked_fit(config, network, rational=expected_value is None)


def pretrain_many(config: Config, seed: int, count: int) -> list[Network]:
    """Return `count` independent networks for one seed. The first is the one that `pretrain` gives.

    Each gives a newborn household's expected value. Anchored networks, whose output starts at zero
    and is added to the exact rational value, need no fit. Others are fitted in parallel to the
    rational expected value, or loaded from the cache, and then checked against the tolerance.
    Memory is checked first: a weight takes 8 bytes, or 24 with the two Adam moments that a fitted
    network keeps.
    """
    seed, count = integer("seed", seed), integer("networks", count, 1, MAX_NETWORKS)
    size = (8 if config.anchor.enabled else 24) * math.prod(padded_shape(config.network.hidden))
    require_memory(count * size, f"{count:,} networks of {config.network.hidden:,} units")
    _warn_of_unused_settings(config)
    if config.anchor.enabled:
        return [anchored_network(config, seed, i) for i in range(count)]
    target = _target(config, None, None)

    def fit(index: int) -> Network:
        return _checked_fit(
            config, _load_or_fit(config, target, seed, index, cache=True), rational=True
        )

    return parallel_map(fit, range(count), "Networks")


def missing_fits(wanted: Iterable[tuple[Config, int]], seed: int) -> list[Callable[[], Network]]:
    """Return a task for each wanted network that the cache lacks, which fits and stores it.

    The cache is a folder of networks that were fitted to the rational expected value (`_target`).
    `wanted` pairs each config with a number of networks. Anchored configs are skipped, since their
    networks are never fitted. Tasks are keyed by their file, so none is repeated. Callers run the
    tasks beside work that is mostly Python, and so cannot keep all threads busy. A config's last
    network comes first, since `pretrain_many` starts from the other end. There are no tasks if the
    cache cannot be written.
    """
    folder = cache_folder() / "networks"
    tasks = {}
    for config, count in (pair for pair in wanted if not pair[0].anchor.enabled):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            target = _target(config, None, None)
            for job in ((config, target, seed, index) for index in reversed(range(count))):
                tasks[_cache_path(*job)] = functools.partial(_load_or_fit, *job, cache=True)
    return [task for path, task in tasks.items() if not path.exists()]


def _warn_of_unused_settings(config: Config) -> None:
    """Warn of settings that the user has changed, but that will have no effect on learners.

    `departures` names the settings that differ from the defaults, which are the paper's. Learners
    with an anchor (a fixed rational value that their network adds to) are not pre-trained, and
    ignore the settings for that. Those without one ignore ``anchor.*``. `bears_on_learners` says
    whether the configured kind uses a setting, and `note` issues the warning.
    """
    unused = [name for name in departures(config) if not config.bears_on_learners(name)]
    if unused:
        households = (
            "anchored households" if config.anchor.enabled else "households without an anchor"
        )
        note(f"{households} do not use {', '.join(unused)}")


def _target(config: Config, expected_value: ArrayLike | None, assets: ArrayLike | None) -> Target:
    """Return the rows of (income, savings, EV) that a network is trained on, and those held out.

    In each income state, training uses ``network.points`` even savings points, and their midpoints
    are held out. EV is the rational one, or the user's `expected_value` on its `assets`,
    interpolated. The network sees a state only by its income level, so states that share a level
    cannot both be fitted if their values differ by over twice the tolerance. That raises
    `InputError`, unless ``network.accept_best``. States are sorted by level, so that their
    numbering does not affect the fit.

    Training magnifies last bits that vary between machines. So the training rows' inputs are
    rounded to single precision, and their values to a power of 2 at most 1/2048 of the tolerance.
    The memory check allows about 300 bytes a row, and four doubles for each hidden unit and thread.
    """
    levels = config.income.levels
    rows = len(levels) * config.network.points
    size = rows * (300 + 32 * config.network.hidden * thread_count())
    require_memory(size, f"pre-training on {rows:,} points", "Lower network.points")
    top = config.grid.max_assets if config.network.max_assets is None else config.network.max_assets
    points = np.linspace(config.grid.min_assets, top, config.network.points)
    all_points = np.concatenate([points, (points[1:] + points[:-1]) / 2])
    if expected_value is None:
        values = solve(config).expected_value(all_points)
    else:
        values = supplied_value.interpolated(
            config, *supplied_value.checked(config, expected_value, assets), all_points
        )
    for state, level in enumerate(levels):
        first_at_level = levels.index(level)
        apart = np.abs(values[state] - values[first_at_level]).max() > 2 * config.network.tolerance
        if apart and not config.network.accept_best:
            raise InputError(
                f"income states {first_at_level} and {state} share the level {level} but not their "
                "expected value; the network sees only the level, so make the levels differ, "
                "or use --preset anchored"
            )
    # The table is (states, training points and then midpoints, 3).
    table = np.stack(np.broadcast_arrays(np.array(levels)[:, None], all_points, values), axis=-1)
    table = table[np.argsort(levels, kind="stable")]
    train, held_out = (
        rows_by_state.reshape(-1, 3) for rows_by_state in np.split(table, [len(points)], axis=1)
    )
    quantum = 2.0 ** math.floor(math.log2(config.network.tolerance / 2048))
    values = np.round(train[:, 2] / quantum) * quantum
    return Target(np.column_stack([to_single_precision(train[:, :2]), values]), held_out)


def _cache_path(config: Config, target: Target, seed: int, index: int) -> Path:
    """Return the cache file for the fit of a seed's network number `index` to `target`.

    Its name is a hash of all that decides the fit: the network's settings, the target's points, the
    seed, the index and the source code (`_SOURCES`). Fitting is always in double precision and
    ignores `accept_best`, so those two settings are fixed in the key.
    """
    settings = dataclasses.replace(config.network, precision="float64", accept_best=False)
    target_hashes = [hashlib.sha256(rows.tobytes()).hexdigest() for rows in target]
    key = digest(dataclasses.asdict(settings), target_hashes, seed, index, source_digest(*_SOURCES))
    return cache_folder() / "networks" / f"{key}.npz"


def _load_or_fit(config: Config, target: Target, seed: int, index: int, cache: bool) -> Network:
    """Return a seed's network number `index`, fitted to `target` by `best_attempt`.

    With `cache`, a stored fit is loaded if there is one, and a new fit is stored. Each cache file
    has a lock, so that a thread that wants a fit which another has begun waits and then loads it.
    """
    if not cache:
        return best_attempt(config, target, seed, index)
    path = _cache_path(config, target, seed, index)
    with _entry_locks_guard:
        lock = _entry_locks.setdefault(path, threading.Lock())
    with lock:
        with contextlib.suppress(InputError):  # A missing or damaged entry is rebuilt.
            return Network.load(path)
        network = best_attempt(config, target, seed, index)
        with contextlib.suppress(InputError):  # A cache that cannot be written is no error.
            network.save(path)
    return network


def _checked_fit(config: Config, network: Network, rational: bool) -> Network:
    """Return a fitted network with its calibration recorded, if it met ``network.tolerance``.

    ``fit["error"]`` is the largest error in expected value on held-out points. A miss raises
    `ConvergenceError`, or with ``network.accept_best`` draws only a warning. The calibration is the
    economic settings that the network is valid for. If the target was the `rational` expected
    value, `fit` gains the largest and the mean absolute gap between the network's consumption and
    the rational one, over all income states and 500 even asset points.
    """
    fit = dict(network.fit)
    settings = config.network
    if not fit["error"] < settings.tolerance:
        miss = (
            f"pre-training's held-out error was {fit['error']:.2g} at best in "
            f"{fit['attempts']:.0f} attempt(s), above network.tolerance = {settings.tolerance:g}"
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
    # The settings are recorded here and not in the cache, where one fit serves many configs.
    return dataclasses.replace(
        network, calibration=calibration(config), fit=fit, settings=recorded_settings(config)
    )
