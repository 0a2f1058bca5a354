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

# After _PATIENCE attempts, give up if the best error is still _HOPELESS times the tolerance.
_PATIENCE, _HOPELESS = 4, 3
_STINT = 500_000  # points for one call of the kernel, which Ctrl-C cannot stop


class Target(NamedTuple):
    """The points to fit, and those held out to judge the fit: rows of (income, savings, EV)."""

    train: Floats
    held_out: Floats


def to_single_precision(array: Floats) -> Floats:
    """Return the array rounded to single precision, but stored as doubles.

    Training magnifies the last bit of whatever it starts from, and BLAS, NumPy and the processor
    all move that bit. So the target, first weights and step sizes are rounded well above it.
    """
    return array.astype(np.float32).astype(np.float64)


def _exact_mean(columns: Floats) -> Floats:
    """Column means that no order of summation can change."""
    return np.array([math.fsum(column) for column in columns.T]) / len(columns)


def best_attempt(config: Config, target: Target, seed: int, index: int) -> Network:
    """Fit networks to `target` from fresh random weights until one is good, and return the best.

    `target` has rows of (income, savings, expected value), some to train on and some held out.
    `_train` makes one attempt. The attempts' random streams depend on the `seed`, the network's
    `index` within that seed, and the attempt's number. A fit's "error" is its largest absolute
    error on the held-out points. Attempts stop when the best error is below ``network.tolerance``,
    when it is still above `_HOPELESS` times that after `_PATIENCE` attempts, or at
    ``network.attempts``. The result's `fit` records how many were made. It may miss the tolerance;
    the caller judges that.
    """
    fits: list[Network] = []
    for attempt in range(config.network.attempts):
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, attempt)))
        # `fits` is empty at first, and then holds only the best network so far.
        best = min([*fits, _train(config, target, rng)], key=lambda network: network.fit["error"])
        fits = [best]
        made = attempt + 1
        ratio = best.fit["error"] / config.network.tolerance
        if ratio < 1 or (made >= _PATIENCE and ratio > _HOPELESS):
            break
    return dataclasses.replace(best, fit=best.fit | {"attempts": made})


def _initial_weights(config: Config, train: Floats, rng: np.random.Generator) -> Floats:
    """Return a random network as the kernels' packed weight matrix, with its input scaling set.

    `train` has rows of (income, savings, EV). The network sees (input - centre) / spread, where
    ``network.inputs`` chooses the mean and standard deviation ("standardised"), no scaling ("raw"),
    or a map onto [-1, 1] ("unit"). A constant input gets a spread of 1. Biases start at zero. The
    random weights are rounded to single precision, so that last bits that vary by machine do not
    decide the fit.
    """
    settings = config.network
    inputs = train[:, :2]
    centre, spread = {
        "standardised": (
            _exact_mean(inputs),
            np.sqrt(_exact_mean(np.square(inputs - _exact_mean(inputs)))),
        ),
        "raw": (np.zeros(2), np.ones(2)),
        "unit": ((inputs.max(axis=0) + inputs.min(axis=0)) / 2, np.ptp(inputs, axis=0) / 2),
    }[settings.inputs]
    arrays = {"input_mean": centre, "input_scale": np.where(np.ptp(inputs, axis=0), spread, 1.0)}
    layers = {
        name: to_single_precision(layer) for name, layer in random_layers(config, rng).items()
    }
    return pack(arrays | layers, settings.hidden)


