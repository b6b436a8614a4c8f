"""The four kinds of labels. Whoever works with labels asks them, and not which kind they are."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property, reduce
from typing import ClassVar, NamedTuple, Self

import numpy as np

from sps_cli.data.joining import joined, to_send
from sps_cli.data.labels.quality import ClassQuality, LabelSetQuality, NumberQuality, OutlierQuality, Quality
from sps_cli.data.labels.sets import memberships
from sps_cli.data.labels.spelling import REGRESSION_ADVICE, look_like_measurements, place_of_positive
from sps_cli.data.labels.tally import Hits, OnlyScore, QualityTally, Winners
from sps_cli.native.matrix import Matrix
from sps_cli.native.rearrange import column_counts, transposed
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.errors import InputError, quoted
from sps_cli.system.team import ALONE, Team
from sps_cli.values import LabelUse

LARGEST_VALUE = 1e140  # its square, times the largest spectral coefficient, must stay finite
MEDIAN_ACCURACY = 1e-15  # relative; a team finds its median by bisection


class Occurrence(NamedTuple):
    row: int
    label: str


class Labels(ABC):
    """The labels of some rows. In a team, each member has those of its own rows, and all agree on `classes`.

    A model gives each row `score_count` scores, and each score has its own targets.
    """

    use: ClassVar[LabelUse]

    def __init__(self, rows: int, classes: list[str], team: Team) -> None:
        self.rows = rows
        self.classes = classes
        self.team = team

    @property
    def score_count(self) -> int:
        return 1

    @property
    def strata(self) -> Array | None:
        """A split takes the same share of each stratum. None means that all rows are one."""
        return None

    @abstractmethod
    def take(self, rows: Integers) -> Self:
        """Returns the labels of these rows."""

    @abstractmethod
    def targets(self, score: int) -> Floats:
        """Returns what this score should be for each row: a number, or +1 and -1 for a class."""

    @abstractmethod
    def identities(self) -> Array:
        """Returns a number for each row, which is equal where the labels are."""

    @abstractmethod
    def require_trainable(self, name: str) -> None:
        """Refuses labels from which no model can be learnt. `name` is that of the data."""

    @abstractmethod
    def of_whole_team(self) -> Self:
        """Returns the labels of all members' rows in turn, for one process."""

    def tally(self, score: int, scores: Floats, threshold: float) -> QualityTally:
        """Returns what one score of these rows adds to their quality."""
        return OnlyScore(scores)

    def tally_of_equal(self, numbers: list[int], scores: Floats, threshold: float) -> QualityTally:
        """Returns the sum of the tallies of several scores that are the same. Of classes, the first wins."""
        return self.tally(min(numbers), scores, threshold)

    @abstractmethod
    def judged(self, tally: QualityTally, threshold: float) -> Quality:
        """Returns the quality, from the sum of all scores' tallies."""

    def quality(self, scores: Floats, threshold: float) -> Quality:
        """Judges the scores of these rows, of which there is one row for each of `score_count`."""
        tallies = (self.tally(score, row, threshold) for score, row in enumerate(scores))
        return self.judged(reduce(lambda total, tally: total.plus(tally), tallies), threshold)

    def with_positive(self, label: str | None) -> Self:
        """Makes this class the one that a single score speaks of."""
        return self

    def first_unknown(self, positions: Array) -> Occurrence | None:
        """Finds the first label that a model lacks. `positions` has each class's place there, or -1."""
        return None

    def truth(self, positions: Array, class_count: int) -> Array:
        """Returns the right answers in the terms of a model with so many classes, for `measure`."""
        return self.targets(0)

    def _total(self, local: float) -> float:
        return float(self.team.sum(np.array([local], np.float64))[0])


