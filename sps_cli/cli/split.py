"""sps split"""

import os
from typing import Any

import click

from sps_cli.cli import console, options
from sps_cli.cli.display import Display
from sps_cli.cli.options import FILE, MAIN, Command, Fraction, file, plain, section, setting
from sps_cli.settings import make_settings
from sps_cli.system.errors import InputError
from sps_cli.system.files import STANDARD, atomic_output, check_outputs, writing
from sps_cli.system.resources import usable_threads


@click.command(cls=Command)
@click.argument("data", type=FILE)
@section(
    MAIN,
    plain(
        "--holdout", "--test-fraction", "holdout", type=Fraction(), default=0.2, help="The test share [0.2]."
    ),
    file("--train", "train_path", help="[DATA's name with .train, here]"),
    file("--test", "test_path", help="[DATA's name with .test, here]"),
    setting("seed"),
    options.JSON,
)
@options.reading_options
def split(**values: Any) -> None:
    """Split a file into training and test rows.

    The split is seeded and stratified. For classes, it holds out the same rows as `sps train --holdout`.
    """
    from sps_cli.cli.loading import input_paths, reporter_for
    from sps_cli.formats.copying import plan_split, write_split
    from sps_cli.formats.sources.source import COMPRESSED_SUFFIXES, bare_name

    stem, suffix = os.path.splitext(bare_name(values["data"]))
    if suffix.lower() not in (".svm", ".libsvm", ".txt", ".csv", ".tsv"):
        stem, suffix = stem + suffix, ""
    paths = [values[f"{part}_path"] or f"{stem}.{part}{suffix}" for part in ("train", "test")]
    for path in paths:
        if path.lower().endswith(COMPRESSED_SUFFIXES):
            raise InputError(f"{path}: the parts are written as plain text; name them so")
    check_outputs([*paths, STANDARD if values["as_json"] else None], input_paths(values))
    reading, seed = (
        options.read_options(values, "either", usable_threads(None)),
        make_settings(seed=values["seed"]).seed,
    )
    with (
        Display() as display,
        plan_split(values["data"], reading, reporter_for(display), values["holdout"], seed) as plan,
        atomic_output(paths[0]) as kept,
        atomic_output(paths[1]) as held,
        writing(" and ".join(paths)),
    ):
        write_split(plan, kept, held)
        kept.flush()  # a full disk must show before either file replaces an old one
    counts = [int((~plan.held).sum()), int(plan.held.sum())]
    if values["as_json"]:
        console.say_json(
            {"train": paths[0], "test": paths[1], "train_rows": counts[0], "test_rows": counts[1]}
        )
    else:
        console.say_pairs(
            [(path, f"{count:,} rows") for path, count in zip(paths, counts, strict=True)], STANDARD in paths
        )
