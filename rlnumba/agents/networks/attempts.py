"""Attempts to fit one network to a table of expected values."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ...kernels.network.layout import Array
from ...kernels.network.passes import SIGNALS
from ...kernels.network.supervised import EPOCHS, ERROR, GROUP, STEPS, train
from ...model.checks import Floats
from ...model.config import Config
from ...runtime.memory import require_memory
from .initial import random_layers
from .network import LEARNED, Network, pack, views
from .state import aligned

# After this many attempts, give up if the best error is still that many times the tolerance.
_PATIENCE, _HOPELESS = 4, 3
_STINT = 500_000  # points to a call of the kernel at 80 units, which Ctrl-C cannot stop


class Target(NamedTuple):
    """Rows of (income, savings, expected value)."""

    train: Floats
    held_out: Floats


def coarse(array: Floats) -> Floats:
    """Rounded to single precision.

    Training magnifies the last bit of whatever it starts from, and BLAS, NumPy and the processor
    all move that bit. So the target, first weights and step sizes are rounded well above it.
    """
    return array.astype(np.float32).astype(np.float64)


def _mean(columns: Floats) -> Floats:
    """Column means that no order of summation can change."""
    return np.array([math.fsum(column) for column in columns.T]) / len(columns)


def best_attempt(config: Config, target: Target, seed: int, index: int) -> Network:
    fits: list[Network] = []
    for attempt in range(config.network.attempts):
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, attempt)))
        best = min([*fits, _train(config, target, rng)], key=lambda network: network.fit["error"])
        fits, made = [best], attempt + 1
        ratio = best.fit["error"] / config.network.tolerance
        if ratio < 1 or (made >= _PATIENCE and ratio > _HOPELESS):
            break
    return dataclasses.replace(best, fit=best.fit | {"attempts": made})


def _initial_weights(config: Config, train: Floats, rng: np.random.Generator) -> Floats:
    recipe, inputs = config.network, train[:, :2]
    centre, spread = {
        "standardised": (_mean(inputs), np.sqrt(_mean(np.square(inputs - _mean(inputs))))),
        "raw": (np.zeros(2), np.ones(2)),
        "unit": ((inputs.max(axis=0) + inputs.min(axis=0)) / 2, np.ptp(inputs, axis=0) / 2),
    }[recipe.inputs]
    arrays = {"input_mean": centre, "input_scale": np.where(np.ptp(inputs, axis=0), spread, 1.0)}
    layers = {name: coarse(layer) for name, layer in random_layers(config, rng).items()}
    return pack(arrays | layers, recipe.hidden)


def _train(config: Config, target: Target, rng: np.random.Generator) -> Network:
    recipe = config.network
    start = _initial_weights(config, target.train, rng)
    state = aligned((3, *start.shape), np.float64)  # weights and two moments
    state[0], state[1:] = start, 0
    best, record = state.copy(), np.array([math.inf, 0.0, 0.0])
    work = _work_space(min(recipe.batch, len(target.train)), start.shape[1])
    rates = coarse(np.geomspace(recipe.fit_rate, recipe.final_fit_rate, recipe.epochs))
    goal = recipe.tolerance if recipe.stop_early else 0.0
    stint = max(int(_STINT / max(recipe.hidden / 80, 1) ** 2) // len(target.train), 1)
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
    return signals, np.zeros((3, batch + 8)), np.zeros((1, batch + GROUP), np.intp)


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
