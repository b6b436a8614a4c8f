"""The kernels that carry their rounding along, against rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import dataset_of

from sps_cli.native.accurate import accurate_products, accurate_sums, centred, fractional_squares

exact = np.vectorize(Fraction)
storages = pytest.mark.parametrize("store", [np.array, scipy.sparse.csr_array])


def matrix_of(X, store):
    return dataset_of(store(X), np.arange(len(X)), "numbers").matrix


@storages
@given(st.integers(0, 10**6))
def test_products_and_sums_keep_their_digits_where_fifteen_cancel(store, seed):
    rng = np.random.default_rng(seed)
    X = 1.75e15 + rng.integers(0, 100, (6, 6))
    X = np.column_stack([X, rng.random(6) * [0, 1, 1, 0, 1, 1]])
    factors = rng.normal(size=6)
    factors -= factors.mean()
    x = np.append(factors, 0.5)
    matrix = matrix_of(X, store)
    products = exact(X) @ exact(x) + Fraction(0.1)
    assert_allclose(accurate_products(matrix, x, 0.1), products.astype(float), rtol=1e-14, atol=1e-13)
    sums = exact(factors) @ exact(X)
    assert_allclose(accurate_sums(matrix, factors)[:-1], sums.astype(float), rtol=1e-14, atol=1e-13)


@storages
@pytest.mark.parametrize("entry, is_exact", [(1999.0, True), (0.0, True), (1e-20, False)])
def test_centring_says_whether_it_rounded(store, entry, is_exact):
    X = np.array([[2001.0, 0.5], [entry, 0.0], [2000.0, 3.0]])
    centres = np.array([2000.0, 0.0])
    matrix, was_exact = centred(matrix_of(X, store), centres)
    assert_array_equal(scipy.sparse.csr_array(matrix.to_csr(), shape=X.shape).toarray(), X - centres)
    assert was_exact == is_exact
    assert_array_equal(fractional_squares(matrix, centres), [0, 0.25])
