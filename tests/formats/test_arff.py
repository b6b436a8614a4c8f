"""ARFF as Weka reads it, in time and memory that follow what is written."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import arff as scipy_arff
from support import CASES, codes_of, refusal, sps, sps_json, table_path, write

import sps_cli
from sps_cli.data.preparation import encode
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import load_rows
from sps_cli.formats.stream import BlockStream
from sps_cli.formats.tables import arff
from sps_cli.system.reporter import Reporter

TYPED = CASES / "typed"
HEAD = "@relation r\n@attribute a real\n@attribute c {u,v,'w x'}\n@attribute kind {no,yes}\n@data\n"


def table_of(path, **options):
    """The features by name, and the labels."""
    data = sps_cli.load(path, **options)
    columns = data.to_scipy().toarray()[:, data.features].T.tolist()
    return dict(zip(data.feature_names, columns, strict=True)), data.labels.tolist()


@pytest.mark.parametrize(
    "name, features, labels",
    [
        ("nominal_numbers", {"version=1.1": [1, 0, 1, 0], "version=1.10": [0, 1, 0, 1]}, "nyny"),
        (
            "nominal_NA",
            {"region=EU": [0, 0, 0, 1], "region=NA": [1, 0, 1, 0], "region=?": [0, 1, 0, 0]},
            "nyny",
        ),
        ("spaces", {"a": [1, 3], "b": [2, 4]}, "ny"),
        (
            "sparse_spaced_nominal",
            {"a": [1, 2, 3, 4, 1], "c=u": [1, 1, 0, 1, 1], "c=v": [0, 0, 1, 0, 0]},
            "nnyyn",
        ),
        (
            "string_mixed",
            {
                "a": [1, 2, 3, 4],
                "s=007": [1, 0, 0, 0],
                "s=12": [0, 0, 1, 0],
                "s=15": [0, 0, 0, 1],
                "s=x": [0, 1, 0, 0],
            },
            "nyny",
        ),
    ],
)
def test_declared_values(name, features, labels):
    assert table_of(TYPED / f"{name}.arff") == (features, [{"n": "no", "y": "yes"}[own] for own in labels])


def test_a_real_file_as_scipy_reads_it():
    rows, _ = scipy_arff.loadarff(table_path("diabetes.arff"))
    features, labels = table_of(table_path("diabetes.arff"))
    assert features == {name: rows[name].tolist() for name in rows.dtype.names[:-1]}
    assert labels == [label.decode() for label in rows["class"]]


VALUES = ["0", "00", "1", "1.0", "NA", "a b", "it's", "x,y", "{", "50%", 'q"', "\\", "é"]


def token(value, random):
    if value is None:
        return "?"
    if isinstance(value, float):
        return repr(value)
    if value.isalnum() and random.random() < 0.7:
        return value
    quote = random.choice("'\"")
    return quote + value.replace("\\", "\\\\").replace(quote, "\\" + quote) + quote


@given(
    st.data(),
    st.randoms(use_true_random=False),
    st.sampled_from([20, 1 << 20]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_way_of_writing_gives_the_rows_that_were_written(data, random, block_bytes, line_end):
    nominals = st.lists(st.sampled_from(VALUES), min_size=1, max_size=4, unique=True)
    kinds = [*data.draw(st.lists(st.none() | nominals, min_size=1, max_size=4)), ["no", "01", "1"]]
    numbers = st.sampled_from([0.0, 1.0, -2.5, 1e-300])
    cells = [numbers if kind is None else st.none() | st.sampled_from(kind) for kind in kinds[:-1]]
    rows = data.draw(st.lists(st.tuples(*cells, st.sampled_from(kinds[-1])), min_size=1, max_size=9))

    def joined(tokens):
        return "".join(own + random.choice([",", ", ", " ", "\t", " ,"]) for own in tokens[:-1]) + "".join(
            tokens[-1:]
        )

    lines = ["% made up", "@RELATION r"]
    for k, kind in enumerate(kinds):
        declared = "{" + joined([token(value, random) for value in kind]) + "}" if kind else "NUMERIC"
        lines.append(f"@attribute a{k} {declared} % {{")
    lines += ["", "@data"]
    for row in rows:
        if random.random() < 0.5:
            lines.append(joined([token(value, random) for value in row]) + random.choice(["", " % a, note"]))
            continue
        written = [
            k for k, kind in enumerate(kinds) if row[k] != (kind[0] if kind else 0) or random.random() < 0.2
        ]
        random.shuffle(written)
        lines += [
            "{" + joined([f"{k} {token(row[k], random)}" for k in written]) + "}",
            *["% {"] * random.randrange(2),
        ]
    loaded = load_rows([write("t", line_end.join(lines))], ReadOptions(block_bytes=block_bytes, threads=2))
    classes = loaded.labels.classes
    assert [classes.classes[code] for code in classes.codes] == [row[-1] for row in rows]

    expected = []
    for kind, column in list(zip(kinds, zip(*rows, strict=True), strict=True))[:-1]:
        if kind is None:
            expected.append(list(column))
        elif set(column) != {None}:
            expected += [[float(cell == value) for cell in column] for value in set(column)]
    if expected:
        matrix = encode(loaded.unlabelled).matrix
        found = np.zeros((matrix.rows, matrix.columns))
        values, columns, offsets = matrix.to_csr()
        found[np.repeat(np.arange(matrix.rows), np.diff(offsets)), columns] = values
        assert sorted(found.T.tolist()) == sorted(expected)


@pytest.mark.parametrize(
    "row, words",
    [
        ("1,u,yse", "holds 'yse', which is none of its declared values 'no', 'yes'"),
        ("1,U,no", "column 2 ('c') holds 'U', which is none"),
        ("1,'?',no", "holds '?', which is none"),
        ("1,u,?", "the label is empty or missing"),
        ("one,u,no", "column 1 ('a') holds 'one', which is not a finite number"),
        ("1e999,u,no", "not a finite number"),
        ("1,u", "2 values for 3 attributes"),
        ("1,u,no,4", "4 values for 3 attributes"),
        ("1,'u,no", "does not close"),
        ("1,u,no,{2}", "a weight in braces"),
        ("{0 1}, {2}", "a weight in braces"),
        ("{0 1,3 no}", "has the index 2"),
        ("{99999999999999999999 1}", "has the index 2"),
        ("{0 1,0 2}", "the index 0 stands twice"),
        ("{a 1}", "needs its index"),
        ("{0 1, 1}", "the index 1 has no value"),
        ("{0 1", "does not end with }"),
        ("{0 1} 2", "a brace stands in the wrong place"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(row, words):
    error = refusal("train", write("bad", f"{HEAD}2,v,yes\n\n{row}\n3,u,no\n"))
    assert "bad:8: " in error and words in error


@pytest.mark.parametrize(
    "declaration, words",
    [
        ("@attribute b {x, y", "do not end with }"),
        ("@attribute b relational", "relational"),
        ("@attribute b", "cannot read"),
    ],
)
def test_a_bad_declaration_is_refused_with_its_line(declaration, words):
    error = refusal("train", write("bad", HEAD.replace("@data", f"{declaration}\n@data")))
    assert "bad:5: " in error and words in error


def test_unquoted_blanks_and_empty_cells_between_commas():
    head = "@relation r\n@attribute a real\n@attribute c {very low, high}\n@attribute kind {no,yes}\n@data\n"
    features, _ = table_of(write("t", f"{head}1,very low,no\n,high,yes\n{{0 3, 1 very low}}\n"))
    assert features == {
        "a": pytest.approx([1, 2, 3]),
        "a=NA": [0, 1, 0],
        "c=high": [0, 1, 0],
        "c=very low": [1, 0, 1],
    }


def test_rows_to_predict_need_no_label_and_may_have_another_order():
    sps("train", write("t", f"{HEAD}1,u,no\n2,v,yes\n0,'w x',yes\n"), "-o", "model")
    expected = sps("predict", "model", "t", "--scores").out
    other = "@relation r\n@attribute kind {no,yes}\n@attribute c {v,u,'w x'}\n@attribute a real\n@data\n"
    write("new", f"{other}?,u,1\n{{2 2}}\n{{0 ?,1 'w x'}}\n")
    assert sps("predict", "model", "new", "--scores").out == expected
    assert sps("predict", "model", "-", "--scores", input=open("new").read()).out == expected  # noqa: SIM115
    kept = sps("predict", "model", "new", "--keep-column", "c", "--keep-column", "kind").out
    assert [line.split("\t")[:2] for line in kept.splitlines()] == [["u", "?"], ["v", "no"], ["w x", "?"]]


def test_a_label_by_its_name_before_a_nominal_attribute_is_said():
    assert codes_of(sps_json("inspect", TYPED / "xy.arff")) == ["label_guessed"]
    for label in ("y", "shape"):
        assert not codes_of(sps_json("inspect", TYPED / "xy.arff", "--label-column", label))
    assert not codes_of(sps_json("inspect", write("t", HEAD.replace(" c ", " class ") + "1,u,no\n")))


def test_a_split_keeps_the_header_and_each_row():
    write("t", HEAD + "".join(f"{{0 {k}, 2 {('no', 'yes')[k % 2]}}}\n" for k in range(1, 11)))
    sps("split", "t", "--holdout", 0.4, "--train", "a", "--test", "b")
    assert sorted(table_of("a")[0]["a"] + table_of("b")[0]["a"]) == list(range(1, 11))


@pytest.mark.parametrize("kind, extra", [("numeric", ""), ("{0,1}", ""), ("numeric", ",{last} ?")])
def test_sparse_rows_stay_sparse(kind, extra):
    rows, width = 2000, 5000
    rng = np.random.default_rng(0)
    head = "".join(f"@attribute a{k} {kind}\n" for k in range(width))
    body = "".join(
        "{"
        + ",".join(f"{k} 1" for k in sorted(rng.choice(width - 1, 10, False)))
        + extra.format(last=width - 1) * (row == 7)
        + "}\n"
        for row in range(rows)
    )
    write("t", f"@relation r\n{head}@attribute class {{no,yes}}\n@data\n{body}")
    sps_cli.load(write("small", f"{HEAD}1,u,no\n"))  # for the imports
    tracemalloc.start()
    data = load_rows(["t"], ReadOptions()).unlabelled
    matrix = encode(data).matrix if kind == "numeric" else data.matrix
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert matrix.nonzeros == 10 * rows + bool(extra) and peak < 2 * rows * width


def test_words_that_sparse_rows_leave_out_come_in_small_blocks(monkeypatch):
    monkeypatch.setattr(arff, "MOST_FILLED", 10)
    write("t", HEAD + "{0 1}\n" * 99 + "{0 1, 1 v}")
    blocks = list(BlockStream(["t"], ReadOptions(threads=2), Reporter()))
    assert max(block.rows for block in blocks) <= 6
    assert np.concatenate([block.lines for block in blocks]).tolist() == list(range(6, 106))
