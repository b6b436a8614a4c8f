"""Warnings about a run that ended without its proof, and what would help."""

import math
from collections.abc import Iterator

from sps_cli.diagnostics.wording import alternatives
from sps_cli.model.results import STOP_REASONS, TrainingResult
from sps_cli.settings import Settings
from sps_cli.system.errors import listed, plural
from sps_cli.system.reporter import Caution
from sps_cli.values import flag_of

USEFUL_GAP = 0.01  # a larger one is no tolerance to recommend


def convergence_cautions(result: TrainingResult, settings: Settings) -> Iterator[Caution]:
    if result.proof.converged or result.collapsed:
        return
    yield Caution("not_converged", _unconverged(result, settings))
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


def _unconverged(result: TrainingResult, settings: Settings) -> str:
    reason = result.proof.stop_reason
    if reason == "contradicted":
        return (
            f"did not converge: {STOP_REASONS[reason]}, which true numbers cannot do, so nothing is proven. "
            "This is a fault in sps: please report it. Try --scale or another --method."
        )
    if result.proof.gap is None:
        return (
            "no lower bound was found, so the distance from the optimum is not proven. Training ended "
            f"because {STOP_REASONS[reason]}. Without a penalty or a bounded set, a proof needs --method "
            "auto, up to 3,000 features, and an optimum above 0. Try a small --l2."
        )
    behind = {label: proof for label, proof in result.proofs_by_class.items() if not proof.converged}
    gap = max(1.0 if proof.gap is None else proof.gap for proof in behind.values() or [result.proof])
    gap_text = f"up to {gap:.2g}" if len(behind) > 1 else f"{gap:.2g}"
    return (
        f"did not converge{_for_classes(list(behind))}: {STOP_REASONS[reason]} at a proven gap of "
        f"{gap_text}, above the tolerance of {settings.tol:g}. {_remedy(reason, gap, settings)}"
    )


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
    if settings.scale:
        return f"Try --method auto, or {budget}."
    return f"Try --method auto or --scale, or {budget}."


def _remedy_for_stall(gap: float, settings: Settings) -> str:
    """A larger budget would not help, so this names only what changes the method, the problem or the goal."""
    ideas = []
    if settings.method != "auto":
        ideas.append("--method auto")
    if not settings.scale:
        ideas.append("--scale")
    if settings.l2 == 0:
        ideas.append("a small --l2")
    else:
        ideas.append("a smaller -c" if settings.c else "a larger --l2")
    advice = f"More time would not help. Try {alternatives(ideas)}."
    if 0 < gap <= USEFUL_GAP:
        advice += f" Or accept this gap with --tol {10.0 ** math.ceil(math.log10(gap)):g}."
    return advice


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
