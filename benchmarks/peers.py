"""One solver on one data set, tightened step by step. `accuracy` runs this in a process for each pair."""

import json
import multiprocessing
import multiprocessing.connection
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

import sps_cli
from benchmarks.problems import Loaded, liblinear_weights, load, settings_of
from benchmarks.sizing import QUICK, sized
from sps_cli.system.resources import default_threads

ERRORS = (1e-2, 1e-4, 1e-6)
TOLERANCES = (10, 3, 1, 0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
# A rung is a setting's name, and a fit that returns a way to get its weights off the clock.
Rung = tuple[str, Callable[[], Callable[[], np.ndarray]]]


def sps_ladders(problem: Loaded) -> Callable[[float], list[Iterator[Rung]]]:
    def rung(l2: float, tol: float) -> Rung:
        def fit() -> Callable[[], np.ndarray]:
            model = sps_cli.train(problem.data, l2=l2, tol=tol)
            return lambda: problem.weights(model)

        return str(tol), fit

    return lambda l2: [(rung(l2, tol) for tol in TOLERANCES[3:])]


def liblinear_ladders(problem: Loaded, extra: str) -> Callable[[float], list[Iterator[Rung]]]:
    from liblinear import liblinearutil

    prepared = liblinearutil.problem(problem.y, problem.X)

    def rung(l2: float, tol: float) -> Rung:
        flags = liblinearutil.parameter(f"-s 3 -q -e {tol} -c {1 / (2 * l2 * len(problem.y))!r} {extra}")

        def fit() -> Callable[[], np.ndarray]:
            model = liblinearutil.train(prepared, flags)
            return lambda: liblinear_weights(model)

        return f"-e {tol}", fit

    return lambda l2: [(rung(l2, tol) for tol in TOLERANCES)]


def _estimator_rung(problem: Loaded, name: str, estimator: Any) -> Rung:
    return name, lambda: estimator.fit(problem.X, problem.y).coef_.ravel


def svc_ladders(problem: Loaded) -> Callable[[float], list[Iterator[Rung]]]:
    from sklearn.svm import LinearSVC

    def rung(l2: float, tol: float) -> Rung:
        options = {
            "C": 1 / (2 * l2 * len(problem.y)),
            "fit_intercept": False,
            "max_iter": 10**8,
            "random_state": 0,
        }
        return _estimator_rung(problem, f"tol={tol}", LinearSVC(loss="hinge", tol=tol, **options))

    return lambda l2: [(rung(l2, tol) for tol in TOLERANCES)]


def sgd_ladders(problem: Loaded) -> Callable[[float], list[Iterator[Rung]]]:
    """Its tolerance stops on noise, so it gets a number of epochs instead, with and without averaging."""
    from sklearn.linear_model import SGDClassifier

    def ladder(l2: float, averaged: bool) -> Iterator[Rung]:
        for epochs in (3**k for k in range(12)):
            average = averaged and max(2, epochs * len(problem.y) // 2)  # over the second half of the run
            options = {"fit_intercept": False, "tol": None, "random_state": 0, "average": average}
            yield _estimator_rung(
                problem,
                f"{epochs} epochs" + ", averaged" * averaged,
                SGDClassifier(alpha=2 * l2, max_iter=epochs, **options),
            )

    return lambda l2: [ladder(l2, False), ladder(l2, True)]


SOLVERS = {
    "sps": sps_ladders,
    "liblinear-official": lambda problem: liblinear_ladders(problem, ""),
    "liblinear-multicore": lambda problem: liblinear_ladders(problem, f"-m {default_threads()}"),
    "LinearSVC": svc_ladders,
    "SGDClassifier": sgd_ladders,
}


def timed(problem: Loaded, rung: Rung, best: dict[str, Any]) -> tuple[float, float]:
    """The median time, of up to five short runs, and the last run's true relative error."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 0.15:
        started = time.perf_counter()
        weights = rung[1]()
        times.append(time.perf_counter() - started)
    return float(np.median(times)), problem.objective(weights(), best["l2"]) / best["lower"] - 1


def within(limit: float, task: Callable[[], Any]) -> Any:
    """The task's result, or None if a forked copy of this process does not finish it in time."""
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=lambda: theirs.send(task()))
    child.start()
    multiprocessing.connection.wait([ours, child.sentinel], limit)
    result = ours.recv() if ours.poll() else None
    child.kill()
    child.join()
    if QUICK and child.exitcode == 1:  # an exception, which would otherwise pass for a slow peer
        sys.exit("a peer's task failed")
    return result


def climb(
    solver: str, problem: Loaded, ladder: Iterator[Rung], best: dict[str, Any], limit: float
) -> Iterator[dict[str, Any]]:
    earlier: list[tuple[float, float]] = []
    for rung in islice(ladder, sized(None, 4)):
        # sps would use one thread in a forked child, and needs no limit.
        result = (
            timed(problem, rung, best)
            if solver == "sps"
            else within(limit + 0.2, lambda rung=rung: timed(problem, rung, best))
        )
        if result is None or result[0] > limit:
            return
        seconds, error = result
        yield {"option": rung[0], "seconds": seconds, "error": error}
        earlier.append(result)
        # Three tighter tolerances in a row that take no longer: LIBLINEAR is at its fixed cap of iterations.
        capped = (
            solver.startswith("liblinear")
            and len(earlier) > 7
            and seconds < 1.15 * earlier[-4][0]
            and seconds > 0.2
        )
        if error <= ERRORS[-1] or capped or solver == "SGDClassifier" and 3 * seconds > limit:
            return


def main(solver: str, name: str, limit: float) -> None:
    warnings.simplefilter("ignore")
    problem = load(name)
    ladders, results = SOLVERS[solver](problem), {}
    for best in settings_of(name):
        tried = [
            trial for ladder in ladders(best["l2"]) for trial in climb(solver, problem, ladder, best, limit)
        ]
        arrivals = ([trial for trial in tried if trial["error"] <= error] for error in ERRORS)
        results[best["setting"]] = [
            min(found, key=lambda trial: trial["seconds"], default=None) for found in arrivals
        ]
    print(json.dumps(results))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]))
