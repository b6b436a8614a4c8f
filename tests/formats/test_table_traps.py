"""Tables that used to be misread with exit code 0: no row is lost, and no column shifted."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES, TRAPS, codes_of, read_json, refusal, sps, sps_json, write

import sps_cli
from sps_cli.workflows import checkpoint

TRUTH = (TRAPS / "truth.txt").read_text().split()


def share_right(done):
    return np.mean(np.array(done.out.split()) == TRUTH)


def dense(path, **options):
    data = sps_cli.load(path, **options)
    return data.feature_names, data.to_scipy().toarray()[:, 1:].tolist(), data.labels.tolist()


@pytest.mark.parametrize("name", ["open_quote.csv", "two_quotes.tsv"])
def test_a_stray_quote_is_refused_where_it_opens(name):
    assert f"{name}:201: a quote opens" in refusal("train", TRAPS / name, "--ignore-column", "note")
    with pytest.raises(sps_cli.InputError, match=":201: a quote opens"):
        sps_cli.load(TRAPS / name, ignore_columns="note")


@pytest.mark.parametrize(
    "body, words",
    [
        (
            '1,2,"so good\n0,3,ok\n1,4,5"\n0,5,ok\n',
            "t.csv:3: a quote opens in this row and takes in the rows up to line 5",
        ),
        ('1,2,"so good\n0,3,5"\n0,5,ok\n', "t.csv:3: a quote opens"),
        ('1,2,"so good\n0,3,"fine"\n', "t.csv:3: a quote opens"),
        ('1,2,"so good', "t.csv:3: a quote opens in this row and does not close"),
        ('1,"2"5,ok\n', "t.csv:3: column 2 ('a') holds '\"2\"5'"),
    ],
)
def test_quotes_that_would_join_rows_or_change_a_value(body, words):
    assert words in refusal(
        "train", write("t.csv", "label,a,note\n0,1,ok\n" + body), "--ignore-column", "note"
    )


def test_harmless_quotes_are_still_read():
    text = 'label,a,note\n0,"1" ,"Hi" she said\n1,2,5" disk\n0,3,"two\nlines, and ""more"""\n1,4,"1,2\n3"\n'
    assert dense(write("t.csv", text), ignore_columns="note") == (["a"], [[1], [2], [3], [4]], [0, 1, 0, 1])


@given(
    st.lists(st.text('ab ,;"\n\t', max_size=12), min_size=3, max_size=6),
    st.integers(0, 2),
    st.sampled_from(",;\t"),
)
def test_any_text_that_a_csv_writer_quotes_loses_no_row(notes, place, delimiter):
    rows = [["a", "label"], *([str(k + 0.5), str(k % 2)] for k in range(len(notes)))]
    for row, note in zip(rows, ["note", *notes], strict=True):
        row.insert(place, note)
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    _, values, labels = dense(write("t.csv", text.getvalue()), ignore_columns="note", delimiter=delimiter)
    assert (values, labels) == ([[k + 0.5] for k in range(len(notes))], [k % 2 for k in range(len(notes))])


def test_a_short_row_may_be_shifted_and_gets_a_warning():
    write("t.csv", "label,a,b,id\n0,1,2,70\n1,3,71\n0,2,2,72\n1,5,1,73\n")
    (warning,) = sps_json("inspect", "t.csv", "--ignore-column", "id")["warnings"]
    assert warning["code"] == "short_row" and "t.csv:3" in warning["message"]


def test_a_first_row_with_empty_cells_is_no_title():
    write("t.csv", "1,,,x\n1,2,3,y\n4,5,6,x\n4,7,6,y\n")
    assert sps_json("train", "t.csv", "--label-column", "last")["rows"] == 4


@pytest.mark.parametrize(
    "name, label, names, first_row, first_label",
    [
        ("r_rownames.tsv", "last", ["a", "b"], [-1.81, -1.25], "ill"),
        ("r_default.txt", "y", ["a", "b"], [1.5, 2.5], 0),
        ("numeric_header.csv", "last", ["0", "1", "2"], [0.65, 0.32, 2.26], "yes"),
        ("bool.csv", None, ["a", "flag"], [1, 1], "p"),
        ("savetxt.txt", "last", ["a", "b"], [1.5, 2], 0),
        ("pandas_default.csv", "last", ["0", "1"], [1.5, 2.5], 1),
    ],
)
def test_headers_as_r_numpy_and_pandas_write_them(name, label, names, first_row, first_label):
    found, values, labels = dense(TRAPS / name, label_column=label)
    assert (found, values[0], labels[0]) == (names, first_row, first_label)
    assert len(values) == (TRAPS / name).read_text().count("\n") - 1
    label_option = ["--label-column", label] if label else []
    sps("train", TRAPS / name, *label_option, "-o", "model")
    assert len(sps("predict", "model", TRAPS / name).out.split()) == len(values)


