"""Running the real command, and finding data."""

import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_svmlight_file

import sps_cli

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT))

from benchmarks import datasets  # noqa: E402

CASES, FIXTURES = ROOT / "tests" / "cases", ROOT / "tests" / "fixtures"
CLEAN = CASES / "clean.svm"
TRAIN, TEST = ROOT / "sample_data" / "train.svm", ROOT / "sample_data" / "test.svm"
REFERENCE = datasets.REFERENCE
SPS = [sys.executable, "-m", "sps_cli"]


def data_path(name):
    try:
        return datasets.path_of(name)
    except datasets.MissingData as missing:
        pytest.skip(str(missing))


def optimum(name, setting):
    return next(
        entry for entry in REFERENCE["optima"] if (entry["data"], entry["setting"]) == (name, setting)
    )


def command(*arguments):
    return [*SPS, *map(str, arguments)]


def sps(*arguments, code=0, launcher=(), **settings):
    """Runs the command, checks its exit code, and that it showed no traceback."""
    if isinstance(settings.get("input"), str):
        settings["input"] = settings["input"].encode()
    if "input" not in settings:
        settings.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run([*launcher, *command(*arguments)], capture_output=True, timeout=240, **settings)
    done.out, done.err = (text.decode("utf-8", "surrogateescape") for text in (done.stdout, done.stderr))
    assert "Traceback" not in done.err, done.err
    assert done.returncode == code, done.err
    return done


def refuse_constants(name):
    raise AssertionError(f"{name} is not JSON")


def sps_json(*arguments, **settings):
    return json.loads(sps(*arguments, "--json", **settings).out, parse_constant=refuse_constants)


def refusal(*arguments, **settings):
    return sps(*arguments, code=2, **settings).err


def read_json(path):
    return json.loads(Path(path).read_text(), parse_constant=refuse_constants)


def read_log(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def write_svm(name, X, y):
    rows = (" ".join(f"{j}:{value!r}" for j, value in enumerate(row, 1) if value) for row in X.tolist())
    return write(name, "".join(f"{label} {row}\n" for label, row in zip(y.tolist(), rows, strict=True)))


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def peer_read(path):
    """The file as scikit-learn reads it, column j being feature j, with labels -1 and +1."""
    X, labels = load_svmlight_file(str(path), zero_based=True)
    return X, np.where(labels == labels.max(), 1.0, -1.0)


def dense_weights(model, width):
    x = np.zeros(width)
    x[model["features"]] = model["coef"][0]
    return x


def train(*arguments, **options):
    """`sps_cli.train` for runs that need not converge."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sps_cli.ConvergenceWarning)
        return sps_cli.train(*arguments, **options)


def trace(*arguments, **options):
    rows = []
    return train(*arguments, callback=rows.append, **options), rows
