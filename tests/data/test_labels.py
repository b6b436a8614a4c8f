"""The four kinds of labels, against plain NumPy and scikit-learn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import f1_score

from sps_cli.data.array_labels import labels_of

RNG = np.random.default_rng(0)
MASK = RNG.random((30, 3)) < 0.4
GIVEN = {
    "classes": np.array(list("abc"))[RNG.integers(3, size=30)],
    "sets": MASK,
    "numbers": RNG.normal(size=30),
    "none": None,
}


@pytest.mark.parametrize("use", GIVEN)
@given(st.lists(st.integers(0, 29), min_size=1))
def test_a_subset_has_the_targets_and_identities_of_its_rows(use, rows):
    labels = labels_of(GIVEN[use], 30, use)
    subset = labels.take(np.array(rows))
    assert (subset.use, subset.rows, subset.classes) == (use, len(rows), labels.classes)
    assert (subset.identities() == labels.identities()[rows]).all()
    for score in range(labels.score_count):
        assert (subset.targets(score) == labels.targets(score)[rows]).all()


def test_only_classes_stratify():
    stratified = [use for use, given in GIVEN.items() if labels_of(given, 30, use).strata is not None]
    assert stratified == ["classes"]


def test_each_kind_judges_scores():
    scores = RNG.normal(size=(3, 30))
    labels = {use: labels_of(given, 30, use) for use, given in GIVEN.items()}
    right = np.array(list("abc"))[scores.argmax(axis=0)] == GIVEN["classes"]
    assert labels["classes"].quality(scores, 0.0).accuracy == pytest.approx(right.mean())
    micro_f1 = f1_score(MASK, scores.T > 0.2, average="micro")
    assert labels["sets"].quality(scores, 0.2).micro_f1 == pytest.approx(micro_f1)
    numbers = GIVEN["numbers"]
    errors = [np.abs(numbers - answers).mean() for answers in (scores[0], np.median(numbers))]
    assert labels["numbers"].quality(scores[:1], 0.0) == pytest.approx(errors)
    assert labels["none"].quality(scores[:1], 0.2).outlier_share == pytest.approx(np.mean(scores[0] <= 0.2))


def test_the_positive_class_gets_the_single_score():
    labels = labels_of(["a", "b", "b"], 3, "classes")
    assert labels.targets(0).tolist() == [-1, 1, 1]
    assert labels.with_positive("a").targets(0).tolist() == [1, -1, -1]
    assert labels.with_positive("a").classes == ["b", "a"]
