"""The short cuts that stand for logarithms and searches."""

import numba
import numpy as np
import pytest
from economies import ANCHORED
from scipy.integrate import quad

import rlnumba
from rlnumba.agents.solving.anchor import for_kernels
from rlnumba.kernels.search import anchor_table
from rlnumba.kernels.tools import numerics


@numba.njit
def short_cuts(x, exponent):
    return numerics.mean_power(x, exponent), numerics.small_exp(x), numerics.rough_log(1 + x)


@numba.njit
def rows(table, levels):
    return [anchor_table.locate(table, level) for level in levels]


@pytest.mark.parametrize("exponent", [0.2, 1.0, 2.0, 50.0])
def test_against_quadrature_and_numpy(exponent):
    for x in np.r_[np.geomspace(1e-9, 9, 80), -np.geomspace(1e-9, 0.3, 80)]:
        mean, growth, logarithm = short_cuts(x, exponent)
        expected = quad(lambda t, x=x: (1 + x * t) ** -exponent, 0, 1, epsabs=0, epsrel=1e-13)[0]
        assert mean == pytest.approx(expected, rel=2e-14)
        assert growth == pytest.approx(np.exp(x), rel=5e-16)
        assert abs(logarithm - np.log1p(x)) < numerics.ROUGH


@pytest.mark.parametrize("knots", ["ours", "lumpy", "without a directory"])
def test_a_level_finds_its_knot(knots):
    rng, anchor = np.random.default_rng(0), rlnumba.pretrain(ANCHORED).anchor
    tables = anchor.tables.copy()
    levels = tables[0, 0, 0, anchor_table.FIRST_KNOT :, anchor_table.LEVEL]
    if knots == "lumpy":
        levels[1:] = 1 + np.cumsum(rng.exponential(1, len(levels) - 1) ** 6) / 1e4
    table = (tables if knots == "without a directory" else for_kernels(tables, ANCHORED))[0, 0, 0]
    tried = np.r_[levels, np.nextafter(levels, 0), 1 + np.geomspace(1e-12, 1e9, 5000)]
    expected = (np.searchsorted(levels, tried, "right") - 1).clip(min=0) + anchor_table.FIRST_KNOT
    assert rows(table, tried) == expected.tolist()
