"""Whether an option makes a set far harder than its plain hinge at C = 1."""

import argparse
import warnings
from typing import Any

import sps_cli
from benchmarks.datasets import path_of
from benchmarks.measuring import duration, print_machine, print_table
from benchmarks.shapes import SHAPES
from benchmarks.sizing import some

ALLOWED_FACTOR, LEAST_LIMIT = 10, 5.0  # of the plain hinge's time, and in seconds


def variants(rows: int) -> dict[str, dict[str, Any]]:
    sets = {f"`{name}`": {"c": 1, "constraint": name} for name in ("nonneg", "ball:3", "l1-ball:20")}
    return {
        "`--intercept`": {"c": 1, "intercept": True},
        "`-c 100`": {"c": 100},
        "l1 hinge": {"l2": 0, "l1": 1 / rows},
    } | sets


def cell(result: dict[str, Any]) -> str:
    return duration(result["solve_seconds"]) if result["converged"] else f"**gap {result['gap']:.0e}**"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="only these")
    names = parser.parse_args().sets or some(name for names in SHAPES.values() for name in names)
    warnings.simplefilter("ignore")
    print_machine()
    rows, proven = [], []
    for name in names:
        data = sps_cli.load(path_of(name))
        plain = sps_cli.train(data, c=1).result
        limit = max(ALLOWED_FACTOR * plain["solve_seconds"], LEAST_LIMIT)
        results = [sps_cli.train(data, max_time=limit, **own).result for own in variants(data.rows).values()]
        rows.append([name, cell(plain), *map(cell, results)])
        proven += [result["converged"] for result in results]
    print_table(["Set", "Plain hinge", *variants(1)], rows)
    print(f"\nProven in time: {sum(proven)} of {len(proven)}")


if __name__ == "__main__":
    main()
