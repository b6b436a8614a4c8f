"""What a study showed, in sentences computed from its summary."""

from collections import Counter
from collections.abc import Iterator

from sps_cli.study.summary import Summary

# A question, the entrant that has the feature, and the one that lacks it.
QUESTIONS = (
    ("Variable sample size", "LS-SPS", "LS-SPS-F"),
    ("Line search", "LS-SPS", "SPS"),
    ("The spectral coefficient", "LS-SPS", "LS-PS"),
    ("The kink band", "kink band", "LS-SPS"),
)


def _joined(words: list[str]) -> str:
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} and {words[-1]}"


def _tally(outcomes: list[str]) -> str:
    """Counts the outcomes in words, such as `sooner on 3 of 4 sets and later on 1`."""
    (first, count), *rest = Counter(outcomes).most_common()
    if len(outcomes) == 1:
        return first
    opening = f"{first} on {count} of {len(outcomes)} sets"
    return _joined([opening, *(f"{outcome} on {count}" for outcome, count in rest)])


def _winners(summary: Summary) -> Iterator[str]:
    winning = summary["winning"]
    runs = summary["runs"] * len(summary["data"])
    for tau in summary["taus"]:
        shares = {method: wins[winning["tau"].index(tau)] for method, wins in winning["probability"].items()}
        best = max(shares.values())
        leaders = [method for method, share in shares.items() if share == best]
        if not best:
            yield f"No method reached a relative error of {tau:g} in {summary['budget_passes']:g} passes."
        else:
            each = " each" if len(leaders) > 1 else ""
            yield (
                f"{_joined(leaders)} reached a relative error of {tau:g} with the least work in "
                f"{round(best * runs)} of {runs} runs{each}."
            )


def _race(own: float | None, other: float | None) -> str:
    """Compares two costs. None means that the method never arrived."""
    if own is None and other is None:
        return "neither arrived"
    if own == other:
        return "tied"
    if other is None or (own is not None and own < other):
        return "sooner"
    return "later"


def _answers(summary: Summary) -> Iterator[str]:
    passes = [entry["median_passes"] for entry in summary["data"].values()]
    for question, own, other in QUESTIONS:
        if {own, other} <= set(summary["methods"]):
            races = [
                f"To an error of {tau:g}: {_tally([_race(each[own][k], each[other][k]) for each in passes])}."
                for k, tau in enumerate(summary["taus"])
            ]
            yield f"{question} ({own} against {other}). {' '.join(races)}"


def _least_of_family(errors: dict[str, float], family: str) -> float:
    return min(error for method, error in errors.items() if method.startswith(family))


def _bundle(summary: Summary) -> Iterator[str]:
    outcomes = []
    for entry in summary["data"].values():
        if errors := entry["bundle_median_least_error"]:
            ours = _least_of_family(errors, "LS-SPS")
            theirs = _least_of_family(errors, "PBM")
            if ours == theirs:
                outcomes.append("level")
            else:
                outcomes.append("better" if ours < theirs else "worse")
    if outcomes:
        yield (
            "The bundle method (LS-SPS against its best setting). "
            f"After {summary['bundle_iterations']} iterations: {_tally(outcomes)}."
        )


def _accuracy(summary: Summary) -> Iterator[str]:
    ranges = []
    for name, entry in summary["data"].items():
        if found := [value for value in entry["median_test_accuracy"].values() if value is not None]:
            ends = dict.fromkeys(f"{value:.1%}" for value in (min(found), max(found)))
            ranges.append(f"{' to '.join(ends)} on {name}")
    if ranges:
        yield f"The methods' test accuracy was {_joined(ranges)}."


def findings(summary: Summary) -> list[str]:
    return [sentence for part in (_winners, _answers, _bundle, _accuracy) for sentence in part(summary)]
