"""Memory, threads and sizes."""

import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest
from support import CLEAN, read_json, refusal, sps, sps_json, write

from sps_cli.system import resources
from sps_cli.system.resources import available_memory, default_threads

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and an enforced RLIMIT_AS")
# More than 256 different values, so that each takes eight bytes in memory.
LINES = "".join(
    f"{k % 2} " + " ".join(f"{j}:{k + j}" for j in range(1, 100)) + "\n" for k in range(500)
).encode()


@pytest.fixture(scope="module")
def capped():
    """Settings that leave a command about 150 MB beyond its imports."""
    code = "import sps_cli.cli.train_job; print(open('/proc/self/statm').read().split()[0])"
    pages = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    )
    cap = int(pages) * resource.getpagesize() + 150_000_000
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap))}


@on_linux
def test_data_that_cannot_fit_is_refused_and_data_that_can_is_not(capped):
    write("big", LINES * 500)
    assert "MB are available" in refusal("train", "big", "--threads", 1, **capped)
    assert "memory" in refusal("train", "big", **capped)
    assert "memory" in refusal("train", "-", input=LINES * 500, **capped)
    assert "memory" in refusal("train", "-", input=b"1" + b" 1:1" * 30_000_000, **capped)
    assert sps_json("train", CLEAN, **capped)["converged"]


@on_linux
def test_predict_and_evaluate_stream_what_would_not_fit(capped):
    write("big", LINES * 500)
    sps("train", write("small", LINES), "-o", "model")
    assert sps("predict", "model", "big", "--threads", 1, **capped).out.count("\n") == 250_000
    assert sps_json("evaluate", "model", "big", "--threads", 1, **capped)["rows"] == 250_000


def test_overflowing_values_suggest_scale_which_works():
    write("data", "1 1:1e200 2:1\n0 1:-3e200\n1 1:1e199\n")
    assert "--scale" in refusal("train", "data") and "--scale" in refusal("train", "data", "--method", "sps")
    assert sps_json("train", "data", "--scale", "-o", "model")["converged"]
    assert sps_json("evaluate", "model", "data")["accuracy"] == 1 and read_json("model")["coef"][0][0] > 0


def test_too_many_classes():
    assert "data:10001: more than 10,000" in refusal(
        "train", write("data", "".join(f"{k} 1:1\n" for k in range(10_500)))
    )
    assert "--loss absolute" in refusal("train", write("data", "".join(f"{k}.5 1:1\n" for k in range(50))))


def machine(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    return os.getcwd()


VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
    "sys/fs/cgroup/job/cpu.max": "350000 100000\n",
    "sys/fs/cgroup/job/memory.max": "5000000\n",
    "sys/fs/cgroup/job/memory.stat": "anon 600000\nfile 3000000\nshmem 400000\n",
}
HIGH = {"sys/fs/cgroup/job/memory.max": "9000000\n", "sys/fs/cgroup/job/memory.high": "5000000\n"}
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "300000\n",
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000000\n",
    "sys/fs/cgroup/memory/memory.stat": "total_cache 3000000\ntotal_rss 600000\ntotal_shmem 400000\n",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2, VERSION_2 | HIGH])
def test_container_limits(files, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    root = machine(files | {"proc/meminfo": "MemAvailable: 9000000 kB\n"})
    assert (default_threads(root), available_memory(root)) == (3, 4_000_000)
    monkeypatch.setattr(resources, "_sharing", 4)  # ranks on this node
    assert available_memory(root) == 1_000_000


@on_linux
def test_threads_follow_affinity_and_the_environment():
    one_core = {min(os.sched_getaffinity(0))}
    assert sps_json("train", CLEAN, preexec_fn=lambda: os.sched_setaffinity(0, one_core))["threads"] == 1
    assert sps_json("train", CLEAN, env=os.environ | {"OMP_NUM_THREADS": "1"})["threads"] == 1
    assert sps_json("train", CLEAN, "--threads", 3, env=os.environ | {"OMP_NUM_THREADS": "1"})["threads"] == 3
