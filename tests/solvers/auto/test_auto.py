"""`auto` against the reference optima, CVXPY and scikit-learn."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from independent import awkward, cvxpy_optimum, objective
from numpy.testing import assert_allclose
from shapes import SHAPES, arrays, check_work, named, rows_of, solve, steered, zipf
from sklearn.datasets import load_breast_cancer
from sklearn.svm import SVC, LinearSVC
from support import (
    ROOT,
    data_path,
    datasets,
    dense_weights,
    optimum,
    peer_read,
    read_json,
    slow,
    trace,
    train,
)

import sps_cli
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.overrides import Overrides, overriding


@functools.lru_cache(1)
def loaded(name):
    data = sps_cli.load(data_path(name))
    # scikit-learn's reader needs half a minute for the largest file.
    return data, (data.to_scipy(), data.labels) if name == "fashion" else peer_read(data_path(name))


@pytest.mark.parametrize("name", [slow(name) if name == "fashion" else name for name in datasets.NAMES])
def test_reference_optima(name):
    data, (X, y) = loaded(name)
    for best in (optimum(name, setting) for setting in ("paper", "default", "c1")):
        for tol in (1e-4, 1e-8):
            sps_cli.train(data, tol=tol, **{"c": 1} if best["setting"] == "c1" else {"l2": best["l2"]}).save(
                "m.json"
            )
            saved = read_json("m.json")
            result = saved["result"]
            assert result["converged"] and result["gap"] <= tol and result["lower_bound"] <= best["upper"]
            assert best["lower"] * (1 - 1e-12) <= result["objective"] <= best["upper"] / (1 - tol)
            recomputed = objective(X, y, dense_weights(saved, X.shape[1]), l2=best["l2"])
            assert result["objective"] == pytest.approx(recomputed, rel=1e-11)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("c", [1e-4, 1e-2, 1, 1e2, 1e4])
@pytest.mark.parametrize("kind", ["unscaled", "duplicates", "collinear", "separable", "wide"])
def test_awkward_data(kind, c, intercept):
    X, y = awkward(kind)
    model = sps_cli.train(X, y, c=c, intercept=intercept, tol=1e-8)
    l2 = 1 / (2 * c * len(y))
    result = model.result
    peer = cvxpy_optimum(X, y, l2=l2, intercept=intercept)
    assert result["converged"] and result["lower_bound"] <= peer
    assert result["objective"] == pytest.approx(peer, rel=1e-6)
    assert result["objective"] == pytest.approx(
        objective(X, y, model.coef[0], model.intercept[0], l2=l2), rel=1e-8
    )


@pytest.mark.parametrize("kind", ["unscaled", "duplicates", "wide"])
def test_an_impossible_tolerance_ends_soon_and_says_so(kind):
    with pytest.warns(sps_cli.ConvergenceWarning, match="stalled"):
        result = sps_cli.train(*awkward(kind), c=1, tol=1e-18).result
    assert not result["converged"] and result["iterations"] < 300 and 0 < result["gap"] < 1e-9


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("c", [1e-2, 1, 1e4])
def test_separable_unscaled_data_with_a_tiny_optimum(c, intercept):
    X, y = awkward("wide unscaled")
    model = sps_cli.train(X, y, c=c, intercept=intercept)
    # The margin is hard, so the weights do not depend on C, and CVXPY can solve a problem of ordinary size.
    hard_margin = cvxpy_optimum(X / 1e4, y, l2=1e-4, intercept=intercept) / 1e-4 / 1e8
    assert model.result["lower_bound"] <= hard_margin / (2 * c * len(y)) < model.result["objective"] * 1.001
    assert model.result["converged"] and model.result["objective"] == pytest.approx(
        hard_margin / (2 * c * len(y)), rel=2e-4, abs=0
    )


@pytest.mark.parametrize("size", [1e12, 1e30, 1e120])
def test_columns_too_large_to_certify_end_soon_with_a_good_model(size):
    X, y = awkward("duplicates")
    result = train(X * size, y).result
    unpenalised = cvxpy_optimum(X, y, l2=0)
    assert result["iterations"] < 600 and result["stop_reason"] in ("gap", "stalled")
    assert result["lower_bound"] <= unpenalised and result["objective"] == pytest.approx(
        unpenalised, rel=1e-4
    )


def wide_sparse(rows=400, columns=4000):
    rng = np.random.default_rng(5)
    X = scipy.sparse.random(rows, columns, 0.01, "csr", random_state=5)
    return X, np.sign(X @ rng.normal(size=columns) + 0.5 * rng.normal(size=rows) + 0.5)


def test_phases_follow_the_shape():
    rng = np.random.default_rng(0)
    tall = rng.normal(size=(30_000, 40))
    labels = np.sign(tall[:, 0] + rng.normal(size=len(tall)))

    def phases(*data, **options):
        model, rows = trace(*data, **options)
        assert model.result["converged"]
        return list(dict.fromkeys(row["phase"] for row in rows[1:])), {row["sample_size"] for row in rows}

    assert phases(tall, labels, l2=10) == (["coordinate"], {len(tall)})
    assert phases(tall, labels, c=100)[0] == ["newton"]
    assert phases(*wide_sparse())[0] == ["coordinate"]
    assert phases(*wide_sparse(), l2=0, l1=1e-3)[0] == ["proximal-newton"]
    assert phases(*awkward("wide"), c=1)[0] == ["kernel-dual"]
    assert phases(*awkward("wide"), c=1, loss="logistic")[0] == ["kernel-newton"]
    assert phases(*awkward("wide"), c=1, intercept=True)[0] == ["newton-rows"]
    assert {row["phase"] for row in trace(tall, labels, method="sps", max_iter=3)[1]} == {"sps"}


@pytest.mark.parametrize(
    "options",
    [{}, {"intercept": True, "scale": True}, {"bounds": {5: (0.1, 0.2), 150_000: (-1, -0.5)}}],
    ids=str,
)
def test_renumbered_columns_come_back_in_their_places(options):
    rng = np.random.default_rng(0)
    X = rows_of(rng.permutation(200_000)[zipf(rng, 200_000, (4500, 100))], 200_000)
    y = np.sign(rng.normal(size=4500) + X @ rng.normal(size=200_000) / 30)
    options = {"l2": 0.1} | options
    with overriding(Overrides(forced={"merging"})):
        model = sps_cli.train(X, y, **options)
    x = model.coef[0] * (np.maximum(X.max(axis=0).toarray().ravel(), 1) if "scale" in options else 1)
    loss = np.maximum(0, 1 - y * (X @ model.coef[0] + model.intercept[0])).mean()
    assert model.result["objective"] == pytest.approx(0.1 * x @ x + loss, rel=1e-11)
    for column, (low, high) in options.get("bounds", {}).items():
        assert low <= x[column] <= high


@pytest.mark.parametrize("options", [{"c": 0.5}, {"l2": 0.01, "intercept": True}, {"c": 300.0}])
def test_weight_k_equals_k_copies(options):
    X, y = awkward("duplicates")
    copies = np.random.default_rng(0).integers(0, 4, len(y))
    weighted = sps_cli.train(X, y, weights=copies, tol=1e-10, **options)
    repeated = sps_cli.train(np.repeat(X, copies, axis=0), np.repeat(y, copies), tol=1e-10, **options)
    assert weighted.result["objective"] == pytest.approx(repeated.result["objective"], rel=1e-9)
    assert_allclose(weighted.coef, repeated.coef, atol=1e-3)


@pytest.mark.parametrize("class_weight", [None, "balanced", {1: 3.0}])
@pytest.mark.parametrize("wide", [False, True])
def test_free_intercept_and_class_weights_match_svc(class_weight, wide):
    X, y = wide_sparse() if wide else awkward("duplicates")
    X = X.toarray() if wide else X + 1
    y = y.astype(int)
    ours = sps_cli.train(X, y, c=0.7, intercept=True, class_weight=class_weight, tol=1e-10)
    theirs = SVC(kernel="linear", C=0.7, class_weight=class_weight, tol=1e-8).fit(X, y)
    assert_allclose(ours.coef, theirs.coef_, atol=2e-4)
    assert_allclose(ours.intercept, theirs.intercept_, atol=1e-3)


@pytest.mark.parametrize("wide", [False, True])
def test_bias_matches_liblinear(wide):
    X, y = wide_sparse() if wide else awkward("duplicates")
    ours = sps_cli.train(X, y, c=0.2, bias=2.0, tol=1e-10)
    theirs = LinearSVC(
        loss="hinge", C=0.2, intercept_scaling=2.0, tol=1e-9, max_iter=10**6, random_state=0
    ).fit(X, y)
    assert_allclose(ours.scores(X), theirs.decision_function(X), atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"bias": 3.0}, {"intercept": True}, {"c": 1e3}, {"l1": 1e-3}])
def test_scale_solves_the_problem_on_scaled_columns(options):
    X, y = load_breast_cancer(return_X_y=True)
    peaks = np.abs(X).max(axis=0)
    folded = sps_cli.train(X, y, scale=True, tol=1e-10, **options)
    plain = sps_cli.train(X / peaks, y, tol=1e-10, **options)
    assert folded.result["objective"] == pytest.approx(plain.result["objective"], rel=1e-9)
    assert_allclose(folded.scores(X), plain.scores(X / peaks), atol=5e-3)


def test_a_warm_start_saves_work_and_a_bad_one_does_no_harm():
    X, y = load_breast_cancer(return_X_y=True)
    cold = sps_cli.train(X, y, c=100)
    assert sps_cli.train(X, y, c=100, init=cold).result["iterations"] < cold.result["iterations"]
    assert trace(X, y, c=100, init=cold)[1][0]["objective"] == pytest.approx(cold.result["objective"])
    assert sps_cli.train(X, y, c=100, init="uniform").result["objective"] == pytest.approx(
        cold.result["objective"], rel=1e-4
    )


@pytest.mark.parametrize("c", [1e-3, 1e3])
def test_the_same_seed_and_threads_give_the_same_bits(c):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 60))
    y = np.sign(X[:, 0] + rng.normal(size=len(X)))
    assert len({train(X, y, c=c, threads=2).coef.tobytes() for _ in range(3)}) == 1


PROBLEMS = {
    "hinge": {"c": 1},
    "squared hinge": {"c": 1, "loss": "squared-hinge"},
    "logistic": {"c": 1, "loss": "logistic"},
    "l1 logistic": {"l2": 0, "l1": 1e-3, "loss": "logistic"},
    "intercept": {"c": 1, "intercept": True},
    "nonneg": {"c": 1, "constraint": "nonneg"},
    "strong penalty": {"l2": 10},
    "huber": {"c": 1, "loss": "huber"},
    "linear": {"c": 1, "linear": ["w0 + w1 + w2 >= 1", "w0 <= 2*w3"]},
}


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("shape", SHAPES)
def test_work(shape, problem, request):
    check_work(request, shape, named, **PROBLEMS[problem])


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("l2", [1e-2, 1e-3])
def test_a_strong_penalty_on_one_hot_data_takes_few_passes(l2, intercept):
    rng = np.random.default_rng(0)
    sizes = [2, 3, 7, 50, 2000]
    fields = [zipf(rng, size, 40_000) + 2000 * k for k, size in enumerate(sizes)]
    X = rows_of(np.column_stack(fields), 10_000)
    y = np.sign(X @ rng.normal(size=10_000) + rng.normal(size=40_000) - 1.5)
    outcome, problem = solve(X, y, named, l2=l2, intercept=intercept)
    assert outcome.stop_reason == "gap" and problem.oracle.fev < 15 * problem.oracle.rows


def test_screened_and_then_renumbered_columns_come_back_in_their_places():
    X, y = arrays("text")
    X = X[:300, np.random.default_rng(0).permutation(1000)]
    y = y[:300]
    options = {"l1": 1e-3, "l2": 1e-3, "intercept": True}
    plans = []
    constants = {"thresholds.few_columns": 50}
    outcome, _ = solve(
        X, y, steered(constants, forced={"screening", "merging"}, observe=plans.append), tol=1e-6, **options
    )
    assert plans[0].screening is not None and isinstance(plans[0].stages[0], plan.Renumbering)
    assert outcome.objective == pytest.approx(cvxpy_optimum(X.toarray(), y, **options), rel=2e-6)


def test_linear_constraints_follow_their_columns_through_renumbering():
    X, y = arrays("text")
    X = X[:200, np.random.default_rng(0).permutation(300)]
    y = y[:200]
    with overriding(Overrides(forced={"merging"})):
        model = sps_cli.train(X, y, linear=["w3 + w40 >= 5", "w7 <= w200 - 1"], tol=1e-7)
    x = model.coef[0]
    assert x[3] + x[40] >= 5 - 1e-10 and x[7] <= x[200] - 1 + 1e-10
    optimum = cvxpy_optimum(X.toarray(), y, further=lambda w: [w[3] + w[40] >= 5, w[7] <= w[200] - 1])
    assert model.result["objective"] == pytest.approx(optimum, rel=1e-6)


@pytest.mark.slow
def test_the_ceilings_hold_on_the_portable_kernel_too():
    """The kernel is chosen as the modules load, so this needs a process of its own."""
    selection = ["-k", "test_work and not test_workflows", ROOT / "tests"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *selection]
    done = subprocess.run(
        command, env=os.environ | {"SPS_KERNEL": "portable"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
