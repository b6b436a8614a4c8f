"""The one fold runner, for `tune`, `--calibrate` and `sps liblinear -v` and `-C`."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sps_cli.data.dataset import RawData
from sps_cli.data.labels.kinds import Classes
from sps_cli.data.preparation import encode
from sps_cli.data.splits import require_two_classes, split_rule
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
    """Rows, each with the number of the fold that holds it out.

    Rows of -1 are never held out. If it is `ordered`, a fold trains only on rows of lower numbers.
    """

    data: RawData
    numbers: Integers
    fold_count: int
    ordered: bool = False

    def last(self, count: int) -> "Division":
        """Returns at most so many of the folds. Each trains on the same rows as before."""
        dropped = max(self.fold_count - count, 0)
        return self._replace(
            numbers=np.maximum(self.numbers - dropped, -1), fold_count=self.fold_count - dropped
        )

    def training_rows(self, fold: int) -> Integers:
        return np.flatnonzero(self.numbers < fold if self.ordered else self.numbers != fold)


def divide(
    data: RawData, count: int, settings: Settings, option: str, whole_classes: bool = True
) -> Division:
    """Makes the folds for this option. With `whole_classes`, every fold must learn every class."""
    rule, own = split_rule(data, settings.ordered)
    is_plain = rule.groups is None and not rule.ordered
    units = max(data.team.gather(rule.units))
    cannot_fill = InputError(
        f"{data.name}: {units} {'rows' if rule.groups is None else 'groups'} cannot fill {count} "
        f"{'ordered ' if rule.ordered else ''}folds, which {flag_of(option)} needs"
    )
    if units < count + rule.ordered:
        raise cannot_fill
    labels = data.labels
    if whole_classes and isinstance(labels, Classes) and is_plain and (sizes := labels.totals()).min() < 2:
        raise InputError(
            f"{data.name}: the class {quoted(labels.classes[sizes.argmin()])} has one row, and "
            f"cross-validation needs two of each for {flag_of(option)}"
        )
    numbers = rule.fold_numbers(count, settings.seed)
    if is_plain:
        return Division(data, (numbers + data.team.rank) % count, count)
    if len(np.unique(numbers)) < count + rule.ordered:
        raise cannot_fill
    division = Division(data, numbers[own], count, rule.ordered)
    for fold in range(count):
        require_two_classes(data.take(division.training_rows(fold)), f"of fold {fold + 1}")
    return division


class Fold:
    """A table gets the encoding of the fold's training rows alone, so nothing leaks from the held ones.

    Beside a free intercept, it may `centre` the columns far from 0 in all its rows. No score changes by that,
    and lanes, whose floats are short, can then take its fits.
    """

    def __init__(self, division: Division, number: int, whole: WholeRows | None, centre: bool) -> None:
        data = division.data
        self.number = number
        self.places = np.flatnonzero(division.numbers == number)  # of the held rows
        kept = division.training_rows(number)
        training = encode(data.take(kept))
        self.held = encode(data.take(self.places), training.encoding)
        if centre:
            from sps_cli.data.spreads import far_centres, less_centres

            if (centres := far_centres(training)) is not None:
                training = less_centres(training, centres)
                self.held = less_centres(self.held, centres)
        self.chain = Chain(training, None if whole is None else (whole, kept))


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
    are_plain_rows = data.vocabulary is None and not settings.rescales and data.team.size == 1
    whole = WholeRows(data.matrix) if are_plain_rows else None
    width = division.fold_count if all_at_once else _folds_at_once(data, settings, are_plain_rows)
    centre = settings.standardise and settings.intercept and settings.method == "auto"
    budget = Budget(time_limit, division.fold_count * len(steps))
    for first in range(0, division.fold_count, width):
        folds = [
            Fold(division, number, whole, centre) for number in range(first, division.fold_count)[:width]
        ]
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
    places: Integers  # of the rows that some fold has held out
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
    places = np.flatnonzero(division.numbers >= 0)
    return HeldScores(places, scores[:, places], converged)
