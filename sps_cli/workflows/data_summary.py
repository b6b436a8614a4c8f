"""What a data set holds, for a first look."""

from typing import Any

import numpy as np

from sps_cli.data.dataset import LoadedData, RawData
from sps_cli.data.labels.kinds import Classes, LabelSets, Numbers
from sps_cli.data.labels.written import WrittenLabels
from sps_cli.data.preparation import encode
from sps_cli.data.table_encoding import learn_encoding
from sps_cli.diagnostics.first_look import first_advice, likely_use
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Floats

MOST_LISTED = 50  # classes


def likely_rows(loaded: LoadedData) -> RawData:
    """Returns the rows as training would most likely take them. Measurements need no labels here."""
    use = likely_use(loaded.labels)
    return loaded.unlabelled if use == "numbers" else loaded.labelled_as(use)


def summarise(loaded: LoadedData, oddities: list[str]) -> dict[str, Any]:
    """Returns the output of `inspect`."""
    rows = loaded.unlabelled
    columns = None
    encoding = None
    if rows.column_names:
        learnt = learn_encoding(rows)
        columns = learnt.columns(rows.column_names)
        encoding = learnt.encoding
    data = encode(rows, encoding)
    matrix = data.matrix
    features = data.features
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
        "value_range": _range(_stored_values(matrix)),
        "column_peak_range": _range(peaks),
        "label_column": data.origin.label_column,
        **_of_numbers(loaded.labels),
        **_of_classes(loaded.labels.sets or loaded.labels.classes),
        "oddities": oddities,
        "advice": first_advice(loaded.labels, peaks),
    }


def _range(values: Floats) -> list[float] | None:
    return [float(values.min()), float(values.max())] if len(values) else None


def _stored_values(matrix: Matrix) -> Floats:
    if matrix.table is not None:
        return matrix.table
    return np.ones(min(1, matrix.nonzeros)) if matrix.values is None else matrix.values


def _of_numbers(labels: WrittenLabels) -> dict[str, Any]:
    if labels.number_fault or labels.sets or not np.isfinite(labels.numbers).all():
        return {"baseline_mae": None, "label_range": None}
    return {"baseline_mae": Numbers(labels.numbers).baseline_error(), "label_range": _range(labels.numbers)}


def _of_classes(labels: Classes | LabelSets | None) -> dict[str, Any]:
    if labels is None or not labels.classes:
        return {"classes": None, "distinct_labels": None, "labels": None}
    counts = labels.totals().astype(np.int64)
    largest = np.sort(np.argsort(-counts, kind="stable")[:MOST_LISTED])
    return {
        "classes": labels.classes[:MOST_LISTED],
        "distinct_labels": len(counts),
        "labels": {labels.classes[k]: int(counts[k]) for k in largest},
    }
