"""A source cut into blocks of whole lines."""

from collections.abc import Iterator
from itertools import cycle

from sps_cli.formats.sources.source import Source
from sps_cli.native.parser import PADDING
from sps_cli.system.resources import available_memory, megabytes

LONGEST_LINE = 1 << 30
PARSING_FACTOR = 8  # memory to parse a line, in multiples of its length
LF, CR = 10, 13


class LineTooLong(Exception):
    """Raised without a place: only the reader of the earlier blocks knows which line this is."""


def _check_line(length: int) -> None:
    if length > LONGEST_LINE:
        raise LineTooLong("the line is longer than the limit of 1 GiB")
    if length > 1 << 22 and length * PARSING_FACTOR > available_memory():
        raise LineTooLong(f"the line is over {megabytes(length)} long, more than the available memory allows")


def line_blocks(source: Source, size: int, eager: bool, ring: int = 1) -> Iterator[tuple[bytearray, int]]:
    """Yields (buffer, length), padded as the parser needs. A buffer is used again `ring` blocks later."""
    buffers = [bytearray() for _ in range(ring)]
    if source.plain and source.size is not None:
        size = min(size, source.size + 1)
    carry, after_cr, ended = b"", False, False
    for slot in cycle(range(ring)):
        buffer, filled, cut = buffers[slot], len(carry), 0
        capacity = filled + size
        if len(buffer) <= capacity + PADDING:
            buffer = bytearray(capacity + size // 16 + 1 + PADDING)
        buffer[:filled] = carry
        while not cut and not ended:
            if filled == capacity:
                _check_line(filled)
                capacity *= 2
                buffer = buffer + bytes(max(0, capacity + 1 + PADDING - len(buffer)))
            searched = filled
            while filled < capacity and not ended and not (eager and filled > searched):
                count = source.read_into(memoryview(buffer)[filled:capacity])
                ended = count == 0
                if after_cr and count and filled == 0 and buffer[0] == LF:  # the rest of a cut CRLF
                    buffer[: count - 1] = buffer[1:count]
                    count -= 1
                after_cr = False
                filled += count
            last_lf = buffer.rfind(LF, searched, filled)
            cut = 1 + max(last_lf, buffer.rfind(CR, max(last_lf, searched), filled))
        if ended:
            filled -= filled > 0 and buffer[filled - 1] == 0x1A  # the end-of-file mark of DOS tools
            if filled and buffer[filled - 1] not in (LF, CR):
                buffer[filled] = LF
                filled += 1
            if filled:
                yield buffer, filled
            return
        buffers[slot], carry = buffer, bytes(buffer[cut:filled])
        after_cr = cut == filled and buffer[cut - 1] == CR
        yield buffer, cut
