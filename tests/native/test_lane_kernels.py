"""The kernels of sixteen lanes, against NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from independent import losses
from numpy.testing import assert_allclose
from support import ROOT, dataset_of

from sps_cli.native.lanes import LANES, LaneRows, LaneTerms, inner, mix, zero_lanes
from sps_cli.problem.losses import make_loss
from sps_cli.workflows import packing

SINGLE = {"rtol": 1e-4, "atol": 1e-4}


def drawn(rng, *shape):
    lanes = zero_lanes(*shape)
    lanes[:] = rng.normal(size=lanes.shape)
    return lanes


def test_lanes_fill_cache_lines():
    assert all(zero_lanes(count).ctypes.data % 64 == 0 for count in range(1, 40))
    assert packing.LANES == LANES == zero_lanes(3).shape[1]


@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 25), st.booleans(), st.integers(1, 3))
def test_products(seed, count, width, has_constant, threads):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(count, width)) * (rng.random((count, width)) < 0.6)
    X[0] = 1  # so that every column occurs
    matrix = dataset_of(scipy.sparse.csr_array(X), np.zeros(count), "numbers").matrix
    factors = rng.uniform(0.5, 2, width + has_constant)
    A = np.column_stack([X, np.ones(count)])[:, : len(factors)] * factors
    rows = LaneRows(matrix, factors, threads)
    x = drawn(rng, len(factors))
    by_rows = drawn(rng, count)
    listed = np.flatnonzero(rng.random(count) < 0.7)
    some = A[listed]

    def summed(add, *arguments):
        totals = zero_lanes(threads, len(factors))
        add(listed, by_rows, *arguments, totals)
        return totals.sum(axis=0)

    scores = zero_lanes(count)
    rows.multiply(listed, x, scores, threads)
    assert_allclose(scores[listed], some @ x, **SINGLE)
    assert not np.delete(scores, listed, axis=0).any()
    assert_allclose(summed(rows.combine), some.T @ by_rows[listed], **SINGLE)
    assert_allclose(summed(rows.combine_squares), (some**2).T @ by_rows[listed], **SINGLE)
    assert_allclose(summed(rows.gram_product, x), some.T @ (by_rows[listed] * (some @ x)), 1e-4, 1e-3)
    metric = rng.random(len(factors)).astype(np.float32)
    assert_allclose(rows.squares(metric), A**2 @ metric, **SINGLE)
    assert_allclose(rows.products_of(listed, metric), some * metric @ some.T, **SINGLE)


def test_vectors():
    rng = np.random.default_rng(0)
    a = drawn(rng, 37)
    b = drawn(rng, 37)
    factors = rng.normal(size=LANES)
    assert_allclose(inner(a, b), (a.astype(float) * b).sum(axis=0), rtol=1e-12)
    expected = 0.5 * a + factors * b
    mix(0.5, a, factors, b)
    assert_allclose(a, expected, **SINGLE)


@pytest.mark.parametrize("name", ["squared-hinge", "logistic", "huber", "squared-epsilon-insensitive"])
def test_losses_along_a_line(name):
    rng = np.random.default_rng(0)
    terms = LaneTerms(300, make_loss(name, epsilon=0.1).constants)
    terms.targets[:] = rng.choice([-1, 1], (300, LANES))
    terms.costs[:] = rng.random((300, LANES)) * (rng.random((300, 1)) < 0.8)
    along = drawn(rng, 300)
    steps = rng.random(LANES).astype(np.float32)
    factors, curvatures = zero_lanes(2, 300)
    live = np.ones(LANES, bool)
    listed, (values, slopes, seconds) = terms.advance(steps, along, live, factors, curvatures, 2)

    def value(change):
        scores = along * (steps.astype(float) + change)
        return (terms.costs * losses(name, terms.targets.astype(float), scores)).sum(axis=0)

    assert_allclose(values, value(0), **SINGLE)
    assert_allclose(slopes, (value(1e-5) - value(-1e-5)) / 2e-5, rtol=1e-3, atol=1e-3)
    assert_allclose(seconds, (value(1e-5) - 2 * value(0) + value(-1e-5)) / 1e-10, rtol=0.02)
    assert listed.tolist() == np.flatnonzero(terms.costs.any(axis=1)).tolist()
    # At the scores' own multipliers, the cut touches the loss.
    _, (losses_again, heights) = terms.judge(1.0, 1.0, live, factors)
    assert_allclose(heights - (factors * terms.scores).sum(axis=0), losses_again, **SINGLE)
    positive, negative = terms.signed_sums()
    assert_allclose(positive - negative, factors.sum(axis=0), **SINGLE)


def test_arrays_of_the_wrong_shape_are_refused():
    rows = LaneRows(dataset_of(np.eye(3), np.zeros(3), "numbers").matrix, np.ones(3), 1)
    with pytest.raises(ValueError, match="wrong shape"):
        rows.multiply(np.arange(3), zero_lanes(2), zero_lanes(3), 1)
    with pytest.raises(ValueError, match="out of range"):
        rows.multiply(np.arange(4), zero_lanes(3), zero_lanes(3), 1)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["portable", "avx2"])
def test_the_narrower_kernels_pass_too(kernel):
    files = [__file__, ROOT / "tests" / "solvers" / "auto" / "test_lanes.py"]
    command = [sys.executable, "-m", "pytest", *files, "-q", "-p", "no:cacheprovider"]
    done = subprocess.run(command, env=os.environ | {"SPS_KERNEL": kernel}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
