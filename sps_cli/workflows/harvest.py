"""Gathers a model's classifiers as they finish. It keeps of each only what the model and its result need."""

import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sps_cli.data.labels.tally import QualityTally
from sps_cli.formulation.formulation import Formulation
from sps_cli.model.linear import LinearModel
from sps_cli.model.results import STOP_REASONS, Proof, TrainingResult
from sps_cli.model.scoring import RowScorer, blocks_of
from sps_cli.model.weights import Weights, WeightsBuilder
from sps_cli.problem.certificate import relative_gap
from sps_cli.solvers.record import BAND_PHASE
from sps_cli.solvers.run import Outcome
from sps_cli.system.arrays import Floats
from sps_cli.system.team import Team
from sps_cli.workflows.orders import Multipliers


class Fit(NamedTuple):
    model: LinearModel
    result: TrainingResult  # the model holds the same, as it is stored
    multipliers: Multipliers

    def with_result(self, result: TrainingResult) -> "Fit":
        return self._replace(model=replace(self.model, result=result.as_dict()), result=result)


class _Solved(NamedTuple):
    proof: Proof
    intercepts: Floats  # of its scores
    violation: float | None
    band_opened: int | None
    fev: int
    monitor_fev: int


class Harvest:
    """Several threads may add to it, each for its own classifiers."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._threshold = formulation.settings.threshold or 0.0
        self._weights = WeightsBuilder(formulation.labels.score_count, len(formulation.data.features))
        self._solved: dict[int, _Solved] = {}
        self._tally: QualityTally | None = None
        self._uncounted: set[int] = set()  # the scores of classifiers whose outcome may yet be replaced
        self._alike: list[int] = []  # classifiers with the same scores, which are counted at once
        self._scores_of_alike: Floats = np.empty(0)
        self._lock = threading.Lock()
        self.multipliers: dict[int, Floats | None] = {}

    def has(self, classifier: int) -> bool:
        return classifier in self._solved

    def add(self, classifier: int, outcome: Outcome, fev: int, monitor_fev: int, is_final: bool) -> None:
        """Takes a classifier's outcome. A later one replaces it, unless it `is_final`."""
        formulation = self._formulation
        weights = formulation.saved_weights(outcome.x)
        numbers = range(classifier, classifier + len(weights))  # of its scores
        for number, row in zip(numbers, weights, strict=True):
            self._weights.put(number, row[:-1])
        if classifier in self._solved:
            monitor_fev += self._solved[classifier].monitor_fev
        self._solved[classifier] = _Solved(
            proof=_proof_of(outcome, formulation.settings.tol),
            intercepts=weights[:, -1].copy(),
            violation=formulation.violation(weights),
            band_opened=outcome.phases.get(BAND_PHASE),
            fev=fev,
            monitor_fev=monitor_fev,
        )
        if is_final:
            self._uncounted.difference_update(numbers)
            self._count(classifier, outcome.scores)
        else:  # thousands may wait for another turn, so their scores are not kept
            self._uncounted.update(numbers)

    def add_like(self, classifier: int, other: int, outcome: Outcome) -> None:
        """Takes a final outcome that has the x of another classifier, and has cost nothing."""
        self._weights.put(classifier, self._weights.rows[other])
        proof = _proof_of(outcome, self._formulation.settings.tol)
        self._solved[classifier] = self._solved[other]._replace(proof=proof)
        self._alike.append(classifier)
        self._scores_of_alike = outcome.scores

    def _count(self, classifier: int, scores: Floats) -> None:
        labels = self._formulation.labels
        rows = enumerate(self._formulation.model_scores(scores), classifier)
        self._count_tallies(labels.tally(number, row, self._threshold) for number, row in rows)

    def _count_tallies(self, tallies: Iterable[QualityTally | None]) -> None:
        for tally in tallies:
            if tally is not None:
                with self._lock:
                    self._tally = tally if self._tally is None else self._tally.plus(tally)

    def close(self, crew: Team) -> None:
        """Counts what is left, and takes in the classifiers of the other members."""
        if self._alike:
            labels = self._formulation.labels
            self._count_tallies([labels.tally_of_equal(self._alike, self._scores_of_alike, self._threshold)])
        if crew.size == 1:
            return
        parcels = crew.gather((self._weights.rows, self._solved, self._tally, self._uncounted))
        for rank, (rows, solved, tally, uncounted) in enumerate(parcels):
            if rank != crew.rank:
                for number, row in rows.items():
                    self._weights.put(number, row)
                self._solved |= solved
                self._count_tallies([tally])
                self._uncounted |= uncounted

    def _count_the_rest(self, coef: Weights, intercept: Floats, threads: int) -> None:
        """Scores the rows again by the classifiers that were still waiting for a turn."""
        matrix = self._formulation.data.matrix
        labels = self._formulation.labels
        for block in blocks_of(len(coef), matrix.rows):
            wanted = [number for number in range(block.start, block.stop) if number in self._uncounted]
            if wanted:
                scores = RowScorer(coef, intercept, None, None, block).scores(matrix, threads)
                rows = ((number, np.ascontiguousarray(scores[number - block.start])) for number in wanted)
                self._count_tallies(labels.tally(number, row, self._threshold) for number, row in rows)

    def fit(self, threads: int, seconds: float) -> Fit:
        formulation = self._formulation
        settings = formulation.settings
        data = formulation.data
        solved = [self._solved[classifier] for classifier in range(formulation.classifiers)]
        proofs = [each.proof for each in solved]
        proof = _summed(proofs)
        openings = [each.band_opened for each in solved if each.band_opened is not None]
        violations = [each.violation for each in solved if each.violation is not None]
        coef = self._weights.finish()
        intercept = np.concatenate([each.intercepts for each in solved])
        self._count_the_rest(coef, intercept, threads)
        assert self._tally is not None
        result = TrainingResult(
            method=settings.method,
            vss=settings.method != "auto" and bool(settings.vss),
            kink_band_opened=min(openings, default=None),
            proof=proof,
            proofs_by_class=dict(zip(formulation.classes, proofs, strict=True)) if len(proofs) > 1 else {},
            tol=settings.tol,
            interrupted=any(own.stop_reason == "interrupted" for own in proofs),
            fev=sum(each.fev for each in solved),
            monitor_fev=sum(each.monitor_fev for each in solved),
            rows=formulation.rows,
            features=len(data.features),
            seed=settings.seed,
            violation=max(violations, default=None),
            quality=formulation.labels.judged(self._tally, self._threshold),
            collapsed=formulation.has_collapsed(proof),
            threads=threads,
            ranks=data.team.size * data.crew.size,
            solve_seconds=seconds,
        )
        return Fit(formulation.model(coef, intercept, result), result, self.multipliers)


