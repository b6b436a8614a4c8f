"""Folders of Parquet files, whose subfolders' names are columns."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from people import scores
from support import codes_of, read_json, refusal, sps, sps_json, write

import sps_cli

ROWS = np.arange(24)
TABLE = pd.DataFrame(
    {
        "x": ROWS % 5 / 2,
        "year": 2020 + ROWS // 12,
        "city": np.array(["a/b c", "007", None])[ROWS // 4 % 3],
        "label": ROWS % 3 // 2,
    }
)


def rows_of(source, **options):
    data = sps_cli.load(source, **options)
    frame = pd.DataFrame(data.to_scipy().toarray()[:, data.features], columns=data.feature_names)
    return sorted(frame.sort_index(axis=1).assign(label=data.labels).to_numpy().tolist()), sorted(frame)


@pytest.mark.parametrize("writer", ["pandas", "polars"])
def test_a_folder_is_the_table_that_was_written(writer):
    if writer == "pandas":
        TABLE.to_parquet("data", partition_cols=["year", "city"])
    else:
        pl.from_pandas(TABLE).write_parquet("data", partition_by=["year", "city"])
    write("data/_SUCCESS", ""), write("data/.part.crc", "x")
    assert rows_of("data") == rows_of(TABLE)
    assert sps_json("inspect", "data")["rows"] == 24
    sps("train", "data/", "--preset", "table")
    assert sorted(scores("data.model.json", "data")) == pytest.approx(
        sorted(sps_cli.load_model("data.model.json").scores(TABLE))
    )
    sps("convert", "data", "-o", "converted")
    assert rows_of("converted") == rows_of(TABLE)


def test_the_label_may_be_a_folder_and_pandas_remembers_categories():
    table = TABLE.astype({"year": "category"})
    table.to_parquet("data", partition_cols=["label", "year"])
    assert rows_of("data") == rows_of(table) and "year=2020" in rows_of("data")[1]


def test_files_that_are_named_one_by_one_say_what_they_lose():
    TABLE.to_parquet("data", partition_cols=["year"])
    files = sorted(Path("data").glob("*/*"))
    (warning,) = sps_json("inspect", *files)["warnings"]
    assert warning["code"] == "partition_left_out" and "'year'" in warning["message"]
    assert not codes_of(sps_json("inspect", files[0])) and not codes_of(sps_json("inspect", "data"))
    assert "year=2021" in sps_json("inspect", *files, "--categorical", "year")["feature_names"]
    sps("train", "data", "--preset", "table", "-o", "model")
    assert "year" in read_json("model")["feature_names"] and scores("model", *files) == scores(
        "model", "data"
    )


def test_any_other_folder_is_refused():
    Path("data").mkdir()
    assert "has no Parquet files" in refusal("train", "data")
    TABLE.to_parquet("data/part")
    write("data/notes.txt", "hello")
    assert "data/notes.txt in it is not Parquet" in refusal("train", "data")
    shutil.rmtree("data")
    TABLE.to_parquet("data", partition_cols=["year"])
    Path("data/_delta_log").mkdir()
    assert "Delta Lake" in refusal("train", "data")
