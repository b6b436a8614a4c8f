"""Training in the order that loses nothing: check, then solve with logs and checkpoints, then report."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.model.linear import LinearModel
from sps_cli.model.summary import labels_of
from sps_cli.settings import Settings
from sps_cli.solvers.run import Progress
from sps_cli.system.errors import InputError, OutputError
from sps_cli.system.files import STANDARD, check_outputs
from sps_cli.system.reporter import Caution, Reporter
from sps_cli.system.resources import usable_threads
from sps_cli.values import FRACTION, NOT_NEGATIVE, SettingError
from sps_cli.workflows.advice import after_training
from sps_cli.workflows.calibration import fit_calibrated
from sps_cli.workflows.doubts import data_doubts
from sps_cli.workflows.fit import Hooks
from sps_cli.workflows.loading import ready
from sps_cli.workflows.logs import Logs, log_format, log_row

if TYPE_CHECKING:
    from sps_cli.workflows.checkpoint import Checkpoints


@dataclass(frozen=True)
class Job:
    """What surrounds a run, and changes nothing in its problem."""

    holdout: float | None = None
    test: bool = False  # whether there is other data to evaluate on
    log: Sequence[str] = ()
    checkpoint: str | None = None
    checkpoint_every: float = 1.0
    resume: str | None = None

    def __post_init__(self) -> None:
        if self.holdout is not None:
            FRACTION.check("holdout", self.holdout)
        NOT_NEGATIVE.check("checkpoint_every", self.checkpoint_every)
        if self.test and self.holdout:
            raise SettingError("give {} or {}, not both", "test", "holdout")
        if STANDARD in (self.checkpoint, self.resume):
            raise InputError("a checkpoint must be a file")
        for path in self.log:
            log_format(path)

    def check_files(self, outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
        """With the caller's other files."""
        check_outputs([*outputs, *self.log], [*inputs, self.resume])
        check_outputs([*outputs, *self.log, self.checkpoint], inputs)


class Training:
    """Make it before reading the data, so that a bad checkpoint is found at once."""

    def __init__(self, settings: Settings, job: Job, reporter: Reporter) -> None:
        self.settings, self._job, self._reporter = settings, job, reporter
        self._checkpoints: Checkpoints | None = None
        if job.holdout and settings.labels == "none":
            raise SettingError(
                "{} one-class ignores labels, so {} has nothing to measure; use {}", "loss", "holdout", "test"
            )
        self.held: Dataset | None = None
        self.failure: OutputError | None = None  # of a log or checkpoint, which must not cost the model
        if job.checkpoint or job.resume:
            from sps_cli.workflows import checkpoint

            self._checkpoints = checkpoint.Checkpoints(
                settings, job.checkpoint, job.resume, job.checkpoint_every
            )
            self.settings = self._checkpoints.settings
            if (
                job.checkpoint
                and not job.resume
                and os.path.isfile(job.checkpoint)
                and os.path.getsize(job.checkpoint)
            ):
                reporter.warn(
                    "checkpoint_replaced",
                    f"{job.checkpoint} exists, but this run starts over and replaces "
                    f"it{' and the log' * bool(job.log)}. To go on from it, pass --resume {job.checkpoint}.",
                )
            if settings.band_width and not self.settings.band_width:
                reporter.note("band", "the run began without the kink band, and goes on without it")

    def prepare(self, data: Dataset) -> Dataset:
        """The rows to train on."""
        self._reporter.warn_of(data_doubts(data, self.settings.classifies))
        if self._job.holdout:
            from sps_cli.data.splits import hold_out

            data, self.held = hold_out(data, self._job.holdout, self.settings.seed)
            # Linear constraints may name the features of held-out rows.
            if (not self._checkpoints or self._checkpoints.own_features) and not self.settings.linear:
                data = data.without_absent_features()
        data, threads = ready(data), usable_threads(self.settings.threads)
        if self._checkpoints and (began_with := self._checkpoints.attach(data, threads)) != threads:
            self._reporter.note(
                "threads", f"the run began with --threads {began_with}; another count changes the last bits"
            )
        return data

    def run(self, data: Dataset, start: LinearModel | None, hooks: Hooks) -> LinearModel:
        checkpoints, paths = self._checkpoints, self._job.log
        logs = Logs(() if data.team.rank else paths, checkpoints.iterations() if checkpoints else {})

        def observe(classifier: int, progress: Progress) -> None:
            if paths:
                logs.write(log_row(classifier, progress))
            if hooks.observe:
                hooks.observe(classifier, progress)

        own = hooks._replace(observe=observe, measure=hooks.measure or bool(paths), checkpoints=checkpoints)
        try:
            model = fit_calibrated(data, self.settings, start, own)
        finally:
            logs.close()
        if checkpoints:
            checkpoints.save()
        self.failure = logs.failure or (checkpoints.failure if checkpoints else None)
        return model

    def verdict(self, model: LinearModel, data: Dataset) -> list[Caution]:
        """The warnings about a model that was trained on `data`."""
        cautions = list(after_training(model.result, self.settings))
        if not model.classes:
            from sps_cli.workflows.flatness import flatness

            cautions += flatness(model, data, self.settings)
        return cautions


def report_of(model: LinearModel) -> dict[str, Any]:
    problem = {key: model.problem[key] for key in ("loss", "l2", "l1")}
    return model.result | problem | labels_of(model) | {"nonzero_weights": int(np.count_nonzero(model.coef))}


def test_keys(evaluation: dict[str, Any]) -> dict[str, Any]:
    return {"test": evaluation, "test_accuracy": evaluation["accuracy"]}
