"""All that decides a training run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sps_cli.data.dataset import RawData
from sps_cli.model.linear import LinearModel
from sps_cli.settings import Settings
from sps_cli.system.errors import InputError
from sps_cli.system.files import STANDARD, check_outputs
from sps_cli.values import FRACTION, NOT_NEGATIVE, SettingError
from sps_cli.workflows.logs import log_format

if TYPE_CHECKING:
    from sps_cli.model.assessment import Assessment


class RunFiles:
    """The logs and checkpoints of a run. They change nothing in its problem."""

    CHECKPOINT_EVERY = 1.0  # seconds

    def __init__(
        self,
        logs: Sequence[str] = (),
        checkpoint: str | None = None,
        checkpoint_every: float = CHECKPOINT_EVERY,
        resume: str | None = None,
    ) -> None:
        NOT_NEGATIVE.check("checkpoint_every", checkpoint_every)
        if STANDARD in (checkpoint, resume):
            raise InputError("a checkpoint must be a file")
        for path in logs:
            log_format(path)
        self.logs = logs
        self.checkpoint = checkpoint
        self.checkpoint_every = checkpoint_every
        self.resume = resume

    def check_beside(self, outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
        """Refuses files that cannot be written, or that would overwrite one of the caller's."""
        check_outputs([*outputs, *self.logs], [*inputs, self.resume])
        check_outputs([*outputs, *self.logs, self.checkpoint], inputs)


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """`read` is called only once the options and a checkpoint have passed their checks.

    `stand_in` holds rows that set the same problem, and are solved in place of those that were read. The
    warnings and the figures still speak of the latter. `chosen_from` are the settings as they were given,
    where another workflow has made the choices that they left open.
    """

    settings: Settings
    read: Callable[[], RawData]
    start: LinearModel | None = None
    holdout: float | None = None
    test: "Callable[[LinearModel], Assessment] | None" = None  # evaluates on other data
    files: RunFiles = RunFiles()
    stand_in: RawData | None = None
    chosen_from: Settings | None = None

    def __post_init__(self) -> None:
        if self.holdout is None:
            return
        FRACTION.check("holdout", self.holdout)
        if self.test:
            raise SettingError("give {} or {}, not both", "test", "holdout")
        if self.settings.labels == "none":
            raise SettingError(
                "{} one-class ignores labels, so {} has nothing to measure; use {}", "loss", "holdout", "test"
            )
