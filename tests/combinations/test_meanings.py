"""Each meaning of a table's cells, from each source and through each entry point, gives the same model."""

import functools
import gzip
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from orders import GIVEN, NAMED, ORDERS, SIGNAL, standardised_features
from sklearn.linear_model import LogisticRegression, Ridge
from support import FIXTURES, call, read_json, refusal, slow, sps, sps_json, warnings_of, write

import sps_cli
from sps_cli.values import flag_of

L2 = 0.01
LABELS = {
    "squared": SIGNAL.round(2),
    "logistic": np.where(SIGNAL > 0, "kept", "returned"),
    "multinomial": pd.qcut(SIGNAL, 3, labels=list("abc")).astype(str),
}
FILES = ("t.csv", "t.parquet", "t.arff", "plain.sps", "named.sps")
WAYS = {"named": NAMED | {"standardise": True, "intercept": True}, "guessed": {"preset": "auto"}}


def flags(options):
    return [word for name, own in options.items() for word in [flag_of(name), own][: 1 + (own is not True)]]


@functools.cache
def expected_scores(loss):
    X = standardised_features()
    weights = ORDERS["weight"]
    strength = 2 * L2 * weights.sum()
    if loss == "squared":
        return Ridge(strength).fit(X, LABELS[loss], weights).predict(X)
    return (
        LogisticRegression(C=1 / strength, tol=1e-12, max_iter=5000)
        .fit(X, LABELS[loss], weights)
        .decision_function(X)
    )


def write_files(loss):
    frame = ORDERS.assign(y=LABELS[loss])
    write("t.csv", frame.to_csv(index=False))
    frame.assign(day=pd.to_datetime(frame["day"], dayfirst=True)).to_parquet("t.parquet")
    declared = [
        f"@attribute {name} {'real' if frame[name].dtype.kind in 'if' else 'string'}\n" for name in frame
    ]
    write(
        "t.arff",
        "".join(["@relation r\n", *declared, "@data\n", frame.to_csv(index=False, header=False, quoting=2)]),
    )
    sps("convert", "t.csv", "-o", "plain.sps")
    sps("convert", "t.csv", *flags(NAMED), "--missing", -999, "-o", "named.sps")
    return frame


def rows_in_python(frame):
    yield from (frame, pl.from_pandas(frame))
    for path in FILES:
        yield sps_cli.load(path)
    yield pickle.loads(pickle.dumps(sps_cli.load("t.csv", preset="auto")))


def printed_scores(model, path):
    done = sps("predict", model, path, "--scores")
    assert "warning" not in done.err
    return np.array([line.split("\t")[1:] for line in done.out.splitlines()], float).squeeze()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("loss", ["squared", slow("logistic"), slow("multinomial")])
def test_every_source_and_entry_point_gives_the_pipelines_model(loss, way):
    frame = write_files(loss)
    expected = pytest.approx(expected_scores(loss), abs=1e-3)
    options = (
        GIVEN
        | WAYS[way]
        | {"tol": 1e-10}
        | ({} if way == "guessed" and loss != "multinomial" else {"loss": loss})
    )
    one_point = {"l2_max": L2, "l2_min": L2, "folds": 2}
    of_path = {name: own for name, own in options.items() if name != "group_column"}
    for path in FILES:
        sps("train", path, *flags(options), "--l2", L2, "-o", "model.json")
        sps("tune", path, *flags(options | one_point), "-o", "tuned.npz")
        sps(
            "path",
            path,
            *flags(of_path),
            "--ignore-column",
            "buyer",
            "--search",
            "l2",
            "--values",
            L2,
            "--models",
            ".",
        )
        for model in ("model.json", "tuned.npz", "1.model.json"):
            assert printed_scores(model, path) == expected, (model, path)
    for rows in rows_in_python(frame):
        trained, messages = warnings_of(sps_cli.train, rows, l2=L2, **options)
        assert not messages
        tuned = sps_cli.tune(rows, **options, **one_point)["model"]
        (on_path,) = sps_cli.path(rows, search="l2", values=[L2], **options)
        for model in (pickle.loads(pickle.dumps(trained)), tuned, on_path):
            assert warnings_of(model.scores, rows)[0] == expected


@pytest.mark.parametrize("loss", ["logistic", slow("squared")])
def test_a_model_reads_every_source_alike(loss):
    frame = write_files(loss)
    expected = pytest.approx(expected_scores(loss), abs=1e-3)
    sps("train", "t.csv", *flags(GIVEN), "--preset", "auto", "--l2", L2, "--tol", 1e-10, "-o", "model")
    model = sps_cli.load_model("model")
    objective = pytest.approx(model.result["objective"])
    for path in FILES:
        assert printed_scores("model", path) == expected
        assert sps_json("evaluate", "model", path, "--weight-column", "weight")["objective"] == objective
    for rows in rows_in_python(frame):
        assert warnings_of(model.scores, rows)[0] == expected


