"""The options that let a table through which is refused without them. Each refusal names its option."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from people import scores
from support import CLEAN, RAW, codes_of, features_in, read_json, refusal, sps, sps_json, train, write

import sps_cli

SQUARED = "--loss", "squared", "--preset", "table"


@pytest.mark.parametrize(
    "arguments, advice, rows",
    [
        ([RAW / "missing_target.csv", *SQUARED], r"--skip-unlabelled", 27),
        ([RAW / "missing_target.csv", "--preset", "auto"], r"--skip-unlabelled", 27),
        ([RAW / "stray.csv", *SQUARED], r"--missing '.*?'", 60),
        ([RAW / "units.csv", *SQUARED], r"--skip-rows \d+", 30),
        ([RAW / "units.csv", "--preset", "auto"], r"--skip-rows \d+", 30),
        ([RAW / "two_headers.csv", "--label-column", "late"], r"--skip-rows \d+", 30),
    ],
)
def test_the_refusal_names_the_option_that_cures_it(arguments, advice, rows):
    options = shlex.split(re.search(advice, refusal("train", *arguments))[0])
    assert sps_json("train", *arguments, *options)["rows"] == rows


@pytest.mark.parametrize("label, names", [("y", ["a", "b"]), ("kg", ["m", "s"])])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_the_header_that_stays_is_the_one_with_the_label(label, names, ending):
    lines = ['A "title', "", "a,b,y", "m,s,kg", "1,2,0", "3,4,1", "5,x,1"]
    write("t.csv", ending.join(lines[:-1]))
    found = features_in("t.csv", skip_rows=3, label_column=label)
    assert list(found) == names and found[names[0]].tolist() == [1, 3]
    error = refusal("train", write("t.csv", ending.join(lines)), "--skip-rows", 3, "--label-column", label)
    assert "t.csv:7" in error


def test_more_skipped_lines_than_the_sample_has():
    write("t.csv", "junk; more; junk\n" * 500 + "x,y\n1,0\n2,1\n")
    assert features_in("t.csv", skip_rows=500)["x"].tolist() == [1, 2]
    assert "no rows" in refusal("train", "t.csv", "--skip-rows", 600)


def test_new_rows_may_have_the_units_too():
    sps("train", RAW / "units.csv", "--skip-rows", 1, *SQUARED, "-o", "model")
    assert "--skip-rows 1" in refusal("predict", "model", RAW / "units.csv")
    done = sps("predict", "model", RAW / "units.csv", "--skip-rows", 1)
    assert len(done.out.splitlines()) == 30 and "warning" not in done.err


def test_a_sentinel_is_missing_in_training_and_in_new_rows():
    assert "likely_sentinel" in codes_of(sps_json("train", RAW / "sentinel.csv", *SQUARED))
    report = sps_json("train", RAW / "sentinel.csv", "--preset", "auto", "--missing", -999, "-o", "model")
    assert report["train_mae"] < 0.55 and not codes_of(report)
    found = scores("model", write("new.csv", "temp,y\n-999,0\n-999.00,0\nNA,0\n20,0\n"))
    assert found[0] == found[1] == found[2] != found[3]
    model = sps_cli.load_model("model")
    assert model.scores(sps_cli.load("new.csv")).tolist() == found
    assert model.scores(pd.DataFrame({"temp": [-999, 20]})).tolist() == found[2:]


@pytest.mark.parametrize(
    "content",
    [
        "x,c,y\n0,a,0\n2,none,1\n4,0,0\n",
        "@relation r\n@attribute x real\n@attribute c {a,none,0}\n@attribute y {0,1}\n"
        "@data\n{}\n2,none,1\n{0 4,1 0}\n",
    ],
)
def test_zero_and_a_word_may_be_missing_but_classes_stay(content):
    found = features_in(write("t", content), missing=[0, "none"])
    assert {name: own.round(9).tolist() for name, own in found.items()} == {
        "x": [3, 2, 4],
        "x=NA": [1, 0, 0],
        "c=a": [1, 0, 0],
        "c=NA": [0, 1, 1],
    }
    assert sps_cli.load("t", missing=0).classes == ["0", "1"]


def test_a_missing_number_is_no_label_of_a_regression():
    write("t.csv", "x,y\n1,2.5\n2,-999\n3,4.5\n")
    assert "--skip-unlabelled" in refusal("train", "t.csv", *SQUARED, "--missing", -999)
    assert sps_json("train", "t.csv", *SQUARED, "--missing", -999, "--skip-unlabelled")["rows"] == 2
    with pytest.raises(sps_cli.InputError, match="skip_unlabelled"):
        train(sps_cli.load("t.csv"), loss="squared", missing=-999)


@pytest.mark.parametrize("loss", ["hinge", "squared"])
def test_unlabelled_rows_leave_no_trace(loss):
    frame = pd.DataFrame({"x": [1, 9, 2, 9, 3], "c": list("azbza"), "y": [0, None, 1, None, 1]})
    frame.to_parquet("t.parquet")
    write("t.csv", frame.to_csv(index=False).replace("z,\n", "z,NA\n", 1))
    arff = "@relation r\n@attribute x real\n@attribute c {a,b,z}\n@attribute y real\n@data\n"
    write("t.arff", arff + "{0 1}\n9,z,?\n2,b,1\n{0 9,1 z,2 ?}\n3,a,1\n")
    expected = train(frame.dropna(), loss=loss)
    for path in ("t.csv", "t.parquet", "t.arff"):
        done = sps("train", path, "--skip-unlabelled", "--loss", loss, "-o", "model")
        assert "skipped 2 rows" in done.err
        assert sps_cli.load_model("model").coef == pytest.approx(expected.coef)
        assert sps_json("evaluate", "model", path, "--skip-unlabelled")["rows"] == 3
    assert len(sps("predict", "model", "t.csv", "--skip-unlabelled").out.splitlines()) == 5


def test_weights_from_a_column_are_those_from_a_file():
    table = RAW / "weight_column.csv"
    assert "--weight-column" in refusal("train", table, "--weights", "w")
    assert "--weight-column" in refusal("train", table, "--label-weights")
    apart = (
        "--ignore-column",
        "w",
        "--weights",
        write("w.txt", pd.read_csv(table)["w"].to_csv(index=False, header=False)),
    )
    expected = sps_json("train", table, *apart, "-o", "expected")
    assert (
        sps_json("train", table, "--weight-column", "w", "--test", table, "-o", "model")["objective"]
        == expected["objective"]
    )
    assert sps_json("evaluate", "model", table, "--weight-column", "w")["objective"] == pytest.approx(
        expected["objective"]
    )
    sps("convert", table, "--weight-column", "w", "-o", "with.sps")
    sps("convert", table, "-o", "without.sps")
    for path in ("with.sps", "without.sps"):
        assert sps_json("train", path, "--weight-column", "w")["objective"] == pytest.approx(
            expected["objective"]
        )
    for rows in (sps_cli.load(table), pd.read_csv(table)):
        assert train(rows, weight_column="w").coef == pytest.approx(sps_cli.load_model("expected").coef)
    assert "not both" in refusal("train", table, "--weight-column", "w", "--weights", "w.txt")


@pytest.mark.parametrize("cell", ["-1", "", "heavy", "inf"])
def test_a_bad_weight_is_refused_with_its_line(cell):
    error = refusal("train", write("t.csv", f"x,w,y\n1,1,0\n2,{cell},1\n"), "--weight-column", "w")
    assert "t.csv:3" in error and "a weight must be" in error


def test_several_label_columns_are_the_sets_of_libsvm_text():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 2)).round(2)
    Y = X @ [[1, -1, 1], [1, 1, 0]] > 0
    frame = pd.DataFrame(
        {"b": Y[:, 1], "u": X[:, 0], "a": Y[:, 0] * 1, "v": X[:, 1], "c": np.where(Y[:, 2], "yes", "no")}
    )
    expected = train(X, Y * 1, multilabel=True)
    write("t.csv", frame.to_csv(index=False))
    frame.to_parquet("t.parquet")
    for path, labels in (("t.csv", ["a,b,c"]), ("t.parquet", ["c", "a", "b"])):
        sps("train", path, "--multilabel", *(f"--label-column={own}" for own in labels), "-o", "model")
        assert read_json("model")["classes"] == ["a", "b", "c"]
        assert sps_cli.load_model("model").coef == pytest.approx(expected.coef)
        assert sps_json("evaluate", "model", path)["micro_f1"] == pytest.approx(
            expected.result["train_micro_f1"]
        )
        assert not sps("predict", "model", path).err
    assert train(frame, multilabel=True, label_column=["a", "b", "c"]).coef == pytest.approx(expected.coef)
    assert "t.csv:2" in refusal("train", "t.csv", "--multilabel", "--label-column", "a,u")
    assert "--multilabel" in refusal("train", "t.csv", "--label-column", "a,b")
    assert "idle_option" in codes_of(sps_json("train", "t.csv", "--label-column", "a", "--label-column", "b"))


def test_the_labels_of_an_arff_file():
    assert "--label-column" in refusal("train", RAW / "tags.arff", "--multilabel")
    data = sps_cli.load(RAW / "tags.arff", multilabel=True, label_column=["a", "b"])
    assert data.labels.tolist() == [[1, 0], [0, 1], [1, 1], [0, 0]]


@pytest.mark.parametrize(
    "options",
    [["--text", "x"], ["--date", "x"], ["--missing", "0"], ["--skip-unlabelled"], ["--group-column", "x"]],
)
def test_libsvm_text_has_no_columns(options):
    assert f"{options[0]} is for tables" in refusal("train", CLEAN, *options)


@pytest.mark.parametrize(
    "options",
    [
        ["--text", "x", "--date", "x"],
        ["--text", "y"],
        ["--weight-column", "x", "--group-column", "x"],
        ["--categorical", "x", "--amount", "x"],
    ],
)
def test_a_column_has_one_job(options):
    error = refusal("train", write("t.csv", "x,z,y\n1,1,0\n2,2,1\n"), *options)
    assert options[-2] in error and f"'{options[-1]}'" in error
