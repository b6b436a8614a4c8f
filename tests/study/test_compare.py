"""sps compare and its two measures."""

import csv
import math
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    CLEAN,
    FIXTURES,
    TRAIN,
    command,
    read_json,
    refusal,
    sps,
    sps_json,
    wait_until,
)

from sps_cli.study.profiles import cost_to_reach, performance_profile, profile_corners, winning_probabilities

NEVER = math.inf
# Five runs of three methods: a clear win, a tie, one arrival, no arrival, and a start that is good enough.
COSTS = np.array([[10, 20, 40], [30, 30, 45], [NEVER, 7, NEVER], [NEVER, NEVER, NEVER], [0, 0, 5]])
SMALL = ["--runs", 2, "--passes", 12, "--bundle-iterations", 6]


def test_winning_probabilities_on_a_worked_table():
    assert winning_probabilities(COSTS).tolist() == [3 / 5, 3 / 5, 0]


def test_profiles_on_a_worked_table():
    assert profile_corners(COSTS) == [1, 1.5, 2, 4]
    expected = [[3, 3, 0], [3, 3, 1], [3, 4, 1], [3, 4, 2], [3, 4, 2]]
    assert_allclose(performance_profile(COSTS, [1.49, 1.5, 2, 4, 1e9]), np.divide(expected, 5))


def test_the_first_arrival_counts():
    costs = [0, 5, 9, 14]
    errors = [2.0, 0.5, 0.9, 0.1]
    assert [cost_to_reach(costs, errors, tau) for tau in (2, 0.9, 0.1, 0.01)] == [0, 5, 14, NEVER]


def runs_of(folder):
    return list(csv.DictReader(Path(folder, "runs.csv").read_text().splitlines()))


def test_the_study_is_complete_fair_and_true_to_train():
    hostile = "=1+<img src=x>$_{.svm"
    shutil.copy(CLEAN, hostile)
    summary = sps_json("compare", TRAIN, hostile, "--preset", "paper", "-o", "study", *SMALL, "--tau", 0.5)
    assert summary == read_json("study/summary.json") and [
        profile["tau"] for profile in summary["profiles"]
    ] == [0.5]
    assert summary["methods"] == ["LS-SPS", "LS-SPS-F", "SPS", "SPS-F", "LS-PS", "LS-PS-F"]
    for name in ("objective", "winning", "profile", "bundle"):
        assert (
            Path(f"study/{name}.png").read_bytes().startswith(b"\x89PNG")
            and "<svg" in Path(f"study/{name}.svg").read_text()
        )
    page = Path("study/report.html").read_text()
    rows = runs_of("study")
    assert re.findall(r'<img [^>]*src="?(\w+)', page) == ["data"] * 4 and "&lt;img src=x&gt;" in page
    assert {row["data"] for row in rows} == {"train.svm", f"'{hostile}"}
    second = [row for row in rows if (row["data"], row["run"]) == ("train.svm", "2")]
    assert len({round(float(row["objective"]), 12) for row in second if row["iteration"] == "0"}) == 1
    assert max(int(row["fev"]) for row in second if row["part"] == "fev") == 12 * 341
    alone = ["train", TRAIN, "--preset", "paper", "--holdout", 0.2, "--seed", 1]
    sps(*alone, "--method", "ls-sps", "--vss", "--max-iter", 5, "--log", "log.json")
    own = [float(row["objective"]) for row in second if (row["method"], row["part"]) == ("LS-SPS", "fev")]
    assert own[:6] == [row["objective"] for row in read_json("log.json")]
    assert summary["data"]["train.svm"]["optima"][1]["objective"] == pytest.approx(
        sps_json(*alone)["objective"], rel=1e-4
    )


@pytest.mark.slow
def test_an_interrupted_study_goes_on_where_it_stopped():
    options = [
        "compare",
        TRAIN,
        "--runs",
        2,
        "--passes",
        60,
        "--no-bundle",
        "--entrant",
        "rules",
        "--entrant",
        "baselines",
    ]
    process = subprocess.Popen(command(*options, "-o", "study"), stderr=subprocess.PIPE)
    journal = Path("study/trials.jsonl")
    wait_until(lambda: journal.exists() and journal.read_text().count("\n") >= 3)
    process.send_signal(signal.SIGINT)
    assert b"Traceback" not in process.communicate()[1] and process.returncode == 130
    journal.write_bytes(journal.read_bytes()[:-9])
    kept = journal.read_text().count("\n")
    assert f"{kept} results were taken" in sps(*options, "-o", "study").err
    assert "Pegasos" in sps(*options, "-o", "whole").out and runs_of("study") == runs_of("whole")
    assert (
        "were taken"
        not in sps("compare", TRAIN, "--l2", 1, *SMALL, "--entrant", "sps", "--no-bundle", "-o", "study").err
    )


def test_a_journal_of_format_1_is_taken_up():
    Path("study").mkdir()
    shutil.copy(FIXTURES / "v1-trials.jsonl", "study/trials.jsonl")
    done = sps(
        "compare",
        CLEAN,
        "--runs",
        1,
        "--passes",
        3,
        "--entrant",
        "ls-sps,vss,memory=2",
        "--no-bundle",
        "-o",
        "study",
    )
    assert "2 results were taken" in done.err


@pytest.mark.parametrize(
    "entrant, words",
    [("newton", "must start with"), ("sps,l2=1", "no option 'l2'"), ("sps,armijo=x", "--armijo must be")],
)
def test_bad_entrants_are_named(entrant, words):
    assert words in refusal("compare", CLEAN, "-o", "study", "--entrant", entrant)
