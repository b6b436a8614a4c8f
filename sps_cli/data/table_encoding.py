"""Learns an encoding from a table's rows, and applies one to them."""

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.categories import MISSING, category_order, level_text
from sps_cli.data.column_kinds import Contents, contents_of
from sps_cli.data.column_summary import LearntEncoding
from sps_cli.data.dataset import RawData
from sps_cli.data.encoder import Encoder
from sps_cli.data.encoding import Encoding
from sps_cli.data.storage import MatrixBuilder
from sps_cli.data.vocabulary import Vocabulary
from sps_cli.native import compact
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Floats
from sps_cli.system.resources import require_memory

ENTRIES_PER_STEP = 1 << 18
BYTES_PER_ENTRY = 10  # a value and a short index
LEAST_FILLED_SHARE = 1e-12  # a smaller share of a column's weight is the rounding of an empty column
ROUNDING_OF_MEAN = 1e-13  # a mean that is relatively so near the largest entry is that entry


def _means(data: RawData, width: int) -> Floats:
    """Returns the mean of each column's numbers, with the rows' weights."""
    vocabulary = data.vocabulary or Vocabulary()
    weights = data.weights_or_ones()
    word_slots = [vocabulary.word_at(index).slot for index in data.features[width:].tolist()]
    with np.errstate(all="ignore"):  # training refuses such weights
        total = float(data.team.sum(weights.sum(keepdims=True))[0]) or 1.0
        sums = data.team.sum(data.matrix.combine(weights / total, 1)[:-1].copy())
        filled = 1 - np.bincount(np.array(word_slots, np.int64), sums[width:], width)
        means = np.nan_to_num(np.where(filled > LEAST_FILLED_SHARE, sums[:width] / filled, 0.0))
    if not word_slots:  # no value is missing
        return means
    # A column with one value must stay constant once its gaps are filled.
    peaks = np.max(data.team.gather(data.matrix.column_peaks()[:width]), axis=0)
    is_constant = np.abs(means) >= (1 - ROUNDING_OF_MEAN) * peaks
    return np.where(is_constant, np.sign(means) * peaks, means)


def _categories(contents: Contents) -> list[str]:
    categories = sorted({*map(level_text, contents.numbers), *contents.words}, key=category_order)
    if contents.missing:
        categories.append(MISSING)
    return categories


def learn_encoding(data: RawData) -> LearntEncoding:
    """Finds the encoding that these rows alone suggest."""
    names = data.column_names or []
    vocabulary = data.vocabulary
    means = _means(data, len(names))
    if vocabulary is None:
        return LearntEncoding(Encoding(names, means), {}, {})
    categorical = vocabulary.text_slots - vocabulary.given_up
    contents = contents_of(data, categorical)
    rows = data.count_all_rows()
    left_out = dict.fromkeys(vocabulary.given_up, "nearly unique")
    for slot, own in contents.items():
        if own.missing == rows:
            left_out[slot] = "empty"
        elif slot in categorical and slot not in vocabulary.declared and own.is_nearly_unique:
            left_out[slot] = "nearly unique"
    kept = [slot for slot in range(len(names)) if slot not in left_out]
    categories = {}
    indicators = set()
    kinds = {}
    for place, slot in enumerate(kept):
        if slot in categorical or slot in vocabulary.types:
            kinds[place] = vocabulary.type_of(slot).kind
        if slot in categorical:
            categories[place] = _categories(contents[slot])
            means[slot] = 0
        elif slot in contents and contents[slot].missing:
            indicators.add(place)
    return LearntEncoding(
        Encoding([names[slot] for slot in kept], means[kept], frozenset(indicators), categories, kinds),
        {names[slot]: left_out[slot] for slot in sorted(left_out)},
        {names[slot]: own.missing for slot, own in contents.items()},
    )


def encoder_for(data: RawData, encoding: Encoding) -> Encoder:
    """Makes the encoder for a table that has all the columns of this encoding, by the same names."""
    names = data.column_names or []
    slot_of = {name: slot for slot, name in enumerate(encoding.names)}
    slots = np.array([slot_of.get(name, -1) for name in names], np.int64)
    return Encoder(encoding, data.features[: len(names)].astype(np.int64), slots, data.vocabulary)


def encoded_matrix(data: RawData, encoder: Encoder, width: int) -> Matrix:
    """Builds the matrix of `width` features in compact storage, a part at a time."""
    entries = encoder.usual_entries(data.matrix)
    require_memory("the table's features", BYTES_PER_ENTRY * entries)
    builder = MatrixBuilder()
    # A step costs as much as the columns are many, however few entries it has.
    step = 1 + max(ENTRIES_PER_STEP, data.matrix.columns) * data.rows // max(entries, 1)
    for start in range(0, data.rows, step):
        part = data.matrix.take(np.arange(start, min(start + step, data.rows)))
        ends, places, values = encoder.rows(part, data.features)
        if width <= 1 << 16:
            places = places.astype(np.uint16)
        codes, table = compact.encode(values)
        builder.append(Block(ends, places, codes, table, ends, np.empty(0), None, None, []))
    builder.features(1)
    return builder.matrix(np.arange(width, dtype=np.uint64), 1)
