"""Commands as people type them by habit, and outputs that must not be mixed or lost."""

import json
import sys
from pathlib import Path

import pytest
from support import CLEAN, TEST, TRAIN, codes_of, read_json, refusal, sps, sps_json, write

import sps_cli


@pytest.mark.parametrize(
    "typed, words",
    [
        (
            ("train", "-s", 3, TRAIN, "model"),
            "the hinge loss is the default. The command is `sps train DATA -c 1 -o MODEL`",
        ),
        (("train", "-c", 1, "-s0", TRAIN), "--loss logistic"),
        (("train", "-s", 4, TRAIN), "--loss crammer-singer"),
        (("train", "-B", 1, TRAIN), "--bias"),
        (("train", "-w1", 5, TRAIN), "--class-weight"),
        (("train", "-v", 5, TRAIN), "sps tune"),
        (("train", TRAIN, "model"), "-o MODEL"),
        (("predict", "-b", 1, TEST, "model", "out"), "--probabilities"),
        (("predict", TEST, CLEAN, "out"), "`sps predict MODEL DATA -o OUTPUT`"),
        (("trian", TRAIN), "Did you mean 'train'?"),
        (("eval",), "Did you mean 'evaluate'?"),
        (("fit",), "Did you mean 'train'?"),
        (("zzz",), "The commands are train, evaluate"),
    ],
)
def test_the_right_command_is_named(typed, words):
    assert words in refusal(*typed)


@pytest.mark.parametrize("more", [(), ("--scores",)])
def test_an_old_output_is_not_read_as_data(more):
    sps("train", TRAIN, "-o", "model")
    sps("predict", "model", TEST, "-o", "out.txt", *more)
    before = Path("out.txt").read_text()
    assert "out.txt: this looks like earlier predictions" in refusal("predict", "model", TEST, "out.txt")
    assert "model: this is a model" in refusal("train", TRAIN, "model")
    assert Path("out.txt").read_text() == before
    assert sps("predict", "model", TEST, TEST).out.count("\n") == 2 * before.count("\n")


def test_two_tables_of_numbers_are_still_data():
    sps("train", write("a.tsv", "1\t2\t0\n3\t1\t1\n"), "--label-column", "last", "-o", "model")
    assert len(sps("predict", "model", "a.tsv", write("b.tsv", "1\t2\t0\n")).out.split()) == 3


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
def test_standard_output_by_any_name_holds_only_the_output(name):
    assert json.loads(sps("train", TRAIN, "-o", name).out)["format_version"] == 1
    assert json.loads(sps("tune", TRAIN, "--points", 1, "-o", name).out)["format_version"] == 1
    assert all(
        "iteration" in json.loads(line) for line in sps("train", TRAIN, "--log", name).out.splitlines()
    )
    assert "two outputs" in refusal("train", TRAIN, "-o", name, "--json")


def test_starting_over_an_existing_checkpoint_is_said():
    run = "train", TRAIN, "--checkpoint", "state", "--log", "run.csv"
    assert not codes_of(sps_json(*run))
    assert "replaces it and the log. To go on from it, pass --resume state" in sps(*run, "-q").err
    assert not codes_of(sps_json(*run, "--resume", "state"))
    with pytest.warns(UserWarning, match="starts over"):
        sps_cli.train(sps_cli.load(TRAIN), checkpoint="state")


def test_a_model_may_replace_its_own_start():
    sps("train", TRAIN, "-o", "m.json", "--max-iter", 1)
    sps("train", TRAIN, "--init", "m.json", "-o", "m.json")
    assert read_json("m.json")["result"]["converged"]
    assert "overwrite the input" in refusal("train", TRAIN, "--init", "m.json", "--log", "m.json")


def test_zstd_with_its_longest_window():
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    stream = zstd.ZstdCompressor()
    packed = bytearray(stream.compress(CLEAN.read_bytes()) + stream.flush())
    packed[5] = (31 - 10) << 3  # the frame's window, as `zstd --long=31` writes it from a pipe (RFC 8878)
    assert sps_json("inspect", write("data.zst", bytes(packed)))["rows"] == 16
