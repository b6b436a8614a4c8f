"""The constants that set the speed of the linear systems. None of them can change an optimum."""

from sps_cli.solvers.frozen import Frozen

# These describe the machine. Costs are in nonzeros visited.
DENSE_SPEED = 30  # multiplications in a product of dense matrices, in the time of one nonzero
WORK_BETWEEN_STOP_CHECKS = 1e8  # so that no signal waits long
WORK_PER_THREAD = 1e5  # less does not pay for waking one
BLOCK_ENTRIES = 1 << 20  # of the rows that are copied at once, which bounds their memory

GLANCED_ROWS = 500  # enough for a figure that only chooses between methods
WIDE = 2  # with more than so many columns for each row, a system is cheaper to solve through its rows


class SystemConstants(Frozen):
    """Costs are in nonzeros visited."""

    # Factorisations

    # No larger matrix is factorised, as that would keep a signal waiting.
    most_columns: int = 3000
    # A factorising solver holds so many of them in memory, and touches each once a step.
    square_matrices: int = 8

    # Conjugate gradients (CG)

    # Any iterate descends, so a cut-off costs only speed.
    cg_most_steps: int = 500
    # An inexact solve leaves this share of the residual. Less saves few Newton steps, as each changes the
    # curved rows.
    accuracy: float = 0.2
    # The preconditioner holds this share of the loss's diagonal. In full it scatters the many eigenvalues
    # that l2 alone sets.
    jacobi_share: float = 0.05

    # Hessians that are out of date, or come from a sample

    # A row's curvature may be off by this share of the mean. Most rows of a logistic fit have next to none.
    negligible_curvature: float = 0.01
    # A sample keeps at least so many rows for each unknown, and so many in all. Fewer are mostly noise.
    sampled_rows_per_unknown: int = 6
    sampled_rows: int = 2000

    # Groups of one-hot fields, whose factors B and T are defined in fields.py

    # B and T may hold this share of the rows' entries. With more, the groups add more than they save.
    most_group_entries: float = 0.4
    # A field joins a group if T grows by fewer entries than this share of the rows. T also enters each solve.
    group_growth_per_row: float = 0.25
    # It also joins each group that nearly decides it, adding at most this share to its patterns. Otherwise a
    # weight could rise in one group while others fall in the next, which neither sees.
    nearly_decided: float = 0.05

    # Losses that join the classes

    # A sample with less than this share of a diagonal entry has missed a rare column's rows.
    missed_diagonal: float = 0.25
    # A step shorter than this shows that the factor is out of date.
    short_step: float = 0.01
    # The products of so many classes cost what one nonzero costs with one score.
    classes_per_visit: int = 4
    # A CG step costs this for its Python.
    cg_step_overhead: float = 3e4

    def accuracy_of(self, is_strict: bool) -> float:
        """A strict solve leaves that share of what a usual one leaves. With kinks, rough steps go astray."""
        return self.accuracy**2 if is_strict else self.accuracy

    def factorisation_cost(self, order: int) -> float:
        """Cholesky's method takes a third of the order cubed in multiplications."""
        return order**3 / 3 / DENSE_SPEED + self.square_matrices * order**2
