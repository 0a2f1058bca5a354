"""Mistakes in calling the public kernels."""

import numba
import numpy as np
import pytest
from economies import ANCHORED
from helpers import SMALL

import rlnumba
from rlnumba.kernels import anchored, choose, evaluate, gradient, learn


def test_the_wrong_kind_of_argument_is_named(network):
    weights, moments, settings = rlnumba.allocate(network, 2, SMALL)
    tables = rlnumba.allocate(rlnumba.pretrain(ANCHORED), 1, ANCHORED).settings
    night = (0, 1.0, 1.0, 1.0, 2.0, 0.97, 0.01, settings)
    inside = numba.njit(lambda weights: evaluate(weights, 1.0, 1.0))
    for call, message in [
        (lambda: choose(weights, 1.0, 2.0, 0.97, settings), r"weights must be .*weights\[i\]"),
        (lambda: inside(weights), r"weights must be .*weights\[i\]"),
        (lambda: choose(weights[0], settings, 1.0, 2.0, 0.97), "income must be a single number"),
        (lambda: choose(weights[0], 1.0, 2.0, 0.97, tables), r"use kernels\.anchored"),
        (lambda: learn(moments[0], weights[0], *night), "weights must be"),
        (lambda: learn(weights[0], moments[0].astype("f4"), *night), "as allocate made it"),
        (lambda: anchored.choose(weights[0], tables[0, 0], 2.0), "table must be one table"),
    ]:
        with pytest.raises(numba.TypingError, match=message) as caught:
            call()
        assert len(str(caught.value).splitlines()) < 20


def test_wrong_shapes_and_a_negative_age_give_nan_and_change_nothing(network):
    (weights,), (moments,), settings = rlnumba.allocate(network, 1, SMALL)
    table = rlnumba.allocate(rlnumba.pretrain(ANCHORED), 1, ANCHORED).settings[0, 0, 0]
    before, night = weights.copy(), (1.0, 1.0, 1.0, 2.0, 0.97, 0.01, settings)
    results = [
        *(learn(weights, moments, age, *night) for age in (-1, -5)),
        learn(weights, moments[:1], 0, *night),
        *choose(weights, 1.0, 2.0, 0.97, settings[:3]),
        *anchored.choose(table, weights, 2.0),
        gradient(weights, 1.0, 1.0, np.empty((2, 2))),
    ]
    assert np.isnan(results).all() and np.array_equal(weights, before) and not moments.any()
