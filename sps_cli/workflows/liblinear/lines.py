"""What LIBLINEAR prints for each classifier, with the figures of our solution."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sps_cli.model.liblinear import label_order
from sps_cli.model.linear import signs
from sps_cli.settings import ONE_CLASS
from sps_cli.system.arrays import Floats
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Watch
from sps_cli.workflows.fit import formulate
from sps_cli.workflows.liblinear.parameters import Parameters
from sps_cli.workflows.liblinear.training import Part, Trained

ON_MARGIN = 1e-3  # of the margin's width: a row this near it counts as a support vector


class _Printer:
    def __init__(self, part: Part, parameters: Parameters) -> None:
        self._part, self._parameters = part, parameters
        self._threads = usable_threads(parameters.threads)
        if parameters.solver.form == "primal":
            self._formulation = formulate(part.data, part.settings)
            self._points = self._formulation.starts(part.model)
        elif parameters.solver.form == "dual":
            self._scores = part.model.scores(part.data.matrix, part.data.features, self._threads)

    def lines(self, k: int) -> Iterator[str]:
        model, form = self._part.model, self._parameters.solver.form
        result = model.result["classifiers"][k] if "classifiers" in model.result else model.result
        if form == "primal":
            yield from self._newton(k, result)
            return
        yield from ["=" * 25] if self._parameters.number == 6 else [""]
        yield f"optimization finished, #iter = {result['iterations']}"
        if form == "l1":
            biased, width = self._parameters.bias >= 0, int(model.features.max())
            yield f"Objective value = {self._part.scale * result['objective']:f}"
            nonzeros = np.count_nonzero(model.coef[k]) + bool(model.intercept[k])
            yield f"#nonzeros/#features = {nonzeros}/{width + biased}"
            return
        yield f"Objective value = {-self._part.scale * result['lower_bound']:f}"  # minus the dual
        if model.problem["loss"] != "logistic":
            yield f"nSV = {self._support(k)}"
        if model.problem["loss"] == ONE_CLASS:
            yield f"rho = {-model.intercept[0] * self._parameters.nu * self._part.data.rows:f}"

    def _newton(self, k: int, result: dict[str, Any]) -> Iterator[str]:
        """The first and the last step. Its CG steps are here passes over the rows."""
        problem, whole = self._formulation.problem(k, self._threads, Watch()), self._part.model.result

        def figures(x: Floats) -> str:
            here = problem.oracle.evaluate(x)
            gradient = problem.regulariser.subgradient(x, -here.cut.minus_gradient)
            value, length = problem.regulariser.value(x) + here.value, np.linalg.norm(gradient)
            return f"f {self._part.scale * value:5.3e} |g| {self._part.scale * length:5.3e}"

        passes = round(whole["fev"] / whole["rows"] / len(self._points))
        yield f"init {figures(0 * self._points[k])}"
        yield f"iter {result['iterations']:2d} {figures(self._points[k])} CG {passes:3d} step_size 1.00e+00 "

    def _support(self, k: int) -> int:
        data, loss, scores = self._part.data, self._part.settings.loss, self._scores
        near = 0.0 if loss.startswith("squared") else ON_MARGIN
        if loss == ONE_CLASS:
            return int(np.count_nonzero(scores[0] <= near * scores[0].std()))
        if data.codes is None:
            return int(np.count_nonzero(np.abs(data.targets - scores[0]) > self._parameters.p * (1 - near)))
        if loss != "crammer-singer":
            return int(np.count_nonzero(signs(data.codes, k, len(scores)) * scores[k] < 1 + near))
        # It counts multipliers: one for each class that ties for the top, and one for the true class.
        scores = scores if len(scores) > 1 else np.vstack([-scores, scores]) / 2
        own = np.arange(len(scores))[:, None] == data.codes
        rivals = (scores - own >= (scores - own).max(axis=0) - near) & ~own
        return int(rivals.sum() + rivals.any(axis=0).sum())


def training_lines(trained: Trained, parameters: Parameters) -> Iterator[str]:
    printers = [_Printer(part, parameters) for part in trained.parts]
    if len(printers) > 1:
        yield from (line for k in label_order(trained.model) for line in printers[k].lines(0))
    else:
        order = label_order(trained.model) if "classifiers" in trained.model.result else [0]
        yield from (line for k in order for line in printers[0].lines(k))
