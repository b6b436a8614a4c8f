"""Warnings about a search for the penalty, and about a path of penalties."""

from collections.abc import Iterator, Mapping

from sps_cli.data.labels.quality import ClassQuality, Quality
from sps_cli.model.linear import LinearModel
from sps_cli.model.path import SearchResult
from sps_cli.model.results import STOP_REASONS, Proof
from sps_cli.settings import Settings
from sps_cli.system.errors import listed, quoted
from sps_cli.system.reporter import Caution

LARGE_CLASS = 0.75  # of the rows


def after_search(
    search: SearchResult, model: LinearModel, quality: Quality, settings: Settings
) -> Iterator[Caution]:
    """`model` is the best one, and `quality` is its own."""
    if search.metric == "f1" and settings.positive is None and isinstance(quality, ClassQuality):
        yield from _positive_is_majority(model, quality)
    penalty = search.penalty
    if search.may_be_beyond:
        wider = (
            f"a larger --{penalty}-max" if search.top is search.points[0] else f"a smaller --{penalty}-min"
        )
        yield Caution("end_of_path", f"the best {penalty} is at an end of the path; try {wider}")
    if unproven := [f"{point.strength(penalty):g}" for point in search.points if not point.converged]:
        yield Caution(
            "folds_not_converged", f"some folds did not converge at {penalty} = {', '.join(unproven)}"
        )


def folds_cut_short() -> Caution:
    return Caution(
        "folds_not_converged",
        "some folds of --preset auto did not converge in their share of --max-time, so its l2 may be poor.",
    )


def after_path(penalty: str, proofs: Mapping[float, Proof], planned: int) -> Iterator[Caution]:
    """`proofs` are those of the strengths that were fitted, of so many that were `planned`."""
    unproven = {strength: proof for strength, proof in proofs.items() if not proof.converged}
    if unproven:
        reason = min((proof.stop_reason for proof in unproven.values()), key=list(STOP_REASONS).index)
        where = listed([f"{strength:g}" for strength in unproven])
        yield Caution("not_converged", f"did not converge at {penalty} = {where}: {STOP_REASONS[reason]}.")
    if len(proofs) < planned:
        yield Caution("not_converged", f"the path was interrupted after {len(proofs)} of {planned} points.")


def _positive_is_majority(model: LinearModel, quality: ClassQuality) -> Iterator[Caution]:
    if model.positive_class == quality.baseline_class and quality.baseline_accuracy > LARGE_CLASS:
        yield Caution(
            "positive_is_majority",
            f"F1 is that of {quoted(quality.baseline_class)}, which has {quality.baseline_accuracy:.0%} "
            "of the rows, so always answering it scores well. For that of the rare class, pass "
            f"--positive {quoted(model.classes[0])}.",
        )
