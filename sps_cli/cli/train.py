"""sps train"""

from typing import Any

import click

from sps_cli.cli import options, training_options
from sps_cli.cli.options import FILE, MAIN, Command, Fraction, file, plain, section, setting, settings_in

START = {"type": FILE, "metavar": "START", "help": "Start from zeros, uniform or a model file [zeros]."}


@click.command(cls=Command)
@click.argument("data", nargs=-1, required=True, type=FILE)
@section(
    MAIN,
    file(
        "-o",
        "--output",
        metavar="MODEL",
        help="Write the model to this file [DATA's name + .model.json, here].",
    ),
    training_options.PRESET,
    *settings_in("main"),
    plain("--holdout", type=Fraction(), help="Keep this share of the rows out, and evaluate on it."),
)
@training_options.problem_options
@section(
    "Output",
    setting("positive"),
    file("--test", help="Evaluate on this file afterwards."),
    options.JSON,
    file(
        "--log",
        multiple=True,
        help="Write a row for each iteration to this .csv, .jsonl or .json file. It may be repeated.",
    ),
    file("--plot", help="Draw the run in this .png, .svg or .pdf file."),
)
@section(
    "Stopping",
    *settings_in("stopping"),
    plain("--strict", is_flag=True, help="Exit with 3 unless the gap is proven."),
)
@section(
    "The run",
    *settings_in("run", init=START),
    file("--checkpoint", help="Save the run's state here as it goes."),
    plain(
        "--checkpoint-every",
        type=click.FloatRange(0, 1e9),
        default=1.0,
        metavar="SECONDS",
        help="Wait this long between two checkpoints [1].",
    ),
    file("--resume", help="Continue from this checkpoint."),
    options.MPI,
)
@training_options.validation_options
@training_options.decision_options
@training_options.loss_options
@options.reading_options
@section("Rules of the SPS family (the defaults are the paper's, but for the last)", *settings_in("sps"))
@section("The proximal bundle method", *settings_in("bundle"))
def train(**values: Any) -> int:
    """Train a model on LIBSVM files or on tables.

    CSV, TSV, ARFF, Parquet and Arrow are read. Files may be several or compressed; - is standard input.
    A folder stands for the Parquet files in it.
    """
    from sps_cli.cli.train_job import TrainJob

    return TrainJob(values).run()
