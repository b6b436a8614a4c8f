"""The same table in every format, the splitter of text against Python's, and bzip2 on several threads."""

import bz2
import csv
import gzip
import io
import os
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from people import PEOPLE, RUN, people, scores
from pyarrow import feather, parquet
from support import CLEAN, read_json, refusal, same_report, sps, sps_json, table_path, write

import sps_cli
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources import bzip2_blocks
from sps_cli.formats.stream import BlockStream
from sps_cli.native.cells import LEFT_OUT, SplitBlock
from sps_cli.native.parser import PADDING
from sps_cli.system.reporter import Reporter

TABLE = pa.Table.from_pandas(PEOPLE)
pytestmark = pytest.mark.filterwarnings("ignore:.*left out as nearly unique")


def arff(path):
    kinds = {
        "name": "string",
        "sex": "{male,female}",
        "port": "{S,C,Q}",
        "deck": "{0, 3, 20}",
        "lived": "{0,1}",
    }
    head = "% People\n\n@RELATION people\n" + "".join(
        f"@attribute '{n}' {kinds.get(n, 'numeric')}\n" for n in PEOPLE
    )
    body = PEOPLE.to_csv(index=False, header=False, quotechar="'", na_rep="?")
    write(path, f"{head}@data\n{body}% the end\n")


def arrow_stream(path):
    with pa.ipc.new_stream(path, TABLE.schema) as writer:
        writer.write_table(TABLE, 50)


WRITERS = {
    "parquet": lambda path: parquet.write_table(TABLE, path, row_group_size=50),
    "parquet with an index": lambda path: PEOPLE.set_axis(np.arange(120) ** 2).to_parquet(path),
    "parquet of categories": lambda path: PEOPLE.astype({"sex": "category"}).to_parquet(path),
    "parquet of text": lambda path: pd.read_csv("t.csv", dtype=str).to_parquet(path),
    "packed parquet": lambda path: write(path, gzip.compress(PEOPLE.to_parquet())),
    "feather": lambda path: feather.write_feather(TABLE, path),
    "arrow stream": arrow_stream,
    "polars": lambda path: pl.from_arrow(TABLE).write_ipc(path),
    "arff": arff,
}


def essence(path):
    return {
        key: read_json(path)[key]
        for key in ("classes", "encoding", "feature_names", "features", "coef", "intercept")
    }


@pytest.mark.parametrize("kind", WRITERS)
def test_each_file_gives_the_model_of_the_csv(kind):
    sps("train", people(), *RUN, "-o", "csv")
    WRITERS[kind]("data")
    sps("train", "data", *RUN, "-o", "model")
    assert essence("model") == same_report(essence("csv"))
    assert scores("csv", "data") == pytest.approx(scores("csv", "t.csv"))


@pytest.mark.parametrize("frame", [PEOPLE, PEOPLE.convert_dtypes(), TABLE, pl.from_arrow(TABLE)], ids=type)
def test_each_frame_gives_the_model_of_the_csv(frame):
    sps("train", people(), *RUN, "-o", "csv")
    options = {"categorical": ["deck"], "preset": "table"}
    for model in (
        sps_cli.train(frame, label_column="lived", **options),
        sps_cli.train(frame, PEOPLE["lived"], ignore_columns="lived", **options),
        sps_cli.train(sps_cli.load(frame, label_column="lived", categorical="deck"), preset="table"),
    ):
        model.save("model")
        assert essence("model") == same_report(essence("csv"))
    assert model.scores(frame) == pytest.approx(scores("csv", "t.csv"))
    assert sps_cli.evaluate(model, frame, PEOPLE["lived"])["accuracy"] == model.result["train_accuracy"]


def test_parquet_from_a_pipe_and_its_faults(monkeypatch):
    whole = PEOPLE.to_parquet()
    assert sps_json("train", "-", *RUN, input=whole)["rows"] == 120
    assert "cannot read the parquet data" in refusal("train", write("cut", whole[:-99]), *RUN)
    assert "--holdout" in refusal("split", write("data", whole), *RUN[:2])
    PEOPLE.assign(fare=np.where(PEOPLE.index == 6, np.inf, 1.5)).to_parquet("data")
    assert "data:7: row 7, column 7 ('fare') holds 'inf'" in refusal("train", "data", *RUN)
    PEOPLE.assign(fare=[[1]] * 120).to_parquet("data")
    assert "column 7 ('fare') holds list" in refusal("train", "data", *RUN)
    for module in [name for name in sys.modules if name.startswith("sps_cli.formats.tables.arrow")]:
        monkeypatch.delitem(sys.modules, module)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "[arrow]" in refusal("train", "data", *RUN)


