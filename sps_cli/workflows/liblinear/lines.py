"""What LIBLINEAR prints for each classifier, with the figures of our solution."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from sps_cli.data.dataset import RawData
from sps_cli.data.labels.kinds import Classes
from sps_cli.data.preparation import encode
from sps_cli.formulation.choice import formulate
from sps_cli.formulation.formulation import Formulation
from sps_cli.model.liblinear import label_order
from sps_cli.model.linear import LinearModel
from sps_cli.model.results import Proof
from sps_cli.settings import ONE_CLASS
from sps_cli.system.arrays import Floats
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Watch
from sps_cli.workflows.liblinear.parameters import Parameters
from sps_cli.workflows.liblinear.training import TrainedPart, last_index

ON_MARGIN = 1e-3  # of the margin's width: a row this near it counts as a support vector


class _Printer:
    """Makes the lines of one part. `k` is always the place of one of its classifiers."""

    def __init__(self, rows: RawData, trained: TrainedPart, parameters: Parameters) -> None:
        self._data = encode(replace(rows, labels=trained.part.labels))
        self._settings = trained.part.settings
        self._scale = trained.part.scale
        self._model = trained.model
        self._result = trained.result
        self._proofs = list(trained.result.proofs_by_class.values()) or [trained.result.proof]
        self._parameters = parameters
        self._threads = usable_threads(parameters.threads)

    @cached_property
    def _formulation(self) -> Formulation:
        return formulate(self._data, self._settings)

    @cached_property
    def _points(self) -> list[Floats]:
        return list(map(self._formulation.starts(self._model), range(self._formulation.classifiers)))

    @cached_property
    def _scores(self) -> Floats:
        return self._model.scores(self._data.matrix, self._data.features, self._threads)

    def lines(self, k: int) -> Iterator[str]:
        proof = self._proofs[k]
        form = self._parameters.solver.form
        if form == "primal":
            yield from self._of_newton(k, proof)
            return
        yield "=" * 25 if self._parameters.solver.name == "L1R_LR" else ""
        yield f"optimization finished, #iter = {proof.iterations}"
        yield from self._of_l1(k, proof) if form == "l1" else self._of_dual(k, proof)

    def _of_newton(self, k: int, proof: Proof) -> Iterator[str]:
        """These are the first and the last step. Its CG steps are here passes over the rows."""
        problem = self._formulation.problem(k, self._threads, Watch())

        def figures(x: Floats) -> str:
            here = problem.oracle.evaluate(x)
            value = problem.regulariser.value(x) + here.value
            length = np.linalg.norm(problem.regulariser.subgradient(x, -here.cut.minus_gradient))
            return f"f {self._scale * value:5.3e} |g| {self._scale * length:5.3e}"

        passes = round(self._result.fev / self._result.rows / len(self._points))
        yield f"init {figures(np.zeros_like(self._points[k]))}"
        yield f"iter {proof.iterations:2d} {figures(self._points[k])} CG {passes:3d} step_size 1.00e+00 "

    def _of_l1(self, k: int, proof: Proof) -> Iterator[str]:
        model = self._model
        width = last_index(self._data)
        if self._parameters.bias >= 0:
            width += 1
        nonzeros = np.count_nonzero(model.coef[k]) + np.count_nonzero(model.intercept[k])
        yield f"Objective value = {self._scale * proof.objective:f}"
        yield f"#nonzeros/#features = {nonzeros}/{width}"

    def _of_dual(self, k: int, proof: Proof) -> Iterator[str]:
        assert proof.lower_bound is not None
        yield f"Objective value = {-self._scale * proof.lower_bound:f}"  # minus the dual
        if self._settings.loss != "logistic":
            yield f"nSV = {self._support_vectors(k)}"
        if self._settings.loss == ONE_CLASS:
            yield f"rho = {-self._model.intercept[0] * self._parameters.nu * self._data.rows:f}"

    def _support_vectors(self, k: int) -> int:
        labels = self._data.labels
        loss = self._settings.loss
        scores = self._scores
        near = 0.0 if loss.startswith("squared") else ON_MARGIN
        if loss == ONE_CLASS:
            return int(np.count_nonzero(scores[0] <= near * scores[0].std()))
        if not isinstance(labels, Classes):
            return int(
                np.count_nonzero(np.abs(labels.targets(0) - scores[0]) > self._parameters.p * (1 - near))
            )
        if loss != "crammer-singer":
            return int(np.count_nonzero(labels.targets(k) * scores[k] < 1 + near))
        # It counts multipliers: one for each class that ties for the top, and one for the true class.
        if len(scores) == 1:
            scores = np.vstack([-scores, scores]) / 2
        own = np.arange(len(scores))[:, None] == labels.codes
        pieces = np.where(own, scores - 1, scores)
        rivals = (pieces >= pieces.max(axis=0) - near) & ~own
        return int(rivals.sum() + rivals.any(axis=0).sum())


def training_lines(
    rows: RawData, model: LinearModel, parts: list[TrainedPart], parameters: Parameters
) -> Iterator[str]:
    """`model` is the one that was joined from the parts."""
    printers = [_Printer(rows, part, parameters) for part in parts]
    if len(printers) > 1:
        for k in label_order(model):
            yield from printers[k].lines(0)
    elif parts[0].result.proofs_by_class:
        for k in label_order(model):
            yield from printers[0].lines(k)
    else:
        yield from printers[0].lines(0)
