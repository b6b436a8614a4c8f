"""Warnings of what is almost surely a mistake, in the shell and in Python; and none on clean data."""

import re
import tracemalloc
import warnings

import numpy as np
import pytest
from support import ROOT, TRAIN, TRAPS, codes_of, data_path, slow, sps, sps_json, write, write_svm

import sps_cli
from benchmarks.shapes import SHAPES
from sps_cli.diagnostics.data import data_cautions
from sps_cli.diagnostics.row_numbers import row_number_columns
from sps_cli.workflows.in_memory import labelled_array

RNG = np.random.default_rng(0)


def doubts(X, y):
    return [caution.code for caution in data_cautions(labelled_array(X, y, "classes"))]


@pytest.mark.parametrize(
    "names, code, words",
    [
        (["measurements.svm"], "measurements_as_classes", "123 labels .* absolute"),
        (["id_sorted.csv"], "row_number", "'id' looks like a row number.*ignore.column"),
        (["unnamed0.csv"], "row_number", "'Unnamed: 0' looks like a row number"),
        (["na_label.csv"], "missing_label", "na_label.csv:2: the label 'NA'"),
        (["miscased.csv"], "twin_labels", r"miscased.csv:\d+: .*'Yes'.*'yes'"),
        (["part1.csv", "part2.csv"], "twin_labels", r"part\d.csv:\d: .*'no' .* and 'no\.'"),
        (["codes.csv"], "merged_labels", "codes.csv:3: the labels '042', '0042' .* put a letter"),
    ],
)
def test_each_mistake_is_named_everywhere(names, code, words):
    paths = [TRAPS / name for name in names]
    assert re.search(f"warning: .*{words}", sps("train", *paths, "-q", "--max-iter", 0).err)
    assert code in codes_of(sps_json("train", *paths, "--max-iter", 0))
    assert code in codes_of(sps_json("inspect", *paths)) or code == "measurements_as_classes"
    with pytest.warns(UserWarning) as caught:
        sps_cli.train(sps_cli.load(*paths), max_iter=0)
    assert any(re.search(words, str(warning.message)) for warning in caught)


def test_tune_warns_too():
    assert "row_number" in codes_of(sps_json("tune", TRAPS / "id_sorted.csv", "--points", 1, "--scale"))
    with pytest.warns(UserWarning, match="row number"):
        report = sps_cli.tune(sps_cli.load(TRAPS / "id_sorted.csv"), points=1, scale=True)
    assert "row_number" in codes_of(report)


