"""Rows in folds, and their scores by models that did not see them."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.data.splits import fold_numbers
from sps_cli.model.linear import LinearModel
from sps_cli.model.matching import matched
from sps_cli.settings import Settings
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.errors import InputError, quoted
from sps_cli.system.reporter import Reporter
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Watch
from sps_cli.workflows.fit import Hooks, fit
from sps_cli.workflows.loading import ready


class Fold(NamedTuple):
    training: Dataset
    held: Dataset
    places: Integers  # of the held rows

    def held_scores(self, model: LinearModel, threads: int | None) -> Floats:
        own = matched(model, self.held, Reporter())
        return model.finite_scores(own.matrix, own.features, usable_threads(threads))


class HeldScores(NamedTuple):
    scores: Floats  # one row a classifier
    converged: bool
    interrupted: bool


def require_folds(data: Dataset, settings: Settings, count: int) -> None:
    if (rows := max(data.team.gather(data.rows))) < count:
        raise InputError(f"{data.name}: {rows} rows cannot fill {count} folds")
    if settings.classifies and data.codes is not None and (sizes := data.class_totals()).min() < 2:
        label = quoted(data.classes[sizes.argmin()])
        raise InputError(
            f"{data.name}: the class {label} has one row, and cross-validation needs two of each"
        )


def folds_by_number(data: Dataset, numbers: Integers, count: int) -> Iterator[Fold]:
    for fold in range(count):
        places = np.flatnonzero(numbers == fold)
        yield Fold(ready(data.take(np.flatnonzero(numbers != fold))), data.take(places), places)


def folds_of(data: Dataset, settings: Settings, count: int) -> Iterator[Fold]:
    """Seeded and stratified. In a team, each member divides its own rows."""
    require_folds(data, settings, count)
    numbers = fold_numbers(data.codes if settings.classifies else None, data.rows, count, settings.seed)
    return folds_by_number(data, (numbers + data.team.rank) % count, count)


def out_of_fold_scores(
    data: Dataset, settings: Settings, count: int, watch: Watch | None = None
) -> HeldScores:
    """The folds share the time limit."""
    scores, converged, started = np.empty(0), True, time.perf_counter()
    for done, fold in enumerate(folds_of(data, settings, count)):
        left = settings.max_time and max(settings.max_time - (time.perf_counter() - started), 0.0)
        own = replace(settings, max_time=left and left / (count - done))
        model = fit(fold.training, own, hooks=Hooks(watch=watch))
        if model.result["interrupted"]:
            return HeldScores(scores, False, True)
        scores = scores if done else np.empty((len(model.coef), data.rows))
        scores[:, fold.places] = fold.held_scores(model, settings.threads)
        converged &= model.result["converged"]
    return HeldScores(scores, converged, False)
