"""The search along a ladder, against trying every choice."""

import dataclasses

import numba
import numpy as np
import plain
import pytest
from economies import ANCHORED
from helpers import AWKWARD, awkward

import rlnumba
from rlnumba.kernels.block.belief_search import MIDDLE, RUNGS, climb, complete, prepare
from rlnumba.kernels.network.segments import forget, path_rows

FEATURE = 0.4


@numba.njit
def search(weights, steps, step, dense):
    path = np.zeros((path_rows(weights), 2), weights.dtype)
    forget(path)
    complete(steps)
    prepare(weights, path, steps, FEATURE, step, dense)
    return climb(weights, path, steps, FEATURE, step, dense)


def ladder(rng):
    """Levels that may stand still, at the limit or anywhere, and tolls that need not rise."""
    widths = rng.exponential(rng.choice([0.01, 0.3]), RUNGS) * (rng.random(RUNGS) < 0.85)
    widths[: rng.choice([0, 5, 15, RUNGS], p=[0.4, 0.3, 0.28, 0.02])] = 0
    tolls = np.cumsum(rng.exponential(0.05, RUNGS) - rng.choice([0, 0.03]))
    return np.array([1 + widths.cumsum(), tolls - tolls[MIDDLE], *np.zeros((3, RUNGS))])


def every_choice(network, steps, step):
    """The best objective, with the loss integrated by the trapezoid rule, which is exact here."""
    levels, tolls = steps[:2]
    grid = np.exp(step * np.arange(np.log(levels[-1]) / step + 2)).clip(levels[0], levels[-1])
    starts = np.r_[0, np.cumsum(np.diff(levels) * (tolls[1:] + tolls[:-1]) / 2)]
    k = (np.searchsorted(levels, grid, "right") - 1).clip(max=RUNGS - 2)
    share = (grid - levels[k]) / (levels[k + 1] - levels[k]).clip(min=1e-300)
    loss = starts[k] + (grid - levels[k]) * (tolls[k] + share * (tolls[k + 1] - tolls[k]) / 2)
    values = plain.Learner(network, ANCHORED).expected(FEATURE, np.log(grid))
    return (values - loss + starts[MIDDLE]).max()


@pytest.mark.parametrize("kind", AWKWARD)
def test_the_exact_search_agrees_with_the_dense_one_and_numpy(kind):
    rng, inside = np.random.default_rng(AWKWARD.index(kind)), 0
    for _ in range(250):
        layers = awkward(kind, rng, int(rng.choice([1, 3, 16, 40])))
        arrays = {name: getattr(layers, name) for name in plain.LEARNED}
        arrays["w3"] = arrays["w3"] * rng.choice([0.03, 0.3, 3])
        network = dataclasses.replace(rlnumba.pretrain(ANCHORED), **arrays)
        (weights,), steps = rlnumba.allocate(network, 1, ANCHORED)[0], ladder(rng)
        step = rng.choice([0.3, 0.02, 1e-3])
        searches = (None if weights.shape[1] == 16 else False, True)
        exact, dense = (search(weights, steps, step, own) for own in searches)
        assert exact[0] == pytest.approx(dense[0], abs=1e-10)
        assert exact[0] == pytest.approx(every_choice(network, steps, step), abs=1e-10)
        _, size, rung, share = exact
        assert np.exp(size) == pytest.approx(np.interp(rung + share, range(RUNGS), steps[0]))
        inside += steps[0, 0] < np.exp(size) * (1 - 1e-12) < steps[0, -1] * (1 - 2e-12)
    assert inside > 50


def test_a_network_or_a_ladder_that_is_not_finite_gives_no_choice():
    (weights,), steps = (
        rlnumba.allocate(rlnumba.pretrain(ANCHORED), 1, ANCHORED)[0],
        ladder(np.random.default_rng(0)),
    )
    assert np.isnan([search(weights * np.nan, steps, 1e-3, x)[3] for x in (None, False)]).all()
    steps[1, 3] = np.nan
    assert np.isnan(search(weights, steps, 1e-3, False)[3])
