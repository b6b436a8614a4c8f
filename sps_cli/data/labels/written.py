"""Labels as a file has them, before anyone has said whether `3` is a class or a number."""

from typing import NamedTuple

import numpy as np

from sps_cli.data.labels.kinds import Classes, Labels, LabelSets, NoLabels, Numbers
from sps_cli.data.labels.spelling import too_many_classes
from sps_cli.system.arrays import Floats
from sps_cli.system.errors import InputError
from sps_cli.system.team import Team
from sps_cli.values import LabelUse


class WrittenLabels(NamedTuple):
    """Each reading of the labels that is possible. This is the only place where one is chosen."""

    numbers: Floats  # NaN for a label that is no number
    number_fault: str | None  # why the numbers are in doubt, with the place
    classes: Classes | None  # None where the labels are too many
    sets: LabelSets | None  # only where they were read as several a row

    @property
    def names(self) -> list[str]:
        """The different labels as written, or none where they are too many to be classes."""
        labels = self.sets or self.classes
        return labels.classes if labels else []

    def resolved(self, use: LabelUse, name: str, team: Team) -> Labels:
        """Takes the labels for this use, or says why that cannot be. `name` is that of the data."""
        if use == "sets":
            if self.sets is None:
                raise InputError(f"{name}: the data was not read with --multilabel")
            return self.sets
        if use == "classes":
            if self.classes is None:
                raise InputError(f"{name}: {too_many_classes()}")
            return self.classes
        if use == "numbers":
            with team.together():
                self._require_numbers(name)
            return Numbers(self.numbers, team)
        assert use == "none", "a use must be chosen"
        return NoLabels(len(self.numbers), team)

    def _require_numbers(self, name: str) -> None:
        if self.number_fault:
            raise InputError(self.number_fault)
        finite = np.isfinite(self.numbers)
        if not finite.all():
            raise InputError(
                f"{name}, row {finite.argmin()}: the label is not a finite number, "
                "and a regression needs labels that are numbers"
            )
