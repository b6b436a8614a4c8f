"""The processes that share one data set, and the request to stop that they must agree on."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from sps_cli.system.arrays import Floats
from sps_cli.system.errors import InputError
from sps_cli.system.resources import usable_threads

Value = TypeVar("Value")


class Team:
    """A team of one. Every member must make the same calls in the same order."""

    rank = 0
    size = 1
    bytes_summed = 0  # what this member has put into sums

    def sum(self, local: Floats) -> Floats:
        """Returns the sum of the members' arrays, with the same bits on each."""
        return local

    def sparse_sum(self, local: Floats) -> Floats:
        """Does what `sum` does, but sends only the nonzero entries if they are few."""
        return local

    def gather(self, local: Value) -> list[Value]:
        """Returns every member's value, by rank."""
        return [local]

    def collect(self, local: Value) -> list[Value]:
        """Returns every member's value to rank 0, and an empty list to the others."""
        return [local]

    def first(self, local: Value) -> Value:
        """Returns the value of rank 0."""
        return local

    def news_of_first(self, local: Value) -> Value:
        """Does what `first` does, for members that may have long to wait."""
        return local

    def all_failed(self) -> bool:
        """Tells a member that has failed whether all others have too."""
        return True

    def default_threads(self) -> int:
        return usable_threads(None)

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
    """Knows when to stop for a signal or a time limit. Solvers check it in every pass over the rows."""

    # An iteration gets this long to finish, so that a checkpoint can hold its exact state.
    GRACE_SECONDS = 0.2

    def __init__(self) -> None:
        self.interrupted_at = math.inf
        self.deadline = math.inf

    def interrupt(self) -> None:
        self.interrupted_at = min(self.interrupted_at, time.perf_counter())

    @property
    def is_interrupted(self) -> bool:
        return self.interrupted_at < math.inf

    @property
    def stops_at(self) -> float:
        """The time of the signal or the limit, whichever is first."""
        return min(self.interrupted_at, self.deadline)

    def check(self, team: Team, grace: float = GRACE_SECONDS, pause_at: float = math.inf) -> None:
        """Raises Stopped on all members if any should stop. `pause_at` is an earlier deadline."""
        now = time.perf_counter() - grace
        interrupted = now >= self.interrupted_at
        late = now >= min(self.deadline, pause_at)
        if team.size > 1:
            interrupted, late = team.sum(np.array([interrupted, late], np.float64))
        if interrupted or late:
            raise Stopped("interrupted" if interrupted else "max_time")
