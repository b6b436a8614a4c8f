"""The one-class SVM, against CVXPY and scikit-learn."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from shapes import check_work, named
from sklearn.datasets import load_digits
from sklearn.svm import OneClassSVM
from support import CLEAN, codes_of, read_json, refusal, sps, sps_json, trace, write, write_svm

import sps_cli

DIGITS, NUMBERS = load_digits(return_X_y=True)


def objective(X, w, rho, nu, weights):
    return w @ w / 2 - rho + np.average(np.maximum(0, rho - X @ w), weights=weights) / nu


@settings(max_examples=30)
@given(
    st.integers(0, 10**6), st.sampled_from([0.02, 0.3, 0.5, 0.95]), st.booleans(), st.sampled_from([3, 70])
)
@pytest.mark.parametrize("method", ["auto", "ls-sps"])
def test_against_cvxpy(method, seed, nu, weighted, columns):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 3, (40, columns)) + rng.choice([0.2, 30])  # with ties
    weights = rng.integers(0, 4, 40).astype(float) if weighted else np.ones(40)
    w, rho = cp.Variable(columns), cp.Variable()
    loss = weights @ cp.pos(rho - X @ w) / (nu * weights.sum())
    cp.Problem(cp.Minimize(cp.sum_squares(w) / 2 - rho + loss)).solve(solver=cp.CLARABEL)
    peer, tol = objective(X, w.value, rho.value, nu, weights), 1e-7 if method == "auto" else 1e-4
    model, log = trace(X, loss="one-class", nu=nu, weights=weights, method=method, tol=tol)
    reached = objective(X, model.coef[0], -model.intercept[0], nu, weights)
    assert model.result["objective"] == pytest.approx(reached, rel=1e-9)
    assert max(row["lower_bound"] for row in log) <= peer + 1e-12 * abs(peer)
    assert model.result["converged"] and reached <= peer + 2 * tol * abs(peer)


@pytest.mark.parametrize("nu", [0.1, 0.6])
def test_it_equals_scikit_learns_and_leaves_that_share_outside(nu):
    peer = OneClassSVM(kernel="linear", nu=nu, tol=1e-9).fit(DIGITS)
    model = sps_cli.train(DIGITS, loss="one-class", nu=nu, tol=1e-10)
    assert_allclose(model.scores(DIGITS), peer.decision_function(DIGITS) / (nu * len(DIGITS)), atol=0.01)
    assert np.mean(model.predict(DIGITS) == -1) == pytest.approx(nu, abs=0.01)


def test_the_shell_ignores_labels_and_evaluates_on_signs():
    write_svm("ones", DIGITS[NUMBERS == 1], np.ones(np.sum(NUMBERS == 1), int))
    write_svm("test", DIGITS, np.where(NUMBERS == 1, 1, -1))
    run = "--loss", "one-class", "--nu", 0.1, "--scale", "--strict"
    trained = sps_json("train", "ones", *run, "--test", "test", "-o", "model", "--plot", "run.png")
    assert trained["train_outlier_share"] == pytest.approx(0.1, abs=0.03) and trained["test"]["auc"] > 0.8
    assert sps_json("evaluate", "model", "ones")["objective"] == pytest.approx(trained["objective"])
    assert set(sps("predict", "model", "test").out.split()) == {"-1", "1"}
    with open("ones") as lines:
        write("bare", "".join(line.partition(" ")[2] for line in lines))
    sps("train", "bare", *run, "--max-iter", 1, "--checkpoint", "state", code=3)
    resumed = sps_json("train", "bare", *run, "--resume", "state")
    assert resumed["objective"] == pytest.approx(trained["objective"], rel=1e-4)
    assert sps_cli.train(sps_cli.load("bare", labelled=False), loss="one-class").result["converged"]


def test_a_table_needs_no_label():
    sps("train", write("t.csv", "a,b\n1,2\n2,2\n3,1\n2,5\n"), "--loss", "one-class", "-o", "model")
    assert read_json("model")["feature_names"] == ["a", "b"]
    assert sps("predict", "model", write("new.csv", "b,a\n9,9\n0.1,0\n")).out.split() == ["1", "-1"]


def test_centred_rows_get_a_warning():
    centred = write_svm("data", DIGITS[:200] - DIGITS[:200].mean(axis=0), NUMBERS[:200])
    assert codes_of(sps_json("train", centred, "--loss", "one-class")) == ["flat_model"]


@pytest.mark.parametrize(
    "command, more",
    [
        ("train", ("-c", 1)),
        ("train", ("--l1", 1)),
        ("train", ("--holdout", 0.2)),
        ("train", ("--calibrate",)),
        ("tune", ()),
    ],
)
def test_what_cannot_work_is_named(command, more):
    message = refusal(command, CLEAN, "--loss", "one-class", *more)
    assert "--loss one-class" in message and (more or ["tune"])[0] in message


@pytest.mark.parametrize("shape", ["few rows", "text", "one-hot"])  # the tall rows surround the origin
def test_work(shape, request):
    check_work(request, shape, named, loss="one-class")
