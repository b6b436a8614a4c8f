"""Which of a model's features each column of new data is, and doubts about that."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.data.names import are_real
from sps_cli.data.vocabulary import Vocabulary
from sps_cli.model.linear import LinearModel, indices_by_name
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError, listed, quoted
from sps_cli.system.reporter import Caution, Reporter
from sps_cli.system.team import ALONE, Team

if TYPE_CHECKING:
    from sps_cli.data.encoding import Encoder

MOST_UNSEEN = 1_000_000  # distinct features counted, so that memory stays constant
MANY_UNSEEN = 20  # a shift does not explain half of so many by chance
EXPECTED_ROWS = 20  # a feature that training should have met so often was not missed by chance


def first_index(model: LinearModel) -> int:
    """Of a table's first column, for a model that knows its features by index alone."""
    return 0 if model.problem["columns"] or len(model.features) and model.features[0] == 0 else 1


def by_position(name: str, assumption: str) -> Caution:
    return Caution(
        "matched_by_position",
        f"{name}: the columns cannot be matched by name, only by position: {assumption}. "
        "Check the order, or use the same names on both sides.",
    )


def by_index(model: LinearModel, name: str) -> Caution:
    """For LIBSVM text, and the model of a table."""
    first = quoted((model.feature_names or [""])[0])
    return by_position(name, f"index {model.features[0]} is taken for {first}, and so on")


def _table_indices(model: LinearModel, name: str, names: list[str], reporter: Reporter) -> Array:
    """For the columns of a table in memory."""
    known, width = model.column_names, model.problem["columns"]
    if known:
        present = set(names)
        if not (missing := [column for column in known if column not in present]):
            return indices_by_name(names, known, model.column_indices)
        if are_real(known) and are_real(names):
            raise InputError(f"{name} lacks the columns {listed(missing)}")
        width = len(known)
    if width not in (None, len(names)):
        raise InputError(f"{name} has {len(names)} feature columns, but the model was trained on {width}")
    first = first_index(model)
    if not width:
        reporter.warn(*by_position(name, f"the first column is taken for feature {first}, and so on"))
    elif are_real(known) or are_real(names):
        reporter.warn(*by_position(name, "the columns are taken in the order of training"))
    return model.column_indices if known else np.arange(first, first + len(names), dtype=np.uint64)


def _array_features(model: LinearModel, columns: Array, width: int, named: bool, reporter: Reporter) -> Array:
    """For some `columns` of an array, or of a data frame whose names are of no use."""
    known, trained_on = model.feature_names, model.problem["columns"]
    in_order = bool(known) and width == len(model.features)
    if not in_order and trained_on not in (None, width):
        raise InputError(f"X has {width} columns, but the model was trained on {trained_on}")
    if not in_order and width <= (last := int(model.features.max(initial=0))):
        raise InputError(f"X has {width} columns, but column j is feature j and the model has feature {last}")
    if named or are_real(known):
        order = (
            f"the columns are taken for {listed(known, 4)}" if known and in_order else "column j is feature j"
        )
        reporter.warn(*by_position("X", order))
    return model.features[columns] if in_order else columns


class Matched(NamedTuple):
    matrix: Matrix
    features: Array  # the model's, for each column
    unseen_features: int
    unseen_categories: int = 0


def matched(model: LinearModel, data: Dataset, reporter: Reporter) -> Matched:
    """Rows in memory, in the model's features."""
    names, width, features = data.feature_names, data.array_columns, data.features
    if names and (width is None or names == model.column_names):
        features = _table_indices(model, data.name, names, reporter)
        if data.vocabulary or model.expands:
            return _encoded(model, data, features, reporter)
    elif width is not None:
        features = _array_features(model, features, width, bool(names), reporter)
    elif model.feature_names:
        reporter.warn(*by_index(model, data.name))
    if model.locate(features)[1].all():
        return Matched(data.matrix, features, 0)
    sightings = Sightings(model)
    sightings.add(data.matrix, features, data.occurring())
    sightings.finish(data.team)
    reporter.warn_of(() if names else sightings.shift(data.name))
    return Matched(
        data.matrix,
        features,
        int(np.count_nonzero(~model.locate(features)[1])) if names else len(sightings.unseen),
    )


