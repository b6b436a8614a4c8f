"""sps inspect"""

from typing import TYPE_CHECKING, Any

import click

from sps_cli.cli import console, options
from sps_cli.cli.display import Display
from sps_cli.cli.options import FILE, MAIN, Command, plain, section
from sps_cli.cli.reports import convergence_text, gap_text, label_text, model_label_text
from sps_cli.system.errors import listed, quoted
from sps_cli.system.resources import usable_threads

if TYPE_CHECKING:
    from sps_cli.model.linear import LinearModel

Report = dict[str, Any]


@click.command(cls=Command)
@click.argument("data", metavar="FILE...", nargs=-1, required=True, type=FILE)
@section(
    MAIN,
    options.READING_PRESET,
    options.JSON,
    plain(
        "--top",
        type=click.IntRange(0),
        default=10,
        metavar="N",
        help="Show this many of a model's largest weights [10].",
    ),
)
@options.reading_options
def inspect(**values: Any) -> None:
    """Summarise a data file or a model."""
    from sps_cli.cli.loading import input_paths
    from sps_cli.diagnostics.data import data_cautions
    from sps_cli.formats.reading import gather_rows
    from sps_cli.formats.sources.folders import with_folders_opened
    from sps_cli.formats.sources.source import MODEL_SIGNATURE_BYTES, Source
    from sps_cli.formats.stream import BlockStream
    from sps_cli.model import summary as model_summary
    from sps_cli.model.files import looks_like_model, parse_model
    from sps_cli.system.reporter import Reporter
    from sps_cli.workflows import data_summary

    input_paths(values)
    paths = values["data"]
    first_file = with_folders_opened(paths[:1])[0]
    reading = options.read_options(values, "either", usable_threads(None))
    model = None
    # A pipe cannot be opened twice, so the source that was looked at is the one that is read.
    with Source(first_file, reading.encoding, reading.threads) as first, Display() as display:
        if len(paths) == 1 and looks_like_model(first.peek(lambda head: len(head) >= MODEL_SIGNATURE_BYTES)):
            model = parse_model(b"".join(iter(first.read, b"")), first.name)
            report = model_summary.summarise(model, values["top"])
        else:
            reporter = Reporter(None, display.reading, console.warn)
            opened = [first]
            stream = BlockStream(paths, reading, reporter)
            stream.open = lambda path: (
                opened.pop() if opened else Source(path, reading.encoding, reading.threads)
            )
            loaded = gather_rows(stream)
            reporter.warn_of(data_cautions(data_summary.likely_rows(loaded)))
            report = data_summary.summarise(loaded, list(reporter.notes.values()))
    if values["as_json"]:
        console.say_json(report)
    elif model:
        _show_model(model, report)
    else:
        _show_data(report)


def _span(ends: list[float] | None) -> str:
    if ends is None:
        return "none"
    return " to ".join(f"{end:.6g}" if isinstance(end, float) else str(end) for end in ends)


def _show_data(report: Report) -> None:
    console.say_pairs(_data_pairs(report))
    labels = report["labels"]
    if report["distinct_labels"] is not None and report["distinct_labels"] == len(labels):
        rows = [[label, f"{count:,}", f"{count / report['rows']:.1%}"] for label, count in labels.items()]
        console.say_table(["label", "rows", "share"], rows)
    # A column's key "gaps" counts its missing values.
    if any(column["kind"] != "numbers" or column["gaps"] for column in report["columns"] or ()):
        rows = [[column["name"], _treatment(column), f"{column['gaps']:,}"] for column in report["columns"]]
        console.say_table(["column", "becomes", "missing"], rows)


def _data_pairs(report: Report) -> list[tuple[str, str]]:
    names = report["feature_names"]
    distinct = report["distinct_labels"]
    which = listed(names, 4) if names else f"indices {_span(report['index_range'])}"
    pairs = [
        ("rows", f"{report['rows']:,}"),
        ("features", f"{report['features']:,} ({which})"),
        ("nonzeros", f"{report['nonzeros']:,} (density {100 * report['density']:.3g}%)"),
        ("values", _span(report["value_range"])),
        ("column peaks", _span(report["column_peak_range"])),
        ("labels", label_text(report["label_column"], report["classes"], distinct)),
    ]
    if report["label_range"]:
        pairs.append(("label range", _span(report["label_range"])))
    if report["baseline_mae"] is not None and distinct != 2:
        pairs.append(("baseline", f"{report['baseline_mae']:.6g} (the median's mean absolute error)"))
    pairs += [("oddity", text) for text in report["oddities"]]
    pairs += [("advice", text) for text in report["advice"]]
    return pairs


def _treatment(column: Report) -> str:
    """Says what training makes of a column."""
    if column["kind"] == "numbers":
        if column["gaps"]:
            return f"a number, {column['mean']:.6g} where it is missing, and an indicator"
        return "a number"
    if column["kind"] == "dates":
        return ", ".join(["a trend", *(f"the {part}" for part in column["parts"])])
    if column["kind"] == "text":
        return f"{column['terms']:,} words and pairs"
    if column["categories"]:
        return f"{column['categories']:,} categories"
    return f"nothing: it is {column['reason']}"


def _show_model(model: "LinearModel", report: Report) -> None:
    pairs = [
        ("problem", _problem_text(report["problem"])),
        ("label", model_label_text(model)),
        ("features", f"{report['features']:,}, with {report['nonzero_weights']:,} nonzero weights"),
    ]
    if any(report["intercept"]):
        pairs.append(("intercept", ", ".join(f"{value:.6g}" for value in report["intercept"][:6])))
    console.say_pairs(pairs + _training_pairs(report["result"]))
    _show_largest_weights(report)


def _problem_text(problem: Report) -> str:
    terms = [problem["loss"] or "a loss that the file does not fully state"]
    for key in ("l2", "l1", "bias", "nu", "delta", "threshold"):
        if problem.get(key):
            terms.append(f"{key} = {problem[key]:.6g}")
    for key in ("intercept", "scale", "bounds", "linear", "class_weights", "calibration"):
        if problem.get(key):
            terms.append(
                "standardise" if key == "scale" and "standardise" in problem else key.replace("_", " ")
            )
    terms.append(f"constraint {problem['constraint']}")
    return ", ".join(terms)


def _training_pairs(result: Report) -> list[tuple[str, str]]:
    try:
        return [
            ("trained", f"by {result['method']} on {result['rows']:,} rows"),
            ("objective", f"{result['objective']:.10g}"),
            ("gap", gap_text(result["gap"], result["lower_bound"])),
            ("converged", convergence_text(result["converged"], result["stop_reason"])),
        ]
    except (KeyError, TypeError, ValueError):
        return [("gap", "unknown: the file does not say how the model was trained")]


def _show_largest_weights(report: Report) -> None:
    header = ["feature", "weight"]
    if report["classes"]:
        header.append("for class")
    rows = []
    for entry in report["largest_weights"]:
        row = [entry["name"] or str(entry["feature"]), f"{entry['weight']:.6g}"]
        if report["classes"]:
            row.append(quoted(entry["class"] or ""))
        rows.append(row)
    console.say_table(header, rows)
