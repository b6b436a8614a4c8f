"""SIGINT and SIGTERM: they end a command at once, except while there is a model to save."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

SIGNALS = (signal.SIGINT, signal.SIGTERM)
SIGNALS_TO_INSIST = 3  # launchers often send two, so only a third means that the user will not wait


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.exit_code = 128 + number


def _raise(number: int, frame: FrameType | None) -> None:
    raise Interrupted(number)


def install() -> None:
    for number in SIGNALS:
        signal.signal(number, _raise)


def ignore() -> None:
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def deferred(on_signal: Callable[[], None]) -> Iterator[list[int]]:
    """Collects signals instead of raising, until so many have come that the user insists."""
    received: list[int] = []

    def collect(number: int, frame: FrameType | None) -> None:
        received.append(number)
        on_signal()
        if len(received) >= SIGNALS_TO_INSIST:
            raise Interrupted(number)

    for number in SIGNALS:
        signal.signal(number, collect)
    try:
        yield received
    finally:
        install()
