"""Results in words, for people."""

from typing import TYPE_CHECKING

from sps_cli.cli import console
from sps_cli.cli.console import number
from sps_cli.data.labels.quality import ClassQuality, LabelSetQuality, NumberQuality, OutlierQuality, Quality
from sps_cli.model.assessment import Assessment, ClassMetrics, LabelSetMetrics, Measurement, NumberMetrics
from sps_cli.model.results import STOP_REASONS, TrainingResult
from sps_cli.settings import ONE_CLASS
from sps_cli.system.errors import listed, plural, quoted

if TYPE_CHECKING:
    from sps_cli.model.linear import LinearModel

Pairs = list[tuple[str, str]]

LARGEST_SHOWN_CONFUSION = 8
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


def _accuracy(figures: ClassQuality | ClassMetrics) -> str:
    label = quoted(figures.baseline_class, 16)
    return f"{figures.accuracy:.4f} (baseline, always {label}: {figures.baseline_accuracy:.4f})"


def _error(error: float, baseline: float) -> str:
    return f"{error:.6g} (mean absolute; baseline, always the median: {baseline:.6g})"


def _quality_line(quality: Quality) -> tuple[str, str]:
    match quality:
        case ClassQuality():
            return "train accuracy", _accuracy(quality)
        case LabelSetQuality():
            return "train micro F1", number(quality.micro_f1)
        case NumberQuality():
            return "train error", _error(quality.error, quality.baseline_error)
        case OutlierQuality():
            return "outliers", f"{quality.outlier_share:.2%} of the training rows"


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
        ("problem", problem_text),
        ("method", f"{result.method} with VSS (variable sample size)" if result.vss else result.method),
    ]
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


def test_summary(test: Measurement) -> Pairs:
    on_rows = f"on {test.rows:,} rows"
    match test.metrics:
        case ClassMetrics() as metrics:
            return [("test accuracy ", f"{_accuracy(metrics)} {on_rows}")]
        case LabelSetMetrics() as metrics:
            return [("test micro F1 ", f"{number(metrics.retrieval.f1)} {on_rows}")]
        case NumberMetrics() as metrics:
            return [("test error ", f"{_error(metrics.mae, metrics.baseline_mae)} {on_rows}")]


def show_evaluation(assessment: Assessment) -> None:
    measurement = assessment.measurement
    pairs = [("rows", f"{measurement.rows:,}")]
    match measurement.metrics:
        case ClassMetrics() as metrics:
            pairs += _of_classes(metrics)
        case LabelSetMetrics() as metrics:
            pairs += _of_label_sets(metrics)
        case NumberMetrics() as metrics:
            pairs += _of_numbers(metrics)
    pairs.append(("objective", number(measurement.objective, ".10g")))
    pairs.append(("unseen features", f"{assessment.unseen.features:,}"))
    if assessment.unseen.categories:
        pairs.append(("unseen categories", f"{assessment.unseen.categories:,} cells"))
    console.say_pairs(pairs)
    if isinstance(measurement.metrics, ClassMetrics):
        _show_class_tables(measurement.metrics)


def _of_classes(metrics: ClassMetrics) -> Pairs:
    positive = metrics.positive_class
    whose = "mean of the classes" if positive is None else f"of {quoted(positive, 16)}"
    return [
        ("accuracy", _accuracy(metrics)),
        ("balanced accuracy", number(metrics.balanced_accuracy)),
        ("precision", f"{number(metrics.retrieval.precision)} ({whose})"),
        ("recall", number(metrics.retrieval.recall)),
        ("F1", number(metrics.retrieval.f1)),
        ("AUC", number(metrics.retrieval.auc)),
    ]


def _of_label_sets(metrics: LabelSetMetrics) -> Pairs:
    return [
        ("micro F1", number(metrics.retrieval.f1)),
        ("macro F1", number(metrics.macro_f1)),
        *((f"precision at {rank}", number(precision)) for rank, precision in metrics.precision_at.items()),
        ("Hamming loss", number(metrics.hamming_loss, ".4g")),
        ("all labels right", number(metrics.accuracy)),
    ]


def _of_numbers(metrics: NumberMetrics) -> Pairs:
    return [
        ("mean absolute error", f"{metrics.mae:.6g} (baseline, the median: {metrics.baseline_mae:.6g})"),
        ("median absolute error", f"{metrics.median_absolute_error:.6g}"),
        ("root mean squared error", f"{metrics.rmse:.6g}"),
        ("R2", number(metrics.r2)),
        ("share at or below", number(metrics.share_below)),
    ]


def _show_class_tables(metrics: ClassMetrics) -> None:
    classes = [figures.label for figures in metrics.per_class]
    if len(classes) > 2:
        rows = [[each.label, f"{each.rows:,}", *map(number, each.retrieval)] for each in metrics.per_class]
        console.say_table(["class", "rows", *metrics.retrieval._fields], rows)
    if len(classes) <= LARGEST_SHOWN_CONFUSION and metrics.confusion:
        rows = [
            [label, *(f"{count:,}" for count in counts)]
            for label, counts in zip(classes, metrics.confusion, strict=True)
        ]
        console.say_table(["true \\ predicted", *classes], rows)
