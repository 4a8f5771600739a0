import numpy as np
import pytest

from sklearn_wrask._kernels.step import line_search

from ..reference import exact_step_by_sorting, shrink


def step(a, z, b, lam, slack=0.0, positive=False):
    residual = a @ shrink(z, lam, positive) - b
    return line_search(a, z, residual, slack, -np.inf if positive else -lam, lam)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("slack", [0.0, 0.3])
@pytest.mark.parametrize("lam", [0.0, 1.0, 2.0, 1e4])
@pytest.mark.parametrize("ties", [False, True])
def test_matches_sorting(ties, lam, slack, positive):
    rng = np.random.default_rng(0)
    for _ in range(150):
        size = rng.integers(2, 70)
        # Small integers give zeros in a, z exactly at ±lam, and shared breakpoints.
        a, z = rng.integers(-2, 3, (2, size)) * 1.0 if ties else rng.standard_normal((2, size))
        a[:2] = 1, -1
        b = rng.standard_normal() * 10.0 ** rng.integers(-3, 3)
        expected = exact_step_by_sorting(a, z, b, lam, slack, positive)
        assert step(a, z, b, lam, slack, positive) == pytest.approx(expected, rel=1e-9)


def test_crosses_a_flat_stretch():
    # z falls from 3 to -1 with no effect on the way from 1, then 2 further.
    assert step(np.array([1.0, 0.0]), np.array([3.0, 5.0]), -2.0, 1.0) == pytest.approx(6.0)


@pytest.mark.parametrize("tail", [1e-5, 1e-20, 1e-100, 1e-155, 1e-160])
def test_a_stretch_that_is_flat_but_for_the_tail_of_a_blur_is_crossed(tail):
    assert step(np.array([1.0, tail]), np.array([0.0, 5.0]), -2.0, 4.0) == pytest.approx(6.0, 1e-4)


def test_stops_at_the_near_end_of_a_flat_stretch_of_roots():
    assert step(np.array([1.0]), np.array([3.0]), 0.0, 1.0) == pytest.approx(2.0)


def test_a_satisfied_row_takes_no_step():
    assert step(np.array([1.0, 2.0]), np.array([2.0, 0.5]), 1.0, 1.0) == 0


def test_a_row_that_no_positive_point_satisfies_takes_a_finite_step():
    t = step(np.array([1.0, 2.0]), np.array([3.0, 0.0]), -1.0, 1.0, positive=True)
    assert 0 < t < 100
