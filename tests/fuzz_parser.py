"""A bounded, seeded fuzz run of our parser. `make fuzz` runs it under AddressSanitizer.

Mutated text is parsed from a buffer of exactly the promised size, and must give what a plain Python reading
gives. Then it goes through the whole reader, which may only succeed or raise InputError.
"""

import argparse
import json
import math
import random
import re
import tempfile
import zlib
from pathlib import Path

import numpy as np

from sps_cli.data.preparation import encode
from sps_cli.formats.converted import file as converted
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import load_rows
from sps_cli.native import parser as compiled
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Reporter
from sps_cli.workflows.convert import convert_files

ENTRY = re.compile(rb"(\d+):([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)")
PIECES = [
    *(bytes([code]) for code in b" \t\r\n:#.,-+e019\0\xff"),
    *(b"qid:", b"e-320", b"e308", b"e99999999999999", b"18446744073709551615", b"65536", b"4294967296"),
    *(b"9" * 900, b"0" * 40, b"1:1 " * 300, b"\n" * 300, b"1\n" * 300, b"\xef\xbb\xbf"),
    b"".join(b" %d:%d" % (k, k) for k in range(300, 0, -1)),
]


def mutated(rng: random.Random, seeds: list[bytes]) -> bytes:
    text = bytearray(rng.choice(seeds))
    for _ in range(rng.choice([1, 1, 2, 4, 16])):
        start = rng.randrange(len(text) + 1)
        insertion = rng.choice(
            [rng.choice(PIECES), rng.choice(PIECES), rng.randbytes(2), text[start // 2 : start][:40], b""]
        )
        text[start : start + rng.choice([0, 0, 1, 3, 200])] = insertion
    return bytes(text[: rng.choice([len(text), rng.randrange(len(text) + 1)])])


def is_one_list_of_labels(tokens: list[bytes]) -> bool:
    """As `3, 7` is."""
    has_comma = len(tokens) == 2 and (tokens[0].endswith(b",") or tokens[1].startswith(b","))
    return has_comma and b":" not in b"".join(tokens)


def plain_reading(text: bytes) -> list[list[tuple[int, float]]] | int:
    """Each row's entries, or the number of the first bad line."""
    rows = []
    for number, line in enumerate(re.split(rb"\r\n|\r|\n", text), 1):
        tokens = re.findall(rb"[^ \t]+", line.split(b"#")[0])
        while is_one_list_of_labels(tokens[:2]):
            tokens[:2] = [tokens[0] + tokens[1]]
        found = [ENTRY.fullmatch(token) for token in tokens[1:] if not re.fullmatch(rb"qid:\d+", token)]
        if not all(found) or any(len(match[1].lstrip(b"0")) > 20 for match in found):
            return number
        entries = {int(match[1].lstrip(b"0") or 0): float(match[2].replace(b",", b".")) for match in found}
        in_range = max(entries, default=0) < 2**64 and all(map(math.isfinite, entries.values()))
        if tokens and (b":" in tokens[0] or len(entries) < len(found) or not in_range):
            return number
        rows += [sorted(entry for entry in entries.items() if entry[1])] if tokens else []
    return rows


def compiled_reading(text: bytes, *flags: bool) -> list[list[tuple[int, float]]] | int:
    parser = compiled.Parser(*flags)
    buffer = np.frombuffer(text + b"9" * compiled.PADDING, np.uint8).copy()
    parser.parse(buffer, len(text))
    for row in parser.label_codes(buffer)[1]:
        parser.label_text(buffer, row)
    values, table = parser.values()
    entries = list(
        zip(parser.indices().tolist(), (values if table is None else table[values]).tolist(), strict=True)
    )
    ends = parser.row_field("end").tolist()
    return (
        parser.fault_line if parser.fault else [entries[a:b] for a, b in zip([0, *ends], ends, strict=False)]
    )


def fuzz(runs: int, seed: int) -> int:
    """Returns how many of the texts were valid."""
    rng, valid = random.Random(seed), 0
    seeds = [path.read_bytes() for path in sorted(Path(__file__).with_name("cases").glob("*/*.svm"))]
    seeds += [b"a,b,label\n1,2.5,x\n3,-4e2,y\n", b'Title;;\na;b;class\n"1,5";2;0\n3;4;1\n']
    seeds += 5 * [
        b'a,b,y\nred,?,1\n"x\n""y", 2 ,0\r\n,,\n7,true,1\n',
        b"@relation r\n@attribute a {u,v}\n@attribute y real\n@data\n{1 2}\n'v',3\n",
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        for run in range(runs):
            text = mutated(rng, seeds)
            expected = plain_reading(text + b"\n")
            assert compiled_reading(text + b"\n", False, False, False) == expected, text
            valid += isinstance(expected, list)
            compiled_reading(text + b"\r", *(rng.random() < 0.5 for _ in range(3)))
            cells = text.decode("latin-1").replace(":", " ").split(" ")
            compiled.parse_cells(cells, np.empty(len(cells)))
            if run % 4 == 0:
                path.write_bytes(text)
                use = rng.choice(["classes", "numbers", "either", "none"])
                try:
                    options = ReadOptions(use, block_bytes=rng.choice([9, 200, 1 << 16]))
                    data = encode(load_rows([str(path)], options).unlabelled)
                except InputError:
                    continue
                data.matrix.combine(np.ones(data.rows), 1)
    return valid


def resealed(content: bytes, rng: random.Random) -> bytes:
    """A converted file with some bytes or one claim changed, and checksums that agree with that."""
    *_, start, _ = converted.HEADER.unpack_from(content)
    body, document = bytearray(content[:start]), json.loads(content[start:])
    section = rng.choice(list(document["sections"].values()))
    if rng.random() < 0.3:
        section["count"] = max(section["count"] + rng.choice([-2, -1, 1]), 0)
    elif size := section["count"] * np.dtype(section["type"]).itemsize:
        for _ in range(rng.randint(1, 3)):
            body[section["start"] + rng.randrange(size)] = rng.choice([0, 1, 2, 7, 127, 255])
    if rng.random() < 0.1:
        del document["sections"][rng.choice(list(document["sections"]))]
    end = section["start"] + section["count"] * np.dtype(section["type"]).itemsize
    section["checksums"] = [zlib.crc32(body[section["start"] : end])]
    text = json.dumps(document).encode()
    converted.HEADER.pack_into(body, 0, content[:8], 1, zlib.crc32(text), start, len(text))
    return bytes(body) + text


def fuzz_converted(runs: int, seed: int) -> int:
    """Returns how many of the changed files were still valid."""
    rng, valid = random.Random(seed), 0
    texts = [
        "a 1:2 3:1\nb 2:5\nb\n",
        "1 1:1 70000:1\n0 2:1\n",
        "1 1:3 2:4\n0 1:5 2:6\n",
        "a,b,y\nx,,1\nz,2,0\n",
    ]
    with tempfile.TemporaryDirectory() as folder:
        source, path, seeds = Path(folder, "text"), Path(folder, "data"), []
        for text in texts:
            source.write_text(text)
            convert_files([str(source)], str(path), ReadOptions(), Reporter())
            seeds.append(path.read_bytes())
        for _ in range(runs):
            path.write_bytes(resealed(rng.choice(seeds), rng))
            try:
                data = encode(load_rows([str(path)] * rng.choice([1, 1, 2]), ReadOptions()).unlabelled)
            except InputError:
                continue
            data.matrix.combine(np.ones(data.rows), 1)
            valid += 1
    return valid


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--runs", type=int, default=100_000)
    options.add_argument("--seed", type=int, default=0)
    arguments = options.parse_args()
    if b"__asan_init" not in Path(compiled.__file__).read_bytes():
        raise SystemExit(f"{compiled.__file__} was built without AddressSanitizer; use `make fuzz`")
    print(f"{arguments.runs:,} texts, {fuzz(arguments.runs, arguments.seed):,} of them valid; no finding")
    runs = arguments.runs // 4
    print(f"{runs:,} converted files, {fuzz_converted(runs, arguments.seed):,} of them valid; no finding")
