"""Made-up click data: time and memory of the whole command on 600,000 rows and on a tenth of them."""

from pathlib import Path

import numpy as np

from benchmarks.datasets import CACHE
from benchmarks.measuring import SPS, commands_in_turns, duration, print_machine, print_table
from benchmarks.sizing import sized

ROWS = sized(600_000, 500)
FIELDS = 24
SIZES = np.geomspace(4, sized(400_000, 20), FIELDS).round().astype(np.int64)


def click_file(rows: int) -> Path:
    """One-hot fields with Zipf frequencies, and labels drawn from a logistic model."""
    path = CACHE / f"clicks-{rows}"
    if path.exists():
        return path
    rng, firsts = np.random.default_rng(0), np.cumsum(SIZES) - SIZES + 1
    chances = (1 / np.arange(1, size + 1) for size in SIZES)
    fields = [rng.permutation(len(p))[rng.choice(len(p), ROWS, p=p / p.sum())] for p in chances]
    indices = np.column_stack(fields) + firsts
    scores = 0.4 * rng.normal(size=SIZES.sum() + 1)[indices].sum(axis=1)
    clicked = rng.random(ROWS) < 1 / (1 + np.exp(1 + scores.mean() - scores))
    CACHE.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.column_stack([clicked, indices])[:rows], "%d" + " %d:1" * FIELDS)
    return path


def main() -> None:
    print_machine()
    rows = []
    for loss in ("hinge", "squared-hinge", "logistic"):
        commands = (
            [*SPS, "train", click_file(n), "-c", 1, "--loss", loss, "--json", "--strict"]
            for n in (ROWS // 10, ROWS)
        )
        small, large = commands_in_turns(1, *commands)
        growth = (f"{large.seconds / small.seconds:.1f}×", f"{large.megabytes / small.megabytes:.1f}×")
        rows.append(
            [
                loss,
                duration(large.json["solve_seconds"]),
                duration(large.seconds),
                f"{large.megabytes:.0f} MB",
                *growth,
            ]
        )
    print_table(
        ["Loss", "Solve", "Whole command", "Memory", "Time over a tenth's", "Memory over a tenth's"], rows
    )


if __name__ == "__main__":
    main()
