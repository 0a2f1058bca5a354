"""The search on the belief grid, against trying every choice."""

import dataclasses

import numba
import numpy as np
import plain
import pytest
from economies import ANCHORED
from helpers import AWKWARD, awkward

import rlnumba
from rlnumba.kernels.block.belief_search import (
    N_BELIEFS,
    RATIONAL_INDEX,
    belief_argmax,
    complete_table,
    prepare_segments,
)
from rlnumba.kernels.network.segments import forget, segment_rows

FEATURE = 0.4


@numba.njit
def search(weights, table, step, dense):
    segments = np.zeros((segment_rows(weights), 2), weights.dtype)
    forget(segments)
    complete_table(table)
    prepare_segments(weights, segments, table, FEATURE, step, dense)
    return belief_argmax(weights, segments, table, FEATURE, step, dense)


def random_table(rng):
    """Levels that may stand still anywhere, and marginal losses that need not rise."""
    widths = rng.exponential(rng.choice([0.01, 0.3]), N_BELIEFS) * (rng.random(N_BELIEFS) < 0.85)
    widths[: rng.choice([0, 5, 15, N_BELIEFS], p=[0.4, 0.3, 0.28, 0.02])] = 0
    marginal = np.cumsum(rng.exponential(0.05, N_BELIEFS) - rng.choice([0, 0.03]))
    return np.array(
        [1 + widths.cumsum(), marginal - marginal[RATIONAL_INDEX], *np.zeros((3, N_BELIEFS))]
    )


def every_choice(network, table, step):
    """The best objective, with the loss integrated by the trapezoid rule, which is exact here."""
    levels, marginal = table[:2]
    grid = np.exp(step * np.arange(np.log(levels[-1]) / step + 2)).clip(levels[0], levels[-1])
    starts = np.r_[0, np.cumsum(np.diff(levels) * (marginal[1:] + marginal[:-1]) / 2)]
    k = (np.searchsorted(levels, grid, "right") - 1).clip(max=N_BELIEFS - 2)
    share = (grid - levels[k]) / (levels[k + 1] - levels[k]).clip(min=1e-300)
    loss = starts[k] + (grid - levels[k]) * (
        marginal[k] + share * (marginal[k + 1] - marginal[k]) / 2
    )
    values = plain.Learner(network, ANCHORED).expected(FEATURE, np.log(grid))
    return (values - loss + starts[RATIONAL_INDEX]).max()


@pytest.mark.parametrize("kind", AWKWARD)
def test_the_exact_search_agrees_with_the_dense_one_and_numpy(kind):
    rng, inside = np.random.default_rng(AWKWARD.index(kind)), 0
    for _ in range(250):
        layers = awkward(kind, rng, int(rng.choice([1, 3, 16, 40])))
        arrays = {name: getattr(layers, name) for name in plain.LEARNED}
        arrays["w3"] = arrays["w3"] * rng.choice([0.03, 0.3, 3])
        network = dataclasses.replace(rlnumba.pretrain(ANCHORED), **arrays)
        (weights,), table = rlnumba.allocate(network, 1, ANCHORED)[0], random_table(rng)
        step = rng.choice([0.3, 0.02, 1e-3])
        searches = (None if weights.shape[1] == 16 else False, True)
        exact, dense = (search(weights, table, step, mode) for mode in searches)
        assert exact[0] == pytest.approx(dense[0], abs=1e-10)
        assert exact[0] == pytest.approx(every_choice(network, table, step), abs=1e-10)
        _, size, belief, share = exact
        assert np.exp(size) == pytest.approx(np.interp(belief + share, range(N_BELIEFS), table[0]))
        inside += table[0, 0] < np.exp(size) * (1 - 1e-12) < table[0, -1] * (1 - 2e-12)
    assert inside > 50


def test_a_network_or_a_table_that_is_not_finite_gives_no_choice():
    (weights,), table = (
        rlnumba.allocate(rlnumba.pretrain(ANCHORED), 1, ANCHORED)[0],
        random_table(np.random.default_rng(0)),
    )
    assert np.isnan([search(weights * np.nan, table, 1e-3, x)[3] for x in (None, False)]).all()
    table[1, 3] = np.nan
    assert np.isnan(search(weights, table, 1e-3, False)[3])
