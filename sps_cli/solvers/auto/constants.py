"""The constants that set the speed of `auto`. None of them can make a bound false.

They are all here so that a benchmark can set any of them, and no phase need be imported for that. Constants
that guard against rounding, or that keep a signal from waiting, stay beside their code.
"""

import math
from collections.abc import Mapping
from typing import Any

from sps_cli.solvers.frozen import Frozen
from sps_cli.solvers.linear_systems.constants import SystemConstants


class Thresholds(Frozen):
    """Where the plan changes. They were tuned by solve time on the sets of benchmarks/shapes.py."""

    # A column is centred if its mean is this many times its spread. Below, it costs a Gram matrix two digits
    # at most, which is not worth a copy of the data.
    far_from_zero: float = 10.0
    # Up to here Newton's method starts with factorisations. More saves CG steps, at a cost that is cubic.
    few_columns: int = 1200
    # Columns that a working set picks from many are sparse, so there that limit is so many times lower.
    picked_columns_divisor: int = 4
    # Above, it never factorises: one factorisation would keep a signal waiting.
    most_columns: int = 3000
    # CG gives way to factorisations once one solve costs this many of them. Fewer wastes them on easy ones.
    escalation: float = 3.0
    # On less data the opening's Python costs more than its small samples save.
    opening_nonzeros: float = 1e6
    # Up to this condition a few subgradient steps are enough, and beyond it they stall.
    opening_condition: float = 30.0
    # The same holds for cutting planes up to here, as they remember their earlier steps.
    planes_condition: float = 300.0
    # Beyond this condition per row coordinate ascent has a long tail, wherever Newton's method can factorise.
    ascent_condition_per_row: float = 40.0
    # The limit is lower where the loss joins the classes, as a step on one row costs more.
    joint_condition_per_row: float = 10.0
    # Below this condition per row one step crosses a multiplier's whole interval, so damping only adds lag.
    damping_condition_per_row: float = 1.0
    # Coordinate ascent starts only if it is likely to need less than this share of Newton's likely cost.
    coordinate_share: float = 0.75
    # CG needs a first sigma of this over the condition per row. A larger one saves rounds and costs CG steps.
    cg_first_sigma: float = 2.0
    # With l1 it is this over l1's condition. Sigma's growth then follows the path of l1, along which few
    # weights change.
    l1_first_sigma: float = 0.5
    least_first_sigma: float = 1e-4
    # A loss without kinks needs next to no smoothing, so its first sigma is so many times larger. Not on up
    # to so many rows: those are easily separated, and then few have curvature.
    smooth_sigma_factor: float = 20.0
    few_rows: int = 3000
    # Rows are few up to this many a column. With more, the Gram matrix is the smaller one even if few curve.
    rows_per_column: float = 3.0
    # The kernel matrix may cost each classifier this many passes, and at most about a second in all.
    kernel_passes: float = 150.0
    kernel_cost: float = 1.5e9
    # Newton's method in row space factorises as many rows as cost this many passes, and leaves CG the rest.
    row_factor_passes: float = 0.35
    # The block of frequent columns is as large as can be factorised in this many passes.
    block_passes: float = 0.2
    # So is each group of fields, beside its largest field. More makes fewer groups, and dearer solves.
    group_passes: float = 2.0
    # On wider data, rare columns decide the work however the frequent ones depend on each other.
    block_columns_per_row: float = 10.0
    # On less data, the groups' Python costs as much as they save.
    grouped_nonzeros: float = 5e5
    # From here on the weights outgrow the second-level cache so far that merging and ordering them pays.
    cached_columns: int = 100_000
    # With l1, the whole Gram matrix pays from this many rows a column. With fewer, few weights are in use.
    gram_rows_per_column: float = 5.0
    # With an l1 ball or the simplex, a working set pays on more columns than it starts with.
    working_set_columns: int = 200
    # Where screening leaves a larger share of the columns, their copy costs more than it saves. The second
    # figure is for one-hot data, which loses its whole fields by it.
    screened_share: float = 0.8
    screened_one_hot_share: float = 0.25


