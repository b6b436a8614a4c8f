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
        "-o",
        "--output",
        metavar="MODEL",
        help="Write the best model to this file [DATA's name + .model.json, here].",
    ),
    plain("--folds", type=int, default=5, metavar="K", help="Cross-validate on this many folds [5]."),
    plain(
        "--metric",
        type=click.Choice(list(dict.fromkeys(CLASS_METRICS + NUMBER_METRICS + MULTILABEL_METRICS))),
        metavar="NAME",
        help=f"Choose by this metric. Classes have {', '.join(CLASS_METRICS)}; numbers have "
        f"{', '.join(NUMBER_METRICS)}; --multilabel has {', '.join(MULTILABEL_METRICS)} [the first]. "
        "F1 and balanced accuracy also pick a threshold.",
    ),
    plain(
        "--one-se",
        is_flag=True,
        help="Take the strongest penalty within one standard error of the best score.",
    ),
    setting("positive"),
    file("--plot", help="Draw the path in this .png, .svg or .pdf file."),
    options.JSON,
)
@section(
    "The path",
    plain("--l2-max", type=float, metavar="X", help="Start the path at this l2 [from the size of the rows]."),
    plain(
        "--l2-min",
        type=float,
        metavar="X",
        help="End the path at this l2 [from the size and number of the rows].",
    ),
    plain(
        "--search",
        type=click.Choice(["l2", "l1"]),
        help="Choose this penalty [l2, or l1 if its range is given].",
    ),
    plain(
        "--l1-max", type=float, metavar="X", help="Start the path at this l1 [from the loss's slope at 0]."
    ),
    plain("--l1-min", type=float, metavar="X", help="End the path at this l1 [a thousandth of that]."),
    setting("l2", help="Keep l2 at this value while l1 is searched [0]."),
    plain("--points", type=int, metavar="N", help="Try this many values of the penalty [two a decade]."),
)
@training_options.problem_options
@section(
    "Each fit",
    training_options.PRESET_OF_PATHS,
    setting("tol"),
    setting("max_time"),
    setting("seed"),
    options.THREADS,
    options.MPI,
)
@training_options.validation_options
@training_options.decision_options
@training_options.loss_options
@options.reading_options
def tune(**values: Any) -> None:
    """Choose l2 or l1 by cross-validation.

    The best model is then trained on all rows.
    """
    from sps_cli.cli.tune_job import TuneJob

    TuneJob(values).run()
