"""A model applied to files, one block at a time."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.storage import block_matrix
from sps_cli.diagnostics.matching import by_index, by_position, guessed_units, shifted_indices
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.stream import BlockStream
from sps_cli.model.assessment import Unseen
from sps_cli.model.linear import LinearModel
from sps_cli.model.sightings import MOST_UNSEEN, Sightings
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.errors import InputError, plural
from sps_cli.system.reporter import Reporter
from sps_cli.system.team import ALONE, Team
from sps_cli.workflows.matching import encoder_of, first_index, knowing

if TYPE_CHECKING:
    from sps_cli.data.encoder import Encoder


class ScoredBlock(NamedTuple):
    block: Block
    matrix: Matrix
    features: Array
    runs: Iterator[
        tuple[slice, Floats]
    ]  # of its rows, with their scores. They are computed as they are taken


class Scorer:
    """Iterates over blocks with their scores. Features that the model never saw are ignored and counted."""

    def __init__(
        self,
        model: LinearModel,
        paths: Sequence[str],
        options: ReadOptions,
        reporter: Reporter,
        team: Team = ALONE,
    ) -> None:
        self._model = model
        self._reporter = reporter
        self._team = team
        self.stream = BlockStream(paths, knowing(model, options), reporter, team)
        self._sightings = Sightings(model)

    def __iter__(self) -> Iterator[ScoredBlock]:
        model = self._model
        stream = self.stream
        for block in stream:
            if stream.tabular and not stream.options.known_columns:
                assumption = f"the first feature column is taken for feature {first_index(model)}, and so on"
                self._reporter.warn(*by_position(stream.name, assumption))
            elif model.feature_names and not stream.tabular:
                self._reporter.warn(*by_index(model, stream.name))
            matrix, features = block_matrix(block)
            if stream.tabular:
                vocabulary = stream.vocabulary
                self._reporter.warn_of(guessed_units(model, vocabulary.names, vocabulary, stream.name))
            if stream.tabular and (model.expands or not stream.vocabulary.is_empty):
                matrix = self._encoder.matrix(matrix, features)
                features = model.features
                stream.vocabulary.forget_kept_cells()
            else:
                self._sightings.add(matrix, features)
            yield ScoredBlock(block, matrix, features, self._finite_runs(block, matrix, features))

    def _finite_runs(self, block: Block, matrix: Matrix, features: Array) -> Iterator[tuple[slice, Floats]]:
        for rows, scores in self._runs(matrix, features):
            if not np.isfinite(scores).all():
                row = rows.start + int(np.isfinite(scores).all(axis=0).argmin())
                raise self.error(block, row, "the values are so large that the score overflows")
            yield rows, scores

    def _runs(self, matrix: Matrix, features: Array) -> Iterator[tuple[slice, Floats]]:
        return self._model.scorer(features).in_blocks(matrix, 1)

    @cached_property
    def _encoder(self) -> "Encoder":
        indices = np.array(sorted((self.stream.columns or {}).values()), np.uint64)
        return encoder_of(self._model, indices, indices, self.stream.vocabulary)

    def error(self, block: Block, row: int, message: str) -> InputError:
        assert self.stream.source is not None
        return self.stream.source.error(int(block.lines[row]), message)

    def unseen(self) -> Unseen:
        """Counts the features and categories that the model never saw, notes them, and warns of a shift."""
        self._sightings.finish(self._team)
        self._reporter.warn_of(shifted_indices(self._model, self._sightings, self.stream.name))
        unseen = self._sightings.unseen
        count = min(len(unseen), MOST_UNSEEN)
        if count:
            amount = f"{count:,} {plural(count, 'feature')}"
            if count == MOST_UNSEEN:
                amount = f"at least {amount}"
            self._reporter.note(
                "unseen", f"{self.stream.name}: ignored {amount} not seen in training (such as {unseen[0]})"
            )
        categories = 0
        if self._model.expands:
            categories = self._encoder.unseen_categories(self.stream.name, self._reporter, self._team)
        return Unseen(count + len(self.stream.unseen_columns), categories)
