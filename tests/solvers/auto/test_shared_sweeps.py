"""Coordinate ascent on several threads."""

import functools

import numpy as np
import pytest
import scipy.sparse
from shapes import rows_of, solve, steered, zipf
from sklearn.linear_model import LogisticRegression

from sps_cli.native.matrix import allow_threads

SHARED = steered(forced={"coordinate", "shared-sweeps"})
SERIAL = steered(forced={"coordinate"}, off={"shared-sweeps"})


@functools.cache
def rows(kind):
    """There are enough for eight threads."""
    rng = np.random.default_rng(0)
    if kind == "alike":
        X = rng.normal(size=(8000, 3)) @ rng.normal(size=(3, 80)) / 16 + rng.normal(size=(8000, 80)) / 100
    else:
        X = rows_of(zipf(rng, 10_000, (12_000, 70)), 10_000)
        X = scipy.sparse.csr_array(X / np.sqrt(X.power(2).sum(axis=1))[:, None])
    scores = X @ rng.normal(size=X.shape[1])
    return X, np.sign(scores - np.median(scores) + 0.5 * scores.std() * rng.normal(size=len(scores)))


@pytest.mark.parametrize("threads", [2, 8])
@pytest.mark.parametrize(
    "kind, options",
    [
        ("text", {}),
        ("text", {"loss": "squared-hinge", "intercept": True}),
        ("text", {"loss": "logistic", "constraint": "ball:5"}),
        ("alike", {"loss": "squared-hinge"}),
    ],
    ids=str,
)
def test_threads_need_few_more_passes_than_one(kind, options, threads):
    shared, shared_problem = solve(*rows(kind), SHARED, c=1, threads=threads, **options)
    serial, serial_problem = solve(*rows(kind), SERIAL, c=1, threads=threads, **options)
    assert not np.array_equal(shared.x, serial.x)
    assert shared.stop_reason == "gap" and shared.lower_bound <= serial.objective
    assert shared_problem.oracle.fev <= 1.6 * serial_problem.oracle.fev


def test_they_reach_the_optimum_of_scikit_learn():
    X, y = rows("text")
    outcome, _ = solve(X, y, SHARED, c=1, loss="logistic", threads=2, tol=1e-10)
    theirs = LogisticRegression(fit_intercept=False, tol=1e-10, max_iter=1000).fit(X, y).coef_[0]
    assert np.abs(outcome.x - theirs).max() < 1e-3


def test_the_bits_are_the_same_when_the_threads_take_turns():
    together, _ = solve(*rows("text"), SHARED, c=1, threads=3)
    allow_threads(False)
    try:
        in_turns, _ = solve(*rows("text"), SHARED, c=1, threads=3)
    finally:
        allow_threads(True)
    assert np.array_equal(together.x, in_turns.x)
