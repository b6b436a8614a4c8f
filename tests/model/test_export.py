"""Models to and from LIBLINEAR, judged by its own code."""

from pathlib import Path

import numpy as np
import pytest
from liblinear import liblinearutil as liblinear
from sklearn.datasets import load_wine
from support import CASES, FIXTURES, TRAIN, refusal, sps, sps_json, write, write_svm


def wine(labels):
    """Training rows, and test rows that include one without features and one with an unseen feature."""
    X, y = load_wine(return_X_y=True)
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), np.array(labels)[y]
    X[:, 4] = 0
    write_svm("train", X, y)
    write("test", Path("train").read_text() + f"{y[0]}\n{y[0]} 1:0.1 14:50\n")


def their_predictions(model):
    return liblinear.predict(*liblinear.svm_read_problem("test"), liblinear.load_model(model), "-q")[0]


def our_predictions(model):
    return pytest.approx(list(map(float, sps("predict", model, "test").out.split())), abs=1e-12)


@pytest.mark.parametrize("labels", [(7, -2, 7), (5, 9, 1)])
@pytest.mark.parametrize(
    "options",
    [[], ["--bias", 2], ["--intercept", "--scale", "--loss", "logistic"], ["--loss", "absolute"]],
    ids=str,
)
def test_liblinear_reads_our_models(labels, options):
    wine(labels)
    sps("train", "train", *options, "-o", "model")
    sps("export", "model", "--format", "liblinear", "-o", "exported")
    assert their_predictions("exported") == our_predictions("model")


@pytest.mark.parametrize("labels", [(7, -2, 7), (0, 1, 1), (5, 9, 1)])
@pytest.mark.parametrize("flags", ["-s 3", "-s 0 -B 2", "-s 4", "-s 13 -B 1"])
def test_we_read_liblinears_models_and_write_them_back(labels, flags):
    wine(labels)
    liblinear.save_model("theirs", liblinear.train(*liblinear.svm_read_problem("train"), f"{flags} -q"))
    expected = their_predictions("theirs")
    sps("export", "theirs", "-o", "again")
    assert expected == our_predictions("theirs") and their_predictions("again") == pytest.approx(expected)
    if "13" not in flags:
        report = sps_json("evaluate", "theirs", "test")
        assert report["accuracy"] == np.mean(np.equal(expected, liblinear.svm_read_problem("test")[0]))
        assert report["objective"] is None  # the file does not say what C was


def test_what_liblinear_cannot_hold_is_refused():
    sps("train", TRAIN, "-o", "words")
    assert "--number-classes" in refusal("export", "words")
    assert "label 1 0\n" in sps("export", "words", "--number-classes").out
    for case in ("zero-based", "hashed-64bit"):
        sps("train", CASES / "same" / f"{case}.svm", "-o", "model")
        assert "indices run from 1" in refusal("export", "model")


def test_a_truncated_liblinear_model_is_refused():
    text = sps("export", FIXTURES / "v1.model.json").out
    assert "unknown" in sps("inspect", write("whole", text)).out
    for cut in (4, 30, len(text) - 40):
        assert "truncated" in refusal("predict", write("cut", text[:-cut]), TRAIN)