@pytest.mark.parametrize(
    "text, names",
    [
        ("# a,b,y\n1.5,2,0\n3,4,1\n", ["a", "b"]),
        ("# made on a Monday by hand\n# a b y\n1.5 2 0\n3 4 1\n", ["a", "b"]),
        ("# made on a Monday by hand\n1.5 2 0\n3 4 1\n", ["column 1", "column 2"]),
        ("#,b,y\n1.5,2,0\n3,4,1\n", ["#", "b"]),
        ("# of rooms,b,y\n1.5,2,0\n3,4,1\n", ["# of rooms", "b"]),
        ('"","a","b","y"\n"1",1.5,2,0\n"2",3,4,1\n', ["a", "b"]),
        ("a,b,y\nMazda,1.5,2,0\nFiat,3,4,1\n", ["a", "b"]),
        ("400.5,402.1,class\n1.5,2,0\n3,4,1\n", ["400.5", "402.1"]),
    ],
)
def test_other_headers_of_those_kinds(text, names):
    assert dense(write("t.txt", text), label_column="last") == (names, [[1.5, 2], [3, 4]], [0, 1])


@pytest.mark.parametrize(
    "text, rows, words",
    [
        ("0,1,2\n1.5,2,0\n3,4,1\n", 2, "--no-header"),
        ("0,1,2\n1,2,0\n3,4,1\n", 3, "--header"),
        ("a,b,c\n1.5,2,3,0\n3.5,4,5,1\n", 2, "give every column a name"),
        ("400.5,402.5,kind\n" + "1,2,x\n3,4,z\n" * 20, 41, "--header"),
    ],
)
def test_a_doubtful_first_row_gets_a_warning(text, rows, words):
    report = sps_json("train", write("t.csv", text), "--label-column", "last", "--intercept", "-q")
    assert report["rows"] == rows and report["warnings"][0]["code"] == "header_guessed"
    assert "t.csv:1" in report["warnings"][0]["message"] and words in report["warnings"][0]["message"]


def test_a_table_without_a_header_is_read_as_in_training():
    sps("train", TRAPS / "plain.csv", "--label-column", "last", "-o", "plain")
    done = sps("predict", "plain", TRAPS / "plain_new_with_id.csv", "-q")
    assert "column 4 is taken for the label" in done.err and "--ignore-column" in done.err
    assert share_right(sps("predict", "plain", TRAPS / "plain_new_with_id.csv", "--ignore-column", 1)) >= 0.98
    done = sps("predict", "plain", TRAPS / "plain.csv", "-q")
    assert share_right(done) >= 0.98 and not done.err
    done = sps("predict", "plain", TRAPS / "named.csv", "-q")
    assert share_right(done) >= 0.98 and "'a', 'b', 'c'" in done.err

    sps("train", TRAPS / "plain_with_id.csv", "--label-column", "last", "--ignore-column", 1, "-o", "with_id")
    for name in ("plain_with_id.csv", "plain_new_with_id.csv", "plain.csv"):
        assert share_right(sps("predict", "with_id", TRAPS / name)) >= 0.98
    assert sps_json("evaluate", "with_id", TRAPS / "plain_with_id.csv")["accuracy"] >= 0.98


def test_a_last_column_that_training_left_out_is_left_out_again():
    lines = (TRAPS / "plain.csv").read_text().splitlines()
    write("t.csv", "".join(f"{line},{k}\n" for k, line in enumerate(lines)))
    sps("train", "t.csv", "--label-column", 4, "--ignore-column", "last", "-o", "model")
    assert share_right(sps("predict", "model", "t.csv")) >= 0.98


@pytest.mark.parametrize(
    "text, line",
    [("a,b,c\n1,0,0\n,,\n0,1,0\n", 3), ("a,b,c\n1,0,0\n0,1,0\n\n0,1,0\n", 4), ("1:1\n\n2:1\n", 2)],
)
def test_a_record_without_a_prediction_is_named(text, line):
    sps("train", TRAPS / ("named.csv" if "," in text else "base1.svm"), "-o", "model")
    assert f"warning: new:{line}: " in sps("predict", "model", write("new", text), "-q").err
    whole = "".join(row + "\n" for row in text.split() if row != ",,") + "\n"
    assert not sps("predict", "model", write("new", whole), "-q").err


def test_python_refuses_the_targets_that_the_shell_refuses():
    path = TRAPS / "thousands.csv"
    words = refusal("train", path, "--loss", "absolute").removeprefix("error: ").strip()
    model = sps_cli.train(np.eye(2), [1.0, 2.0], loss="absolute", intercept=True)
    for use in (lambda d: sps_cli.train(d, loss="absolute"), lambda d: sps_cli.evaluate(model, d)):
        with pytest.raises(sps_cli.InputError) as refused:
            use(sps_cli.load(path))
        assert str(refused.value) == words
    with pytest.warns(UserWarning, match="ambiguous"):
        assert len(sps_cli.load(path).labels) == 4
    with pytest.raises(sps_cli.InputError, match="t.csv:2: a value such as 1,234"):
        sps_cli.tune(sps_cli.load(write("t.csv", 'a,y\n1,"1,250"\n2,900\n')), loss="absolute")


