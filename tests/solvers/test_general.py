"""Every loss, penalty and set against CVXPY."""

import functools
import json

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from independent import SCALAR_LOSSES, cvxpy_optimum, objective, pull_inside
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine
from support import CLEAN, read_json, refusal, sps, trace, train, write

import sps_cli
from sps_cli.settings import CLASSIFICATION_LOSSES

SETS = ["none", "ball:0.5", "box:-0.2:0.3", "nonneg", "l1-ball:1", "simplex"]
PENALTIES = [{"l2": 0.01, "l1": 0}, {"l2": 0, "l1": 0.01}, {"l2": 0.01, "l1": 0.01}, {"l2": 0, "l1": 0}]


@functools.cache
def real_data(loss):
    classes = loss in CLASSIFICATION_LOSSES
    X, y = load_breast_cancer(return_X_y=True) if classes else load_diabetes(return_X_y=True)
    X = X[::3, :10]
    y = y[::3]
    targets = 1.0 - 2 * y if classes else (y - 100) / y.std()
    return (X - X.mean(axis=0)) / X.std(axis=0), targets


@pytest.mark.parametrize("constraint", SETS)
@pytest.mark.parametrize("penalty", PENALTIES, ids=["l2", "l1", "both", "neither"])
@pytest.mark.parametrize("loss", SCALAR_LOSSES)
def test_against_cvxpy(loss, penalty, constraint):
    X, y = real_data(loss)
    for intercept in (False, True):
        options = {"loss": loss, "constraint": constraint, "intercept": intercept, "quantile": 0.8, **penalty}
        peer = cvxpy_optimum(X, y, **options)
        model = train(X, y, tol=1e-7, **options)
        result = model.result
        x = model.coef[0]
        assert result["objective"] == pytest.approx(peer, rel=1e-6)
        assert result["objective"] == pytest.approx(
            objective(X, y, x, model.intercept[0], **options), rel=1e-11
        )
        assert_allclose(pull_inside(x, constraint), x, atol=1e-12)
        assert (result["converged"], result["stop_reason"]) == (True, "gap")
        assert result["lower_bound"] <= peer
    for method, steps in (("ls-sps", 150), ("pbm", 60)):
        rough = train(
            X,
            y,
            method=method,
            vss=True,
            line_search="backtracking",
            step_lower=1e-6,
            max_iter=steps,
            **options,
        ).result
        allowed = 1.35 * peer if penalty["l2"] else 1.35 * peer + 0.1
        assert (rough["lower_bound"] or 0) <= peer <= rough["objective"] * (1 + 1e-6) <= allowed


@pytest.mark.parametrize(
    "options",
    [
        {"l2": 0, "l1": 0.005},
        {"l2": 0, "l1": 0.005, "loss": "logistic", "intercept": True},
        {"l2": 0, "l1": 0.005, "constraint": "nonneg", "intercept": True},
        {"l2": 0, "constraint": "l1-ball:5"},
        {"l2": 0.01, "constraint": "simplex", "loss": "absolute"},
        {"l2": 0.01, "l1": 0.003, "constraint": "box:-0.05:0.1", "loss": "squared-hinge", "intercept": True},
        {"l2": 0.01, "constraint": "ball:0.5", "loss": "epsilon-insensitive"},
        {"l2": 0.001, "loss": "quantile", "quantile": 0.3, "intercept": True},
    ],
    ids=str,
)
def test_wide_data_against_cvxpy(options):
    X = scipy.sparse.random(120, 3200, 0.02, "csr", random_state=1)
    y = np.sign(X @ np.random.default_rng(1).normal(size=3200))
    result = sps_cli.train(X, y, tol=1e-7, **options).result
    peer = cvxpy_optimum(X.toarray(), y, **options)
    assert result["lower_bound"] <= peer and result["objective"] == pytest.approx(peer, rel=1e-6)


@pytest.mark.parametrize("l2", [0, 0.01])
def test_l1_gives_exact_zeros(l2):
    X, y = real_data("hinge")
    noise = np.random.default_rng(0).normal(size=(len(X), 30))
    coef = sps_cli.train(np.hstack([X, noise]), y, l1=0.1, l2=l2, tol=1e-8).coef[0]
    assert np.count_nonzero(coef[10:]) <= 3 and np.abs(coef[coef != 0]).min() > 1e-4


