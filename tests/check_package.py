"""Installs the package each way that users do, outside the checkout, and runs the main job.

With no argument it checks the wheel built from the sdist. `git` installs the last commit.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ROUTES = ("wheel", "sdist", "git", "plain", "oldest")
PLAIN = {"SPS_OPENMP": "0", "SPS_SIMD": "0"}


def run(*command, folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}")
    return done.stdout


def oldest_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["arrow"], *extras["plot"], *extras["sklearn"]]
    return [re.sub(r">=", "==", requirement, count=1) for requirement in declared]


def check(route, folder, sdist, wheel):
    programs = folder / route / "bin"
    run(sys.executable, "-m", "venv", folder / route, folder=folder)
    sources = {
        "wheel": [wheel],
        "sdist": [sdist],
        "git": [f"git+{ROOT.as_uri()}"],
        "plain": ["--no-cache-dir", sdist],
        "oldest": [f"{wheel}[test]", *oldest_requirements()],
    }
    run(programs / "pip", "install", *sources[route], folder=folder, **PLAIN if route == "plain" else {})
    sps, data = programs / "sps", ROOT / "sample_data"
    for options in (["--method", "ls-sps", "--vss"], ["--strict", "-c", 100]):
        run(sps, "train", data / "train.svm", *options, "-o", "model", folder=folder)
        report = json.loads(run(sps, "evaluate", "model", data / "test.svm", "--json", folder=folder))
        assert report["accuracy"] > 0.9, report
    version = run(sps, "--version", folder=folder).strip()
    assert route != "plain" or "portable" in version and "without OpenMP" in version, version
    if route == "oldest":
        version += (
            "; " + run(programs / "pytest", "-q", "-n", 2, ROOT / "tests", folder=folder).splitlines()[-1]
        )
    print(f"{route}: {version}", flush=True)


def main(routes):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(sys.executable, "-m", "build", "--outdir", folder, ROOT, folder=folder)
        (sdist,), (wheel,) = folder.glob("*.tar.gz"), folder.glob("*.whl")
        for route in routes:
            check(route, folder, sdist, wheel)


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(ROUTES):
        sys.exit(f"routes: {' '.join(ROUTES)}")
    main(sys.argv[1:] or ["wheel"])
