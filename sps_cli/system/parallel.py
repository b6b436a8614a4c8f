"""Python threads for work that spends its time outside the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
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
    """`map` on several threads, with at most `ahead` items under way. Errors arrive in order too."""
    if threads <= 1:
        yield from map(function, items)
        return
    tasks: SimpleQueue[tuple[Item, SimpleQueue[Any]] | None] = SimpleQueue()
    pending: deque[SimpleQueue[Any]] = deque()
    abandoned = threading.Event()

    def work() -> None:
        while (task := tasks.get()) is not None and not abandoned.is_set():
            try:
                task[1].put((function(task[0]), None))
            except BaseException as error:
                task[1].put((None, error))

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
    """For our own process, before NumPy is imported: no BLAS pool, and OpenMP threads that soon sleep."""
    global _blas_started_serial
    os.environ.update(dict.fromkeys(BLAS_VARIABLES, "1"))
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "20000")
    _blas_started_serial = True


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS runs on the kernels' threads. A pool of its own would fight them for the cores."""
    if _blas_started_serial:
        yield
        return
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield
