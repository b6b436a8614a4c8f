"""A model measured on labelled rows, in files or in memory."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.data.label_sets import indicators, memberships
from sps_cli.data.labels import class_positions, sort_classes, too_many_classes
from sps_cli.data.storage import Growing
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.text.side_files import read_weights
from sps_cli.model.linear import LinearModel
from sps_cli.model.matching import matched
from sps_cli.model.metrics import measure
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.errors import InputError, listed, quoted
from sps_cli.system.reporter import Reporter
from sps_cli.system.team import ALONE, Team
from sps_cli.workflows.loading import refuse_two_weights
from sps_cli.workflows.predict import Scorer


class _Labelled(NamedTuple):
    scores: Floats  # one row a row of data
    truth: Array  # -1 for a label that the model does not know. With several labels, a mask of the known ones
    weights: Floats | None


def _collect(scorer: Scorer, model: LinearModel, skip_unknown: bool) -> _Labelled:
    scores, weights = Growing(np.float64), Growing(np.float64)
    truth = Growing(np.bool_ if model.multilabel else np.int32 if model.classes else np.float64)
    positions: Array = np.empty(0, np.int32)
    for block, block_scores in scorer:
        scores.append(block_scores.T.ravel())
        if block.weights is not None:
            weights.append(block.weights)
        if len(positions) < len(block.labels):
            positions = class_positions(block.labels, model.classes)
        if block.label_sets:
            truth.append(indicators(block.label_sets, positions, len(model.classes)).ravel())
            if not skip_unknown and (unknown := _first_unknown(block.label_sets, positions)):
                rows = np.arange(block.rows) == unknown[0]
                raise scorer.error(block, rows, _unknown_label(block.labels[unknown[1]], model))
            continue
        if block.codes is None:
            truth.append(block.targets)
            continue
        truth.append(codes := positions[block.codes])
        if not skip_unknown and (codes < 0).any():
            label = block.labels[block.codes[codes.argmin()]]
            raise scorer.error(block, codes < 0, _unknown_label(label, model))
    shape = (-1, len(model.coef))
    labels = truth.array().reshape(shape) if model.multilabel else truth.array()
    return _Labelled(scores.array().reshape(shape), labels, weights.array())


def _first_unknown(sets: Matrix, positions: Array) -> tuple[int, int] | None:
    """Its row and its label."""
    rows, labels = memberships(sets)
    unknown = np.flatnonzero(positions[labels] < 0)
    return (int(rows[unknown[0]]), int(labels[unknown[0]])) if len(unknown) else None


def _require_same_kind(model: LinearModel, name: str, has_sets: bool) -> None:
    if has_sets != model.multilabel:
        which = "the data was read" if has_sets else "the model was trained"
        raise InputError(f"{name}: only {which} with --multilabel")


def evaluate_files(
    model: LinearModel,
    paths: Sequence[str],
    options: ReadOptions,
    reporter: Reporter,
    team: Team = ALONE,
    weights_path: str | None = None,
    skip_unknown: bool = False,
) -> dict[str, Any]:
    """Keeps only scores and labels in memory."""
    refuse_two_weights(options.label_weights, weights_path)
    _require_same_kind(model, paths[0], model.multilabel or options.labels == "sets")
    scorer = Scorer(model, paths, replace(options, labels=model.labels), reporter, team)
    with team.together():
        scores, truth, weights = _collect(scorer, model, skip_unknown)
    places = scorer.stream.finish()
    assert weights is not None
    weights = scorer.stream.all_weights(weights, len(truth))
    refuse_two_weights(weights is not None, weights_path)
    if weights_path:
        weights = read_weights(weights_path, options, sum(team.gather(len(truth))), places)
    rows_read = _Labelled(scores, truth, weights)
    report = _measure_known(model, rows_read, scorer.stream.name, scorer.stream.book.labels, reporter, team)
    return report | scorer.unseen() | reporter.listed()


def _unknown_label(label: str, model: LinearModel) -> str:
    return (
        f"the label {quoted(label)} was never seen in training; the model knows {listed(model.classes)} "
        f"(to leave such {'labels' if model.multilabel else 'rows'} out, pass --skip-unknown-labels)"
    )


def _measure_known(
    model: LinearModel, local: _Labelled, name: str, labels: list[str], reporter: Reporter, team: Team
) -> dict[str, Any]:
    scores, truth, weights = local
    known = truth >= 0 if model.labels == "classes" else np.ones(len(truth), np.bool_)
    kept, skipped = map(int, team.sum(np.array([known.sum(), (~known).sum()], np.float64)))
    if not kept:
        raise InputError(f"{name}: no row has a label that the model knows")
    if skipped or model.multilabel:
        labels = sort_classes(label for seen in team.gather(labels) for label in seen)
        if unknown := [labels[k] for k in np.flatnonzero(class_positions(labels, model.classes) < 0)]:
            rows = f"{skipped:,} rows with " * bool(skipped)
            reporter.note("unknown", f"left out {rows}the unknown labels {listed(unknown)}")
    if skipped:
        local = _Labelled(scores[known], truth[known], None if weights is None else weights[known])
    return _measure_together(model, local, team) | {"skipped_rows": skipped}


def _measure_together(model: LinearModel, local: _Labelled, team: Team) -> dict[str, Any]:
    """Only rank 0 holds all scores."""
    parts = team.collect(local)
    if len(parts) > 1:
        scores, truth, weights = zip(*parts, strict=True)
        joined = None if local.weights is None else np.concatenate(weights)
        local = _Labelled(np.concatenate(scores), np.concatenate(truth), joined)
    return team.first(measure(model, local.scores.T, local.truth, local.weights) if parts else {})


def evaluate_dataset(
    model: LinearModel,
    data: Dataset,
    threads: int,
    skip_unknown: bool = False,
    reporter: Reporter | None = None,
) -> dict[str, Any]:
    truth, reporter = data.targets, reporter or Reporter()
    _require_same_kind(model, data.name, bool(data.label_sets))
    if model.labels == "classes" and data.codes is None:
        raise InputError(f"{data.name}: {too_many_classes()}")
    if data.label_sets:
        positions = class_positions(data.classes, model.classes)
        if not skip_unknown and (unknown := _first_unknown(data.label_sets, positions)):
            raise InputError(
                f"{data.name}, row {unknown[0]}: {_unknown_label(data.classes[unknown[1]], model)}"
            )
        truth = indicators(data.label_sets, positions, len(model.classes))
    elif model.classes:
        truth = class_positions(data.classes, model.classes)[data.codes]
        if not skip_unknown and truth.min(initial=0) < 0:
            label = data.classes[np.take(data.codes, truth.argmin())]  # type: ignore[arg-type]
            raise InputError(f"{data.name}, row {truth.argmin()}: {_unknown_label(label, model)}")
    elif data.target_fault:
        raise InputError(data.target_fault)
    elif not np.isfinite(truth).all():
        raise InputError(f"{data.name}, row {np.isfinite(truth).argmin()}: the label is not a finite number")
    own = matched(model, data, reporter)
    rows = _Labelled(model.finite_scores(own.matrix, own.features, threads).T, truth, data.weights)
    report = _measure_known(model, rows, data.name, data.classes, reporter, data.team)
    unseen = {"unseen_features": own.unseen_features, "unseen_categories": own.unseen_categories}
    return report | unseen | reporter.listed()
