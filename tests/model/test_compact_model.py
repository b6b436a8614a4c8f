"""Format version 2 of the model file."""

import errno
import json
import os
import threading
from pathlib import Path

import numpy as np
import pytest
from people import RUN, people, scores
from support import FIXTURES, TEST, TRAIN, read_json, refusal, sps, sps_json, write

import sps_cli


@pytest.mark.parametrize(
    "table, more", [(False, ()), (False, ("--l1", 0.05)), (False, ("--l1", 9)), (True, RUN)]
)
def test_the_compact_form_loses_no_bit(table, more):
    data = people() if table else TRAIN
    for name in ("model.json", "model.npz"):
        sps("train", data, *more, "-o", name)
    assert scores("model.npz", data) == scores("model.json", data)
    assert (
        sps_json("inspect", "model.npz")["largest_weights"]
        == sps_json("inspect", "model.json")["largest_weights"]
    )
    sps_cli.load_model("model.npz").save("again.json")
    assert read_json("again.json") | {"result": 0} == read_json("model.json") | {"result": 0}
    with np.load("model.npz") as arrays:  # as the docs describe it
        coef = np.array(read_json("model.json")["coef"])
        assert json.loads(arrays["model.json"])["format_version"] == 2
        assert (arrays["coef"] == (coef[coef != 0] if "present" in arrays else coef)).all()


def test_a_damaged_one_is_refused():
    sps("train", TRAIN, "-o", "model.npz")
    whole = Path("model.npz").read_bytes()
    for damaged in (whole[:-40], whole[:-300] + b"x" + whole[-299:]):
        assert "damaged" in refusal("evaluate", write("bad.npz", damaged), TEST)
    assert "this is a model, not data" in refusal("train", "model.npz")


def test_a_damaged_encoding_is_refused():
    sps("train", people(), *RUN, "-o", "model")
    model = read_json("model")
    model["encoding"][0]["categories"].pop()
    assert "'encoding' is not valid" in refusal("predict", write("bad", json.dumps(model)), "t.csv")


def test_a_large_model_gets_a_note(monkeypatch):
    monkeypatch.setattr("sps_cli.model.weights.LARGE_MODEL", 30)
    assert ".npz" in sps("train", TRAIN).err and ".npz" not in sps("train", TRAIN, "-o", "m.npz").err


@pytest.mark.parametrize("name", ["v2-table.model.json", "v2-table.model.npz"])
def test_stored_ones_open(name):
    write("new.csv", "colour,size,code\nred,,7\nmauve,2,0\n")
    stored = read_json(FIXTURES / "v2-table.model.json")
    weights = dict(zip(stored["feature_names"], stored["coef"][0], strict=True))
    first = weights["colour=red"] + 3 * weights["size"] + weights["size=NA"] + weights["code=7"]
    expected = np.array([first, 2 * weights["size"] + weights["code=0"]]) + stored["intercept"]
    assert scores(FIXTURES / name, "new.csv") == pytest.approx(expected)


def test_a_disk_error_while_a_large_model_is_written_keeps_the_old_file(monkeypatch):
    """The system reports it to one sync only, which may be the one in the background."""
    model, faults = sps_cli.train(np.eye(3), np.arange(3)), [OSError(errno.EIO, "Input/output error")]
    model.save("m.npz")
    before = Path("m.npz").read_bytes()

    def fsync(descriptor):
        if threading.current_thread() is not threading.main_thread() and faults:
            raise faults.pop()

    monkeypatch.setattr("sps_cli.system.files.LEAST_SYNCED", 0)
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match=r"cannot write m\.npz"):
        model.save("m.npz")
    assert Path("m.npz").read_bytes() == before and os.listdir() == ["m.npz"]
