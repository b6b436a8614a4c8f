"""sps export"""

from typing import Any

import click

from sps_cli.cli import console
from sps_cli.cli.options import FILE, MAIN, Command, config_path, file, plain, section
from sps_cli.system.files import STANDARD, atomic_output, check_outputs


@click.command(cls=Command)
@click.argument("model", type=FILE)
@section(
    MAIN,
    plain(
        "--format",
        type=click.Choice(["liblinear"]),
        default="liblinear",
        help="Write the model in this format [liblinear].",
    ),
    file("-o", "--output", default=STANDARD, help="Write the model to this file [standard output]."),
    plain("--number-classes", is_flag=True, help="Write the sorted classes as 0, 1 and so on."),
)
def export(**values: Any) -> None:
    """Write a model for LIBLINEAR's own `predict`."""
    from sps_cli.model.files import load_model
    from sps_cli.model.liblinear import format_liblinear

    check_outputs([values["output"]], [values["model"], config_path()])
    model = load_model(values["model"])
    if "calibration" in model.problem:
        console.note("LIBLINEAR's file has no place for the calibration, so it is left out")
    with atomic_output(values["output"]) as output:
        output.writelines(format_liblinear(model, values["number_classes"]))
