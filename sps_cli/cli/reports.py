"""Results in words, for people."""

from typing import Any

from sps_cli.cli import console
from sps_cli.cli.console import number
from sps_cli.settings import ONE_CLASS
from sps_cli.system.errors import listed, quoted
from sps_cli.values import RANKS
from sps_cli.workflows.advice import REASONS

Report = dict[str, Any]
Pairs = list[tuple[str, str]]

LARGEST_SHOWN_CONFUSION = 8
SHOWN_CLASSES = 4


def gap_text(result: Report) -> str:
    if result["gap"] is None:
        return "unknown: no lower bound was found"
    return f"{result['gap']:.2e} (the optimum is at least {result['lower_bound']:.10g})"


def _accuracy(accuracy: float, report: Report) -> str:
    label = quoted(report["baseline_class"], 16)
    return f"{accuracy:.4f} (baseline, always {label}: {report['baseline_accuracy']:.4f})"


def label_text(report: Report, count: int | None = None) -> str:
    """What was taken for the label, and for what kind.

    `count` is that of the classes, if more than listed.
    """
    column, classes, positive = report["label_column"], report["classes"], report.get("positive_class")
    where = "" if column is None else f"column {column if column.isdecimal() else quoted(column)}; "
    if not classes:
        return f"{where}numbers, for a regression"
    count = count or len(classes)
    shown = listed(classes[:SHOWN_CLASSES]) + ", ..." * (count > SHOWN_CLASSES)
    whose = "" if positive is None else f" (positive: {quoted(positive)})"
    if report.get("multilabel"):
        return f"any number a row, of {count:,}: {shown}"
    return f"{where}{count:,} class{'es' * (count > 1)}: {shown}{whose}"


def _error(error: float, report: Report) -> str:
    return f"{error:.6g} (mean absolute; baseline, always the median: {report['baseline_mae']:.6g})"


def _fit(report: Report) -> tuple[str, str]:
    if "train_micro_f1" in report:
        return "train micro F1", number(report["train_micro_f1"])
    if "train_outlier_share" in report:
        return "outliers", f"{report['train_outlier_share']:.2%} of the training rows"
    if report["train_accuracy"] is None:
        return "train error", _error(report["train_mae"], report)
    return "train accuracy", _accuracy(report["train_accuracy"], report)


def training_summary(report: Report) -> Pairs:
    label = (
        "ignored; the model answers 1, or -1 for an outlier"
        if report["loss"] == ONE_CLASS
        else label_text(report)
    )
    sparsity = f", {report['nonzero_weights']:,} nonzero weights" if report["l1"] else ""
    opened = report["kink_band_opened"]
    return [
        (
            "data",
            f"{report['rows']:,} rows, {report['features']:,} features, "
            f"read in {report['read_seconds']:.2f} s",
        ),
        ("label", label),
        (
            "problem",
            f"{report['loss']}, l2 = {report['l2']:.6g}"
            + (f", l1 = {report['l1']:.6g}" if report["l1"] else ""),
        ),
        ("method", report["method"] + " with VSS (variable sample size)" * report["vss"]),
        *([] if opened is None else [("kink band", f"opened at iteration {opened:,} (our extension)")]),
        (
            "work",
            f"{report['iterations']:,} iterations, {report['fev']:,} FEV (function evaluations), "
            f"{report['solve_seconds']:.2f} s",
        ),
        ("objective", f"{report['objective']:.10g}"),
        ("gap", gap_text(report)),
        *([("constraints", f"hold to within {report['violation']:.1e}")] if "violation" in report else []),
        ("converged", f"{'yes' if report['converged'] else 'no'}: {REASONS[report['stop_reason']]}"),
        *([("threshold", f"{report['threshold']:.6g}")] if "threshold" in report else []),
        _fit(report),
        ("model", report["model"] + sparsity),
    ]


def test_summary(test: Report) -> Pairs:
    if "micro_f1" in test:
        return [("test micro F1 ", f"{number(test['micro_f1'])} on {test['rows']:,} rows")]
    if test["accuracy"] is None:
        return [("test error ", f"{_error(test['mae'], test)} on {test['rows']:,} rows")]
    return [("test accuracy ", f"{_accuracy(test['accuracy'], test)} on {test['rows']:,} rows")]


def show_evaluation(report: Report) -> None:
    pairs = [("rows", f"{report['rows']:,}")]
    if report["accuracy"] is None:
        pairs += [
            (
                "mean absolute error",
                f"{report['mae']:.6g} (baseline, the median: {report['baseline_mae']:.6g})",
            ),
            ("median absolute error", f"{report['median_absolute_error']:.6g}"),
            ("root mean squared error", f"{report['rmse']:.6g}"),
            ("R2", number(report["r2"])),
            ("share at or below", number(report["share_below"])),
        ]
    elif "micro_f1" in report:
        pairs += [
            *((f"{kind} F1", number(report[f"{kind}_f1"])) for kind in ("micro", "macro")),
            *((f"precision at {k}", number(report[f"precision_at_{k}"])) for k in RANKS),
            ("Hamming loss", number(report["hamming_loss"], ".4g")),
            ("all labels right", number(report["accuracy"])),
        ]
    else:
        positive = report["positive_class"]
        whose = " (mean of the classes)" if positive is None else f" (of {quoted(positive, 16)})"
        pairs += [
            ("accuracy", _accuracy(report["accuracy"], report)),
            ("balanced accuracy", number(report["balanced_accuracy"])),
            ("precision", number(report["precision"]) + whose),
            *((name, number(report[name.lower()])) for name in ("recall", "F1", "AUC")),
        ]
    pairs += [
        ("objective", number(report["objective"], ".10g")),
        ("unseen features", f"{report['unseen_features']:,}"),
    ]
    if report["unseen_categories"]:
        pairs.append(("unseen categories", f"{report['unseen_categories']:,} cells"))
    console.say_pairs(pairs)
    if report["accuracy"] is not None and "micro_f1" not in report:
        _show_classes(report)


def _show_classes(report: Report) -> None:
    classes, figures = report["classes"], ("precision", "recall", "f1", "auc")
    if len(classes) > 2:
        rows = [
            [e["class"], f"{e['rows']:,}", *(number(e[key]) for key in figures)] for e in report["per_class"]
        ]
        console.say_table(["class", "rows", *figures], rows)
    if len(classes) <= LARGEST_SHOWN_CONFUSION:
        rows = [
            [label, *(f"{n:,}" for n in counts)]
            for label, counts in zip(classes, report["confusion"], strict=True)
        ]
        console.say_table(["true \\ predicted", *classes], rows)
