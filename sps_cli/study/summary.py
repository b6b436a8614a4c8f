"""From trials to the figures of a study."""

import csv
import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sps_cli.study.profiles import cost_to_reach, performance_profile, profile_corners, winning_probabilities
from sps_cli.study.trials import OPTIMUM_TOL, StudyPlan, Trial
from sps_cli.system.arrays import Floats
from sps_cli.system.errors import printable

Summary = dict[str, Any]
Table = tuple[str, list[str], list[list[str]]]  # title, header, rows

FORMAT_VERSION = 1
PAPER_TAUS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5)
TIGHT_TAUS = (1e-6, 1e-5, 1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3)


def distinct(trials: list[Trial], key: str) -> list[Any]:
    return list(dict.fromkeys(trial[key] for trial in trials))


def select(trials: list[Trial], **wanted: Any) -> list[Trial]:
    return [trial for trial in trials if all(trial[key] == value for key, value in wanted.items())]


def _passes(trials: list[Trial], tau: float) -> Floats:
    """Returns the passes to reach `tau`, in a row for each run and a column for each method."""
    costs = [
        cost_to_reach(trial["fev"], trial["relative_error"], tau) / trial["optimum"]["rows"]
        for trial in trials
    ]
    return np.reshape(costs, (-1, len(distinct(trials, "method"))))


def _by_method(methods: list[str], rows: Floats) -> dict[str, Any]:
    """Returns each method's column, with None for what is not finite."""
    return {
        method: [value if math.isfinite(value) else None for value in column]
        for method, column in zip(methods, rows.T.tolist(), strict=True)
    }


def _medians(trials: list[Trial], figure: Any) -> dict[str, float | None]:
    """Returns each method's median of a figure, or None if a trial lacks it."""
    medians = {}
    for method in distinct(trials, "method"):
        values = [figure(trial) for trial in select(trials, method=method)]
        medians[method] = None if None in values else float(np.median(values))
    return medians


def _least_error(trial: Trial) -> float:
    return max(OPTIMUM_TOL, min(trial["relative_error"]))  # f* itself is known no better


def _data_set(trials: list[Trial], taus: list[float]) -> Summary:
    by_fev = select(trials, part="fev")
    methods = distinct(by_fev, "method")
    return {
        "optima": [trial["optimum"] for trial in select(by_fev, method=methods[0])],
        "median_passes": _by_method(
            methods, np.array([np.median(_passes(by_fev, tau), axis=0) for tau in taus])
        ),
        "median_least_error": _medians(by_fev, _least_error),
        "median_test_accuracy": _medians(by_fev, lambda trial: trial["test_accuracy"]),
        "bundle_median_least_error": _medians(select(trials, part="bundle"), _least_error),
    }


def summarise(trials: list[Trial], plan: StudyPlan, taus: list[float], problem: dict[str, Any]) -> Summary:
    by_fev = select(trials, part="fev")
    methods = distinct(by_fev, "method")
    grid = sorted({*TIGHT_TAUS, *PAPER_TAUS, *taus})
    if plan.stop_at is not None:
        grid = [tau for tau in grid if tau >= plan.stop_at]
    profiles = []
    for tau in taus:
        costs = _passes(by_fev, tau)
        factors = profile_corners(costs)
        profiles.append(
            {"tau": tau, "q": factors, "share": _by_method(methods, performance_profile(costs, factors))}
        )
    wins = np.array([winning_probabilities(_passes(by_fev, tau)) for tau in grid])
    return {
        "format_version": FORMAT_VERSION,
        "problem": problem,
        "runs": plan.runs,
        "holdout": plan.holdout,
        "budget_passes": plan.passes,
        "bundle_iterations": plan.bundle_iterations,
        "methods": methods,
        "entrants": dict(plan.entrants + plan.bundle_entrants),
        "taus": taus,
        "winning": {"tau": grid, "probability": _by_method(methods, wins)},
        "profiles": profiles,
        "data": {name: _data_set(select(trials, data=name), taus) for name in distinct(trials, "data")},
    }


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None or not math.isfinite(value) else format(value, form)


def tables(summary: Summary) -> list[Table]:
    return [_winning_table(summary), *_passes_tables(summary), *_median_tables(summary)]


def _winning_table(summary: Summary) -> Table:
    winning = summary["winning"]
    places = [winning["tau"].index(tau) for tau in summary["taus"]]
    rows = [
        [method, *(f"{winning['probability'][method][place]:.2f}" for place in places)]
        for method in summary["methods"]
    ]
    return "Probability of winning", ["method", *(f"tau = {tau:g}" for tau in summary["taus"])], rows


def _passes_tables(summary: Summary) -> Iterator[Table]:
    sets = summary["data"]
    for place, tau in enumerate(summary["taus"]):
        rows = [
            [method, *(_cell(entry["median_passes"][method][place], ".3g") for entry in sets.values())]
            for method in summary["methods"]
        ]
        yield f"Median passes of FEV to tau = {tau:g} (-: not in the budget)", ["method", *sets], rows


def _median_tables(summary: Summary) -> Iterator[Table]:
    """Yields a table for each median that the first data set has."""
    sets = summary["data"]
    passes = f"{summary['budget_passes']:g}"
    iterations = summary["bundle_iterations"]
    for key, form, title in (
        ("median_least_error", ".1e", f"Equal work: median least relative error in {passes} passes"),
        ("median_test_accuracy", ".4f", "Median accuracy on the held-out rows"),
        (
            "bundle_median_least_error",
            ".1e",
            f"Against the bundle method, at equal iterations: median least relative error in {iterations}",
        ),
    ):
        first = next(iter(sets.values()))[key]
        rows = [[method, *(_cell(entry[key][method], form) for entry in sets.values())] for method in first]
        if any(value is not None for value in first.values()):
            yield title, ["method", *sets], rows


def _inert(text: str) -> str:
    """Guards a cell that starts like a formula, which a spreadsheet would run."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def runs_csv(trials: list[Trial]) -> bytes:
    columns = ("fev", "sample_size", "objective", "relative_error")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["data", "run", "part", "method", "iteration", *columns])
    for trial in trials:
        place = [_inert(trial["data"]), trial["run"], trial["part"], _inert(trial["method"])]
        rows = zip(*(trial[column] for column in columns), strict=True)
        writer.writerows([*place, iteration, *row] for iteration, row in enumerate(rows))
    return text.getvalue().encode()
