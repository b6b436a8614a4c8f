"""pyarrow, which is an optional extra, and its failures."""

from collections.abc import Iterator
from contextlib import contextmanager

from sps_cli.system.errors import InputError, missing_extra

OLDEST_VERSION = 18  # the first that reads the strings of Polars
LONGEST_WORDS = 200  # of the library's, which may quote the data
_NEED = "Parquet, Arrow, or a data frame with categories or missing values"

try:
    import pyarrow as pa
except ImportError:
    raise InputError(missing_extra(_NEED, "pyarrow", "arrow")) from None
if int(pa.__version__.split(".")[0]) < OLDEST_VERSION:
    raise InputError(missing_extra(_NEED, f"pyarrow {OLDEST_VERSION} or newer", "arrow"))

# What pyarrow raises for bytes that are not what they claim. A damaged length may ask for any memory.
FAILURES = (pa.ArrowException, OSError, ValueError, OverflowError, LookupError, TypeError, MemoryError)

__all__ = ["FAILURES", "pa", "refusing", "words_of"]


@contextmanager
def refusing(message: str) -> Iterator[None]:
    """Turns the library's failure into this message, with the library's own words after it."""
    try:
        yield
    except InputError:
        raise
    except FAILURES as error:
        raise InputError(f"{message} ({words_of(error)})") from None


def words_of(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "or else it needs more memory than is free"
    return " ".join(str(error).split())[:LONGEST_WORDS]
