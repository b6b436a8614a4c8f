"""Python gets the shell's checks, warnings and abilities."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from support import CLEAN, TEST, TRAIN, read_log, same_report, sps, sps_json, train, write

import sps_cli


@pytest.mark.parametrize("loss", ["logistic", "absolute"])
def test_evaluate_gives_what_the_shell_prints(loss):
    path = TRAIN if loss == "logistic" else CLEAN
    sps("train", path, "--loss", loss, "-o", "model")
    model, data = sps_cli.load_model("model"), sps_cli.load(path)
    weights = np.arange(data.rows) % 3
    expected = same_report(sps_json("evaluate", "model", path))
    for given in ([data], [path], [data.to_scipy(), data.labels]):
        assert sps_cli.evaluate(model, *given) | {"unseen_features": 0} == expected
    weighed = sps_json("evaluate", "model", path, "--weights", write("weights", "\n".join(map(str, weights))))
    assert sps_cli.evaluate(model, data, weights=weights) == same_report(weighed)


def test_evaluate_matches_classes_and_names_unknown_ones():
    model = sps_cli.train([[1, 0], [0, 1], [-1, -1]], ["a", "b", "c"])
    assert sps_cli.evaluate(model, [[-1, -1], [0, 1]], ["c", "b"])["accuracy"] == 1
    with pytest.raises(sps_cli.InputError, match="row 1: the label 'd' was never seen"):
        sps_cli.evaluate(model, [[1, 0], [0, 1]], ["a", "d"])
    with pytest.warns(UserWarning, match="left out 1 rows"):
        report = sps_cli.evaluate(model, [[1, 0], [0, 1]], ["a", "d"], skip_unknown_labels=True)
    assert (report["rows"], report["skipped_rows"]) == (1, 1)
    with pytest.raises(sps_cli.InputError, match="trained on 2"):
        sps_cli.evaluate(model, [[1, 0, 0]], ["a"])


def test_tune_gives_what_the_shell_prints_and_the_model():
    shell = sps_json("tune", TRAIN, "--folds", 3, "--l2-max", 1e3, "--l2-min", 10, "--metric", "mean_loss")
    with pytest.warns(UserWarning, match="try a smaller l2_min"):
        report = sps_cli.tune(sps_cli.load(TRAIN), folds=3, l2_max=1e3, l2_min=10, metric="mean_loss")
    assert report.keys() == shell.keys() and report["path"] == same_report(shell["path"])
    assert report["model"].problem["l2"] == report["best_l2"] == shell["best_l2"]


@pytest.mark.parametrize(
    "options, words",
    [
        ({"folds": 1}, "folds must"),
        ({"metric": "r2"}, "metric must"),
        ({"c": 1}, "chooses l2"),
        ({"l2_min": 0}, "l2_min"),
    ],
)
def test_tunes_mistakes_are_named(options, words):
    with pytest.raises(sps_cli.InputError, match=words):
        sps_cli.tune(sps_cli.load(CLEAN), **options)


def test_holdout_test_logs_and_checkpoints():
    data, options = sps_cli.load(TRAIN), {"method": "ls-sps", "holdout": 0.25, "log": Path("log.jsonl")}
    train(data, max_iter=20, checkpoint="state", **options)
    result = sps_cli.train(data, resume="state", **options).result
    shell = sps_json("train", TRAIN, "--method", "ls-sps", "--holdout", 0.25)
    assert (
        result["test"] == same_report(shell["test"]) and len(read_log("log.jsonl")) == shell["iterations"] + 1
    )
    assert sps_cli.train(data, test=sps_cli.load(TEST)).result["test"]["rows"] == 143
    with pytest.raises(sps_cli.InputError, match="overwrite the input"):
        sps_cli.train(sps_cli.load(write("t.csv", "a,y\n1,0\n2,1\n")), log="t.csv")


def test_the_shells_warnings():
    X, y = np.arange(12.0).reshape(6, 2), np.arange(6.0)
    with pytest.warns(UserWarning, match="quantile has no effect without loss quantile"):
        sps_cli.SPSRegressor(quantile=0.9).fit(X, y)
    with pytest.warns(UserWarning, match="armijo has no effect"):
        sps_cli.train(X, y, loss="absolute", armijo=0.1)
    with pytest.warns(UserWarning, match="no better than the baseline of always answering '--a'"):
        sps_cli.train(np.ones((4, 1)), ["--a", "--a", "--a", "b"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sps_cli.SPSRegressor(loss="quantile", quantile=0.9).fit(X, y)


def test_loaded_weights_are_not_replaced():
    data = sps_cli.load(write("data", "1:2 1:1\n0:3 2:1\n"), label_weights=True)
    with pytest.raises(sps_cli.InputError, match="weights or label_weights, not both"):
        sps_cli.train(data, weights=[1, 1])


def test_a_tab_by_name_and_an_open_bound():
    data = sps_cli.load(write("t.txt", "a\tb\ty\n1\t0\tno\n0\t1\tyes\n"), delimiter="tab")
    assert sps_cli.train(data, bounds={"a": (0, None), "b": (None, 0.5)}).coef[0] == pytest.approx(
        [0, 0.5], abs=1e-4
    )


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "rot13"},
        {"delimiter": ";;"},
        {"delimiter": 9},
        {"format": "xls"},
        {"header": "yes"},
    ],
    ids=str,
)
def test_bad_reading_options_are_input_errors(options):
    with pytest.raises(sps_cli.InputError):
        sps_cli.load(CLEAN, **options)


@pytest.mark.parametrize(
    "options",
    [
        *(
            {"bounds": bounds}
            for bounds in ([(0, 1)], {0: 1}, {0: (0, "x")}, {0: "01"}, {0: (2, 1)}, {0: (0, 1, 2)})
        ),
        *({"loss": ["hinge"]}, {"preset": 3}, {"holdout": 2}, {"log": "log.txt"}, {"class_weight": 3}),
    ],
    ids=str,
)
def test_bad_training_options_are_input_errors(options):
    with pytest.raises(sps_cli.InputError):
        sps_cli.train([[1], [2]], [0, 1], **options)
