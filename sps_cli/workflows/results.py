"""The `result` of a model: what its runs proved."""

from typing import Any, NamedTuple

from sps_cli.problem.certificate import relative_gap
from sps_cli.solvers.record import BAND_PHASE
from sps_cli.solvers.run import Outcome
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
    proven = len(bounds) == len(outcomes)
    gaps = [relative_gap(outcome.objective, outcome.lower_bound) for outcome in outcomes]
    reason = min((outcome.stop_reason for outcome in outcomes), key=list(REASONS).index)
    return {
        "objective": objective,
        "lower_bound": sum(bounds) if proven else None,
        "gap": relative_gap(objective, sum(bounds) if proven else None),
        "converged": reason != "contradicted" and all(gap is not None and gap <= tol for gap in gaps),
        "stop_reason": reason,
        "iterations": sum(outcome.iterations for outcome in outcomes),
        "worse_than_zero": any(outcome.worse_than_zero for outcome in outcomes),
    }


def summarise(formulation: Formulation, solved: list[Solved]) -> dict[str, Any]:
    settings, outcomes = formulation.settings, [each.outcome for each in solved]
    openings = [outcome.phases[BAND_PHASE] for outcome in outcomes if BAND_PHASE in outcome.phases]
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
