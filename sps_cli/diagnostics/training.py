"""Every warning about a model that has just been trained."""

from collections.abc import Iterator

from sps_cli.data.dataset import Dataset
from sps_cli.data.labels.quality import ClassQuality, LabelSetQuality, NumberQuality
from sps_cli.diagnostics.convergence import convergence_cautions
from sps_cli.diagnostics.held_back import flattened_column, strong_penalty
from sps_cli.diagnostics.wording import alternatives
from sps_cli.model.linear import LinearModel
from sps_cli.model.results import TrainingResult
from sps_cli.settings import Settings
from sps_cli.system.errors import quoted
from sps_cli.system.reporter import Caution


def after_training(
    model: LinearModel, result: TrainingResult, data: Dataset, settings: Settings
) -> Iterator[Caution]:
    """`data` holds the rows that the model was trained on."""
    yield from convergence_cautions(model, result, data, settings)
    if result.collapsed:
        yield Caution(
            "flat_model",
            "the best one-class model has no weights, so its answers mean nothing. It parts the rows from "
            "the origin, and they surround that. Do not centre the columns, or try a larger --nu.",
        )
    if settings.calibrate and result.interrupted:
        yield Caution(
            "not_calibrated", "the run was interrupted, so the model was saved without probabilities"
        )
    elif result.folds_converged is False:
        yield Caution(
            "folds_not_converged", "some folds of --calibrate did not converge; try a larger budget"
        )
    of_quality = list(_of_quality(model, result, data, settings))
    yield from of_quality
    if not result.proof.converged or settings.labels == "none":
        return
    has_default_l2 = settings.l2 is None and settings.c is None
    if settings.scale:
        yield from flattened_column(model, data, settings)
    if has_default_l2 and settings.classifies and not of_quality:
        yield from strong_penalty(model, data)


def _of_quality(
    model: LinearModel, result: TrainingResult, data: Dataset, settings: Settings
) -> Iterator[Caution]:
    match result.quality:
        case ClassQuality() as quality:
            yield from _against_largest_class(quality, settings)
        case LabelSetQuality(micro_f1=0):
            yield Caution(
                "no_better_than_baseline",
                "the model finds no label of any training row. "
                "Try a weaker penalty, such as -c 1, or a --threshold below 0.",
            )
        case NumberQuality() as quality if result.proof.converged:
            from sps_cli.diagnostics.flatness import flatness

            yield from flatness(model, quality, data, settings)


def _against_largest_class(quality: ClassQuality, settings: Settings) -> Iterator[Caution]:
    gives_up_accuracy_on_purpose = settings.class_weight is not None or settings.threshold
    if gives_up_accuracy_on_purpose or quality.accuracy > quality.baseline_accuracy:
        return
    ideas = ["a smaller --l1" if settings.l1 else "a smaller --l2"]
    if settings.l2 is None and settings.c is None:
        ideas.insert(0, "--preset auto")
    if not (settings.intercept or settings.bias):
        ideas.append("--intercept")
    if not settings.rescales:
        ideas.append("--scale")
    ideas.append("--class-weight balanced")
    yield Caution(
        "no_better_than_baseline",
        f"the model is no better than the baseline of always answering {quoted(quality.baseline_class)}. "
        f"Try {alternatives(ideas)}.",
    )
