"""Classes that are almost surely a mistake: missing labels, near twins, merged codes and measurements."""

import re
from collections.abc import Iterator
from unicodedata import normalize

import numpy as np

from sps_cli.data.labels.kinds import Classes
from sps_cli.data.labels.spelling import (
    REGRESSION_ADVICE,
    LabelKey,
    class_positions,
    is_number,
    label_key,
    sort_classes,
)
from sps_cli.system.arrays import Floats
from sps_cli.system.errors import listed, plural, quoted
from sps_cli.system.reporter import Caution
from sps_cli.values import LabelUse

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nat", "null", "\\n", "?", ".", "missing"}
_PADDED_NUMBER = re.compile(r"[+-]?0\d.*|[^eE.,]*+[.,](?:0*+[1-9])++0++")  # 042 and 1.10 are so for a reason
_JOINT = re.compile(r"(?<=[^\W\d])[\s_-]++(?=[^\W\d])")
ALPHABET = 10  # with so many single letters in both cases, the case is meant
TYPO_SHARE = 0.02  # of its twin's rows
SHORTEST_TYPO = 4  # letters
LONGEST_TYPO = 40
MOST_RATINGS = 11  # fractional labels that may still be classes, as from 0 to 5 in halves
MANY_CLASSES = 20  # whole numbers


def label_cautions(labels: Classes, name: str) -> Iterator[Caution]:
    """`name` is that of the data."""
    return _Examination(labels).cautions(name)


class _Examination:
    def __init__(self, labels: Classes) -> None:
        self._classes = labels.classes
        self._counts = labels.totals()
        self._places = labels.places
        self._declared = labels.declared
        self._words = [k for k, label in enumerate(labels.classes) if not is_number(label)]

    def cautions(self, name: str) -> Iterator[Caution]:
        yield from self._missing(name)
        yield from self._twins(name)
        if not self._declared:
            yield from self._merged()
        if look_measured(self._classes, self._counts):
            yield Caution(
                "measurements_as_classes",
                f"{name}: the {len(self._classes):,} labels from {self._classes[0]} to {self._classes[-1]} "
                f"look like measurements, but each is taken for a class; {REGRESSION_ADVICE}.",
            )

    def _rows(self, k: int) -> str:
        return f"{quoted(self._classes[k])} ({self._counts[k]:,.0f} {plural(self._counts[k], 'row')})"

    def _missing(self, name: str) -> Iterator[Caution]:
        for k in self._words:
            label = self._classes[k]
            if label.strip().casefold() not in MISSING and label != "None":
                continue
            others = self._classes[:k] + self._classes[k + 1 :]
            if label == "NA" and len(others) > 1 and all(re.fullmatch("[A-Z]{2}", other) for other in others):
                continue  # a code like the others
            if label == "None" and any(
                other[:1].isupper() for other in others if other not in ("True", "False")
            ):
                continue
            yield Caution(
                "missing_label",
                f"{self._places.get(label, name)}: the label {self._rows(k)} looks missing, but is taken for "
                "a class. Remove those rows.",
            )
            return

    def _twins(self, name: str) -> Iterator[Caution]:
        pairs = []
        if self._words or len(sort_classes(self._classes)) < len(self._classes):
            pairs = [pair for pair in spelled_alike(self._classes) if not self._are_codes(pair)]
            pairs += self._typos()
        if pairs:
            rare = min(pairs[0], key=self._counts.__getitem__)
            twins = "; ".join(f"{self._rows(one)} and {self._rows(other)}" for one, other in pairs[:3])
            if len(pairs) > 3:
                twins += " and more"
            yield Caution(
                "twin_labels",
                f"{self._places.get(self._classes[rare], name)}: labels that are nearly the same are taken "
                f"for different classes: {twins}. Spell each class in one way.",
            )

    def _are_codes(self, pair: tuple[int, int]) -> bool:
        """Tells whether two classes are numbers, of which one is padded as `042` is."""
        labels = [self._classes[k] for k in pair]
        return all(map(is_number, labels)) and any(map(_PADDED_NUMBER.fullmatch, labels))

    def _typos(self) -> Iterator[tuple[int, int]]:
        """Finds each rare word that becomes a common one if each drops at most one letter."""
        commonest: dict[str, int] = {}
        for k in sorted(self._words, key=lambda k: -self._counts[k]):
            label = self._classes[k]
            if SHORTEST_TYPO <= len(label) <= LONGEST_TYPO and label.isalpha():
                forms = (label, *(label[:i] + label[i + 1 :] for i in range(len(label))))
                twin = max((commonest.setdefault(form, k) for form in forms), key=self._counts.__getitem__)
                same = self._classes[twin].casefold() == label.casefold()
                if self._counts[k] <= min(TYPO_SHARE * self._counts[twin], 3) and not same:
                    yield twin, k

    def _merged(self) -> Iterator[Caution]:
        spellings: dict[int, list[str]] = {}
        for text, k in zip(self._places, class_positions(self._places, self._classes).tolist(), strict=True):
            spellings.setdefault(k, []).append(text)
        for texts in spellings.values():
            marks = {mark for text in texts for mark in ".," if mark in text}
            if len(texts) > 1 and (
                self._words or len(marks) > 1 or any(map(_PADDED_NUMBER.fullmatch, texts))
            ):
                yield Caution(
                    "merged_labels",
                    f"{self._places[texts[1]]}: the labels {listed(texts)} are the same number, and so one "
                    "class. If they are different codes, put a letter before each.",
                )
                return


