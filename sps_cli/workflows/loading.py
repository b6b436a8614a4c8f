"""Training data with its weights."""

from collections.abc import Sequence
from dataclasses import replace

from sps_cli.data.dataset import Dataset
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import read_dataset
from sps_cli.formats.text.side_files import read_weights
from sps_cli.system.reporter import Reporter
from sps_cli.system.team import ALONE, Team
from sps_cli.values import SettingError


def refuse_two_weights(label_weights: bool, weights: object) -> None:
    if label_weights and weights is not None:
        raise SettingError("give {} or {}, not both", "weights", "label_weights")


def ready(data: Dataset) -> Dataset:
    """For training. A table gets the encoding of its own rows."""
    if not data.feature_names or data.encoding:
        return data
    from sps_cli.data.preparation import prepared

    return prepared(data)


def load_data(
    paths: Sequence[str],
    weights_path: str | None,
    options: ReadOptions,
    reporter: Reporter,
    team: Team = ALONE,
) -> Dataset:
    refuse_two_weights(options.label_weights, weights_path)
    data = read_dataset(paths, options, reporter, team)
    if not weights_path:
        return data
    refuse_two_weights(data.weights is not None, weights_path)
    rows = sum(team.gather(data.rows))
    return replace(data, weights=read_weights(weights_path, options, rows, data.global_rows))
