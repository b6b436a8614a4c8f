"""Warnings about a run that ended without its proof, and what would help."""

import math
from collections.abc import Iterator

from sps_cli.data.dataset import Dataset
from sps_cli.diagnostics.wording import alternatives
from sps_cli.model.linear import LinearModel
from sps_cli.model.results import STOP_REASONS, TrainingResult
from sps_cli.settings import Settings
from sps_cli.system.errors import listed, plural
from sps_cli.system.reporter import Caution
from sps_cli.values import flag_of

USEFUL_GAP = 0.01  # a larger one is no tolerance to recommend
ROUNDING_GAP = 1e-11  # a bound's allowance for rounding takes about so much


def convergence_cautions(
    model: LinearModel, result: TrainingResult, data: Dataset, settings: Settings
) -> Iterator[Caution]:
    if result.proof.converged or result.collapsed:
        return
    for_columns = []
    if result.proof.stop_reason in ("stalled", "stationary"):
        from sps_cli.diagnostics.conditioning import column_remedies

        for_columns = column_remedies(model, data, settings)
    yield Caution("not_converged", _unconverged(result, settings, for_columns))
    if result.proof.worse_than_zero:
        yield _worse_than_zero(result, settings)
    untrained = [
        label
        for label, proof in result.proofs_by_class.items()
        if proof.stop_reason == "max_time" and not proof.iterations
    ]
    if 0 < len(untrained) < len(result.proofs_by_class):
        yield Caution(
            "untrained_classes",
            f"the time limit passed before any step{_for_classes(untrained)}. An untrained class can "
            "outscore the trained ones, so the predictions may mean little. Raise --max-time.",
        )


def _for_classes(labels: list[str]) -> str:
    return f" for the {plural(len(labels), 'class', 'classes')} {listed(labels)}" if labels else ""


def _unconverged(result: TrainingResult, settings: Settings, for_columns: list[str]) -> str:
    reason = result.proof.stop_reason
    if reason == "contradicted":
        return (
            f"did not converge: {STOP_REASONS[reason]}, which true numbers cannot do, so nothing is proven. "
            "This is a fault in sps: please report it. Try --scale or another --method."
        )
    if result.proof.gap is None:
        return (
            "no lower bound was found, so the distance from the optimum is not proven. Training ended "
            f"because {STOP_REASONS[reason]}. {_remedy_without_bound(result, settings, for_columns)}"
        )
    behind = {label: proof for label, proof in result.proofs_by_class.items() if not proof.converged}
    gap = max(1.0 if proof.gap is None else proof.gap for proof in behind.values() or [result.proof])
    gap_text = f"up to {gap:.2g}" if len(behind) > 1 else f"{gap:.2g}"
    remedy = (
        _remedy_for_stall(gap, settings, for_columns) if reason == "stalled" else _remedy(reason, settings)
    )
    return (
        f"did not converge{_for_classes(list(behind))}: {STOP_REASONS[reason]} at a proven gap of "
        f"{gap_text}, above the tolerance of {settings.tol:g}. {remedy}"
    )


def _remedy_without_bound(result: TrainingResult, settings: Settings, for_columns: list[str]) -> str:
    reason = result.proof.stop_reason
    if settings.method != "auto":
        return "Without a penalty or a bounded set, a proof needs --method auto. Try that, or a small --l2."
    if reason != "stationary":
        return _remedy(reason, settings)
    if for_columns:
        return f"Try {alternatives([*for_columns, 'a small --l2'])}."
    return "Without a penalty or a bounded set, a proof needs at most 3,000 weights. Try a small --l2."


def _remedy(reason: str, settings: Settings) -> str:
    if reason == "interrupted":
        return "The best model so far was saved."
    budget = "lower --bundle-tolerance" if reason == "small_decrease" else f"raise {flag_of(reason)}"
    if settings.method == "auto":
        return f"Try to {budget}."
    if settings.method == "ls-sps" and settings.band_can_act and not settings.band_width:
        return f"Try --kink-band auto or --method auto, or {budget}."
    if settings.rescales:
        return f"Try --method auto, or {budget}."
    return f"Try --method auto or --scale, or {budget}."


def _remedy_for_stall(gap: float, settings: Settings, for_columns: list[str]) -> str:
    """A larger budget would not help, so this names only what changes the method, the problem or the goal."""
    reached = f"--tol {10.0 ** math.ceil(math.log10(gap)):g}" if 0 < gap <= USEFUL_GAP else None
    if reached and gap <= ROUNDING_GAP:
        return f"More time would not help, as the rest is rounding. Accept this gap with {reached}."
    ideas = [] if settings.method == "auto" else ["--method auto"]
    ideas += for_columns
    if settings.loss == "one-class":  # it has no other penalty
        ideas.append("a larger --nu")
    elif settings.l2 == 0:
        ideas.append("a small --l2")
    else:
        ideas.append("a smaller -c" if settings.c else "a larger --l2")
    advice = f"More time would not help. Try {alternatives(ideas)}."
    return f"{advice} Or accept this gap with {reached}." if reached else advice


def _worse_than_zero(result: TrainingResult, settings: Settings) -> Caution:
    worse = [label for label, proof in result.proofs_by_class.items() if proof.worse_than_zero]
    if settings.method == "auto":
        advice = "Try a larger budget, or another start."
    elif settings.band_can_act:
        advice = "Try --kink-band auto or --method auto."
    else:
        advice = "Try --method auto."
    return Caution(
        "worse_than_zero",
        f"the saved model{_for_classes(worse)} has a higher objective than zero weights. {advice}",
    )
