"""What a data set holds, for a first look."""

from typing import Any

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.data.label_doubts import look_measured
from sps_cli.data.labels import REGRESSION_ADVICE, look_like_measurements
from sps_cli.data.preparation import learn, prepared
from sps_cli.system.arrays import Floats

MOST_LISTED = 50  # classes
WIDE_SPREAD = 100  # between columns' magnitudes: from here on the penalty treats them very unequally
LARGE_VALUE = 1e4


def _labels(data: Dataset) -> dict[str, Any]:
    numeric = bool(np.isfinite(data.targets).all()) and not (data.target_fault or data.label_sets)
    summary: dict[str, Any] = {
        "label_column": data.label_column,
        "baseline_mae": data.median_error() if numeric else None,
        "classes": data.classes[:MOST_LISTED] or None,
        "label_range": [float(data.targets.min()), float(data.targets.max())] if numeric else None,
        "distinct_labels": None,
        "labels": None,
    }
    if data.classes:
        counts = data.class_totals().astype(np.int64)
        shown = np.sort(np.argsort(-counts, kind="stable")[:MOST_LISTED])
        summary |= {
            "distinct_labels": len(counts),
            "labels": {data.classes[k]: int(counts[k]) for k in shown},
        }
    return summary


def is_measured(data: Dataset) -> bool:
    if data.label_sets:
        return False
    if data.codes is None or look_like_measurements(data.classes, data.rows):
        return True
    return look_measured(data.classes, data.class_totals())


def _advice(data: Dataset, peaks: Floats) -> list[str]:
    advice = []
    if len(peaks) and (
        peaks.max() / WIDE_SPREAD >= peaks.min() or not 1 / LARGE_VALUE < peaks.max() < LARGE_VALUE
    ):
        advice.append(f"columns peak between {peaks.min():.3g} and {peaks.max():.3g}; try --scale")
    if is_measured(data):
        advice.append(f"the labels look like measurements; {REGRESSION_ADVICE}")
    elif len(data.classes) == 1 and not data.label_sets:
        advice.append("there is only one class, and training needs two")
    elif data.codes is not None and (counts := data.class_totals()).max() > 10 * counts.min():
        advice.append("the classes are very unequal in size; try --class-weight balanced")
    return advice


def summarise(data: Dataset, oddities: list[str]) -> dict[str, Any]:
    columns = learn(data).columns(data.feature_names) if data.feature_names else None
    data = prepared(data)
    matrix, features = data.matrix, data.features
    entries = np.ones(min(1, matrix.nonzeros)) if matrix.values is None else matrix.values
    entries = entries if matrix.table is None else matrix.table
    peaks = matrix.column_peaks()
    peaks = peaks[peaks > 0]
    if empty := int(np.count_nonzero(matrix.starts == matrix.ends)):
        oddities = [*oddities, f"{empty:,} rows have no features"]
    return {
        "kind": "data",
        "rows": data.rows,
        "features": len(features),
        "index_range": [int(features[0]), int(features[-1])] if len(features) else None,
        "feature_names": data.feature_names,
        "columns": columns,
        "nonzeros": matrix.nonzeros,
        "density": matrix.nonzeros / max(1, data.rows * len(features)),
        "empty_rows": empty,
        "value_range": [float(entries.min()), float(entries.max())] if len(entries) else None,
        "column_peak_range": [float(peaks.min()), float(peaks.max())] if len(peaks) else None,
        **_labels(data),
        "oddities": oddities,
        "advice": _advice(data, peaks),
    }
