"""Runs a study's trials, and keeps each finished one so that an interrupted study can go on."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from sps_cli.data.dataset import Dataset, RawData
from sps_cli.data.preparation import encode
from sps_cli.data.splits import hold_out
from sps_cli.settings import Settings
from sps_cli.solvers.paper.band.handover import PUBLISHED_STEPS
from sps_cli.solvers.run import Progress
from sps_cli.study.entrants import Entrant
from sps_cli.system.errors import InputError
from sps_cli.system.files import read_whole, writing
from sps_cli.system.reporter import Reporter
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Stopped
from sps_cli.workflows.checkpoint import describe_settings, fingerprint
from sps_cli.workflows.evaluate import evaluate_rows
from sps_cli.workflows.fit import fit
from sps_cli.workflows.orders import Hooks

OPTIMUM_TOL = 1e-9  # the gap to which the optimum is sought
LARGEST_OPTIMUM_GAP = 1e-6  # beyond it, the optimum is too uncertain to measure errors from
BAND_VERSION = 2  # in the key of a trial with the kink band, so that no study mixes two versions of it
Trial = dict[str, Any]


class StudyPlan(NamedTuple):
    settings: Settings  # the problem, the start and the first seed
    entrants: list[Entrant]  # compared by FEV
    bundle_entrants: list[Entrant]  # compared by iteration
    runs: int
    holdout: float
    passes: float  # the FEV budget, in multiples of the training rows
    bundle_iterations: int
    stop_at: float | None  # a relative error at which a trial may end early

    @property
    def trials_per_set(self) -> int:
        return self.runs * (len(self.entrants) + len(self.bundle_entrants))


def _key(identity: list[Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:32]


class Journal:
    """Keeps results by a hash of all that decides them, one a line. A line cut short is computed again."""

    def __init__(self, path: str | None) -> None:
        self._path = path
        self.reused = 0
        self._known: dict[str, Trial] = {}
        text = read_whole(path) if path and os.path.exists(path) else b""
        # What comes before the next entry: a line break, if the last line was cut short.
        self._opening = b"" if text.endswith(b"\n") or not text else b"\n"
        for line in text.splitlines():
            try:
                entry = json.loads(line)
                self._known[entry["key"]] = entry["result"]
            except (ValueError, KeyError, TypeError):
                continue

    def find(self, identity: list[Any]) -> Trial | None:
        return self._known.get(_key(identity))

    def result(self, identity: list[Any], compute: Callable[[], Trial]) -> Trial:
        key = _key(identity)
        if key in self._known:
            self.reused += 1
            return self._known[key]
        result = compute()
        if self._path:
            with writing(self._path), open(self._path, "ab") as file:
                file.write(self._opening + json.dumps({"key": key, "result": result}).encode() + b"\n")
            self._opening = b""
        return result


class _SeededRun:
    """Runs the trials of one seed. All entrants get its split, its start and its order of rows."""

    def __init__(self, data: RawData, plan: StudyPlan, seed: int) -> None:
        self._data = data
        self._plan = plan
        self.settings = replace(plan.settings, seed=seed)

    @cached_property
    def _parts(self) -> tuple[Dataset, RawData]:
        """These are the rows to train on, and those that are held out."""
        kept, held = hold_out(self._data, self._plan.holdout, self.settings.seed)
        return encode(kept), held

    def optimum(self) -> Trial:
        result = fit(self._parts[0], replace(self.settings, method="auto", tol=OPTIMUM_TOL)).result
        proof = result.proof
        if not proof.lower_bound or proof.gap is None or proof.gap > LARGEST_OPTIMUM_GAP:
            raise InputError(
                f"{self._data.name}: no positive optimum could be certified, so there is no relative error"
            )
        return {"objective": proof.objective, "lower_bound": proof.lower_bound, "rows": result.rows}

    def trial(self, settings: Settings, optimum: float, stop_at: float | None) -> Trial:
        path: dict[str, list[float]] = {"fev": [], "objective": [], "sample_size": []}

        def observe(_: int, progress: Progress) -> None:
            record = progress.record
            assert progress.objective is not None
            reached = record.fev if record.fev_to_reach is None else record.fev_to_reach
            path["fev"].append(reached if progress.iteration else 0)
            path["objective"].append(progress.objective)
            path["sample_size"].append(record.sample_size)
            if stop_at is not None and progress.objective <= optimum * (1 + stop_at):
                raise Stopped("gap")

        model = fit(self._parts[0], settings, Hooks(observe, measure=True)).model
        test = evaluate_rows(model, self._parts[1], usable_threads(settings.threads), Reporter())
        accuracy = test.measurement.named("accuracy")
        if settings.max_fev:
            within = sum(fev <= settings.max_fev for fev in path["fev"])
            path = {key: values[:within] for key, values in path.items()}
        return path | {"test_accuracy": accuracy}


def _refuse_unfit(data: RawData, plan: StudyPlan) -> None:
    if data.labels.use in ("sets", "none"):
        raise InputError("a study needs two classes or a regression, not --multilabel or --loss one-class")
    if len(data.labels.classes) > 2:
        raise InputError(
            f"{data.name}: a study needs two classes, and there are {len(data.labels.classes):,}"
        )
    if plan.settings.linear and plan.bundle_entrants:
        raise InputError("--linear does not combine with the bundle method; pass --no-bundle")


def _without_idle_band(
    settings: Settings, journal: Journal, identity: list[Any], limits: list[Any]
) -> Settings:
    """Returns the published method's settings if its known trial ended before a kink band could open."""
    published = replace(settings, kink_band=0.0)
    known = journal.find([*identity, describe_settings(published), *limits])
    if known and len(known["fev"]) <= PUBLISHED_STEPS:
        return published
    return settings


def run_trials(name: str, data: RawData, plan: StudyPlan, journal: Journal) -> Iterator[Trial]:
    """Yields the trial of each entrant in each run on one data set, from the journal where it has them."""
    _refuse_unfit(data, plan)
    identity = [fingerprint(data), plan.holdout]
    for number in range(plan.runs):
        run = _SeededRun(data, plan, plan.settings.seed + number)
        optimum = journal.result([*identity, describe_settings(run.settings)], run.optimum)
        budget = max(1, round(plan.passes * optimum["rows"]))
        parts: list[tuple[str, list[Entrant], dict[str, Any], float | None]] = [
            ("fev", plan.entrants, {"max_fev": budget}, plan.stop_at),
            ("bundle", plan.bundle_entrants, {"max_iter": plan.bundle_iterations}, None),
        ]
        for part, entrants, limit, stop_at in parts:
            for entrant in entrants:
                settings = replace(run.settings, tol=0.0, **limit, **entrant.options)
                settings = _without_idle_band(settings, journal, identity, [limit, stop_at])
                version = [BAND_VERSION] if settings.band_width else []
                trial = journal.result(
                    [*identity, describe_settings(settings), limit, stop_at, *version],
                    partial(run.trial, settings, optimum["objective"], stop_at),
                )
                errors = [objective / optimum["objective"] - 1 for objective in trial["objective"]]
                place = {"data": name, "run": number + 1, "part": part, "method": entrant.name}
                yield place | trial | {"relative_error": errors, "optimum": optimum}
