"""What each tuned kernel gains over the plain function, or the general tuned one, that it replaces.

Each `_repeat` function below calls one kernel `count` times inside Numba, at inputs that vary, so
that the cost of a call from Python does not count.
"""

import time
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

import rlnumba
from rlnumba import kernels
from rlnumba.kernels import anchored, plain
from rlnumba.kernels.network import adam, narrow, supervised
from rlnumba.kernels.network.layout import B3
from rlnumba.kernels.network.passes import SIGNALS
from rlnumba.kernels.network.pieces import trace
from rlnumba.kernels.network.segments import bound_slopes, forget, segment_rows
from rlnumba.kernels.network.update import update
from rlnumba.kernels.tools.simd import lanes, load

from .workload import CONFIG

ROUNDS, SECONDS = 9, 0.03  # Each kernel is timed in so many turns of about this length.
BETA, RATE, TARGET, BATCH = CONFIG.household.beta, 1e-6, -1.0, CONFIG.network.batch
DENSE = {"learning.argmax": "dense"}

Run = Callable[[int], object]  # It calls a kernel so many times.


@numba.njit
def _point(i):
    """Return an income and savings of the usual size. They repeat after 16 values of i."""
    return 1.0 if i % 4 else 0.472, 0.1 * (i % 16)


@numba.njit
def _repeat_plain_forward(phi, settings, count):
    return sum([plain.forward(phi, *_point(i), settings)[0] for i in range(count)])


@numba.njit
def _repeat_evaluate(weights, count):
    return sum([kernels.evaluate(weights, *_point(i)) for i in range(count)])


@numba.njit
def _repeat_plain_backpropagate(phi, settings, count):
    return sum([plain.backpropagate(phi, *_point(i), settings)[0] for i in range(count)])


@numba.njit
def _repeat_gradient(weights, out, count):
    return sum([kernels.gradient(weights, *_point(i), out) for i in range(count)])


@numba.njit
def _repeat_plain_choose(phi, settings, count):
    return sum([plain.choose(phi, _point(i)[0], 2.0, settings)[0] for i in range(count)])


@numba.njit
def _repeat_choose(weights, settings, count):
    return sum(
        [kernels.choose(weights, _point(i)[0], 2.0, BETA, settings)[0] for i in range(count)]
    )


@numba.njit
def _repeat_anchored_choose(weights, tables, count):
    return sum([anchored.choose(weights, tables[i % 2], 2.0)[0] for i in range(count)])


@numba.njit
def _repeat_plain_update(phi, m, v, settings, count):
    for i in range(count):
        plain.td_update(phi, m, v, i % 50, *_point(i), TARGET, settings)


@numba.njit
def _repeat_update(kernel, weights, moments, count):
    """Take `count` Adam steps with a tuned TD update, `kernel`, and no cached linear segments."""
    segments = np.empty((segment_rows(weights), 2))
    forget(segments)
    for i in range(count):
        income, savings = _point(i)
        point, optimiser = (income, savings, 1.0), (True, 0.5, 0)
        kernel(weights, moments, segments, i % 50, point, TARGET, BETA, RATE, optimiser, False)


@numba.njit(error_model="numpy")
def _repeat_unfused(weights, moments, batch, count):
    """Take `count` Adam steps, each on `batch` points, with no backpropagation but the public one.

    This is what the TD update (one point) and pre-training would cost without copies of their own.
    The gradients of the squared errors are summed, and Adam moves every vector of weights.
    """
    out, total = np.empty_like(weights), np.empty_like(weights)
    flat_out, flat_total = out.ravel(), total.ravel()
    means, squares = moments[0], moments[1]
    for step in range(count):
        scale = kernels.gradient(weights, *_point(step), total) - TARGET
        for i in range(1, batch):
            ratio = (kernels.gradient(weights, *_point(i), out) - TARGET) / scale
            for n in range(len(flat_out)):
                flat_total[n] += ratio * flat_out[n]
        rule = adam.step_rule(True, step % 50 + 1, RATE)
        for row in range(B3, len(weights)):
            for k in range(0, weights.shape[1], lanes(weights)):
                adam.move(weights, means, squares, (row, k, load(total, row, k) * scale), rule)


@numba.njit
def _repeat_trace(weights, use_narrow, count):
    """List a 16-unit network's linear segments `count` times, as an anchored household does.

    Its inputs are an income state's feature, and log savings from 0 to 3 in steps of 1e-5.
    """
    segments = np.empty((segment_rows(weights), 2))
    for i in range(count):
        feature = 1.0 if i % 4 else -1.0
        if use_narrow:
            narrow.trace(weights, feature, 1e-5, 3e5, segments)
        else:
            trace(weights, feature, 0.0, 1e-5, 3e5, segments)
            bound_slopes(segments)