class Classes(Labels):
    """Each row has one class, and `codes` holds its place in `classes`.

    `places` tells where each spelling first stands. `declared` classes were listed by the caller, so neither
    their spelling nor a weight of 0 says anything against them.
    """

    use = "classes"

    def __init__(
        self,
        classes: list[str],
        codes: Array,
        places: Mapping[str, str] | None = None,
        team: Team = ALONE,
        declared: bool = False,
    ) -> None:
        super().__init__(len(codes), classes, team)
        self.codes = codes
        self.places = places or {}
        self.declared = declared

    @property
    def score_count(self) -> int:
        return len(self.classes) if len(self.classes) > 2 else 1

    @property
    def strata(self) -> Array:
        return self.codes

    def recoded(self, classes: list[str], codes: Array) -> Self:
        return type(self)(classes, codes, self.places, self.team, self.declared)

    def take(self, rows: Integers) -> Self:
        return self.recoded(self.classes, self.codes[rows])

    def targets(self, score: int) -> Floats:
        return signs(self.codes, score, self.score_count)

    def identities(self) -> Array:
        return self.codes

    def totals(self, weights: Floats | None = None) -> Floats:
        """Returns the number of rows, or their weight, in each class."""
        return self.team.sum(np.bincount(self.codes, weights, len(self.classes)).astype(np.float64))

    @cached_property
    def _sizes(self) -> Floats:
        return self.totals()

    def are_measurements(self) -> bool:
        """Tells whether so many of the labels are fractions that they cannot be meant as classes."""
        return not self.declared and look_like_measurements(self.classes, int(self._total(self.rows)))

    def require_trainable(self, name: str) -> None:
        if len(self.classes) < 2:
            raise InputError(f"{name}: every row has the class {quoted(self.classes[0])}; training needs two")
        if self.are_measurements():
            raise InputError(
                f"{name}: {len(self.classes):,} different labels in {self._total(self.rows):,.0f} rows look "
                f"like measurements, not classes; {REGRESSION_ADVICE}"
            )

    def of_whole_team(self) -> Self:
        return type(self)(
            self.classes, np.concatenate(self.team.gather(self.codes)), self.places, ALONE, self.declared
        )

    def tally(self, score: int, scores: Floats, threshold: float) -> Winners:
        return Winners(scores, scores > threshold if self.score_count == 1 else score)

    def judged(self, tally: QualityTally, threshold: float) -> ClassQuality:
        assert isinstance(tally, Winners)
        answers = tally.classes
        right = self._total(int(np.count_nonzero(answers == self.codes)))
        totals = self._sizes
        rows = float(totals.sum())
        return ClassQuality(right / rows, float(totals.max()) / rows, self.classes[totals.argmax()])

    def with_positive(self, label: str | None) -> Self:
        if label is not None and place_of_positive(label, self.classes) == 0 and len(self.classes) == 2:
            return self.recoded(self.classes[::-1], 1 - self.codes)
        return self

    def first_unknown(self, positions: Array) -> Occurrence | None:
        unknown = positions[self.codes] < 0
        if not unknown.any():
            return None
        row = int(unknown.argmax())
        return Occurrence(row, self.classes[self.codes[row]])

    def truth(self, positions: Array, class_count: int) -> Array:
        """That is each row's place among the model's classes, or -1."""
        return positions[self.codes]


