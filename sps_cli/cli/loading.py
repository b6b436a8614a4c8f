"""A command's files."""

import os
from typing import TYPE_CHECKING

import click

from sps_cli.cli import console
from sps_cli.cli.display import Display
from sps_cli.cli.options import Values, config_path
from sps_cli.system.errors import InputError
from sps_cli.system.files import STANDARD
from sps_cli.system.reporter import Reporter

if TYPE_CHECKING:
    from sps_cli.model.linear import LinearModel


def reporter_for(display: Display | None = None) -> Reporter:
    return Reporter(console.note, display.reading if display else None, console.warn)


def input_paths(values: Values, *more: str | None) -> list[str]:
    """Returns every file that the command reads, and refuses one that does not exist."""
    data = [values["data"]] if isinstance(values["data"], str) else values["data"]
    side = (values.get(name) for name in ("model", "weights", "bounds", "linear", "test"))
    paths = [path for path in (*data, *side, config_path(), *more) if path is not None]
    if paths.count(STANDARD) > 1:
        raise InputError("standard input can be read only once")
    if len(data) == 2:
        from sps_cli.cli.habits import refuse_output_as_data

        refuse_output_as_data(str(click.get_current_context().command.name), data)
    for path in paths:
        if path != STANDARD and not os.path.exists(path):
            is_a_name = path == values.get("weights") and not os.path.splitext(path)[1]
            hint = "; to take the weights from a table's column, pass --weight-column" if is_a_name else ""
            raise InputError(f"cannot read {path}: no such file or directory{hint}")
    return paths


def save(model: "LinearModel", path: str) -> None:
    from sps_cli.model.files import is_compact_name, save_model
    from sps_cli.model.weights import LARGE_MODEL, SparseWeights

    save_model(model, path)
    count = model.nonzero_weights if isinstance(model.coef, SparseWeights) else model.coef.size
    if count >= LARGE_MODEL and not is_compact_name(path):
        console.note(
            f"the model has {count:,} weights; with -o NAME.npz it is smaller, and far sooner to "
            "save and open"
        )


def default_output(data: str, suffix: str) -> str:
    """Names an output after the data, in the current folder."""
    is_device = data.startswith(("/dev/", "/proc/self/fd/")) and not os.path.isfile(data)
    piped = data == STANDARD or is_device
    return ("stdin" if piped else os.path.basename(os.path.abspath(data))) + suffix