def _train(config: Config, target: Target, rng: np.random.Generator) -> Network:
    """Fit one network to `target` by minibatch Adam, and return it as it was after its best epoch.

    `target` has rows of (income, savings, expected value), some to train on and some held out. The
    learning rate falls geometrically over the epochs, and each epoch takes the points in a new
    random order. The kernel `train` updates `state`, copies it to `best` whenever the largest
    held-out error is the lowest so far, and keeps that error, its epoch and its Adam steps in
    `record`. Training stops early once the error is below `goal`. Ctrl-C cannot interrupt a kernel,
    so each call gets only enough epochs for about `_STINT` points, or fewer above 80 hidden units,
    as the cost grows with their square. The result's units are reordered for speed, which leaves
    its function the same.
    """
    settings = config.network
    start = _initial_weights(config, target.train, rng)
    state = aligned((3, *start.shape), np.float64)  # weights and two moments
    state[0], state[1:] = start, 0
    best = state.copy()
    # The entries are ERROR, EPOCHS and STEPS. Any first epoch beats an infinite error.
    record = np.array([math.inf, 0.0, 0.0])
    work = _work_space(min(settings.batch, len(target.train)), start.shape[1])
    rates = to_single_precision(
        np.geomspace(settings.fit_rate, settings.final_fit_rate, settings.epochs)
    )
    # No error is below 0, so without `stop_early` every epoch runs.
    goal = settings.tolerance if settings.stop_early else 0.0
    epochs_per_call = max(int(_STINT / max(settings.hidden / 80, 1) ** 2) // len(target.train), 1)
    for done in range(0, settings.epochs, epochs_per_call):
        call_rates = rates[done : done + epochs_per_call]
        orders = rng.permuted(np.tile(np.arange(len(target.train)), (len(call_rates), 1)), axis=1)
        train(
            state,
            best,
            record,
            (target.train, target.held_out),
            orders,
            call_rates,
            done,
            goal,
            work,
        )
        if record[ERROR] < goal:
            break
    fit = {
        "error": float(record[ERROR]),
        "epochs": int(record[EPOCHS]),
        "steps": int(record[STEPS]),
    }
    return _network_with_sorted_units(best, settings.hidden, target.train, fit)


def _work_space(batch: int, width: int) -> tuple[Array, Array, Array]:
    """Return the zeroed scratch arrays that the kernel `train` needs for a batch of points.

    They hold each point's activations and backpropagated errors (`SIGNALS` rows of the network's
    padded `width`); each point's two inputs and output error; and a list of the points at which a
    unit fires. The extra 1, 8 and `GROUP` entries are padding, since the kernel reads points in
    whole vectors and groups.
    """
    shape = (batch + 1, SIGNALS, width)
    require_memory(8 * math.prod(shape), f"a batch of {batch:,} points", "Lower network.batch")
    signals = aligned(shape, np.float64)
    signals[:] = 0
    return signals, np.zeros((3, batch + 8)), np.zeros((1, batch + GROUP), np.intp)


def _network_with_sorted_units(
    state: Floats, hidden: int, train: Floats, fit: dict[str, float]
) -> Network:
    """Return the `Network` in `state`, with its most active second-layer units first.

    `state` stacks the weights and Adam's two moments, each packed in a matrix that `views` splits
    into named arrays, `train` has rows of (income, savings, EV), and `fit` is stored in the result.
    Reordering units leaves the function the same, but a household's later learning steps stop at
    the last ReLU unit that has ever fired (been positive), so it is faster if idle units come last.
    A unit's score is its least, over the training points, of how far it is from firing plus 0.2
    times savings scaled to [0, 1]. The second term is a heuristic that favours units that fire at
    low savings, where households mostly are. The moments are reordered with the weights.
    """
    weights, *moments = (views(arrays, hidden) for arrays in state[:3])
    z = (train[:, :2] - weights["input_mean"]) / weights["input_scale"]
    preactivation = (
        np.maximum(z @ weights["w1"].T + weights["b1"], 0) @ weights["w2"].T + weights["b2"]
    )
    relative_savings = (train[:, 1:2] - train[:, 1].min()) / np.ptp(train[:, 1])
    order = np.argsort(
        (np.maximum(-preactivation, 0) + 0.2 * relative_savings).min(axis=0), kind="stable"
    )
    for arrays in (weights, *moments):
        # Row j of w2, and entry j of b2 and of w3, belong to second-layer unit j.
        for name in ("w2", "b2", "w3"):
            arrays[name] = arrays[name][order]
    adam = {name: np.stack([moment[name] for moment in moments]) for name in LEARNED}
    return Network(**weights, calibration={}, fit=fit, adam=adam)
