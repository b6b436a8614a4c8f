"""The figures of an evaluation in words, for people."""

from sps_cli.cli import console
from sps_cli.cli.console import number
from sps_cli.cli.reports import Pairs, accuracy_text, error_text
from sps_cli.model.assessment import Assessment, ClassMetrics, LabelSetMetrics, Measurement, NumberMetrics
from sps_cli.system.errors import quoted

LARGEST_SHOWN_CONFUSION = 8


def test_summary(test: Measurement) -> Pairs:
    on_rows = f"on {test.rows:,} rows"
    match test.metrics:
        case ClassMetrics() as metrics:
            return [("test accuracy ", f"{accuracy_text(metrics)} {on_rows}")]
        case LabelSetMetrics() as metrics:
            return [("test micro F1 ", f"{number(metrics.retrieval.f1)} {on_rows}")]
        case NumberMetrics() as metrics:
            return [("test error ", f"{error_text(metrics.mae, metrics.baseline_mae)} {on_rows}")]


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
        ("accuracy", accuracy_text(metrics)),
        ("balanced accuracy", number(metrics.balanced_accuracy)),
        ("precision", f"{number(metrics.retrieval.precision)} ({whose})"),
        ("recall", number(metrics.retrieval.recall)),
        ("F1", number(metrics.retrieval.f1)),
        ("AUC", number(metrics.retrieval.auc)),
        *_of_ranks_and_probabilities(metrics),
    ]


def _of_ranks_and_probabilities(metrics: ClassMetrics | LabelSetMetrics) -> Pairs:
    pairs = [("average precision", number(metrics.retrieval.average_precision))]
    return pairs if metrics.brier is None else [*pairs, ("Brier score", number(metrics.brier))]


def _of_label_sets(metrics: LabelSetMetrics) -> Pairs:
    return [
        ("micro F1", number(metrics.retrieval.f1)),
        ("macro F1", number(metrics.macro_f1)),
        *((f"precision at {rank}", number(precision)) for rank, precision in metrics.precision_at.items()),
        ("Hamming loss", number(metrics.hamming_loss, ".4g")),
        ("all labels right", number(metrics.accuracy)),
        *_of_ranks_and_probabilities(metrics),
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
        console.say_table(["class", "rows", "precision", "recall", "f1", "auc", "avg precision"], rows)
    if len(classes) <= LARGEST_SHOWN_CONFUSION and metrics.confusion:
        rows = [
            [label, *(f"{count:,}" for count in counts)]
            for label, counts in zip(classes, metrics.confusion, strict=True)
        ]
        console.say_table(["true \\ predicted", *classes], rows)
