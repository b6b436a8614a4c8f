"""Results in words, for people."""

from typing import TYPE_CHECKING

from sps_cli.cli.console import number
from sps_cli.data.labels.quality import ClassQuality, LabelSetQuality, NumberQuality, OutlierQuality, Quality
from sps_cli.model.results import STOP_REASONS, TrainingResult
from sps_cli.settings import ONE_CLASS
from sps_cli.system.errors import listed, plural, quoted, shell_word

if TYPE_CHECKING:
    from sps_cli.model.assessment import ClassMetrics
    from sps_cli.model.linear import LinearModel

Pairs = list[tuple[str, str]]

SHOWN_CLASSES = 4


def gap_text(gap: float | None, lower_bound: float | None) -> str:
    if gap is None:
        return "unknown: no lower bound was found"
    return f"{gap:.2e} (the optimum is at least {lower_bound:.10g})"


def convergence_text(converged: bool, stop_reason: str) -> str:
    return f"{'yes' if converged else 'no'}: {STOP_REASONS[stop_reason]}"


def _shown_classes(classes: list[str], count: int) -> str:
    shown = listed(classes[:SHOWN_CLASSES])
    return f"{shown}, ..." if count > SHOWN_CLASSES else shown


def label_text(column: str | None, classes: list[str], count: int) -> str:
    """Says what was taken for the label, and for what kind. `classes` may list only the first of `count`."""
    where = ""
    if column is not None:
        where = f"column {column if column.isdecimal() else quoted(column)}; "
    if not classes:
        return f"{where}numbers, for a regression"
    return f"{where}{count:,} {plural(count, 'class', 'classes')}: {_shown_classes(classes, count)}"


def model_label_text(model: "LinearModel") -> str:
    count = len(model.classes)
    if model.multilabel:
        return f"any number a row, of {count:,}: {_shown_classes(model.classes, count)}"
    text = label_text(model.label_column, model.classes, count)
    return text if model.positive_class is None else f"{text} (positive: {quoted(model.positive_class)})"


def accuracy_text(figures: "ClassQuality | ClassMetrics") -> str:
    label = quoted(figures.baseline_class, 16)
    return f"{figures.accuracy:.4f} (baseline, always {label}: {figures.baseline_accuracy:.4f})"


def error_text(error: float, baseline: float) -> str:
    return f"{error:.6g} (mean absolute; baseline, always the median: {baseline:.6g})"


def _quality_line(quality: Quality) -> tuple[str, str]:
    match quality:
        case ClassQuality():
            return "train accuracy", accuracy_text(quality)
        case LabelSetQuality():
            return "train micro F1", number(quality.micro_f1)
        case NumberQuality():
            return "train error", error_text(quality.error, quality.baseline_error)
        case OutlierQuality():
            return "outliers", f"{quality.outlier_share:.2%} of the training rows"


def chosen_pairs(options: list[str] | None) -> Pairs:
    return [("chose", " ".join(map(shell_word, options)))] if options else []


def training_summary(model: "LinearModel", result: TrainingResult, read_seconds: float, output: str) -> Pairs:
    problem = model.problem
    proof = result.proof
    is_one_class = problem["loss"] == ONE_CLASS
    problem_text = f"{problem['loss']}, l2 = {problem['l2']:.6g}"
    if problem["l1"]:
        problem_text += f", l1 = {problem['l1']:.6g}"
        output += f", {model.nonzero_weights:,} nonzero weights"
    pairs = [
        ("data", f"{result.rows:,} rows, {result.features:,} features, read in {read_seconds:.2f} s"),
        (
            "label",
            "ignored; the model answers 1, or -1 for an outlier" if is_one_class else model_label_text(model),
        ),
        *chosen_pairs(result.chosen),
        ("problem", problem_text),
        ("method", f"{result.method} with VSS (variable sample size)" if result.vss else result.method),
    ]
    if search := result.search:
        score = f"{search.metric} {search.best.mean:.6g} in {search.folds} folds"
        pairs.append(("validation", f"{score}, the best of {len(search.points)} values of l2"))
    if result.kink_band_opened is not None:
        pairs.append(("kink band", f"opened at iteration {result.kink_band_opened:,} (our extension)"))
    work = f"{proof.iterations:,} iterations, {result.fev:,} FEV (function evaluations)"
    pairs.append(("work", f"{work}, {result.solve_seconds:.2f} s"))
    pairs.append(("objective", f"{proof.objective:.10g}"))
    pairs.append(("gap", gap_text(proof.gap, proof.lower_bound)))
    if result.violation is not None:
        pairs.append(("constraints", f"hold to within {result.violation:.1e}"))
    pairs.append(("converged", convergence_text(proof.converged, proof.stop_reason)))
    if model.threshold:
        pairs.append(("threshold", f"{model.threshold:.6g}"))
    pairs.append(_quality_line(result.quality))
    pairs.append(("model", output))
    return pairs
