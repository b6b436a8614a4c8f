"""The compiled kernels against NumPy, for every storage and loss."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import SCALAR_LOSSES, losses
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import entr, expit, xlog1py

from sps_cli._kernels import Terms
from sps_cli.native.column_groups import ColumnGroups
from sps_cli.native.dense import cholesky_solve
from sps_cli.native.matrix import Matrix
from sps_cli.native.rearrange import column_counts, transposed
from sps_cli.native.vectors import permutation, uniform
from sps_cli.problem.columns import Columns
from sps_cli.problem.losses import make_loss
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.gram import Gram
from sps_cli.system.selection import places_of_largest
from sps_cli.system.team import Watch

LAYOUTS = [(index, value) for index in (np.uint16, np.uint32, None) for value in ("ones", "coded", "double")]
seeds = st.integers(0, 2**32 - 1)


def random_matrix(rng, rows, columns, layout):
    index_type, value_kind = layout
    present = rng.random((rows, columns)) < (2 if index_type is None else rng.random())
    table, codes = rng.normal(size=256), rng.integers(0, 256, present.sum()).astype(np.uint8)
    dense = np.zeros((rows, columns))
    dense[present] = 1.0 if value_kind == "ones" else table[codes]
    offsets = np.concatenate([[0], np.cumsum(present.sum(axis=1))])
    indices = None if index_type is None else np.nonzero(present)[1].astype(index_type)
    stored = {"ones": (None, None), "coded": (codes, table), "double": (table[codes], None)}[value_kind]
    return Matrix(offsets[:-1], offsets[1:], indices, *stored, columns), dense


def random_oracle(rng, rows, columns, layout, name, threads=1, constant=0.0):
    matrix, dense = random_matrix(rng, rows, columns, layout)
    loss = make_loss(name, epsilon=0.1)
    targets = rng.choice([-1.0, 1.0], rows) if loss.classifies else rng.normal(size=rows)
    weights = rng.random(rows) + 0.1
    oracle = Oracle(
        Columns(matrix, constant, False), targets, weights / weights.mean(), loss, threads, Watch()
    )
    return oracle, np.column_stack([dense, np.full(rows, constant)]) if constant else dense


@pytest.mark.parametrize("layout", LAYOUTS)
@given(seeds, st.integers(1, 300), st.integers(1, 21))
def test_products(layout, seed, rows, columns):
    rng = np.random.default_rng(seed)
    matrix, dense = random_matrix(rng, rows, columns, layout)
    order = rng.integers(0, rows, rows)
    matrix, dense = matrix.take(order), dense[order]
    x, factors, out = (
        rng.normal(size=columns),
        rng.normal(size=rows) * (rng.random(rows) < 0.7),
        np.empty(rows),
    )
    matrix.multiply(x, 0.5, out, 1)
    assert_allclose(out, dense @ x + 0.5, atol=1e-12)
    assert_allclose(matrix.combine(factors, 1), [*(factors @ dense), factors.sum()], atol=1e-11)
    assert_allclose(matrix.row_squares(x, 1), ((dense * x) ** 2).sum(axis=1))
    assert_allclose(matrix.column_sums(factors, x, False, 1), factors @ np.abs(dense * x), atol=1e-11)
    short = x[: (len(x) + 1) // 2]
    padded = np.pad(short, (0, len(x) - len(short)), "edge")
    assert_allclose(matrix.row_squares(short, 1), ((dense * padded) ** 2).sum(axis=1))
    assert_allclose(matrix.column_sums(factors, x, True, 1), factors @ (dense * x) ** 2, atol=1e-11)
    assert_allclose(matrix.column_sums(factors, None, True, 1), factors @ dense**2, atol=1e-11)
    assert_array_equal(matrix.column_peaks(), np.abs(dense).max(axis=0))
    weighted = factors * (dense @ x + 0.5)
    assert_allclose(
        matrix.gram_product(factors, np.append(x, 0.5), 1), [*(weighted @ dense), weighted.sum()], atol=1e-9
    )


def as_dense(matrix):
    values, columns, offsets = matrix.to_csr()
    return scipy.sparse.csr_array((values, columns, offsets), shape=(matrix.rows, matrix.columns)).toarray()


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=15)
@given(seeds, st.integers(1, 60), st.integers(1, 21))
def test_rearranged_copies_keep_every_bit(layout, seed, rows, columns):
    rng = np.random.default_rng(seed)
    matrix, dense = random_matrix(rng, rows, columns, layout)
    some = rng.integers(0, rows, rows)
    matrix, dense = matrix.take(some), dense[some]
    by_part, kept = column_counts(matrix, 2), rng.permutation(columns)[: rng.integers(columns + 1)]
    counts = by_part.sum(axis=0)
    assert_array_equal(counts, np.count_nonzero(dense, axis=0))
    assert_array_equal(as_dense(transposed(matrix, by_part)), dense.T)
    assert_array_equal(as_dense(Columns(matrix, 0, False).subset(kept).matrix), dense[:, kept])
    order = ColumnGroups(matrix, np.ones(columns), False, 1).leaders
    ordered = Columns(matrix, 0, False).subset(order)
    assert_array_equal(as_dense(ordered.matrix), dense[:, order])
    assert sorted(order) == list(range(columns)) and (counts[order][1:] <= 2 * counts[order][:-1]).all()
    gram = np.zeros((columns, columns))
    ordered.matrix.add_outer_products(np.arange(rows), np.ones(rows), np.ones(columns), gram)
    assert_allclose(gram, np.tril(dense[:, order].T @ dense[:, order]), atol=1e-11)


@given(st.lists(st.floats(-800, 800) | st.floats(-40, 40), min_size=9, max_size=9))
def test_the_logistic_formulas_are_good_to_the_last_digits(scores):
    offsets, ones, scores = np.zeros(9, np.int64), np.ones(9), np.array(scores)
    empty, multipliers, close = (
        Matrix(offsets, offsets, None, None, None, 0),
        np.zeros(9),
        {"rel": 2e-15, "abs": 1e-300},
    )
    for k, weights in enumerate(np.eye(9)):
        terms = Terms(empty, ones, weights, make_loss("logistic").constants, 1)
        value, dual = terms.sweep(None, scores, multipliers, np.zeros(1), 0, 9)[:2]
        p = multipliers[k]
        assert value == pytest.approx(np.logaddexp(0, -scores[k]), **close)
        assert p == pytest.approx(expit(-scores[k]), **close)
        assert dual == pytest.approx(entr(p) - xlog1py(1 - p, -p), **close)


@pytest.mark.parametrize("name", SCALAR_LOSSES)
@given(seeds, st.integers(1, 300), st.sampled_from(LAYOUTS), st.sampled_from([0.0, 2.0]))
def test_fused_sweep(name, seed, rows, layout, constant):
    rng = np.random.default_rng(seed)
    oracle, dense = random_oracle(rng, rows, 7, layout, name, constant=constant)
    x, y, weights = rng.normal(size=oracle.dimension), oracle.targets, oracle.weights
    scores, here = dense @ x, oracle.evaluate(x)
    slopes = (losses(name, y, scores + 1e-7) - losses(name, y, scores - 1e-7)) / 2e-7
    assert here.value == pytest.approx(np.mean(weights * losses(name, y, scores)), rel=1e-12)
    assert_allclose(-here.cut.minus_gradient, (weights * slopes) @ dense / rows, atol=1e-5)
    assert here.cut.constant - here.cut.minus_gradient @ x == pytest.approx(here.value, abs=1e-11)
    assert oracle.fev == rows


@pytest.mark.parametrize("name", SCALAR_LOSSES)
@given(seeds, st.floats(0.1, 50), st.floats(0, 2))
def test_smoothed_cut_lies_below_the_loss_and_line_matches_step(name, seed, sigma, step):
    rng = np.random.default_rng(seed)
    oracle, dense = random_oracle(rng, 40, 5, LAYOUTS[2], name)
    x, direction, elsewhere = rng.normal(size=(3, 5))
    smoothed = SmoothedLoss(oracle, x, None)
    before = smoothed.recentre(sigma)
    smoothed.aim(direction)
    growth, _ = smoothed.slope_growth(step)
    after = smoothed.advance(step)

    def mean_loss(point):
        return np.mean(oracle.weights * losses(name, oracle.targets, dense @ point))

    assert growth == pytest.approx(
        (before.cut.minus_gradient - after.cut.minus_gradient) @ direction, abs=1e-10
    )
    assert after.value == pytest.approx(mean_loss(x + step * direction))
    assert after.cut.constant - after.cut.minus_gradient @ elsewhere <= mean_loss(elsewhere) + 1e-12


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_repeat_to_the_bit_and_agree_with_numpy(threads):
    rng = np.random.default_rng(0)
    oracle, dense = random_oracle(rng, 30_000, 20, LAYOUTS[-1], "hinge", threads)
    x = rng.normal(size=20)
    first, second = oracle.evaluate(x), oracle.evaluate(x)
    assert (first.value, first.cut.minus_gradient.tobytes()) == (
        second.value,
        second.cut.minus_gradient.tobytes(),
    )
    counted = oracle.weights * oracle.targets * (oracle.targets * (dense @ x) < 1)
    assert_allclose(first.cut.minus_gradient, counted @ dense / len(dense), atol=1e-12)


def test_a_transposition_on_several_threads_keeps_the_rows_in_order():
    matrix, dense = random_matrix(np.random.default_rng(0), 9000, 40, LAYOUTS[1])
    by_part = column_counts(matrix, 3)
    assert len(by_part) > 1
    _, rows, offsets = transposed(matrix, by_part).to_csr()
    assert_array_equal(rows, np.nonzero(dense.T)[1])
    assert_array_equal(np.diff(offsets), np.count_nonzero(dense, axis=0))


@pytest.mark.parametrize(
    "shape, layout", [((3000, 90), LAYOUTS[-1]), ((500, 8), LAYOUTS[1]), ((300, 200), LAYOUTS[0])]
)
def test_gram_follows_changing_weights(shape, layout):
    rng = np.random.default_rng(1)
    oracle, dense = random_oracle(rng, *shape, layout, "hinge", threads=2, constant=3.0)
    gram, inside = Gram(oracle, SystemConstants()), np.ones(shape[0], bool)
    for flipped in (0, 0.2, 0.01, 0.001, 0.9):
        inside ^= rng.random(shape[0]) < flipped
        weights = oracle.weights * inside
        expected = 2 * dense.T @ (dense * weights[:, None]) / shape[0]
        tolerance = 1e-4 if gram.single_precision else 1e-11
        assert_allclose(np.tril(gram.scaled_sum(weights, 2.0)), np.tril(expected), atol=tolerance)
        if flipped == 0.01:
            gram.restart_in_double_precision()


@given(seeds, st.integers(1, 12))
def test_triangular_solves(seed, size):
    rng = np.random.default_rng(seed)
    root, right = rng.normal(size=(size + 3, size)), rng.normal(size=size)
    matrix = root.T @ root + np.eye(size)
    assert_allclose(
        cholesky_solve(np.linalg.cholesky(matrix), right), np.linalg.solve(matrix, right), atol=1e-10
    )


def test_random_numbers_are_even():
    counts = np.unique([permutation(3, seed) for seed in range(6000)], axis=0, return_counts=True)[1]
    assert len(counts) == 6 and counts.min() > 880
    numbers = uniform(20_000, 1)
    assert 0 < numbers.min() < numbers.max() < 1 and numbers.mean() == pytest.approx(0.5, abs=0.01)


def test_kernels_refuse_arrays_of_the_wrong_length():
    matrix, _ = random_matrix(np.random.default_rng(0), 5, 4, LAYOUTS[2])
    with pytest.raises(ValueError, match="too short"):
        matrix.multiply(np.zeros(3), 0.0, np.zeros(5), 1)
    with pytest.raises(ValueError, match="a row"):
        Terms(matrix, np.zeros(4), np.zeros(5), make_loss("hinge").constants, 1)


@pytest.mark.slow
def test_the_portable_kernels_pass_too():
    environment = os.environ | {"SPS_KERNEL": "portable"}
    version = subprocess.run(
        [sys.executable, "-m", "sps_cli", "--version"], env=environment, capture_output=True
    )
    assert b"kernel: portable" in version.stdout
    selection = ["-k", "products or sweep or smoothed or logistic_formulas", "-q", "-p", "no:cacheprovider"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", __file__, *selection], env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode()


@given(st.lists(st.integers(0, 3), max_size=300), st.integers(0, 310))
def test_of_equal_values_the_first_are_picked(values, count):
    expected = sorted(sorted(range(len(values)), key=lambda k: -values[k])[:count])
    assert places_of_largest(np.array(values, float), count).tolist() == expected
