"""Outputs that are checked before the work starts and are never left half written."""

import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from sps_cli.system.errors import InputError, OutputError, reason

STANDARD = "-"
LEAST_SYNCED = 1 << 22  # bytes: a smaller file is on the disk as soon with one sync


def is_stream(path: str) -> bool:
    """Whether the path is standard output, a pipe or a device. Those are written to, never replaced."""
    if path in (STANDARD, "/dev/stdout", "/dev/stderr") or path.startswith("/dev/fd/"):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _identity(path: str, standard_descriptor: int) -> object:
    """Returns a key that is equal for two names of one file, links and redirections included."""
    try:
        status = os.fstat(standard_descriptor) if path == STANDARD else os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else object()


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuses an output that cannot be written, that is an input, or that is named twice."""
    read = {_identity(path, 0): path for path in inputs if path is not None}
    written: set[object] = set()
    for path in outputs:
        if path is None:
            continue
        identity = _identity(path, 1)
        if identity in read:
            source = "standard input" if read[identity] == STANDARD else read[identity]
            raise InputError(f"{path}: this output would overwrite the input {source}")
        if identity in written or path in written:
            name = "standard output" if path == STANDARD else path
            raise InputError(f"{name}: two outputs would go there")
        written.add(identity)
        if path == STANDARD:
            written.add(STANDARD)
        if not is_stream(path):
            _check_writable(path)


def _check_writable(path: str) -> None:
    if not path or os.path.isdir(path) or path.endswith(os.sep):
        raise InputError(f"cannot write {path!r}: it is a folder; name a file")
    try:
        with suppress(FileNotFoundError):
            os.close(os.open(path, os.O_WRONLY))
        descriptor, temporary = _create_beside(os.path.realpath(path))
        os.close(descriptor)
        os.unlink(temporary)
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from None


def _create_beside(path: str) -> tuple[int, str]:
    temporary = os.path.join(os.path.dirname(path), f".sps-{os.urandom(6).hex()}.tmp")
    return os.open(temporary, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), temporary


@contextmanager
def writing(path: str) -> Iterator[None]:
    """Names the file in whatever goes wrong while it is written."""
    try:
        yield
    except (BrokenPipeError, OutputError):
        raise
    except OSError as error:
        name = "standard output" if path == STANDARD else path
        raise OutputError(f"cannot write {name}: {reason(error)}") from None


@contextmanager
def atomic_output(path: str) -> Iterator[BinaryIO]:
    """The file appears whole when the block ends; until then, and on any failure, the old one stays."""
    with writing(path):
        if path == STANDARD:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif is_stream(path):
            with open(path, "ab") as stream:
                yield stream
        else:
            with _replacing(os.path.realpath(path)) as file:
                yield file


@contextmanager
def _replacing(path: str) -> Iterator[BinaryIO]:
    descriptor, temporary = _create_beside(path)
    try:
        with open(descriptor, "wb") as file:
            with suppress(FileNotFoundError):
                os.fchmod(descriptor, stat.S_IMODE(os.stat(path).st_mode))
            yield file
            file.flush()
            os.fsync(descriptor)
        os.replace(temporary, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise


@contextmanager
def syncing_behind(file: BinaryIO) -> Iterator[Callable[[], None]]:
    """Gives a function that sends what is written so far to the disk, while the writer goes on."""
    from concurrent.futures import ThreadPoolExecutor

    on_disk = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(lambda: None)

        def sync() -> None:
            nonlocal running
            if on_disk and file.tell() > LEAST_SYNCED and running.done():
                running.result()  # a disk's error is reported once only
                running = pool.submit(os.fsync, file.fileno())

        yield sync
        running.result()


def read_whole(path: str) -> bytes:
    try:
        if path == STANDARD:
            return sys.stdin.buffer.read()
        with open(path, "rb") as file:
            return file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
