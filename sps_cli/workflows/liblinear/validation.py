"""LIBLINEAR's -v and -C: its folds, and its grid of C and p."""

import ctypes
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from sps_cli.data.dataset import RawData
from sps_cli.data.labels.kinds import Classes, Labels
from sps_cli.model.liblinear import in_label_order, integer_labels
from sps_cli.model.linear import LinearModel, describe_problem
from sps_cli.settings import Settings
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Reporter
from sps_cli.workflows.folds import Division, FoldFit, run_folds
from sps_cli.workflows.harvest import Fit
from sps_cli.workflows.liblinear.parameters import Parameters
from sps_cli.workflows.liblinear.training import OTHER_LABELS, joined, listed_order, parts_of, with_middle_rho

# These are LIBLINEAR's.
LARGEST_C = 2.0**10
LARGEST_REGRESSION_C = 2.0**20
P_STEPS = 20
# The search ends once so many doublings of C each move the weights by less than this share.
SETTLED = 1e-3
SETTLED_STEPS = 5


class GridPoint(NamedTuple):
    c: float
    p: float
    score: float  # the accuracy, or the mean squared error


def answers(model: LinearModel, scores: Floats) -> Floats:
    """Returns labels as numbers, or a regression's values."""
    if not model.classes:
        return scores[0]
    return np.array(integer_labels(model.classes, OTHER_LABELS), np.float64)[model.decide(scores)]


def squared_correlation(predicted: Floats, truth: Floats) -> float:
    predicted = predicted - predicted.mean()
    truth = truth - truth.mean()
    with np.errstate(all="ignore"):
        return float((predicted @ truth) ** 2 / ((predicted @ predicted) * (truth @ truth)))


def _shuffled(rows: int) -> Integers:
    """LIBLINEAR shuffles with the C library's unseeded generator, so the same draws give its very folds."""
    library = ctypes.CDLL(None)
    order = list(range(rows))
    library.srand(1)
    for place in range(rows):
        other = place + library.rand() % (rows - place)
        order[place], order[other] = order[other], order[place]
    return np.array(order, np.int64)


