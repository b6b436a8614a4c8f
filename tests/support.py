"""Running the real command, and finding data."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from unittest import mock

import numpy as np
import pytest
from sklearn.datasets import load_svmlight_file

import sps_cli
from sps_cli.cli import console, signals
from sps_cli.cli.main import run
from sps_cli.data.preparation import encode
from sps_cli.workflows.in_memory import labelled_array

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT))

from benchmarks import datasets  # noqa: E402

CASES, FIXTURES = ROOT / "tests" / "cases", ROOT / "tests" / "fixtures"
CLEAN, TRAPS = CASES / "clean.svm", CASES / "traps"
RAW = CASES / "raw"
TRAIN, TEST = ROOT / "sample_data" / "train.svm", ROOT / "sample_data" / "test.svm"
REFERENCE = datasets.REFERENCE
SPS = [sys.executable, "-m", "sps_cli"]


def data_path(name):
    try:
        return datasets.path_of(name)
    except datasets.MissingData as missing:
        pytest.skip(str(missing))


def table_path(name):
    return data_path(f"tables/{name}")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def optimum(name, setting):
    return next(
        entry for entry in REFERENCE["optima"] if (entry["data"], entry["setting"]) == (name, setting)
    )


def command(*arguments):
    return [*SPS, *map(str, arguments)]


@contextmanager
def redirected(descriptor, file):
    """Both the descriptor and Python's stream, as a shell would set them."""
    name, kept = ("stdin", "stdout", "stderr")[descriptor], os.dup(descriptor)
    os.dup2(file.fileno(), descriptor)
    try:
        with (
            open(descriptor, "w" if descriptor else "r", encoding="utf-8", closefd=False) as stream,
            mock.patch.object(sys, name, stream),
        ):
            yield
    finally:
        os.dup2(kept, descriptor)
        os.close(kept)


def call(arguments):
    """The command in this process, which spares it the start of Python and NumPy."""
    handlers = {number: signal.getsignal(number) for number in signals.SIGNALS}
    with open(os.devnull) as nothing, TemporaryFile() as out, TemporaryFile() as err:
        try:
            with redirected(0, nothing), redirected(1, out), redirected(2, err):
                console.begin_command(False)
                code = run(list(map(str, arguments)))
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        out.seek(0), err.seek(0)
        return subprocess.CompletedProcess(arguments, code, out.read(), err.read())


def sps(*arguments, code=0, launcher=(), **settings):
    """Runs the command, checks its exit code, and that it showed no traceback.

    It gets a process of its own with a launcher, or with any setting of `subprocess.run`.
    """
    if isinstance(settings.get("input"), str):
        settings["input"] = settings["input"].encode()
    if launcher or settings:
        if "input" not in settings:
            settings.setdefault("stdin", subprocess.DEVNULL)
        done = subprocess.run([*launcher, *command(*arguments)], capture_output=True, timeout=240, **settings)
    else:
        done = call(arguments)
    done.out, done.err = (text.decode("utf-8", "surrogateescape") for text in (done.stdout, done.stderr))
    assert "Traceback" not in done.err, done.err
    assert done.returncode == code, done.err
    return done


def refuse_constants(name):
    raise AssertionError(f"{name} is not JSON")


def sps_json(*arguments, **settings):
    return json.loads(sps(*arguments, "--json", **settings).out, parse_constant=refuse_constants)


def codes_of(report):
    return [warning["code"] for warning in report["warnings"]]


def refusal(*arguments, **settings):
    return sps(*arguments, code=2, **settings).err


def same_report(expected):
    """Equal but for the order of sums, which differs between processors, storages and ranks."""
    if isinstance(expected, dict):
        return {key: same_report(value) for key, value in expected.items()}
    if isinstance(expected, list):
        return [same_report(value) for value in expected]
    return pytest.approx(expected, rel=1e-9) if isinstance(expected, float) else expected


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


def sample_arrays():
    data = sps_cli.load(TRAIN)
    return data.to_scipy().toarray()[:, 1:], np.where(data.labels == "malignant", 1.0, -1.0)


def dataset_of(X, y, use):
    return encode(labelled_array(X, y, use))


def dense_weights(model, width):
    x = np.zeros(width)
    x[model["features"]] = model["coef"][0]
    return x


def train(*arguments, **options):
    """`sps_cli.train` for runs that need not converge."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return sps_cli.train(*arguments, **options)


def warnings_of(function, *arguments, **options):
    """What the function returns, and the messages of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), [str(warning.message) for warning in caught]


def features_in(*arguments, **options):
    """Each feature of a table by its name, as a dense column."""
    data = sps_cli.load(*arguments, **options)
    return dict(zip(data.feature_names, data.to_scipy().toarray()[:, data.features].T, strict=True))


def trace(*arguments, **options):
    rows = []
    return train(*arguments, callback=rows.append, **options), rows
