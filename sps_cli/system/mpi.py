"""A team of MPI ranks."""

import os
import pickle
import time
from typing import Any

import numpy as np

from sps_cli.system.arrays import Floats
from sps_cli.system.errors import InputError
from sps_cli.system.resources import allowed_cores, default_threads, share_memory
from sps_cli.system.team import Team, Value

WAIT_FOR_OTHERS = 2.0  # seconds, before a failure counts as this rank's alone
NAP = 1e-4  # seconds between the looks of an idle rank
LARGEST_MESSAGE = 1 << 30  # bytes; MPI before version 4 counts them in 31 bits
SPARSE_COST = 8  # of a number that is sent with its place, over one in a dense sum
SPLIT_SUM = 1 << 13  # numbers, from which each rank adds up a part


def _wait_politely(request: Any) -> None:
    """MPI waits by spinning, which starves the very rank it waits for where ranks outnumber cores."""
    while not request.Test():
        os.sched_yield()


class MpiTeam(Team):
    """All ranks that were started together."""

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
            from mpi4py.util import pkl5
        except (ImportError, RuntimeError, OSError) as error:
            raise InputError(
                "--mpi needs mpi4py and an MPI library: install sps with the extra [mpi], and the package "
                f"mpich if the machine has no MPI ({str(error).splitlines()[0]})"
            ) from None
        self._world: Any = MPI.COMM_WORLD
        self._unlimited: Any = pkl5.Intracomm(self._world.Dup())  # slower, but for messages of any size
        self._in_place = MPI.IN_PLACE
        self._failures = self._world.Dup()
        self.rank = self._world.rank
        self.size = self._world.size
        self.bytes_summed = 0
        cores = allowed_cores()
        neighbours = self._world.Split_type(MPI.COMM_TYPE_SHARED).allgather(cores)
        share_memory(len(neighbours))
        sharing_cores = [theirs for theirs in neighbours if cores & theirs]
        self._cores_each = len(cores) // len(sharing_cores)
        self._crowded = any(self._world.allgather(self._cores_each == 0))

    def _meet(self) -> None:
        """Where ranks outnumber cores, waits for all of them without spinning."""
        if self._crowded:
            _wait_politely(self._world.Ibarrier())

    def sum(self, local: Floats) -> Floats:
        # Solvers branch on sums, so all ranks need the same bits, which Allreduce does not promise.
        total = np.empty(local.shape)
        local = np.ascontiguousarray(local)
        if self._crowded:
            _wait_politely(self._world.Ireduce(local, total))
            _wait_politely(self._world.Ibcast(total))
        elif local.size >= SPLIT_SUM * self.size:
            ends = np.arange(self.size + 1) * local.size // self.size
            counts = np.diff(ends)
            own = total.reshape(-1)[ends[self.rank] : ends[self.rank + 1]]
            self._world.Reduce_scatter(local, own, counts)
            self._world.Allgatherv(self._in_place, [total, counts])
        else:
            self._world.Reduce(local, total)
            self._world.Bcast(total)
        self.bytes_summed += local.nbytes
        return total

    def sparse_sum(self, local: Floats) -> Floats:
        changed = local != 0
        changed_in_team = self.sum(np.array([np.count_nonzero(changed)], np.float64))[0]
        if SPARSE_COST * changed_in_team > len(local):
            return self.sum(local)
        total = np.zeros(len(local))
        places = np.flatnonzero(changed)
        for own, values in self.gather((places, local[places])):
            total[own] += values
        self.bytes_summed += 16 * len(places)  # a place and a value have 8 each
        return total

    def gather(self, local: Value) -> list[Value]:
        self._meet()
        own = pickle.dumps(local, pickle.HIGHEST_PROTOCOL)
        pieces = self._world.allgather(own if len(own) * self.size < LARGEST_MESSAGE else None)
        if None in pieces:
            return self._unlimited.allgather(local)
        return [pickle.loads(piece) for piece in pieces]

    def collect(self, local: Value) -> list[Value]:
        self._meet()
        return self._unlimited.gather(local) or []

    def first(self, local: Value) -> Value:
        self._meet()
        return self._unlimited.bcast(local)

    def news_of_first(self, local: Value) -> Value:
        """The others sleep meanwhile, since spinning would slow rank 0 wherever they share its core."""
        request = self._world.Ibarrier()
        while not request.Test():
            time.sleep(NAP if self.rank else 0)
        return self._unlimited.bcast(local)

    def default_threads(self) -> int:
        """Ranks divide the cores that they have in common on a node. All take the least such share."""
        return min(self.gather(max(1, min(default_threads(), self._cores_each))))

    def all_failed(self) -> bool:
        """Whether every rank calls this soon. If not, the failure is this rank's alone."""
        arrival = self._failures.Ibarrier()
        deadline = time.perf_counter() + WAIT_FOR_OTHERS
        while not arrival.Test():
            if time.perf_counter() > deadline:
                return False
            time.sleep(0.005)
        return True

    def abort(self, code: int) -> None:
        self._world.Abort(code)
