"""A folder of Parquet files, as Hive, Spark and pandas write one. A subfolder `NAME=VALUE` is a column."""

import os
from collections.abc import Iterator, Sequence

from sps_cli.system.errors import InputError, reason
from sps_cli.system.files import STANDARD

PARQUET_SIGNATURE = b"PAR1"
NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
HIDDEN = ("_", ".")  # how the names of logs, checksums and unfinished files begin
# The folders of table formats whose own logs say which files are current.
TABLE_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}


class Partition(str):
    """The path of a file that was found in a folder, with the values that its subfolders give."""

    values: dict[str, str]

    def __new__(cls, path: str, values: dict[str, str]) -> "Partition":
        partition = super().__new__(cls, path)
        partition.values = values
        return partition


def _values_in(folders: Sequence[str]) -> dict[str, str]:
    """Returns the value of each column. An empty one is missing."""
    pairs = [name.split("=", 1) for name in folders if "=" in name[1:]]
    if not pairs:
        return {}
    from urllib.parse import unquote

    return {unquote(name): "" if value == NO_VALUE else unquote(value) for name, value in pairs}


def values_above(path: str) -> dict[str, str]:
    """Returns the columns that the folders just above a file would give."""
    folders = os.path.dirname(os.path.abspath(path)).split(os.sep)
    first = len(folders)
    while first and "=" in folders[first - 1][1:]:
        first -= 1
    return _values_in(folders[first:])


def _refuse(error: OSError) -> None:
    raise InputError(f"cannot read {error.filename}: {reason(error)}")


def _partitions(root: str) -> Iterator[Partition]:
    for folder, subfolders, names in os.walk(root, onerror=_refuse, followlinks=True):
        for log, kind in TABLE_LOGS.items():
            if log in subfolders:
                raise InputError(
                    f"{folder}: this is a {kind} table, whose folder also keeps rows that were deleted; "
                    "write its current rows as Parquet"
                )
        subfolders[:] = sorted(name for name in subfolders if "=" in name or not name.startswith(HIDDEN))
        values = _values_in(os.path.relpath(folder, root).split(os.sep))
        for name in sorted(names):
            if not name.startswith(HIDDEN):
                yield Partition(_require_parquet(root, os.path.join(folder, name)), values)


def _require_parquet(root: str, path: str) -> str:
    start = b""
    try:
        if os.path.isfile(path):
            with open(path, "rb", 0) as file:
                start = file.read(len(PARQUET_SIGNATURE))
    except OSError as error:
        _refuse(error)
    if start != PARQUET_SIGNATURE:
        raise InputError(
            f"cannot read {root}: it is a directory, and {path} in it is not Parquet; name the files to read"
        )
    return path


def is_folder(path: str) -> bool:
    """A subclass of `str` stands for something else, such as a data frame."""
    return type(path) is str and path != STANDARD and os.path.isdir(path)


def with_folders_opened(paths: Sequence[str]) -> list[str]:
    """Puts each folder's files in its place, in the order of their names."""
    files: list[str] = []
    for path in paths:
        found = list(_partitions(path)) if is_folder(path) else [path]
        if not found:
            raise InputError(f"cannot read {path}: it is a directory, and has no Parquet files")
        files += found
    return files


def columns_between(paths: Sequence[str]) -> list[str]:
    """Lists the columns in which the folders of files that were named one by one differ."""
    named = [values_above(path) for path in paths if type(path) is str]
    return [name for name in (named[0] if named else ()) if len({own.get(name) for own in named}) > 1]
