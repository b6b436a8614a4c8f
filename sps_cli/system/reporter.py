"""How work tells its caller what it is doing, and what it noticed."""

from collections.abc import Callable, Iterable
from typing import NamedTuple


class Caution(NamedTuple):
    """A warning. Its message names the place and one thing to try, with options by their flags."""

    code: str
    message: str


class Reporter:
    """Passes on reading progress, and once each kind of harmless oddity and of likely mistake."""

    def __init__(
        self,
        on_note: Callable[[str], None] | None = None,
        on_progress: Callable[[str, int, int | None], None] | None = None,
        on_warning: Callable[[Caution], None] | None = None,
    ) -> None:
        self.notes: dict[str, str] = {}
        self.warnings: dict[str, Caution] = {}
        self._on_note = on_note
        self._on_progress = on_progress
        self._on_warning = on_warning

    def note(self, kind: str, message: str) -> None:
        if kind not in self.notes:
            self.notes[kind] = message
            if self._on_note:
                self._on_note(message)

    def warn(self, code: str, message: str) -> None:
        if code not in self.warnings:
            self.warnings[code] = Caution(code, message)
            if self._on_warning:
                self._on_warning(self.warnings[code])

    def warn_of(self, cautions: Iterable[Caution]) -> None:
        for caution in cautions:
            self.warn(*caution)

    def listed(self) -> dict[str, list[dict[str, str]]]:
        """Returns the warnings as a report has them."""
        return {"warnings": [caution._asdict() for caution in self.warnings.values()]}

    def progress(self, name: str, done: int, total: int | None) -> None:
        if self._on_progress:
            self._on_progress(name, done, total)
