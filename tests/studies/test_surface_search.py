import numpy as np
import pytest

from rlnumba.studies.surface_search import GRID_POINTS, REFINEMENTS, best_position


def curved(truth):
    def moments(position):
        x, y = position
        return np.array([np.tanh(2 * x) + 0.3 * y, x + y**2, x - 0.5 * y])

    return lambda position: moments(position) - moments(truth)


@pytest.mark.parametrize("truth", np.random.default_rng(0).uniform(0.05, 0.95, (4, 2)).tolist())
def test_a_known_minimum_is_found_between_the_grids_points(truth):
    calls = []
    found = best_position(lambda position: calls.append(position) or curved(truth)(position), 2)
    assert found == pytest.approx(truth, abs=0.015)
    assert len(set(calls)) == len(calls) <= GRID_POINTS**2 + REFINEMENTS


def test_a_minimum_beyond_the_range_is_exactly_at_its_edge():
    assert best_position(lambda position: np.array([position[0] - 1.3]), 1) == (1,)


def test_failed_trials_are_left_out():
    def gaps(position):
        return curved((0.4, 0.3))(position) if position[1] < 0.6 else np.full(3, np.nan)

    assert best_position(gaps, 2) == pytest.approx((0.4, 0.3), abs=0.015)
    assert best_position(lambda _: np.array([np.nan]), 2) is None
    on_a_line = best_position(lambda p: np.array([np.nan if p[1] else p[0] - 0.7]), 2)
    assert on_a_line == (0.75, 0)
