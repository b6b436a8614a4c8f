"""LIBLINEAR's -v and -C: its folds, and its grid of C and p."""

import ctypes
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.model.liblinear import integer_labels
from sps_cli.model.linear import LinearModel
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Reporter
from sps_cli.workflows.fit import Hooks
from sps_cli.workflows.folds import Fold, folds_by_number
from sps_cli.workflows.liblinear.parameters import Parameters
from sps_cli.workflows.liblinear.training import OTHER_LABELS, Trained, train

LARGEST_C, LARGEST_REGRESSION_C, P_STEPS = 2.0**10, 2.0**20, 20
SETTLED, SETTLED_STEPS = 1e-3, 5  # the search ends once so many doublings of C each move the weights by less


class Best(NamedTuple):
    c: float
    p: float
    score: float  # the accuracy, or the mean squared error


def answers(model: LinearModel, scores: Floats) -> Floats:
    """Labels as numbers, or a regression's values."""
    if not model.classes:
        return scores[0]
    return np.array(integer_labels(model.classes, OTHER_LABELS), np.float64)[model.decide(scores)]


def squared_correlation(predicted: Floats, truth: Floats) -> float:
    predicted, truth = predicted - predicted.mean(), truth - truth.mean()
    with np.errstate(all="ignore"):
        return float((predicted @ truth) ** 2 / ((predicted @ predicted) * (truth @ truth)))


def _fold_numbers(rows: int, count: int) -> Integers:
    """LIBLINEAR shuffles with the C library's unseeded generator, so the same draws give its very folds."""
    library, order = ctypes.CDLL(None), list(range(rows))
    library.srand(1)
    for place in range(rows):
        other = place + library.rand() % (rows - place)
        order[place], order[other] = order[other], order[place]
    numbers = np.empty(rows, np.int64)
    numbers[order] = np.repeat(np.arange(count), np.diff(np.arange(count + 1) * rows // count))
    return numbers


def _without_absent_classes(data: Dataset) -> Dataset:
    if data.codes is None:
        return data
    present, codes = np.unique(data.codes, return_inverse=True)
    return replace(data, classes=[data.classes[k] for k in present], codes=codes.astype(np.int32))


class Validation:
    def __init__(self, data: Dataset, count: int, reporter: Reporter) -> None:
        if data.rows < 2:
            raise InputError(f"{data.name}: cross-validation needs two rows")
        if count > data.rows:
            reporter.warn(
                "leave_one_out", f"there are fewer rows than folds, so each of the {data.rows} is a fold"
            )
        self._data, self._count, self._reporter = data, min(count, data.rows), reporter
        self._numbers = _fold_numbers(data.rows, self._count)
        self.gap = 0.0  # the largest of any fit

    def _folds(self) -> Iterator[Fold]:
        for fold in folds_by_number(self._data, self._numbers, self._count):
            yield fold._replace(training=_without_absent_classes(fold.training))

    def _predict(
        self, fold: Fold, parameters: Parameters, out: Floats, start: Trained | None, hooks: Hooks | None
    ) -> Trained | None:
        if len(fold.training.classes) == 1:
            out[fold.places] = fold.training.targets[0]
            return None
        trained = train(fold.training, parameters, start, hooks)
        out[fold.places] = answers(trained.model, fold.held_scores(trained.model, parameters.threads))
        for result in (part.model.result for part in trained.parts):
            self.gap = max(self.gap, result["gap"])
            if not result["converged"]:
                self._reporter.warn("folds_not_converged", f"a fold did not converge at C = {parameters.c:g}")
        return trained

    def predictions(self, parameters: Parameters) -> Floats:
        predicted = np.empty(self._data.rows)
        for fold in self._folds():
            self._predict(fold, parameters, predicted, None, None)
        return predicted

    def search(
        self, parameters: Parameters, first_c: float | None, first_p: float | None, say: Callable[[str], None]
    ) -> Best:
        if self._data.codes is not None:
            return self._search_c(parameters, first_c, LARGEST_C, say)
        step = float(np.abs(self._data.targets).max()) / P_STEPS
        top = min(int(first_p / step), P_STEPS - 1) if first_p and step else P_STEPS - 1
        found = (
            self._search_c(replace(parameters, p=k * step), first_c, LARGEST_REGRESSION_C, say)
            for k in range(top, -1, -1)
        )
        return min(found, key=lambda best: best.score)

    def _smallest_c(self, parameters: Parameters) -> float:
        """Below it the model hardly changes (Chu et al., KDD 2015)."""
        data = self._data
        longest = float(data.matrix.row_squares(None, 1).max()) + max(parameters.bias, 0.0) ** 2 or 1.0
        if data.codes is not None:
            least = 1 / (data.rows * longest * (1 if parameters.number == 0 else 2))
        else:
            sizes = np.abs(data.targets)
            loss = float(np.square(np.maximum(sizes - parameters.p, 0)).sum())
            least = 0.01 * loss / (8 * float(sizes.sum()) ** 2 * longest) if loss else LARGEST_REGRESSION_C
        return 2.0 ** math.floor(math.log2(least))

    def _search_c(
        self, parameters: Parameters, first: float | None, largest: float, say: Callable[[str], None]
    ) -> Best:
        folds, truth, classifies = list(self._folds()), self._data.targets, self._data.codes is not None
        models: list[Trained | None] = [None] * len(folds)
        hooks, predicted = [Hooks(multipliers={}) for _ in folds], np.empty(len(truth))
        c, settled, tried = min(first or self._smallest_c(parameters), largest), 0, []
        while c <= largest and settled < SETTLED_STEPS:
            own, earlier = replace(parameters, c=c), models
            models = [
                self._predict(fold, own, predicted, earlier[k], hooks[k]) for k, fold in enumerate(folds)
            ]
            settled = 0 if any(map(_moved, earlier, models)) else settled + 1
            score = float(np.mean(predicted == truth if classifies else np.square(predicted - truth)))
            figure = (
                f"rate={100 * score:g}" if classifies else f"p={own.p:7.2f}\tMean squared error={score:g}"
            )
            say(f"log2c={math.log2(c):7.2f}\t{figure}")
            tried.append(Best(c, own.p, score))
            c *= 2
        if settled < SETTLED_STEPS:
            say("WARNING: maximum C reached.")
        return min(tried, key=lambda best: -best.score if classifies else best.score)


def _moved(before: Trained | None, after: Trained | None) -> bool:
    if before is None or after is None:
        return before is not after
    return bool(
        np.linalg.norm(after.model.coef - before.model.coef) > SETTLED * np.linalg.norm(after.model.coef)
    )
