"""Refuses a fit that would not fit into memory, before it starts."""

from collections.abc import Sequence

from sps_cli.formulation.formulation import Formulation
from sps_cli.system.resources import FEWER_ROWS, require_memory

# The vectors of 64-bit floats that a solver keeps while it runs, for each score of a row.
VECTORS_PER_ROW = 14
VECTORS_PER_COLUMN = 24
# A joint loss has vectors that are longer by its classes, and was measured to keep fewer.
JOINT_VECTORS_PER_ROW = 8
JOINT_VECTORS_PER_COLUMN = 7  # under l2 alone. With l1 or a set it keeps as many as the others


def require_memory_to_fit(formulations: Sequence[Formulation], workers: int) -> None:
    first = formulations[0]
    scores = first.scores_per_row
    per_row = JOINT_VECTORS_PER_ROW if scores > 1 else VECTORS_PER_ROW
    per_column = JOINT_VECTORS_PER_COLUMN if scores > 1 and first.has_l2_alone else VECTORS_PER_COLUMN
    features = len(first.data.features)
    by_rows = 8 * per_row * first.data.rows * scores * workers
    by_columns = 8 * per_column * features * scores * workers
    if not first.settings.l1:  # with it, most weights are 0 and take no room
        by_columns += 8 * features * sum(formulation.labels.score_count for formulation in formulations)
    with first.data.team.together(), first.data.crew.together():
        require_memory(
            "training", by_rows + by_columns, FEWER_ROWS if by_rows > by_columns else _advice(first)
        )


def _advice(formulation: Formulation) -> str:
    """Every rank holds all weights, so --mpi cannot help with those."""
    if formulation.scores_per_row > 1:
        return "use a larger machine, fewer features, or a loss that trains each class against the rest"
    if formulation.classifiers > 1 and not formulation.settings.l1:
        return "use a larger machine, fewer features, or --l1, which keeps only the weights that matter"
    return "use a larger machine or fewer features"
