"""Words and gaps in tables, against pandas and scikit-learn."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from people import PEOPLE, RNG, RUN, people, scores
from support import FIXTURES, read_json, refusal, same_report, slow, sps, sps_json, table_path, write

import sps_cli
from benchmarks.tables import REAL, five_folds
from sps_cli.data import vocabulary
from sps_cli.formats.options import ReadOptions
from sps_cli.system.reporter import Reporter
from sps_cli.workflows import fit
from sps_cli.workflows.predict import Scorer

NAMES = "sex=female sex=male age age=NA port=C port=Q port=S port=NA deck=0 deck=3 deck=20 paid fare".split()  # noqa: SIM905


def by_pandas(frame, mean):
    ones = pd.get_dummies(frame[["sex", "port", "deck"]].fillna("NA").astype(str), prefix_sep="=")
    numbers = {
        "age": frame["age"].fillna(mean),
        "age=NA": frame["age"].isna(),
        "paid": frame["paid"],
        "fare": frame["fare"],
    }
    return ones.assign(**numbers).reindex(columns=NAMES, fill_value=0).to_numpy(float)


def test_features_are_those_that_pandas_makes():
    data = sps_cli.load(people(), label_column="lived", categorical="deck")
    assert data.feature_names == NAMES and "left out as nearly unique: 'name'" in data.notes[0]
    assert data.to_scipy().toarray()[:, 1:] == pytest.approx(by_pandas(PEOPLE, PEOPLE["age"].mean()))
    columns = {column["name"]: column for column in sps_json("inspect", "t.csv", *RUN[:4])["columns"]}
    assert [columns[name]["kind"] for name in ("name", "port", "age")] == [
        "left out",
        "categories",
        "numbers",
    ]
    assert columns["age"]["gaps"] == PEOPLE["age"].isna().sum() and columns["port"]["categories"] == 4


def test_next_months_file_gets_the_training_encoding():
    sps("train", people(), *RUN, "-o", "model")
    model, new = read_json("model"), PEOPLE[:9].copy()
    new.loc[0, "port"], new.loc[1, "deck"], new.loc[2, "fare"], new["age"] = "Z", 7, np.nan, np.nan
    filled = by_pandas(new.fillna({"fare": PEOPLE["fare"].mean()}), PEOPLE["age"].mean())
    expected = pytest.approx(filled @ model["coef"][0] + model["intercept"][0])
    people(new[new.columns[::-1]], "new.csv")
    assert (
        scores("model", "new.csv") == expected
        and scores("model", "-", input=new.to_csv(index=False)) == expected
    )
    assert "2 cells hold a category not seen in training" in sps("predict", "model", "new.csv").err
    assert sps_json("evaluate", "model", "new.csv")["unseen_categories"] == 2
    for given in (new, sps_cli.load("new.csv", label_column="lived")):
        with pytest.warns(UserWarning, match="2 cells hold a category"):
            assert sps_cli.load_model("model").scores(given) == expected
    new["fare"] = ["12x", *new["fare"][1:]]
    assert "new.csv:2: row 2, column 7 ('fare') holds '12x'" in refusal(
        "predict", "model", people(new, "new.csv")
    )


def test_a_model_of_numbers_keeps_format_1_and_still_fills_missing():
    sps("train", write("t.csv", "a,b,y\n1,2,0\n3,8,1\n"), "-o", "model")
    assert read_json("model")["format_version"] == 1
    assert scores("model", write("u.csv", "a,b\n?,1\n")) == scores("model", write("v.csv", "a,b\n2,1\n"))
    old = read_json(FIXTURES / "v1-table.model.json")["feature_names"]
    write("u.csv", ",".join(old) + "\n" + ",".join(["NA"] + ["1"] * (len(old) - 1)))
    assert (
        "u.csv:2" in (error := refusal("predict", FIXTURES / "v1-table.model.json", "u.csv"))
        and "no mean" in error
    )


def test_held_out_rows_teach_the_encoding_nothing():
    frame = PEOPLE.assign(port=[f"p{k // 2}" for k in range(120)])
    report = sps_json("train", people(frame), *RUN, "--holdout", 0.5, "-o", "held")
    sps("split", "t.csv", *RUN[:2], "--holdout", 0.5, "--train", "a.csv", "--test", "b.csv")
    apart = sps_json("train", "a.csv", *RUN, "--test", "b.csv", "-o", "apart")
    assert read_json("held")["encoding"] == same_report(read_json("apart")["encoding"])
    assert report["test"]["unseen_categories"] == apart["test"]["unseen_categories"] > 0
    assert report["test"]["mean_loss"] == pytest.approx(apart["test"]["mean_loss"], rel=1e-2)


def test_each_fold_learns_its_own(monkeypatch):
    means = []
    formulate = fit.formulate

    def watched(data, *arguments):
        means.append((data.rows, data.encoding.columns[data.encoding.names.index("age")].mean))
        return formulate(data, *arguments)

    monkeypatch.setattr(fit, "formulate", watched)
    monkeypatch.setattr("sps_cli.workflows.chains.formulate", watched)
    sps("tune", people(), *RUN, "--points", 1, "--folds", 3)
    assert [rows for rows, _ in means] == [80, 80, 80, 120] and len(set(means)) == 4


def test_the_mean_follows_the_weights():
    frame = pd.DataFrame({"a": [1, 5, np.nan, 2], "b": [1, 0, 1, 0]})
    sps_cli.train(frame, [0, 1, 0, 1], weights=[3, 1, 1, 0]).save("model")
    assert read_json("model")["encoding"][0]["mean"] == pytest.approx(2)


@pytest.mark.parametrize("value", [2.0, -0.1])
def test_a_column_with_one_value_stays_constant_when_its_gaps_are_filled(value):
    rng = np.random.default_rng(0)
    for _ in range(5):
        frame = pd.DataFrame({"a": np.where(rng.random(50) < 0.4, np.nan, value), "b": rng.normal(size=50)})
        sps_cli.train(frame, np.arange(50) % 2, weights=rng.random(50)).save("model")
        assert read_json("model")["encoding"][0]["mean"] == value


def test_bounds_take_the_names_of_categories():
    write("bounds", "sex=female -inf 0\nsex=male 0 inf\n")
    sps("train", people(), *RUN, "--bounds", "bounds", "-o", "model")
    female, male = read_json("model")["coef"][0][:2]
    assert female <= 0 <= male


@pytest.mark.parametrize(
    "cells, is_text",
    [
        ([f"{k}.5" for k in range(99)] + ["1o.5"], False),
        (["oops"] * 4 + [str(k % 3) for k in range(500)], False),  # however early they come
        ([f"{k}.5" for k in range(60)] + ["unknown"] * 40, False),
        ([str(k) for k in range(40)] + ["none"] * 60, False),
        ([f"0.{k}" for k in range(99)] + ["5%"], False),
        ([str(k) for k in range(99)] + ["(3)", "(4)"], False),
        (["2", "3", "4", "5more"] * 25, True),
        ([str(k % 50) for k in range(300)] + [f"PC {k % 20}" for k in range(100)], True),  # however late
        (["true", "false", "maybe"] * 30, True),
        (["a", '"1,5"', "2.5"] + ["b"] * 40, True),
    ],
)
def test_a_typo_never_retypes_a_column(cells, is_text):
    write("t.csv", "x,z,y\n" + "".join(f"{cell},1.5,{k % 2}\n" for k, cell in enumerate(cells)))
    if not is_text:
        line = 2 + next(k for k, cell in enumerate(cells) if not cell.replace(".", "").isdecimal())
        assert f"t.csv:{line}: row {line}, column 1 ('x') holds" in refusal("train", "t.csv")
    assert (
        sps_json("inspect", "t.csv", *["--categorical", "x"] * (not is_text))["columns"][0]["kind"]
        == "categories"
    )


@pytest.mark.parametrize("header", ["", "colour,size,kind\n"])
def test_a_table_of_words_alone(header):
    write("t.csv", header + "red,big,x\nblue,small,z\n?,big,z\n" * 5)
    report = sps_json("train", "t.csv", "--label-column", "last", "-o", "model")
    assert (report["rows"], report["features"], report["train_accuracy"]) == (15, 5, 1)


@pytest.mark.parametrize(
    "text, rows",
    [
        ("a,spam\n1,spam\n2,ham\n", 2),
        ("A5,red,x\n7,red,z\nB6,blue,x\nA5,red,z\n", 4),
        ("?,red,x\n7,blue,z\n", 2),
    ],
)
def test_words_in_the_first_row_make_it_a_header_only_above_numbers(text, rows):
    assert sps_cli.load(write("t.csv", text), label_column="last").rows == rows


def test_the_limit_on_categories_ends_the_reading_and_ids_take_no_memory(monkeypatch):
    monkeypatch.setattr(vocabulary, "SURELY_UNIQUE", 1000)
    monkeypatch.setattr(vocabulary, "MOST_CATEGORIES", 2000)
    write("t.csv", "id,x,y\n" + "".join(f"user-number-{k},{k % 5},{k % 2}\n" for k in range(200_000)))
    error = refusal("train", "t.csv", "--categorical", "id")
    assert "more than 2,000 different values" in error and int(error.split(":")[2]) < 100_000
    data = sps_cli.load("t.csv")
    assert data.feature_names == ["x"] and len(data._loaded.unlabelled.vocabulary.words) < 100_000


def test_twin_categories_get_a_warning_and_real_tables_none():
    frame = PEOPLE.assign(sex=np.where(PEOPLE.index == 50, "Male", PEOPLE["sex"]))
    (warning,) = sps_json("train", people(frame), *RUN)["warnings"]
    assert (
        warning["code"] == "twin_categories"
        and "t.csv:52: 'male', 'Male' in column 2 ('sex')" in warning["message"]
    )
    for name, (label, left_out) in REAL.items():
        options = ["--label-column", label, *(f"--ignore-column={column}" for column in left_out)]
        assert not sps_json("inspect", table_path(name), *options)["warnings"]


def test_dollars_and_cents_give_the_same_model():
    prices = 2e5 + 3e3 * PEOPLE["fare"] + 5e4 * (PEOPLE["sex"] == "male") + RNG.normal(0, 5e3, 120)
    X = PEOPLE[["sex", "fare", "age"]]
    dollars, cents = (
        sps_cli.train(X, unit * prices, loss="absolute", preset="table", tol=1e-10) for unit in (1, 100)
    )
    assert cents.coef / 100 == pytest.approx(dollars.coef, rel=1e-3, abs=1)
    assert dollars.problem["intercept"] and dollars.result["train_mae"] < 5e3


def test_a_kept_column_comes_first_and_stays_text():
    frame = PEOPLE[:4].assign(name=["007", "a\tb\nc", "=1+1", "-5"])
    sps("train", people(), *RUN, "-o", "model")
    run = "predict", "model", people(frame, "new.csv"), "--keep-column", "name", "--keep-column", "deck"
    lines = [line.split("\t") for line in sps(*run).out.splitlines()]
    assert [line[:2] for line in lines] == [
        [n, str(d)] for n, d in zip(["007", "a\\tb\\nc", "=1+1", "-5"], frame["deck"], strict=True)
    ]
    sps(*run, "-o", "out.tsv")
    assert pd.read_csv("out.tsv", sep="\t", header=None)[0].tolist()[2:] == ["'=1+1", "-5"]
    assert "no column 'id' to keep" in refusal(*run, "--keep-column", "id")


@pytest.mark.parametrize(
    "name, reference",
    [slow("adult.csv.xz", 0.851), slow("bank.csv.xz", 0.901), ("titanic.csv", 0.813), ("ames.csv", 16188)],
)
def test_real_tables_score_as_with_scikit_learn(name, reference):
    """The references are of one-hot columns, mean imputation and standardising, then LinearSVC or Ridge."""
    table_path(name)
    assert five_folds(name) <= 1.1 * reference if reference > 1 else five_folds(name) >= reference - 0.015


@pytest.mark.filterwarnings("ignore:X. one feature a category")
def test_predict_holds_no_more_of_a_longer_table(monkeypatch):
    """Each row brings a category that the model has never seen."""
    monkeypatch.setattr("sps_cli.formats.tables.cells.MOST_REMEMBERED", 500)
    model = sps_cli.train(PEOPLE, label_column="lived", preset="table")._model

    def peak(copies):
        frame = pd.concat([PEOPLE] * copies).assign(port=lambda own: [f"p{k}" for k in range(len(own))])
        scorer = Scorer(model, [people(frame)], ReadOptions(block_bytes=20_000, threads=1), Reporter())
        tracemalloc.start()
        rows = sum(scores.shape[1] for block in scorer for _, scores in block.runs)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert rows == len(frame)
        return most

    peak(1)  # for the imports
    assert peak(200) < 1.2 * peak(20)
