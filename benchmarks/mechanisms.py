"""What each mechanism of `auto` gains on its own kind of data: the time without it over the time with it."""

import argparse
import math
import statistics
from typing import Any, NamedTuple

from benchmarks.forced_plans import dataset_of, seconds_of
from benchmarks.measuring import print_machine, print_table
from benchmarks.problems import load
from benchmarks.sizing import sized, some
from sps_cli.solvers.auto.overrides import Overrides

LIMIT = 20.0  # seconds
CUT_OFF = 8.0  # times the time with the mechanism
MOST_TURNS = sized(5, 1)
ENOUGH_SECONDS = 1.5  # on one set

HINGE = {"c": 1}
SQUARED_HINGE = HINGE | {"loss": "squared-hinge"}
LOGISTIC = HINGE | {"loss": "logistic"}
L1_ALONE = {"l2": 0, "l1": None}  # l1 is then that of C = 1


class Trial(NamedTuple):
    sets: list[str]
    options: dict[str, Any]


TRIALS = {
    "screening": Trial(["airline-counts", "amazon-pairs"], L1_ALONE | {"loss": "logistic"}),
    "merging": Trial(["imdb-bigrams", "airline-counts"], HINGE),
    "cutting-planes": Trial(["a9a", "mnist10k", "frappe"], {"loss": "one-class"}),
    "kernel-dual": Trial(["arcene", "coil20"], HINGE),
    "kernel-newton": Trial(["arcene", "gordon-lung", "coil20"], LOGISTIC),
    "coordinate": Trial(["imdb-tfidf", "airline-counts"], HINGE),
    "shared-sweeps": Trial(["imdb-tfidf", "imdb-bigrams", "amazon-pairs"], LOGISTIC),
    "averaging": Trial(["frappe", "flights", "diabetes-mixed"], HINGE),
    "damping": Trial(["airline-counts", "diabetes-hashed-unit"], HINGE),
    "subspace-steps": Trial(["news20-binary", "airline-counts"], SQUARED_HINGE | {"c": 100}),
    "ridge-search": Trial(["imdb-tfidf", "amazon-pairs"], HINGE | {"constraint": "ball:3"}),
    "proximal-gram": Trial(["a9a", "mnist10k"], L1_ALONE | {"loss": "squared-hinge"}),
    "proximal-columns": Trial(["imdb-tfidf", "frappe"], L1_ALONE | {"loss": "logistic"}),
    "working-set": Trial(["arcene", "imdb-tfidf"], HINGE | {"constraint": "l1-ball:20"}),
    "row-space": Trial(["arcene", "gordon-lung"], HINGE | {"intercept": True}),
    "factorisation": Trial(["a9a", "mnist10k"], SQUARED_HINGE),
    "frequent-block": Trial(["diabetes-mixed", "frappe"], L1_ALONE | {"loss": "logistic"}),
    "field-groups": Trial(["flights", "frappe"], SQUARED_HINGE),
    "level-lines": Trial(["flights", "frappe"], L1_ALONE | {"loss": "logistic"}),
    "multiplier-repair": Trial(["amazon-pairs", "frappe"], L1_ALONE | {"loss": "logistic"}),
}


def gain(mechanism: str, trial: Trial, name: str) -> float:
    """It is infinite where the run without the mechanism is cut off."""
    problem = load(name)
    options = dict(trial.options)
    if "l1" in options:
        options["l1"] = 1 / len(problem.y)
    data = dataset_of(problem.X, problem.data.labels, options)
    used: list[float] = []
    unused: list[float] = []
    while len(used) < MOST_TURNS and sum(used) + sum(unused) < ENOUGH_SECONDS:
        used.append(seconds_of(data, options, Overrides(), LIMIT))
        limit = min(CUT_OFF * used[-1], LIMIT)
        unused.append(seconds_of(data, options, Overrides(off={mechanism}), limit))
    return statistics.median(unused) / statistics.median(used)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mechanisms", nargs="*", default=some(TRIALS), help="only these")
    print_machine()
    rows = []
    for mechanism in parser.parse_args().mechanisms:
        trial = TRIALS[mechanism]
        gains = {name: gain(mechanism, trial, name) for name in some(trial.sets)}
        cells = [
            f"{name} over {CUT_OFF:g}×" if ratio == math.inf else f"{name} {ratio:.1f}×"
            for name, ratio in gains.items()
        ]
        rows.append([mechanism, ", ".join(cells)])
    print_table(["Mechanism", "Gain"], rows)


if __name__ == "__main__":
    main()
