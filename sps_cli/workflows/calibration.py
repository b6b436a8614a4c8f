"""Gives a classifier probabilities, by a sigmoid for each of its scores on held-out folds."""

import time
from dataclasses import replace

from sps_cli.data.dataset import RawData
from sps_cli.data.replication import replicated
from sps_cli.model.sigmoid import platt_sigmoid
from sps_cli.settings import Settings
from sps_cli.system.team import Watch
from sps_cli.workflows.fit import classifiers_of, should_share_out
from sps_cli.workflows.folds import divide, held_out_scores
from sps_cli.workflows.harvest import Fit

FOLDS = 5


class Calibration:
    """Make it before the model's own fit, which then gets `first_settings`: all fits share the time limit."""

    def __init__(self, rows: RawData, settings: Settings) -> None:
        if should_share_out(rows, FOLDS * classifiers_of(rows, settings)):
            rows = replicated(rows)
        self._rows = rows
        self._settings = settings
        self._division = divide(rows, FOLDS, settings, "calibrate")
        self.first_settings = settings
        if settings.max_time is not None:
            self.first_settings = replace(settings, max_time=settings.max_time / (FOLDS + 1))

    def apply(self, fitted: Fit, watch: Watch) -> Fit:
        """A signal leaves the model without probabilities."""
        result = fitted.result
        if result.interrupted:
            return fitted
        started = time.perf_counter()
        held = held_out_scores(self._division, self._fold_settings(fitted), watch)
        if held is not None:
            rows = self._rows.take(held.places)
            labels = rows.labels.with_positive(self._settings.positive)
            sigmoids = [
                platt_sigmoid(scores, labels.targets(k) > 0, rows.weights_or_ones(), rows.team)
                for k, scores in enumerate(held.scores)
            ]
            model = replace(fitted.model, problem=fitted.model.problem | {"calibration": sigmoids})
            fitted = fitted._replace(model=model)
        return fitted.with_result(
            result._replace(
                folds_converged=held is not None and held.converged,
                interrupted=held is None,
                solve_seconds=result.solve_seconds + time.perf_counter() - started,
            )
        )

    def _fold_settings(self, fitted: Fit) -> Settings:
        """The folds keep the model's l2, and so the size of its scores."""
        time_left = self._settings.max_time
        if time_left is not None:
            time_left = max(time_left - fitted.result.solve_seconds, 0.0)
        return replace(self._settings, c=None, l2=fitted.model.problem["l2"], max_time=time_left)
