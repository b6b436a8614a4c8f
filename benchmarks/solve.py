"""Solve time to a certified 1e-4, against LIBLINEAR at its default tolerance, wherever that ends."""

import statistics

from liblinear import liblinearutil as liblinear

import sps_cli
from benchmarks.datasets import NAMES
from benchmarks.measuring import clock, duration, in_turns, print_machine, print_table
from benchmarks.problems import Loaded, liblinear_weights, load, settings_of


def race(problem: Loaded, theirs: object, best: dict) -> tuple[float, float, float]:
    """Our time, LIBLINEAR's, and its median relative error."""
    flags, models = liblinear.parameter(f"-s 3 -q -c {1 / (2 * best['l2'] * len(problem.y))!r}"), []

    def certify() -> None:
        assert sps_cli.train(problem.data, l2=best["l2"]).result["converged"]

    repeats = 3 if problem.X.nnz > 1e7 else 11
    times = in_turns(repeats, clock(certify), clock(lambda: models.append(liblinear.train(theirs, flags))))
    reached = statistics.median(problem.objective(liblinear_weights(model), best["l2"]) for model in models)
    return *times, max(0.0, reached / best["upper"] - 1)


def main() -> None:
    print_machine()
    rows, at_c1, losses = [], [], []
    for name in NAMES:
        problem, cells = load(name), []
        theirs = liblinear.problem(problem.y, problem.X)
        for best in settings_of(name):
            ours, peer, error = race(problem, theirs, best)
            cells.append(f"{duration(ours)} / {duration(peer)}: **{peer / ours:.1f}×** ({error:.0e})")
            at_c1 += [peer / ours] if best["setting"] == "c1" and name != "heart_scale" else []
            losses += [f"{name} ({best['setting']})"] if 0.02 < peer < ours else []
        rows.append([name, *cells])
    print_table(["Set", "l2 = 10", "l2 = 0.001", "C = 1"], rows)
    print(f"\nGeometric mean at C = 1, without heart_scale: {statistics.geometric_mean(at_c1):.1f}×")
    print(f"Slower where LIBLINEAR takes over 20 ms: {', '.join(losses) or 'nowhere'}")


if __name__ == "__main__":
    main()
