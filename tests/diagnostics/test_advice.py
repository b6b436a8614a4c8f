"""No warning fires on sound data, and doing what a message says cures what it complains of."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file
from support import CASES, TRAPS, call, codes_of, data_path, refusal, slow, sps, sps_json, table_path, write

from benchmarks.tables import REAL

TYPED = CASES / "typed"
QUICK_SETS = ["heart_scale", "splice", "mushrooms", "banking77-tfidf"]
LONGER_SETS = ["a9a", "w8a", "airline-counts", "amazon-pairs", "frappe", "imdb-tfidf", "ohsumed", "flights"]
LONGER_SETS += ["diabetes-mixed", "connect4"]


def warnings_on_a_split(path, seed, fraction, reading=(), training=()):
    sps("split", path, *reading, "--seed", seed, "--holdout", fraction, "--train", "train", "--test", "test")
    trained = sps_json("train", "train", *reading, *training, "--tol", 0.1, "-o", "model.npz")
    return codes_of(trained) + codes_of(sps_json("evaluate", "model.npz", "test", "--skip-unknown-labels"))


@pytest.mark.parametrize("name", [*QUICK_SETS, *map(slow, LONGER_SETS)])
def test_no_warning_fires_on_a_split(name):
    for seed, fraction in enumerate((0.2, 0.02)):
        assert not warnings_on_a_split(data_path(name), seed, fraction, training=("-c", 1, "--bias", 1))


@pytest.mark.parametrize("name", ["titanic.csv", slow("adult.csv.xz")])
def test_no_warning_fires_on_a_split_of_a_table(name):
    label, left_out = REAL[name]
    reading = ["--label-column", label, *(f"--ignore-column={column}" for column in left_out)]
    assert not warnings_on_a_split(table_path(name), 0, 0.2, reading, ("--preset", "table"))


def words_by_zipf(rng, rows, width):
    """The indices are those of a vocabulary that was made from all the rows, in no order of frequency."""
    ranks = rng.zipf(1.2, (rows, 12)) % 100_000
    used, columns = np.unique(ranks, return_inverse=True)
    places = rng.permutation(width or len(used))[: len(used)] + 2
    X = sparse.csr_array((np.ones(ranks.size), (np.repeat(np.arange(rows), 12), places[columns.ravel()])))
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    return X, rng.integers(0, 2, rows)


@pytest.mark.parametrize("width", [None, 20_000, 1 << 20])
@pytest.mark.parametrize("seed", range(4))
def test_a_shift_is_told_from_new_words_and_its_advice_cures_it(seed, width):
    X, y = words_by_zipf(np.random.default_rng(seed), 1000, width)
    cut = (500, 800, 950, 990)[seed]
    dump_svmlight_file(X[:cut], y[:cut], "train"), dump_svmlight_file(X[cut:], y[cut:], "test")
    sps("train", "train", "-o", "model")
    assert not codes_of(sps_json("evaluate", "model", "test"))
    dump_svmlight_file(X[:cut], y[:cut], "shifted", zero_based=False)
    (warning,) = sps_json("evaluate", "model", "shifted")["warnings"]
    assert warning["code"] == "shifted_indices" and "each index lower by one" in warning["message"]


@pytest.mark.parametrize(
    "spelled, advice",
    [("{}.".format, "remove the dot"), (str.upper, "same case"), ("'{}'".format, "as training did")],
)
def test_labels_that_are_spelled_otherwise_are_not_advised_away(spelled, advice):
    write("train", "no 1:1\nyes 2:1\n")
    error = refusal("train", "train", "--test", write("test", f"{spelled('no')} 1:1\n{spelled('yes')} 2:1\n"))
    assert advice in error and "skip-unknown" not in error


def test_leaving_out_unknown_labels_is_advised_only_where_rows_remain():
    sps("train", write("train", "no 1:1\nyes 2:1\n"), "-o", "model")
    assert "skip-unknown" not in refusal("evaluate", "model", write("test", "cat 1:1\ndog 2:1\n"))
    assert "--skip-unknown-labels" in refusal("evaluate", "model", write("test", "cat 1:1\nyes 2:1\n"))
    assert sps_json("evaluate", "model", "test", "--skip-unknown-labels")["rows"] == 1


def with_lists():
    pd.DataFrame({"tags": [[1], [2]], "x": [1, 2], "y": [0, 1]}).to_parquet("lists")
    return "lists"


# Each has the arguments of `train`, and the option that its message must name, with the value to give it.
COMPLAINTS = [
    (lambda: [TRAPS / "id_sorted.csv"], "--ignore-column", None),
    (lambda: [TYPED / "xy.arff"], "--label-column", "shape"),
    (lambda: [TYPED / "type_latin.parquet"], "--ignore-column", "c"),
    (lambda: [with_lists()], "--ignore-column", "tags"),
    (lambda: [write("t.csv", "c,y\n" + "1,0\n2,1\n" * 20 + "3x,1\n")], "--categorical", "c"),
    (lambda: [write("t.csv", "a,b\n1,0\n-1,1\n")], "--label-column", "b"),
    (lambda: [write("t.csv", "0,1,2\n1,5,0\n-1,7,1\n"), "--label-column", "last"], "--header", ""),
    (lambda: [write("t.csv", 'a,y\n"1,234",0\n"-2,345",1\n')], "--decimal", "comma"),
    (lambda: [write("t.csv", "a,y\n1,caf\xe9\n-1,t\xe9\n".encode("cp1252"))], "--encoding", "cp1252"),
    (lambda: [write("t", "3, 7 1:1\n7 2:1\n3 3:1\n")], "--multilabel", ""),
    (lambda: [write("t", "1:2 1:1\n0:1 1:-1\n")], "--label-weights", ""),
    (lambda: [write("t", "".join(f"{k / 7} 1:{k % 9}\n" for k in range(99)))], "--loss", "squared"),
]


@pytest.mark.parametrize("arguments, option, value", COMPLAINTS)
def test_following_the_advice_cures_the_complaint(arguments, option, value):
    run = ["train", *arguments(), "-o", "model", "-q"]
    lines = call(run).stderr.decode("utf-8", "replace").splitlines()
    (complaint,) = [line for line in lines if line.startswith(("error", "warning")) and option in line]
    if value is None:
        value = re.search(rf"{option} '(.*?)'", complaint)[1]
    assert complaint not in sps(*run, option, *[value] * bool(value)).err and Path("model").exists()
