"""Files to a Dataset."""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.data.label_sets import TOO_MANY_LABELS, label_matrix
from sps_cli.data.labels import (
    MOST_CLASSES,
    class_positions,
    is_number,
    label_key,
    sort_classes,
    too_many_classes,
)
from sps_cli.data.storage import Growing, MatrixBuilder
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.source import CONVERTED_SIGNATURE, Frame, Source
from sps_cli.formats.stream import BlockStream
from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError, listed
from sps_cli.system.reporter import Reporter
from sps_cli.system.resources import available_memory, memory_refusal
from sps_cli.system.team import ALONE, Team

if TYPE_CHECKING:
    from sps_cli.formats.converted.file import ConvertedFile

CHECK_EVERY = 4e6  # bytes stored between looks at the free memory
RESERVE_AFTER = 1e6  # bytes stored before the rest is forecast
WORKING_ROOM = 32e6  # what the parsers' buffers may still take


class _MemoryGuard:
    """Refuses before the system kills us, and early where the file's size shows what is coming."""

    def __init__(self) -> None:
        self._checked = self._before_source = 0.0
        self._source: Source | None = None

    def check(self, stored: int, source: Source) -> None:
        if source is not self._source:
            self._source, self._before_source = source, stored
        if stored - self._checked < CHECK_EVERY:
            return
        self._checked, available = stored, available_memory()
        to_come = 0.0
        if source.size and source.consumed > source.size / 50:
            to_come = (stored - self._before_source) * (source.size / source.consumed - 1)
        # The start of a file may be unlike its rest, so the forecast must be wrong by half to refuse.
        if to_come / 1.5 + WORKING_ROOM > available:
            raise memory_refusal(source.name, stored + to_come + WORKING_ROOM, stored + available)


def _reserve(builder: MatrixBuilder, stream: BlockStream) -> None:
    source = stream.source
    if source and source.size and source.plain:
        factor = 2 * source.size / source.consumed  # generous, as the reader is some blocks ahead
        if 2 * factor * builder.nbytes < available_memory():
            builder.reserve(factor)


def read_dataset(
    paths: Sequence[str], options: ReadOptions, reporter: Reporter | None = None, team: Team = ALONE
) -> Dataset:
    return gather_dataset(BlockStream(paths, options, reporter or Reporter(), team))


def _mappable(stream: BlockStream) -> bool:
    """One converted file, to be taken as it is."""
    options, path = stream.options, stream.paths[0]
    if options.labels == "sets":
        return False
    if len(stream.paths) > 1 or options.ignore_columns or options.categorical or not os.path.isfile(path):
        return False
    with suppress(OSError), open(path, "rb", 0) as file:
        return not isinstance(path, Frame) and file.read(len(CONVERTED_SIGNATURE)) == CONVERTED_SIGNATURE
    return False


def _mapped(stream: BlockStream) -> Dataset:
    from sps_cli.formats.converted.file import ConvertedFile

    with Source(stream.paths[0]) as source:
        with stream.team.together():
            file = ConvertedFile(source.rewound().fileno(), stream.name)
            file.check_label(stream.options.label_column)
        return mapped_dataset(file, stream.reporter, stream.team)


def mapped_dataset(file: "ConvertedFile", reporter: Reporter, team: Team = ALONE) -> Dataset:
    first, last = file.cut(team.rank, team.size)
    with team.together():
        rows = file.read(first, last)
    data = Dataset(
        name=file.name,
        **rows._asdict(),
        features=file.features.copy(),
        classes=file.classes,
        feature_names=file.names,
        vocabulary=file.vocabulary,
        **file.remarks,
        team=team,
        global_rows=np.arange(first, last) if team.size > 1 else None,
    )
    return _with_checked_words(data, reporter)


def table_features(stream: BlockStream) -> Array:
    """The indices of a table's columns, even those of zeros, and of its words."""
    vocabulary = stream.vocabulary
    words = range(vocabulary.first_index, vocabulary.first_index + len(vocabulary.words))
    return np.array([*sorted((stream.columns or {}).values()), *words], np.uint64)


