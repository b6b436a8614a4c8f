"""A row for each iteration, as CSV, JSON Lines or JSON."""

import json
import math
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, BinaryIO

from sps_cli.solvers.run import Progress
from sps_cli.system.errors import InputError, OutputError
from sps_cli.system.files import STANDARD, atomic_output, is_stream, read_whole, writing

Row = dict[str, Any]
COLUMNS = (
    *("iteration", "fev", "sample_size", "objective", "sample_objective", "step", "spectral", "gap"),
    *("seconds", "lower_bound", "phase", "classifier"),
)


def log_row(classifier: int, progress: Progress) -> Row:
    record = progress.record
    values = {
        "iteration": progress.iteration,
        "fev": record.fev,
        "sample_size": record.sample_size,
        "objective": progress.objective,
        "sample_objective": record.sample_objective,
        "step": record.step,
        "spectral": record.spectral,
        "gap": progress.gap,
        "seconds": progress.seconds,
        "lower_bound": progress.lower_bound,
        "phase": record.phase,
        "classifier": classifier,
    }
    return {key: _as_json(values[key]) for key in COLUMNS}


def _as_json(value: Any) -> Any:
    """JSON has no NumPy floats and no infinities."""
    if not isinstance(value, float):
        return value
    return float(value) if math.isfinite(value) else None


def log_format(path: str) -> str:
    suffix = os.path.splitext(path)[1].lower()
    if suffix in (".csv", ".jsonl", ".json"):
        return suffix
    if is_stream(path):
        return ".jsonl"
    raise InputError(f"{path}: a log's name must end in .csv, .jsonl or .json")


def _earlier_rows(path: str, reached: dict[int, int]) -> list[Row]:
    """Reads what a log holds up to the checkpoint. A killed run may have cut its last line short."""
    if not reached or not os.path.isfile(path):
        return []
    text = read_whole(path).decode("utf-8", "replace")
    kind = log_format(path)
    lines = text.split("\n")[:-1]
    try:
        if kind == ".csv":
            rows = [dict(zip(lines[0].split(","), line.split(","), strict=True)) for line in lines[1:]]
        else:
            rows = json.loads(text) if kind == ".json" else [json.loads(line) for line in lines]
        return [row for row in rows if int(row["iteration"]) <= reached.get(int(row["classifier"]), -1)]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this is not the log of the run being resumed; name another file") from None


class _Log:
    def __init__(self, path: str, earlier: list[Row]) -> None:
        self._path = path
        self._kind = log_format(path)
        self._rows = earlier
        self._file: BinaryIO | None = None

    def _open(self) -> BinaryIO:
        opening = list(map(self._line, self._rows))
        if self._kind == ".csv":
            opening.insert(0, ",".join(COLUMNS).encode() + b"\n")
        if not is_stream(self._path):
            with atomic_output(self._path) as file:
                file.writelines(opening)
            opening = []
        stream = sys.stdout.buffer if self._path == STANDARD else open(self._path, "ab")  # noqa: SIM115
        stream.writelines(opening)
        return stream

    def _line(self, row: Row) -> bytes:
        if self._kind == ".csv":  # only numbers and our own words, so nothing needs quoting
            return ",".join("" if row.get(key) is None else str(row[key]) for key in COLUMNS).encode() + b"\n"
        return json.dumps(row).encode() + b"\n"

    def write(self, row: Row) -> None:
        if self._kind == ".json":
            self._rows.append(row)
            return
        with writing(self._path):
            self._file = self._file or self._open()
            self._file.write(self._line(row))
            self._file.flush()

    def close(self) -> None:
        if self._kind == ".json" and self._rows:
            with atomic_output(self._path) as file:
                file.write(b"[\n" + b",\n".join(json.dumps(row).encode() for row in self._rows) + b"\n]\n")
        elif self._file and self._path != STANDARD:
            with suppress(OSError):  # every row was flushed, so any failure is known already
                self._file.close()


class Logs:
    """Files are replaced at the first row, not before. One that fails is dropped: the model matters more."""

    def __init__(self, paths: Sequence[str], reached: dict[int, int]) -> None:
        self._logs = [_Log(path, _earlier_rows(path, reached)) for path in paths]
        self._lock = threading.Lock()
        self.failure: OutputError | None = None

    def write(self, row: Row) -> None:
        with self._lock:
            for log in list(self._logs):
                try:
                    log.write(row)
                except (OutputError, BrokenPipeError) as error:
                    if isinstance(error, OutputError):  # a reader that has left is no failure
                        self.failure = error
                    self._logs.remove(log)
                    log.close()

    def close(self) -> None:
        with self._lock:
            while self._logs:
                try:
                    self._logs.pop().close()
                except OutputError as error:
                    self.failure = error