class Costs(Frozen):
    """Rough figures from the same runs, in nonzeros visited. Only their ratios matter."""

    row_visit: float = 16.0  # out of order, beyond its nonzeros; native/coordinate.pyx counts the same
    newton_steps: int = 25  # in a typical run
    steps_without_kinks: int = 7
    step_passes: float = 0.4  # a Newton step's sweeps, in passes of coordinate ascent
    step_overhead: float = 1.5e5  # its Python
    gram_share: float = 0.3  # of the rows: all that a run adds to the Gram matrix
    kernel_speed: float = 60.0  # the kernel matrix costs rows^2 columns over this
    easy_passes: float = 10.0  # that coordinate ascent needs at any condition
    smooth_visit: float = 1.4  # the logistic loss's, over that of a loss with a closed step
    cg_passes: float = 24.0  # what Newton-CG needs at any condition
    proximal_passes: float = 300.0  # what proximal Newton steps are taken to cost on many columns
    joint_passes: float = 200.0  # and Newton-CG over all classes with a factorised preconditioner
    wide_joint_passes: float = 3000.0  # and without one
    message: float = 3e4  # the wait for a short sum over ranks
    fallback_steps: int = 50  # the fallback's, on a problem that is hard enough to need it
    orthogonal_speed: float = (
        5.0  # a QR factorisation costs its long side times the short one squared over this
    )
    column_bytes: float = 24.0  # a nonzero, for a copy by columns and a working set of it
    renumbering_bytes: float = 8.0  # a nonzero, for new indices with room to spare
    column_work: float = 16.0  # on one weight in a whole run with l1, in nonzeros copied
    square_matrices: int = 9  # that a factorising solver holds in memory

    def one_pass(self, rows: int, nonzeros: int) -> float:
        """Returns the cost of one pass of coordinate ascent."""
        return nonzeros + self.row_visit * rows


class EarlyPhaseConstants(Frozen):
    """The constants of the opening, the cutting planes and the two kernel phases."""

    # The opening's sample grows by this factor in so many steps. All samples then cost a third of a pass.
    sample_growth: int = 4
    sampled_steps: int = 3
    # Fewer rows give a direction that is mostly noise.
    least_sample: int = 256
    # Two of its steps must leave less than this share of the gap. Any slower, the exact methods are sooner.
    opening_progress: float = 0.25
    # Each cutting plane keeps a multiplier for every row. Beyond so many, the two oldest are merged.
    most_planes: int = 8
    # They hand over unless the gap falls to this share in so many steps.
    planes_progress: float = 0.5
    planes_steps: int = 3
    # The kernel dual starts with so many sweeps, counted as if all rows moved.
    first_kernel_sweeps: int = 2
    # Its active-set method is likely to cost this times the free rows cubed.
    pivot_cost: float = 0.5
    # Its certificate costs so many multiplications for each nonzero.
    certificate_cost: int = 10
    # Kernel Newton aims at this share of the tolerance. The rest is for the certificate's allowances.
    kernel_gap_share: float = 0.8


class Pace(Frozen):
    """How coordinate ascent divides its work, and when it hands over.

    It was tuned by counted work on the text and one-hot sets of benchmarks/shapes.py and clicks.py.
    """

    # The passes of work between certificates, each of which costs about two. They double from the first.
    first_passes: float = 8.0
    most_passes: float = 16.0
    # The active rows are solved to this share of the gap, or of the tolerance. Less is lost on rows that
    # were wrongly set aside.
    gap_share: float = 0.01
    tol_share: float = 0.4
    # A row that gains this many times the mean is revisited. Fewer such rows get more visits each.
    revisit_gain: float = 10.0
    # It hands over after this share of its rival's cost, if the rest of its way looks longer than that share.
    trial_share: float = 0.15
    remaining_share: float = 0.7
    # It also does after so many passes and below this gap, if the rest looks so many times as long as its
    # way so far. That is rounding.
    stuck_passes: float = 50.0
    stuck_gap: float = 1e-7
    stuck_ratio: float = 10.0


class AscentConstants(Frozen):
    """The constants of the parts of coordinate ascent. The files of ascent/ define their terms."""

    # The leverage that damping keeps. It halves while the centres' lag is less than the small share of the
    # gap, and doubles above the large one. From about 2 down, the centres overshoot.
    first_leverage: float = 20.0
    least_leverage: float = 2.5
    small_lag: float = 0.04
    large_lag: float = 0.4
    # Leverages are measured on every so-manyth row, but on at least so many. On a thinner sample, a rare
    # column that happens to be drawn looks frequent.
    sample_stride: int = 8
    least_sample: int = 2000
    # The rows' lengths and the columns' shares depend on each other, and are updated in turn so many times.
    damping_rounds: int = 3
    # A row keeps this share of its length. Where all columns are frequent, it would shrink without end.
    shortest_row: float = 0.1
    # With less than this share of the rows' length in rare columns, all weights would lag and none lead.
    least_rare: float = 0.03
    # Damping must leave at most this share of the rows' length, or it does not pay for the slower kernel.
    worthwhile_length: float = 0.85
    # A free intercept makes this share of a typical row. With less it crawls wherever the columns can stand
    # in for it.
    least_intercept: float = 0.1

    # The passes between subspace steps. Sooner, the slow rows have not yet shown themselves.
    subspace_passes: float = 3.0
    # Up to so many rows, the solve costs less than the rows' products.
    subspace_rows: int = 500
    # They must make this share of all movement. Where it is spread wider, no few rows hold the others up.
    subspace_share: float = 0.5

    # At a ball's optimum, ridge radius^2 = mean(u score), which is about this share of the loss at 0.
    first_ridge_share: float = 0.1
    # The slope of log |x| against log ridge: the first guess, and the flattest that is believed of inexact
    # solutions.
    first_ridge_slope: float = 0.4
    least_ridge_slope: float = 0.1
    # After a larger change of the ridge than by this factor, the multipliers are no start.
    largest_ridge_factor: float = 4.0

    # Over all classes, a row that is further from a kink than this share of the worst gap is set aside.
    joint_margin_share: float = 0.3
    # The leverage of the intercepts there. More shortens all steps, and with less they overshoot.
    joint_leverage: float = 10.0
    # This share of a visit's work is spent again on the rows that gained most.
    joint_revisit_share: float = 0.6


