"""What each column of a table holds, and whether that makes it numbers, categories or neither."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from sps_cli.data.categories import DRESSED_NUMBER, FEW_NUMBERS, MISSING, number_in
from sps_cli.data.dataset import RawData
from sps_cli.data.vocabulary import NEARLY_UNIQUE, VARIED_SHARE
from sps_cli.native.rearrange import selected

FEWEST_UNIQUE = 20  # fewer cells may all differ by chance
# Beside numbers, words are meant if they are nearly all; or many and varied, as in ticket numbers; or common
# beside a few whole numbers, as `5more` is.
NEARLY_ALL = 0.9
VARIED_WORDS = 10
COMMON_SHARE = 0.05
COMMON_CELLS = 10


@dataclass(slots=True)
class Contents:
    """Counts a column's cells in the whole team's rows."""

    words: Counter[str] = field(default_factory=Counter)
    numbers: Counter[float] = field(default_factory=Counter)
    missing: int = 0

    @property
    def is_nearly_unique(self) -> bool:
        filled = self.words.total() + self.numbers.total()
        return filled >= FEWEST_UNIQUE and len(self.words) + len(self.numbers) >= NEARLY_UNIQUE * filled

    def as_written(self) -> "Contents":
        """Counts those words as numbers which are words only to keep their spelling, as long IDs are."""
        written = Contents(Counter(), self.numbers.copy(), self.missing)
        for word, count in self.words.items():
            number = number_in(word)
            if number is None:
                written.words[word] = count
            else:
                written.numbers[number] += count
        return written

    @property
    def is_text(self) -> bool:
        words = self.words.total()
        numbers = self.numbers.total()
        sample = list(self.words.items())[:1000]
        if 2 * sum(n for word, n in sample if DRESSED_NUMBER.fullmatch(word)) > sum(n for _, n in sample):
            return False
        if words >= NEARLY_ALL * (words + numbers):
            return True
        if any(number != int(number) for number in self.numbers):
            return words > numbers and len(self.words) >= VARIED_WORDS
        varied = len(self.words) >= VARIED_WORDS and words >= VARIED_SHARE * (words + numbers)
        common = words > numbers or words >= max(COMMON_CELLS, COMMON_SHARE * (words + numbers))
        return varied or common and len(self.numbers) <= FEW_NUMBERS


def contents_of(data: RawData, counted: Collection[int]) -> dict[int, Contents]:
    """Looks into the columns with words or missing values. Numbers are counted only in the `counted` ones."""
    vocabulary = data.vocabulary
    assert vocabulary
    width = len(vocabulary.names)
    rows = data.count_all_rows()
    counts = data.team.sum(data.matrix.combine(np.ones(data.rows), 1)[width:-1].copy())
    found: dict[int, Contents] = defaultdict(Contents, {slot: Contents() for slot in counted})
    for index, count in zip(data.features[width:].tolist(), counts.astype(np.int64).tolist(), strict=True):
        word = vocabulary.word_at(index)
        if count and word.text == MISSING:
            found[word.slot].missing = count
        elif count:
            found[word.slot].words[word.text] = count
    mixed = [slot for slot in sorted(counted) if found[slot].missing + found[slot].words.total() < rows]
    if mixed:
        _count_numbers(data, {slot: found[slot] for slot in mixed}, rows)
    return dict(found)


def _count_numbers(data: RawData, mixed: dict[int, Contents], rows: int) -> None:
    values, columns, _ = selected(data.matrix, np.array(list(mixed))).to_csr()
    by_place = list(mixed.values())
    order = np.lexsort((values, columns))
    columns = columns[order]
    values = values[order]
    firsts = np.flatnonzero((np.diff(columns, prepend=-1) != 0) | (values != np.roll(values, 1)))
    for own in data.team.gather((columns[firsts], values[firsts], np.diff(firsts, append=len(values)))):
        for place, number, cells in zip(*(part.tolist() for part in own), strict=True):
            by_place[place].numbers[number] += cells
    for contents in by_place:
        if zeros := rows - contents.missing - contents.words.total() - contents.numbers.total():
            contents.numbers[0.0] = zeros


def check_kinds(data: RawData) -> None:
    """Refuses stray words among numbers. Afterwards every column with a word is one of categories."""
    vocabulary = data.vocabulary
    assert vocabulary
    guessed = vocabulary.text_slots - vocabulary.given_up - vocabulary.categorical
    contents = contents_of(data, guessed) if guessed else {}
    strays = {slot for slot in guessed if not contents[slot].as_written().is_text}
    for word in vocabulary.words if strays else ():
        if word.slot in strays and word.text != MISSING and number_in(word.text) is None:
            raise vocabulary.stray(word)
