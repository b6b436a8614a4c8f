"""sps predict"""

import gzip
import select
import subprocess
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from support import (
    CLEAN,
    FIXTURES,
    TEST,
    TRAIN,
    command,
    dense_weights,
    peer_read,
    read_json,
    refusal,
    sps,
    write,
    write_svm,
)

MODEL = FIXTURES / "v1.model.json"


def test_labels_then_scores():
    saved, (X, _) = read_json(MODEL), peer_read(CLEAN)
    expected = X @ dense_weights(saved, 6) + saved["intercept"][0]
    sps("predict", MODEL, CLEAN, "--scores", "-o", "out")
    labels, scores = zip(*(line.split("\t") for line in Path("out").read_text().splitlines()), strict=True)
    assert np.array(scores, float) == pytest.approx(expected, rel=1e-13)
    assert list(labels) == ["+1" if score > 0 else "-1" for score in expected]


@pytest.mark.parametrize(
    "pair",
    [
        (b"0", b"1.0"),
        (b"9", b"10"),
        (b"ham", "späm".encode()),
        (b"caf\xe9", b"th\xe9"),
        (b"[b]", b"\x1b[31m"),
    ],
)
def test_any_two_labels_come_back_as_written(pair):
    write("data", pair[1] + b" 1:1\n" + pair[0] + b" 1:-1\n")
    sps("train", "data", "-o", "model")
    assert sps("predict", "model", "data").stdout.split() == [pair[1], pair[0]]


def test_rows_need_no_labels():
    sps("train", TRAIN, "-o", "model")
    bare = "".join(line.split(" ", 1)[1] for line in TEST.read_text().splitlines(keepends=True))
    assert (
        sps("predict", "model", "-", "--scores", input=bare).out
        == sps("predict", "model", TEST, "--scores").out
    )


def test_no_rows_give_no_lines():
    assert sps("predict", MODEL, "-", input="").out == ""


@pytest.mark.parametrize(
    "model, lines",
    [
        (MODEL, [b"1\n", b"1:1 2:3\n", b"-1 2:5\r\n"]),
        (FIXTURES / "v1-table.model.json", [b"width,height\n9,0\n", b"0,9\n"]),
    ],
)
def test_each_line_is_answered_as_it_arrives(model, lines):
    with subprocess.Popen(
        command("predict", model, "-"), stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as process:
        try:
            answers = []
            for line in lines:
                process.stdin.write(line)
                assert select.select([process.stdout], [], [], 30)[0]
                answers.append(process.stdout.readline())
        finally:
            process.stdin.close()
    assert b"".join(answers) == sps("predict", model, "-", input=b"".join(lines)).stdout


def test_head_ends_it_quietly():
    write("data.gz", gzip.compress(CLEAN.read_bytes() * 30_000, 1))
    process = subprocess.Popen(
        command("predict", MODEL, "data.gz"), stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    process.stdout.readline()
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_bad_line_leaves_the_earlier_output_file():
    write("out", "earlier")
    assert "data:2" in refusal("predict", MODEL, write("data", "1 1:1\n1 1:\n"), "-o", "out")
    assert Path("out").read_text() == "earlier"


def test_a_score_that_overflows_is_refused():
    assert "data:2" in refusal("predict", MODEL, write("data", "1 1:1\n1 1:1.7e308 2:-1.7e308 5:1.7e308\n"))


@pytest.mark.parametrize("classes", [2, 3])
def test_probabilities_match_scikit_learn(classes):
    X, y = load_iris(return_X_y=True)
    y = np.minimum(y, classes - 1)
    sps(
        "train",
        write_svm("iris", X, y),
        "--loss",
        "logistic",
        "-c",
        1,
        "--intercept",
        "--tol",
        1e-12,
        "-o",
        "model",
    )
    ours = np.loadtxt(sps("predict", "model", "iris", "--probabilities").out.splitlines())[:, 1:]
    each = np.column_stack(
        [
            LogisticRegression(tol=1e-10, max_iter=5000).fit(X, y == k).predict_proba(X)[:, 1]
            for k in range(classes)
        ]
    )
    assert ours == pytest.approx(each / each.sum(axis=1, keepdims=True), abs=1e-4)
    assert "--loss logistic" in refusal("predict", MODEL, CLEAN, "--probabilities")


@pytest.mark.parametrize("more", [(), ("--top", 2), ("--scores",)])
def test_a_label_is_no_formula_in_a_spreadsheet(more):
    labels = ["=1+1", "@x", "-1", "+2e3", "-a"]
    write("data", "".join(f"{label} {k}:1\n" for k, label in enumerate(labels, 1)))
    sps("train", "data", "-o", "model")
    for name, expected in (("out.csv", ["'=1+1", "'@x", "-1", "+2e3", "'-a"]), ("out.txt", labels)):
        sps("predict", "model", "data", "-o", name, *more)
        with open(name) as file:
            assert [line.replace(",", " ").split()[0] for line in file] == expected
