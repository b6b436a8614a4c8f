"""sps path"""

from typing import Any

import click

from sps_cli.cli import options, training_options
from sps_cli.cli.options import FILE, MAIN, Command, file, plain, section, setting


@click.command(cls=Command)
@click.argument("data", nargs=-1, required=True, type=FILE)
@section(
    MAIN,
    file(
        "-o",
        "--output",
        metavar="TABLE",
        help="Write every point's nonzero weights to this CSV file [DATA's name + .path.csv, here].",
    ),
    plain(
        "--models",
        metavar="FOLDER",
        help="Also save each point's model in this folder, as NUMBER.model.json.",
    ),
    file("--plot", help="Draw the weights against the penalty in this .png, .svg or .pdf file."),
    setting("positive"),
    options.JSON,
)
@section(
    "The path",
    plain(
        "--search",
        type=click.Choice(["l1", "l2"]),
        help="Let this penalty fall [l1, or l2 if its range is given].",
    ),
    plain("--points", type=int, metavar="N", help="Fit this many values of the penalty [50]."),
    plain("--values", metavar="X,X,...", help="Fit just these values of the penalty."),
    plain("--l1-max", type=float, metavar="X", help="Start at this l1 [the least that leaves no weight]."),
    plain(
        "--l1-min",
        type=float,
        metavar="X",
        help="End at this l1 [a thousandth of the first, or a hundredth with more features than rows].",
    ),
    setting("l2", help="Keep l2 at this value while l1 falls [0]."),
    plain("--l2-max", type=float, metavar="X", help="Start at this l2 [from the size of the rows]."),
    plain("--l2-min", type=float, metavar="X", help="End at this l2 [from the size and number of the rows]."),
)
@training_options.problem_options
@section(
    "Each fit",
    training_options.PRESET_OF_PATHS,
    setting("tol"),
    setting("max_time"),
    plain("--strict", is_flag=True, help="Exit with 3 unless the gap is proven at every point."),
    setting("threshold"),
    setting("seed"),
    options.THREADS,
)
@training_options.loss_options
@options.reading_options
def path(**values: Any) -> int:
    """Train a model at each of a falling l1 or l2.

    It shows which features come in as the penalty weakens. Every point has its own proof.
    """
    from sps_cli.cli.path_job import PathJob

    return PathJob(values).run()
