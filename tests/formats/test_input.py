"""LIBSVM files as users bring them, through the real command."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from independent import cvxpy_optimum
from support import CASES, CLEAN, command, peer_read, read_json, refusal, sps, sps_json, write

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

TEXT = CLEAN.read_bytes()
PACKERS = [gzip.compress, bz2.compress, lzma.compress, zstd.compress]


@pytest.fixture(scope="module")
def clean_optimum():
    X, y = peer_read(CLEAN)
    return pytest.approx(cvxpy_optimum(X.toarray(), y), rel=1e-7)


def trained(*arguments, **settings):
    return sps_json("train", *arguments, "--tol", 1e-9, "-o", "model", **settings)["objective"]


@pytest.mark.parametrize("path", sorted((CASES / "same").iterdir()), ids=lambda path: path.stem)
def test_same_cases(path, clean_optimum):
    assert trained(path) == clean_optimum


@pytest.mark.parametrize("name, expected", read_json(CASES / "refused.json").items())
def test_refused_cases(name, expected):
    message = refusal("train", CASES / "refused" / name)
    cause = message.split(name, 1)[1]
    assert expected["mentions"] in cause.lower() and os.listdir() == []
    assert expected["line"] is None or cause.startswith(f":{expected['line']}: ")


@pytest.mark.parametrize(
    "content",
    [
        TEXT.decode().encode("utf-32"),
        TEXT.decode().encode("utf-16-be"),
        gzip.compress(TEXT.decode().encode("utf-16")),
        TEXT + b"\x1a",
        TEXT.replace(b"+1 1:", b"1 1:").replace(b"+1 2:", b"1.0 2:").replace(b"-1 2:", "−1 2:".encode()),
        b"# made by hand\n\n16 5\n" + TEXT,
        TEXT.replace(b"\n+1", b"\n\xef\xbb\xbf+1"),
        *(pack(TEXT[:100]) + pack(TEXT[100:]) for pack in PACKERS),
    ],
    ids=range(11),
)
def test_more_of_the_same_kinds(content, clean_optimum):
    assert trained(write("data", content)) == clean_optimum


@pytest.mark.parametrize(
    "content, words",
    [
        (b"1 1:1\n0 18446744073709551616:1\n", "data:2: the index"),
        (b"1 1:1\n0 1.5:1\n", "data:2: the index"),
        (b"1 1:1\n0 1:0 1:0\n", "data:2: duplicate index 1"),
        (b"1 1:1\n0 3:1 1:1 3:2\n", "data:2: duplicate index 3"),
        (b"1 1:1\r\n\r\n0 1:-inf\r\n", "data:3: the value '-inf'"),
        (b"1 1:1\nnan 1:1\n", "data:2: the label 'nan'"),
        (b"1 1:1\n1e999 1:1\n", "data:2: the label '1e999'"),
        (b"1 1:1\n0 1:1,2:1\n", "data:2: the value"),
        (b"1 1:1.5\n0 1:1,5\n", "data:2: values hold both points and commas"),
        (b"1 1:7\n0 1:1,234\n", "data:2: a value such as 1,234 is ambiguous"),
        ("1 1:1\n0 1:1\u00a02:1\n".encode(), "U+00A0"),
        (b"9 5 2\n1 1:1\n0 1:2\n", "promises 9 rows, but 2 follow"),
        (b"1:0.5 1:1\n", "--label-weights"),
        (TEXT * 2 + b"\0" * 99, "data:33: the line holds NUL"),
        (b"\x7fELF\x02\x01\x01\0\0\0", "binary"),
        (b"PK\x03\x04" + b"\0" * 9, "zip archive"),
        (b"# only a comment\n", "no rows"),
        (b"1\n0\n", "no row has a nonzero feature"),
        (TEXT.decode().encode("utf-16")[:-1], "truncated"),
        *((pack(TEXT)[:-5], "truncated") for pack in PACKERS),
        *((pack(TEXT) + b"damaged " + pack(TEXT), "damaged") for pack in PACKERS),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_more_refusals(content, words):
    assert words in refusal("train", write("data", content))


def test_an_ambiguous_comma_can_be_settled():
    assert sps_json("inspect", write("data", "1 1:1,234\n"), "--decimal", "comma")["value_range"] == [
        1.234,
        1.234,
    ]


def test_an_oddity_is_noted_once_across_files():
    unsorted = CASES / "same" / "unsorted.svm"
    assert sps("train", unsorted, unsorted).err.count("out of order") == 1


def test_several_files_are_one_data_set(clean_optimum):
    lines = TEXT.splitlines(keepends=True)
    parts = (
        write("a", b"".join(lines[:1]).rstrip()),
        write("b.gz", gzip.compress(b"".join(lines[1:9]))),
        write("c", ""),
    )
    assert trained(*parts, "-", input=b"".join(lines[9:])) == clean_optimum
    assert "b:2:" in refusal("train", CLEAN, write("b", "1 1:1\n1 x\n"))


def test_named_pipes_and_process_substitution(clean_optimum):
    os.mkfifo("pipe")
    writer = threading.Thread(target=Path("pipe").write_bytes, args=[zstd.compress(TEXT)])
    writer.start()
    assert trained("pipe") == clean_optimum
    writer.join()
    subprocess.run(["bash", "-c", '"$@" <(cat "$0")', CLEAN, *command("train", "--tol", 1e-9)], check=True)
    assert read_json("stdin.model.json")["result"]["objective"] == clean_optimum


def test_hashed_indices_come_back_exactly():
    sps("train", write("data", "1 18446744073709551615:1\n0 18446744073709551614:1\n"), "-o", "model")
    assert read_json("model")["features"] == [2**64 - 2, 2**64 - 1]
    assert sps("predict", "model", "data").out.split() == ["1", "0"]


def test_missing_files_and_folders():
    assert "cannot read nowhere: no such file" in refusal("train", "nowhere")
    assert "is a directory" in refusal("train", CASES)
