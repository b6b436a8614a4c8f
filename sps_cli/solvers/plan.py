"""What `auto` will run: a pure function from a problem's shape to a list of phases.

Costs are in nonzeros visited, never in seconds, so that a run repeats to the bit.
"""

import math
from typing import NamedTuple


class Shape(NamedTuple):
    rows: int
    columns: int
    nonzeros: int
    classifiers: int  # that share these rows
    ranks: int
    free_bytes: float
    outer_product_cost: float  # of one row, in the Gram matrix
    # How much more the loss curves than the penalty: a row's mean square over 2 l2 and a typical residual.
    # It is infinite without l2.
    condition: float
    has_kinks: bool  # the loss
    has_prox: bool  # the loss
    smooth_penalty: bool  # no l1 and no binding set
    separable: bool  # the set
    scales_weights: bool  # the set: its projection does
    l1_hardness: float  # C times a typical entry, where l1 = 1 / (C rows); 0 without l1
    sparse_solution: bool
    free_intercept: bool
    has_point: bool  # a start that is better than zero
    has_multipliers: bool
    on_disk: bool = False  # the rows do not fit in memory: they must be read in order, and never copied
    has_linear: bool = False  # constraints
    is_quantile: bool = False  # the loss: a regression's, with one kink
    scores_per_row: int = 1  # more where the loss joins the classes

    @property
    def hardness(self) -> float:
        """C times a row's mean square. Coordinate ascent needs about so many passes."""
        return self.condition / self.rows

    @property
    def one_pass(self) -> float:
        return self.nonzeros + COSTS.row_visit * self.rows


class Thresholds(NamedTuple):
    """Tuned by solve time on the sets of benchmarks/shapes.py."""

    # Up to here Newton's method starts with factorisations. More saves CG steps, at a cost that is cubic.
    few_columns: int = 1200
    # Above, it never factorises: one factorisation would keep a signal waiting.
    most_columns: int = 3000
    # CG gives way to factorisations once one solve costs this many of them. Fewer wastes them on easy ones.
    escalation: float = 3.0
    # On less data the opening's Python costs more than its small samples save.
    opening_nonzeros: float = 1e6
    # Up to this condition a few subgradient steps are enough, and beyond it they stall.
    opening_condition: float = 30.0
    # The same for cutting planes, which remember their earlier steps.
    planes_condition: float = 300.0
    # Beyond this hardness coordinate ascent has a long tail, wherever Newton's method can factorise.
    hard_for_coordinates: float = 40.0
    # The same where the loss joins the classes, and a step on one row costs more.
    hard_over_classes: float = 10.0
    # Below this hardness one step crosses a multiplier's whole interval, so damping adds only its lag.
    damped_hardness: float = 1.0
    # Of Newton's likely cost: coordinate ascent starts only if it is likely to need less than this.
    coordinate_share: float = 0.75
    # CG needs a first sigma of this over the hardness. A larger one saves rounds and costs CG steps.
    cg_first_sigma: float = 2.0
    # The same over l1's hardness. Sigma's growth then follows the path of l1, along which few weights change.
    l1_first_sigma: float = 0.5
    least_first_sigma: float = 1e-4
    # A loss without kinks needs next to no smoothing, so its first sigma is so many times larger. Not on up
    # to so many rows: those are easily separated, and then few have curvature.
    head_start: float = 20.0
    few_rows: int = 3000
    # Rows are few up to this many a column. With more, the Gram matrix is the smaller one even if few curve.
    rows_per_column: float = 3.0
    # The kernel matrix may cost each classifier this many passes, and at most about a second in all.
    kernel_passes: float = 150.0
    kernel_cost: float = 1.5e9
    # Newton's method in row space factorises as many rows as cost this many passes, and leaves the rest to
    # CG.
    row_factor_passes: float = 0.35
    # Up to this many nonzeros, a row's outer product is cheap: the frequent columns' block then pays, and
    # Newton-CG beats coordinate ascent, whose visits are all cache misses.
    short_row: float = 40.0
    # That block is as large as can be factorised in this many passes. A larger one saves fewer CG steps.
    block_passes: float = 0.5
    # The same for each group of fields, beside its largest. More makes fewer groups, and dearer solves.
    group_passes: float = 2.0
    # On less data, the groups' Python costs as much as they save.
    grouped_nonzeros: float = 5e5
    # From here on the weights outgrow the second-level cache so far that renumbering them pays.
    renumbered_columns: int = 100_000
    # With l1, the whole Gram matrix pays from this many rows a column. With fewer, few weights are in use.
    gram_rows_per_column: float = 5.0
    # With an l1 ball or the simplex, a working set pays on more columns than it starts with.
    working_set_columns: int = 200
    # Of the columns: with more left by screening, their copy costs more than it saves. The second is for
    # one-hot data, which loses its whole fields by it.
    screened_shares: tuple[float, float] = (0.8, 0.25)