class Schedule(Frozen):
    """The constants of the augmented Lagrangian method.

    Sigma is here times a typical residual, so the kink is smoothed over 1 / sigma of one. The constants of
    speed were tuned by solve time on the sets of benchmarks/shapes.py. The safeguards are for the awkward
    problems of the tests: unscaled, separable, collinear and repeated rows.
    """

    # A smaller one wastes rounds; a larger one makes the first round a long search for the curved rows.
    first_sigma: float = 0.5
    # Above, sigma times a residual's rounding is no longer small beside a multiplier.
    last_sigma: float = 1e7
    # Each pair is the most steps of a round, and sigma's growth after it. Faster growth saves rounds, but
    # each takes more steps.
    growth: tuple[tuple[float, float], ...] = ((2, 4.0), (6, 2.2), (math.inf, 1.6))
    # Where this share of a round's directions ran out of work, a larger sigma would only make them worse.
    unfinished_share: float = 0.5
    slow_growth: float = 1.1
    # From a good point, the first round or two would only lose it.
    warm_growth: float = 4.0
    # From good multipliers, sigma grows by this over the root of the gap, as the kink's width goes with that.
    handover: float = 0.6
    greatest_handover: float = 2e3
    # So far from the optimum a sampled Hessian is as good, for the first steps of a round.
    rough_sigma: float = 3.0
    rough_steps: int = 4
    # Without kinks it is for the first steps of the run, while a decrement is this share of the objective.
    rough_decrement: float = 0.01
    # Smaller costs Newton steps. Larger lets the multiplier update go astray.
    inner_accuracy: float = 0.1
    # A round that needs more had too large a sigma, and the next one halves it.
    most_inner_steps: int = 50
    # P over a column's mean square: enough for a factorisation, and too little to slow a round.
    proximal_weight: float = 1e-6
    # P holds back any move along which the columns nearly cancel, and the fallback's factorisation needs next
    # to none. So there it fades with each round, down to this share. At once, it would let steps run away.
    fading: float = 0.01
    least_hold: float = 1e-16
    # On nearly separable data the multipliers shrink with the objective, from here down. Sigma follows.
    small_objective: float = 1e-3
    fastest_shrinking: float = 100.0
    # Shrinking the multipliers by a share e loses at least about e^2 over this, of the objective.
    shrunk_squared: float = 4.0
    # A round must leave less than this share of the least gap, or it counts as idle.
    progress: float = 0.9
    # The idle rounds before giving up: at a gap that rounding explains, at the last sigma, and elsewhere.
    rounding_gap: float = 1e-10
    idle_rounds_at_rounding: int = 2
    idle_rounds_at_last_sigma: int = 8
    idle_rounds: int = 32
    # With the fallback at hand, half of its likely cost must leave less than this share of the gap.
    patient_progress: float = 0.1
    patient_steps: int = 25  # it is judged on no fewer, as one round may take so many
    # From here on an idle round may be the drift of the cached scores, so they are recomputed.
    drifting_sigma: float = 1e3
    # A decrement below this share of the objective that no longer falls is rounding.
    noise: float = 1e-16
    # Without a bound, it ends after so many rounds within this share of the tolerance.
    settled_rounds: int = 3
    settled_share: float = 0.1

    # The splitting's rho over sigma. Larger finds the zeros in fewer rounds, and more steps in each.
    splitting_share: float = 0.3
    # A rho of a small column is at least this times l2, against which its multiplier would else not settle.
    least_splitting: float = 8.0
    # A linear constraint's rho over the loss's curvature along its normal. Less leaves x outside for more
    # rounds, and more costs steps.
    stiffness: float = 30.0
    # This is added, times the square of their number: along a chain w1 <= w2 <= ..., the softest mode is
    # that much softer.
    chain_stiffness: float = 0.25

    # A working set takes in at least so many columns, as a factorisation of so many is almost free.
    least_newcomers: int = 200
    # It takes in this share of the nonzero weights. More saves restarts, and slows each step.
    newcomer_share: float = 0.5
    # While more than this share of its size still wants in, a larger sigma would be wasted.
    left_out_share: float = 0.1
    # The limit guards against cycling.
    most_restarts: int = 300