def _proof_of(outcome: Outcome, tol: float) -> Proof:
    objective = float(outcome.objective)
    bound = None if outcome.lower_bound is None else float(outcome.lower_bound)
    gap = relative_gap(objective, bound)
    if gap is not None and outcome.gap is not None:  # they differ only where the optimum is 0
        gap = min(gap, float(outcome.gap))
    reason = outcome.stop_reason
    converged = reason != "contradicted" and outcome.gap is not None and bool(outcome.gap <= tol)
    return Proof(objective, bound, gap, converged, reason, outcome.iterations, outcome.worse_than_zero)


def _summed(proofs: list[Proof]) -> Proof:
    objective = sum(proof.objective for proof in proofs)
    bounds = [proof.lower_bound for proof in proofs if proof.lower_bound is not None]
    lower_bound = sum(bounds) if len(bounds) == len(proofs) else None
    gap = relative_gap(objective, lower_bound)
    if gap is not None:  # that of the sums exceeds the worst one only where the optima are 0
        gap = min(gap, max(proof.gap or 0.0 for proof in proofs))
    return Proof(
        objective=objective,
        lower_bound=lower_bound,
        gap=gap,
        converged=all(proof.converged for proof in proofs),
        stop_reason=min((proof.stop_reason for proof in proofs), key=list(STOP_REASONS).index),
        iterations=sum(proof.iterations for proof in proofs),
        worse_than_zero=any(proof.worse_than_zero for proof in proofs),
    )
