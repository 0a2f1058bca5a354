"""Pre-training of the network, by minibatch Adam on the mean squared error.

Training magnifies the last bit, so every sum here has a fixed order: over a batch's points as they
were drawn, and over units as they are numbered. The loops are arranged for the cache around that.
"""

from ..tools.jit import inline, kernel, routine
from ..tools.scalars import lowest_bit
from ..tools.simd import (
    at,
    fma,
    lanes,
    load,
    no_inline,
    no_unroll,
    positive_bits,
    put,
    relu,
    scratch,
    splat,
    store,
    sum_lanes,
)
from .adam import FLUSH_EVERY, StepRule, flush_moments, move, step_rule
from .layout import B1, B3, W1_INCOME, W1_SAVINGS, W2, Array
from .passes import (
    DELTA1,
    DELTA2,
    HIDDEN1,
    PREACT2,
    SIGNALS,
    STRIP,
    WORD,
    activate,
    clear,
    copy,
    evaluate,
    first_bits,
    output,
    output_deltas,
    second_layer,
    standardise,
)

ERROR, EPOCHS, STEPS = range(3)  # the record of the best epoch so far
INCOME, SAVINGS, TARGET = range(3)  # the columns of a sample
# A batch's `points` has a column for each point. Its rows are INCOME and SAVINGS, standardised, and
LOSS_SLOPE = 2  # the derivative of the loss by the network's output at that point.
GROUP = 4  # points that share a pass over one row of w2


@inline
def list_firing(weights: Array, j: int, points: Array, size: int, firing: Array) -> int:
    """List the points of a batch at which first-layer unit j fires, and return their number.

    The first `size` columns of `points` hold the inputs x, and the unit fires where
    ``w1[j] @ x + b1[j] > 0``. That is computed for a vector of points at a time, and gathered as
    bits, `WORD` (64) to an integer; `first_bits` drops those past `size`. Point i is listed in
    ``firing[0]`` as ``SIGNALS * i``, the row at which its forward and backward signals begin.

    The list is read `GROUP` (4) entries at a time. So it is padded with a dummy point, the one
    after a full batch's last, whose signals are all zero.
    """
    count = 0
    for start in range(0, size, WORD):
        fires = 0
        for i in range(start, min(start + WORD, size), lanes(points)):
            no_unroll()
            z1 = fma(load(points, INCOME, i), at(weights, W1_INCOME, j), at(weights, B1, j))
            z1 = fma(load(points, SAVINGS, i), at(weights, W1_SAVINGS, j), z1)
            fires |= positive_bits(z1) << (i - start)
        fires &= first_bits(size - start)
        while fires:
            put(firing, 0, count, SIGNALS * (start + lowest_bit(fires)))
            count += 1
            fires &= fires - 1  # Clear the lowest bit.
    for padding in range(GROUP):
        # `firing` has GROUP more columns than a full batch has points, which gives the dummy's i.
        put(firing, 0, count + padding, SIGNALS * (firing.shape[1] - GROUP))
    return count


@inline
def backpropagate_group(
    weights: Array, j: int, signals: Array, firing: Array, first: int, gradients: Array
) -> None:
    """Backpropagate four points of a batch through ``w2[:, j]``, which is row W2 + j of `weights`.

    ``firing[0, first:first + 4]`` gives the rows p, q, r and s at which the points' `signals`
    begin. From there, row HIDDEN1 is a point's first-layer activations h1, and row DELTA2 the
    loss's derivatives delta2 by the second layer's pre-activations. For each point in turn::

        gradients[j % 2] += delta2 * h1[j]       # the gradient of w2[:, j]
        delta1[j] = w2[:, j] @ delta2            # stored in its row DELTA1

    The two rows of `gradients` take turns, so that the caller can apply one while this fills the
    other. The loop takes a vector of `lanes` second-layer units at a time.
    """
    p, q = at(firing, 0, first), at(firing, 0, first + 1)
    r, s = at(firing, 0, first + 2), at(firing, 0, first + 3)
    h1_p, h1_q = at(signals, p + HIDDEN1, j), at(signals, q + HIDDEN1, j)
    h1_r, h1_s = at(signals, r + HIDDEN1, j), at(signals, s + HIDDEN1, j)
    sums_p = sums_q = sums_r = sums_s = splat(weights, 0.0)
    for k in range(0, weights.shape[1], lanes(weights)):
        no_unroll()
        w2, gradient = load(weights, W2 + j, k), load(gradients, j & 1, k)
        delta2 = load(signals, p + DELTA2, k)
        sums_p, gradient = fma(w2, delta2, sums_p), fma(delta2, h1_p, gradient)
        delta2 = load(signals, q + DELTA2, k)
        sums_q, gradient = fma(w2, delta2, sums_q), fma(delta2, h1_q, gradient)
        delta2 = load(signals, r + DELTA2, k)
        sums_r, gradient = fma(w2, delta2, sums_r), fma(delta2, h1_r, gradient)
        delta2 = load(signals, s + DELTA2, k)
        sums_s, gradient = fma(w2, delta2, sums_s), fma(delta2, h1_s, gradient)
        store(gradients, j & 1, k, gradient)
    put(signals, p + DELTA1, j, sum_lanes(sums_p))
    put(signals, q + DELTA1, j, sum_lanes(sums_q))
    put(signals, r + DELTA1, j, sum_lanes(sums_r))
    put(signals, s + DELTA1, j, sum_lanes(sums_s))


