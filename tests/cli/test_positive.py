"""--positive: the class that scores and metrics speak of."""

import numpy as np
import pytest
from sklearn.metrics import f1_score, precision_score
from support import FIXTURES, TEST, TRAIN, TRAPS, codes_of, read_json, refusal, sps, sps_json

import sps_cli


def columns(*arguments):
    labels, *numbers = zip(*map(str.split, sps("predict", *arguments).out.splitlines()), strict=True)
    return np.array(labels), np.array(numbers, float)


def test_scores_and_metrics_speak_of_it():
    run, truth = ("train", TRAIN, "--loss", "logistic", "--tol", 1e-12), sps_cli.load(TEST).labels
    sps(*run, "-o", "usual")
    report = sps_json(*run, "--positive", "benign", "--test", TEST, "-o", "chosen")
    (labels, scores), (same, opposite) = (columns(name, TEST, "--scores") for name in ("chosen", "usual"))
    assert (labels == same).all() and ((scores[0] > 0) == (labels == "benign")).all()
    assert scores == pytest.approx(-opposite, abs=1e-3)
    assert report["test"]["f1"] == pytest.approx(f1_score(truth, labels, pos_label="benign"))
    assert report["positive_class"] == report["test"]["positive_class"] == "benign"
    assert [read_json(name)["format_version"] for name in ("usual", "chosen")] == [1, 2]
    for model, label in (("usual", "benign"), ("chosen", "malignant")):
        found = sps_json("evaluate", model, TEST, "--positive", label)["precision"]
        assert found == pytest.approx(precision_score(truth, labels, pos_label=label))
        assert sps_cli.evaluate(sps_cli.load_model(model), TEST, positive=label)["precision"] == found
    assert sps_json(*run, "--init", "chosen", "--max-iter", 0)["objective"] == pytest.approx(
        report["objective"]
    )
    sps("export", "chosen", "--number-classes", "-o", "exported")
    assert ((columns("exported", TEST)[0] == "0") == (labels == "benign")).all()


def test_constraints_speak_of_it():
    X, y = np.array([[1.0], [2.0], [-1.0], [-2.0]]), [True, True, False, False]
    assert sps_cli.train(X, y, constraint="nonneg").coef > 0
    assert sps_cli.train(-X, y, constraint="nonneg", positive=False).coef > 0


def test_one_of_many_classes():
    X, y = np.random.default_rng(0).normal(size=(90, 3)), np.arange(90) % 3
    X[np.arange(90), y] += 1.5
    model = sps_cli.train(X, y, positive=2)
    expected = f1_score(y, model.predict(X), average=None)
    assert sps_cli.evaluate(model, X, y)["f1"] == pytest.approx(expected[2])
    assert sps_cli.evaluate(model, X, y, positive=0)["f1"] == pytest.approx(expected[0])


def test_tune_names_it():
    run = "tune", TRAPS / "fraud.csv", "--intercept", "--metric", "f1", "--points", 3
    assert "(of 'ok'; mean of 5 folds)" in sps(*run).out
    usual, chosen = sps_json(*run), sps_json(*run, "--positive", "fraud")
    assert "positive_is_majority" in codes_of(usual) and "positive_is_majority" not in codes_of(chosen)
    assert usual["best_score"] == pytest.approx(0.968, abs=2e-3) and chosen["best_score"] < 0.6


def test_it_must_be_a_class():
    assert "'benign', 'malignant'" in refusal("train", TRAIN, "--positive", "Benign")
    assert "--positive needs a classification --loss" in refusal(
        "train", TRAIN, "--positive", 1, "--loss", "absolute"
    )


def test_a_stored_model_of_format_2_opens():
    model = sps_cli.load_model(FIXTURES / "v2-positive.model.json")
    assert model.classes == ["malignant", "benign"] and sps_cli.evaluate(model, TEST)["accuracy"] > 0.9
