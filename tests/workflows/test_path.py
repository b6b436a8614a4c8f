"""`sps path` and `sps_cli.path`."""

import csv
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from shapes import arrays, with_classes
from sklearn.linear_model import lasso_path
from support import (
    TRAIN,
    codes_of,
    command,
    refusal,
    sample_arrays,
    sps,
    sps_json,
    wait_until,
    warnings_of,
    write,
    write_svm,
)

import sps_cli


def read_table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_the_lasso_path_is_that_of_scikit_learn():
    X, signs = arrays("tall")
    y = signs + X[:, 0]
    models = sps_cli.path(X, y, loss="squared", tol=1e-10)
    values = [model.problem["l1"] for model in models]
    _, theirs, _ = lasso_path(X, y, alphas=values, tol=1e-12)
    assert len(models) == 50 and values == sorted(values, reverse=True)
    assert np.array([model.coef[0] for model in models]) == pytest.approx(theirs.T, abs=1e-5)


@pytest.mark.parametrize("loss", ["logistic", "squared-hinge", "squared", "multinomial"])
@pytest.mark.parametrize("intercept", [False, True])
def test_it_starts_just_before_the_first_weight(loss, intercept):
    X, y = with_classes("tall", 3)
    options = {"loss": loss, "intercept": intercept, "tol": 1e-9}
    (first,) = sps_cli.path(X[:500] + 1, y[:500], points=1, **options)
    (next_one,) = sps_cli.path(X[:500] + 1, y[:500], values=[0.98 * first.problem["l1"]], **options)
    assert not first.coef.any() and next_one.coef.any()


@pytest.mark.parametrize("rows, share", [(19, 0.01), (20, 0.001)])
def test_it_ends_sooner_with_more_features_than_rows(rows, share):
    X, y = arrays("tall")
    first, last = sps_cli.path(X[:rows], y[:rows], loss="logistic", points=2)
    assert last.problem["l1"] == pytest.approx(share * first.problem["l1"], rel=1e-5)


@pytest.mark.parametrize("search", ["l1", "l2"])
@pytest.mark.parametrize("options", [{"loss": "hinge"}, {"loss": "logistic", "constraint": "nonneg"}, {}])
def test_values_come_back_in_their_own_order(search, options):
    X, y = sample_arrays()
    options = {"loss": "squared-hinge", "scale": True} | options
    values = [0.01, 0.1, 0.001, 0.1, 0.03]
    for value, model in zip(values, sps_cli.path(X, y, search, np.array(values), **options), strict=True):
        single = sps_cli.train(X, y, **{"l2": 0, search: value}, **options)
        assert model.problem == single.problem and model.result["converged"]
        assert model.result["objective"] == pytest.approx(single.result["objective"], rel=1e-4)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"l1": 0.1}, "path chooses l1"),
        ({"c": 1}, "neither c nor"),
        ({"l2_min": 0.1}, "l2_min has no place"),
        ({"values": []}, "at least one"),
        ({"values": 0.1}, "sequence"),
        ({"values": [0.1, 0]}, "values must be a positive number"),
        ({"values": [0.1], "points": 3}, "not both"),
        ({"l1_max": 0.1, "l1_min": 1}, "above its largest"),
        ({"search": "c"}, "search must be"),
        ({"calibrate": True}, "no calibrate"),
        ({"loss": "one-class"}, "no penalty"),
    ],
)
def test_what_is_refused(options, words):
    with pytest.raises(sps_cli.InputError, match=words):
        sps_cli.path(*sample_arrays(), **options)


def test_the_command_writes_what_python_returns():
    write_svm("data", *with_classes("tall", 3))
    options = ["path", "data", "--loss", "logistic", "--intercept", "--points", 12]
    report = sps_json(*options, "--models", "saved")
    models = sps_cli.path(sps_cli.load("data"), loss="logistic", intercept=True, points=12)
    table = read_table(report["weights"])
    assert report["weights"] == "data.path.csv" and len(os.listdir("saved")) == 12
    for point, model in zip(report["path"], models, strict=True):
        assert (point["l1"], point["objective"]) == (model.problem["l1"], model.result["objective"])
        assert point["gap"] <= 1e-4 and point["nonzero_weights"] == np.count_nonzero(model.coef)
        assert np.array_equal(sps_cli.load_model(point["model"]).coef, model.coef)
        written = np.zeros((3, 21))
        for row in (row for row in table if int(row["point"]) == point["point"]):
            written[int(row["class"]), int(row["feature"] or 0)] = float(row["weight"])
        assert np.array_equal(written, np.column_stack([model.intercept, model.coef]))
    shown = sps(*options).out.splitlines()
    assert shown[2].split() == ["point", "l1", "objective", "gap", "weights"] and len(shown) == 15


def test_names_stay_text_in_the_table_and_the_picture():
    rows = (f"{k % 2 + k % 3 / 9},{k % 2 - k % 5 / 9},{'ab'[k % 2]}\n" for k in range(40))
    write("t.csv", '"=cmd,x",$size$,y\n' + "".join(rows))
    sps("path", "t.csv", "--loss", "logistic", "--preset", "table", "--points", 5, "--plot", "p.svg")
    assert {row["name"] for row in read_table("t.csv.path.csv")} == {"'=cmd,x", "$size$", "intercept"}
    picture = Path("p.svg").read_text()
    assert "=cmd,x" in picture and "$size$" in picture and "Oblique" not in picture  # as a formula would be


def test_a_path_without_any_weight_is_drawn():
    sps("path", TRAIN, "--values", "1e6", "--plot", "p.png")
    assert Path("p.png").stat().st_size > 1000


def test_the_commands_refusals_come_before_any_fit():
    assert "'x'" in refusal("path", TRAIN, "--values", "1,x")
    assert "overwrite the input" in refusal("path", write("data", TRAIN.read_bytes()), "-o", "data")
    assert "cannot make the folder data" in refusal("path", TRAIN, "--models", "data")
    assert ".png" in refusal("path", TRAIN, "--plot", "p.jpg")


def test_unproven_points_are_named():
    report = sps_json("path", TRAIN, "--values", "0.01,0.001", "--max-time", 0, "--strict", code=3)
    assert codes_of(report) == ["not_converged"] and "0.001" in report["warnings"][0]["message"]
    _, messages = warnings_of(sps_cli.path, *sample_arrays(), values=[0.01, 0.001], max_iter=1)
    assert len(messages) == 1 and "iterations" in messages[0]


def test_a_signal_keeps_the_points_so_far():
    X, y = arrays("one-hot")
    write_svm("data", X[:3000, :400].toarray(), y[:3000])
    arguments = command("path", "data", "--points", 1000, "--tol", 1e-9, "--models", "saved")
    with subprocess.Popen(
        arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as job:
        wait_until(lambda: os.path.exists("saved/0002.model.json"))
        job.send_signal(signal.SIGTERM)
        _, err = job.communicate(timeout=60)
    assert job.returncode == 143 and b"interrupted after" in err
    assert int(read_table("data.path.csv")[-1]["point"]) == len(os.listdir("saved")) < 1000
