from typing import Any

from numpy.typing import NDArray

from sps_cli.system.arrays import Floats, Integers

PADDING: int

class Parser:
    row_count: int
    entry_count: int
    lines: int
    fault: str | None
    fault_line: int
    fault_offset: int
    duplicate: int
    last_zero: int
    oddities: dict[str, int]
    def __init__(self, weighted: bool, labels_optional: bool, comma_labels: bool) -> None: ...
    def parse(self, buffer: bytearray, length: int) -> None: ...
    def row_field(self, name: str) -> NDArray[Any]: ...
    def indices(self) -> NDArray[Any]: ...
    def values(self) -> tuple[NDArray[Any], Floats | None]: ...
    def label_codes(self, buffer: bytearray) -> tuple[NDArray[Any], Integers]: ...
    def label_text(self, buffer: bytearray, row: int) -> bytes: ...

def parse_cells(cells: list[str], out: Floats) -> tuple[int, int, int]: ...
