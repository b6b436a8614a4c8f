"""Whether this process works alone or as one of several MPI ranks, and how it fails in either case."""

import os
from typing import TYPE_CHECKING

from sps_cli.cli import console, signals
from sps_cli.system.errors import InputError

if TYPE_CHECKING:
    from sps_cli.system.mpi import MpiTeam
    from sps_cli.system.team import Team

_team: "MpiTeam | None" = None


def _launched() -> tuple[int, int]:
    """This process's rank and the number of ranks, as MPICH, Open MPI or Slurm announce them."""
    for rank, size in (
        ("PMI_RANK", "PMI_SIZE"),
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
    ):
        if os.environ.get(rank, "").isdecimal() and os.environ.get(size, "").isdecimal():
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def join(mpi: bool | None) -> "Team":
    global _team
    from sps_cli.system.team import ALONE

    size = _launched()[1]
    if mpi is None and size > 1:
        raise InputError(
            f"started as one of {size} MPI ranks without --mpi, so all would do the same work and write the "
            "same files; pass --mpi, or --no-mpi if each has a job of its own"
        )
    if not mpi:
        return ALONE
    from sps_cli.system.mpi import MpiTeam

    _team = MpiTeam()
    if _team.size == 1 < size:
        raise InputError(
            f"started as one of {size} ranks, but MPI sees one: mpi4py uses another MPI than the launcher"
        )
    console.silence(_team.rank > 0)
    return _team


def fail(message: str, code: int) -> None:
    """Rank 0 reports a failure that all ranks share. A rank that fails alone ends the others."""
    if _team is None or _team.all_failed():
        console.error(message)
        return
    console.silence(False)
    console.error(f"rank {_team.rank}: {message}")
    _team.abort(code)


def abandon(error: BaseException) -> None:
    if _team is None or _team.all_failed():
        return
    if not isinstance(error, signals.Interrupted):
        import traceback

        traceback.print_exception(error)
    _team.abort(getattr(error, "exit_code", 1))