class Costs(NamedTuple):
    """Rough figures from the same runs. Only their ratios matter."""

    row_visit: float = 16.0  # out of order, beyond its nonzeros; native/coordinate.pyx counts the same
    newton_steps: int = 25  # in a typical run
    steps_without_kinks: int = 7
    step_passes: float = 0.4  # a Newton step's sweeps, in passes of coordinate ascent
    step_overhead: float = 1.5e5  # its Python
    gram_share: float = 0.3  # of the rows: all that a run adds to the Gram matrix
    cholesky_speed: float = 80.0  # n^3 over this
    matrix_copies: float = 6.0  # times n^2, around a factorisation
    kernel_speed: float = 60.0  # rows^2 columns over this
    easy_passes: float = 10.0  # that coordinate ascent needs at any hardness
    unfactorised_passes: float = 3000.0  # what Newton-CG is taken to cost
    proximal_passes: float = 300.0  # and proximal Newton steps on many columns
    joint_passes: float = 200.0  # and Newton-CG over all classes with a factorised preconditioner
    # Bytes a nonzero: for a copy by columns and a working set of it, and for new indices with room to spare.
    column_bytes: float = 24.0
    renumbering_bytes: float = 8.0
    column_work: float = 16.0  # on one weight in a whole run with l1, in nonzeros copied
    square_matrices: int = 9  # that a factorising solver holds in memory


THRESHOLDS, COSTS = Thresholds(), Costs()


class Opening(NamedTuple):
    """LS-SPS on samples that grow fast."""


class Planes(NamedTuple):
    """Cutting planes, each at the best intercept."""


class Renumbering(NamedTuple):
    """The later phases see the columns by frequency."""

    in_group: int = 0  # as below. Fields that can be grouped stay in their order


class Kernel(NamedTuple):
    """On the kernel matrix: the dual, exactly, or for a smooth loss Newton's method."""

    most_rows: int  # that Newton's method factorises


class Ascent(NamedTuple):
    """Dual coordinate ascent."""

    rival_passes: float  # the likely cost of the next phase, against which it judges its own progress
    wide: bool  # its pace: a certificate is dear, and takes several passes to earn
    damped: bool  # the frequent columns


class AscentOverClasses(NamedTuple):
    """The same on all multipliers of a row at once."""

    rival_passes: float


class InColumnSpace(NamedTuple):
    cg_budget: float  # the work of one CG solve from which it factorises
    block: int  # frequent columns in CG's preconditioner
    in_group: int = 0  # the most columns in a group of one-hot fields, beside its leaves; 0 means not to look


class InRowSpace(NamedTuple):
    most_rows: int


class OnWorkingSet(NamedTuple):
    """On the columns that can be nonzero."""

    most_rows: int  # to factorise in row space, or 0 for column space


class ProximalByGram(NamedTuple):
    """Proximal Newton steps on all columns."""


class ProximalByColumns(NamedTuple):
    block: int  # frequent columns that are solved together


class OverClasses(NamedTuple):
    """CG on the weights of all classes."""

    factorises: bool  # a preconditioner
    whole: bool  # and not a block for each class
    steady: bool  # the penalty's Hessian, so that a factor may serve several steps


Steps = InColumnSpace | InRowSpace | OnWorkingSet | ProximalByGram | ProximalByColumns | OverClasses


class Lagrangian(NamedTuple):
    """The augmented Lagrangian method, which finishes every problem."""

    largest_first_sigma: float
    steps: Steps
    head_start: float = 1.0  # multiplies the first sigma


Phase = Opening | Planes | Renumbering | Kernel | Ascent | AscentOverClasses | Lagrangian


def factorisation_cost(columns: int) -> float:
    return columns**3 / COSTS.cholesky_speed + COSTS.matrix_copies * columns**2


def _factorisable_in(passes: float, shape: Shape) -> int:
    return int((COSTS.cholesky_speed * passes * shape.nonzeros) ** (1 / 3))


def _can_factorise(columns: int, free_bytes: float) -> bool:
    return columns <= THRESHOLDS.most_columns and 8 * COSTS.square_matrices * columns**2 < free_bytes


