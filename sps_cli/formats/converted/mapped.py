"""Maps parts of a file, and notices if another program changes it in place."""

import mmap
import os
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

from isal.isal_zlib import crc32

from sps_cli.native.bus_errors import Guard
from sps_cli.system import errors
from sps_cli.system.errors import InputError, printable
from sps_cli.system.mapping import RowSource

SHOW_CURSOR = "\x1b[?25h\n"  # a live display hides it


class _Part(NamedTuple):
    checksums: Sequence[int]
    guard: Guard


def _has_checksums(mapping: mmap.mmap, checksums: Sequence[int], chunk: int) -> bool:
    with memoryview(mapping) as whole:
        starts = range(0, len(whole), chunk)
        return [crc32(whole[start : start + chunk]) for start in starts] == list(checksums)


class MappedFile(RowSource):
    """Each `chunk` of so many bytes has a checksum."""

    def __init__(self, descriptor: int, name: str, chunk: int) -> None:
        self._chunk = chunk
        self._descriptor = os.dup(descriptor)
        weakref.finalize(self, os.close, self._descriptor)
        self._name = name
        self._status = os.fstat(descriptor)
        self._parts: weakref.WeakKeyDictionary[mmap.mmap, _Part] = weakref.WeakKeyDictionary()
        self._message = (
            f"{name}: the file was cut or overwritten while it was in use; run this again. To replace a "
            "converted file safely, use `sps convert`, or move a new one over it"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Rows that are pickled are copied, and no longer depend on the file."""
        self.require_unchanged()
        return RowSource, ()

    def map(self, start: int, length: int, checksums: Sequence[int]) -> mmap.mmap:
        """Raises a ValueError if the chunks do not have these checksums."""
        try:
            mapping = mmap.mmap(self._descriptor, length, prot=mmap.PROT_READ, offset=start)
        except OSError as error:
            raise InputError(f"cannot map {self._name}: {error.strerror}") from None
        last_words = f"{SHOW_CURSOR if os.isatty(2) else ''}error: {printable(self._message)}\n"
        guard = Guard(mapping, errors.exit_code_for_lost_input, last_words.encode())
        weakref.finalize(mapping, guard.release)
        self._parts[mapping] = _Part(checksums, guard)
        if not _has_checksums(mapping, checksums, self._chunk):
            raise ValueError("a checksum is wrong")
        return mapping

    def require_unchanged(self) -> None:
        status = os.fstat(self._descriptor)
        parts = list(self._parts.items())
        is_same = status.st_size == self._status.st_size
        if is_same and status.st_mtime_ns != self._status.st_mtime_ns:  # it may only have been touched
            is_same = all(_has_checksums(mapping, part.checksums, self._chunk) for mapping, part in parts)
        if not is_same or any(part.guard.lost for _, part in parts):
            raise InputError(self._message)
        self._status = status
