"""sps tune"""

from typing import Any

import click

from sps_cli.cli import options, training_options
from sps_cli.cli.options import FILE, MAIN, Command, file, plain, section, setting
from sps_cli.values import CLASS_METRICS, MULTILABEL_METRICS, NUMBER_METRICS


@click.command(cls=Command)
@click.argument("data", nargs=-1, required=True, type=FILE)
@section(
    MAIN,
    file(
        "-o", "--output", metavar="MODEL", help="Where the best model goes [DATA's name + .model.json, here]."
    ),
    plain("--folds", type=int, default=5, metavar="K", help="[5]"),
    plain(
        "--metric",
        type=click.Choice(list(dict.fromkeys(CLASS_METRICS + NUMBER_METRICS + MULTILABEL_METRICS))),
        metavar="NAME",
        help=f"For classes {', '.join(CLASS_METRICS)}; for numbers {', '.join(NUMBER_METRICS)}; "
        f"for --multilabel {', '.join(MULTILABEL_METRICS)} [the first]. F1 and balanced accuracy also pick a "
        "threshold.",
    ),
    setting("positive"),
    file("--plot", help="Draw the path: .png, .svg or .pdf."),
    options.JSON,
)
@section(
    "The path",
    plain("--l2-max", type=float, metavar="X", help="[from the size of the rows]"),
    plain("--l2-min", type=float, metavar="X", help="[from the size and number of the rows]"),
    plain(
        "--search", type=click.Choice(["l2", "l1"]), help="The penalty to choose [l2, or l1 with its range]."
    ),
    plain("--l1-max", type=float, metavar="X", help="[from the loss's slope at 0]"),
    plain("--l1-min", type=float, metavar="X", help="[a thousandth of that]"),
    setting("l2", help="The fixed l2 while l1 is searched [0]."),
    plain("--points", type=int, metavar="N", help="[two a decade]"),
)
@training_options.problem_options
@section(
    "Each fit",
    plain("--preset", type=click.Choice(["table"]), help="table: --intercept and --scale."),
    setting("tol"),
    setting("max_time"),
    setting("seed"),
    options.THREADS,
)
@training_options.decision_options
@training_options.loss_options
@options.reading_options
def tune(**values: Any) -> None:
    """Choose l2 or l1 by cross-validation.

    The best model is then trained on all rows.
    """
    from sps_cli.cli.tune_job import TuneJob

    TuneJob(values).run()
