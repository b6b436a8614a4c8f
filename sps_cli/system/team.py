"""The processes that share one data set, and the request to stop that they must agree on."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

from sps_cli.system.arrays import Floats
from sps_cli.system.errors import InputError

Value = TypeVar("Value")


class Team:
    """A team of one. Every member must make the same calls in the same order."""

    rank = 0
    size = 1

    def sum(self, local: Floats) -> Floats:
        return local

    def gather(self, local: Value) -> list[Value]:
        """Every member's value, by rank."""
        return [local]

    def first(self, local: Value) -> Value:
        """The value of rank 0."""
        return local

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raises on every member if the body raised an InputError on any. The body may not communicate."""
        message = None
        try:
            yield
        except InputError as error:
            if self.size == 1:
                raise
            message = str(error)
        for found in self.gather(message):
            if found is not None:
                raise InputError(found)


ALONE = Team()


class Stopped(Exception):
    """Unwinds a solver from wherever it is. Its driver keeps the best point so far."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Watch:
    """Looked at before every sum over rows, so that no inner loop outlasts a signal or the time limit."""

    def __init__(self) -> None:
        self.interrupted = False
        self.deadline = math.inf

    def flags(self) -> tuple[bool, bool]:
        return self.interrupted, time.perf_counter() > self.deadline

    @staticmethod
    def act_on(interrupted: float, late: float) -> None:
        if interrupted or late:
            raise Stopped("interrupted" if interrupted else "max_time")
