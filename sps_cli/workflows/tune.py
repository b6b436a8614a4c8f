"""Cross-validation along a path of l2 or of l1. The best model then takes the usual way."""

from dataclasses import replace
from typing import Any, NamedTuple

from sps_cli.data.dataset import RawData
from sps_cli.diagnostics.tuning import after_search
from sps_cli.model.path import SearchResult
from sps_cli.model.summary import label_keys
from sps_cli.workflows.automatic import settled
from sps_cli.workflows.caller import Caller
from sps_cli.workflows.folds import divide
from sps_cli.workflows.search import Search
from sps_cli.workflows.selection import Selection, on_every_member
from sps_cli.workflows.task import Task
from sps_cli.workflows.train import Trained, examine, plan_calibration, train


class Tuned(NamedTuple):
    search: SearchResult
    trained: Trained

    def as_dict(self) -> dict[str, Any]:
        return (
            self.search.as_dict() | label_keys(self.trained.model) | {"result": self.trained.result.as_dict()}
        )


def tune(rows: RawData, search: Search, caller: Caller) -> Tuned:
    examine(rows, search.settings, caller)
    given = search.settings
    needs_probabilities = search.metric == "brier"
    search = replace(search, settings=settled(rows, given, needs_probabilities), labels=rows.labels.use)
    plan_calibration(rows, search.settings)
    division = divide(on_every_member(rows), search.folds, search.settings, "folds")
    result = Selection(division, search, caller.count_fits).result()

    settings = search.at(result.best_strength)
    if result.threshold:
        settings = replace(settings, threshold=result.threshold.threshold)
    trained = train(Task(settings, lambda: rows, chosen_from=given), caller)
    caller.warn_of(after_search(result, trained.model, trained.result.quality, settings))
    return Tuned(result, trained)
