"""Whether this process works alone or as one of several MPI ranks, and how it fails in either case."""

import os
from typing import TYPE_CHECKING

from sps_cli.cli import console, signals
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Caution

if TYPE_CHECKING:
    from sps_cli.system.mpi import MpiTeam
    from sps_cli.system.team import Team

_team: "MpiTeam | None" = None


def _count(rank: str, size: str) -> int | None:
    """Returns the count of processes, if the environment has both of these variables."""
    announced = os.environ.get(rank, "").isdecimal() and os.environ.get(size, "").isdecimal()
    return int(os.environ[size]) if announced else None


def _launched_ranks() -> int | None:
    """Returns the count of ranks, as MPICH, Open MPI, or Slurm with an MPI plugin announce it."""
    return (
        _count("PMI_RANK", "PMI_SIZE")
        or _count("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
        or _count("PMIX_RANK", "SLURM_STEP_NUM_TASKS")
    )


def _check_start_without_mpi(ranks: int | None, tasks: int | None) -> None:
    """Refuses several MPI ranks, and warns of several tasks, if neither --mpi nor --no-mpi was given."""
    launched = ranks or tasks
    otherwise = "or --no-mpi if each has a job of its own"
    if ranks and ranks > 1:
        raise InputError(
            f"started as one of {ranks} MPI ranks without --mpi, so all would do the same work and write the "
            f"same files; pass --mpi, {otherwise}"
        )
    if launched and launched > 1:
        message = (
            f"started as one of {tasks} tasks of srun without --mpi, so all may do the same work and write "
            f"the same files; pass --mpi under `srun --mpi=pmix`, {otherwise}"
        )
        console.warn(Caution("tasks_without_mpi", message))


def join(mpi: bool | None) -> "Team":
    """Returns this process's team. `mpi` is None where the user has said neither --mpi nor --no-mpi."""
    global _team
    from sps_cli.system.team import ALONE

    ranks = _launched_ranks()
    # Only srun sets the count of a step's tasks. A batch script or a job array's task is one process.
    tasks = _count("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
    if mpi is None:
        _check_start_without_mpi(ranks, tasks)
    if not mpi:
        return ALONE
    from sps_cli.system.mpi import MpiTeam

    _team = MpiTeam()
    launched = ranks or tasks
    if launched and launched != _team.size:
        cause = "mpi4py uses another MPI than the launcher"
        if tasks:
            cause = "use `srun --mpi=pmix`, or the kind of `srun --mpi=list` that mpi4py's MPI was built for"
        raise InputError(f"started as one of {launched} ranks, but MPI sees {_team.size}: {cause}")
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
    """Ends the other ranks after an unexpected error on this one, so that none waits for ever."""
    if _team is None or _team.all_failed():
        return
    if not isinstance(error, signals.Interrupted):
        import traceback

        traceback.print_exception(error)
    _team.abort(getattr(error, "exit_code", 1))
