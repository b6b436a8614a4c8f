"""Learns an encoding from a table's rows, and applies one to them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.column_kinds import contents_of
from sps_cli.data.dataset import Dataset
from sps_cli.data.encoding import Encoder, Encoding, level_text
from sps_cli.data.storage import MatrixBuilder
from sps_cli.data.vocabulary import GAP, Vocabulary
from sps_cli.native.compact import encode
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Floats
from sps_cli.system.errors import InputError, listed
from sps_cli.system.resources import require_memory

CELLS_PER_STEP = 1 << 18


class Learnt(NamedTuple):
    encoding: Encoding
    left_out: dict[str, str]  # the reason for each such column
    gaps: dict[str, int]

    def note(self) -> str:
        encoding = self.encoding
        parts = []
        for slots, words in (
            (encoding.categories, "one feature a category for"),
            (encoding.indicators, "gaps get the mean and an indicator in"),
        ):
            parts += [f"{words} {listed([encoding.names[slot] for slot in sorted(slots)], 3)}"] * bool(slots)
        for reason in dict.fromkeys(self.left_out.values()):
            parts.append(
                f"left out as {reason}: {listed([n for n, r in self.left_out.items() if r == reason], 3)}"
            )
        return "; ".join(parts)

    def columns(self, names: list[str]) -> list[dict[str, Any]]:
        """For `inspect`."""
        encoding, slot_of = self.encoding, {name: slot for slot, name in enumerate(self.encoding.names)}
        described = []
        for name in names:
            slot = slot_of.get(name, -1)
            levels = encoding.categories.get(slot)
            kind = "left out" if slot < 0 else "numbers" if levels is None else "categories"
            mean = float(encoding.means[slot]) if kind == "numbers" and encoding.means is not None else None
            described.append(
                {"name": name, "kind": kind, "gaps": self.gaps.get(name, 0), "mean": mean}
                | {"categories": levels and len(levels), "reason": self.left_out.get(name)}
            )
        return described


def _means(data: Dataset, vocabulary: Vocabulary, width: int) -> Floats:
    """Of each column's numbers, with the rows' weights."""
    weights = np.ones(data.rows) if data.weights is None else data.weights
    with np.errstate(all="ignore"):  # training refuses such weights
        total = float(data.team.sum(weights.sum(keepdims=True))[0]) or 1.0
        sums = data.team.sum(data.matrix.combine(weights / total, 1)[:-1].copy())
        slots = [
            vocabulary.words[index - vocabulary.first_index].slot for index in data.features[width:].tolist()
        ]
        filled = 1 - np.bincount(np.array(slots, np.int64), sums[width:], width)
        return np.nan_to_num(np.where(filled > 1e-12, sums[:width] / filled, 0.0))


def learn(data: Dataset) -> Learnt:
    names, vocabulary = data.feature_names or [], data.vocabulary
    means = _means(data, vocabulary or Vocabulary(), len(names))
    if vocabulary is None:
        return Learnt(Encoding(names, means), {}, {})
    texts, rows = vocabulary.text_slots - vocabulary.given_up, sum(data.team.gather(data.rows))
    contents = contents_of(data, texts)
    reasons = dict.fromkeys(vocabulary.given_up, "nearly unique")
    for slot, own in contents.items():
        if own.gaps == rows:
            reasons[slot] = "empty"
        elif slot in texts - vocabulary.declared and own.is_nearly_unique:
            reasons[slot] = "nearly unique"
    kept = [slot for slot in range(len(names)) if slot not in reasons]
    categories, indicators = {}, set()
    for place, slot in enumerate(kept):
        if slot in texts:
            own, means[slot] = contents[slot], 0
            categories[place] = [
                *map(level_text, sorted(own.numbers)),
                *sorted(own.words),
                *[GAP] * bool(own.gaps),
            ]
        elif slot in contents and contents[slot].gaps:
            indicators.add(place)
    return Learnt(
        Encoding([names[slot] for slot in kept], means[kept], frozenset(indicators), categories),
        {names[slot]: reasons[slot] for slot in sorted(reasons)},
        {names[slot]: own.gaps for slot, own in contents.items()},
    )


def encoded_matrix(data: Dataset, encoder: Encoder, width: int) -> Matrix:
    """In compact storage, which is built a part at a time."""
    columns = len(data.feature_names or ())
    require_memory("the table's features", 10 * data.rows * columns)
    builder, step = MatrixBuilder(), 1 + CELLS_PER_STEP // max(columns, 1)
    for start in range(0, data.rows, step):
        part = data.matrix.take(np.arange(start, min(start + step, data.rows)))
        ends, places, values = encoder.rows(part, data.features)
        places = places.astype(np.uint16) if width <= 1 << 16 else places
        builder.append(Block(ends, places, *encode(values), ends, np.empty(0), None, None, []))
    builder.features(1)
    return builder.matrix(np.arange(width, dtype=np.uint64), 1)


def prepared(data: Dataset) -> Dataset:
    """Ready for training: a table gets the encoding that these rows alone suggest."""
    names = data.feature_names
    if not names or data.encoding:
        return data
    encoding = learn(data).encoding
    if data.vocabulary is None:
        return replace(data, encoding=encoding)
    if not encoding.names:
        raise InputError(
            f"{data.name}: every column is empty or nearly unique, so there is nothing to learn from"
        )
    slot_of = {name: slot for slot, name in enumerate(encoding.names)}
    slots = np.array([slot_of.get(name, -1) for name in names], np.int64)
    encoder = Encoder(encoding, data.features[: len(names)].astype(np.int64), slots, data.vocabulary)
    width = len(encoding.feature_at)
    return replace(
        data,
        matrix=encoded_matrix(data, encoder, width),
        features=np.arange(1, width + 1, dtype=np.uint64),
        feature_names=encoding.feature_names,
        encoding=encoding,
    )
