"""sps evaluate, and the model file."""

import json

import numpy as np
import pytest
from sklearn import metrics
from sklearn.datasets import load_diabetes, load_wine
from support import CLEAN, FIXTURES, TEST, TRAIN, read_json, refusal, sps, sps_json, write, write_svm


def predictions(model, data):
    cells = [line.split("\t") for line in sps("predict", model, data, "--scores").out.splitlines()]
    return np.array([row[0] for row in cells]), np.array([row[1:] for row in cells], float)


def test_binary_metrics_match_scikit_learn():
    sps("train", TRAIN, "--l2", 1, "-o", "model")
    lines = TEST.read_text().splitlines()
    write("test", "\n".join([*lines, "benign", "malignant", "malignant"]))  # three tied scores
    truth = [line.split()[0] for line in lines] + ["benign", "malignant", "malignant"]
    report, (labels, scores) = sps_json("evaluate", "model", "test"), predictions("model", "test")
    precision, recall, f1, _ = metrics.precision_recall_fscore_support(
        truth, labels, pos_label="malignant", average="binary"
    )
    expected = {
        "precision": precision,
        "recall": recall,
        "f1": f1,
        "auc": metrics.roc_auc_score(truth, scores[:, 0]),
    }
    expected |= {"accuracy": metrics.accuracy_score(truth, labels), "baseline_accuracy": 94 / 146}
    expected |= {"balanced_accuracy": metrics.balanced_accuracy_score(truth, labels), "rows": 146}
    assert {key: report[key] for key in expected} == pytest.approx(expected)
    assert report["confusion"] == metrics.confusion_matrix(truth, labels).tolist()
    assert "(baseline, always 'benign': 0.6438)" in sps("evaluate", "model", "test").out


def test_multiclass_metrics_match_scikit_learn():
    X, y = load_wine(return_X_y=True)
    sps("train", write_svm("wine", X, y), "--l2", 0.5, "-o", "model")
    report, (labels, scores) = sps_json("evaluate", "model", "wine"), predictions("model", "wine")
    by_class = metrics.precision_recall_fscore_support(y, labels.astype(int))
    for key, expected in zip(("precision", "recall", "f1", "rows"), by_class, strict=True):
        assert [entry[key] for entry in report["per_class"]] == pytest.approx(expected)
    assert report["f1"] == pytest.approx(metrics.f1_score(y, labels.astype(int), average="macro"))
    assert report["auc"] == pytest.approx(metrics.roc_auc_score(np.eye(3)[y], scores))
    assert report["objective"] == pytest.approx(read_json("model")["result"]["objective"])


def test_regression_metrics_match_scikit_learn():
    X, y = load_diabetes(return_X_y=True)
    sps(
        "train",
        write_svm("data", X, y),
        "--loss",
        "quantile",
        "--quantile",
        0.8,
        "--intercept",
        "--l2",
        1e-6,
        "-o",
        "model",
    )
    report, predicted = sps_json("evaluate", "model", "data"), predictions("model", "data")[0].astype(float)
    expected = {"mae": metrics.mean_absolute_error(y, predicted), "r2": metrics.r2_score(y, predicted)}
    expected |= {"rmse": metrics.root_mean_squared_error(y, predicted)}
    expected |= {"mean_loss": metrics.mean_pinball_loss(y, predicted, alpha=0.8)}
    assert {key: report[key] for key in expected} == pytest.approx(expected)
    assert report["share_below"] == pytest.approx(0.8, abs=0.03) and report["accuracy"] is None
    assert "mean absolute error" in sps("evaluate", "model", "data").out


def test_undefined_metrics_are_null():
    sps("train", CLEAN, "-o", "model")
    report = sps_json("evaluate", "model", write("test", "-1\n"))
    assert (report["accuracy"], report["precision"], report["recall"], report["auc"]) == (1, None, None, None)


def test_wider_and_narrower_files_leave_the_bias_alone():
    sps("train", CLEAN, "--bias", 1, "-o", "model")
    model = read_json("model")
    write("test", "1.0 1:2 6:50 0:3 99999999999:7\n-1 6:1\n")
    done = sps("evaluate", "model", "test", "--json")
    assert json.loads(done.out)["unseen_features"] == 3 and done.err.count("not seen in training") == 1
    bias = model["intercept"][0]
    assert bias != 0 and predictions("model", "test")[1][:, 0] == pytest.approx(
        [2 * model["coef"][0][0] + bias, bias]
    )


def test_a_label_never_seen_is_named():
    sps("train", CLEAN, "-o", "model")
    write("test", "1 1:1\n-1 1:1\n0 1:1\n")
    assert "test:3: the label '0' was never seen" in refusal("evaluate", "model", "test")
    report = sps_json("evaluate", "model", "test", "--skip-unknown-labels")
    assert (report["rows"], report["skipped_rows"]) == (2, 1)


@pytest.mark.parametrize(
    "change, words",
    [
        ({"format_version": 99}, "upgrade sps"),
        ({"format_version": "1"}, "format_version"),
        ({"coef": [[1.0]]}, "'coef'"),
        ({"coef": [[1, 2, 3, 4, float("nan")]]}, "'coef'"),
        ({"coef": [[1, 2, 3, 4, None]]}, "'coef'"),
        ({"features": [1, 1, 2, 3, 4]}, "'features'"),
        ({"features": [-1, 1, 2, 3, 4]}, "'features'"),
        ({"classes": ["+1", "-1"]}, "'classes'"),
        ({"intercept": []}, "'intercept'"),
        ({"problem": {}}, "'loss' is missing"),
        ({"problem": {"loss": "hinge", "l2": "x"}}, "'l2'"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(change, words):
    write("model", json.dumps(read_json(FIXTURES / "v1.model.json") | change))
    assert words in refusal("evaluate", "model", CLEAN)


def test_a_truncated_model_and_swapped_arguments():
    model = FIXTURES / "v1.model.json"
    assert "truncated" in refusal("evaluate", write("cut", model.read_bytes()[:200]), CLEAN)
    assert "the model goes before the data" in refusal("evaluate", CLEAN, model)


def test_models_of_format_1_open_whole():
    model = FIXTURES / "v1.model.json"
    assert sps_json("evaluate", model, CLEAN)["objective"] == pytest.approx(
        read_json(model)["result"]["objective"], rel=1e-12
    )
    table = FIXTURES / "v1-table.model.json"
    assert sps("predict", table, write("new.csv", "height,width\n0,9\n9,0\n-9,-9\n")).out.split() == [
        "wide",
        "tall",
        "small",
    ]
