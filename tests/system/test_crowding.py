"""Sharing cores with other jobs, and OpenMP's pinning."""

import os
import sys

import pytest
from shapes import arrays
from support import CLEAN, sps_json, train

from sps_cli.native.matrix import allow_threads
from sps_cli.system import crowding


def test_threads_give_way_to_a_crowd_and_come_back(monkeypatch):
    now, waited, allowed = [0.0], [0.0], []
    monkeypatch.setattr(crowding.time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(crowding, "seconds_waited", lambda: waited[0])
    watcher = crowding.Crowding(allowed.append)

    def share_with_threads(looks, waiting):
        allowed[:] = allowed[-1:]
        for _ in range(looks):
            now[0] += 0.02
            waited[0] += 0.02 * waiting(allowed[-1:] != [False])
            watcher.look()
        return sum(allowed) / len(allowed)

    assert share_with_threads(100, lambda threaded: 0.05) == 1
    assert share_with_threads(500, lambda threaded: 0.5 * threaded) < 0.05  # as many jobs as cores
    assert share_with_threads(500, lambda threaded: 0.5) < 0.01  # more
    assert share_with_threads(500, lambda threaded: 0.0) > 0.85


def test_giving_way_changes_no_bit(monkeypatch):
    X, y = arrays("one-hot")
    options = {"loss": "logistic", "l2": 0, "l1": 1e-4, "threads": 3}
    usual, switches = train(X[[*range(6000)] * 5], [*y] * 5, **options), []

    def look(self):
        switches.append(len(switches) % 3 == 0)
        allow_threads(switches[-1])

    monkeypatch.setattr(crowding.Crowding, "look", look)
    assert (train(X[[*range(6000)] * 5], [*y] * 5, **options).coef == usual.coef).all() and len(switches) > 9


@pytest.mark.skipif(sys.platform != "linux", reason="needs CPU affinity")
@pytest.mark.parametrize(
    "name, value", [("OMP_PROC_BIND", "true"), ("OMP_PLACES", "cores"), ("GOMP_CPU_AFFINITY", "0-255")]
)
def test_openmp_does_not_pin_us_to_one_core(name, value):
    assert (
        sps_json("train", CLEAN, env=os.environ | {name: value})["threads"]
        == sps_json("train", CLEAN)["threads"]
    )
