"""The limits of `--linear` are checked while its lines are read."""

import os
import signal

import numpy as np
import pytest
from support import refusal, sps, write, write_svm

from sps_cli.formats.text import constraints


@pytest.fixture
def parsed(monkeypatch):
    """The numbers of the lines that have been parsed."""
    write_svm("data", np.eye(4)[[0, 1, 2, 3, 0, 1]], np.arange(6) % 2)
    numbers = []
    of_line = constraints._of_line

    def counted(number, tokens):
        numbers.append(number)
        return of_line(number, tokens)

    monkeypatch.setattr(constraints, "_of_line", counted)
    return numbers


def test_reading_ends_at_the_first_line_past_the_limit(parsed):
    error = refusal("train", "data", "--linear", write("rules", "w1 - w2 <= 1\n" * 300_000))
    assert "rules:2001: 2,001 constraints on 2 weights are past the limit" in error and len(parsed) == 2001


def test_both_sides_of_both_limits(parsed, monkeypatch):
    monkeypatch.setattr(constraints, "MOST_CONSTRAINTS", 3)
    monkeypatch.setattr(constraints, "MOST_ENTRIES", 9)
    three = "w1 <= w2 <= w3\nw1 + w2 <= 5\n" + "w4 <= 1\n" * 10
    sps("train", "data", "--linear", write("rules", three))
    assert "rules:13: 4 constraints" in refusal(
        "train", "data", "--linear", write("rules", three + "w1 = w2")
    )
    assert "rules:2: 3 constraints on 4" in refusal(
        "train", "data", "--linear", write("rules", "w1 <= w2 <= w3\nw3 = w4")
    )


def test_all_folds_share_one_reading(parsed):
    sps("tune", "data", "--linear", write("rules", "w1 <= w2 + 7"), "--folds", 2, "--points", 2)
    assert parsed == [1]


def test_a_signal_is_not_put_off_while_the_lines_are_read(parsed, monkeypatch):
    class Heard(BaseException):
        pass

    def hear(*_):
        raise Heard

    monkeypatch.setattr(constraints, "_constraint", lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    earlier = signal.signal(signal.SIGTERM, hear)
    try:
        with pytest.raises(Heard):
            sps("train", "data", "--linear", write("rules", "w1 <= 3\n" * 100))
    finally:
        signal.signal(signal.SIGTERM, earlier)
    assert parsed == [1]