def test_text_needs_no_pyarrow():
    done = sps("train", people(), *RUN, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "formats.table" in done.err and "pyarrow" not in done.err


def test_arff_as_weka_has_it():
    head = "@relation r\n@attribute a real\n@attribute 'b c' {no, 'it\\'s'}\n@attribute kind {x,z}\n@data\n"
    dense = sps_cli.load(write("dense", head + "1.5, no, x\n0,'it\\'s',z % why\n"))
    sparse = sps_cli.load(write("sparse", head + "{0 1.5}\n{1 'it\\'s', 2 z}\n"))
    for data in (dense, sparse):
        assert data.feature_names == ["a", "b c=it's", "b c=no"] and data.labels.tolist() == ["x", "z"]
        assert data.to_scipy().toarray()[:, 1:].tolist() == [[1.5, 0, 1], [0, 1, 0]]
    assert "bad:7: row 7, column 1 ('a')" in refusal(
        "train", write("bad", head + "1,no,x\n2x,no,z\n3,no,x\n")
    )
    assert "no @data" in refusal("train", write("cut", head[:-6]))
    assert sps_json("train", table_path("diabetes.arff"), "--preset", "table")["train_accuracy"] > 0.76


@given(st.text('ab1.," \t\r\n', max_size=40), st.sampled_from(",\t "))
def test_text_is_split_as_python_splits_it(text, delimiter):
    text += "\n"
    slots = np.arange(1, dtype=np.int32)
    raw = text.encode()
    split = SplitBlock(
        bytearray(raw + bytes(PADDING)), len(raw), ord(delimiter), slots + LEFT_OUT, 0, slots, 1, b"", 0
    )
    reader = csv.reader(
        io.StringIO(text[: split.rest], newline=""), delimiter=delimiter, skipinitialspace=True
    )
    starts = []
    line = 1
    for _ in reader:
        starts.append(line)
        line = reader.line_num + 1
    assert sorted({*split.row_lines.tolist(), *(record[0] for record in split.odd_records)}) == starts
    assert split.lines == line - 1


@given(
    st.lists(
        st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.text('ab;§"\n ', max_size=9)),
        min_size=1,
        max_size=150,
    ),
    st.sampled_from(",\t§"),
    st.sampled_from([7, 60, 1 << 20]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_cut_into_blocks_gives_the_same_cells(rows, delimiter, block_bytes, quoting):
    rows = [(k / 8 + 1, "x") for k in range(100)] + [(number, f"<{note}>") for number, note in rows]
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows([("a", "note"), *rows])
    reading = {
        "ignore_columns": ("note",),
        "keep_columns": ("note",),
        "block_bytes": block_bytes,
        "threads": 2,
    }
    blocks = list(
        BlockStream(
            [write("t.csv", text.getvalue())], ReadOptions("none", delimiter=delimiter, **reading), Reporter()
        )
    )
    values = np.concatenate([b.values if b.table is None else b.table[b.values] for b in blocks])
    assert values.tolist() == [number for number, _ in rows if number]
    assert [note for block in blocks for note in block.copied[0]] == [note for _, note in rows]


def unpacked(packed, piece):
    file = io.BytesIO(packed)
    return b"".join(bzip2_blocks.decompressed_blocks(lambda: file.read(piece), 2))


@pytest.mark.parametrize("piece", [11, 1 << 16])
def test_bzip2_blocks_at_every_bit(piece, monkeypatch):
    monkeypatch.setattr(bzip2_blocks, "READ_AHEAD", piece * 9)
    text = np.random.default_rng(0).integers(48, 52, 2_500_000, np.uint8).tobytes()
    streams = [
        bz2.compress(text, 1),
        b"\0\0\0",
        bz2.compress(b""),
        *(bz2.compress(text[:k]) for k in range(1, 40)),
    ]
    assert unpacked(b"".join(streams), piece) == text + b"".join(text[:k] for k in range(1, 40))


@given(st.data())
def test_damage_to_bzip2_is_never_passed_over(data):
    text = CLEAN.read_bytes()
    packed = bytearray(2 * bz2.compress(text))
    place = data.draw(st.integers(1, len(packed) - 1).filter(lambda k: 2 * k != len(packed)))
    if data.draw(st.booleans()):
        del packed[place:]
    else:
        packed[place] ^= 1 << data.draw(st.integers(0, 7))
    try:
        found = unpacked(bytes(packed), 100)
    except (OSError, ValueError, EOFError):
        return
    assert found == 2 * text  # some bits only pad


def test_a_damaged_block_mark_is_refused():
    packed = bytearray(bz2.compress(CLEAN.read_bytes() * 400, 1))
    second = bzip2_blocks._Bits(io.BytesIO(packed).read).next_mark(32)
    packed[second // 8 + 2] ^= 1
    assert "bzip2 data is damaged" in refusal("train", write("data", bytes(packed)), "--threads", 2)
