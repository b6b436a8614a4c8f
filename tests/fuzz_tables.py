"""A bounded, seeded fuzz run of the typed formats and of compact models. `make fuzz` runs it.

Each mutated file must be read, or be refused with an InputError. A crash ends the run, and so does a hang.
"""

import argparse
import datetime
import decimal
import faulthandler
import io
import random
import tempfile
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import pyarrow as pa
from fuzz_parser import mutated
from pyarrow import feather, parquet

import sps_cli

HANG_SECONDS = 120  # for one small file
ARFF = b"""% a comment
@relation r
@attribute a numeric
@attribute 'b c' {u, 'v w', 1.10}
@attribute s string
@attribute d date "yyyy-MM-dd"
@attribute class {no yes}
@data
1.5,u,'it\\'s',2020-01-01,no
? 'v w' x "2020-01-02 10:00" yes % why
{0 2, 1 1.10, 2 "q", 4 yes}
{}
"""
ARFF_PIECES = [b"{", b"}", b"'", b'"', b"\\", b"%", b"?", b"@attribute x {a}\n", b"@data\n", b"{3 ", b",,,"]


def table() -> pa.Table:
    rows = range(12)
    return pa.table(
        {
            "number": [None if k == 3 else k / 4 for k in rows],
            "small": pa.array(rows, pa.int8()),
            "flag": [k % 3 == 0 for k in rows],
            "money": pa.array([decimal.Decimal(k) / 4 for k in rows], pa.decimal128(5, 2)),
            "text": ["alpha", "beta", None] * 4,
            "category": pa.array(["u", "v", "w", None] * 3).dictionary_encode(),
            "moment": pa.array(
                [datetime.datetime(2020, 1, 1 + k % 3) for k in rows], pa.timestamp("ms", "UTC")
            ),
            "day": [datetime.date(2020, 1, 1 + k % 2) for k in rows],
            "wait": pa.array(rows, pa.duration("s")),
            "label": ["no", "yes"] * 6,
        }
    )


def written(write) -> bytes:
    write(file := io.BytesIO())
    return file.getvalue()


def arrow_seeds() -> list[bytes]:
    plain = table()
    viewed = plain.set_column(
        4, "text", pa.array(["a text too long to stand in its view", "b"] * 6, pa.string_view())
    )

    def stream(file):
        with pa.ipc.new_stream(file, plain.schema) as writer:
            writer.write_table(plain, 5)

    return [
        written(lambda file: feather.write_feather(plain, file, compression="uncompressed")),
        written(lambda file: feather.write_feather(viewed, file, compression="uncompressed", chunksize=7)),
        written(lambda file: feather.write_feather(plain, file, compression="lz4")),
        written(stream),
    ]


def parquet_seeds() -> list[bytes]:
    ways = [
        {"compression": "none"},
        {"compression": "none", "use_dictionary": False, "store_schema": False, "write_statistics": False},
        {"compression": "zstd", "data_page_version": "2.0", "row_group_size": 7},
        {"compression": "snappy", "write_page_checksum": True},
    ]
    seeds = [written(lambda file, way=way: parquet.write_table(table(), file, **way)) for way in ways]
    return [*seeds, table().to_pandas().to_parquet()]


def rezipped(content: bytes, method: int, change=lambda member: member) -> bytes:
    """The same archive with each member changed, and checksums that agree with that."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w", method) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return file.getvalue()


def model_seeds(path: Path) -> list[bytes]:
    seeds = []
    for l1 in (0, 0.05):
        sps_cli.train(table(), preset="table", l1=l1).save(path)
        seeds += [rezipped(path.read_bytes(), method) for method in (zipfile.ZIP_DEFLATED, zipfile.ZIP_LZMA)]
        seeds.append(path.read_bytes())
    return seeds


def damaged(rng: random.Random, content: bytes) -> bytes:
    """Most changes keep the length, as a binary file that is cut is refused at once."""
    changed = bytearray(content)
    for _ in range(rng.choice([1, 1, 1, 2, 4, 16])):
        place = rng.randrange(len(changed))
        new = rng.choice(
            [
                bytes([changed[place] ^ 1 << rng.randrange(8)]),
                b"\0",
                b"\xff",
                b"\xff\xff\xff\x7f",
                rng.randbytes(2),
            ]
        )
        changed[place : place + len(new)] = new
    return bytes(changed[: rng.randrange(len(changed))] if rng.random() < 0.03 else changed)


def changed_arff(rng: random.Random) -> bytes:
    text = bytearray(mutated(rng, [ARFF]) if rng.random() < 0.5 else ARFF)
    for _ in range(rng.randint(0, 3)):
        place = rng.randrange(len(text) + 1)
        text[place : place + rng.randrange(2)] = rng.choice(ARFF_PIECES)
    return bytes(text)


def changed_model(rng: random.Random, seeds: list[bytes]) -> bytes:
    if rng.random() < 0.5:
        return damaged(rng, rng.choice(seeds))
    return rezipped(
        rng.choice(seeds), zipfile.ZIP_STORED, lambda own: damaged(rng, own) if rng.random() < 0.4 else own
    )


def fuzz_tables(runs: int, seed: int) -> Counter[str]:
    """Returns how many of each format's changed files were still read."""
    rng = random.Random(seed)
    read: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        path = Path(folder, "data.npz")
        arrows, parquets, models = arrow_seeds(), parquet_seeds(), model_seeds(path)
        known = sps_cli.load_model(path)
        makers = {
            "Arrow": lambda: damaged(rng, rng.choice(arrows)),
            "Parquet": lambda: damaged(rng, rng.choice(parquets)),
            "ARFF": lambda: changed_arff(rng),
            ".npz": lambda: changed_model(rng, models),
        }
        for run in range(runs):
            kind = list(makers)[run % len(makers)]
            path.write_bytes(makers[kind]())
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=2)
            try:
                if kind == ".npz":
                    sps_cli.load_model(path).predict(table())
                elif kind != "ARFF" and rng.random() < 0.3:
                    sps_cli.evaluate(known, path)
                else:
                    data = sps_cli.load(path, threads=1)
                    assert data.to_scipy().shape[0] == len(data.labels)
                read[kind] += 1
            except sps_cli.InputError:
                pass
            except Exception as error:
                error.add_note(f"{kind}, run {run} of the seed {seed}")
                raise
            finally:
                faulthandler.cancel_dump_traceback_later()
    return read


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--runs", type=int, default=100_000)
    options.add_argument("--seed", type=int, default=0)
    arguments = options.parse_args()
    faulthandler.enable()
    runs = arguments.runs // 5
    still_read = fuzz_tables(runs, arguments.seed)
    print(f"{runs:,} typed files and models, {still_read.total():,} of them read; no finding")
