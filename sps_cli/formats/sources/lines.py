"""A source cut into blocks of whole lines."""

from collections.abc import Iterator
from itertools import cycle

from sps_cli.formats.sources.source import Source
from sps_cli.native.parser import PADDING
from sps_cli.system.errors import InputError
from sps_cli.system.resources import available_memory, megabytes

LONGEST_LINE = 1 << 30  # bytes
LONG_LINE = 1 << 22  # bytes; only for a longer line is the available memory looked up
PARSING_FACTOR = 8  # memory to parse a line, in multiples of its length
LF = 10
CR = 13
DOS_END_OF_FILE = 0x1A  # the mark that DOS tools put after the last line


class LineTooLong(Exception):
    """This error has no place: only the reader of the earlier blocks knows which line it is."""


def _check_line(length: int) -> None:
    if length > LONGEST_LINE:
        raise LineTooLong("the line is longer than the limit of 1 GiB")
    if length > LONG_LINE and length * PARSING_FACTOR > available_memory():
        raise LineTooLong(f"the line is over {megabytes(length)} long, more than the available memory allows")


def _end_of_last_line(buffer: bytearray, start: int, end: int) -> int | None:
    """Returns the place after the last line break in this range, if it has one."""
    last_lf = buffer.rfind(LF, start, end)
    last_break = max(last_lf, buffer.rfind(CR, max(last_lf, start), end))
    return last_break + 1 if last_break >= 0 else None


def _close_last_line(buffer: bytearray, length: int) -> int:
    """Makes the text end with a line break, unless it is empty. Returns its new length."""
    if length and buffer[length - 1] == DOS_END_OF_FILE:
        length -= 1
    if length and buffer[length - 1] not in (LF, CR):
        buffer[length] = LF
        length += 1
    return length


def line_blocks(source: Source, size: int, eager: bool, ring: int = 1) -> Iterator[tuple[bytearray, int]]:
    """Yields (buffer, length), padded as the parser needs. A buffer is used again `ring` blocks later."""
    buffers = [bytearray() for _ in range(ring)]
    if source.plain and source.size is not None:
        size = min(size, source.size + 1)
    carry = b""  # the unfinished line at the end of the last block
    after_cr = False
    ended = False
    for slot in cycle(range(ring)):
        buffer = buffers[slot]
        filled = len(carry)
        cut = None
        capacity = filled + size
        if len(buffer) <= capacity + PADDING:
            buffer = bytearray(capacity + size // 16 + 1 + PADDING)
        buffer[:filled] = carry
        while cut is None and not ended:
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
            cut = _end_of_last_line(buffer, searched, filled)
        if ended:
            filled = _close_last_line(buffer, filled)
            if filled:
                yield buffer, filled
            return
        assert cut is not None
        buffers[slot] = buffer
        carry = bytes(buffer[cut:filled])
        after_cr = cut == filled and buffer[cut - 1] == CR
        yield buffer, cut


def line_blocks_or_failure(
    source: Source, size: int, eager: bool, ring: int
) -> Iterator[tuple[bytearray, int] | Exception]:
    """A failure travels as the last item, so that a reader which works ahead names an earlier fault first."""
    try:
        yield from line_blocks(source, size, eager, ring)
    except (InputError, LineTooLong) as error:
        yield error
