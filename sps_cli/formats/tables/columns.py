"""The job of each column of a table: the label, a feature, or none."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from sps_cli.data.labels.spelling import class_positions
from sps_cli.data.names import are_real, name_at, positions_of, tidy
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.source import Source
from sps_cli.formats.tables.layout import LABEL_NAMES, NumberedRow, Opening, are_row_names, cells_in, is_value
from sps_cli.system.errors import InputError, listed, quoted
from sps_cli.system.reporter import Reporter

Jobs = tuple[int | None, list[int]]  # the label's column, and the features'


@dataclass(frozen=True)
class Layout:
    first_line: int  # rows that start before this line are titles or the header
    names: list[str] | None  # of all columns, where there is a header
    width: int
    label: int | None
    features: list[int]  # columns, in the order of their indices
    indices: list[int]
    unused: list[int]  # columns that must stay empty
    unseen: list[str]  # columns that the model does not know
    categorical: set[int]  # by the user's word
    copied: list[int]  # to the output
    first_rows: list[NumberedRow]

    @cached_property
    def numeric(self) -> list[int]:
        """The features that hold mostly numbers in the first rows."""
        rows = self.first_rows
        return [k for k in self.features if 2 * sum(map(is_value, cells_in(k, rows))) > len(rows)]

    def describe(self, column: int) -> str:
        name = f" ({quoted(self.names[column])})" if self.names and self.names[column] else ""
        return name_at(column) + name

    @property
    def index_of_name(self) -> dict[str, int]:
        names = self.names or list(map(name_at, range(self.width)))
        return {names[column]: index for column, index in zip(self.features, self.indices, strict=True)}

    @property
    def label_name(self) -> str | None:
        if self.label is None:
            return None
        return self.names[self.label] if self.names and self.names[self.label] else str(self.label + 1)


def check_decoded(source: Source, line: int, text: str) -> None:
    if not text.isascii() and any("\udc80" <= character <= "\udcff" for character in text):
        raise source.error(
            line,
            f"{quoted(text)} is not UTF-8, and its code page cannot be told from the file; "
            "name it, as in --encoding cp1252",
        )


def find_layout(
    source: Source, rows: list[NumberedRow], opening: Opening, options: ReadOptions, reporter: Reporter
) -> Layout:
    return _Table(source, rows, opening, options, reporter).layout()


def _counts_rows(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 19]
    return len(numbers) == len(cells) > 2 and numbers == list(range(numbers[0], numbers[0] + len(cells)))


class _Table:
    def __init__(
        self,
        source: Source,
        rows: list[NumberedRow],
        opening: Opening,
        options: ReadOptions,
        reporter: Reporter,
    ) -> None:
        self._source, self._options, self._reporter = source, options, reporter
        position, names, doubt = opening
        self._line, self._data = rows[position][0], rows[position + (names is not None) :]
        top = rows[position][1] if names is None else names
        # Spreadsheets pad rows with columns that are empty throughout.
        used = [k for k, cell in enumerate(top) if cell or any(cells_in(k, self._data))]
        self._width = used[-1] + 1
        self._names = None if names is None else names[: self._width]
        self._used = list(range(used[0], self._width)) if names is None else used
        self._has_row_names = bool(names and not names[0] and used[0] == 0) and are_row_names(
            cells_in(0, self._data)
        )
        for name in self._names or ():
            check_decoded(source, self._line, name)
        self._by_name, self._by_folded_name = self._unique(str), self._unique(str.casefold)
        if doubt:
            reporter.warn("header_guessed", f"{source.place(doubt[0])}: {doubt[1]}")
        elif position:
            reporter.note("titles", f"{source.name}: the lines above the table are titles; they were skipped")
        if names is None and options.header is None and not doubt:
            hint = "if it is a header, pass --header"
            reporter.note("no header", f"{source.name}: the first row is read as data ({hint})")

    def _unique(self, fold: Callable[[str], str]) -> dict[str, int]:
        names = list(map(fold, self._names or ()))
        counts = Counter(names)
        return {name: column for column, name in enumerate(names) if counts[name] == 1}

    def _error(self, message: str) -> InputError:
        return self._source.error(self._line, message)

    def _column(self, wanted: str) -> int | None:
        found = self._by_name.get(tidy(wanted), self._by_folded_name.get(tidy(wanted).casefold()))
        if found is None and wanted.isdecimal() and 1 <= int(wanted) <= self._width:
            return int(wanted) - 1
        return {"first": 0, "last": self._width - 1}.get(wanted) if found is None else found

    def layout(self) -> Layout:
        names, known, columns, unseen = self._names, self._options.known_columns, self._kept_columns(), []
        copied = list(dict.fromkeys(self._columns(self._options.keep_columns, "to keep")))
        categorical = set(self._columns(self._options.categorical, "of categories", needed=not known))
        if known and not names and len(known) in (len(rest := set(columns) - set(copied)), len(rest) - 1):
            columns = sorted(rest)  # what is kept is no feature, if the others are enough
        if known and not (names and (are_real(known) or known.keys() <= set(names))):
            label, features = self._by_position(columns, known)
        else:
            label = self._label()
            features = [column for column in columns if column != label]
            if names:
                self._check_names(names, features if label is None else [*features, label], not known)
            if names and known:
                unseen = [
                    names[k] or name_at(k) for k in features if names[k] not in known and k not in copied
                ]
                features = self._match({names[column]: column for column in features}, known)
        if unseen:
            message = f"ignored {listed(unseen)}, which the model was not trained on"
            self._reporter.note("columns", f"{self._source.name}: {message}")
        first = self._options.first_index
        indices = sorted(known.values()) if known else list(range(first, first + len(features)))
        unused = sorted(set(range(self._width)).difference(self._used))
        jobs = label, features, indices, unused, unseen, categorical, copied, self._data[:5]
        return Layout(self._line + bool(names), names, self._width, *jobs)

    def _columns(self, names: tuple[str, ...], purpose: str, needed: bool = True) -> list[int]:
        found = {name: self._column(name) for name in names}
        for name in (name for name, column in found.items() if column is None and needed):
            raise self._error(f"there is no column {quoted(name)} {purpose}")
        return [column for column in found.values() if column is not None]

    def _kept_columns(self) -> list[int]:
        options = self._options
        left_out = set(self._columns(options.ignore_columns, "to ignore", needed=not options.known_columns))
        if self._has_row_names and 0 not in left_out:
            left_out.add(0)
            message = "the first column has no name and tells the rows apart; it was left out"
            self._reporter.note("row names", f"{self._source.name}: {message}")
        return [column for column in self._used if column not in left_out]

    def _usual_labels(self) -> list[int]:
        found = {
            k: name.casefold() for k, name in enumerate(self._names or ()) if name.casefold() in LABEL_NAMES
        }
        return [
            column
            for column, name in found.items()
            if (name != "y" or len(found) == 1) and self._options.has_label
        ]

    def _label(self) -> int | None:
        options, names = self._options, self._names
        wanted = options.label_column or options.known_label
        if not options.has_label:
            return None
        if options.labels == "none" and not options.label_column and (wanted if names else not wanted):
            return self._by_name.get(wanted or "")
        choices = (
            f"the columns are {listed(names, 12)}"
            if names
            else f"the table has {self._width} columns and no header"
        )
        if wanted:
            if (column := self._column(wanted)) is None:
                raise self._error(f"there is no label column {quoted(wanted)}; {choices}")
            return 1 if wanted == "first" and column == 0 and self._has_row_names else column
        found = self._usual_labels()
        if len(found) == 1 or options.labels == "none":
            return found[0] if found else None
        raise self._error(f"say which column holds the label with --label-column; {choices}")

    def _check_names(self, names: list[str], columns: list[int], all_used: bool) -> None:
        for column in columns:
            if not names[column] and all_used:
                hint = f"name it, or leave it out with --ignore-column {column + 1}"
                raise self._error(f"column {column + 1} has no name; {hint}")
            if names[column] and names[column] not in self._by_name:
                raise self._error(f"two columns are named {quoted(names[column])}")

    def _match(self, columns: dict[str, int], known: Mapping[str, int]) -> list[int]:
        if missing := [name for name in known if name not in columns]:
            raise self._error(f"the table lacks the column{'s' * (len(missing) > 1)} {listed(missing)}")
        return [columns[name] for name in sorted(known, key=known.__getitem__)]

    def _by_position(self, columns: list[int], known: Mapping[str, int]) -> Jobs:
        """Where the table or the known one has no header."""
        options, usual = self._options, self._usual_labels()
        trained = positions_of(known)
        label: int | None = None
        if options.label_column or len(usual) == 1:
            label = self._label() if options.label_column else usual[0]
            features = [column for column in columns if column != label]
            if len(features) != len(known) and trained and self._width == options.known_width:
                features = trained if set(trained) <= set(features) else features
        elif options.labels == "none" and len(columns) == len(known):
            features = columns
        elif trained and options.known_label and options.known_label.isdecimal():
            label, features = self._as_in_training(columns, trained, int(options.known_label) - 1)
        else:
            label = None if options.labels == "none" else self._label()
            features = [column for column in columns if column != label]
        if len(features) != len(known) or label is None and options.labels != "none":
            raise self._error(
                f"without names on both sides, columns are matched by position, and {len(columns)} columns "
                f"do not fit the {len(known)} features; name any others with --label-column or "
                "--ignore-column"
            )
        if self._names or not trained:
            ours = listed([self._names[k] for k in features] if self._names else list(known), 4)
            whose = "the known columns have no names" if self._names else "the table has no header"
            self._reporter.warn(
                "matched_by_position",
                f"{self._source.name}: {whose}, so the columns are taken in the order of training: {ours}. "
                "To match them by name, give both tables a header.",
            )
        return label, features

    def _as_in_training(self, columns: list[int], trained: list[int], trained_label: int) -> Jobs:
        """The table may lack the label, or the columns that training left out."""
        options, kept = self._options, set(columns)
        width = options.known_width or max(*trained, trained_label) + 1
        unlabelled = [column - (column > trained_label) for column in trained]
        may_be_unlabelled = options.labels == "none" and self._width == width - 1 and kept >= set(unlabelled)
        if self._width == width and kept >= {*trained, trained_label}:
            label, features = trained_label, trained
        elif len(columns) == len(trained) + 1:
            label = columns[sum(column < trained_label for column in trained)]
            features = [column for column in columns if column != label]
        else:
            label, features = None, unlabelled if may_be_unlabelled else columns
        if options.labels != "none":
            return label, features
        doubt = None if label is None else self._doubt_of_label(label, features)
        name = self._source.name
        if may_be_unlabelled and (doubt or label is None):
            message = "the table has no header; it is read as the training table without its label"
            self._reporter.note("label", f"{name}: {message}")
            return None, unlabelled
        if label is not None:
            taken = f"{name}: column {label + 1} is taken for the label, as in training, and is no feature"
            if doubt:
                hint = "If the table has no label, name its extra column with --ignore-column."
                self._reporter.warn("label_guessed", f"{taken}; but {doubt}. {hint}")
            else:
                self._reporter.note("label", taken)
        return label, features

    def _doubt_of_label(self, label: int, features: list[int]) -> str | None:
        cells, classes = cells_in(label, self._data), list(self._options.known_classes)
        strangers = [cell for cell, k in zip(cells, class_positions(cells, classes), strict=True) if k < 0]
        if classes and len(set(strangers)) > 1:  # one stranger may be a placeholder
            return f"it holds {quoted(strangers[0])}, which is none of the classes"
        if len(strangers) == len(cells) and _counts_rows(cells_in(features[0], self._data)):
            return f"column {features[0] + 1} counts the rows"
        return None
