from sps_cli.system.arrays import Array, Floats, Integers

LEFT_OUT: int
MUST_BE_EMPTY: int
NO_NUMBERS: int
CODES: int
ALL_NUMBERS: int

class SplitBlock:
    lines: int
    rest: int
    row_lines: Integers
    values: Floats
    texts: Array
    marks: Integers
    code_lines: Integers
    padded: Array
    word_cells: Integers
    word_codes: Array
    word_slots: list[int]
    words: list[bytes]
    odd_records: list[tuple[int, int, bytes]]
    def __init__(
        self,
        buffer: bytearray,
        length: int,
        delimiter: int,
        value_slot: Array,
        values: int,
        text_slot: Array,
        texts: int,
        header: bytes,
        first_line: int,
        as_words: Array | None = None,
    ) -> None: ...
