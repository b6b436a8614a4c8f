"""The warnings of the shell and of Python. Their texts name options by their flags."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from sps_cli.settings import OPTIONS, Settings
from sps_cli.system.errors import listed, quoted
from sps_cli.system.reporter import Caution
from sps_cli.values import flag_of

LARGE_CLASS = 0.75  # of the rows
USEFUL_GAP = 0.01  # a larger one is no tolerance to recommend
# Why a run may stop. Where classifiers differ, the model reports the first.
REASONS = {
    "contradicted": "a lower bound exceeded the objective",
    "interrupted": "the run was interrupted",
    "max_time": "the time limit passed",
    "max_iter": "the budget of iterations ran out",
    "max_fev": "the budget of function evaluations (FEV) ran out",
    "stalled": "the gap stopped narrowing",
    "small_decrease": "the predicted decrease fell below --bundle-tolerance",
    "stationary": "the objective stopped falling",
    "gap": "the gap is within the tolerance",
}


def idle_options(settings: Settings, given: Iterable[str]) -> Iterator[Caution]:
    for name in settings.idle(given):
        yield Caution("idle_option", f"{flag_of(name)} has no effect without {OPTIONS[name].needs}")


def _remedy_for_stall(gap: float, settings: Settings) -> str:
    """A larger budget would not help, so this names only what changes the method, the problem or the goal."""
    ideas = ["--method auto"] * (settings.method != "auto") + ["--scale"] * (not settings.scale)
    ideas.append("a small --l2" if settings.l2 == 0 else "a smaller -c" if settings.c else "a larger --l2")
    advice = f"More time would not help. Try {_alternatives(ideas)}."
    if 0 < gap <= USEFUL_GAP:
        advice += f" Or accept this gap with --tol {10.0 ** math.ceil(math.log10(gap)):g}."
    return advice


def _alternatives(ideas: list[str]) -> str:
    *others, last = ideas
    return f"{', '.join(others)} or {last}" if others else last


def _remedy(reason: str, gap: float, settings: Settings) -> str:
    if reason == "interrupted":
        return "The best model so far was saved."
    if reason == "stalled":
        return _remedy_for_stall(gap, settings)
    budget = "lower --bundle-tolerance" if reason == "small_decrease" else f"raise {flag_of(reason)}"
    if settings.method == "auto":
        return f"Try to {budget}."
    if settings.method == "ls-sps" and settings.band_can_act and not settings.band_width:
        return f"Try --kink-band auto or --method auto, or {budget}."
    return f"Try --method auto{' or --scale' * (not settings.scale)}, or {budget}."


def _unconverged(result: dict[str, Any], settings: Settings) -> str:
    reason = result["stop_reason"]
    if reason == "contradicted":
        return (
            f"did not converge: {REASONS[reason]}, which true numbers cannot do, so nothing is proven. "
            "This is a fault in sps: please report it. Try --scale or another --method."
        )
    if result["gap"] is None:
        return (
            "no lower bound was found, so the distance from the optimum is not proven. Training ended "
            f"because {REASONS[reason]}. Without a penalty or a bounded set, a proof needs --method auto, up "
            "to 3,000 features, and an optimum above 0. Try a small --l2."
        )
    behind = [entry for entry in result.get("classifiers", ()) if not entry["converged"]]
    gap = max(1.0 if entry["gap"] is None else entry["gap"] for entry in behind or [result])
    whose = f" for {_the_classes(behind)}" if behind else ""
    return (
        f"did not converge{whose}: {REASONS[reason]} at a proven gap of {'up to ' * (len(behind) > 1)}"
        f"{gap:.2g}, above the tolerance of {settings.tol:g}. {_remedy(reason, gap, settings)}"
    )


def _the_classes(entries: list[dict[str, Any]]) -> str:
    return f"the class{'es' * (len(entries) > 1)} {listed([entry['class'] for entry in entries])}"


def _cut_short(result: dict[str, Any], settings: Settings) -> Iterator[Caution]:
    """What is wrong with the saved model of a run that did not converge."""
    entries = result.get("classifiers", [])
    if result.get("worse_than_zero"):
        worse = [entry for entry in entries if entry["worse_than_zero"]]
        whose = f" for {_the_classes(worse)}" if worse else ""
        if settings.method == "auto":
            advice = "Try a larger budget, or another start."
        else:
            advice = f"Try {'--kink-band auto or ' * settings.band_can_act}--method auto."
        yield Caution(
            "worse_than_zero", f"the saved model{whose} has a higher objective than zero weights. {advice}"
        )
    untrained = [entry for entry in entries if entry["stop_reason"] == "max_time" and not entry["iterations"]]
    if 0 < len(untrained) < len(entries):
        yield Caution(
            "untrained_classes",
            f"the time limit passed before any step for {_the_classes(untrained)}. An untrained class can "
            "outscore the trained ones, so the predictions may mean little. Raise --max-time.",
        )


def after_training(result: dict[str, Any], settings: Settings) -> Iterator[Caution]:
    if not (result["converged"] or result.get("collapsed")):
        yield Caution("not_converged", _unconverged(result, settings))
        yield from _cut_short(result, settings)
    if result.get("collapsed"):
        yield Caution(
            "flat_model",
            "the best one-class model has no weights, so its answers mean nothing. It parts the rows from "
            "the origin, and they surround that. Do not centre the columns, or try a larger --nu.",
        )
    if settings.calibrate and result["interrupted"]:
        yield Caution(
            "not_calibrated", "the run was interrupted, so the model was saved without probabilities"
        )
    elif not result.get("folds_converged", True):
        yield Caution(
            "folds_not_converged", "some folds of --calibrate did not converge; try a larger budget"
        )
    if result.get("train_micro_f1") == 0:
        advice = "Try a weaker penalty, such as -c 1, or a --threshold below 0."
        yield Caution("no_better_than_baseline", f"the model finds no label of any training row. {advice}")
    traded = settings.class_weight is not None or settings.threshold  # then accuracy is given up on purpose
    if (
        "baseline_accuracy" in result
        and not traded
        and result["train_accuracy"] <= result["baseline_accuracy"]
    ):
        ideas = ["a smaller --l1" if settings.l1 else "a smaller --l2"]
        ideas += ["--intercept"] * (not settings.intercept and not settings.bias)
        ideas += ["--scale"] * (not settings.scale)
        yield Caution(
            "no_better_than_baseline",
            "the model is no better than the baseline of always answering "
            f"{quoted(result['baseline_class'])}. Try {', '.join(ideas)} or --class-weight balanced.",
        )


def after_tuning(report: dict[str, Any], settings: Settings) -> Iterator[Caution]:
    path, result, positive = report["path"], report["result"], report["positive_class"]
    unasked = report["metric"] == "f1" and positive is not None and settings.positive is None
    if unasked and positive == result["baseline_class"] and result["baseline_accuracy"] > LARGE_CLASS:
        other = report["classes"][0]
        yield Caution(
            "positive_is_majority",
            f"F1 is that of {quoted(positive)}, which has {result['baseline_accuracy']:.0%} of the rows, so "
            f"always answering it scores well. For that of the rare class, pass --positive {quoted(other)}.",
        )
    penalty = report["search"]
    if len(path) > 1 and (best := report[f"best_{penalty}"]) in (path[0][penalty], path[-1][penalty]):
        wider = f"a larger --{penalty}-max" if best == path[0][penalty] else f"a smaller --{penalty}-min"
        yield Caution("end_of_path", f"the best {penalty} is at an end of the path; try {wider}")
    if open_points := [f"{point[penalty]:g}" for point in path if not point["converged"]]:
        yield Caution(
            "folds_not_converged", f"some folds did not converge at {penalty} = {', '.join(open_points)}"
        )
    chosen = {penalty: report[f"best_{penalty}"], "threshold": report.get("threshold")}
    yield from after_training(result, replace(settings, **chosen))