@routine
def train_w2(
    state: Array, signals: Array, points: Array, size: int, firing: Array, rule: StepRule
) -> None:
    """Take a batch's Adam step on the matrix w2, and backpropagate its points to the first layer.

    `state` stacks the packed weights, whose row W2 + j is ``w2[:, j]``, and Adam's two moments. The
    batch has `size` points, with their inputs in `points`. `signals` is the first point's matrix of
    forward and backward signals; the others' follow it in memory.

    For each first-layer unit j, `list_firing` lists in `firing` the `count` points at which it
    fires. `backpropagate_group` takes `GROUP` of them at a time, adds their gradient of
    ``w2[:, j]`` to ``gradients[j & 1]``, and stores their derivatives by the first layer in
    `signals`. Meanwhile `move` applies the finished gradient of unit j - 1, which is in the other
    row, ``~j & 1``, and that row is cleared. It does three vectors after each group, so that Adam's
    slow roots overlap with the multiplications. Turn 0 has nothing to move, and the extra last turn
    only moves.
    """
    no_inline()
    weights, width = state[0], state.shape[2]
    gradients = scratch(2, width, state.dtype)
    clear(gradients)
    for j in range(width + 1):
        count = list_firing(weights, j, points, size, firing) if j < width else 0
        first = 0  # the next of the listed points
        k = 0 if j else width  # the next column of unit j - 1 to move
        while first < count or k < width:
            if first < count:
                backpropagate_group(weights, j, signals, firing, first, gradients)
                first += GROUP
            for _ in range(3):
                no_unroll()
                if k < width:
                    gradient = (W2 + j - 1, k, load(gradients, ~j & 1, k))
                    move(weights, state[1], state[2], gradient, rule)
                    store(gradients, ~j & 1, k, splat(gradients, 0.0))
                    k += lanes(state)


@routine
def train_other_weights(
    state: Array, signals: Array, points: Array, size: int, rule: StepRule
) -> None:
    """Take a batch's Adam step on every weight but w2, once its points are backpropagated.

    `state` stacks the packed weights and Adam's two moments. Their rows from B3 up to W2 hold b3
    (in column 0), w1's two columns, b1, b2 and w3, in that order. Column i of `points` has point
    i's inputs x, and the derivative s of the loss by its output. Its `signals` begin at row
    ``SIGNALS * i``, and hold the second layer's pre-activations z2, and the loss's derivatives
    delta1 and delta2 by each layer's pre-activations. Summed over `size` points, the gradients
    are::

        w1: outer(delta1, x)    b1: delta1    b2: delta2    w3: s * relu(z2)    b3: s

    `move` then applies the `rule` to each vector of `lanes` weights.
    """
    no_inline()
    gradients = scratch(W2, state.shape[2], state.dtype)
    clear(gradients)
    for i in range(size):
        gradients[B3, 0] += at(points, LOSS_SLOPE, i)
    for k in range(0, state.shape[2], lanes(state)):
        w1_income = w1_savings = b1 = b2 = w3 = splat(state, 0.0)
        for i in range(size):
            no_unroll()
            first_row = SIGNALS * i
            delta1, z2 = load(signals, first_row + DELTA1, k), load(signals, first_row + PREACT2, k)
            w1_income = fma(delta1, at(points, INCOME, i), w1_income)
            w1_savings = fma(delta1, at(points, SAVINGS, i), w1_savings)
            b1, b2 = b1 + delta1, b2 + load(signals, first_row + DELTA2, k)
            w3 = fma(relu(z2), at(points, LOSS_SLOPE, i), w3)
        for row, gradient in enumerate((w1_income, w1_savings, b1, b2, w3)):
            store(gradients, W1_INCOME + row, k, gradient)
    for row in range(B3, W2):
        # Row B3 holds a single weight, so its first vector is enough.
        for k in range(0, state.shape[2] if row > B3 else 1, lanes(state)):
            no_unroll()
            move(state[0], state[1], state[2], (row, k, load(gradients, row, k)), rule)


