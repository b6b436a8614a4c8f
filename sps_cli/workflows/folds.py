"""The one fold runner, for `tune`, `--calibrate` and `sps liblinear -v` and `-C`."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from sps_cli.data.dataset import Dataset, RawData
from sps_cli.data.labels.kinds import Classes
from sps_cli.data.preparation import encode
from sps_cli.data.splits import fold_numbers
from sps_cli.model.linear import LinearModel
from sps_cli.settings import Settings
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.errors import InputError, quoted
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Watch
from sps_cli.values import flag_of
from sps_cli.workflows.classifiers import Hooks
from sps_cli.workflows.fit import Fit, fit


class HasModel(Protocol):
    @property
    def model(self) -> LinearModel: ...


Learnt = TypeVar("Learnt", bound=HasModel)
# A step learns from a fold's training rows. It also gets what the step before it learnt from the same rows.
Step = Callable[[Dataset, Learnt | None], Learnt]


class Division(NamedTuple):
    """Rows, each with the number of the fold that holds it out."""

    data: RawData
    numbers: Integers
    fold_count: int


def divide(data: RawData, count: int, seed: int, option: str) -> Division:
    """Makes seeded, stratified folds for this option. In a team, each member divides its own rows."""
    rows = max(data.team.gather(data.rows))
    if rows < count:
        raise InputError(f"{data.name}: {rows} rows cannot fill {count} folds, which {flag_of(option)} needs")
    labels = data.labels
    if isinstance(labels, Classes) and (sizes := labels.totals()).min() < 2:
        raise InputError(
            f"{data.name}: the class {quoted(labels.classes[sizes.argmin()])} has one row, and "
            f"cross-validation needs two of each for {flag_of(option)}"
        )
    numbers = fold_numbers(labels.strata, data.rows, count, seed)
    return Division(data, (numbers + data.team.rank) % count, count)


class Fold:
    """A table gets the encoding of the fold's training rows alone, so nothing leaks from the held ones."""

    def __init__(self, division: Division, number: int) -> None:
        data = division.data
        self.number = number
        self.places = np.flatnonzero(division.numbers == number)  # of the held rows
        self.training = encode(data.take(np.flatnonzero(division.numbers != number)))
        self.held = encode(data.take(self.places), self.training.encoding)


class FoldFit(NamedTuple, Generic[Learnt]):
    """What one step learnt in one fold, and its scores of the rows that it did not see."""

    fold: Fold
    step: int
    learnt: Learnt
    scores: Floats


class FoldRunner(Generic[Learnt]):
    """One fold is in memory at a time, unless the runner `remembers` them for a later `run` to go on from."""

    def __init__(self, division: Division, threads: int | None, remembers: bool = False) -> None:
        self._division = division
        self._threads = usable_threads(threads)
        self._remembers = remembers
        self._last: dict[int, tuple[Fold, Learnt | None]] = {}

    def run(self, steps: Sequence[Step[Learnt]]) -> Iterator[FoldFit[Learnt]]:
        """Takes all steps in one fold, and then in the next."""
        for number in range(self._division.fold_count):
            fold, earlier = self._last.get(number) or (Fold(self._division, number), None)
            for place, step in enumerate(steps):
                earlier = step(fold.training, earlier)
                scores = earlier.model.finite_scores(fold.held.matrix, fold.held.features, self._threads)
                yield FoldFit(fold, place, earlier, scores)
            if self._remembers:
                self._last[number] = fold, earlier


class HeldScores(NamedTuple):
    scores: Floats  # one row for each score of the model
    converged: bool


def held_out_scores(division: Division, settings: Settings, watch: Watch | None = None) -> HeldScores | None:
    """Scores each row by the model that did not see it. Returns None after a signal.

    The folds share the time limit.
    """
    started = time.perf_counter()
    folds_left = division.fold_count

    def fit_in_time(data: Dataset, earlier: Fit | None) -> Fit:
        if settings.max_time is None:
            return fit(data, settings, Hooks(watch=watch))
        time_left = max(settings.max_time - (time.perf_counter() - started), 0.0)
        return fit(data, replace(settings, max_time=time_left / folds_left), Hooks(watch=watch))

    scores = np.empty((division.data.labels.score_count, division.data.rows))
    converged = True
    for each in FoldRunner[Fit](division, settings.threads).run([fit_in_time]):
        if each.learnt.result.interrupted:
            return None
        scores[:, each.fold.places] = each.scores
        converged = converged and each.learnt.result.proof.converged
        folds_left -= 1
    return HeldScores(scores, converged)
