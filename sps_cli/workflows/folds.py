"""The one fold runner, for `tune`, `--calibrate` and `sps liblinear -v` and `-C`."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sps_cli.data.dataset import RawData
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
from sps_cli.workflows.chains import Budget, Chain, PlainStep, Step, WholeRows, run_chains
from sps_cli.workflows.fit import classifiers_of
from sps_cli.workflows.harvest import Fit
from sps_cli.workflows.packing import LANES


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

    def __init__(self, division: Division, number: int, whole: WholeRows | None) -> None:
        data = division.data
        self.number = number
        self.places = np.flatnonzero(division.numbers == number)  # of the held rows
        kept = np.flatnonzero(division.numbers != number)
        training = encode(data.take(kept))
        self.chain = Chain(training, None if whole is None else (whole, kept))
        self.held = encode(data.take(self.places), training.encoding)


class FoldFit(NamedTuple):
    """What one step learnt in one fold."""

    fold: Fold
    step: int
    model: LinearModel
    fits: list[Fit]

    def scores(self, threads: int | None) -> Floats:
        """Returns its scores of the rows that it did not see."""
        held = self.fold.held
        return self.model.finite_scores(held.matrix, held.features, usable_threads(threads))


def run_folds(
    division: Division,
    steps: Sequence[Step],
    settings: Settings,
    all_at_once: bool = False,
    time_limit: float | None = None,
    watch: Watch | None = None,
) -> Iterator[FoldFit]:
    """Takes the steps through each fold. `settings` are those of any one step.

    Only the folds that run together are in memory. With `all_at_once`, every fold takes a step before any
    takes the next. All fits share the `time_limit`, if there is one.
    """
    data = division.data
    # Missing values, categories and factors are learnt in each fold. Otherwise it is just some rows.
    are_plain_rows = data.vocabulary is None and not settings.scale and data.team.size == 1
    whole = WholeRows(data.matrix) if are_plain_rows else None
    width = division.fold_count if all_at_once else _folds_at_once(data, settings, are_plain_rows)
    budget = Budget(time_limit, division.fold_count * len(steps))
    for first in range(0, division.fold_count, width):
        folds = [Fold(division, number, whole) for number in range(first, division.fold_count)[:width]]
        for link in run_chains([fold.chain for fold in folds], steps, budget, watch):
            yield FoldFit(folds[link.chain], link.step, link.model, link.fits)


def _folds_at_once(data: RawData, settings: Settings, are_plain_rows: bool) -> int:
    """Returns as many as can fill the lanes of all workers, or where there are no lanes the workers."""
    workers = data.crew.size * usable_threads(settings.threads) if data.team.size == 1 else 1
    if not settings.l1:
        # Where folds cannot share a pack, the steps of one fold do.
        workers = workers * LANES if are_plain_rows else data.crew.size
    return max(1, workers // classifiers_of(data, settings))


class HeldScores(NamedTuple):
    scores: Floats  # one row for each score of the model
    converged: bool


def held_out_scores(division: Division, settings: Settings, watch: Watch | None = None) -> HeldScores | None:
    """Scores each row by the model that did not see it. Returns None after a signal.

    The folds share the time limit.
    """
    scores = np.empty((division.data.labels.score_count, division.data.rows))
    converged = True
    for each in run_folds(
        division, [PlainStep(settings)], settings, time_limit=settings.max_time, watch=watch
    ):
        result = each.fits[0].result
        if result.interrupted:
            return None
        scores[:, each.fold.places] = each.scores(settings.threads)
        converged = converged and result.proof.converged
    return HeldScores(scores, converged)
