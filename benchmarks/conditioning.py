"""What conditioning costs where the columns need none, and what awkward columns cost beside good ones."""

from collections.abc import Callable
from functools import partial

import numpy as np

import sps_cli
from benchmarks.measuring import clock, duration, in_turns, print_machine, print_table
from benchmarks.sizing import sized, some
from sps_cli.solvers.auto.overrides import NO_OVERRIDES, Overrides, overriding
from sps_cli.system.arrays import Floats

WITHOUT = Overrides(off={"centring", "fallback"})
SHAPES = [(sized(2000, 100), 20), (100_000, 50)]
PROBLEMS: dict[str, dict[str, object]] = {
    "hinge": {"loss": "hinge"},
    "logistic, l1": {"loss": "logistic", "l2": 0, "l1": 1e-3},
    "least squares, no penalty": {"loss": "squared", "l2": 0},
}


def tables(rows: int, columns: int) -> tuple[list[Floats], Floats]:
    """Returns well-scaled columns, the same with a timestamp and with a start and an end, and labels."""
    rng = np.random.default_rng(0)
    good = rng.normal(size=(rows, columns))
    labels = np.sign(good @ rng.normal(size=columns) + 2 * rng.normal(size=rows))
    with_time = good.copy()
    with_time[:, 0] = np.round(1.75e9 + 1e7 * good[:, 0])
    with_pair = with_time.copy()
    with_pair[:, 1] = with_time[:, 0] + np.round(100 + 20 * good[:, 1])
    return [good, with_time, with_pair], labels


def solve(X: Floats, labels: Floats, options: dict[str, object], overrides: Overrides) -> None:
    with overriding(overrides):
        assert sps_cli.train(X, labels, intercept=True, **options).result["converged"]


def measure(rows: int, columns: int, name: str) -> list[str]:
    (good, with_time, with_pair), labels = tables(rows, columns)

    def timer(X: Floats, overrides: Overrides = NO_OVERRIDES) -> Callable[[], float]:
        return clock(partial(solve, X, labels, PROBLEMS[name], overrides))

    plain, usual = in_turns(61, timer(good, WITHOUT), timer(good))
    again, *awkward = in_turns(5, timer(good), timer(with_time), timer(with_pair))
    ratios = [f"{seconds / again:.1f}×" for seconds in awkward]
    return [f"{rows:,} × {columns}", name, duration(usual), f"{usual / plain - 1:+.1%}", *ratios]


def main() -> None:
    print_machine()
    print_table(
        [
            "Rows × columns",
            "Problem",
            "Well scaled",
            "Of which conditioning",
            "A timestamp",
            "A start and an end",
        ],
        [measure(rows, columns, name) for rows, columns in some(SHAPES) for name in PROBLEMS],
    )


if __name__ == "__main__":
    main()