class ProximalConstants(Frozen):
    """The constants of proximal Newton steps, tuned by counted work on benchmarks/shapes.py with l1."""

    # The share of the schedule's proximal weight. Dependent columns need a long step. With kinks, few rows
    # curve, and a longer one finds new ones.
    proximal_share: float = 1e-5
    proximal_share_with_kinks: float = 1e-3
    # Within this share of the first slope the full step is taken, which leaves exact zeros.
    full_step_slope: float = 0.2
    # The sweeps before the active-set method. More save few pivots, as the slow modes decide those.
    dense_sweeps: int = 5
    # In the first steps most weights change sides, each at the cost of a pivot, for a model that is soon
    # outdated. So on more columns than this, so many steps of a loss without kinks get so many sweeps.
    inexact_columns: int = 100
    inexact_steps: int = 4
    inexact_sweeps: int = 20

    # The working set grows by at least so many columns, or by a multiple of those in use. Faster growth saves
    # Newton steps, and spends sweeps on columns that end at 0.
    least_newcomers: int = 100
    growth: int = 6
    # A column whose gradient is less than this share of l1 is unlikely to leave 0 within this step.
    near: float = 0.9
    # A step may move a column's typical score by this much. Further on, the quadratic model is no guide.
    trust: float = 3.0
    # Descent ends at this share of its first sweep's gain, or after so many sweeps. More accuracy is lost on
    # a model that is about to change, and less costs Newton steps of about five sweeps each.
    forcing: float = 0.01
    most_sweeps: int = 60
    # An exact solve takes no more columns or entries, as a signal must not wait.
    most_dense: int = 1200
    most_dense_entries: float = 3e7
    # An exact solve of this cost takes less than the rest of a step's Python.
    trivial_cost: float = 3e5
    # Once descent has failed, exact solves may cost this many times as much before it is tried again.
    dense_patience: float = 16.0
    # Transposing the curved rows costs this many times as much for each nonzero as picking them from columns.
    few_curved: float = 4.0
    # A row that has just left a kink is likely to return. It keeps this share of its curvature from step to
    # step, down to the second figure. Without that, each step overshoots along the rows that it cannot see.
    memory: float = 0.2
    least_remembered: float = 0.01
    # The rounds over all level lines, as some share weights. More gain next to nothing.
    level_rounds: int = 4


class RepairConstants(Frozen):
    """The constants of newton/repair.py, tuned in the same way. Shares are of the gap that is allowed."""

    # It is tried once the columns' errors are below this share. It usually leaves half of them.
    likely_gap: float = 2.0
    # A column whose gradient is less than this times l1 is unlikely to be pushed past it.
    near: float = 0.6
    # It expects to move no score by more. A multiplier near its bound moves slower, so that it stays inside.
    score_change: float = 0.02
    # The share spent on aiming inside, and the most of one threshold. More ends sooner, with a weaker bound.
    slack: float = 0.3
    most_slack: float = 0.3
    # It spends at most this much of the likely gap. With more, the way inside is longer than the errors, and
    # never gets shorter.
    slack_per_gap: float = 0.1
    # Rounds of so many sweeps go on until the worst column costs less than this share.
    sweeps: int = 3
    most_rounds: int = 30
    excess: float = 0.2


class AutoConstants(Frozen):
    thresholds: Thresholds = Thresholds()
    costs: Costs = Costs()
    early: EarlyPhaseConstants = EarlyPhaseConstants()
    wide_pace: Pace = Pace()
    # On few columns a certificate is cheap, and one pass is often enough.
    narrow_pace: Pace = Pace(first_passes=1.0, most_passes=8.0, gap_share=0.03, revisit_gain=3.0)
    # A certificate over all classes is dearer still.
    joint_pace: Pace = Pace(first_passes=4.0, most_passes=64.0)
    ascent: AscentConstants = AscentConstants()
    schedule: Schedule = Schedule()
    proximal: ProximalConstants = ProximalConstants()
    repair: RepairConstants = RepairConstants()
    systems: SystemConstants = SystemConstants()

    def with_values(self, values: Mapping[str, Any]) -> "AutoConstants":
        """Returns a copy with other values, whose keys are such as "thresholds.few_columns"."""
        records = dict(vars(self))
        for key, value in values.items():
            record, _, name = key.partition(".")
            if record not in records or name not in records[record].field_names:
                raise ValueError(f"auto has no constant {key!r}")
            records[record] = records[record].replace(**{name: value})
        return AutoConstants(**records)
