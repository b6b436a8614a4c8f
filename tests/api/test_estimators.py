"""The estimators inside scikit-learn's own tools."""

import threading

import numpy as np
import pytest
from sklearn.ensemble import BaggingClassifier
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import get_scorer
from threadpoolctl import threadpool_info, threadpool_limits

import sps_cli
from sps_cli import SPSClassifier, SPSRegressor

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


def test_they_warn_as_train_does():
    with pytest.warns(UserWarning, match="'No'.*'no'"):
        SPSClassifier().fit(X, np.array(["yes", "no", "No", "maybe"])[Y])
    with pytest.warns(UserWarning, match="feature 6 looks like a row number"):
        SPSClassifier(scale=True).fit(np.column_stack([X, np.arange(120)]), Y)
    with pytest.warns(UserWarning, match="flattens"):
        SPSRegressor().fit(X, 1e6 * X[:, 0])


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