def _pretraining(network: rlnumba.Network) -> tuple[Run, Run]:
    """Return runs of the plain and of the tuned pre-training step, on one batch of `BATCH` points.

    The tuned kernel takes an epoch of as many copies of that batch as are wanted, and then checks
    its error on one point. `work` is the scratch space that it documents.
    """
    sample = np.array([(*_point(i), TARGET) for i in range(BATCH)])
    (phi, m, v), settings = plain.prepare(network, CONFIG)
    state = rlnumba.allocate(network, 3).weights  # aligned room for weights and two moments
    state[1:] = 0
    best, record, rates = state.copy(), np.zeros(3), np.array([RATE])
    width = state.shape[2]
    aligned = rlnumba.allocate(network, BATCH).moments.ravel()  # zeros, aligned for vectors
    signals = aligned[: (BATCH + 1) * SIGNALS * width]
    firing = np.zeros((1, BATCH + supervised.GROUP), np.intp)
    work = (signals.reshape(BATCH + 1, SIGNALS, width), np.zeros((3, BATCH + 8)), firing)

    def run_plain(count: int) -> None:
        for step in range(count):
            plain.fit_batch(phi, m, v, sample, step + 1, RATE, settings)

    def run_tuned(count: int) -> None:
        orders = np.tile(np.arange(BATCH), (1, count))
        supervised.train(state, best, record, (sample, sample[:1]), orders, rates, 0, 0.0, work)

    return run_plain, run_tuned


def _runs(network: rlnumba.Network) -> dict[str, Run]:
    """Return by name a run of each kernel, which takes how many times to call it.

    Most use the paper's `network`, of 80 units. The anchored and the 16-unit ones use the anchored
    preset's. Each run that learns has its own copy of the weights.
    """
    anchored_config = rlnumba.Config.preset("anchored")
    small = rlnumba.pretrain(anchored_config)
    (phi, _, _), settings = plain.prepare(network, CONFIG)
    weights, moments, tuned_settings = rlnumba.allocate(network, 5)
    dense_settings = rlnumba.allocate(network, 1, CONFIG.replace(DENSE)).settings
    small_weights, small_moments, tables = rlnumba.allocate(small, 3, anchored_config)
    dense_tables = rlnumba.allocate(small, 1, anchored_config.replace(DENSE)).settings
    plain_learner = plain.prepare(network, CONFIG)[0]
    plain_batch, tuned_batch = _pretraining(network)
    return {
        "plain.forward": partial(_repeat_plain_forward, phi, settings),
        "evaluate": partial(_repeat_evaluate, weights[0]),
        "plain.backpropagate": partial(_repeat_plain_backpropagate, phi, settings),
        "gradient": partial(_repeat_gradient, weights[0], weights[1]),
        "plain.choose": partial(_repeat_plain_choose, phi, settings),
        "argmax_dense": partial(_repeat_choose, weights[0], dense_settings),
        "argmax_by_segment": partial(_repeat_choose, weights[0], tuned_settings),
        "argmax_every_point": partial(
            _repeat_anchored_choose, small_weights[0], dense_tables[0, 0]
        ),
        "argmax_peaks": partial(_repeat_anchored_choose, small_weights[0], tables[0, 0]),
        "plain.td_update": partial(
            _repeat_plain_update, *plain_learner, settings._replace(rate=RATE)
        ),
        "gradient, then Adam": partial(_repeat_unfused, weights[2], moments[2], 1),
        "update": partial(_repeat_update, update, weights[3], moments[3]),
        "update, 16 units": partial(_repeat_update, update, small_weights[1], small_moments[1]),
        "narrow.update": partial(_repeat_update, narrow.update, small_weights[2], small_moments[2]),
        "trace, 16 units": partial(_repeat_trace, small_weights[0], False),
        "narrow.trace": partial(_repeat_trace, small_weights[0], True),
        "plain.fit_batch": plain_batch,
        "gradients, then Adam": partial(_repeat_unfused, weights[4], moments[4], BATCH),
        "train_batch": tuned_batch,
    }


PAIRS = [  # a tuned kernel, and what it replaces
    ("evaluate", "plain.forward"),
    ("gradient", "plain.backpropagate"),
    ("argmax_dense", "plain.choose"),
    ("argmax_by_segment", "argmax_dense"),
    ("argmax_peaks", "argmax_every_point"),
    ("update", "plain.td_update"),
    ("update", "gradient, then Adam"),
    ("narrow.update", "update, 16 units"),
    ("narrow.trace", "trace, 16 units"),
    ("train_batch", "plain.fit_batch"),
    ("train_batch", "gradients, then Adam"),
]


def _seconds(run: Run, count: int) -> float:
    """Return this thread's processor time for one of `count` calls."""
    start = time.thread_time()
    run(count)
    return (time.thread_time() - start) / count


def _calls_per_turn(run: Run) -> int:
    """Compile a run, and return the first power of two of calls that takes `SECONDS` or more."""
    run(1)
    count = 1
    while count * _seconds(run, count) < SECONDS:
        count *= 2
    return count


def report(network: rlnumba.Network) -> None:
    """Print the time of each tuned kernel in `PAIRS`, that of what it replaces, and their ratio.

    All kernels take turns in each of `ROUNDS` rounds, so that they share any drift of the machine.
    The times are medians over rounds, and the ratio is the median and range of each round's.
    """
    runs = _runs(network)
    counts = {name: _calls_per_turn(run) for name, run in runs.items()}
    rounds = [{name: _seconds(runs[name], counts[name]) for name in runs} for _ in range(ROUNDS)]
    micros = {name: 1e6 * np.array([times[name] for times in rounds]) for name in runs}
    print("\nMicroseconds of processor time a call, on one thread: tuned, replaced, and the gain")
    for tuned, replaced in PAIRS:
        low, middle, high = np.quantile(micros[replaced] / micros[tuned], [0, 0.5, 1])
        print(
            f"  {tuned:18}{np.median(micros[tuned]):9,.2f}  {replaced:21}"
            f"{np.median(micros[replaced]):10,.2f}{middle:10,.2f}x ({low:,.2f}-{high:,.2f})"
        )
