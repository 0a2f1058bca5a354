"""Supervised training of the network, by minibatch Adam on the mean squared error.

Training magnifies the last bit, so every sum here has a fixed order: over a batch's points as they
were drawn, and over units as they are numbered. The loops are arranged for the cache around that.
"""

from ..tools.jit import inline, kernel, routine
from ..tools.scalars import lowest_bit
from ..tools.simd import (
    at,
    fma,
    gate,
    keep_apart,
    keep_rolled,
    lanes,
    load,
    positive,
    put,
    scratch,
    splat,
    store,
    total,
)
from .adam import FLUSH_EVERY, Rule, flush_all, move, step_rule
from .layout import B1, B3, W1_INCOME, W1_SAVINGS, W2, Array
from .passes import (
    DELTA1,
    DELTA2,
    HIDDEN1,
    INPUT2,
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
# The rows of a batch's `points` are both inputs, standardised, and then the loss's slope in EV.
SCALE = 2
GROUP = 4  # points that share a pass over one row of w2


@inline
def list_firing(weights: Array, j: int, points: Array, size: int, firing: Array) -> int:
    """List the row at which the signals begin of each point that fires first-layer unit j."""
    count = 0
    for start in range(0, size, WORD):
        active = 0
        for i in range(start, min(start + WORD, size), lanes(points)):
            keep_rolled()
            z = fma(load(points, INCOME, i), at(weights, W1_INCOME, j), at(weights, B1, j))
            z = fma(load(points, SAVINGS, i), at(weights, W1_SAVINGS, j), z)
            active |= positive(z) << (i - start)
        active &= first_bits(size - start)
        while active:
            put(firing, 0, count, SIGNALS * (start + lowest_bit(active)))
            count, active = count + 1, active & (active - 1)
    for spare in range(GROUP):
        put(firing, 0, count + spare, SIGNALS * (firing.shape[1] - GROUP))
    return count


@inline
def pass_back(
    weights: Array, j: int, signals: Array, firing: Array, first: int, slopes: Array
) -> None:
    """For four listed points, add to the gradient of row j of w2 and fill entry j of DELTA1."""
    p, q = at(firing, 0, first), at(firing, 0, first + 1)
    r, s = at(firing, 0, first + 2), at(firing, 0, first + 3)
    level_p, level_q = at(signals, p + HIDDEN1, j), at(signals, q + HIDDEN1, j)
    level_r, level_s = at(signals, r + HIDDEN1, j), at(signals, s + HIDDEN1, j)
    back_p = back_q = back_r = back_s = splat(weights, 0.0)
    for k in range(0, weights.shape[1], lanes(weights)):
        keep_rolled()
        row, slope = load(weights, W2 + j, k), load(slopes, j & 1, k)
        delta = load(signals, p + DELTA2, k)
        back_p, slope = fma(row, delta, back_p), fma(delta, level_p, slope)
        delta = load(signals, q + DELTA2, k)
        back_q, slope = fma(row, delta, back_q), fma(delta, level_q, slope)
        delta = load(signals, r + DELTA2, k)
        back_r, slope = fma(row, delta, back_r), fma(delta, level_r, slope)
        delta = load(signals, s + DELTA2, k)
        back_s, slope = fma(row, delta, back_s), fma(delta, level_s, slope)
        store(slopes, j & 1, k, slope)
    put(signals, p + DELTA1, j, total(back_p))
    put(signals, q + DELTA1, j, total(back_q))
    put(signals, r + DELTA1, j, total(back_r))
    put(signals, s + DELTA1, j, total(back_s))


@routine
def train_w2(
    state: Array, signals: Array, points: Array, size: int, firing: Array, rule: Rule
) -> None:
    """Move w2 and fill DELTA1. Each row's roots are taken amid the next row's multiplications.

    `signals` is the first point's. The others' lie behind it, and then those of no point.
    """
    keep_apart()
    weights, width, step = state[0], state.shape[2], lanes(state)
    slopes = scratch(2, width, state.dtype)
    clear(slopes)
    for j in range(width + 1):
        count = list_firing(weights, j, points, size, firing) if j < width else 0
        first, k = 0, 0 if j else width
        while first < count or k < width:
            if first < count:
                pass_back(weights, j, signals, firing, first, slopes)
                first += GROUP
            for _ in range(3):
                keep_rolled()
                if k < width:
                    slope = (W2 + j - 1, k, load(slopes, ~j & 1, k))
                    move(weights, state[1], state[2], slope, rule)
                    store(slopes, ~j & 1, k, splat(slopes, 0.0))
                    k += step


@routine
def train_small_rows(state: Array, signals: Array, points: Array, size: int, rule: Rule) -> None:
    """Move the rows above W2. `signals` is as for `train_w2`."""
    keep_apart()
    slopes = scratch(W2, state.shape[2], state.dtype)
    clear(slopes)
    for i in range(size):
        slopes[B3, 0] += at(points, SCALE, i)
    for k in range(0, state.shape[2], lanes(state)):
        w1_income = w1_savings = b1 = b2 = w3 = splat(state, 0.0)
        for i in range(size):
            keep_rolled()
            own = SIGNALS * i
            delta, z = load(signals, own + DELTA1, k), load(signals, own + INPUT2, k)
            w1_income = fma(delta, at(points, INCOME, i), w1_income)
            w1_savings = fma(delta, at(points, SAVINGS, i), w1_savings)
            b1, b2 = b1 + delta, b2 + load(signals, own + DELTA2, k)
            w3 = fma(gate(z, z), at(points, SCALE, i), w3)
        for row, slope in enumerate((w1_income, w1_savings, b1, b2, w3)):
            store(slopes, W1_INCOME + row, k, slope)
    for row in range(B3, W2):
        for k in range(0, state.shape[2] if row > B3 else 1, lanes(state)):
            keep_rolled()
            move(state[0], state[1], state[2], (row, k, load(slopes, row, k)), rule)


@routine
def train_batch(
    state: Array, sample: Array, batch: Array, work: tuple[Array, Array, Array], rule: Rule
) -> None:
    keep_apart()
    weights, size, (signals, points, firing) = state[0], len(batch), work
    for i in range(size):
        inputs = standardise(weights, sample[batch[i], INCOME], sample[batch[i], SAVINGS])
        points[INCOME, i], points[SAVINGS, i] = inputs
        activate(weights, inputs, signals[i])
    for k in range(0, weights.shape[1], STRIP * lanes(weights)):
        for i in range(size):
            second_layer(weights, signals[i], k, weights.shape[1])
    for i in range(size):
        miss = output(weights, signals[i]) - sample[batch[i], TARGET]
        points[SCALE, i] = 2.0 * miss / size
        output_deltas(weights, points[SCALE, i], signals[i])
    train_w2(state, signals[0], points, size, firing, rule)
    train_small_rows(state, signals[0], points, size, rule)


@inline
def largest_miss(weights: Array, sample: Array, suspect: int, enough: float) -> tuple[float, int]:
    """The largest absolute error and its point, or the first found that is not below `enough`."""
    largest, worst = 0.0, suspect
    for n in range(len(sample)):
        i = (suspect + n) % len(sample)
        miss = abs(evaluate(weights, sample[i, INCOME], sample[i, SAVINGS]) - sample[i, TARGET])
        if not miss < enough:
            return miss, i
        if miss > largest:
            largest, worst = miss, i
    return largest, worst


@kernel
def predict(weights: Array, income: Array, savings: Array, out: Array) -> None:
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
    """Train for an epoch at each of `rates`, or until the held-out error is below `goal`.

    state, best : weights and both moments, stacked: now, and after the best epoch so far
    samples : the points to train on, and those held out
    orders : the order of the points in each epoch
    done : the number of earlier epochs
    work : for a batch of n points, zeros of shapes (n + 1, SIGNALS, width) and (3, n + 8), and
        integers of shape (1, n + GROUP)
    """
    size, worst = len(work[0]) - 1, 0
    steps = done * -(-orders.shape[1] // size)
    for epoch in range(len(rates)):
        for start in range(0, orders.shape[1], size):
            steps += 1
            rule = step_rule(True, steps, rates[epoch])
            train_batch(state, samples[0], orders[epoch, start : start + size], work, rule)
            if steps % FLUSH_EVERY == 0:
                flush_all(state[1], state[2])
        error, worst = largest_miss(state[0], samples[1], worst, record[ERROR])
        if error < record[ERROR]:
            record[ERROR], record[EPOCHS], record[STEPS] = error, done + epoch + 1, steps
            copy(state, best)
            if error < goal:
                return
