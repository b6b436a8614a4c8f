"""Probabilities by calibration, thresholds, and what `tune` picks besides l2."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_diabetes, load_wine, make_classification
from sklearn.linear_model import Lasso
from sklearn.metrics import balanced_accuracy_score, f1_score
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.svm import LinearSVC
from support import (
    CLEAN,
    FIXTURES,
    TEST,
    TRAIN,
    codes_of,
    read_json,
    refusal,
    sps,
    sps_json,
    write,
    write_svm,
)

import sps_cli
from sps_cli.data.splits import fold_numbers
from sps_cli.model.threshold import best_threshold


def table(text):
    return np.array([line.split("\t")[1:] for line in text.splitlines()], float)


@pytest.mark.parametrize("classes", [2, 3])
def test_calibration_equals_scikit_learns_on_the_same_folds(classes):
    X, y = make_classification(300, 6, n_informative=4, n_classes=classes, flip_y=0.1, random_state=0)
    folds = PredefinedSplit(fold_numbers(y, len(y), 5, 0))
    options = {"loss": "squared-hinge", "l2": 1e-9, "tol": 1e-10}  # so weak that the folds' C does not matter
    svm = LinearSVC(C=1e7, fit_intercept=False, dual=False, tol=1e-10)
    peer = CalibratedClassifierCV(svm, cv=folds, ensemble=False).fit(X, y)
    model = sps_cli.train(X, y, calibrate=True, **options)
    assert_allclose(model.probabilities(X), peer.predict_proba(X), atol=1e-4)
    assert_allclose(model.coef, sps_cli.train(X, y, **options).coef)


def test_a_calibrated_hinge_in_the_shell():
    sps("train", TRAIN, "-o", "plain")
    assert "--calibrate" in refusal("predict", "plain", TEST, "--probabilities")
    sps("train", TRAIN, "--calibrate", "--positive", "benign", "-o", "model")
    chances, benign = (
        table(sps("predict", "model", TEST, "--probabilities").out),
        sps_cli.load(TEST).labels == "benign",
    )
    assert np.mean((chances[:, 1] - benign) ** 2) < 0.04 and read_json("model")["format_version"] == 2
    assert "folds_not_converged" in codes_of(sps_json("train", TRAIN, "--calibrate", "--max-iter", 1))
    assert "--calibrate needs a classification" in refusal("train", CLEAN, "--calibrate", "--loss", "squared")


def test_the_estimator_has_probabilities_once_calibrated():
    X, y = load_wine(return_X_y=True)
    assert not hasattr(sps_cli.SPSClassifier(), "predict_proba")
    for weights in (None, 1.0 * (y != 1)):
        chances = sps_cli.SPSClassifier(calibrate=True, scale=True).fit(X, y, weights).predict_proba(X)
        assert_allclose(chances.sum(axis=1), 1)
        assert chances[np.arange(len(y)), y][y != 1].mean() > 0.85 and (
            weights is None or not chances[:, 1].any()
        )
    for name in ("classifier", "regressor"):  # they lack the newer parameters
        assert pickle.loads((FIXTURES / f"v1-{name}.pickle").read_bytes()).get_params()


def test_a_threshold_is_kept_and_may_be_overridden():
    sps("train", TRAIN, "--threshold", 1.5, "-o", "model")
    scores, truth = (
        table(sps("predict", "model", TEST, "--scores").out)[:, 0],
        sps_cli.load(TEST).labels == "malignant",
    )
    for flags, threshold in (((), 1.5), (("--threshold", -2), -2), (("--threshold", 0), 0)):
        labels = np.array(sps("predict", "model", TEST, *flags).out.split())
        assert list(labels == "malignant") == list(scores > threshold)
        assert sps_json("evaluate", "model", TEST, *flags)["f1"] == pytest.approx(
            f1_score(truth, scores > threshold)
        )
    other = sps_json("evaluate", "model", TEST, "--positive", "benign", "--threshold", 2)
    assert other["f1"] == pytest.approx(f1_score(~truth, -scores > 2))
    assert list(sps_cli.load_model("model").predict(sps_cli.load(TEST), threshold=-2) == "malignant") == list(
        scores > -2
    )
    assert "needs two classes" in refusal(
        "train", write_svm("wine", *load_wine(return_X_y=True)), "--threshold", 1
    )


@given(st.lists(st.tuples(st.integers(-3, 3), st.booleans()), max_size=12))
@pytest.mark.parametrize("metric, peer", [("f1", f1_score), ("balanced_accuracy", balanced_accuracy_score)])
def test_no_threshold_beats_the_best(metric, peer, rows):
    scores, truth = map(np.array, zip((1.0, True), (0.0, False), *rows, strict=True))
    threshold, value = best_threshold(scores, truth, metric)
    assert value == pytest.approx(peer(truth, scores > threshold))
    assert value == pytest.approx(max(peer(truth, scores > cut) for cut in {-4, *scores}))


@pytest.mark.parametrize("metric", ["f1", "balanced_accuracy"])
def test_tune_picks_a_threshold_that_helps_on_new_rows(metric):
    X, y = make_classification(6000, 6, weights=[0.93], class_sep=0.6, random_state=1)
    options = {"metric": metric, "loss": "logistic", "intercept": True, "points": 2}
    with pytest.warns(UserWarning, match="end of the path"):
        picked, plain = (sps_cli.tune(X[:3000], y[:3000], threshold=t, **options) for t in (None, 0))
    assert picked["threshold"] < 0 and "threshold" not in plain
    assert picked["best_score"] == pytest.approx(picked["threshold_score"], abs=0.01)
    assert picked["best_score"] > plain["best_score"]
    scores = [sps_cli.evaluate(report["model"], X[3000:], y[3000:])[metric] for report in (picked, plain)]
    assert scores[0] > scores[1] + 0.03


def test_tune_prints_the_c_that_gives_the_same_model():
    weights = "--weights", write("weights", "1\n3\n" * 213)
    report = sps_json("tune", TRAIN, "--points", 3, *weights)
    assert sps_json("train", TRAIN, "-c", report["best_c"], *weights)["l2"] == pytest.approx(
        report["best_l2"]
    )
    assert "LIBLINEAR's C" in sps("tune", TRAIN, "--points", 1, "--metric", "f1").out


def test_tune_searches_l1_as_scikit_learns_lasso():
    X, y = load_diabetes(return_X_y=True)
    run = "tune", write_svm("data", X, y), "--loss", "squared", "--intercept", "--metric", "r2", "--tol", 1e-9
    report, folds = (
        sps_json(*run, "--search", "l1", "--plot", "path.png"),
        PredefinedSplit(fold_numbers(None, len(y), 5, 0)),
    )
    assert [point["l1"] for point in report["path"]][:7:2] == [1, 0.1, 0.01, 0.001] and report["best_l2"] == 0
    for point in report["path"]:
        peer = cross_val_score(Lasso(point["l1"], tol=1e-10, max_iter=10**5), X, y, cv=folds)
        assert point["folds"] == pytest.approx(peer, abs=1e-4)
    assert sps_json(*run, "--l1-max", 0.1, "--l2", 0.5, "--points", 1)["best_l2"] == 0.5
    assert "tune chooses l1" in refusal(*run, "--search", "l1", "--l1", 1)
    assert "tune chooses l2" in refusal(*run, "--l2", 1)
    assert "--l2-min has no place" in refusal(*run, "--l1-min", 1, "--l2-min", 1)
