"""Keeps the kernels on one thread while other jobs want the cores.

Threads that wait for each other at barriers waste a busy machine. The work is cut into the same parts either
way, so no bit of a result depends on this.
"""

import math
import time
from collections.abc import Callable

LOOK_EVERY = 0.01  # seconds; a look takes 20 microseconds
CROWDED = 0.2  # of the time, spent waiting for a core
FIRST_REST, LONGEST_REST = 0.02, 1.0  # seconds on one thread, doubling while each new try meets a crowd


def seconds_waited() -> float | None:
    """How long this thread has been ready to run without a core, where the system tells."""
    try:
        with open("/proc/thread-self/schedstat", "rb", 0) as file:
            return int(file.read().split()[1]) / 1e9
    except (OSError, IndexError, ValueError):
        return None


class Crowding:
    """For one thread. `allow_threads` switches that thread's parallel regions on and off."""

    def __init__(self, allow_threads: Callable[[bool], None]) -> None:
        self._allow_threads = allow_threads
        self._looked_at, self._waited = time.perf_counter(), seconds_waited()
        self._threaded, self._alone_until, self._rest = True, -math.inf, FIRST_REST

    def look(self) -> None:
        now = time.perf_counter()
        if now - self._looked_at < LOOK_EVERY or self._waited is None:
            return
        waited = seconds_waited() or self._waited
        crowded = waited - self._waited > CROWDED * (now - self._looked_at)
        if self._threaded:
            self._rest = min(2 * self._rest, LONGEST_REST) if crowded else FIRST_REST
        if crowded:
            self._alone_until = now + self._rest
        self._looked_at, self._waited, self._threaded = now, waited, now >= self._alone_until
        self._allow_threads(self._threaded)

    def end(self) -> None:
        self._allow_threads(True)
