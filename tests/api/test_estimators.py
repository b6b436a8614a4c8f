"""The estimators inside scikit-learn's own tools."""

import re
import threading
from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.ensemble import BaggingClassifier
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import get_scorer
from support import warnings_of
from threadpoolctl import threadpool_info, threadpool_limits

import sps_cli
from sps_cli import SPSClassifier, SPSRegressor
from sps_cli.data.repeats import MOST_COPIES, kept_apart
from sps_cli.workflows.in_memory import labelled_array

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(120, 6)), np.arange(120) % 4
X[np.arange(120), Y] += 3


@pytest.mark.parametrize("kept", [[1, 3], [0, 1, 3]])
def test_a_class_of_weight_zero_keeps_its_place(kept):
    used = np.isin(Y, kept)
    model = SPSClassifier(loss="logistic").fit(X, Y, sample_weight=1.0 * used)
    alone = SPSClassifier(loss="logistic").fit(X[used], Y[used])
    assert model.classes_.tolist() == [0, 1, 2, 3] and (model.predict(X) == alone.predict(X)).all()
    assert model.predict_proba(X)[:, kept] == pytest.approx(alone.predict_proba(X))
    assert np.isfinite(get_scorer("neg_log_loss")(model, X, Y))


def test_bagging_with_a_rare_class():
    y = np.where(np.arange(120) == 0, 9, Y)
    bagging = BaggingClassifier(SPSClassifier(loss="logistic"), 8, random_state=0).fit(X, y)
    assert bagging.predict_proba(X).shape == (120, 5) and bagging.score(X, y) > 0.9


def test_class_weights_in_a_string_go_by_label():
    y = np.where(Y == 0, 1, 2)
    named, mapped = (SPSClassifier(class_weight=weights).fit(X, y) for weights in ("1=100", {1: 100}))
    assert named.coef_ == pytest.approx(mapped.coef_)
    with pytest.raises(ValueError, match="the class weights name '0'"):
        SPSClassifier(class_weight="0=100").fit(X, y)


def test_selection_keeps_every_weight_that_l1_leaves():
    targets = X @ [9, 0.5, 0.4, 0, 0, 0]
    selector = SelectFromModel(SPSRegressor(l1=0.05)).fit(X, targets)
    assert selector.get_support().tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize(
    "X, y, options, words",
    [
        (X, np.array(["yes", "no", "No", "maybe"])[Y], {}, "'No'.*'no'"),
        (np.column_stack([X, np.arange(120)]), Y, {"scale": True}, "feature 6 looks like a row number"),
        (X, 1e6 * X[:, 0], {"loss": "absolute"}, "flattens"),
        (X, X[:, 0], {"loss": "absolute", "quantile": 0.9}, "no effect"),
        (np.ones((120, 1)), Y > 0, {}, "no better than the baseline"),
        (X, Y, {"max_iter": 0}, "did not converge"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_they_warn_as_train_does(X, y, options, words):
    estimator = (SPSRegressor if "loss" in options else SPSClassifier)(**options)
    _, own = warnings_of(estimator.fit, X, y)
    _, of_train = warnings_of(sps_cli.train, X, y, intercept=True, **options)
    assert re.search(words, own[0]) and [without_figures(text) for text in own] == [
        without_figures(text) for text in of_train
    ]


def without_figures(message):
    """The estimators solve the rows in another order, so their errors differ within the tolerance.

    They have no presets either, and say who has.
    """
    return re.sub(r"its error is \S+|the function train with ", "", message)


def test_repeated_rows_are_calibrated_as_train_does():
    rng = np.random.default_rng(0)
    switches = 1.0 * rng.integers(2, size=(2000, 2))
    y = rng.random(2000) < np.where(switches[:, 0], 0.82, 0.18)
    chances = SPSClassifier(calibrate=True).fit(switches, y).predict_proba([[0, 1], [1, 0]])
    model = sps_cli.train(switches, y, intercept=True, calibrate=True)
    assert chances == pytest.approx(model.probabilities([[0, 1], [1, 0]]), abs=0.005)
    assert chances[:, 1] == pytest.approx([0.18, 0.82], abs=0.03)


@pytest.mark.parametrize("calibrate", [False, True])
def test_the_result_speaks_of_the_rows_that_were_given(calibrate):
    switches = 1.0 * (X[:, :2] > 1)
    model = SPSClassifier(calibrate=calibrate).fit(switches, Y == 0)
    assert model.result_["rows"] == 120 and model.result_["baseline_accuracy"] == 0.75
    assert model.result_["train_accuracy"] == pytest.approx(model.score(switches, Y == 0))


@pytest.mark.parametrize("largest, are_copies", [(MOST_COPIES, True), (MOST_COPIES + 1, False), (2.5, False)])
def test_only_small_whole_weights_become_copies_in_the_folds(largest, are_copies):
    weights = np.where(np.arange(120) % 7, 1, largest)
    rows = replace(labelled_array(X, Y, "classes"), weights=weights.astype(float))
    arranged = kept_apart(rows)
    assert np.bincount(arranged.rows, arranged.weights).tolist() == weights.tolist()
    assert len(arranged.rows) == (weights.sum() if are_copies else 120)


def test_calibrated_answers_follow_the_probabilities_unless_classes_are_weighted():
    flowers, species = load_iris(return_X_y=True)
    model = SPSClassifier(calibrate=True).fit(flowers, species)
    assert (model.predict(flowers) == model.predict_proba(flowers).argmax(axis=1)).all()
    weighted = [SPSClassifier(class_weight={1: 9}, calibrate=each).fit(flowers, species) for each in (0, 1)]
    assert (weighted[0].predict(flowers) == weighted[1].predict(flowers)).mean() > 0.98


def test_spellings_of_one_number_stay_apart_with_their_own_weights():
    y = np.array(["042", "42"])[Y % 2]
    model, messages = warnings_of(SPSClassifier(class_weight="042=1000").fit, X[:, 4:], y)
    assert (model.predict(X[:, 4:]) == "042").all() and not any("same number" in text for text in messages)


def test_overlapping_fits_give_blas_its_threads_back():
    first_inside, second_inside, first_done = (threading.Event() for _ in range(3))

    def first():
        sps_cli.train(X, Y > 1, callback=lambda row: (first_inside.set(), second_inside.wait(30)))
        first_done.set()

    with threadpool_limits(2, "blas"):
        before = [pool["num_threads"] for pool in threadpool_info()]
        thread = threading.Thread(target=first)
        thread.start()
        assert first_inside.wait(30)
        sps_cli.train(X, Y > 1, callback=lambda row: (second_inside.set(), first_done.wait(30)))
        thread.join()
        assert [pool["num_threads"] for pool in threadpool_info()] == before


@pytest.mark.parametrize("options", [{"loss": "logistic"}, {"loss": "multinomial"}, {"calibrate": True}])
@pytest.mark.parametrize("classes", [2, 3])
def test_log_probabilities_stay_finite(options, classes):
    rng = np.random.default_rng(0)
    y = np.arange(60) % classes
    X = np.eye(3)[y] + rng.normal(0, 0.5, (60, 3))
    fitted = SPSClassifier(**options).fit(X, y)
    assert fitted.predict_log_proba(X) == pytest.approx(np.log(fitted.predict_proba(X)))
    assert (fitted.predict_proba(1e4 * X) == 0).any() and np.isfinite(fitted.predict_log_proba(1e4 * X)).all()
    assert not hasattr(SPSClassifier(), "predict_log_proba")
