"""The `result` of a model: what its runs proved, and how well it fits its training rows."""

from typing import Any, NamedTuple

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.model.linear import LinearModel
from sps_cli.problem.certificate import relative_gap
from sps_cli.solvers.paper import kink_band
from sps_cli.solvers.run import Outcome
from sps_cli.system.arrays import Floats
from sps_cli.workflows.advice import REASONS
from sps_cli.workflows.formulation import Formulation


class Solved(NamedTuple):
    outcome: Outcome
    fev: int
    monitor_fev: int


def _verdict(outcomes: list[Outcome], tol: float) -> dict[str, Any]:
    """The figures are sums, but each classifier must have converged."""
    objective = sum(outcome.objective for outcome in outcomes)
    bounds = [outcome.lower_bound for outcome in outcomes if outcome.lower_bound is not None]
    gaps = [relative_gap(outcome.objective, outcome.lower_bound) for outcome in outcomes]
    reason = min((outcome.stop_reason for outcome in outcomes), key=list(REASONS).index)
    return {
        "objective": objective,
        "lower_bound": sum(bounds) if bounds else None,
        "gap": relative_gap(objective, sum(bounds) if bounds else None),
        "converged": reason != "contradicted" and all(gap is not None and gap <= tol for gap in gaps),
        "stop_reason": reason,
        "iterations": sum(outcome.iterations for outcome in outcomes),
    }


def summarise(formulation: Formulation, solved: list[Solved]) -> dict[str, Any]:
    settings, outcomes = formulation.settings, [each.outcome for each in solved]
    openings = [outcome.phases[kink_band.PHASE] for outcome in outcomes if kink_band.PHASE in outcome.phases]
    summary = {
        "method": settings.method,
        "vss": settings.method != "auto" and bool(settings.vss),
        "kink_band_opened": min(openings, default=None),
        **_verdict(outcomes, settings.tol),
        "tol": settings.tol,
        "interrupted": any(outcome.stop_reason == "interrupted" for outcome in outcomes),
        "fev": sum(each.fev for each in solved),
        "monitor_fev": sum(each.monitor_fev for each in solved),
        "rows": formulation.rows,
        "features": len(formulation.data.features),
        "seed": settings.seed,
    }
    if len(outcomes) > 1:
        summary["classifiers"] = [
            {"class": label, **_verdict([outcome], settings.tol)}
            for label, outcome in zip(formulation.classes, outcomes, strict=True)
        ]
    return summary


def training_quality(model: LinearModel, data: Dataset, scores: Floats) -> dict[str, Any]:
    rows = model.result["rows"]
    if not model.classes:
        error = data.team.sum(np.abs(data.targets - scores[0]).sum(keepdims=True))[0]
        return {"train_accuracy": None, "train_mae": float(error / rows), "baseline_mae": data.median_error()}
    right = data.team.sum(np.array([np.count_nonzero(model.decide(scores) == data.codes)], np.float64))[0]
    totals = data.class_totals()
    return {
        "train_accuracy": float(right / rows),
        "baseline_accuracy": float(totals.max() / rows),
        "baseline_class": model.classes[totals.argmax()],
    }
