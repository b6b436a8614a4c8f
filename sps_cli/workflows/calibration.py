"""Probabilities from scores: Platt's sigmoid (Advances in Large Margin Classifiers, 1999) on held-out folds.

P(positive) = 1 / (1 + exp(-(slope * score + offset))), with the least cross-entropy to the targets
(P + 1) / (P + 2) and 1 / (N + 2) for P positive and N negative rows. These keep the slope finite.
"""

import time
from dataclasses import replace

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.data.label_sets import rows_with
from sps_cli.model.linear import LinearModel, signs
from sps_cli.settings import Settings
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.team import Team
from sps_cli.workflows.fit import Hooks, fit
from sps_cli.workflows.folds import out_of_fold_scores, require_folds
from sps_cli.workflows.loading import ready

FOLDS = 5
MOST_TRIALS = 200  # Newton's method takes about ten
ACCURACY = 1e-14  # of the cross-entropy, for a step's predicted gain
DAMPING = 1e-12  # for scores that are all alike


def fit_calibrated(
    data: Dataset, settings: Settings, start: LinearModel | None = None, hooks: Hooks | None = None
) -> LinearModel:
    """`fit`, and the sigmoids if they are asked for. A signal leaves the model without them."""
    if not settings.calibrate:
        return fit(data, settings, start, hooks)
    started, limit = time.perf_counter(), settings.max_time
    require_folds(data, settings, FOLDS)
    model = fit(data, replace(settings, max_time=limit and limit / (FOLDS + 1)), start, hooks)
    if model.result["interrupted"]:
        return model
    left = limit and max(limit - (time.perf_counter() - started), 0.0)
    # The folds keep the model's l2, and so the size of its scores.
    same = replace(settings, c=None, l2=model.problem["l2"], max_time=left)
    held = out_of_fold_scores(data, same, FOLDS, hooks.watch if hooks else None)
    if not held.interrupted:
        data = ready(data).with_positive(settings.positive)
        weights = np.ones(data.rows) if data.weights is None else data.weights
        model.problem["calibration"] = [
            platt_sigmoid(scores, positive_rows(data, k, len(held.scores)), weights, data.team)
            for k, scores in enumerate(held.scores)
        ]
    seconds = time.perf_counter() - started
    model.result.update(folds_converged=held.converged, interrupted=held.interrupted, solve_seconds=seconds)
    return model


def positive_rows(data: Dataset, classifier: int, classifiers: int) -> Array:
    if data.label_sets:
        return rows_with(data.label_sets, classifier)
    assert data.codes is not None
    return signs(data.codes, classifier, classifiers) > 0


def platt_sigmoid(scores: Floats, positive: Array, weights: Floats, team: Team) -> list[float]:
    """The slope and the offset, by Newton's method with halving."""
    sums = team.sum(np.array([weights @ positive, weights @ ~positive, weights @ scores]))
    (positives, negatives, _), total = sums, sums[0] + sums[1]
    targets = np.where(positive, (positives + 1) / (positives + 2), 1 / (negatives + 2))
    mean = sums[2] / total
    spread = max(team.gather(float(np.abs(scores - mean).max(initial=0)))) or 1.0
    basis = np.array([(scores - mean) / spread, np.ones(len(scores))])

    def at(point: Floats) -> tuple[float, Floats, Floats]:
        odds = point @ basis
        softened = np.logaddexp(0, odds)
        chances = np.exp(odds - softened)
        gradient, hessian = (
            basis @ (weights * (chances - targets)),
            (basis * weights * chances * (1 - chances)) @ basis.T,
        )
        means = (
            team.sum(np.array([weights @ (softened - targets * odds), *gradient, *hessian.ravel()])) / total
        )
        return means[0], means[1:3], means[3:].reshape(2, 2)

    point, share = np.array([0.0, np.log((positives + 1) / (negatives + 1))]), 1.0
    value, gradient, hessian = at(point)
    for _ in range(MOST_TRIALS):
        step = -share * np.linalg.solve(hessian + DAMPING * hessian[1, 1] * np.eye(2), gradient)
        if -gradient @ step <= ACCURACY * value:
            break
        if (trial := at(point + step))[0] < value:
            point, (value, gradient, hessian), share = point + step, trial, 1.0
        else:
            share /= 2
    return [float(point[0] / spread), float(point[1] - point[0] * mean / spread)]