@routine
def train_batch(
    state: Array, sample: Array, batch: Array, work: tuple[Array, Array, Array], rule: StepRule
) -> None:
    """Take one Adam step on a minibatch's mean squared error. It speeds up `plain.fit_batch`.

    `state` stacks the packed weights and Adam's two moments, and changes in place by the `rule`.
    Each row of `sample` is an income, savings and the target value, and `batch` lists the rows to
    use. `work` is scratch space: a matrix of forward and backward `signals` for each point, the
    points' standardised inputs and loss derivatives, and a list of points.

    The first two loops are the forward pass through each hidden layer. The second takes `STRIP`
    vectors of units for all points at once, so that their weights stay in cache. The third finds
    each point's derivative of the loss, ``2 * residual / size``, and carries it back to the second
    layer. The two last calls finish backpropagation and move the weights. They take the first
    point's signals, and find the others' after them in memory.
    """
    no_inline()
    weights, size = state[0], len(batch)
    signals, points, firing = work
    for i in range(size):
        inputs = standardise(weights, sample[batch[i], INCOME], sample[batch[i], SAVINGS])
        points[INCOME, i], points[SAVINGS, i] = inputs
        activate(weights, inputs, signals[i])
    for k in range(0, weights.shape[1], STRIP * lanes(weights)):
        for i in range(size):
            second_layer(weights, signals[i], k, weights.shape[1])
    for i in range(size):
        residual = output(weights, signals[i]) - sample[batch[i], TARGET]
        points[LOSS_SLOPE, i] = 2.0 * residual / size
        output_deltas(weights, points[LOSS_SLOPE, i], signals[i])
    train_w2(state, signals[0], points, size, firing, rule)
    train_other_weights(state, signals[0], points, size, rule)


@inline
def largest_error(weights: Array, sample: Array, start: int, bound: float) -> tuple[float, int]:
    """Return the network's largest absolute error on `sample`, and the row at which it is.

    Each row is an income, savings and the target value. The caller only wants an error that is
    below `bound`, so the search stops at the first that is not, or is NaN, and returns that one. It
    begins at row `start` and wraps round, since the row that was worst last time stops it soonest.
    """
    largest, worst_row = 0.0, start
    for n in range(len(sample)):
        i = (start + n) % len(sample)
        error = abs(evaluate(weights, sample[i, INCOME], sample[i, SAVINGS]) - sample[i, TARGET])
        if not error < bound:
            return error, i
        if error > largest:
            largest, worst_row = error, i
    return largest, worst_row


@kernel
def predict(weights: Array, income: Array, savings: Array, out: Array) -> None:
    """Fill `out` with the network's output at each pair of `income` and `savings`."""
    for i in range(len(out)):
        out[i] = evaluate(weights, income[i], savings[i])


@kernel
def train(
    state: Array,
    best: Array,
    record: Array,
    samples: tuple[Array, Array],
    orders: Array,
    rates: Array,
    done: int,
    goal: float,
    work: tuple[Array, Array, Array],
) -> None:
    """Train by minibatch Adam for an epoch at each of `rates`, or until the error is below `goal`.

    The error is the largest absolute one on held-out points. `largest_error` gives up as soon as it
    cannot beat the record. Every `FLUSH_EVERY` steps, moments that are nearly denormal are zeroed.

    The results are left in `state`, `best` and `record`, which change in place. `train_batch` takes
    each step on the mean squared error, by the `rule` that holds Adam's bias-corrected step size.

    state, best : the weights and both moments, stacked: now, and after the best epoch so far
    record : that best epoch's ERROR, and the EPOCHS and Adam STEPS up to it
    samples : the points to train on, and those held out; each row is income, savings and target
    orders : (epochs, points), the order of the training points in each epoch
    rates : the learning rate of each epoch
    done : the number of epochs in earlier calls, from which Adam's count of steps follows
    work : scratch space, whose size sets the batch's. For n points, it is zeros of shapes
        (n + 1, SIGNALS, width) and (3, n + 8), and integers of shape (1, n + GROUP).
    """
    training, held_out = samples
    batch_size = len(work[0]) - 1
    batches_per_epoch = -(-orders.shape[1] // batch_size)  # rounded up
    steps = done * batches_per_epoch
    worst_row = 0  # the held-out point at which the next search for the largest error begins
    for epoch in range(len(rates)):
        for start in range(0, orders.shape[1], batch_size):
            steps += 1
            rule = step_rule(True, steps, rates[epoch])
            train_batch(state, training, orders[epoch, start : start + batch_size], work, rule)
            if steps % FLUSH_EVERY == 0:
                flush_moments(state[1], state[2])
        error, worst_row = largest_error(state[0], held_out, worst_row, record[ERROR])
        if error < record[ERROR]:
            record[ERROR], record[EPOCHS], record[STEPS] = error, done + epoch + 1, steps
            copy(state, best)
            if error < goal:
                return
