"""Data frames, whose columns are matched by name."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import TRAPS, sps, sps_json

import sps_cli

NAMED = pd.read_csv(TRAPS / "named.csv")
X, Y = NAMED[["a", "b", "c"]], NAMED["label"]
KINDS = [pd.DataFrame, pl.DataFrame, pa.table]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def frame(kind, *names):
    return kind({name: NAMED[name].to_numpy() if name in NAMED else ["text"] * len(NAMED) for name in names})


@pytest.mark.parametrize("kind", KINDS)
def test_a_tables_model_finds_its_columns_in_a_frame(kind):
    model = sps_cli.train(data := sps_cli.load(TRAPS / "named.csv"))
    mixed = frame(kind, "note", "b", "label", "a", "c")
    assert model.scores(mixed) == pytest.approx(model.scores(data))
    assert sps_cli.evaluate(model, mixed, Y)["accuracy"] == 0.99
    with pytest.raises(sps_cli.InputError, match="lacks the column 'c'"):
        model.predict(frame(kind, "b", "a", "label"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_frames_model_finds_its_columns_in_a_table(kind):
    model = sps_cli.train(frame(kind, "b", "a", "c"), Y)
    model.save("model")
    assert sps_json("evaluate", "model", TRAPS / "named.csv")["accuracy"] == 0.99
    assert (model.predict(sps_cli.load(TRAPS / "named.csv")) == Y).mean() == 0.99
    assert (model.predict(X) == Y).mean() == 0.99


def test_without_names_on_one_side_the_order_is_assumed_and_said():
    named, unnamed = sps_cli.train(X, Y), sps_cli.train(X.to_numpy(), Y)
    table, renamed = sps_cli.load(TRAPS / "named.csv"), X.set_axis(["p", "q", "r"], axis=1)
    for model, given in ((named, X.to_numpy()), (named, renamed), (unnamed, X), (unnamed, table)):
        with pytest.warns(UserWarning, match="only by position"):
            assert (model.predict(given) == Y).mean() == 0.99
    assert (unnamed.predict(pd.DataFrame(X.to_numpy())) == Y).mean() == 0.99
    unnamed.save("model")
    report = sps_json("evaluate", "model", TRAPS / "named.csv")
    assert report["accuracy"] == 0.99 and report["warnings"][0]["code"] == "matched_by_position"


@pytest.mark.parametrize("trained", ["base0.svm", "base1.svm"])
def test_a_table_starts_at_the_first_index_of_a_libsvm_model(trained):
    sps("train", TRAPS / trained, "-o", "model")
    report = sps_json("evaluate", "model", TRAPS / "named.csv")
    assert report["accuracy"] == 0.99 and f"feature {trained[4]}" in report["warnings"][0]["message"]
    with warnings.catch_warnings(action="ignore"):
        assert (sps_cli.load_model("model").predict(sps_cli.load(TRAPS / "named.csv")) == Y).mean() == 0.99


def test_missing_labels_and_an_index_as_a_column():
    labels = pd.Series(np.where(Y > 0, "yes", "no"), dtype="string").mask(Y.index == 7)
    with pytest.warns(UserWarning, match=r"y\[7\]: the label '<NA>' \(1 row\) looks missing"):
        sps_cli.train(X, labels)
    with pytest.warns(UserWarning, match="'index' looks like a row number"):
        sps_cli.train(X.reset_index(), Y)
