"""sps tune"""

from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_diabetes, load_wine
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.svm import SVC
from support import CLEAN, TRAIN, read_json, refusal, sps, sps_json, write, write_svm

import sps_cli
from sps_cli.data.splits import fold_numbers


def test_scores_match_scikit_learn_on_the_same_folds_and_the_best_is_refitted():
    data = sps_cli.load(TRAIN)
    X, y = data.to_scipy().toarray(), (data.labels == "malignant").astype(int)
    report = sps_json(
        "tune",
        TRAIN,
        "--folds",
        3,
        "--l2-max",
        10,
        "--l2-min",
        1e-3,
        "--points",
        5,
        "--intercept",
        "--tol",
        1e-9,
        "--metric",
        "auc",
    )
    folds = PredefinedSplit(fold_numbers(y, len(y), 3, 0))
    assert [point["l2"] for point in report["path"]] == [10, 1, 0.1, 0.01, 0.001]
    for point in report["path"]:
        peer = SVC(kernel="linear", C=1 / (2 * point["l2"] * 284), tol=1e-7)
        assert point["folds"] == pytest.approx(
            cross_val_score(peer, X, y, cv=folds, scoring="roc_auc"), abs=3e-4
        )
    assert report["best_score"] == max(point["mean"] for point in report["path"])
    refit = sps_json("train", TRAIN, "--l2", report["best_l2"], "--intercept", "--tol", 1e-9, "-o", "model")
    assert read_json("train.svm.model.json")["result"]["objective"] == refit["objective"]


def test_table_and_plot_for_many_classes():
    shown = sps("tune", write_svm("wine", *load_wine(return_X_y=True)), "--scale", "--plot", "path.svg").out
    assert shown.count("best") == 2 and "standard error" in shown and "<svg" in Path("path.svg").read_text()


def test_a_regression_minimises_its_loss():
    report = sps_json(
        "tune", write_svm("data", *load_diabetes(return_X_y=True)), "--loss", "absolute", "--intercept"
    )
    means = [point["mean"] for point in report["path"]]
    assert report["best_score"] == min(means) < 0.85 * means[0] and all(
        point["converged"] for point in report["path"]
    )
    assert np.argmin(means) > 0


def test_what_cannot_be_tuned_is_refused():
    assert "cannot fill 20 folds" in refusal("tune", CLEAN, "--folds", 20)
    assert "'7' has one row" in refusal("tune", write("data", CLEAN.read_text() + "7 1:1\n"))
    assert "--metric must be" in refusal("tune", CLEAN, "--metric", "rmse")
    assert "above its largest" in refusal("tune", CLEAN, "--l2-min", 2, "--l2-max", 1)
