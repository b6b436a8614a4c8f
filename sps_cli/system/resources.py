"""How many threads and how much memory this process may use."""

import math
import os
import resource
import time
from collections.abc import Iterator
from functools import lru_cache

from sps_cli.system.errors import InputError

MOST_THREADS = 256
_forked, _sharing = False, 1


def _after_fork() -> None:
    global _forked
    _forked = True


os.register_at_fork(after_in_child=_after_fork)


def _read(path: str) -> str:
    try:
        with open(path, encoding="ascii", errors="replace") as file:
            return file.read()
    except OSError:
        return ""


def _field(text: str, name: str) -> int | None:
    for line in text.splitlines():
        words = line.split()
        if len(words) > 1 and words[0].rstrip(":") == name:
            return int(words[1])
    return None


def _control_groups(controller: str, root: str) -> Iterator[str]:
    """This process's cgroup folders, version 1 or 2, and their ancestors: a limit on any of them binds."""
    for line in _read(f"{root}/proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        mount = f"{root}/sys/fs/cgroup" + (f"/{controller}" if controllers else "")
        parts = [part for part in path.split("/") if part]
        for depth in range(len(parts) + 1):
            yield "/".join([mount, *parts[:depth]])


def _cpu_quotas(root: str) -> Iterator[int]:
    for folder in _control_groups("cpu", root):
        text = _read(f"{folder}/cpu.max") or " ".join(
            _read(f"{folder}/cpu.cfs_{name}_us") for name in ("quota", "period")
        )
        words = text.split()
        if len(words) == 2 and words[0].isdigit():
            yield max(1, int(words[0]) // int(words[1]))


@lru_cache(maxsize=1)
def _cpu_quota(root: str, second: int) -> int:
    """Read once a second at most, as that takes as long as a small fit."""
    return min(_cpu_quotas(root), default=MOST_THREADS)


def default_threads(root: str = "") -> int:
    """The least of the CPU affinity, the container's quota and OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limits = [cores, MOST_THREADS, _cpu_quota(root, int(time.monotonic()))]
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        limits.append(int(asked))
    return min(limits)


def usable_threads(asked: int | None) -> int:
    # GNU OpenMP hangs in a forked child once the parent has used it.
    return 1 if _forked else asked or default_threads()


def share_memory(processes: int) -> None:
    """Among so many processes of this job on the machine, each of which will take as much."""
    global _sharing
    _sharing = processes


def available_memory(root: str = "") -> float:
    """Bytes that may still be taken: the least of the machine's, the container's and `ulimit`'s."""
    kilobytes = _field(_read(f"{root}/proc/meminfo"), "MemAvailable")
    limits = [math.inf if kilobytes is None else kilobytes * 1024 / _sharing]
    for folder in _control_groups("memory", root):
        # Above memory.high, a process is slowed to a crawl.
        texts = (_read(f"{folder}/memory.{name}").strip() for name in ("max", "high", "limit_in_bytes"))
        if (limit := min((int(text) for text in texts if text.isdigit()), default=2**60)) < 2**60:
            statistics = _read(f"{folder}/memory.stat")
            # Cached files count as usage, but give way. Those in shared memory, as in /dev/shm, cannot.
            names = (
                ("anon", "shmem") if _field(statistics, "anon") is not None else ("total_rss", "total_shmem")
            )
            limits.append((limit - sum(_field(statistics, name) or 0 for name in names)) / _sharing)
    for kind, usage in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            limits.append(cap - 1024 * (_field(_read(f"{root}/proc/self/status"), usage) or 0))
    return max(0, min(limits))


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def memory_refusal(what: str, needed: float, available: float) -> InputError:
    return InputError(
        f"{what} needs about {megabytes(needed)} of memory and {megabytes(available)} are available; "
        "use fewer rows, a larger machine or --mpi"
    )


def require_memory(what: str, needed: float) -> None:
    if needed > 8e6 and needed > (available := available_memory()):
        raise memory_refusal(what, needed, available)
