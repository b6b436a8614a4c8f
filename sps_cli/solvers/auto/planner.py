"""Chooses the plan from a problem's shape. It reads no clock, and rows only through `Structure`.

Each mechanism is asked two questions: whether it is `valid` for the problem, and whether it is likely to
pay. Overrides replace only the second answer, so they cannot make a plan wrong.
"""

import math
from functools import cached_property
from typing import Literal

from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.estimates import Estimates
from sps_cli.solvers.auto.overrides import Overrides
from sps_cli.solvers.auto.shape import Shape, Structure


class Planner:
    """Plans for one classifier."""

    def __init__(self, shape: Shape, overrides: Overrides, structure: Structure) -> None:
        self._shape = shape
        self._overrides = overrides
        self._structure = structure
        self._limits = overrides.constants.thresholds
        self._costs = overrides.constants.costs
        self._schedule = overrides.constants.schedule
        self._estimates = Estimates(shape, overrides.constants)
        self._few_columns = self._factorises_at_once()
        self._cold = not (shape.has_point or shape.has_multipliers)

    def _factorises_at_once(self) -> bool:
        """A smooth loss under a penalty suits CG and descent, so there a factorisation must be cheap."""
        shape = self._shape
        if shape.columns > self._limits.few_columns:
            return False
        is_mild = (shape.has_l2 or shape.has_l1) and not (shape.has_kinks or shape.has_set)
        is_plain = shape.ranks == 1 and shape.scores_per_row == 1 and not shape.on_disk
        return not (is_mild and is_plain) or self._estimates.is_cheap_to_factorise()

    @cached_property
    def _is_like_one_hot(self) -> bool:
        """Whether the rows are many and sparse, and their frequent columns nearly dependent."""
        shape = self._shape
        is_wide = shape.columns > self._limits.block_columns_per_row * shape.rows
        if self._few_columns or is_wide or shape.on_disk or not self._estimates.can_copy_sparse_rows():
            return False
        return self._structure.has_dependent_columns()

    def _uses(self, mechanism: str, valid: bool, pays: bool) -> bool:
        if not valid or mechanism in self._overrides.off:
            return False
        return pays or mechanism in self._overrides.forced

    def _forces(self, *mechanisms: str) -> bool:
        return any(mechanism in self._overrides.forced for mechanism in mechanisms)

    def pools_rows(self) -> bool:
        """Says whether a team leaves the problem to one rank, which then makes a plan of its own."""
        shape = self._shape
        valid = shape.ranks > 1 and not shape.on_disk and self._estimates.fits_on_one_rank()
        # A team has no descent over columns, no kernel matrix and no ascent over all classes.
        lacks_method = shape.has_l1 or shape.scores_per_row > 1 or self._estimates.kernel_matrix_pays()
        pays = shape.columns > self._limits.few_columns and self._estimates.pooling_pays(lacks_method)
        return self._uses("pooling", valid, pays)

    def centring(self) -> plan.Centring | None:
        """It changes nothing unless some columns lie far from 0."""
        shape = self._shape
        fits = not shape.on_disk and self._estimates.can_copy_by_columns()
        if not self._uses("centring", valid=shape.free_intercept and fits, pays=True):
            return None
        # Without a penalty, even the last digit of an entry can change the optimum.
        return plan.Centring(exact_only=not (shape.has_l2 or shape.has_l1))

    def screening(self) -> plan.Screening | None:
        """Comes next. Where it leaves columns out, the stages are planned for the shape of the rest."""
        shape = self._shape
        valid = shape.has_l1 and not shape.has_set and shape.ranks == 1 and shape.scores_per_row == 1
        valid = valid and self._estimates.can_copy_sparse_rows()
        drops_parallel = self._uses("merging", valid and not shape.has_l2, pays=self._outgrows_cache())
        valid = valid and (shape.has_bounded_slope or drops_parallel)
        by_columns = valid and isinstance(self._proximal_steps(), plan.ProximalByColumns)
        if not self._uses("screening", valid, pays=by_columns and self._estimates.has_much_column_work()):
            return None
        if self._forces("screening"):
            return plan.Screening(shape.columns, drops_parallel)
        limits = self._limits
        share = limits.screened_one_hot_share if self._is_like_one_hot else limits.screened_share
        return plan.Screening(int(share * shape.columns), drops_parallel)

    def _outgrows_cache(self) -> bool:
        return self._shape.columns >= self._limits.cached_columns

    def stages(self) -> tuple[plan.Stage, ...]:
        stages = self._joint_stages() if self._shape.scores_per_row > 1 else self._stages_of_one_score()
        fallback = self._fallback()
        if fallback is None:
            return stages
        if self._forces("fallback"):
            return (fallback,)
        *earlier, last = stages
        return (*earlier, last.replace(fallback=plan.Fallback(fallback, self._estimates.fallback_cost())))

    def _stages_of_one_score(self) -> tuple[plan.Stage, ...]:
        lagrangian = self._lagrangian()
        planes = self._cutting_planes()
        ascent = self._ascent(lagrangian, after_planes=planes is not None)
        stages: list[plan.Stage | None] = [
            self._opening(),
            planes,
            self._renumbering(lagrangian, with_ascent=ascent is not None),
            self._kernel_phase(),
            ascent,
            lagrangian,
        ]
        return tuple(stage for stage in stages if stage is not None)

    # The stages before the last

    def _opening(self) -> plan.SampledOpening | None:
        shape = self._shape
        valid = shape.smooth_penalty and shape.has_l2 and not (shape.free_intercept or shape.on_disk)
        strong_penalty = shape.condition <= self._limits.opening_condition
        pays = self._cold and strong_penalty and shape.nonzeros >= self._limits.opening_nonzeros
        return plan.SampledOpening(shape.may_sample) if self._uses("opening", valid, pays) else None

    def _cutting_planes(self) -> plan.CuttingPlanes | None:
        shape = self._shape
        valid = shape.is_quantile and shape.free_intercept and shape.ranks == 1
        valid = valid and shape.smooth_penalty and shape.has_l2
        pays = self._cold and shape.condition <= self._limits.planes_condition
        return plan.CuttingPlanes() if self._uses("cutting-planes", valid, pays) else None

    def _renumbering(self, lagrangian: plan.Lagrangian, with_ascent: bool) -> plan.Renumbering | None:
        shape = self._shape
        system = _system_on_all_columns(lagrangian)
        in_column_space = isinstance(system, plan.InColumnSpace)
        grouped = isinstance(system, plan.InColumnSpace) and system.group_columns is not None
        # Fields are ranges of columns, so their groups need the columns in their own order.
        valid = shape.ranks == 1 and self._estimates.can_copy_sparse_rows() and not grouped
        # It costs about five passes, which a short run does not win back.
        is_long = self._has_weak_penalty() or shape.classifiers > 1
        pays = self._outgrows_cache() and is_long and (with_ascent or in_column_space)
        if not self._uses("merging", valid and shape.has_l2, pays):
            return None
        return plan.Renumbering(merges=self._has_plain_weights())

    def _has_plain_weights(self) -> bool:
        """Says whether l2 alone shapes the weights, perhaps as a ball does."""
        shape = self._shape
        return not shape.has_l1 and (shape.is_ball or not shape.has_set)

    def _kernel_phase(self) -> plan.KernelDual | plan.KernelNewton | None:
        shape = self._shape
        valid = self._estimates.kernel_matrix_is_possible() and not (shape.free_intercept or shape.has_l1)
        # It ignores the set, and is worth a try if that is of a kind that may well not bind.
        pays = self._estimates.kernel_matrix_pays() and (shape.smooth_penalty or not shape.separable)
        # Projected onto a set that binds, the kernel's weights are dense where the optimum is sparse.
        passes_on_point = not shape.sparse_solution
        if self._uses("kernel-dual", valid and shape.has_prox, pays):
            return plan.KernelDual(passes_on_point)
        if self._uses("kernel-newton", valid and not shape.has_prox, pays):
            return plan.KernelNewton(self._most_rows(), passes_on_point)
        return None

    def _ascent(self, lagrangian: plan.Lagrangian, after_planes: bool) -> plan.DualAscent | None:
        shape = self._shape
        ridge_search = self._uses("ridge-search", valid=shape.is_ball, pays=True)
        # It needs l2, and visits the rows in any order.
        valid = shape.condition < math.inf and not shape.on_disk and (shape.separable or ridge_search)
        pays = self._ascent_pays(lagrangian, after_planes) or (ridge_search and self._forces("ridge-search"))
        if not self._uses("coordinate", valid, pays):
            return None
        damping: Literal["at once", "if slow"] | None = None
        if self._uses("damping", valid=True, pays=not self._few_columns):
            damping = "at once" if self._has_weak_penalty() or self._forces("damping") else "if slow"
        # On wide data a certificate is dear, and takes several passes to earn.
        wide = not self._few_columns
        by_threads = shape.threads > 1 and self._has_plain_weights()
        return plan.DualAscent(
            rival_passes=self._likely_passes(lagrangian),
            pace="wide" if wide else "narrow",
            damping=damping,
            subspace_steps=self._uses("subspace-steps", shape.has_prox and shape.ranks == 1, pays=wide),
            ridge_search=ridge_search,
            shared=shape.ranks > 1 or self._uses("shared-sweeps", by_threads, pays=wide),
            averaging=self._uses("averaging", not shape.has_l1, pays=shape.has_kinks and not shape.has_set),
        )

    def _likely_passes(self, lagrangian: plan.Lagrangian) -> float:
        factorising = self._estimates.factorising_passes()
        if self._few_columns and factorising < math.inf:
            return factorising
        if isinstance(lagrangian.steps, plan.ProximalByColumns):
            return min(factorising, self._costs.proximal_passes)
        return min(factorising, self._estimates.cg_passes())

    def _ascent_pays(self, lagrangian: plan.Lagrangian, after_planes: bool) -> bool:
        shape = self._shape
        system = _system_on_all_columns(lagrangian)
        if isinstance(system, plan.InRowSpace):
            return False
        if after_planes and (self._few_columns or self._is_like_one_hot):
            return False  # rows so alike move the weights and the intercept together, and it circles
        easy = shape.condition_per_row <= self._limits.ascent_condition_per_row
        if self._few_columns:
            if shape.ranks > 1:
                return False  # its joins grow with the rows, and Newton's sums do not
            if shape.has_point and not shape.has_multipliers:
                return False  # weights alone are no start for it
            budget = self._limits.coordinate_share * self._estimates.factorising_passes()
            return easy and shape.has_prox and shape.condition_per_row <= budget
        if isinstance(lagrangian.steps, plan.ProximalByColumns):
            return easy
        if shape.has_kinks or shape.has_set:
            return True
        if isinstance(system, plan.InColumnSpace) and system.group_columns is not None:
            return False
        return self._estimates.ascent_passes() <= self._costs.cg_passes

    def _has_weak_penalty(self) -> bool:
        return self._shape.condition_per_row > self._limits.damping_condition_per_row

    # The last phase

    def _lagrangian(self) -> plan.Lagrangian:
        shape = self._shape
        steps: plan.StepChoice | None = self._proximal_steps()
        working_set = False
        in_row_space = False
        if steps is None:
            working_set = self._uses_working_set()
            system = self._system(working_set)
            steps = self._steps_on(system)
            in_row_space = isinstance(system, plan.InRowSpace) and not working_set
        largest_sigma = self._cg_sigma() if in_row_space or not self._few_columns else math.inf
        if isinstance(steps, plan.ProximalByColumns) and shape.l1_condition:
            l1_sigma = max(self._limits.l1_first_sigma / shape.l1_condition, self._limits.least_first_sigma)
            largest_sigma = l1_sigma if shape.condition == math.inf else max(l1_sigma, largest_sigma)
        first_sigma = min(self._schedule.first_sigma, largest_sigma)
        if not shape.has_kinks and shape.rows > self._limits.few_rows:
            first_sigma *= self._limits.smooth_sigma_factor
        return plan.Lagrangian(first_sigma, steps, working_set)

    def _cg_sigma(self) -> float:
        """Returns the largest first sigma at which CG is quick."""
        condition = self._shape.condition_per_row
        if not 0 < condition < math.inf:
            return math.inf
        return max(self._limits.cg_first_sigma / condition, self._limits.least_first_sigma)

    def _proximal_steps(self) -> plan.ProximalByGram | plan.ProximalByColumns | None:
        shape = self._shape
        if shape.smooth_penalty or not shape.separable:
            return None
        rival_is_forced = self._forces("working-set", "row-space")
        tall = shape.rows > self._limits.gram_rows_per_column * shape.columns
        gram_pays = self._few_columns and (tall or shape.ranks > 1)
        gram_pays = gram_pays and not (rival_is_forced or self._forces("proximal-columns"))
        if self._uses("proximal-gram", shape.columns <= self._estimates.most_factorised(), gram_pays):
            return plan.ProximalByGram()
        # Descent over columns cannot be shared among ranks.
        valid = shape.ranks == 1 and self._estimates.can_copy_by_columns()
        if not self._uses("proximal-columns", valid, pays=not rival_is_forced):
            return None
        l1_alone = not (shape.has_l2 or shape.has_set)
        return plan.ProximalByColumns(
            block=self._frequent_block(),
            level_lines=self._uses("level-lines", valid=l1_alone, pays=self._is_like_one_hot),
            repairs_multipliers=self._uses("multiplier-repair", valid=l1_alone, pays=True),
        )

    def _uses_working_set(self) -> bool:
        shape = self._shape
        couples_weights = not (shape.separable or shape.has_linear)
        pays = not self._few_columns or (couples_weights and shape.columns > self._limits.working_set_columns)
        return self._uses("working-set", shape.sparse_solution and not shape.on_disk, pays)

    def _steps_on(self, system: plan.SystemChoice) -> plan.StepChoice:
        if self._shape.has_linear:
            return plan.PricedConstraints(system)
        if self._shape.smooth_penalty:
            return plan.SmoothPenalty(system)
        return plan.SplitPenalty(system)

    def _system(self, on_working_set: bool) -> plan.InRowSpace | plan.InColumnSpace:
        shape = self._shape
        valid = self._estimates.kernel_matrix_is_possible() and not shape.has_linear
        if self._uses("row-space", valid, self._estimates.kernel_matrix_pays()):
            return plan.InRowSpace(self._most_rows())
        group_columns = None if on_working_set else self._group_columns()
        block = None if on_working_set or group_columns is not None else self._frequent_block()
        plain_cg = (block is None or block.patience > 0) and group_columns is None
        return plan.InColumnSpace(
            factorising=self._factorising(on_working_set),
            block=block,
            group_columns=group_columns,
            cg_by_rows=self._uses("cg-by-rows", valid=shape.has_l2 and plain_cg, pays=shape.has_prox),
        )

    def _factorising(self, on_working_set: bool) -> plan.Factorising | None:
        shape = self._shape
        most_columns = self._estimates.most_factorised()
        if not self._uses("factorisation", valid=on_working_set or shape.columns <= most_columns, pays=True):
            return None
        at_once = self._limits.few_columns if self._few_columns or on_working_set else 0
        if self._forces("factorisation"):
            at_once = most_columns
        elif on_working_set and shape.has_linear and not shape.has_l2:
            # A constraint spreads weight over columns with next to no curvature, where CG fails.
            at_once = most_columns
        elif on_working_set and shape.separable:
            # Picked columns are sparse, which suits CG. A set that couples the weights makes it slow anyway.
            at_once //= self._limits.picked_columns_divisor
        return plan.Factorising(min(at_once, most_columns), most_columns, self._limits.escalation)

    def _most_rows(self) -> int:
        return self._estimates.factorised_in(self._limits.row_factor_passes)

    def _frequent_block(self) -> plan.BlockOfColumns | None:
        """Where the data does not ask for it at once, a slow solve still calls it in."""
        shape = self._shape
        # With kinks, solves are slow for other reasons.
        pays = not self._few_columns and (self._is_like_one_hot or not shape.has_kinks)
        if not self._uses("frequent-block", valid=not shape.on_disk, pays=pays):
            return None
        size = min(self._estimates.factorised_in(self._limits.block_passes), self._limits.few_columns)
        if self._is_like_one_hot or self._forces("frequent-block"):
            return plan.BlockOfColumns(size)
        return plan.BlockOfColumns(size, self._estimates.slow_solve())

    def _group_columns(self) -> int | None:
        shape = self._shape
        valid = shape.ranks == 1 and not (shape.has_linear or shape.on_disk)
        valid = valid and self._estimates.can_copy_sparse_rows()
        # With kinks few rows curve, which the block suits better. With a strong penalty few steps are needed.
        pays = shape.columns < shape.rows and not shape.has_kinks and self._has_weak_penalty()
        pays = pays and shape.nonzeros >= self._limits.grouped_nonzeros
        pays = pays and not self._forces("merging", "frequent-block") and self._is_like_one_hot
        if not self._uses("field-groups", valid, pays):
            return None
        most_columns = min(self._estimates.factorised_in(self._limits.group_passes), self._limits.few_columns)
        return most_columns if self._structure.has_field_groups(most_columns) else None

    def _fallback(self) -> plan.Lagrangian | None:
        if not self._uses("fallback", valid=self._estimates.can_factorise_rows(), pays=True):
            return None
        return plan.Lagrangian(
            self._schedule.first_sigma, self._steps_on(plan.Orthogonal()), is_fallback=True
        )

    # A loss that joins the classes

    def _joint_stages(self) -> tuple[plan.Stage, ...]:
        shape = self._shape
        l2_alone = shape.smooth_penalty and shape.condition < math.inf
        factor = self._joint_factor()
        system = plan.OverClasses(factor, l2_alone)
        largest_sigma = math.inf if factor == "whole" else self._cg_sigma()
        lagrangian = plan.Lagrangian(min(self._schedule.first_sigma, largest_sigma), self._steps_on(system))
        valid = l2_alone and shape.ranks == 1 and not shape.on_disk
        easy = shape.condition_per_row <= self._limits.joint_condition_per_row and not shape.free_intercept
        if not self._uses("coordinate", valid, pays=easy or not self._few_columns):
            return (lagrangian,)
        rival_passes = self._costs.joint_passes if self._few_columns else self._costs.wide_joint_passes
        return plan.JointDualAscent(rival_passes), lagrangian

    def _joint_factor(self) -> Literal["whole", "by class"] | None:
        shape = self._shape
        unknowns = shape.columns * shape.scores_per_row
        whole_fits = unknowns <= self._estimates.most_factorised()
        if self._uses("factorisation", whole_fits, pays=unknowns <= self._limits.few_columns):
            return "whole"
        # A class's block is given a quarter of the matrices that a factorising solver holds.
        blocks_fit = shape.columns <= self._estimates.most_factorised(4 / shape.scores_per_row)
        return "by class" if self._uses("factorisation", blocks_fit, pays=self._few_columns) else None


def _system_on_all_columns(lagrangian: plan.Lagrangian) -> plan.SystemChoice | None:
    steps = lagrangian.steps
    if lagrangian.working_set or isinstance(steps, plan.ProximalByGram | plan.ProximalByColumns):
        return None
    return steps.system