def _fold_numbers(order: Integers, count: int) -> Integers:
    rows = len(order)
    numbers = np.empty(rows, np.int64)
    numbers[order] = np.repeat(np.arange(count), np.diff(np.arange(count + 1) * rows // count))
    return numbers


class _LiblinearStep(NamedTuple):
    """LIBLINEAR's folds are not stratified, so one may lack classes, or have only one."""

    parameters: Parameters

    def parts(self, labels: Labels) -> list[tuple[Labels, Settings]]:
        labels = _present(labels)
        if len(labels.classes) == 1:
            return []
        return [(part.labels, part.settings) for part in parts_of(labels, self.parameters)]

    def model(self, labels: Labels, fits: list[Fit]) -> LinearModel:
        labels = _present(labels)
        if not fits:
            return _constant_model(labels.classes[0])
        return joined([own.model for own in fits], labels, self.parameters)


def _present(labels: Labels) -> Labels:
    """Leaves out the classes that have no row."""
    if not isinstance(labels, Classes):
        return labels
    present = labels.totals() > 0
    if present.all():
        return labels
    codes = np.cumsum(present, dtype=np.int32)[labels.codes] - 1
    return labels.recoded(list(compress(labels.classes, present)), codes)


def _constant_model(label: str) -> LinearModel:
    no_features = np.empty(0, np.uint64)
    return LinearModel([label, label], no_features, np.empty((1, 0)), np.zeros(1), describe_problem(None), {})


class Validation:
    """`truth` holds the rows' labels as numbers."""

    def __init__(self, rows: RawData, truth: Floats, count: int, reporter: Reporter) -> None:
        if rows.rows < 2:
            raise InputError(f"{rows.name}: cross-validation needs two rows")
        if count > rows.rows:
            reporter.warn(
                "leave_one_out", f"there are fewer rows than folds, so each of the {rows.rows} is a fold"
            )
            count = rows.rows
        self._rows = rows
        self._truth = truth
        self._classifies = isinstance(rows.labels, Classes)
        self._reporter = reporter
        self._order = _shuffled(rows.rows)
        self._division = Division(rows, _fold_numbers(self._order, count), count)
        self._label_orders: dict[int, list[int]] = {}  # by fold
        self.gap = 0.0  # the largest of any fit

    def predictions(self, parameters: Parameters) -> Floats:
        ((predicted, _),) = self._run([parameters])
        return predicted

    def _run(self, grid: list[Parameters]) -> Iterator[tuple[Floats, list[Floats]]]:
        """Yields each row's answer at each point, and if there are several points each fold's weights."""
        division = self._division
        predicted = np.empty(self._rows.rows)
        weights = []
        steps = [_LiblinearStep(parameters) for parameters in grid]
        settings = grid[0].settings(self._rows.rows, None)
        for each in run_folds(division, steps, settings, all_at_once=len(grid) > 1):
            model = self._as_liblinears(each, grid[each.step])
            predicted[each.fold.places] = answers(model, each._replace(model=model).scores(settings.threads))
            if len(grid) > 1:
                weights.append(np.asarray(each.model.coef))
            for own in each.fits:
                self.gap = max(self.gap, own.result.proof.gap or 0.0)
                if not own.result.proof.converged:
                    self._reporter.warn(
                        "folds_not_converged", f"a fold did not converge at C = {grid[each.step].c:g}"
                    )
            if each.fold.number == division.fold_count - 1:
                yield predicted, weights
                weights = []

    def _as_liblinears(self, each: FoldFit, parameters: Parameters) -> LinearModel:
        """It trains a fold on the shuffled rows, so their order of labels decides its ties."""
        labels = self._rows.labels
        if not isinstance(labels, Classes):
            return with_middle_rho(each.model, each.fold.chain.data, parameters)
        if not each.fits:
            return each.model
        fold = each.fold.number
        if fold not in self._label_orders:
            present = _present(labels.take(self._order[self._division.numbers[self._order] != fold]))
            assert isinstance(present, Classes)
            self._label_orders[fold] = listed_order(present)
        return in_label_order(each.model, self._label_orders[fold])

    def search(
        self, parameters: Parameters, first_c: float | None, first_p: float | None, say: Callable[[str], None]
    ) -> GridPoint:
        if self._classifies:
            return self._search_c(parameters, first_c, LARGEST_C, say)
        step = float(np.abs(self._truth).max()) / P_STEPS
        top = P_STEPS - 1
        if first_p and step:
            top = min(int(first_p / step), top)
        found = (
            self._search_c(replace(parameters, p=k * step), first_c, LARGEST_REGRESSION_C, say)
            for k in range(top, -1, -1)
        )
        return min(found, key=lambda best: best.score)

    def _smallest_c(self, parameters: Parameters) -> float:
        """Below it the model hardly changes (Chu et al., KDD 2015)."""
        rows = self._rows
        longest = float(rows.matrix.row_squares(None, 1).max()) + max(parameters.bias, 0.0) ** 2 or 1.0
        if self._classifies:
            slope = 1 if parameters.solver.loss == "logistic" else 2
            least = 1 / (rows.rows * longest * slope)
        else:
            sizes = np.abs(self._truth)
            loss = float(np.square(np.maximum(sizes - parameters.p, 0)).sum())
            least = 0.01 * loss / (8 * float(sizes.sum()) ** 2 * longest) if loss else LARGEST_REGRESSION_C
        return 2.0 ** math.floor(math.log2(least))

    def _search_c(
        self, parameters: Parameters, first: float | None, largest: float, say: Callable[[str], None]
    ) -> GridPoint:
        grid = [replace(parameters, c=min(first or self._smallest_c(parameters), largest))]
        while 2 * grid[-1].c <= largest:
            grid.append(replace(parameters, c=2 * grid[-1].c))
        settled = 0
        tried = []
        earlier = None
        for point, (predicted, weights) in zip(grid, self._run(grid), strict=True):
            c = point.c
            has_moved = earlier is None or any(map(_has_moved, earlier, weights))
            settled = 0 if has_moved else settled + 1
            if self._classifies:
                score = float(np.mean(predicted == self._truth))
                say(f"log2c={math.log2(c):7.2f}\trate={100 * score:g}")
            else:
                score = float(np.mean(np.square(predicted - self._truth)))
                say(f"log2c={math.log2(c):7.2f}\tp={parameters.p:7.2f}\tMean squared error={score:g}")
            tried.append(GridPoint(c, parameters.p, score))
            earlier = weights
            if settled == SETTLED_STEPS:
                break
        if settled < SETTLED_STEPS:
            say("WARNING: maximum C reached.")
        choose = max if self._classifies else min
        return choose(tried, key=lambda point: point.score)


def _has_moved(before: Floats, after: Floats) -> bool:
    return bool(np.linalg.norm(after - before) > SETTLED * np.linalg.norm(after))
