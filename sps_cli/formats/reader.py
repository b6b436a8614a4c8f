"""What a stream asks of the reader of any format."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

from sps_cli.data.block import Block
from sps_cli.formats.decimals import DecimalMarks


class Header(NamedTuple):
    index_of_name: Mapping[str, int] | None  # of the features, where they have names
    label_name: str | None
    unseen: list[str]  # columns that the known ones lack
    width: int | None  # of a table without a header


class Reader(Protocol):
    """Reads one source. It is made from the source, the options, a reporter, and what all sources share."""

    header: Header | None  # of a table, from the first block on
    target_fault: str | None  # why labels that were read as either kind cannot be a regression's
    # After the last block, for the checks on a file that several ranks share:
    promised_rows: int | None
    marks: DecimalMarks

    def __iter__(self) -> Iterator[Block]: ...