@pytest.mark.parametrize(
    "column, found",
    [
        (np.arange(400), True),
        (np.arange(400) % 100 + 1, True),  # files that were joined
        (RNG.permutation(400) + 7000, True),  # shuffled
        (np.sort(RNG.permutation(2000)[:400]), True),  # a test split
        (RNG.integers(0, 400, 400), False),
        (RNG.permutation(10**6)[:400], False),  # prices that happen to differ
        (np.arange(400) / 7, False),
        (np.arange(400) // 4, False),
    ],
)
def test_row_numbers(column, found):
    X = np.column_stack([RNG.normal(size=400), column, RNG.integers(0, 9, 400)])
    assert doubts(X, np.arange(400) % 2) == ["row_number"] * found


def test_looking_for_row_numbers_copies_no_matrix():
    """A converted file may be larger than the memory."""
    X = np.column_stack([np.arange(20_000), np.random.default_rng(0).normal(size=(20_000, 100))])
    data = labelled_array(X, np.arange(len(X)) % 2, "classes")
    tracemalloc.start()
    found, peak = row_number_columns(data, data.rows), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == [0] and peak < X.nbytes / 4


@pytest.mark.parametrize(
    "labels, code",
    [
        *((["yes", "no", missing], "missing_label") for missing in ("?", "null", "N/A", "<NA>", "None", "")),
        (["EU", "AS", "NA"], None),
        (["None", "Mild", "Severe"], None),
        (["<=50K", ">50K", ">50K."], "twin_labels"),
        (["not spam", "spam", "not_spam"], "twin_labels"),
        (["y", "n", "Y"], "twin_labels"),
        (["1", "0", "'1'"], "twin_labels"),
        (["positive"] * 60 + ["negative"] * 60 + ["postive"], "twin_labels"),
        (["<=50K", ">50K"], None),
        (["A+", "A-", "A", "C++", "C"], None),
        (["male", "female", "rate", "rare"], None),
        ([*"abcdefghijklABCDEFGHIJKL"], None),
        (["1.1", "1.10", "2.5"], None),
        (["1", "+1", "1.0", "-1"], "twin_labels"),
    ],
)
def test_labels(labels, code):
    y = np.array(labels * (1 + 60 // len(labels)))
    assert doubts(RNG.normal(size=(len(y), 2)), y) == [code] * bool(code)


@pytest.mark.parametrize(
    "labels, codes", [(["1.1", "1.10", "2.5"], ["merged_labels"]), (["1", "+1", "1.0", "-1"], [])]
)
def test_in_a_file_of_text_one_number_is_one_class(labels, codes):
    report = sps_json("inspect", write("data", "".join(f"{label} 1:1\n" for label in labels * 20)))
    assert [warning["code"] for warning in report["warnings"]] == codes and report["distinct_labels"] == 2


@pytest.mark.parametrize(
    "labels, found",
    [
        (RNG.normal(40, 9, 3000).round().clip(0), True),  # ages
        (RNG.integers(1950, 2011, 3000), True),  # years
        (RNG.integers(10, 900, 300) * 100, True),  # prices
        (RNG.poisson(25, 3000), True),
        (RNG.integers(0, 1000, 30000), False),
        (RNG.zipf(1.5, 30000).clip(max=100), False),  # classes numbered by size
        (RNG.integers(1, 11, 3000) / 2, False),  # stars
        (RNG.choice(RNG.permutation(9000)[:40], 3000), False),  # codes
    ],
)
def test_measurements(labels, found):
    assert doubts(RNG.normal(size=(len(labels), 1)), labels) == ["measurements_as_classes"] * found


@pytest.mark.parametrize("more", [(), ("--loss", "quantile", "--quantile", 0.9), ("-c", 1), ("--l1", 1e-9)])
def test_a_flattened_regression_is_told_a_penalty_that_fits(more):
    run = "train", TRAPS / "prices.csv", "--loss", "absolute", "--intercept", "--scale", *more
    flat = sps_json(*run)
    assert codes_of(flat) == ["flat_model"] and flat["baseline_mae"] == pytest.approx(81071, abs=1)
    remedy = re.search(r"Try (\S+) (\S+)\.$", flat["warnings"][0]["message"]).groups()
    better = sps_json(*run, *remedy)
    assert not better["warnings"] and better["train_mae"] < (8000 if "quantile" in more else 3600)


def test_other_flat_regressions():
    data = sps_cli.load(TRAPS / "prices.csv")
    with pytest.warns(UserWarning, match="flattens the model.*Try l2 1e-"):
        sps_cli.train(data, loss="absolute", intercept=True, scale=True)
    with pytest.warns(UserWarning, match="every weight 0.*Try l1 1"):
        sps_cli.train(data, loss="absolute", intercept=True, scale=True, l1=10)
    X = RNG.normal(size=(500, 3))
    with pytest.warns(UserWarning, match="no better than the baseline.*Try intercept"):
        sps_cli.train(X, 50 + X[:, 0], loss="absolute")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for targets in (
            X[:, 0] + RNG.normal(size=500),
            1e5 * RNG.normal(size=500),
        ):  # noise is not the penalty's fault
            sps_cli.train(X, targets, loss="absolute", intercept=True)


@pytest.mark.parametrize("trained, given", [("base1.svm", "base0.svm"), ("base0.svm", "base1.svm")])
def test_indices_shifted_by_one(trained, given):
    sps("train", TRAPS / trained, "-o", "model")
    assert "shifted by one" in sps("predict", "model", TRAPS / given, "-q").err
    assert codes_of(sps_json("evaluate", "model", TRAPS / given)) == ["shifted_indices"]
    assert not codes_of(sps_json("evaluate", "model", TRAPS / trained))
    with pytest.warns(UserWarning, match="shifted by one"):
        sps_cli.load_model("model").predict(sps_cli.load(TRAPS / given))


def test_a_shift_in_sparse_data_is_told_from_new_words():
    X = (RNG.random((400, 3000)) < 0.3 / (1 + RNG.permutation(3000) / 5)) * 1.0
    X[:, :2] = X[:, -2:] = 0
    y = np.arange(400) % 2
    sps("train", write_svm("a", X[:300], y[:300]), "-o", "model")
    assert not codes_of(report := sps_json("evaluate", "model", write_svm("b", X[300:], y[300:])))
    assert report["unseen_features"] > 100
    for step in (1, -1):
        shifted = write_svm("b", np.roll(X[:100], step, axis=1), y[:100])
        assert codes_of(sps_json("evaluate", "model", shifted)) == ["shifted_indices"]


QUICK = ("heart_scale", "splice", "svmguide1", "mushrooms", "arcene")


@pytest.mark.parametrize("name", [n if n in QUICK else slow(n) for names in SHAPES.values() for n in names])
def test_clean_sets_get_no_warning(name):
    assert not sps_json("inspect", data_path(name))["warnings"]


def test_clean_runs_get_no_warning():
    assert not sps_json("train", data_path("a9a.t"), "--test", data_path("a9a"))["warnings"]
    assert not sps_json("train", TRAIN, "--holdout", 0.2)["warnings"]
    wine = ROOT / "sample_data" / "wine.csv", "--intercept", "--scale", "--label-column"
    assert not sps_json("train", *wine, "cultivar")["warnings"]
    assert not sps_json("train", *wine, "alcohol", "--ignore-column", "cultivar", "--loss", "absolute")[
        "warnings"
    ]
    assert not sps_json("train", write("t.csv", "x,y\n1,1\n2,2.1\n3,2.9\n"), "--loss", "absolute")["warnings"]