def newton_passes(shape: Shape) -> float:
    """The likely cost of finishing with Newton's method, in passes of coordinate ascent."""
    if not _can_factorise(shape.columns, shape.free_bytes):
        return COSTS.unfactorised_passes
    step = COSTS.step_passes * shape.one_pass + factorisation_cost(shape.columns) + COSTS.step_overhead
    gram = COSTS.gram_share * shape.rows * shape.outer_product_cost
    return (
        (COSTS.newton_steps if shape.has_kinks else COSTS.steps_without_kinks) * step + gram
    ) / shape.one_pass


def cg_budget(columns: int, free_bytes: float, picked: bool) -> float:
    """The work of a CG solve from which factorising pays. Columns `picked` from many are sparse."""
    if not _can_factorise(columns, free_bytes):
        return math.inf
    few = columns <= THRESHOLDS.few_columns // (4 if picked else 1)
    return 0.0 if few else THRESHOLDS.escalation * factorisation_cost(columns)


def _has_few_rows(shape: Shape) -> bool:
    """Whether the kernel matrix pays."""
    limits, rows = THRESHOLDS, shape.rows
    if shape.ranks > 1 or shape.condition == math.inf or rows > limits.rows_per_column * shape.columns:
        return False
    cost = rows * shape.columns * (rows / COSTS.kernel_speed + 1)
    saved = min(COSTS.easy_passes + shape.hardness, limits.kernel_passes) * shape.one_pass
    # However many classifiers share the matrix, each must still sweep it.
    pays = rows**2 <= saved and cost <= min(saved * shape.classifiers, limits.kernel_cost)
    return pays and 16 * rows * (shape.columns + 2 * rows) < shape.free_bytes


def _has_short_rows(shape: Shape) -> bool:
    """As one-hot data has: many short rows, in more columns than can be factorised."""
    wide = shape.columns > THRESHOLDS.few_columns
    return wide and shape.nonzeros <= THRESHOLDS.short_row * shape.rows and shape.rows > shape.columns


def _most_columns_in_group(shape: Shape) -> int:
    possible = shape.ranks == 1 and not shape.has_linear and _is_sparse(shape)
    # With kinks few rows curve, which the block suits better. With a strong penalty few steps are needed.
    pays = not shape.has_kinks and shape.hardness > THRESHOLDS.damped_hardness
    pays &= shape.nonzeros >= THRESHOLDS.grouped_nonzeros
    return min(_factorisable_in(THRESHOLDS.group_passes, shape), THRESHOLDS.few_columns) * (possible and pays)


def _newton_steps(shape: Shape) -> Steps:
    limits, few = THRESHOLDS, shape.columns <= THRESHOLDS.few_columns
    block = min(_factorisable_in(limits.block_passes, shape), limits.few_columns) * _has_short_rows(shape)
    block *= not shape.on_disk
    if shape.separable and not shape.smooth_penalty:
        tall, alone = shape.rows > limits.gram_rows_per_column * shape.columns, shape.ranks == 1
        if few and (tall or not alone) and _can_factorise(shape.columns, shape.free_bytes):
            return ProximalByGram()
        # Descent over columns cannot be shared among ranks.
        if alone and COSTS.column_bytes * shape.nonzeros < shape.free_bytes:
            return ProximalByColumns(block)
    in_rows = _has_few_rows(shape) and not shape.has_linear
    most_rows = _factorisable_in(limits.row_factor_passes, shape)
    many = not few or shape.columns > limits.working_set_columns and not (shape.separable or shape.has_linear)
    if shape.sparse_solution and many and not shape.on_disk:
        return OnWorkingSet(most_rows * in_rows)
    if in_rows:
        return InRowSpace(most_rows)
    in_group = _most_columns_in_group(shape) if block else 0
    return InColumnSpace(cg_budget(shape.columns, shape.free_bytes, False), block, in_group)


def _ascent(shape: Shape, steps: Steps) -> Ascent | None:
    limits, rival = THRESHOLDS, newton_passes(shape)
    if shape.condition == math.inf or shape.on_disk or isinstance(steps, InRowSpace):
        return None  # it needs l2, and visits the rows in any order
    if shape.ranks > 1 and shape.columns <= limits.few_columns:
        return None  # its steps shrink with the ranks, and Newton's do not
    if not (shape.separable or shape.scales_weights):
        return None
    easy = shape.hardness <= limits.hard_for_coordinates
    if shape.columns <= limits.few_columns:
        can_start = shape.has_multipliers or not shape.has_point  # weights alone are no start for it
        pays = easy and shape.hardness <= limits.coordinate_share * rival and shape.has_prox
        return Ascent(rival, wide=False, damped=False) if can_start and pays else None
    damped = shape.hardness > limits.damped_hardness
    ascent = Ascent(rival, damped or shape.nonzeros > limits.short_row * shape.rows, damped)
    if isinstance(steps, ProximalByColumns):
        return ascent._replace(rival_passes=min(rival, COSTS.proximal_passes)) if easy else None
    beats_newton = shape.separable and (shape.has_kinks or shape.has_prox and not damped)
    return ascent if beats_newton or not _has_short_rows(shape) else None


