"""The damped Cholesky factorisation."""

import numpy as np
from numpy.testing import assert_allclose

from sps_cli.numerics.cholesky import damped_cholesky, with_raised_diagonal
from sps_cli.problem.oracle import Work

DAMPINGS = (0.0, 1e-12, 1e-6, 1.0)


def factorise(matrix, least_pivot=None):
    """Returns the factor and the number of attempts."""
    work = Work()
    factor = damped_cholesky(with_raised_diagonal(np.array(matrix, float)), DAMPINGS, least_pivot, work)
    return factor, work.factorisations


def test_a_regular_matrix_is_not_damped_and_only_its_lower_triangle_is_read():
    factor, attempts = factorise([[4, 99], [1, 3]])
    assert attempts == 1
    assert_allclose(factor.solve(np.array([6.0, 7.0])), [1, 2], rtol=1e-14)


def test_a_singular_matrix_gets_the_least_damping_that_gives_large_enough_pivots():
    assert factorise(np.ones((2, 2)))[1] == 2
    factor, attempts = factorise(np.ones((2, 2)), least_pivot=1e-9)
    assert attempts == 3
    assert_allclose(factor.lower @ factor.lower.T, 1 + 1e-6 * np.eye(2), rtol=1e-14)


def test_an_empty_row_gets_a_pivot_of_one():
    assert_allclose(factorise([[4, 0], [0, 0]])[0].lower, [[2, 0], [0, 1]])


def test_a_matrix_that_no_damping_mends_has_no_factor():
    assert factorise([[1, 5], [5, 1]]) == (None, len(DAMPINGS))
