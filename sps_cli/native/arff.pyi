import numpy as np

from sps_cli.system.arrays import Array, Floats, Integers

ATTRIBUTE: np.dtype[np.void]
OMITTED: bytes
NO_FAULT: int
WRONG_COUNT: int
OPEN_QUOTE: int
ROW_WEIGHT: int
NO_INDEX: int
INDEX_TOO_LARGE: int
INDEX_TWICE: int
NO_VALUE: int
OPEN_BRACE: int
TEXT_AFTER_ROW: int

class SplitRows:
    lines: int
    fault: int
    fault_number: int
    row_lines: Integers
    ends: Integers
    slots: Array
    values: Floats
    texts: Array
    word_cells: Integers
    word_codes: Array
    word_slots: list[int]
    words: list[bytes]
    def __init__(self, buffer: bytearray, start: int, end: int, attributes: Array, texts: int) -> None: ...
