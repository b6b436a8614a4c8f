"""The quadratic regressions against scikit-learn, and proofs without a penalty."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from independent import SCALAR_LOSSES, cvxpy_optimum, objective
from numpy.testing import assert_allclose
from shapes import thinned
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNet, LinearRegression, QuantileRegressor, Ridge
from sklearn.svm import LinearSVR
from support import CLEAN, read_json, sps, sps_json, trace, train, write_svm

import sps_cli
from sps_cli.settings import CLASSIFICATION_LOSSES

X, Y = load_diabetes(return_X_y=True, scaled=False)
WEIGHTS = np.random.default_rng(0).integers(0, 4, len(Y)).astype(float)


@pytest.mark.parametrize(
    "options, peer",
    [
        ({"l2": 0}, LinearRegression()),
        ({"c": 0.01}, Ridge(alpha=100)),
        ({"l2": 0, "l1": 20}, ElasticNet(alpha=20, l1_ratio=1, tol=1e-12, max_iter=10**6)),
        ({"l2": 5, "l1": 10}, ElasticNet(alpha=20, l1_ratio=0.5, tol=1e-12, max_iter=10**6)),
    ],
    ids=["plain", "ridge", "lasso", "elastic net"],
)
def test_least_squares_equals_scikit_learns(options, peer):
    model = sps_cli.train(X, Y, loss="squared", intercept=True, weights=WEIGHTS, tol=1e-10, **options)
    peer.fit(X, Y, sample_weight=WEIGHTS)
    assert_allclose(model.predict(X), peer.predict(X), rtol=1e-4)
    assert list(model.coef[0] == 0) == list(peer.coef_ == 0)


def test_the_squared_band_equals_liblinears():
    loss = "squared-epsilon-insensitive"
    scaled = X / X.max(axis=0)
    peer = LinearSVR(loss=loss.replace("-", "_"), epsilon=20, fit_intercept=False, dual=False, tol=1e-10)
    ours = sps_cli.SPSRegressor(loss=loss, epsilon=20, C=1, fit_intercept=False, tol=1e-11)
    assert_allclose(ours.fit(scaled, Y).predict(scaled), peer.fit(scaled, Y).predict(scaled), rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("loss", ["squared", "huber", "squared-epsilon-insensitive"])
def test_the_unit_of_the_targets_changes_neither_model_nor_work(loss, unit):
    def fitted(unit):
        constant = {"huber": {"delta": 30 * unit}, "squared": {}}.get(loss, {"epsilon": 30 * unit})
        return sps_cli.train(X, Y * unit, loss=loss, preset="table", **constant)

    one = fitted(1.0)
    other = fitted(unit)
    assert_allclose(other.predict(X) / unit, one.predict(X), rtol=2e-2)
    assert other.result["iterations"] <= 2 * one.result["iterations"]


def test_a_model_keeps_its_delta_and_needs_version_2():
    data = write_svm("data", X, Y)
    trained = sps_json("train", data, "--loss", "huber", "--delta", 40, "--intercept", "-o", "model")
    assert trained["objective"] == pytest.approx(
        cvxpy_optimum(X, Y, loss="huber", delta=40, intercept=True), rel=1e-4
    )
    assert sps_json("evaluate", "model", data)["objective"] == pytest.approx(trained["objective"])
    assert read_json("model")["format_version"] == 2
    assert "--delta has no effect" in sps("train", CLEAN, "--delta", 2).err


def test_plain_quantile_regression_is_proven_with_dependent_columns():
    groups = np.eye(3)[np.arange(len(Y)) % 3]  # they sum to the intercept's column
    wide = np.hstack([X, groups, X[:, :1]])
    options = {"loss": "quantile", "quantile": 0.9, "l2": 0}
    peer = QuantileRegressor(quantile=0.9, alpha=0).fit(wide, Y, sample_weight=WEIGHTS)
    optimum = objective(wide, Y, peer.coef_, peer.intercept_, weights=WEIGHTS, **options)
    result = sps_cli.train(wide, Y, intercept=True, weights=WEIGHTS, tol=1e-8, **options).result
    assert result["converged"] and optimum * (1 - 2e-8) <= result["lower_bound"] <= optimum


@pytest.mark.parametrize("size", [1e-4, 1e-7, 1e-10])
def test_a_faint_difference_of_columns_is_not_taken_for_none(size):
    rng = np.random.default_rng(1)
    common, signal, noise = rng.normal(size=(3, 300))
    result = train(
        np.column_stack([common, common + size * signal]), signal + noise / 10, loss="absolute", l2=0
    ).result
    assert (result["lower_bound"] or 0) <= np.abs(noise).mean() / 10


def test_separable_rows_converge_to_zero():
    result = train(X, X[:, 2] > 25, loss="logistic", l2=0, intercept=True).result
    assert result["lower_bound"] == 0 and result["objective"] < 1e-14 and result["converged"]


@given(
    st.integers(0, 10**6), st.sampled_from(SCALAR_LOSSES), st.sampled_from(["none", "nonneg", "box:-inf:0.3"])
)
def test_without_a_penalty_no_bound_exceeds_cvxpys_optimum(seed, loss, constraint):
    rng = np.random.default_rng(seed)
    rows = thinned(rng, rng.normal(size=(60, 4)), 0.6)
    y = rows.sum(axis=1) + 3 * rng.normal(size=60)
    y = np.sign(y) if loss in CLASSIFICATION_LOSSES else y
    options = {"loss": loss, "l2": 0, "constraint": constraint, "intercept": bool(seed % 2), "delta": 0.5}
    options["weights"] = rng.integers(0, 3, 60).astype(float)
    model, log = trace(rows, y, tol=1e-6, **options)
    peer = cvxpy_optimum(rows, y, **options)
    assert max(row["lower_bound"] or 0 for row in log) <= peer
    assert model.result["converged"] and model.result["objective"] == pytest.approx(peer, rel=2e-6)
