"""Cross-validation along a path of l2 or of l1. The best model then takes the usual way."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sps_cli.data.dataset import RawData
from sps_cli.data.labels.spelling import class_positions
from sps_cli.data.preparation import encode
from sps_cli.data.replication import replica_bytes, replicated
from sps_cli.diagnostics.tuning import after_search
from sps_cli.formulation.choice import formulate
from sps_cli.model.metrics import score_by
from sps_cli.model.path import PathPoint, PickedThreshold, SearchResult
from sps_cli.model.scored import Scored, kept
from sps_cli.model.summary import label_keys
from sps_cli.model.threshold import BY_COUNTS, best_threshold
from sps_cli.settings import Settings
from sps_cli.system.arrays import Floats
from sps_cli.system.errors import InputError
from sps_cli.system.resources import require_memory, usable_threads
from sps_cli.workflows.caller import Caller
from sps_cli.workflows.chains import PlainStep
from sps_cli.workflows.folds import Division, FoldFit, divide, held_out_scores, run_folds
from sps_cli.workflows.search import Search
from sps_cli.workflows.task import Task
from sps_cli.workflows.train import Trained, examine, plan_calibration, train

LOWER_IS_BETTER = ("mean_loss", "mae", "rmse")

CountFits = Callable[[int, int], None]  # takes those that are done, and their total


class Tuned(NamedTuple):
    search: SearchResult
    trained: Trained

    def as_dict(self) -> dict[str, Any]:
        return (
            self.search.as_dict() | label_keys(self.trained.model) | {"result": self.trained.result.as_dict()}
        )


def tune(rows: RawData, search: Search, caller: Caller, count_fits: CountFits | None = None) -> Tuned:
    examine(rows, caller)
    plan_calibration(rows, search.settings)
    all_rows = _on_every_member(rows)
    strengths, total_weight = _path(all_rows, search)
    division = divide(all_rows, search.folds, search.settings.seed, "folds")
    points = _cross_validate(division, search, strengths, total_weight, count_fits)
    best = _best_point(points, search)

    settings = search.at(best.strength(search.penalty))
    picked = _pick_threshold(division, settings, search.chosen_metric)
    if picked:
        settings = replace(settings, threshold=picked.threshold)
    trained = train(Task(settings, lambda: rows), caller)
    result = SearchResult(search.chosen_metric, search.folds, search.penalty, points, best, picked)
    caller.warn_of(after_search(result, trained.model, trained.result.quality, settings))
    return Tuned(result, trained)


def _on_every_member(rows: RawData) -> RawData:
    """The members of a team share out the folds, so each needs all rows."""
    if rows.team.size == 1:
        return rows
    needed = replica_bytes(rows)
    with rows.team.together():
        require_memory("tune, with all rows on each rank,", needed, "use fewer rows, or fewer ranks a node")
    return replicated(rows)


def _path(rows: RawData, search: Search) -> tuple[list[float], float]:
    """Returns the strengths and the rows' total weight. It refuses whatever the last fit would."""
    formulation = formulate(encode(rows), search.at(1.0))
    return search.path(formulation), formulation.weighting.total


def _cross_validate(
    division: Division,
    search: Search,
    strengths: list[float],
    total_weight: float,
    count_fits: CountFits | None,
) -> list[PathPoint]:
    """Within a fold, each fit starts from the one before."""
    along = [search.at(strength) for strength in strengths]
    scores = np.empty((len(along), search.folds))
    converged = np.empty(scores.shape, np.bool_)
    for done, each in enumerate(
        run_folds(division, [PlainStep(settings) for settings in along], along[0]), 1
    ):
        scores[each.step, each.fold.number] = _score(each, search.chosen_metric, search.settings.threads)
        converged[each.step, each.fold.number] = each.fits[0].result.proof.converged
        if count_fits:
            count_fits(done, scores.size)
    return [
        _point(settings, search.penalty, own_scores, bool(own_converged.all()), total_weight)
        for settings, own_scores, own_converged in zip(along, scores, converged, strict=True)
    ]


def _score(each: FoldFit, metric: str, threads: int | None) -> float:
    model = each.model
    held = each.fold.held
    truth = held.labels.truth(class_positions(held.labels.classes, model.classes), len(model.classes))
    scored = Scored(model, [kept(model, held.matrix, held.features, usable_threads(threads))])
    score = score_by(metric, model, scored, truth, held.weights)
    if score is None:
        raise InputError(
            f"{metric} is undefined on fold {each.fold.number + 1}; use fewer folds or another --metric"
        )
    return score


def _point(
    settings: Settings, penalty: str, scores: Floats, converged: bool, total_weight: float
) -> PathPoint:
    assert settings.l2 is not None
    # LIBLINEAR minimises |x|^2 / 2 + C sum(loss), or |x|_1 + C sum(loss).
    strength = 2 * settings.l2 if penalty == "l2" else settings.l1
    return PathPoint(
        l2=settings.l2,
        l1=settings.l1,
        mean=float(scores.mean()),
        standard_error=float(scores.std(ddof=1) / math.sqrt(len(scores))),
        folds=scores.tolist(),
        converged=converged,
        c=1 / (strength * total_weight),
    )


def _best_point(points: list[PathPoint], search: Search) -> PathPoint:
    """Of points that are equal but for rounding, the one with the strongest penalty wins."""
    sign = 1 if search.chosen_metric in LOWER_IS_BETTER else -1
    return min(
        points, key=lambda point: (float(f"{sign * point.mean:.12g}"), -point.strength(search.penalty))
    )


def _pick_threshold(division: Division, settings: Settings, metric: str) -> PickedThreshold | None:
    """Returns None unless the metric counts hits, and a threshold applies and is still open."""
    labels = division.data.labels.with_positive(settings.positive)
    has_threshold = labels.use == "sets" or len(labels.classes) == 2
    if metric not in BY_COUNTS or settings.threshold is not None or not has_threshold:
        return None
    if settings.max_time is not None:  # the limit is that of each fit
        settings = replace(settings, max_time=division.fold_count * settings.max_time)
    held = held_out_scores(division, settings)
    assert held is not None, "nothing can interrupt these fits"
    positive = np.concatenate([labels.targets(k) > 0 for k in range(labels.score_count)])
    return PickedThreshold(*best_threshold(held.scores.ravel(), positive, metric))
