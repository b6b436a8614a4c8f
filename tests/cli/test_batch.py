"""Outputs, signals and checkpoints: nothing is lost."""

import json
import os
import resource
import shutil
import signal
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_wine
from support import (
    CLEAN,
    FIXTURES,
    TRAIN,
    command,
    dataset_of,
    read_json,
    read_log,
    refusal,
    slow,
    sps,
    sps_json,
    wait_until,
    write,
    write_svm,
)

from sps_cli.settings import Settings
from sps_cli.system.team import Watch
from sps_cli.workflows.fit import fit
from sps_cli.workflows.orders import Hooks

ENDLESS = ["--method", "ls-sps", "--vss", "--tol", 0, "--max-iter", 10**9]


def lines_in(name):
    return Path(name).read_text().count("\n") if os.path.exists(name) else 0


def started(*arguments):
    return subprocess.Popen(
        command(*arguments), stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


@pytest.mark.parametrize("option", ["-o", "--log", "--checkpoint"])
def test_an_unwritable_output_is_found_before_any_reading(option):
    assert "cannot write missing/out.json" in refusal(
        "train", write("bad", "1 x"), option, "missing/out.json"
    )
    os.mkdir("folder.json")
    assert "folder" in refusal("train", "bad", option, "folder.json")


def test_no_output_overwrites_an_input_under_any_name():
    shutil.copy(CLEAN, "data.csv")
    os.symlink("data.csv", "soft.csv")
    os.link("data.csv", "hard.csv")
    for options in (
        ["-o", "./data.csv"],
        ["-o", "soft.csv"],
        ["--log", "hard.csv"],
        ["--checkpoint", "data.csv"],
    ):
        assert "overwrite the input" in refusal("train", "data.csv", *options)
    with open("data.csv") as redirected:
        assert "overwrite the input" in refusal("train", "-", "-o", "data.csv", stdin=redirected)
    assert "overwrite the input" in refusal("train", CLEAN, "--test", "data.csv", "-o", "data.csv")
    assert "overwrite the input" in refusal(
        "predict", FIXTURES / "v1.model.json", "data.csv", "-o", "hard.csv"
    )
    assert "two outputs" in refusal("train", CLEAN, "-o", "x.json", "--log", "x.json")
    assert "two outputs" in refusal("train", CLEAN, "-o", "-", "--json")
    assert Path("data.csv").read_bytes() == CLEAN.read_bytes()


def file_size_cap(size):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}


def test_a_failed_run_or_a_full_disk_leaves_the_earlier_files():
    write("model", "earlier")
    write("log.csv", "earlier")
    refusal("train", write("bad", "1 x"), "-o", "model", "--log", "log.csv")
    refusal("train", write("bad", "1 1:1"), "-o", "model", "--log", "log.csv")
    assert "cannot write model" in sps("train", CLEAN, "-o", "model", code=1, **file_size_cap(200)).err
    assert Path("model").read_text() == Path("log.csv").read_text() == "earlier"
    assert sorted(os.listdir()) == ["bad", "log.csv", "model"]


def test_a_log_that_fills_the_disk_does_not_cost_the_model():
    done = sps(
        "train", TRAIN, "--method", "sps", "-o", "model", "--log", "log.csv", code=1, **file_size_cap(5000)
    )
    assert "cannot write log.csv" in done.err and read_json("model")["result"]["iterations"] == 1000


def test_a_closed_pipe_does_not_cost_the_model():
    process = started("train", TRAIN, "--method", "sps", "--log", "-", "-o", "model")
    process.stderr.close()
    assert json.loads(process.stdout.readline())["iteration"] == 0
    process.stdout.close()
    assert process.wait() == 0 and read_json("model")["result"]["iterations"] == 1000


@pytest.mark.parametrize("number, classes", [(signal.SIGINT, 2), (signal.SIGTERM, 2), (signal.SIGINT, 3)])
def test_a_signal_saves_the_best_model_and_closes_the_logs(number, classes):
    data = TRAIN if classes == 2 else write_svm("wine", *load_wine(return_X_y=True))
    process = started(
        "train", data, *ENDLESS, "-o", "model", "--log", "log.jsonl", "--log", "log.json", "--json"
    )
    wait_until(lambda: lines_in("log.jsonl") > 60)
    process.send_signal(number)
    out, err = process.communicate(timeout=30)
    result = read_json("model")["result"]
    assert process.returncode == 128 + number and b"Traceback" not in err
    assert (result["stop_reason"], result["interrupted"], json.loads(out)["converged"]) == (
        "interrupted",
        True,
        False,
    )
    assert read_json("log.json") == read_log("log.jsonl")
    assert sps_json("evaluate", "model", data)["objective"] == pytest.approx(result["objective"])