def _is_sparse(shape: Shape) -> bool:
    """And small enough for a copy with other columns."""
    return shape.nonzeros < min(shape.rows * shape.columns / 4, shape.free_bytes / COSTS.renumbering_bytes)


def most_screened_columns(shape: Shape) -> int:
    """If l1 leaves no more columns than this, the plan is for those alone. 0 means not to look."""
    by_columns = shape.scores_per_row == 1 and isinstance(_newton_steps(shape), ProximalByColumns)
    if not (shape.l1_hardness and by_columns and _is_sparse(shape)):
        return 0
    wide, one_hot = THRESHOLDS.screened_shares
    if _has_short_rows(shape):
        return int(one_hot * shape.columns)
    pays = shape.nonzeros < COSTS.column_work * shape.columns * shape.classifiers
    return int(wide * shape.columns) * pays


def _joint_plan(shape: Shape) -> list[Phase]:
    limits, classes = THRESHOLDS, shape.scores_per_row
    unknowns = shape.columns * classes
    whole = unknowns <= limits.few_columns and _can_factorise(unknowns, shape.free_bytes)
    by_class = shape.columns <= limits.few_columns and _can_factorise(
        shape.columns, 4 * shape.free_bytes / classes
    )
    first_sigma, steady = math.inf, shape.smooth_penalty and shape.condition < math.inf
    if not whole and 0 < shape.hardness < math.inf:
        first_sigma = max(limits.cg_first_sigma / shape.hardness, limits.least_first_sigma)
    finish = Lagrangian(first_sigma, OverClasses(whole or by_class, whole, steady))
    wide = shape.columns > limits.few_columns
    possible = steady and shape.ranks == 1 and not shape.on_disk
    if possible and (wide or shape.hardness <= limits.hard_over_classes and not shape.free_intercept):
        return [AscentOverClasses(COSTS.unfactorised_passes if wide else COSTS.joint_passes), finish]
    return [finish]


def plan(shape: Shape) -> list[Phase]:
    if shape.scores_per_row > 1:
        return _joint_plan(shape)
    limits, phases, steps = THRESHOLDS, list[Phase](), _newton_steps(shape)
    cold, ascent = not (shape.has_point or shape.has_multipliers), _ascent(shape, steps)
    strong = shape.smooth_penalty and not shape.free_intercept and shape.condition <= limits.opening_condition
    if cold and strong and shape.nonzeros >= limits.opening_nonzeros and not shape.on_disk:
        phases.append(Opening())
    by_quantile = shape.is_quantile and shape.free_intercept and shape.smooth_penalty and shape.ranks == 1
    if cold and by_quantile and shape.condition <= limits.planes_condition:
        phases.append(Planes())
        # Rows so alike move coordinate ascent's weights and intercept together, and it circles.
        ascent = None if _has_short_rows(shape) or shape.columns <= limits.few_columns else ascent
    by_rows = ascent or isinstance(steps, InColumnSpace)
    if shape.columns >= limits.renumbered_columns and shape.ranks == 1 and by_rows and _is_sparse(shape):
        phases.append(Renumbering(steps.in_group if isinstance(steps, InColumnSpace) else 0))
    # It ignores the set, and is worth a try if that is of a kind that may well not bind.
    if _has_few_rows(shape) and not (shape.free_intercept or shape.l1_hardness):
        kernel = Kernel(_factorisable_in(limits.row_factor_passes, shape))
        phases += [kernel] if shape.smooth_penalty or not shape.separable else []
    first_sigma = math.inf
    if (
        shape.columns > limits.few_columns or isinstance(steps, InRowSpace)
    ) and 0 < shape.hardness < math.inf:
        first_sigma = max(limits.cg_first_sigma / shape.hardness, limits.least_first_sigma)
    if isinstance(steps, ProximalByColumns) and shape.l1_hardness:
        own = max(limits.l1_first_sigma / shape.l1_hardness, limits.least_first_sigma)
        first_sigma = own if shape.condition == math.inf else max(own, first_sigma)
    head_start = 1.0 if shape.has_kinks or shape.rows <= limits.few_rows else limits.head_start
    return [*phases, *filter(None, [ascent]), Lagrangian(first_sigma, steps, head_start)]
