"""Arrays that lie in a file."""

from collections.abc import Iterator
from contextlib import contextmanager

from sps_cli.system.arrays import Array
from sps_cli.system.resources import available_memory


class RowSource:
    """Where some rows lie. Those in our own memory cannot change, and those in a mapped file can."""

    def require_unchanged(self) -> None:
        """Refuses rows that are no longer those that were read."""

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Checks before and after some work. A change explains any failure in between."""
        self.require_unchanged()
        try:
            yield
        except Exception:
            self.require_unchanged()
            raise
        self.require_unchanged()


def _is_mapped(array: object) -> bool:
    while (owner := getattr(array, "base", None)) is not None:
        array = owner
    return type(getattr(array, "obj", array)).__module__ == "mmap"


def exceeds_memory(*arrays: Array | None) -> bool:
    """Whether the arrays are mapped from a file, and too large to stay in memory."""
    size = sum(array.nbytes for array in arrays if array is not None and _is_mapped(array))
    return size > 0 and size > available_memory()
