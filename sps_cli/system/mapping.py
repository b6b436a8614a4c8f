"""Arrays that lie in a file."""

from sps_cli.system.arrays import Array
from sps_cli.system.resources import available_memory


def _is_mapped(array: object) -> bool:
    while (owner := getattr(array, "base", None)) is not None:
        array = owner
    return type(getattr(array, "obj", array)).__module__ == "mmap"


def exceeds_memory(*arrays: Array | None) -> bool:
    """Whether the arrays are mapped from a file, and too large to stay in memory."""
    size = sum(array.nbytes for array in arrays if array is not None and _is_mapped(array))
    return size > 0 and size > available_memory()
