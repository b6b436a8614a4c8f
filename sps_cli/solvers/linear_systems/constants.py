"""The constants that set the speed of the linear systems. None of them can change an optimum."""

from sps_cli.solvers.frozen import Frozen


class SystemConstants(Frozen):
    """Costs are in nonzeros visited."""

    # Conjugate gradients (CG)

    # Any iterate descends, so a cut-off costs only speed.
    cg_most_steps: int = 500
    # CG leaves this share of the residual. Less saves few Newton steps, as each changes the curved rows.
    cg_accuracy: float = 0.2
    # The preconditioner holds this share of the loss's diagonal. In full it scatters the many eigenvalues
    # that l2 alone sets.
    jacobi_share: float = 0.05
    # In row space, a row whose curvature is less than this share of the penalty's is left to CG.
    light_row: float = 0.3

    # The Gram matrix

    # A row's curvature may be out of date by this share, as Newton's method forgives that much.
    tolerated_change: float = 0.2
    # It may also be off by this share of the mean curvature. Most rows of a logistic fit have next to none.
    negligible_change: float = 0.01
    # A sampled sum keeps at least so many rows for each column, and so many in all. Fewer are mostly noise.
    sampled_rows_per_column: int = 6
    least_sampled_rows: int = 2000
    # It is taken to have missed this share of a row at each column's peak, as rare columns may be left out.
    missed_rows: float = 0.3
    # A factorisation of order n was measured at n^3 over the first figure, plus n^2 times the second for the
    # copies around it.
    cholesky_speed: float = 80.0
    matrix_copies: float = 6.0

    # Groups of one-hot fields, whose factors B and T are defined in fields.py

    # B and T may hold this share of the rows' entries. With more, the groups add more than they save.
    most_group_entries: float = 0.4
    # A field joins a group if T grows by fewer entries than this share of the rows. T also enters each solve.
    group_growth_per_row: float = 0.25
    # It also joins each group that nearly decides it, adding at most this share to its patterns. Otherwise a
    # weight could rise in one group while others fall in the next, which neither sees.
    nearly_decided: float = 0.05

    # Losses that join the classes

    # Fewer draws leave eigenvalues scattered. More cost as much as the CG steps that they save.
    draws_per_unknown: int = 8
    # A sample with less than this share of a diagonal entry has missed a rare column's rows.
    missed_diagonal: float = 0.25
    # A row with less than this share of the mean curvature adds next to nothing, and is left out.
    joint_light_row: float = 1e-4
    # With kinks and a whole factor, CG is this much more accurate. That is cheap, and rough steps on
    # separable rows lose their way.
    kinks_tightening: float = 10.0
    # A step shorter than this shows that the factor is out of date.
    short_step: float = 0.01
    # Up to so many rows a column, a class's block is cheaper to factorise and to apply through its rows.
    few_block_rows: float = 0.5
    # The products of so many classes cost what one nonzero costs with one score.
    classes_per_visit: int = 4
    # A CG step costs the first figure for its Python, and the second for each unknown.
    cg_step_overhead: float = 3e4
    cg_vector_work: int = 4

    def factorisation_cost(self, order: int) -> float:
        return order**3 / self.cholesky_speed + self.matrix_copies * order**2
