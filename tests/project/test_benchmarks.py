"""Each benchmark runs on tiny data and prints its tables, so that none can rot."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, slow

from benchmarks.quick import benchmark_names

# The others start many processes, or import large peers.
FAST = {"band", "clicks", "cliffs", "rules", "solve"}
HAS_MPI = importlib.util.find_spec("mpi4py") and (
    shutil.which("mpiexec") or shutil.which("mpiexec", path=Path(sys.executable).parent)
)


def files_here():
    return {path for path in Path().rglob("*") if "__pycache__" not in path.parts}


def tables_in(output):
    """Returns each Markdown table as a list of rows of cells."""
    tables = re.findall(r"(?:^\|.*\|\n)+", output, re.MULTILINE)
    return [[line[2:-2].split(" | ") for line in table.splitlines()] for table in tables]


@pytest.mark.parametrize("name", [name if name in FAST else slow(name) for name in benchmark_names()])
def test_a_quick_run_prints_its_tables_and_leaves_no_file(name):
    # It runs in a copy of what it needs from the repository, where any new file shows.
    shutil.copytree(ROOT / "benchmarks", "benchmarks")
    shutil.copytree(ROOT / "sample_data", "sample_data")
    os.mkdir("tests")
    shutil.copy(ROOT / "tests" / "reference.json", "tests")
    before = files_here()
    no_data = {
        variable: os.path.abspath(variable)
        for variable in ("SPS_DATA_DIR", "SPS_CACHE_DIR", "SPS_FASHION_DIR")
    }
    command = [sys.executable, "-m", "benchmarks.quick", name]
    done = subprocess.run(command, env=os.environ | no_data, capture_output=True, text=True)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert files_here() == before

    if name == "ranks" and not HAS_MPI:
        assert re.fullmatch(r"Left out, as it is not installed: mpi\w+\n", done.stdout)
        return
    tables = tables_in(done.stdout)
    expected = Path("benchmarks", f"{name}.py").read_text().count("print_table(")
    if "not installed: rehline" in done.stdout:  # it has a table to itself
        expected -= 1
    assert len(tables) >= expected > 0, done.stdout
    for header, _, *rows in tables:
        assert rows and all(len(row) == len(header) for row in rows), done.stdout


def test_every_benchmark_of_make_bench_is_found():
    in_makefile = re.search(r"\$\(ONLY\),([\w ]+)\)", (ROOT / "Makefile").read_text())[1].split()
    assert {*in_makefile, *FAST} <= set(benchmark_names())


def test_a_full_run_does_not_go_on_without_a_peer():
    code = "from benchmarks.measuring import tool; tool('no-such-peer', 'its-package')"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1 and "no-such-peer is missing: install Debian's its-package" in done.stderr
