"""What each release pickled opens whole."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from support import FIXTURES

import sps_cli

X = np.array([[0, 1.0], [1, 0], [2, 2], [0, 3], [3, 0], [4, 5]])
LABELS, TARGETS = list("abcabc"), X @ [2, -1] + 3
POINTS = np.array([[-2, -1.0], [0, 0.1], [1.5, 2]])

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def opened(name, version=1):
    return pickle.loads((FIXTURES / f"v{version}-{name}.pickle").read_bytes())


def test_a_model_predicts_saves_and_starts_a_run():
    model, options = opened("model"), {"loss": "logistic", "intercept": True, "scale": True}
    assert model.predict(X).tolist() == LABELS and model.result["converged"]
    assert model.probabilities(X) == pytest.approx(
        sps_cli.train(X, LABELS, **options).probabilities(X), abs=0.01
    )
    model.save("model.json")
    assert sps_cli.load_model("model.json").problem == model.problem
    again = sps_cli.train(X, LABELS, init=model, **options)
    assert again.result["objective"] <= model.result["objective"] * (1 + 1e-12)


def test_a_classifier_predicts_and_fits_again():
    classifier = opened("classifier")
    assert classifier.predict(X).tolist() == LABELS and classifier.get_params()["C"] == 10
    assert clone(classifier).fit(X, LABELS).coef_ == pytest.approx(classifier.coef_, abs=0.02)


def test_a_regressor_predicts_and_fits_again():
    regressor = opened("regressor")
    assert regressor.predict(X) == pytest.approx(TARGETS, abs=1e-3) and regressor.quantile == 0.8
    assert regressor.fit(X, TARGETS + 1).intercept_ == pytest.approx(4, abs=1e-3)


def test_a_model_of_a_table_encodes_new_rows():
    model = opened("table-model", 2)
    rows = pd.DataFrame({"colour": ["green", "red", "blue"], "size": [1, None, 12.0]})
    assert model.predict(rows).tolist() == ["no", "no", "yes"]
    assert model.probabilities(rows)[:, 1] == pytest.approx([0.04794422, 0.35403113, 0.99781418])
    model.save("model.json")
    assert sps_cli.load_model("model.json").scores(rows) == pytest.approx(model.scores(rows))


def test_a_calibrated_classifier_keeps_its_probabilities():
    classifier = opened("calibrated", 2)
    assert classifier.predict_proba(POINTS)[:, 1] == pytest.approx([0.009539672, 0.4710641, 0.988903])
    assert classifier.predict(POINTS).tolist() == ["a", "a", "b"]


def test_a_calibrated_classifier_of_three_classes_keeps_its_probabilities():
    classifier = opened("calibrated-three", 2)
    assert classifier.predict_proba(POINTS)[1] == pytest.approx([0.3783424, 0.3536066, 0.2680511])
    assert classifier.predict(POINTS).tolist() == [0, 0, 2]


def test_a_multilabel_model_predicts():
    assert opened("multilabel-model", 2).predict(POINTS).tolist() == [[0, 0], [0, 1], [1, 1]]


@pytest.mark.parametrize("loss, mean_loss", [("hinge", 1.67619603), ("multinomial", 0.39380875)])
def test_a_model_that_was_pickled_with_its_loss_evaluates(loss, mean_loss):
    model = opened("evaluated-models", 2)[loss]
    assert sps_cli.evaluate(model, POINTS, [0, 1, 2])["mean_loss"] == pytest.approx(mean_loss)


def test_new_pickles_name_only_classes_that_stay_where_they_are():
    frame = pd.DataFrame({"colour": list("rgbrgb"), "size": [1, None, 3, 4, 5, 6]})
    model = sps_cli.train(frame, LABELS, loss="logistic")
    sps_cli.evaluate(model, frame, LABELS)
    estimators = [
        sps_cli.SPSClassifier(calibrate=True).fit(X, LABELS),
        sps_cli.SPSRegressor().fit(X, TARGETS),
    ]
    named = set(re.findall(rb"sps_cli\.[a-z_.]+", pickle.dumps([model, *estimators])))
    assert named == {
        b"sps_cli.api.model",
        b"sps_cli.model.linear",
        b"sps_cli.data.encoding",
        b"sps_cli.estimator",
    }