def test_the_summary_names_the_label():
    assert "column 'y'; numbers" in sps("train", TRAPS / "points.csv", "--loss", "absolute").out
    done = sps("train", TRAPS / "unlabelled0.svm")
    assert "3 classes: '-1', '0', '+1'" in done.out and "SVMlight" in done.err
    for command in ("train", "inspect"):
        report = sps_json(command, TRAPS / "fraud.csv")
        assert (report["label_column"], report["classes"]) == ("label", ["fraud", "ok"])
        assert "column 'label'; 2 classes: 'fraud', 'ok'" in sps(command, TRAPS / "fraud.csv").out
    targets = np.loadtxt(TRAPS / "prices.csv", delimiter=",", skiprows=1)[:, 2]
    baseline = pytest.approx(np.abs(targets - np.median(targets)).mean())
    assert sps_json("inspect", TRAPS / "prices.csv")["baseline_mae"] == baseline


def test_features_that_only_held_out_rows_have_are_unseen():
    report = sps_json("train", TRAPS / "rare_features.svm", "--holdout", 0.5, "-o", "model")
    assert (report["features"], report["test"]["unseen_features"], codes_of(report)) == (51, 50, [])
    sps("split", TRAPS / "rare_features.svm", "--holdout", 0.5, "--train", "a", "--test", "b")
    sps("train", "a", "-o", "other")
    assert read_json("model")["features"] == read_json("other")["features"]
    assert read_json("model")["coef"][0] == pytest.approx(read_json("other")["coef"][0])


def test_a_checkpoint_that_kept_those_features_goes_on_with_them(monkeypatch):
    run = "train", TRAPS / "rare_features.svm", "--holdout", 0.5, "--method", "sps", "--checkpoint", "state"
    with monkeypatch.context() as patch:  # as format 1 was written
        patch.setattr(checkpoint.Checkpoints, "own_features", False)
        pack = checkpoint._pack
        patch.setattr(
            checkpoint, "_pack", lambda saved: pack({k: saved[k] for k in saved if k != "own_features"})
        )
        sps(*run, "--max-iter", 3)
        whole = sps_json(*run[:-2], "--checkpoint", "other", "--max-iter", 6)
    resumed = sps_json(*run, "--resume", "state", "--max-iter", 6)
    assert (resumed["features"], resumed["objective"]) == (101, whole["objective"])


def test_a_wide_table_compares_each_name_a_few_times(monkeypatch):
    """Counted, so that a search through a list of the columns fails on any machine."""
    from sps_cli.formats.tables import layout as table_layout

    comparisons = 0

    class Name(str):
        __hash__ = str.__hash__

        def __eq__(self, other):
            nonlocal comparisons
            comparisons += 1
            return str.__eq__(self, other)

    monkeypatch.setattr(table_layout, "tidy", lambda cell: Name(cell.strip()))
    names = [f"c{k}" for k in range(2000)]
    write("t.csv", ",".join([*names, "y"]) + "\n" + ("1," * 2000 + "0\n") * 3)
    assert len(sps_cli.load("t.csv", ignore_columns=names[:1000]).features) == 1000
    assert 0 < comparisons < 20 * len(names)


def test_the_index_of_pandas_may_repeat():
    data = sps_cli.load(CASES / "typed" / "index_repeats.csv")
    assert data.feature_names == ["x"] and data.rows == 30 and "index" in data.notes[0]
    assert "has no name" in refusal("train", write("t.csv", ",x\n0,5\n1,6\n0,7\n"), "--label-column", "first")


def test_the_three_rows_of_an_orange_header():
    report = sps_json("inspect", CASES / "typed" / "orange.tab")
    assert report["classes"] == ["no", "yes"] and report["label_column"] == "grew"
    assert report["feature_names"] == ["soil=clay", "soil=sand", "light=shade", "light=sun"]
    body = "1\t2.5\tAnn\t7\tno\n2\t?\tBob\t8\tyes\n"
    head = "deck\tage\tname\tid\tkind\ndiscrete\tcontinuous\tstring\tc\tno yes\n"
    for roles, options in (
        ("\t\tmeta\tignore\tclass\n", {}),
        ("\t\t\t\t\n", {"label_column": "kind", "ignore_columns": "id"}),
    ):
        data = sps_cli.load(write("t", head + roles + body), **options)
        assert data.feature_names == ["deck=1", "deck=2", "age", "age=NA"] and data.classes == ["no", "yes"]
    sps("train", write("t", head + "\t\tm\ti\tclass\n" + body), "-o", "model")
    assert sps("predict", "model", "t").out == "no\nyes\n"


@pytest.mark.parametrize("delimiter", ",;")
def test_an_orange_header_that_a_spreadsheet_has_saved(delimiter):
    text = (CASES / "typed" / "orange.tab").read_text().replace("\t", delimiter)
    assert sps_json("inspect", write("saved.tab", text))["classes"] == ["no", "yes"]


def test_letters_that_only_look_like_an_orange_header():
    for name in ("t.tab", "t.tsv"):
        assert sps_cli.load(write(name, "a\tb\tlabel\nc\td\ts\nm\tw\tc\nc\tw\ts\n")).rows == 3
    assert sps_cli.load(write("t.tsv", "a\tb\tlabel\nc\td\ts\n\tw\tc\nc\tw\ts\n")).rows == 3
