"""Keeps the kernels on one thread while other jobs want the cores.

Threads that wait for each other at barriers waste a busy machine. The work is cut into the same parts either
way, so no bit of a result depends on this.
"""

import math
import time
from collections.abc import Callable

LOOK_EVERY = 0.01  # seconds; a look takes 20 microseconds
CROWDED = 0.2  # of the time, spent waiting for a core
# Seconds on one thread. They double while each new try with threads meets a crowd.
FIRST_REST = 0.02
LONGEST_REST = 1.0


def seconds_waited() -> float | None:
    """Returns how long this thread has been ready to run without a core, where the system tells."""
    try:
        with open("/proc/thread-self/schedstat", "rb", 0) as file:
            return int(file.read().split()[1]) / 1e9
    except (OSError, IndexError, ValueError):
        return None


class Crowding:
    """Watches how long one thread waits for a core. `allow_threads` switches its parallel regions."""

    def __init__(self, allow_threads: Callable[[bool], None]) -> None:
        self._allow_threads = allow_threads
        self._looked_at = time.perf_counter()
        self._waited = seconds_waited()
        self._threaded = True
        self._alone_until = -math.inf
        self._rest = FIRST_REST

    def look(self) -> None:
        """Goes down to one thread if the cores were crowded since the last look, and back after a rest."""
        now = time.perf_counter()
        if now - self._looked_at < LOOK_EVERY or self._waited is None:
            return
        waited = seconds_waited() or self._waited
        crowded = waited - self._waited > CROWDED * (now - self._looked_at)
        if self._threaded:
            self._rest = min(2 * self._rest, LONGEST_REST) if crowded else FIRST_REST
        if crowded:
            self._alone_until = now + self._rest
        self._looked_at = now
        self._waited = waited
        self._threaded = now >= self._alone_until
        self._allow_threads(self._threaded)

    def end(self) -> None:
        self._allow_threads(True)