def encoder_of(model: LinearModel, indices: Array, known: Array, vocabulary: Vocabulary | None) -> "Encoder":
    """For a table whose columns have these `indices`, and are `known` to the model by those."""
    from sps_cli.data.encoding import Encoder, Encoding

    own = model.column_indices
    slots = np.where(np.isin(known, own), np.searchsorted(own, known), -1)
    encoding = model.encoding or Encoding(model.feature_names or list(map(str, own.tolist())), None)
    return Encoder(encoding, indices.astype(np.int64), slots, vocabulary)


def _encoded(model: LinearModel, data: Dataset, known: Array, reporter: Reporter) -> Matched:
    from sps_cli.data.preparation import encoded_matrix

    encoder = encoder_of(model, data.features[: len(known)], known, data.vocabulary)
    matrix = encoded_matrix(data, encoder, len(model.features))
    others = int(np.count_nonzero(~np.isin(known, model.column_indices)))
    return Matched(matrix, model.features, others, encoder.unseen_categories(data.name, reporter, data.team))


class Sightings:
    """Gathers the features that occur in data with indices, block by block."""

    def __init__(self, model: LinearModel) -> None:
        self._model, self._seen = model, np.zeros(len(model.features), np.bool_)
        self.unseen: Array = np.empty(0, np.uint64)
        self._waiting: list[Array] = []  # unseen ones, merged only when they are many
        self._waiting_count = self._rows = self._rows_with_zero = 0

    def add(self, matrix: Matrix, features: Array, occurs: Array | None = None) -> None:
        """`features` are the matrix's columns, which all occur unless a mask says otherwise."""
        occurring = features if occurs is None else features[occurs]
        places, known = self._model.locate(occurring)
        self._seen[places[known]] = True
        self._rows += matrix.rows
        strangers = occurring[~known]
        if (strangers == 0).any():
            values = np.empty(matrix.rows)
            matrix.multiply((features == 0).astype(np.float64), 0.0, values, 1)
            self._rows_with_zero += int(np.count_nonzero(values))
        if len(strangers) and len(self.unseen) < MOST_UNSEEN:
            self._waiting.append(strangers)
            self._waiting_count += len(strangers) + 100  # what an array costs
            if self._waiting_count > max(len(self.unseen), 100_000):
                self._merge(self._waiting)

    def _merge(self, others: list[Array]) -> None:
        self.unseen = np.unique(np.concatenate([self.unseen, *others])) if others else self.unseen
        self._waiting, self._waiting_count = [], 0

    def finish(self, team: Team = ALONE) -> None:
        self._merge(self._waiting)
        if team.size > 1:
            self._merge(team.gather(self.unseen))
            self._seen = team.sum(self._seen.astype(np.float64)) > 0
            self._rows, self._rows_with_zero = team.sum(
                np.array([self._rows, self._rows_with_zero], np.float64)
            )

    def shift(self, name: str) -> Iterator[Caution]:
        """Tools differ in whether they count from 0 or from 1."""
        model, unseen = self._model, self.unseen
        if not (len(unseen) and len(model.features)):
            return
        occurring = np.concatenate([model.features[self._seen], unseen])
        first, last, one = int(model.features[0]), int(model.features[-1]), np.uint64(1)
        at_edge = {
            1: first == 1 and unseen[0] == 0 and not self._seen[-1],
            -1: first == 0 and last + 1 == int(unseen[-1]) and not self._seen[0],
        }
        trained_rows = model.result.get("rows") or np.inf
        often = self._rows_with_zero > 2 and self._rows_with_zero / self._rows * trained_rows >= EXPECTED_ROWS
        for step, shifted in ((1, occurring + one), (-1, occurring - one)):
            explained = 2 * np.count_nonzero(~model.locate(shifted)[1]) <= len(unseen)
            if (
                explained
                and (at_edge[step] or len(unseen) >= MANY_UNSEEN)
                or step == 1
                and at_edge[1]
                and often
            ):
                yield Caution(
                    "shifted_indices",
                    f"{name}: the indices look shifted by one. They run from {occurring.min()} to "
                    f"{occurring.max()}, and the model's from {first} to {last}. Write the data with each "
                    f"index {'higher' if step == 1 else 'lower'} by one, as with scikit-learn's zero_based.",
                )
                return
