"""Training data with its weights."""

from collections.abc import Sequence
from dataclasses import replace

from sps_cli.data.dataset import RawData
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import read_data
from sps_cli.formats.text.side_files import read_weights
from sps_cli.system.reporter import Reporter
from sps_cli.system.team import ALONE, Team
from sps_cli.values import SettingError


def refuse_two_weights(label_weights: bool, weights: object) -> None:
    if label_weights and weights is not None:
        raise SettingError("give {} or {}, not both", "weights", "label_weights")


def load_data(
    paths: Sequence[str],
    weights_path: str | None,
    options: ReadOptions,
    reporter: Reporter,
    team: Team = ALONE,
) -> RawData:
    refuse_two_weights(options.label_weights, weights_path)
    data = read_data(paths, options, reporter, team)
    if not weights_path:
        return data
    refuse_two_weights(data.weights is not None, weights_path)
    weights = read_weights(weights_path, options, data.count_all_rows(), data.global_rows)
    return replace(data, weights=weights)
