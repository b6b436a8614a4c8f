"""Parallel columns are found exactly, and merging them changes no optimum."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from independent import cvxpy_optimum
from numpy.testing import assert_allclose
from shapes import arrays, problem_of, solve, steered
from support import trace

import sps_cli
from sps_cli.native.column_groups import ColumnGroups
from sps_cli.native.matrix import Matrix
from sps_cli.solvers.auto.merging import ColumnMerge, merged
from sps_cli.solvers.auto.overrides import Overrides, overriding
from sps_cli.solvers.auto.presolve import Presolved

MERGING = Overrides(forced={"merging", "screening"}, off={"kernel-dual", "kernel-newton", "row-space"})


def with_multiples(seed, rows=40, columns=30):
    """Each column is one of fewer sparse ones, times a signed power of two."""
    rng = np.random.default_rng(seed)
    distinct = rng.integers(1, 4, (rows, columns // 2)) * (rng.random((rows, columns // 2)) < 0.1)
    multiples = rng.choice([-2.0, 0.5, 1.0, 4.0], columns)
    return distinct[:, rng.integers(columns // 2, size=columns)] * multiples


def groups_of(X, threads=1):
    X = scipy.sparse.csr_array(X)
    offsets = X.indptr.astype(np.int64)
    matrix = Matrix(offsets[:-1], offsets[1:], X.indices.astype(np.uint32), X.data, None, X.shape[1])
    return ColumnGroups(matrix, np.ones(X.shape[1]), True, threads)


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(2, 30))
def test_the_groups_are_those_of_a_plain_comparison(seed, rows, columns):
    X = with_multiples(seed, rows, columns)
    found = groups_of(X)
    assert np.array_equal(X, X[:, found.leaders[found.groups]] * found.ratios)
    assert np.abs(found.ratios).max() == 1
    directions = {tuple(column / column[column != 0][0]) for column in X.T if column.any()}
    assert len(found.leaders) == len(directions) + np.count_nonzero(~X.any(axis=0))


def test_columns_that_differ_in_their_last_digit_stay_apart():
    assert len(groups_of(np.array([[1.0, 1.0], [3.0, np.nextafter(3.0, 4)]])).leaders) == 2


def test_quotients_that_overflow_to_one_hash_are_told_apart_by_the_check():
    assert len(groups_of(np.array([[1e-300, 1e-300], [1e100, 2e100]])).leaders) == 2


def test_threads_find_the_same_groups():
    X = arrays("text")[0]
    X = scipy.sparse.hstack([X, 2 * X[:, :500]], format="csr")
    found = groups_of(X, threads=2)
    assert np.array_equal(found.groups[:500], found.groups[-500:])
    assert np.array_equal(found.groups, groups_of(X).groups)


@given(st.integers(0, 10**6), st.sampled_from([{}, {"scale": True}, {"intercept": True}, {"bias": 2.0}]))
def test_the_way_back_keeps_the_scores_and_the_length(seed, options):
    X = scipy.sparse.csr_array(with_multiples(seed) + np.eye(40, 30, 29))
    problem, _ = problem_of(X, np.resize([-1.0, 1.0], 40), **options)
    small = merged(Presolved(problem), merges=True)
    x = np.random.default_rng(seed).normal(size=small.problem.oracle.dimension)
    back = small.to_original(x)
    assert_allclose(problem.oracle.scores(back), small.problem.oracle.scores(x), atol=1e-12)
    assert problem.regulariser.value(back) == pytest.approx(small.problem.regulariser.value(x))
    assert_allclose(small.from_original(back), x)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "logistic", "intercept": True},
        {"loss": "squared-hinge", "scale": True},
        {"constraint": "ball:0.5"},
        {"constraint": "nonneg"},
        {"l1": 0.003},
        {"l2": 0, "l1": 0.003, "loss": "squared-hinge"},
        {"l2": 0, "l1": 0.003, "scale": True, "intercept": True},
    ],
    ids=str,
)
def test_the_optimum_is_that_of_all_columns(options):
    X = with_multiples(0, 80, 120)
    y = np.sign(X @ np.random.default_rng(1).normal(size=120) + 0.1)
    with overriding(MERGING):
        result = sps_cli.train(scipy.sparse.csr_array(X), y, tol=1e-7, **options).result
    peaks = np.maximum(np.abs(X).max(axis=0), 1e-9) if "scale" in options else 1
    optimum = cvxpy_optimum(X / peaks, y, **options)
    assert result["lower_bound"] <= optimum * (1 + 1e-8)
    assert result["objective"] == pytest.approx(optimum, rel=1e-6)


def test_l1_alone_keeps_only_the_longest_of_parallel_columns():
    X = arrays("text")[0][:300, :1000]
    X = scipy.sparse.hstack([X, 2 * X], format="csr")
    plans = []
    make = steered(forced={"merging", "screening"}, observe=plans.append)
    outcome, _ = solve(X, arrays("text")[1][:300], make, l2=0, l1=1e-3, loss="squared-hinge")
    assert plans[0].screening.drops_parallel
    assert outcome.x[1000:].any() and not outcome.x[:1000].any()


def test_a_run_goes_back_to_all_columns_only_at_its_end(monkeypatch):
    calls = []
    back = ColumnMerge.back
    monkeypatch.setattr(ColumnMerge, "back", lambda merge, x: calls.append(x) or back(merge, x))
    with overriding(MERGING.replace(off=MERGING.off | {"coordinate"})):
        model, log = trace(*arrays("text"), c=1, loss="logistic", tol=1e-9)
    assert model.result["converged"] and len(log) > 4 and len(calls) == 1


def test_a_checkpoint_holds_the_weights_of_all_columns():
    X, y = arrays("text")
    with overriding(MERGING), pytest.warns(Warning, match="did not converge"):
        stopped = sps_cli.train(X, y, c=100, max_iter=1, checkpoint="state").result
    resumed = sps_cli.train(X, y, c=100, resume="state").result
    assert resumed["converged"] and resumed["objective"] <= stopped["objective"]
