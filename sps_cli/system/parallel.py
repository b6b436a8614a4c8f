"""Python threads for work that spends its time outside the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_blas_started_serial = False


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, ahead: int
) -> Iterator[Result]:
    """Does `map` on several threads, with at most `ahead` items under way. Errors arrive in order too."""
    if threads <= 1:
        yield from map(function, items)
        return
    tasks: SimpleQueue[tuple[Item, SimpleQueue[Any]] | None] = SimpleQueue()
    pending: deque[SimpleQueue[Any]] = deque()
    abandoned = threading.Event()

    def work() -> None:
        while (task := tasks.get()) is not None and not abandoned.is_set():
            item, answer = task
            try:
                answer.put((function(item), None))
            except BaseException as error:
                answer.put((None, error))

    def collect() -> Result:
        result, error = pending.popleft().get()
        if error is not None:
            raise error
        return result

    workers: list[threading.Thread] = []
    try:
        for item in items:
            pending.append(SimpleQueue())
            tasks.put((item, pending[-1]))
            if len(workers) < threads:
                worker = threading.Thread(target=work, daemon=True)
                try:
                    worker.start()
                except RuntimeError as error:  # its stack did not fit
                    raise MemoryError from error
                workers.append(worker)
            if len(pending) >= ahead:
                yield collect()
        while pending:
            yield collect()
    finally:
        abandoned.set()
        for _ in workers:
            tasks.put(None)


def prepare_thread_pools() -> None:
    """Asks for no BLAS pool, and for OpenMP threads that soon sleep.

    It is for our own process alone, and must come before NumPy is imported.
    """
    global _blas_started_serial
    os.environ.update(dict.fromkeys(BLAS_VARIABLES, "1"))
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "20000")
    _blas_started_serial = True


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """The limit is the process's. Of runs that overlap, the first sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._limiter = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs and not _blas_started_serial:
                self._limiter.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._limiter.close()


_BLAS_LIMIT = _BlasLimit()


def serial_blas() -> AbstractContextManager[None]:
    """Limits BLAS to its caller's thread. A pool of its own would fight the kernels for the cores."""
    return _BLAS_LIMIT
