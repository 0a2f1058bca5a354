"""Supervised training of the network."""

from .adam import descend, step_rule
from .jit import kernel
from .layout import Array
from .network import SIGNALS, add_gradient, backward, clear, evaluate, forward, standardise
from .simd import scratch


@kernel
def train_epoch(
    weights: Array,
    moments: Array,
    slopes: Array,
    sample: Array,
    order: Array,
    batch: int,
    steps: int,
    rate: float,
) -> int:
    """One pass of minibatch Adam on the mean squared error. Returns the steps taken in all.

    `sample` has rows (income, savings, target); `slopes` is work space shaped like `weights`.
    """
    signals = scratch(SIGNALS, weights.shape[1], weights.dtype)
    for start in range(0, len(order), batch):
        size = min(batch, len(order) - start)
        clear(slopes)
        for position in range(start, start + size):
            i = order[position]
            inputs = standardise(weights, sample[i, 0], sample[i, 1])
            scale = 2.0 * (forward(weights, inputs, signals) - sample[i, 2]) / size
            backward(weights, scale, signals)
            add_gradient(inputs, scale, signals, slopes)
        steps += 1
        descend(weights, moments, slopes, step_rule(True, steps, rate))
    return steps


@kernel
def predict(weights: Array, income: Array, savings: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = evaluate(weights, income[i], savings[i])