class LabelSets(Labels):
    """Each row has any number of the classes. `members` has a 1 for each, in that class's column."""

    use = "sets"

    def __init__(self, classes: list[str], members: Matrix, team: Team = ALONE) -> None:
        super().__init__(members.rows, classes, team)
        self.members = members

    @property
    def score_count(self) -> int:
        return len(self.classes)

    def take(self, rows: Integers) -> Self:
        return type(self)(self.classes, self.members.take(rows), self.team)

    def targets(self, score: int) -> Floats:
        targets = np.full(self.rows, -1.0)
        targets[self._rows_with(score)] = 1
        return targets

    @cached_property
    def _by_label(self) -> Matrix:
        return transposed(self.members, column_counts(self.members, 1))

    def _rows_with(self, label: int) -> Array:
        by_label = self._by_label
        assert by_label.indices is not None
        return by_label.indices[by_label.starts[label] : by_label.ends[label]]

    def identities(self) -> Array:
        hashes = self.members.row_hashes(np.arange(len(self.classes), dtype=np.uint64))
        return hashes >> np.uint64(11)  # a float holds 53 bits

    def totals(self) -> Floats:
        """Returns the number of rows that have each label."""
        return self.team.sum(self.members.combine(np.ones(self.rows), 1)[:-1].copy())

    def require_trainable(self, name: str) -> None:
        if not self.classes:
            raise InputError(f"{name}: no row has a label")

    def of_whole_team(self) -> Self:
        return type(self)(self.classes, joined(self.team.gather(to_send(self.members))))

    def tally(self, score: int, scores: Floats, threshold: float) -> Hits:
        called = scores > threshold
        return Hits(int(np.count_nonzero(called)), int(np.count_nonzero(called[self._rows_with(score)])))

    def tally_of_equal(self, numbers: list[int], scores: Floats, threshold: float) -> Hits:
        called = scores > threshold
        right = sum(int(np.count_nonzero(called[self._rows_with(number)])) for number in numbers)
        return Hits(len(numbers) * int(np.count_nonzero(called)), right)

    def judged(self, tally: QualityTally, threshold: float) -> LabelSetQuality:
        assert isinstance(tally, Hits)
        hits = self._total(tally.right)
        called_or_true = self._total(tally.called + self.members.nonzeros)
        return LabelSetQuality(2 * hits / called_or_true if called_or_true else 0.0)

    def first_unknown(self, positions: Array) -> Occurrence | None:
        rows, labels = memberships(self.members)
        unknown = np.flatnonzero(positions[labels] < 0)
        if not len(unknown):
            return None
        return Occurrence(int(rows[unknown[0]]), self.classes[labels[unknown[0]]])

    def truth(self, positions: Array, class_count: int) -> Array:
        """That is a bit for each row and each of the model's labels, as `np.packbits` has them."""
        rows, labels = memberships(self.members)
        places = positions[labels]
        rows = rows[places >= 0]
        places = places[places >= 0]
        bits = np.zeros((self.rows, (class_count + 7) // 8), np.uint8)
        np.bitwise_or.at(bits, (rows, places // 8), (128 >> places % 8).astype(np.uint8))
        return bits


class Numbers(Labels):
    """Each row has a finite number, which a regression predicts."""

    use = "numbers"

    def __init__(self, values: Floats, team: Team = ALONE) -> None:
        super().__init__(len(values), [], team)
        self.values = values

    def take(self, rows: Integers) -> Self:
        return type(self)(self.values[rows], self.team)

    def targets(self, score: int) -> Floats:
        return self.values

    def identities(self) -> Array:
        return self.values

    def require_trainable(self, name: str) -> None:
        with self.team.together():
            if not (np.abs(self.values) <= LARGEST_VALUE).all():
                raise InputError(f"{name}: a regression needs labels that are numbers of at most 1e140")

    def of_whole_team(self) -> Self:
        return type(self)(np.concatenate(self.team.gather(self.values)))

    def judged(self, tally: QualityTally, threshold: float) -> NumberQuality:
        assert isinstance(tally, OnlyScore)
        error = self._total(float(np.abs(self.values - tally.scores).sum())) / self._total(self.rows)
        return NumberQuality(error, self.baseline_error())

    def baseline_error(self) -> float:
        """Returns the mean distance of the numbers from their median."""
        return self._baseline_error

    @cached_property
    def _baseline_error(self) -> float:
        ascending = np.sort(self.values)
        distances = np.abs(ascending - self._median(ascending))
        return self._total(float(distances.sum())) / self._total(self.rows)

    def _median(self, ascending: Floats) -> float:
        team = self.team
        if team.size == 1:
            return float(ascending[self.rows // 2])
        half = self._total(self.rows) / 2
        low = min(team.gather(float(ascending.min(initial=np.inf))))
        high = max(team.gather(float(ascending.max(initial=-np.inf))))
        while low < (middle := low / 2 + high / 2) < high and high - low > MEDIAN_ACCURACY * abs(middle):
            counts = [np.searchsorted(ascending, middle, "left"), np.searchsorted(ascending, middle, "right")]
            below, up_to = team.sum(np.array(counts, np.float64))
            if below <= half:
                low = middle
            if up_to >= half:
                high = middle
        return high


class NoLabels(Labels):
    """The rows are to be scored, or a one-class model is to learn where they lie."""

    use = "none"

    def __init__(self, rows: int, team: Team = ALONE) -> None:
        super().__init__(rows, [], team)

    def take(self, rows: Integers) -> Self:
        return type(self)(len(rows), self.team)

    def targets(self, score: int) -> Floats:
        return np.zeros(self.rows)

    def identities(self) -> Array:
        return np.zeros(self.rows)

    def require_trainable(self, name: str) -> None:
        pass

    def of_whole_team(self) -> Self:
        return type(self)(sum(self.team.gather(self.rows)))

    def judged(self, tally: QualityTally, threshold: float) -> OutlierQuality:
        assert isinstance(tally, OnlyScore)
        outliers = self._total(int(np.count_nonzero(tally.scores <= threshold)))
        return OutlierQuality(outliers / self._total(self.rows))


def signs(codes: Array, score: int, score_count: int) -> Floats:
    """Returns +1 for the rows of a score's class, and -1 for the rest. A single score is the second's."""
    own_class = 1 if score_count == 1 else score
    return 2.0 * (codes == own_class) - 1
