"""sps split"""

import gzip
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import CASES, TRAIN, refusal, sps, sps_json, write

from sps_cli.data.splits import fold_numbers, held_out

class_codes = st.lists(st.integers(0, 3), min_size=2, max_size=80).map(np.array)


def lines_of(name):
    return Path(name).read_bytes().splitlines()


def test_rows_are_kept_as_written_and_stratified():
    assert sps_json("split", TRAIN)["test_rows"] == 85
    kept, held = lines_of("train.train.svm"), lines_of("train.test.svm")
    assert sorted(kept + held) == sorted(lines_of(TRAIN))
    assert sum(line.startswith(b"benign") for line in held) == round(0.2 * 264)


def test_the_seed_decides_and_a_pipe_gives_the_same():
    sps("split", TRAIN, "--test", "a")
    sps("split", TRAIN, "--test", "b", "--seed", 1)
    piped = sps("split", "-", "--test", "-", input=gzip.compress(TRAIN.read_bytes())).stdout
    assert piped.splitlines() == lines_of("a") != lines_of("b")


def test_both_parts_of_a_table_get_its_header_and_whole_rows():
    write("t.csv", "x,note,label\r\n" + "".join(f'{k},"two\r\nlines",{k % 2}\r\n' for k in range(1, 11)))
    sps("split", "t.csv", "--ignore-column", "note")
    assert [
        sps_json("inspect", name, "--ignore-column", "note")["rows"] for name in ("t.train.csv", "t.test.csv")
    ] == [8, 2]


def test_a_header_of_counts_is_left_behind():
    sps("split", CASES / "same" / "count-header.svm", "--train", "a", "--test", "b")
    assert sorted(lines_of("a") + lines_of("b")) == sorted(lines_of(CASES / "clean.svm"))


def test_a_bad_line_or_a_clash_writes_nothing():
    assert "data:2" in refusal("split", write("data", "1 1:1\n0 1\n"))
    assert "overwrite" in refusal("split", "data", "--train", "data")
    assert [path.name for path in Path().iterdir()] == ["data"]


@given(class_codes, st.floats(0.01, 0.99), st.integers(0, 99))
def test_each_class_gives_its_share_and_keeps_a_row(codes, fraction, seed):
    sizes = np.bincount(codes)
    held = np.bincount(codes[held_out(codes, len(codes), fraction, seed)], minlength=len(sizes))
    assert (np.abs(held - fraction * sizes) <= 1).all() and (held < np.maximum(sizes, 1)).all()


@given(class_codes, st.integers(2, 5), st.integers(0, 99))
def test_folds_are_even_in_each_class(codes, folds, seed):
    numbers = fold_numbers(codes, len(codes), folds, seed)
    for rows in (codes >= 0, *(codes == k for k in range(4))):
        assert np.ptp(np.bincount(numbers[rows], minlength=folds)) <= 1