def gather_dataset(stream: BlockStream) -> Dataset:
    if _mappable(stream):
        return _mapped(stream)
    reporter, team = stream.reporter, stream.team
    options, builder, guard = stream.options, MatrixBuilder(), _MemoryGuard()
    targets, codes, weights = Growing(np.float64), Growing(np.int32), Growing(np.float64)
    reserved, set_sizes = False, Growing(np.int64)
    with team.together():
        for block in stream:
            builder.append(block)
            if not reserved and builder.nbytes > RESERVE_AFTER:
                reserved = True
                _reserve(builder, stream)
            targets.append(block.targets)
            if block.codes is not None:
                codes.append(block.codes)
            if block.label_sets:
                set_sizes.append(block.label_sets.ends - block.label_sets.starts)
                codes.append(block.label_sets.to_csr()[1])
            if block.weights is not None:
                weights.append(block.weights)
            assert stream.source is not None
            guard.check(builder.nbytes + targets.nbytes + codes.nbytes + weights.nbytes, stream.source)
    global_rows = stream.finish()
    places: dict[str, str] = {}
    for own in team.gather(stream.book.places):
        places |= own | places
    features: Array = builder.features(options.threads)
    if team.size > 1:  # only one member holds all lists at once
        features = team.first(reduce(np.union1d, team.collect(features), features))
    vocabulary = stream.vocabulary
    features = table_features(stream) if stream.columns else features
    classes = agreed_classes(stream, team, reporter)
    in_classes, has_sets = class_positions(stream.book.labels, classes), options.labels == "sets"
    in_classes = in_classes[codes.array()] if classes else in_classes[:0]
    data = Dataset(
        name=stream.name,
        matrix=builder.matrix(features, options.threads),
        features=features,
        targets=targets.array(),
        codes=in_classes if classes and not has_sets else None,
        label_sets=label_matrix(set_sizes.array(), in_classes, len(classes)) if has_sets else None,
        classes=classes,
        weights=stream.all_weights(weights.array(), len(targets.array())),
        feature_names=sorted(stream.columns, key=stream.columns.__getitem__) if stream.columns else None,
        label_column=stream.label_column,
        table_width=stream.table_width,
        label_places=places,
        target_fault=stream.target_fault,
        vocabulary=vocabulary if vocabulary.words or vocabulary.declared else None,
        team=team,
        global_rows=global_rows,
    )
    return _with_checked_words(data, reporter)


def _with_checked_words(data: Dataset, reporter: Reporter) -> Dataset:
    if data.vocabulary and not data.vocabulary.closed:
        from sps_cli.data.column_kinds import check_kinds
        from sps_cli.data.preparation import learn

        check_kinds(data)
        if note := learn(data).note():
            reporter.note("encoding", f"{data.name}: {note}")
    return data


def agreed_classes(stream: BlockStream, team: Team, reporter: Reporter) -> list[str]:
    """The sorted classes of all members, or none where the labels are too many to be classes."""
    classes = sort_classes(label for labels in team.gather(stream.book.labels) for label in labels)
    if len(classes) > MOST_CLASSES:
        if stream.options.labels == "classes":
            raise InputError(f"{stream.name}: {too_many_classes()}")
        if stream.options.labels == "sets":
            raise InputError(f"{stream.name}: {TOO_MANY_LABELS}")
        return []
    words = [label for label in classes if not is_number(label)]
    if 0 < len(words) < len(classes):
        reporter.note(
            "mixed labels", f"{stream.name}: among numeric labels stands {listed(words)}; it is a class too"
        )
    if not stream.tabular and [label_key(label) for label in classes] == [(0, k, "") for k in (-1, 0, 1)]:
        message = (
            "0 is a class beside -1 and +1. If it marks rows without a label, as in SVMlight, remove them"
        )
        reporter.note("zero label", f"{stream.name}: {message}")
    return classes
