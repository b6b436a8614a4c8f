"""The file of a path's weights: CSV with a line for each nonzero weight and each intercept of each point."""

from typing import BinaryIO

import orjson

from sps_cli.cli.spreadsheets import ESCAPES, quoted_as_csv, without_formula
from sps_cli.model.linear import LinearModel
from sps_cli.model.weights import sparse_rows
from sps_cli.system.errors import printable

INTERCEPT = b",intercept"  # no feature's index, and that for a name


class WeightsTable:
    def __init__(self, file: BinaryIO, penalty: str) -> None:
        self._file = file
        self._on_terminal = file.isatty()
        self._features: dict[int, bytes] = {}  # the two cells of each that has had a weight, by its place
        file.write(f"point,{penalty},class,feature,name,weight\n".encode())

    def add(self, point: int, strength: float, model: LinearModel) -> None:
        for classifier, row in enumerate(sparse_rows(model.coef)):
            label = model.class_of(classifier) or ""
            start = b"%d,%r,%s," % (point, strength, self._cell(label))
            features = [self._feature(model, place) for place in row.places.tolist()]
            weights = orjson.dumps([*row.values.tolist(), float(model.intercept[classifier])])[1:-1].split(
                b","
            )
            pairs = zip([*features, INTERCEPT], weights, strict=True)
            self._file.write(b"".join(b"%s%s,%s\n" % (start, feature, weight) for feature, weight in pairs))

    def _feature(self, model: LinearModel, place: int) -> bytes:
        if place not in self._features:
            name = model.feature_names[place] if model.feature_names else ""
            self._features[place] = b"%d,%s" % (int(model.features[place]), self._cell(name))
        return self._features[place]

    def _cell(self, text: str) -> bytes:
        text = printable(text) if self._on_terminal else text.translate(ESCAPES)
        return quoted_as_csv(without_formula(text)).encode("utf-8", "surrogateescape")
