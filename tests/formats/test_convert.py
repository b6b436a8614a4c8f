"""Converted files: the same results as the text, damage refused, and data past memory."""

import gzip
import resource
import sys
from pathlib import Path

import numpy as np
import pytest
from fuzz_parser import fuzz_converted
from hypothesis import given
from hypothesis import strategies as st
from people import RUN, people, scores
from shapes import arrays
from support import (
    CASES,
    CLEAN,
    FIXTURES,
    TEST,
    TRAIN,
    read_json,
    read_log,
    refusal,
    same_report,
    sps,
    sps_json,
    write,
    write_svm,
)

import sps_cli
from sps_cli.formats import converting
from sps_cli.formats.converted import file as converted
from sps_cli.solvers.auto import shape
from sps_cli.system import mapping

TIMES = {"read_seconds": 0, "solve_seconds": 0}


def content(*paths, **options):
    data = sps_cli.load(*paths, **options)
    values, columns, offsets = data._loaded.unlabelled.matrix.to_csr()
    return data.features.tolist(), data.labels.tolist(), values.tolist(), columns.tolist(), offsets.tolist()


@pytest.mark.parametrize("case", ["labels-words", "hashed-64bit", "zero-based", "gzip"])
def test_it_holds_what_the_text_holds(case):
    sps("convert", text := CASES / "same" / f"{case}.svm", "-o", "data")
    assert content("data") == content(text) and content("data", text) == content(text, text)


@pytest.mark.parametrize("kind", ["ones", "few values", "many values", "dense"])
def test_each_storage_across_blocks_and_chunks(kind, monkeypatch):
    for module in (converted, converting):
        monkeypatch.setattr(module, "CHUNK_BYTES", converted.ALIGNMENT)
    rng = np.random.default_rng(0)
    X = {"ones": np.ones, "many values": rng.random}.get(kind, lambda size: rng.integers(1, 9, size))(
        (8000, 60)
    )
    density = 1 if kind == "dense" else 0.6
    write_svm("text", np.where(rng.random(X.shape) < density, X, 0), np.arange(8000) % 3)
    sps("convert", "text")
    assert content("text.sps") == content("text")
    own, parsed = (sps_cli.load(name)._loaded.unlabelled.matrix for name in ("text.sps", "text"))
    assert [getattr(a, "dtype", None) for a in (own.indices, own.values)] == [
        getattr(a, "dtype", None) for a in (parsed.indices, parsed.values)
    ]


def test_every_command_gives_the_same():
    for name, text in (("train.sps", TRAIN), ("test.sps", TEST)):
        sps("convert", text, "-o", name)
    options = "-c", 1, "--holdout", 0.2, "-o", "model"
    assert sps_json("train", "train.sps", *options) | TIMES == sps_json("train", TRAIN, *options) | TIMES
    assert scores("model", "test.sps") == pytest.approx(scores("model", TEST))
    assert sps_json("evaluate", "model", "test.sps") == same_report(sps_json("evaluate", "model", TEST))
    assert sps_json("inspect", "train.sps") == sps_json("inspect", TRAIN)
    assert (
        sps_json("tune", "train.sps", "--points", 2)["path"] == sps_json("tune", TRAIN, "--points", 2)["path"]
    )


def test_a_table_keeps_its_names_and_categories():
    sps("convert", people(), *RUN[:4], "-o", "t.sps")
    for more in (("--holdout", 0.3), ("--ignore-column", "port")):
        sps("train", "t.csv", *RUN, *more, "-o", "text")
        sps("train", "t.sps", "--preset", "table", *more, "-o", "binary")
        for key in ("encoding", "coef", "label_column"):
            assert read_json("binary")[key] == same_report(read_json("text")[key])
        assert scores("text", "t.sps") == pytest.approx(scores("text", "t.csv"))
    assert (
        sps_json("evaluate", "text", "t.sps")["accuracy"] == sps_json("evaluate", "text", "t.csv")["accuracy"]
    )
    assert "converted with the label column 'lived'" in refusal("train", "t.sps", "--label-column", "sex")
    assert (
        "t.csv:3" in refusal("convert", write("t.csv", "a,y\n1,0\n2x,1\n3,0\n"), "-o", "bad")
        and not Path("bad").exists()
    )


def test_weights_and_the_faults_of_labels_come_along():
    sps("convert", write("text", "a:3 1:1\nb:0.5 1:-2 2:1\na:1 2:4\n"), "--label-weights")
    assert (
        sps_json("train", "text.sps", "-o", "m")["objective"]
        == sps_json("train", "text", "--label-weights")["objective"]
    )
    assert sps_json("evaluate", "m", "text.sps") == same_report(
        sps_json("evaluate", "m", "text", "--label-weights")
    )
    assert "text:1: the label is not" in refusal("train", "text.sps", "--loss", "absolute")
    assert "only some of the files have weights" in refusal("train", "text.sps", CLEAN)


@given(st.data())
def test_a_cut_or_changed_file_is_refused(data):
    whole = bytearray(gzip.decompress((FIXTURES / "v1.sps.gz").read_bytes()))
    place = data.draw(st.sampled_from(np.flatnonzero(whole).tolist()[8:]))
    if data.draw(st.booleans()):
        del whole[place:]
    else:
        whole[place] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(sps_cli.InputError, match="damaged or truncated|newer sps"):
        sps_cli.load(write("data", bytes(whole)))


def test_wrong_structure_behind_right_checksums():
    assert 0 < fuzz_converted(300, 1) < 250


def test_a_stored_one_opens_but_not_through_a_pipe():
    assert content(write("data", gzip.decompress((FIXTURES / "v1.sps.gz").read_bytes()))) == content(CLEAN)
    assert "cannot be piped or compressed" in refusal("train", FIXTURES / "v1.sps.gz")
    assert "must be a regular file" in refusal("convert", CLEAN, "-o", "-")


@pytest.mark.parametrize(
    "name, more", [("text", ()), ("one-hot", ("--loss", "logistic")), ("text", ("--l1", 1e-3))]
)
def test_past_memory_the_rows_are_read_in_order(monkeypatch, name, more):
    X, y = arrays(name)
    sps("convert", write_svm("text", X[:900].toarray(), y[:900]))
    expected = sps_json("train", "text", *more)["objective"]
    monkeypatch.setattr(shape, "available_memory", lambda: 1e4)
    monkeypatch.setattr(mapping, "available_memory", lambda: 1e4)
    assert sps_json("train", "text.sps", *more, "--strict", "--log", "log.jsonl")[
        "objective"
    ] == pytest.approx(expected, rel=2e-4)
    assert {row["phase"] for row in read_log("log.jsonl")} == {"start", "newton-cg"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced RLIMIT_DATA")
def test_a_file_twice_the_memory_limit_is_written_and_trained():
    rng = np.random.default_rng(0)
    cap = 200_000_000
    X = rng.normal(size=(2000, 250)).round(3)
    write_svm("text", X, np.sign(X[:, 0] + rng.normal(size=2000)))
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))}
    assert sps_json("convert", *["text"] * 85, "--threads", 2, **limited)["bytes"] > 2 * cap
    report = sps_json("train", "text.sps", "--strict", "--threads", 2, **limited)
    assert report["objective"] == pytest.approx(sps_json("train", "text")["objective"], rel=2e-4)
    Path("text.sps").unlink()