def test_a_signal_while_reading_writes_nothing():
    process = started("train", "-", "-o", "model")
    process.stdin.write(CLEAN.read_bytes() * 1000)  # more than a pipe holds, so the command is reading
    process.stdin.flush()
    process.send_signal(signal.SIGINT)
    assert (process.wait(30), process.stderr.read(), os.listdir()) == (130, b"", [])


class Impatient(Watch):
    """Interrupts at the given look, wherever in a solver that falls."""

    def __init__(self, looks):
        super().__init__()
        self.looks = looks

    def check(self, team, grace=0.0, **more):
        self.looks -= 1
        if self.looks == 0:
            self.interrupted_at = 0.0
        super().check(team, grace, **more)


@pytest.mark.parametrize(
    "options", [{}, {"c": 1e3}, {"l1": 0.01, "l2": 0}, {"method": "ls-sps", "vss": True}, {"method": "pbm"}]
)
def test_every_inner_loop_can_be_interrupted_with_a_true_result(options):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 20))
    y = np.sign(X[:, 0] + rng.normal(size=300))
    for looks in range(1, 25):
        watch = Impatient(looks)
        model = fit(dataset_of(X, y, "classes"), Settings(tol=0, **options), Hooks(watch=watch)).model
        assert model.result["stop_reason"] == "interrupted" and watch.looks == 0
        assert model.result["objective"] == pytest.approx(
            model.penalty() + np.maximum(0, 1 - y * (X @ model.coef[0])).mean()
        )


def outcome(name):
    model = read_json(name)
    return model["coef"], [model["result"][key] for key in ("objective", "lower_bound", "iterations", "fev")]


@pytest.mark.parametrize("stop", [0, 7, 50, 57, 130])
@pytest.mark.parametrize(
    "options",
    [
        ["--method", "ls-sps", "--vss", "--init", "uniform", "--intercept"],
        [
            "--method",
            "sps",
            "--vss",
            "--redraw",
            "--spectral-rule",
            "abbmin",
            "--spectral-difference",
            "next",
        ],
        ["--method", "pbm", "--vss"],
    ],
    ids=["ls-sps", "sps", "pbm"],
)
def test_a_resumed_run_reaches_the_same_bits(options, stop):
    sps("train", TRAIN, *options, "--tol", 0, "--max-iter", 220, "-o", "whole")
    sps("train", TRAIN, *options, "--tol", 0, "--max-iter", stop, "--checkpoint", "state")
    sps("train", TRAIN, *options, "--tol", 0, "--max-iter", 220, "--resume", "state", "-o", "resumed")
    assert outcome("resumed") == outcome("whole")


@pytest.mark.parametrize("classes", [2, slow(3)])
def test_kill_9_again_and_again(classes):
    data = TRAIN if classes == 2 else write_svm("wine", *load_wine(return_X_y=True))
    options = ["train", data, "--method", "ls-sps", "--vss", "--tol", 0, "--max-iter", 300]
    saving = ["--checkpoint", "state", "--checkpoint-every", 0, "--log", "log.jsonl"]
    for attempt, lines in enumerate((5, 60, 170)):
        process = started(*options, *saving, *["--resume", "state"] * bool(attempt))
        wait_until(lambda lines=lines: lines_in("log.jsonl") >= lines)
        process.kill()
        process.communicate()
    sps(*options, "--resume", "state", "--log", "log.jsonl", "-o", "resumed")
    sps(*options, "--log", "whole.jsonl", "-o", "whole")
    assert outcome("resumed") == outcome("whole")
    rows = [
        sorted((r["classifier"], r["iteration"], r["objective"]) for r in read_log(name))
        for name in ("log.jsonl", "whole.jsonl")
    ]
    assert rows[0] == rows[1]


@pytest.mark.parametrize("options", [[], ["-c", 1000], ["--l1", 0.01, "--l2", 0]])
def test_auto_resumes_to_the_same_optimum(options):
    options = ["train", TRAIN, *options, "--tol", 1e-9]
    early = sps_json(*options, "--max-iter", 4, "--checkpoint", "state")
    resumed = sps_json(*options, "--resume", "state", "--checkpoint", "state")
    assert not early["converged"] and resumed["converged"]
    assert resumed["objective"] == pytest.approx(sps_json(*options)["objective"], rel=2e-9)
    assert sps_json(*options, "--resume", "state")["iterations"] == resumed["iterations"]


