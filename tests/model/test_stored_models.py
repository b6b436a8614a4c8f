"""Stored models of each kind that needs format version 2 give the answers that their numbers spell out."""

import numpy as np
import pytest
from scipy.special import expit, softmax
from support import FIXTURES, read_json, sps, write

import sps_cli

ROWS = np.array([[0, 2.0, 0, -1], [0, 0, 1, 0.5], [0, -1, 0.25, 3]])  # column j is the index j
TEXT = "1:2 3:-1\n2:1 3:0.5\n1:-1 2:0.25 3:3\n"


def opened(kind):
    """The model, its document, and the rows' scores by that document."""
    path = FIXTURES / f"v2-{kind}.model.json"
    stored = read_json(path)
    assert stored["format_version"] == 2
    scores = ROWS[:, stored["features"]] @ np.transpose(stored["coef"]) + stored["intercept"]
    return sps_cli.load_model(path), stored, scores


def printed(kind):
    done = sps("predict", FIXTURES / f"v2-{kind}.model.json", write("new.svm", TEXT))
    return done.stdout.decode().splitlines()


@pytest.mark.parametrize("kind", ["calibrated", "multilabel", "multinomial", "one-class", "huber-linear"])
def test_nothing_is_lost_on_the_way_through(kind):
    model, stored, scores = opened(kind)
    assert model.scores(ROWS).reshape(scores.shape) == pytest.approx(scores)
    model.save("again.json")
    assert read_json("again.json") | {"written_by": 0} == stored | {"written_by": 0}


def test_a_threshold_and_a_calibration():
    model, stored, scores = opened("calibrated")
    ((slope, offset),), above = (
        stored["problem"]["calibration"],
        scores[:, 0] > stored["problem"]["threshold"],
    )
    assert above.tolist() != (scores[:, 0] > 0).tolist()
    assert printed("calibrated") == [stored["classes"][int(k)] for k in above]
    assert model.probabilities(ROWS)[:, 1] == pytest.approx(expit(slope * scores[:, 0] + offset))


def test_several_labels():
    _, stored, scores = opened("multilabel")
    assert printed("multilabel") == [",".join(np.array(stored["classes"])[own > 0]) for own in scores]


def test_joint_probabilities():
    model, _, scores = opened("multinomial")
    assert model.probabilities(ROWS) == pytest.approx(softmax(scores, axis=1))


def test_one_class():
    assert printed("one-class") == ["1" if score > 0 else "-1" for score in opened("one-class")[2][:, 0]]
