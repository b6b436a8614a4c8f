"""The shell's warnings and notes as Python's warnings, with keywords for flags."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sps_cli.data.dataset import Dataset
from sps_cli.model.linear import LinearModel
from sps_cli.model.results import TrainingResult
from sps_cli.system.reporter import Caution
from sps_cli.workflows.caller import Caller
from sps_cli.workflows.setbacks import Setback

_FLAG = re.compile(r"(?<![\w'-])--([a-z][-a-z0-9]*)")
_NOTE = "note"  # in place of a code, as Python has no other way to show a note than as a warning


class ConvergenceWarning(UserWarning):
    """Training ended without proving the gap that was asked for."""


class PythonCaller(Caller):
    """It collects remarks until `issue`, so that one which is turned into an error interrupts no step."""

    convergence_warning: type[Warning] = ConvergenceWarning
    keywords = {"ignore-column": "ignore_columns", "header": "header=True", "no-header": "header=False"}
    for_preset_auto = 'preset="auto"'

    def __init__(self) -> None:
        super().__init__()
        self._remarks: list[Caution] = []
        self._issued = 0
        self._stop_reason: str | None = None

    def note(self, message: str) -> None:
        self.warn(Caution(_NOTE, message))

    def warn(self, caution: Caution) -> None:
        remark = self.in_keywords(caution)
        if remark not in self._remarks:
            self._remarks.append(remark)

    def warn_of_setbacks(self, setbacks: Iterable[Setback]) -> None:
        for consequence, error in setbacks:
            self.warn(
                Caution(consequence.code, f"{str(error) or type(error).__name__}; {consequence.message}")
            )

    @contextmanager
    def solving(self, data: Dataset) -> Iterator[None]:
        self.issue()  # what is known of the data must not wait for a long run
        yield

    def announce(self, model: LinearModel, result: TrainingResult) -> None:
        self._stop_reason = result.proof.stop_reason

    def issue(self) -> None:
        """Turns the new remarks into warnings, which point at the line that called `sps_cli`."""
        while self._issued < len(self._remarks):
            code, message = self._remarks[self._issued]
            self._issued += 1
            if code == "not_converged":
                message = f"training ended by {self._stop_reason}: {message}"
            category = self.convergence_warning if code.endswith("not_converged") else UserWarning
            warnings.warn(message, category, stacklevel=_own_frames())

    def listed(self) -> dict[str, list[dict[str, str]]]:
        """Returns the warnings as a report has them."""
        return {"warnings": [remark._asdict() for remark in self._remarks if remark.code != _NOTE]}

    def in_keywords(self, caution: Caution) -> Caution:
        def keyword(flag: re.Match[str]) -> str:
            return self.keywords.get(flag[1], flag[1].replace("-", "_"))

        message = caution.message.replace("--preset auto", self.for_preset_auto)
        return caution._replace(message=_FLAG.sub(keyword, message))


def issue(cautions: Iterable[Caution]) -> None:
    caller = PythonCaller()
    caller.warn_of(cautions)
    caller.issue()


def _own_frames() -> int:
    """Counts the calls that lead here from outside the package, this one included."""
    count = 0
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("sps_cli", "contextlib"):
        count += 1
        frame = frame.f_back
    return count