def test_no_bound_is_said():
    done = sps(
        "train",
        write("data", "1 1:1\n3 1:2\n2 1:3\n"),
        "--loss",
        "absolute",
        "--l2",
        0,
        "--json",
        "--method",
        "ls-sps",
    )
    assert "no lower bound was found" in done.err and json.loads(done.out)["gap"] is None


@pytest.mark.parametrize("scale", [[], ["--scale"]])
def test_bounds_hold_for_the_saved_weights(scale):
    write("bounds", "# feature low high\n1 -0.1 0.1\n2, 0.5, inf\n4 0 0\n77 -1 1\n")
    sps("train", CLEAN, "--bounds", "bounds", "--constraint", "box:-0.3:9", *scale, "--strict", "-o", "model")
    coef = read_json("model")["coef"][0]
    assert coef[0] == pytest.approx(-0.1) and coef[1] >= 0.5 and coef[3] == 0 and min(coef) >= -0.3 - 1e-15


def test_bounds_by_name_equal_the_same_box():
    X, y = real_data("hinge")
    write("t.csv", "a,b c,label\n" + "".join(f"{a},{b},{c}\n" for (a, b), c in zip(X[:, :2], y, strict=True)))
    sps(
        "train",
        "t.csv",
        "--bounds",
        write("bounds", "a -0.2 0.3\nb c -0.2 0.3\n"),
        "--tol",
        1e-8,
        "-o",
        "model",
    )
    assert read_json("model")["result"]["objective"] == pytest.approx(
        cvxpy_optimum(X[:, :2], y, constraint="box:-0.2:0.3")
    )


@pytest.mark.parametrize(
    "text, words",
    [
        ("1 2", "bounds:1: expected"),
        ("1 0 1\n2 3 1", "bounds:2: no number"),
        ("1 0 1\n1 0 2", "bounds:2"),
        ("x 0 1", "'x'"),
        ("77 1 2", "'77'"),
    ],
)
def test_bad_bounds_are_named(text, words):
    assert words in refusal("train", CLEAN, "--bounds", write("bounds", text))


def test_a_regression_needs_numbers():
    assert "data:2: the label 'x' is not a finite number" in refusal(
        "train", write("data", "1 1:1\nx 1:2\n"), "--loss", "absolute"
    )


def test_one_vs_rest_equals_separate_problems_on_any_thread_count():
    X, y = load_wine(return_X_y=True)
    options = {"scale": True, "intercept": True, "tol": 1e-9}
    model = sps_cli.train(X, y, threads=2, **options)
    apart = [sps_cli.train(X, y == k, **options) for k in range(3)]
    assert_allclose(model.coef, [each.coef[0] for each in apart], rtol=1e-9)
    assert model.result["objective"] == pytest.approx(sum(each.result["objective"] for each in apart))
    assert_allclose(model.coef, sps_cli.train(X, y, threads=1, **options).coef, rtol=1e-9)
    assert model.result["train_accuracy"] == np.mean(model.predict(X) == y) > 0.95


@given(
    st.integers(0, 10**6),
    st.sampled_from(SCALAR_LOSSES),
    st.sampled_from([None, None, *SETS]),
    st.sampled_from([0, 1e-8, 1e-3]),
    st.sampled_from([0, 1e-3]),
    st.booleans(),
)
@pytest.mark.parametrize("method", ["auto", "ls-sps"])
def test_no_bound_on_the_way_exceeds_any_objective(method, seed, loss, constraint, l2, l1, intercept):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rng.choice([6, 40]), rng.choice([3, 30])))
    y = X.sum(axis=1) + rng.integers(2) * rng.normal(size=len(X))
    y = np.sign(y - np.median(y)) if loss in CLASSIFICATION_LOSSES else y
    if rng.integers(2):
        X *= 10 ** rng.uniform(-3, 6, X.shape[1])
    options = {"loss": loss, "constraint": constraint, "l2": l2, "l1": l1, "intercept": intercept}
    model, rows = trace(X, y, tol=1e-12, max_iter=120, **options)
    if method != "auto":  # with the kink band
        rows = trace(X, y, method=method, tol=0, max_iter=80, **options)[1]
    reached = objective(X, y, model.coef[0], model.intercept[0], **options)
    assert max(row["lower_bound"] or 0 for row in rows) <= reached * (1 + 1e-13)