def spelled_alike(labels: list[str]) -> list[tuple[int, int]]:
    """Finds the pairs that are equal but for case, width, quotes, final stops, and what joins two words."""
    first: dict[LabelKey, int] = {}
    pairs = []
    for k, label in enumerate(labels):
        bare = (
            _JOINT.sub("", normalize("NFKC", label).strip().strip("'\"").rstrip(".,;:!").strip().casefold())
            or label
        )
        if (twin := first.setdefault(label_key(bare), k)) != k:
            pairs.append((twin, k))
    longer = [pair for pair in pairs if len(labels[pair[0]]) > 1]
    return longer if len(pairs) - len(longer) >= ALPHABET else pairs


def unknown_label(label: str, classes: list[str], use: LabelUse, any_known: bool) -> str:
    """Says why a label of new rows is refused. Leaving it out helps only where it is no class misspelt."""
    fault = f"the label {quoted(label)} was never seen in training"
    for one, other in spelled_alike([label, *classes]):
        if one == 0:
            twin = classes[other - 1]
            return f"{fault}, but {quoted(twin)} was; {_respelling(label, twin)}"
    fault += f"; the model knows {listed(classes)}"
    if not any_known:
        return f"{fault}, and none of the labels here so far is among them; are these the right labels?"
    what = "labels" if use == "sets" else "rows"
    return f"{fault} (to leave such {what} out, pass --skip-unknown-labels to evaluate)"


def _respelling(label: str, twin: str) -> str:
    if label == f"{twin}.":
        return "remove the dot at the end of the labels"
    if twin == f"{label}.":
        return "training's labels end in a dot, so add one here or remove it there"
    if label.casefold() == twin.casefold():
        return "write the labels in the same case"
    return "spell the labels as training did"


def look_measured(classes: list[str], counts: Floats) -> bool:
    """Classes are numbered from about 0, or by codes, and their sizes do not follow their numbers."""
    if len(classes) <= MOST_RATINGS or not all(map(is_number, classes)):
        return False
    numbers = [number for _, number, _ in map(label_key, classes)]
    if any(number != int(number) for number in numbers):
        return True
    if len(classes) < MANY_CLASSES:
        return False
    low = min(numbers)
    span = max(numbers) - low + 1
    numbered = abs(low) <= 1 and span == len(classes)
    scattered = np.mean(counts == 1) > 0.3 and not numbered
    adrift = abs(low) > 2 and 2 * span <= 3 * len(classes)
    # A bell: sizes that rise and fall smoothly.
    logs = np.log(np.maximum(counts, 1))
    smooth = np.square(np.diff(logs)).mean() < 0.6 * logs.var()
    return bool(scattered or adrift or smooth and 10 * max(counts[0], counts[-1]) < counts.max())
