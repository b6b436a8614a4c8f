"""Rows of features and settings to a model, with what its runs proved."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

from sps_cli.data.dataset import Dataset
from sps_cli.data.labels.quality import Quality
from sps_cli.formulation.choice import formulate
from sps_cli.formulation.formulation import Formulation
from sps_cli.model.linear import LinearModel
from sps_cli.model.results import STOP_REASONS, Proof, TrainingResult
from sps_cli.problem.certificate import relative_gap
from sps_cli.settings import Settings
from sps_cli.solvers.record import BAND_PHASE
from sps_cli.solvers.run import Outcome
from sps_cli.system.team import Watch
from sps_cli.workflows.classifiers import Classifiers, Hooks, Multipliers

NO_HOOKS = Hooks()


class Fit(NamedTuple):
    model: LinearModel
    result: TrainingResult  # the model holds the same, as it is stored
    multipliers: Multipliers

    def with_result(self, result: TrainingResult) -> "Fit":
        return self._replace(model=replace(self.model, result=result.as_dict()), result=result)


def fit(
    data: Dataset,
    settings: Settings,
    hooks: Hooks = NO_HOOKS,
    start: LinearModel | None = None,
    multipliers: Multipliers | None = None,
) -> Fit:
    started = time.perf_counter()
    watch = hooks.watch or Watch()
    watch.deadline = math.inf if settings.max_time is None else started + settings.max_time
    formulation = formulate(data, settings)
    classifiers = Classifiers(formulation, formulation.starts(start), multipliers, hooks, watch)
    solved = classifiers.solve_all()

    outcomes = [each.outcome for each in solved]
    weights = formulation.saved_weights([outcome.x for outcome in outcomes])
    proof = _proof(outcomes, settings.tol)
    openings = [outcome.phases[BAND_PHASE] for outcome in outcomes if BAND_PHASE in outcome.phases]
    result = TrainingResult(
        method=settings.method,
        vss=settings.method != "auto" and bool(settings.vss),
        kink_band_opened=min(openings, default=None),
        proof=proof,
        proofs_by_class=_proofs_by_class(formulation, outcomes),
        tol=settings.tol,
        interrupted=any(outcome.stop_reason == "interrupted" for outcome in outcomes),
        fev=sum(each.fev for each in solved),
        monitor_fev=sum(each.monitor_fev for each in solved),
        rows=formulation.rows,
        features=len(data.features),
        seed=settings.seed,
        violation=formulation.violation(weights),
        quality=_quality(formulation, outcomes),
        collapsed=formulation.has_collapsed(proof),
        threads=classifiers.threads,
        ranks=data.team.size,
        solve_seconds=time.perf_counter() - started,
    )
    left = {classifier: each.multipliers for classifier, each in enumerate(solved)}
    return Fit(formulation.model(weights, result), result, left)


def fit_next(settings: Settings, data: Dataset, earlier: Fit | None) -> Fit:
    """Makes the next fit of a path on the same rows, which starts where the earlier one ended."""
    if earlier is None:
        return fit(data, settings, multipliers={})
    return fit(data, settings, start=earlier.model, multipliers=earlier.multipliers)


def _quality(formulation: Formulation, outcomes: list[Outcome]) -> Quality:
    scores = formulation.model_scores([outcome.scores for outcome in outcomes])
    return formulation.labels.quality(scores, formulation.settings.threshold or 0.0)


def _proof(outcomes: list[Outcome], tol: float) -> Proof:
    objective = float(sum(outcome.objective for outcome in outcomes))
    bounds = [outcome.lower_bound for outcome in outcomes if outcome.lower_bound is not None]
    lower_bound = float(sum(bounds)) if len(bounds) == len(outcomes) else None
    gaps = [float(outcome.gap) for outcome in outcomes if outcome.gap is not None]
    gap = relative_gap(objective, lower_bound)
    if gap is not None:  # that of the sums exceeds the worst one only where the optima are 0
        gap = min(gap, max(gaps))
    reason = min((outcome.stop_reason for outcome in outcomes), key=list(STOP_REASONS).index)
    return Proof(
        objective=objective,
        lower_bound=lower_bound,
        gap=gap,
        converged=reason != "contradicted" and gap is not None and max(gaps) <= tol,
        stop_reason=reason,
        iterations=sum(outcome.iterations for outcome in outcomes),
        worse_than_zero=any(outcome.worse_than_zero for outcome in outcomes),
    )


def _proofs_by_class(formulation: Formulation, outcomes: list[Outcome]) -> dict[str, Proof]:
    if len(outcomes) == 1:
        return {}
    return {
        label: _proof([outcome], formulation.settings.tol)
        for label, outcome in zip(formulation.classes, outcomes, strict=True)
    }
