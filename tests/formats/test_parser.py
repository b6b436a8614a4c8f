"""The LIBSVM reader: exact numbers, any block size, and every storage."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
import scipy.sparse
from fuzz_parser import fuzz
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from support import CASES, write

import sps_cli
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import load_rows
from sps_cli.formats.sources import lines
from sps_cli.native.parser import parse_cells
from sps_cli.system.reporter import Reporter

finite = st.floats(allow_nan=False, allow_infinity=False)


def parsed(texts):
    numbers = np.empty(len(texts))
    parse_cells(texts, numbers)
    return numbers


def contents(path, **options):
    """Everything that reading gives, or the message that it ends with."""
    reporter = Reporter()
    try:
        data, written = load_rows([str(path)], ReadOptions(**options), reporter)
    except sps_cli.InputError as error:
        return str(error)
    storage = [getattr(part, "dtype", None) for part in (data.matrix.indices, data.matrix.values)]
    numbers = [part.tolist() for part in (*data.matrix.to_csr(), data.features, written.classes.codes)]
    return numbers, written.names, storage, reporter.notes


@given(st.from_regex(r"[+-]?([0-9]{1,25}\.?[0-9]{0,25}|\.[0-9]{1,30})([eE][+-]?[0-9]{1,3})?", fullmatch=True))
@example("9007199254740993")
@example("2.4703282292062328e-324")
@example("1.7976931348623158e308")
@example("0." + "0" * 400 + "1e400")
@example("-0.0")
def test_any_decimal_rounds_as_python_does(text):
    expected = float(text) if math.isfinite(float(text)) else math.nan
    assert parsed([text]).tobytes() == np.float64(expected).tobytes()


@pytest.mark.parametrize("form", ["%r", "%.6g", "%.16g", "%.18e", "%.25g", "%.9f"])
def test_many_numbers_round_correctly(form):
    rng = np.random.default_rng(0)
    texts = [
        form % value for value in (rng.normal(size=60_000) * 10.0 ** rng.integers(-70, 70, 60_000)).tolist()
    ]
    assert parsed(texts).tobytes() == np.array([float(text) for text in texts]).tobytes()


def test_numbers_at_and_beside_a_tie():
    rng = np.random.default_rng(1)
    texts = []
    with localcontext(prec=900):
        for value in (rng.random(3000) * 10.0 ** rng.integers(-40, 40, 3000)).tolist():
            tie = (Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2
            texts += [str(tie), str(tie.next_plus()), str(tie.next_minus()), f"{tie:.18e}", f"{tie:.17e}"]
    assert_array_equal(parsed(texts), [float(text) for text in texts])


@pytest.mark.parametrize(
    "text", ["", ".", "-", "1e", "1e+", "e5", "1.2.3", "0x10", "1_000", "--1", "1 2", "nan", "inf", "١"]
)
def test_what_is_not_a_number(text):
    assert np.isnan(parsed([text])[0])


@given(
    arrays(
        np.float64,
        st.tuples(st.integers(1, 8), st.integers(1, 9)),
        elements=st.floats(-1e300, 1e300) | st.just(0.0),
    ),
    st.booleans(),
    st.data(),
)
def test_round_trip_with_scikit_learn_to_the_bit(X, zero_based, more):
    y = more.draw(arrays(np.float64, len(X), elements=st.floats(-1e9, 1e9)))
    dump_svmlight_file(scipy.sparse.csr_matrix(X), y, "data.svm", zero_based=zero_based, comment="a comment")
    theirs, labels = load_svmlight_file("data.svm", zero_based=True)
    ours = sps_cli.load("data.svm")
    matrix = ours.to_scipy()
    assert matrix.data.tobytes() == theirs.data.tobytes()
    assert (matrix.indices.tolist(), matrix.indptr.tolist()) == (
        theirs.indices.tolist(),
        theirs.indptr.tolist(),
    )
    assert ours.labels.tolist() == labels.tolist()


entries = st.dictionaries(
    st.integers(0, 9) | st.integers(0, 2**17) | st.integers(0, 2**33) | st.integers(0, 2**64 - 1),
    st.sampled_from([1.0, 0.0, 0.5]) | finite,
    max_size=5,
)


@given(st.lists(entries, min_size=1, max_size=12), st.sampled_from(["\n", "\r\n", "\r"]), st.integers(1, 60))
def test_rows_come_back_whatever_the_block_size(rows, ending, block_bytes):
    text = ending.join(
        " ".join([str(k % 3), *(f"{j}:{v!r}" for j, v in row.items())]) for k, row in enumerate(rows)
    )
    found = contents(write("data.svm", text), block_bytes=block_bytes, threads=2)
    assert found == contents("data.svm")
    values, columns, offsets, features, _ = found[0]
    for row, start, end in zip(rows, offsets, offsets[1:], strict=False):
        read = [
            (features[column], value)
            for column, value in zip(columns[start:end], values[start:end], strict=True)
        ]
        assert read == sorted((index, value) for index, value in row.items() if value)


pieces = st.sampled_from(
    [
        *["1", "1", "1", "2:1", "3:0,5", "4:1.5", ":", ",", "#", "qid:1", "x", "nan", "e", "-", "1,000"],
        " ",
        " ",
        "\n",
        "\r",
        "\r\n",
        "\0",
    ]
)


@given(st.lists(pieces, max_size=30), st.integers(1, 12))
def test_errors_and_notes_do_not_depend_on_the_block_size(parts, block_bytes):
    write("data.svm", "1 1:1\n" * 100 + "".join(parts))
    assert contents("data.svm", block_bytes=block_bytes, threads=3) == contents("data.svm")


@pytest.mark.parametrize("path", sorted(CASES.glob("*/*.svm")), ids=lambda path: path.stem)
def test_cases_do_not_depend_on_the_block_size(path):
    assert all(contents(path, block_bytes=size, threads=2) == contents(path) for size in (1, 7, 26, 100))


@pytest.mark.parametrize(
    "values, storage",
    [
        ([1] * 600, None),
        ([1] * 300 + [2] * 300, np.uint8),
        (range(1, 257), np.uint8),
        ([1] * 99 + [*range(1, 258)], float),
    ],
)
def test_storage_changes_midway_lose_nothing(values, storage):
    write("data.svm", "".join(f"{k % 2} {1 + k % 2}:{value}\n" for k, value in enumerate(values)))
    for block_bytes in (64, 1 << 20):
        found = contents("data.svm", block_bytes=block_bytes)
        assert found[0][0] == list(values) and found[2][1] == storage


def test_more_features_than_sixteen_bits_hold():
    write("data.svm", "".join(f"{k % 2} {3 * k}:2 {3 * k + 1}:{k + 1}\n" for k in range(40_000)))
    assert (
        sps_cli.load("data.svm").to_scipy() != load_svmlight_file("data.svm", zero_based=True)[0]
    ).nnz == 0


def test_a_line_past_the_limit_is_named(monkeypatch):
    monkeypatch.setattr(lines, "LONGEST_LINE", 1000)
    write("data.svm", "1 1:1\n0 1:2\n1 " + " ".join(f"{j}:1" for j in range(2000)) + "\n")
    assert contents("data.svm", block_bytes=64).startswith("data.svm:3: the line is longer than the limit")


def test_a_short_fuzz_run_agrees_with_plain_python():
    assert 200 < fuzz(3000, seed=1) < 2800
