"""bzip2 on several threads. Its blocks are independent, so each is made a stream of its own for the library.

A block starts with 48 fixed bits, at any bit, and its checksum. A stream ends with 48 other bits and a
checksum of those checksums, which proves that no block was lost.
"""

import bz2
import re
from collections.abc import Callable, Iterator

import numpy as np

from sps_cli.system.parallel import ordered_map

BLOCK_MARK = 0x314159265359
END_MARK = 0x177245385090
MARK_BITS = 48
CHECKSUM_BITS = 32
HEADER_BITS = 32
LONGEST_BLOCK = 1 << 22  # bytes; 900,000 symbols of at most 20 bits take less
READ_AHEAD = 1 << 20  # bytes, by which the window grows at a time
_HEADER = re.compile(rb"BZh[1-9]")


def _pairs_in_marks() -> dict[int, list[tuple[int, int]]]:
    """Maps the value of two bytes to the marks that can hold them, each with its bits before them.

    Wherever a mark starts, two of its bytes lie at an even place.
    """
    pairs: dict[int, list[tuple[int, int]]] = {}
    for mark in (BLOCK_MARK, END_MARK):
        for before in range(16):
            pair = ((mark >> (MARK_BITS - 16 - before)) & 0xFFFF).to_bytes(2)
            pairs.setdefault(int.from_bytes(pair, "little"), []).append((mark, before))
    return pairs


_PAIRS = _pairs_in_marks()
_IN_A_MARK = np.bincount(list(_PAIRS), minlength=1 << 16) > 0


class _Bits:
    """Holds a window on the compressed bytes. Places in it count bits."""

    def __init__(self, read: Callable[[], bytes]) -> None:
        self._read = read
        self.data = bytearray()
        self._marks: list[int] = []  # found ahead, the nearest last
        self._searched = 0  # bytes

    def more(self) -> bool:
        """Reads on, and tells whether there was anything to read."""
        before = len(self.data)
        while len(self.data) < before + READ_AHEAD and (chunk := self._read()):
            self.data += chunk
        return len(self.data) > before

    def number(self, start: int, count: int) -> int:
        """Returns `count` bits as a whole number."""
        last = (start + count + 7) // 8
        while len(self.data) < last:
            if not self.more():
                raise EOFError
        covering = int.from_bytes(self.data[start // 8 : last])
        bits_after = 8 * last - start - count
        return (covering >> bits_after) & ((1 << count) - 1)

    def drop(self, count: int) -> None:
        """Forgets the first `count` bytes."""
        del self.data[:count]
        self._marks = [mark - 8 * count for mark in self._marks]
        self._searched = max(self._searched - count, 0)

    def next_mark(self, after: int) -> int:
        while True:
            while self._marks and self._marks[-1] <= after:
                self._marks.pop()
            if self._marks:
                return self._marks[-1]
            if self._searched > after // 8 + LONGEST_BLOCK:
                raise OSError("a block has no end")
            if self._searched == len(self.data) and not self.more():
                raise EOFError
            self._search()

    def _search(self) -> None:
        first = max(self._searched - 8, 0)  # a mark may straddle the end of the last search
        end = len(self.data)
        pairs = np.frombuffer(self.data[first : end - (end - first) % 2], "<u2")
        found = set()
        for place in np.flatnonzero(_IN_A_MARK.take(pairs)).tolist():
            for mark, before in _PAIRS[int(pairs[place])]:
                start = 8 * (first + 2 * place) - before
                if 0 <= start <= 8 * end - MARK_BITS and self.number(start, MARK_BITS) == mark:
                    found.add(start)
        self._marks = sorted(found, reverse=True)
        self._searched = end

    def whole_bytes(self, start: int, count: int) -> bytes:
        """Returns `count` bytes that may start at any bit."""
        covering = np.frombuffer(self.data[start // 8 : start // 8 + count + 1], np.uint8)
        shift = start % 8
        if shift == 0:
            return covering[:-1].tobytes()
        return ((covering[:-1] << shift) | (covering[1:] >> (8 - shift))).tobytes()


def _with_ending(bits: _Bits, start: int, end: int, checksum: int) -> bytes:
    """Returns the block between these bits, followed by the end of a stream that has no other."""
    count, spare_bits = divmod(end - start, 8)
    tail = bits.number(end - spare_bits, spare_bits)
    tail = (tail << MARK_BITS) | END_MARK
    tail = (tail << CHECKSUM_BITS) | checksum
    tail_bits = spare_bits + MARK_BITS + CHECKSUM_BITS
    padding = -tail_bits % 8
    return bits.whole_bytes(start, count) + (tail << padding).to_bytes((tail_bits + padding) // 8)


def _streams(read: Callable[[], bytes]) -> Iterator[bytes]:
    """Yields a whole stream for each block."""
    bits = _Bits(read)
    while bits.data or bits.more():
        if bits.data[0] == 0:  # padding between streams
            bits.drop(len(bits.data) - len(bits.data.lstrip(b"\0")))
            continue
        header = bits.number(0, HEADER_BITS).to_bytes(HEADER_BITS // 8)
        if not _HEADER.fullmatch(header):
            raise OSError("a stream has no header")
        start = HEADER_BITS
        combined = 0
        while (mark := bits.number(start, MARK_BITS)) == BLOCK_MARK:
            checksum = bits.number(start + MARK_BITS, CHECKSUM_BITS)
            end = bits.next_mark(start)
            rotated = ((combined << 1) & 0xFFFFFFFF) | (combined >> 31)
            combined = rotated ^ checksum
            yield header + _with_ending(bits, start, end, checksum)
            bits.drop(end // 8)
            start = end % 8
        if mark != END_MARK or bits.number(start + MARK_BITS, CHECKSUM_BITS) != combined:
            raise OSError("the checksum of a stream is wrong")
        bits.drop((start + MARK_BITS + CHECKSUM_BITS + 7) // 8)


def decompressed_blocks(read: Callable[[], bytes], threads: int) -> Iterator[bytes]:
    """Yields the text of each block.

    Raises EOFError for data that is cut short, and OSError or ValueError for other damage.
    """
    return ordered_map(bz2.decompress, _streams(read), threads, ahead=2 * threads)
