"""Which data has frequent columns that depend on each other."""

import numpy as np
import pytest
import scipy.sparse
from shapes import arrays, problem_of, sales

from sps_cli.solvers.linear_systems.dependence import has_dependent_columns


def is_dependent(X):
    problem, _ = problem_of(scipy.sparse.csr_array(X), np.resize([-1.0, 1.0], X.shape[0]))
    return has_dependent_columns(problem.oracle.columns)


def test_fields_are_dependent_however_they_are_stored():
    X = sales(2000)[0].toarray()
    rng = np.random.default_rng(0)
    assert is_dependent(X)
    assert is_dependent(X[:, rng.permutation(X.shape[1])] * 0.3)
    assert is_dependent(np.column_stack([100 * rng.normal(size=(2000, 8)), X]))


@pytest.mark.parametrize("copies, expected", [(0, False), (1, False), (2, True)])
def test_text_may_have_one_word_that_copies_another(copies, expected):
    X = arrays("text")[0]
    assert is_dependent(scipy.sparse.hstack([X, X[:, :copies]])) == expected


@pytest.mark.parametrize("noise, expected", [(0.1, True), (0.25, False)])
def test_near_copies_count_up_to_a_hundredth_of_their_square(noise, expected):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(499, 4))
    assert is_dependent(np.column_stack([X, X + noise * rng.normal(size=X.shape)])) == expected


@pytest.mark.parametrize("entries, expected", [(7, False), (8, True)])
def test_rare_columns_do_not_count(entries, expected):
    X = np.zeros((100, 3))
    X[:entries] = 1
    assert is_dependent(X) == expected