def test_changed_data_or_settings_are_refused():
    sps("train", CLEAN, "--max-iter", 1, "--checkpoint", "state")
    lines = CLEAN.read_text().splitlines(keepends=True)
    for changed in (
        "".join(lines).replace("1.02 3", "1.03 3"),
        "".join(lines[::-1]),
        "".join(lines).replace("-1 ", "0 "),
    ):
        assert "the data changed" in refusal("train", write("data", changed), "--resume", "state")
    assert "the data changed" in refusal(
        "train", CLEAN, "--resume", "state", "--weights", write("w", "1\n" * 15 + "2\n")
    )
    assert "seed was 0, now 1" in refusal("train", CLEAN, "--resume", "state", "--seed", 1)
    sps("train", CLEAN, "--method", "ls-sps", "--max-iter", 1, "--checkpoint", "banded")
    assert 'kink_band was "auto", now 0' in refusal(
        "train", CLEAN, "--method", "ls-sps", "--kink-band", 0, "--resume", "banded"
    )
    assert "l2 was" in refusal("train", CLEAN, "--resume", "state", "--l2", 1)
    assert "damaged" in refusal("train", CLEAN, "--resume", write("cut", Path("state").read_bytes()[:-30]))
    with zipfile.ZipFile("newer", "w") as archive, archive.open("document.npy", "w") as member:
        np.save(member, np.frombuffer(b'{"format_version": 4}', np.uint8))
    assert "newer" in refusal("train", CLEAN, "--resume", "newer")


@pytest.mark.parametrize("method", ["auto", "ls-sps", "pbm"])
def test_checkpoints_and_logs_of_format_1_open_whole(method):
    options = ["train", CLEAN, "--method", method, "--vss", "--l2", 0.1, "--tol", 1e-9, "--max-iter", 40]
    shutil.copy(FIXTURES / f"v1-{method}.log.csv", "log.csv")
    resumed = sps_json(*options, "--resume", FIXTURES / f"v1-{method}.checkpoint", "--log", "log.csv")
    assert resumed["objective"] == pytest.approx(sps_json(*options)["objective"], rel=1e-7)
    assert Path("log.csv").read_text().startswith((FIXTURES / f"v1-{method}.log.csv").read_text())
    assert lines_in("log.csv") == resumed["iterations"] + 2


def test_a_checkpoint_of_format_1_goes_on_without_the_kink_band():
    options = ["train", CLEAN, "--method", "ls-sps", "--vss", "--l2", 0.1, "--tol", 0]
    old = ["--resume", FIXTURES / "v1-ls-sps.checkpoint"]
    assert "without the kink band" in sps(*options, *old, "--max-iter", 30, "--checkpoint", "state").err
    resumed = sps_json(*options, "--resume", "state", "--max-iter", 70)
    published = sps_json(*options, "--kink-band", 0, "--max-iter", 70)
    assert resumed["kink_band_opened"] is None and resumed["iterations"] == 70
    assert resumed["objective"] == pytest.approx(published["objective"], rel=1e-7)
    assert 'kink_band was 0, now "auto"' in refusal(*options, *old, "--kink-band", "auto")


@pytest.mark.parametrize("name", ["v2-band", "v3-band"])
def test_a_stored_checkpoint_opens_with_its_band(name):
    resumed = sps_json(
        "train", CLEAN, "--method", "ls-sps", "--vss", "--resume", FIXTURES / f"{name}.checkpoint"
    )
    assert resumed["converged"] and resumed["kink_band_opened"] == 51 and resumed["iterations"] > 53


@pytest.mark.parametrize("band", [[], ["--kink-band", "auto"]], ids=str)
def test_a_smooth_loss_of_format_2_goes_on_without_the_band(band):
    options = ["train", CLEAN, "--method", "ls-sps", "--loss", "logistic", "--tol", 0, "--max-iter", 60]
    resumed = sps_json(*options, *band, "--resume", FIXTURES / "v2-logistic.checkpoint")
    assert resumed["kink_band_opened"] is None and resumed["iterations"] == 60
    assert resumed["objective"] == pytest.approx(sps_json(*options, "--kink-band", 0)["objective"], rel=1e-7)
