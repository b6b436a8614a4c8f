"""The logs and the checkpoints that accompany a fit."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sps_cli.data.dataset import Dataset
from sps_cli.diagnostics.options import checkpoint_replaced
from sps_cli.settings import Settings
from sps_cli.solvers.run import Progress
from sps_cli.system.errors import OutputError
from sps_cli.system.resources import usable_threads
from sps_cli.workflows.caller import Caller
from sps_cli.workflows.logs import Logs, log_row
from sps_cli.workflows.orders import Hooks
from sps_cli.workflows.task import RunFiles

if TYPE_CHECKING:
    from sps_cli.workflows.checkpoint import Checkpoints


class Bookkeeping:
    """Making one opens the checkpoint to resume from. `settings` are then those that the run goes on with."""

    def __init__(self, files: RunFiles, settings: Settings, caller: Caller) -> None:
        self._files = files
        self._caller = caller
        self._checkpoints: Checkpoints | None = None
        self.settings = settings
        self.failure: OutputError | None = None  # of a write, which must not cost the model
        if not (files.checkpoint or files.resume):
            return
        from sps_cli.workflows import checkpoint

        self._checkpoints = checkpoint.Checkpoints(
            settings, files.checkpoint, files.resume, files.checkpoint_every
        )
        self.settings = self._checkpoints.settings
        if files.checkpoint and not files.resume and _has_contents(files.checkpoint):
            caller.warn(checkpoint_replaced(files.checkpoint, bool(files.logs)))
        if settings.band_width and not self.settings.band_width:
            caller.note("the run began without the kink band, and goes on without it")

    @property
    def keeps_held_out_features(self) -> bool:
        """A run from a checkpoint of format 1 has a weight for features that only held-out rows have."""
        return self._checkpoints is not None and not self._checkpoints.own_features

    def attach(self, data: Dataset) -> None:
        """Refuses other rows than those of the checkpoint."""
        if not self._checkpoints:
            return
        threads = usable_threads(self.settings.threads)
        began_with = self._checkpoints.attach(data, threads)
        if began_with != threads:
            self._caller.note(
                f"the run began with --threads {began_with}; another count changes the last bits"
            )

    @contextmanager
    def recording(self, data: Dataset) -> Iterator[Hooks]:
        """Gives the hooks for the fit, and completes the files after it."""
        caller = self._caller
        checkpoints = self._checkpoints
        paths = self._files.logs
        is_leader = data.team.rank == 0
        logs = Logs(paths if is_leader else (), checkpoints.iterations() if checkpoints else {})

        def observe(classifier: int, progress: Progress) -> None:
            if paths:
                logs.write(log_row(classifier, progress))
            caller.observe(classifier, progress)

        try:
            yield Hooks(observe, caller.wants_objectives or bool(paths), caller.watch, checkpoints)
        finally:
            logs.close()
        self.failure = logs.failure
        if checkpoints:
            checkpoints.save()
            self.failure = self.failure or checkpoints.failure


def _has_contents(path: str) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0
