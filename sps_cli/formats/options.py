"""How to read a data file."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sps_cli.data.categories import KnownCategories
from sps_cli.system.errors import InputError, quoted
from sps_cli.values import COUNT, SWITCH, Choice, LabelUse, SettingError

if TYPE_CHECKING:
    from sps_cli.data.encoding import Encoding

FORMATS = ("libsvm", "csv", "tsv")
DECIMALS = ("point", "comma")
# These say what a table's cells mean. They can also be applied to rows that have been read already.
MEANINGS = ("text", "date", "amount", "code", "missing", "weight_column", "group_column")


@dataclass(frozen=True)
class ReadOptions:
    labels: LabelUse = "either"
    label_weights: bool = False
    format: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    label_column: str | None = None
    label_columns: tuple[str, ...] = ()  # each is a label of its own, where a row may have several
    ignore_columns: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    date: tuple[str, ...] = ()  # each a column, and perhaps a colon and its format
    amount: tuple[str, ...] = ()
    code: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()  # further spellings of a missing value
    weight_column: str | None = None
    group_column: str | None = None
    skip_rows: int = 0
    skip_unlabelled: bool = False
    guesses: bool = False  # whether free text, dates, amounts and codes are found unasked
    keep_columns: tuple[str, ...] = ()  # whose text the blocks carry along
    has_label: bool = True  # whether a column may be taken for the label
    # What a model knows of the table it was trained on: each feature's index by name, and the label's column.
    known_columns: Mapping[str, int] | None = None
    known_label: str | None = None
    known_width: int | None = None  # with the label and what was left out, if that table had no header
    known_classes: tuple[str, ...] = ()
    known_words: Mapping[str, KnownCategories] | None = None  # by column; None without a model
    known_encoding: "Encoding | None" = None
    first_index: int = 1  # of a table's features, where no columns are known
    threads: int = 1
    # Hand over lines as they arrive instead of waiting for a full block.
    eager: bool = False
    block_bytes: int = 1 << 20

    def __post_init__(self) -> None:
        if self.format is not None:
            Choice(FORMATS).check("format", self.format)
        if self.decimal is not None:
            Choice(DECIMALS).check("decimal", self.decimal)
        if self.labels == "sets" and self.label_weights:  # a row without labels would look like a weight
            raise SettingError(
                "{} takes row weights from {}, not {}", "multilabel", "weights", "label_weights"
            )
        COUNT.check("skip_rows", self.skip_rows)
        SWITCH.check("skip_unlabelled", self.skip_unlabelled)
        if self.label_weights and self.weight_column:
            raise SettingError("give {} or {}, not both", "label_weights", "weight_column")
        if self.header is not None:
            SWITCH.check("header", self.header)
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None:
            _check_delimiter(self.delimiter)
        if self.encoding is not None:
            _check_encoding(self.encoding)

    @property
    def given_meanings(self) -> list[str]:
        return [name for name in MEANINGS if getattr(self, name)]

    @property
    def given_for_tables(self) -> list[str]:
        """The names of the given options that LIBSVM text has no use for."""
        others = ("categorical", "skip_rows", "skip_unlabelled")
        kept = ["keep_column"] if self.keep_columns else []
        return [*self.given_meanings, *(name for name in others if getattr(self, name)), *kept]


def _check_delimiter(text: object) -> None:
    if not isinstance(text, str) or len(text) != 1 or text in '"\r\n':
        raise SettingError("{} must be one character, or `tab`", "delimiter", found=text)


def _check_encoding(encoding: str) -> None:
    try:
        "".encode(encoding)
        codecs.getincrementaldecoder(encoding)
    except (LookupError, ValueError, TypeError):
        raise InputError(f"{quoted(str(encoding))} is not a text encoding") from None
