"""bzip2 on several threads. Its blocks are independent, so each is made a stream of its own for the library.

A block starts with 48 fixed bits, at any bit, and its checksum. A stream ends with 48 other bits and a
checksum of those checksums, which proves that no block was lost.
"""

import bz2
import re
from collections.abc import Callable, Iterator

import numpy as np

from sps_cli.system.parallel import ordered_map

BLOCK_MARK, END_MARK, MARK_BITS, CHECKSUM_BITS = 0x314159265359, 0x177245385090, 48, 32
LONGEST_BLOCK = 1 << 22  # bytes; 900,000 symbols of at most 20 bits take less
READ_AHEAD = 1 << 20
_HEADER = re.compile(rb"BZh[1-9]")


def _pairs_in_marks() -> dict[int, list[tuple[int, int]]]:
    """In every mark, two bytes lie at an even place. By their value: the mark, and its bits before them."""
    pairs: dict[int, list[tuple[int, int]]] = {}
    for mark in (BLOCK_MARK, END_MARK):
        for before in range(16):
            pair = (mark >> MARK_BITS - 16 - before & 0xFFFF).to_bytes(2)
            pairs.setdefault(int.from_bytes(pair, "little"), []).append((mark, before))
    return pairs


_PAIRS = _pairs_in_marks()
_IN_A_MARK = np.bincount(list(_PAIRS), minlength=1 << 16) > 0


class _Bits:
    """A window on the compressed bytes."""

    def __init__(self, read: Callable[[], bytes]) -> None:
        self._read, self.data = read, bytearray()
        self._marks: list[int] = []  # found ahead, the nearest last
        self._searched = 0

    def more(self) -> bool:
        before = len(self.data)
        while len(self.data) < before + READ_AHEAD and (chunk := self._read()):
            self.data += chunk
        return len(self.data) > before

    def number(self, start: int, count: int) -> int:
        last = (start + count + 7) // 8
        while len(self.data) < last:
            if not self.more():
                raise EOFError
        return int.from_bytes(self.data[start // 8 : last]) >> (8 * last - start - count) & (1 << count) - 1

    def drop(self, count: int) -> None:
        del self.data[:count]
        self._marks, self._searched = (
            [mark - 8 * count for mark in self._marks],
            max(self._searched - count, 0),
        )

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
        first, end = max(self._searched - 8, 0), len(self.data)
        pairs = np.frombuffer(self.data[first : end - (end - first) % 2], "<u2")
        found = set()
        for place in np.flatnonzero(_IN_A_MARK.take(pairs)).tolist():
            for mark, before in _PAIRS[int(pairs[place])]:
                start = 8 * (first + 2 * place) - before
                if 0 <= start <= 8 * end - MARK_BITS and self.number(start, MARK_BITS) == mark:
                    found.add(start)
        self._marks, self._searched = sorted(found, reverse=True), end

    def whole_bytes(self, start: int, count: int) -> bytes:
        """From any bit on."""
        own, shift = np.frombuffer(self.data[start // 8 : start // 8 + count + 1], np.uint8), start % 8
        return (own[:-1] << shift | own[1:] >> 8 - shift if shift else own[:-1]).tobytes()


def _streams(read: Callable[[], bytes]) -> Iterator[bytes]:
    """One for each block."""
    bits = _Bits(read)
    while bits.data or bits.more():
        if padding := len(bits.data) - len(bits.data.lstrip(b"\0")) if bits.data[0] == 0 else 0:
            bits.drop(padding)
            continue
        if not _HEADER.fullmatch(header := bits.number(0, 32).to_bytes(4)):
            raise OSError("a stream has no header")
        start, combined = 32, 0
        while (mark := bits.number(start, MARK_BITS)) == BLOCK_MARK:
            checksum, end = bits.number(start + MARK_BITS, CHECKSUM_BITS), bits.next_mark(start)
            combined = (combined << 1 & 0xFFFFFFFF | combined >> 31) ^ checksum
            count, rest = divmod(end - start, 8)
            tail = (bits.number(end - rest, rest) << MARK_BITS | END_MARK) << CHECKSUM_BITS | checksum
            yield header + bits.whole_bytes(start, count) + (tail << 8 - rest).to_bytes(11)[: 10 + bool(rest)]
            bits.drop(end // 8)
            start = end % 8
        if mark != END_MARK or bits.number(start + MARK_BITS, CHECKSUM_BITS) != combined:
            raise OSError("the checksum of a stream is wrong")
        bits.drop((start + MARK_BITS + CHECKSUM_BITS + 7) // 8)


def decompressed_blocks(read: Callable[[], bytes], threads: int) -> Iterator[bytes]:
    """Raises EOFError for data that is cut short, and OSError or ValueError for other damage."""
    return ordered_map(bz2.decompress, _streams(read), threads, ahead=2 * threads)
