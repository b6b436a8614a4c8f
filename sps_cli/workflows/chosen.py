"""Spells what `--preset auto` chose as the options that give the same model in its place."""

from collections.abc import Iterator

from sps_cli.data.columns.interface import KeptEncoding
from sps_cli.data.dataset import RawData
from sps_cli.data.encoding import Encoding
from sps_cli.data.names import positions_of
from sps_cli.settings import Settings
from sps_cli.values import flag_of


def chosen_options(
    given: Settings, settings: Settings, rows: RawData, encoding: Encoding | None
) -> list[str]:
    options = ["--loss", settings.loss] if "loss" in given.open_choices else []
    options += [flag_of(name) for name in ("standardise", "scale", "intercept") if getattr(settings, name)]
    for name in ("l2", "c", "l1", "threshold"):
        value = getattr(settings, name)
        if value != getattr(given, name):
            options += [flag_of(name), repr(value)]
    if encoding is not None:
        for option, column in _of_columns(rows, encoding):
            options += [flag_of(option), column]
    return options


def _of_columns(rows: RawData, encoding: Encoding) -> Iterator[tuple[str, str]]:
    """Yields an option and its value for each column that needs one."""
    vocabulary = rows.vocabulary
    if vocabulary is None:
        return
    by_name = {column.name: column for column in encoding.columns}
    positions = positions_of(vocabulary.names)
    for slot, name in enumerate(vocabulary.names):
        column = by_name.get(name)
        spelled = str(positions[slot] + 1) if positions else name
        kept = vocabulary.kept.get(slot)
        if column is None:
            if slot in vocabulary.codes or kept and kept.use != "group":
                yield "ignore_column", spelled
        elif isinstance(column, KeptEncoding):
            yield column.use, f"{spelled}:{column.date_format}" if column.date_format else spelled
        elif column.amounts:
            yield "amount", spelled
        elif slot in vocabulary.codes:
            yield "code", spelled
    if encoding.label_amounts and rows.origin.label_column:
        yield "amount", rows.origin.label_column