@pytest.mark.parametrize("more", [{}, {"ordered": True, "holdout": 0.2}, {"calibrate": True, "holdout": 0.2}])
def test_the_folds_choose_the_same_penalty_from_every_source(more):
    frame = write_files("logistic")
    options = GIVEN | more | {"preset": "auto"}
    reports = [sps_json("train", path, *flags(options)) for path in FILES]
    reports += [
        warnings_of(sps_cli.train, rows, **options)[0].result for rows in (frame, sps_cli.load("t.csv"))
    ]
    assert len({report["chosen"][report["chosen"].index("--l2") + 1] for report in reports}) == 1
    for report in reports:
        assert report["objective"] == pytest.approx(reports[0]["objective"], rel=2e-4)
        assert report.get("test_accuracy") == reports[0].get("test_accuracy")


def test_several_files_are_one_table():
    frame = write_files("squared")
    write("a.csv", frame[:40].to_csv(index=False))
    frame[40:].iloc[:, ::-1].to_parquet("b.parquet")
    sps(
        "train",
        "a.csv",
        "b.parquet",
        *flags(GIVEN),
        "--preset",
        "auto",
        "--l2",
        L2,
        "--tol",
        1e-10,
        "-o",
        "model",
    )
    assert printed_scores("model", "t.csv") == pytest.approx(expected_scores("squared"), abs=1e-3)


def test_the_stored_model_pickle_and_converted_file_open():
    write_files("squared")
    expected = pytest.approx(expected_scores("squared"), abs=1e-3)
    stored = FIXTURES / "v5-orders.model.json"
    write("stored.sps", gzip.decompress((FIXTURES / "v3.sps.gz").read_bytes()))
    assert read_json(stored)["format_version"] == 5
    for path in ("t.csv", "stored.sps"):
        assert printed_scores(stored, path) == expected
    assert (
        warnings_of(pickle.loads((FIXTURES / "v5-orders-model.pickle").read_bytes()).scores, ORDERS)[0]
        == expected
    )
    sps_cli.load_model(stored).save("again.json")
    assert read_json("again.json") | {"written_by": 0} == read_json(stored) | {"written_by": 0}


@pytest.mark.parametrize(
    "old, new",
    [
        ('"terms":["', '"terms":["a b c'),
        ('"idf":[', '"idf":[1,'),
        ('"%d/%m/%Y"', '"%Q"'),
        ('"weekday":["Mon"', '"weekday":["Moon"'),
        ('"origin":', '"origin":null,"was":'),
        ('"decimal":"point"', '"decimal":"dot"'),
        ('"missing": ["-999"]', '"missing": [-999]'),
    ],
)
def test_a_damaged_entry_is_refused(old, new):
    text = (FIXTURES / "v5-orders.model.json").read_text()
    assert old in text and "damaged" in refusal("inspect", write("model", text.replace(old, new)))


CELLS = [
    ["1", "2.5", "-3", "0", "-999"],
    ["007", "012", "5", "100"],
    ["$1,200.50", "$3", "(4.00)", "950", "1,200", "€7", "5%"],
    ["2024-01-05", "2024-03-01T10:00Z", "2025-12-31 23:59", "1900-01-01"],
    ["13/01/2024", "01/02/2024", "5/6/24", "31/12/2023 8:00 PM"],
    [
        f"the {word} was {other}"
        for word in ("box", "card", "café", "退款")
        for other in ("late", "fine", '"x",\n')
    ],
    ["a", "b", "true", "..."],
]
COLUMNS = st.sampled_from(CELLS).flatmap(
    lambda own: st.lists(st.sampled_from(own), min_size=1, unique=True).flatmap(
        lambda some: st.lists(st.sampled_from([*some * 3, "", "NA"]), min_size=16, max_size=16)
    )
)
OF_A_COLUMN = ["--text", "--date", "--amount", "--code", "--categorical", "--group-column", "--weight-column"]
OPTIONS = st.lists(
    st.sampled_from([*(f"{flag}=c0" for flag in OF_A_COLUMN), "--missing=-999", "--missing=a", "--ordered"]),
    max_size=2,
)


@given(st.lists(COLUMNS, min_size=1, max_size=3), OPTIONS)
def test_any_table_is_refused_or_gives_a_model_that_its_options_repeat(columns, options):
    frame = pd.DataFrame({f"c{k}": own for k, own in enumerate(columns)}).assign(
        x=np.arange(16) % 5, y=[0, 1] * 8
    )
    run = ["train", write("t.csv", frame.to_csv(index=False)), *options, "--l2", 0.1, "--tol", 1e-9]
    done = call([*run, "--preset", "auto", "-o", "model", "--json"])
    if done.returncode:
        assert done.returncode == 2 and b"t.csv" in done.stderr.splitlines()[-1]
        return
    report = json.loads(done.stdout)
    assert sps_json(*run, *report["chosen"])["objective"] == pytest.approx(report["objective"])
    weights = [own for own in options if own.startswith("--weight")]
    measured = sps_json("evaluate", "model", "t.csv", *weights)
    assert measured["objective"] == pytest.approx(report["objective"]) and not measured["unseen_categories"]
    reading = [own for own in options if own != "--ordered" and not own.startswith("--group")]
    if reading == options:
        sps("convert", "t.csv", *reading, "--preset", "auto", "-o", "t.sps")
        assert sps_json("evaluate", "model", "t.sps")["objective"] == pytest.approx(report["objective"])
        assert sps_json("train", "t.sps", *run[2:], "--preset", "auto")["objective"] == pytest.approx(
            report["objective"]
        )
