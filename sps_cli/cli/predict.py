"""sps predict"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any

import click

from sps_cli.cli import options
from sps_cli.cli.display import Display
from sps_cli.cli.options import FILE, MAIN, Command, file, plain, section
from sps_cli.cli.spreadsheets import ESCAPES, is_spreadsheet, quoted_as_csv, without_formula
from sps_cli.system.errors import InputError, printable
from sps_cli.system.files import STANDARD, atomic_output, check_outputs
from sps_cli.system.resources import usable_threads

if TYPE_CHECKING:
    from sps_cli.formats.options import ReadOptions
    from sps_cli.model.linear import LinearModel
    from sps_cli.system.arrays import Floats


@click.command(cls=Command)
@click.argument("model", type=FILE)
@click.argument("data", nargs=-1, required=True, type=FILE)
@section(
    MAIN,
    file("-o", "--output", default=STANDARD, help="Write the predictions to this file [standard output]."),
    plain("--scores", is_flag=True, help="Write each classifier's score after the label."),
    plain(
        "--probabilities",
        is_flag=True,
        help="Write each class's probability after the label, if the model has them.",
    ),
    plain(
        "--top",
        type=click.IntRange(1),
        metavar="K",
        help="Write the K best labels, the best first, with commas between them.",
    ),
    options.THRESHOLD,
    plain(
        "--keep-column",
        "keep_columns",
        metavar="NAME",
        multiple=True,
        help="Write this column of a table before the label. It may be repeated.",
    ),
    options.THREADS,
)
@options.reading_options
def predict(**values: Any) -> None:
    """Predict a label for each row, one a line.

    The rows need no labels. From a pipe, each is answered as it arrives.
    """
    from sps_cli.cli.loading import input_paths, reporter_for
    from sps_cli.model.files import load_model
    from sps_cli.workflows.predict import Scorer

    if values["scores"] and values["probabilities"]:
        raise InputError("give --scores or --probabilities, not both")
    if values["top"] and values["threshold"] is not None:
        raise InputError("give --top or --threshold, not both")
    check_outputs([values["output"]], input_paths(values))
    model = load_model(values["model"]).cutting_at(options.given_threshold(values))
    if values["probabilities"]:
        model.require_probabilities()
    reading = _reading(model, values)
    with atomic_output(values["output"]) as output, Display(values["output"] != STANDARD) as display:
        labels = _written_labels(
            model.classes, output.isatty(), values["output"], in_lists=bool(values["top"])
        )
        scorer = Scorer(model, values["data"], reading, reporter_for(display))
        for block, _, _, runs in scorer:
            copied = [_cells(cells, output.isatty(), values["output"]) for cells in block.copied]
            for rows, scores in runs:
                output.write(_lines(model, labels, scores, [cells[rows] for cells in copied], values))
            output.flush()
        scorer.stream.finish(rows_needed=False)
        scorer.unseen()


def _reading(model: "LinearModel", values: options.Values) -> "ReadOptions":
    reading = options.read_options(values, "none", usable_threads(options.given_threads(values)))
    if reading.format is None and model.multilabel and not model.feature_names:
        reading = replace(reading, format="libsvm")  # a first row of labels alone would look like a table
    return replace(reading, eager=True, keep_columns=values["keep_columns"])


def _written_labels(classes: list[str], on_terminal: bool, path: str, in_lists: bool) -> list[bytes]:
    if is_spreadsheet(path):
        classes = list(map(without_formula, classes))
    if on_terminal:
        classes = list(map(printable, classes))
    if in_lists:
        classes = list(map(quoted_as_csv, classes))
    return [label.encode("utf-8", "surrogateescape") for label in classes]


def _lines(
    model: "LinearModel",
    labels: list[bytes],
    scores: "Floats",
    copied: list[list[bytes]],
    values: options.Values,
) -> bytes:
    if values["top"]:
        lines = [
            b",".join([labels[k] for k in best]) for best in model.ranked(scores, values["top"]).tolist()
        ]
    elif model.multilabel:
        lines = [b",".join(compress(labels, chosen)) for chosen in (model.threshold < scores.T).tolist()]
    elif labels:
        lines = [labels[code] for code in model.decide(scores).tolist()]
    else:
        lines = _numbers(scores)
    if values["scores"] or values["probabilities"]:
        numbers = _numbers(model.probabilities(scores) if values["probabilities"] else scores)
        lines = list(map(b"\t".join, zip(lines, numbers, strict=True)))
    if copied:
        lines = list(map(b"\t".join, zip(*copied, lines, strict=True)))
    return b"\n".join(lines) + b"\n"


def _cells(cells: list[str], on_terminal: bool, path: str) -> list[bytes]:
    """Escapes cells so that each stays one cell of one line, and starts no formula in a spreadsheet."""
    texts: Iterable[str] = (printable(cell) if on_terminal else cell.translate(ESCAPES) for cell in cells)
    if is_spreadsheet(path):
        texts = map(without_formula, texts)
    return [text.encode("utf-8", "surrogateescape") for text in texts]


def _numbers(columns: "Floats") -> list[bytes]:
    """Returns each row's numbers, in the shortest text that reads back exactly.

    orjson is much faster than repr.
    """
    import orjson

    text = orjson.dumps(columns.T.copy(), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].replace(b",", b"\t").split(b"]\t[")
