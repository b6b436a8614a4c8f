"""Several labels a row, against scikit-learn."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import metrics
from sklearn.datasets import dump_svmlight_file, load_svmlight_file, make_multilabel_classification
from sklearn.multiclass import OneVsRestClassifier
from sklearn.svm import LinearSVC
from support import CLEAN, TEST, TRAIN, data_path, refusal, sps, sps_json, write

import sps_cli
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import read_data

X, Y = make_multilabel_classification(200, 12, n_classes=6, random_state=0)
RUN = "--multilabel", "--loss", "squared-hinge", "-c", 0.1


@pytest.fixture(autouse=True)
def data(in_own_folder):
    dump_svmlight_file(X, Y, "data", multilabel=True, zero_based=False)


def label_sets(text):
    return [[int(label) for label in line.split("\t")[0].split(",") if label] for line in text.splitlines()]


def test_weights_and_metrics_equal_scikit_learns():
    assert not Y.any(axis=1).all()
    peer = OneVsRestClassifier(LinearSVC(C=0.1, fit_intercept=False, dual=False, tol=1e-10)).fit(X, Y)
    trained = sps_json("train", "data", *RUN, "--tol", 1e-10, "-o", "model")
    scores, predicted = peer.decision_function(X), peer.predict(X)
    assert_allclose(sps_cli.load_model("model").coef, [each.coef_[0] for each in peer.estimators_], atol=1e-5)
    report = sps_json("evaluate", "model", "data")
    expected = {f"{kind}_f1": metrics.f1_score(Y, predicted, average=kind) for kind in ("micro", "macro")}
    expected |= {"accuracy": metrics.accuracy_score(Y, predicted), "auc": metrics.roc_auc_score(Y, scores)}
    expected |= {"hamming_loss": metrics.hamming_loss(Y, predicted), "objective": trained["objective"]}
    best = np.argsort(-scores)
    expected |= {f"precision_at_{k}": np.take_along_axis(Y, best[:, :k], 1).mean() for k in (1, 3, 5)}
    assert {key: report[key] for key in expected} == pytest.approx(expected, abs=1e-4)
    assert trained["train_micro_f1"] == pytest.approx(report["micro_f1"])
    assert label_sets(sps("predict", "model", "data").out) == [list(np.flatnonzero(row)) for row in predicted]
    assert label_sets(sps("predict", "model", "data", "--top", 2, "--scores").out) == best[:, :2].tolist()
    assert "precision at 3" in sps("evaluate", "model", "data").out


@pytest.mark.parametrize("labels", [1, 2, 6])
def test_python_takes_files_matrices_and_sets(labels):
    own, options = Y[:, :labels], {"loss": "logistic", "weights": 1 + np.arange(200) % 3, "tol": 1e-9}
    dump_svmlight_file(X, own, "data", multilabel=True)
    loaded, sets = sps_cli.load("data", multilabel=True), [set(np.flatnonzero(row)) for row in own]
    assert loaded.labels.tolist() == own.tolist() and loaded.classes == list(map(str, range(labels)))
    apart = [sps_cli.train(X, column, **options) for column in own.T]
    for given_rows in ((loaded,), (X, own), (X, own.tolist()), (X, sets)):
        sps_cli.train(*given_rows, multilabel=True, **options).save("model.npz")
        model = sps_cli.load_model("model.npz")
        assert_allclose(model.probabilities(X).T, [each.probabilities(X)[:, 1] for each in apart], atol=1e-4)
        assert sps_cli.evaluate(model, *given_rows)["hamming_loss"] == np.mean(model.predict(X) != own)
    assert model.predict(X, top=1)[:, 0].tolist() == model.scores(X).argmax(axis=1).tolist()


def test_tune_calibration_holdout_checkpoints_split_and_inspect():
    report = sps_json("tune", "data", "--multilabel", "--points", 3, "--calibrate", "-o", "model")
    assert report["metric"] == "micro_f1" and report["threshold_score"] >= report["best_score"] - 0.01
    lines = sps("predict", "model", "data", "--probabilities").out.splitlines()
    assert np.array([line.split("\t")[1:] for line in lines], float).mean(axis=0) == pytest.approx(
        Y.mean(axis=0), abs=0.05
    )
    assert sps_json("train", "data", *RUN, "--holdout", 0.25)["test"]["rows"] == 50
    sps("train", "data", *RUN, "--checkpoint", "state", "--max-iter", 1)
    assert sps_json("train", "data", *RUN, "--resume", "state")["converged"]
    dump_svmlight_file(X, Y[::-1], "other", multilabel=True, zero_based=False)
    assert "data changed" in refusal("train", "other", *RUN, "--resume", "state")
    assert sps_json("split", "data", "--multilabel")["test_rows"] == 40
    assert list(sps_json("inspect", "data", "--multilabel")["labels"].values()) == list(Y.sum(axis=0))


def test_an_unknown_label_is_located_or_left_out():
    sps("train", "data", *RUN, "-o", "model")
    assert "test:2: the label '9' was never seen" in refusal(
        "evaluate", "model", write("test", "1 1:1\n2,9 2:1\n")
    )
    assert sps_json("evaluate", "model", "test", "--skip-unknown-labels")["rows"] == 2


@given(st.lists(st.lists(st.sampled_from(["1", "01", "2", "10", "a"]), max_size=4), min_size=1, max_size=30))
def test_any_sets_are_read_in_any_blocks(rows):
    write("sets", "".join(f"{','.join(labels)} 1:1\n" for labels in rows))
    read = read_data(["sets"], ReadOptions(labels="sets", block_bytes=64)).labels
    _, codes, offsets = read.members.to_csr()
    found = [sorted(read.classes[k].lstrip("0") for k in own) for own in np.split(codes, offsets[1:-1])]
    assert found == [sorted({label.lstrip("0") for label in labels}) for labels in rows]


def test_top_ranks_plain_classes_too():
    sps("train", write("t.csv", 'x,z,label\n1,0,"a,b"\n0,1,c\n-1,-1,d\n'), "-c", 10, "-o", "model")
    assert sps("predict", "model", write("new.csv", "x,z\n2,1\n"), "--top", 9).out == '"a,b",c,d\n'
    sps("train", TRAIN, "-o", "two")
    assert sps("predict", "two", TEST, "--top", 1).out == sps("predict", "two", TEST).out


@pytest.mark.parametrize(
    "arguments, words",
    [
        (("train", "data"), "--multilabel"),
        (("train", "data", "--multilabel", "--loss", "multinomial"), "--loss multinomial"),
        (("train", "data", "--multilabel", "--loss", "squared"), "--loss squared"),
        (("train", "data", "--multilabel", "--class-weight", "balanced"), "--class-weight"),
        (("train", "data", "--multilabel", "--label-weights"), "--label-weights"),
        (("train", "gap", "--multilabel"), "gap:2: '1,,2' has an empty label"),
        (("train", "t.csv", "--multilabel"), "name each with --label-column"),
        (("convert", "data", "--multilabel"), "--multilabel cannot be converted"),
        (("evaluate", "plain", "data", "--multilabel"), "only the data was read with --multilabel"),
    ],
)
def test_what_cannot_work_is_named(arguments, words):
    write("gap", "1 1:1\n1,,2 1:1\n"), write("t.csv", "x,label\n1,2\n"), sps("train", CLEAN, "-o", "plain")
    assert words in refusal(*arguments)


def test_bibtex_is_read_as_scikit_learn_reads_it():
    path = data_path("bibtex")
    loaded, (_, sets) = (
        sps_cli.load(path, multilabel=True),
        load_svmlight_file(str(Path(path)), multilabel=True),
    )
    labels = np.array(loaded.classes, float)
    assert [tuple(labels[row > 0]) for row in loaded.labels] == sets


@pytest.mark.parametrize("labels", ["3, 7", "3 ,7", "3 ,\t7", "7,  3, 7"])
def test_blanks_may_stand_beside_the_commas(labels):
    write("data", f"{labels}\n7 2:1\n3 1:1 3:1\n{labels} 1:1\n")
    data = sps_cli.load("data", multilabel=True)
    assert data.classes == ["3", "7"] and data.labels.tolist() == [[1, 1], [0, 1], [1, 0], [1, 1]]
    sps("train", "data", "--multilabel", "-o", "model")
    assert len(sps("predict", "model", "data").out.split("\n")) == 5
    assert "empty label" in refusal("train", write("bad", "7 2:1\n3, 1:1\n"), "--multilabel")
