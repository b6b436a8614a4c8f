"""Which features occur in rows with indices, and which of those a model never saw."""

import numpy as np

from sps_cli.model.linear import LinearModel
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array
from sps_cli.system.team import ALONE, Team

MOST_UNSEEN = 1_000_000  # distinct features counted, so that memory stays constant
ARRAY_COST = 100  # what a waiting array takes, counted in features
LEAST_WAITING = 100_000  # features, before they are worth a merge


class Sightings:
    """Gathers them block by block. Its attributes are complete after `finish`."""

    def __init__(self, model: LinearModel) -> None:
        self._model = model
        self.seen = np.zeros(len(model.features), np.bool_)  # a mask of the model's features
        self.unseen: Array = np.empty(0, np.uint64)
        self.rows = 0
        self.rows_with_zero = 0  # that hold the index 0, where the model lacks it
        self._waiting: list[Array] = []  # unseen ones, merged only when they are many
        self._waiting_count = 0

    def add(self, matrix: Matrix, features: Array, occurs: Array | None = None) -> None:
        """`features` are the matrix's columns, which all occur unless a mask says otherwise."""
        occurring = features if occurs is None else features[occurs]
        places, known = self._model.locate(occurring)
        self.seen[places[known]] = True
        self.rows += matrix.rows
        strangers = occurring[~known]
        if (strangers == 0).any():
            values = np.empty(matrix.rows)
            matrix.multiply((features == 0).astype(np.float64), 0.0, values, 1)
            self.rows_with_zero += int(np.count_nonzero(values))
        if len(strangers) and len(self.unseen) < MOST_UNSEEN:
            self._waiting.append(strangers)
            self._waiting_count += len(strangers) + ARRAY_COST
            if self._waiting_count > max(len(self.unseen), LEAST_WAITING):
                self._merge(self._waiting)

    def _merge(self, others: list[Array]) -> None:
        if others:
            self.unseen = np.unique(np.concatenate([self.unseen, *others]))
        self._waiting = []
        self._waiting_count = 0

    def finish(self, team: Team = ALONE) -> None:
        self._merge(self._waiting)
        if team.size > 1:
            self._merge(team.gather(self.unseen))
            self.seen = team.sum(self.seen.astype(np.float64)) > 0
            self.rows, self.rows_with_zero = team.sum(np.array([self.rows, self.rows_with_zero], np.float64))
