"""Failures of the steps that follow a fit. None of them may cost the model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sps_cli.system.reporter import Caution
from sps_cli.system.team import Team


class Setback(NamedTuple):
    """The shell ends with the error once the model is saved. Python warns of it, and returns the model."""

    consequence: Caution
    error: Exception


class Setbacks:
    def __init__(self, team: Team) -> None:
        self._team = team
        self.found: list[Setback] = []

    @contextmanager
    def catching(self, consequence: Caution) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._team.all_failed():  # the other members would wait for this one for ever
                raise
            self.found.append(Setback(consequence, error))
