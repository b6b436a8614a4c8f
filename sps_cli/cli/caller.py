"""The shell as a caller of the training pipeline."""

from collections.abc import Sequence

from sps_cli.cli import console
from sps_cli.cli.display import Display
from sps_cli.system.reporter import Caution
from sps_cli.workflows.caller import Caller
from sps_cli.workflows.setbacks import Setback


class ShellCaller(Caller):
    def __init__(self) -> None:
        super().__init__()
        self.display = Display()

    def count_fits(self, done: int, total: int) -> None:
        self.display.bar("cross-validating", f"{done} of {total} fits", done, total)

    def note(self, message: str) -> None:
        console.note(message)

    def warn(self, caution: Caution) -> None:
        console.warn(caution)


def warn_of_setbacks(setbacks: Sequence[Setback]) -> None:
    console.warn_of(setback.consequence for setback in setbacks)


def end_with_setbacks(setbacks: Sequence[Setback]) -> None:
    """Call it last, once all that can be saved and printed has been."""
    if setbacks:
        raise setbacks[0].error
