"""Several files as one sequence of blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.vocabulary import Vocabulary
from sps_cli.formats.decimals import check_across_ranges
from sps_cli.formats.detection import is_arff, is_table
from sps_cli.formats.label_book import LabelBook
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reader import Reader
from sps_cli.formats.shares import Share, Tally, global_rows, plan_shares
from sps_cli.formats.sources.source import Source
from sps_cli.formats.text.libsvm import LibsvmReader, check_count_header
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.errors import InputError, listed
from sps_cli.system.files import STANDARD
from sps_cli.system.reporter import Reporter
from sps_cli.system.team import ALONE, Team

MOST_NAMED = 6  # files, in a message


class BlockStream:
    """Iterate inside `team.together()`, then call `finish`."""

    def __init__(
        self, paths: Sequence[str], options: ReadOptions, reporter: Reporter, team: Team = ALONE
    ) -> None:
        if not paths or list(paths).count(STANDARD) > 1:
            raise InputError("name at least one data file, and standard input at most once")
        self.paths, self.options, self.reporter, self.team = paths, options, reporter, team
        self.book = LabelBook(options)
        self.vocabulary = Vocabulary(options.known_words, options.fills_missing)
        self.name = ", ".join("<stdin>" if path == STANDARD else path for path in paths[:MOST_NAMED])
        self.name += f" and {len(paths) - MOST_NAMED:,} more files" * (len(paths) > MOST_NAMED)
        self.source: Source | None = None
        self.open: Callable[[str], Source] = lambda path: Source(path, options.encoding, options.threads)
        self.tabular = False
        self.columns = options.known_columns
        self.label_column = options.known_label
        self.table_width: int | None = None  # of the first table, if it has no header
        self.target_fault: str | None = None
        self.unseen_columns: set[str] = set()
        self._shares = plan_shares(paths, options, team)
        self._tallies: list[Tally] = []

    def __iter__(self) -> Iterator[Block]:
        for share in self._shares:
            with self.open(self.paths[share.file]) as source:
                self.source = source
                tally = Tally(share)
                self._tallies.append(tally)
                for block in self._blocks(source, share, tally):
                    positions = np.arange(tally.rows, tally.rows + block.rows)
                    tally.rows += block.rows
                    yield block.keep(positions % share.stride == share.phase) if share.stride > 1 else block

    def _blocks(self, source: Source, share: Share, tally: Tally) -> Iterator[Block]:
        self.tabular = tally.tabular = is_table(source, self.options)
        if share.span:
            source.restrict(*share.span)
        reader = self._reader(source)
        for count, block in enumerate(reader):
            if not count and (header := reader.header):
                if header.unseen and not self.options.known_columns:
                    raise source.error(1, f"the first file lacks the columns {listed(header.unseen)}")
                self.unseen_columns.update(header.unseen)
                self.table_width = self.table_width if self.columns else header.width
                self.columns = self.columns or header.index_of_name
                self.label_column = self.label_column or header.label_name
            yield block
        self.target_fault = self.target_fault or reader.target_fault
        tally.promised, tally.points, tally.commas = (
            reader.promised_rows,
            reader.marks.point,
            reader.marks.comma,
        )

    def _reader(self, source: Source) -> Reader:
        eager = self.options.eager and source.size is None  # only a pipe can keep us waiting
        options = replace(
            self.options, known_columns=self.columns, known_label=self.label_column, eager=eager
        )
        shared = self.reporter, self.book, self.vocabulary
        if options.labels == "sets" and (self.tabular or source.binary):
            raise InputError(f"{source.name}: --multilabel reads LIBSVM text, not tables or converted files")
        if source.binary == "converted" and (
            self.tabular or not (options.categorical or options.keep_columns)
        ):
            from sps_cli.formats.converted.reader import ConvertedReader

            return ConvertedReader(source, options, *shared)
        if not self.tabular:
            if options.categorical or options.keep_columns:
                raise InputError(
                    f"{source.name}: --categorical and --keep-column are for tables, not LIBSVM text"
                )
            return LibsvmReader(source, options, self.reporter, self.book)
        if options.label_weights:
            raise InputError(f"{source.name}: --label-weights is for LIBSVM files; for a table use --weights")
        if source.binary:
            from sps_cli.formats.tables.arrow import ArrowReader

            return ArrowReader(source, options, *shared)
        if is_arff(source):
            from sps_cli.formats.tables.arff import Arff

            options = Arff(source, options).options
        from sps_cli.formats.tables.delimited import TableReader

        return TableReader(source, options, *shared)

    def all_weights(self, weights: Floats, rows: int) -> Floats | None:
        """From those that the blocks had. A converted file has its own, without being asked."""
        found, expected = self.team.sum(np.array([len(weights), rows], np.float64))
        if found not in (0, expected):
            raise InputError(f"{self.name}: only some of the files have weights for their rows")
        return weights if found else None

    def _share_remarks(self) -> None:
        for notes, warnings in self.team.gather(
            (dict(self.reporter.notes), list(self.reporter.warnings.values()))
        ):
            for kind, message in notes.items():
                self.reporter.note(kind, message)
            self.reporter.warn_of(warnings)

    def finish(self, rows_needed: bool = True) -> Integers | None:
        """The checks on whole files. In a team, returns the place of each local row among all rows."""
        tallies = [
            tally for local in self.team.gather(self._tallies) for tally in local if not tally.share.phase
        ]
        by_file: list[list[Tally]] = [[] for _ in self.paths]
        for tally in tallies:
            by_file[tally.share.file].append(tally)
        for path, pieces in zip(self.paths, by_file, strict=True):
            name, rows = "<stdin>" if path == STANDARD else path, sum(piece.rows for piece in pieces)
            promised = next((piece.promised for piece in pieces if piece.promised is not None), None)
            check_count_header(name, promised, rows, self.reporter)
            check_across_ranges(name, any(p.points for p in pieces), any(p.commas for p in pieces))
            if not rows and len(self.paths) > 1:
                self.reporter.note("empty", f"{name}: this file has no rows")
        if len({tally.tabular for tally in tallies if tally.rows}) > 1:
            raise InputError(f"{self.name}: tables and LIBSVM files cannot form one data set")
        if rows_needed and not any(tally.rows for tally in tallies):
            raise InputError(f"{self.name}: there are no rows of data")
        self._share_remarks()
        return global_rows(self._tallies, tallies) if self.team.size > 1 else None
