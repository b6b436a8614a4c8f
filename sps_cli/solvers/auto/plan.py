"""What `auto` will run, as plain records. planner.py chooses them, and `None` means that a part is off.

The phases adapt to their own progress, but which methods they use is all decided here.
"""

from typing import Literal

from sps_cli.solvers.frozen import Frozen

# Changes of columns: see presolve.py.


class Screening(Frozen):
    """Leaves out the columns that l1 keeps at 0, if no more than so many remain."""

    most_columns: int
    drops_parallel: bool = False  # all multiples of a longer column, which needs l1 alone


class Centring(Frozen):
    """Moves columns that lie far from 0 there, which a free intercept makes up for."""

    exact_only: bool  # whether it is given up if that would round an entry


class Renumbering(Frozen):
    """Orders the columns by frequency."""

    merges: bool = False  # those that are multiples of one another


# The linear systems of Newton's method: see solvers/linear_systems/.


class Factorising(Frozen):
    """When Cholesky factorisations replace CG. A working set applies this to each of its sizes."""

    at_once_columns: int  # up to here, from the first step
    most_columns: int  # up to here, once one solve by CG has cost `patience` factorisations
    patience: float


class BlockOfColumns(Frozen):
    """The most frequent columns are solved together, once one solve without them has cost `patience`."""

    size: int
    patience: float = 0.0


class InColumnSpace(Frozen):
    """One unknown for each weight."""

    factorising: Factorising | None
    block: BlockOfColumns | None = None  # which preconditions CG
    group_columns: int | None = None  # the most columns in a group of one-hot fields, beside its leaves


class InRowSpace(Frozen):
    """One unknown for each row with curvature."""

    most_rows: int  # to factorise


class OverClasses(Frozen):
    """CG on the weights of all classes."""

    factor: Literal["whole", "by class"] | None  # what preconditions it
    reuses_factor: bool


class Orthogonal(Frozen):
    """A QR factorisation of the rows, for columns that a Gram matrix cannot tell apart."""


SystemChoice = InColumnSpace | InRowSpace | OverClasses | Orthogonal

# How Newton's steps deal with the penalty and the set: see newton/.


class SmoothPenalty(Frozen):
    """There is nothing but l2."""

    system: SystemChoice


class SplitPenalty(Frozen):
    """l1 and the set are smoothed, as the loss is."""

    system: SystemChoice


class PricedConstraints(Frozen):
    """l1 and the box are smoothed, and each linear constraint has a price."""

    system: SystemChoice


class ProximalByGram(Frozen):
    """l1 and the box stay in each step's programme, which is solved on the Gram matrix."""


class ProximalByColumns(Frozen):
    """That programme is solved by descent over a working set of columns."""

    block: BlockOfColumns | None = None
    level_lines: bool = False  # as far as the data has any
    repairs_multipliers: bool = False


StepChoice = SmoothPenalty | SplitPenalty | PricedConstraints | ProximalByGram | ProximalByColumns

# The phases: see phases/.


class CuttingPlanes(Frozen):
    """Cutting planes, each at the best intercept."""


class KernelDual(Frozen):
    """The dual on the kernel matrix, solved exactly."""

    passes_on_point: bool = True  # whether the next phase may start from its weights


class KernelNewton(Frozen):
    """Newton's method on the kernel matrix."""

    most_rows: int  # to factorise
    passes_on_point: bool = True


class DualAscent(Frozen):
    """Dual coordinate ascent."""

    rival_passes: float  # the likely cost of the next phase, against which it judges its own progress
    first_passes: float  # before the first certificate
    damping: Literal["at once", "if slow"] | None = None  # of the frequent columns
    subspace_steps: bool = False
    ridge_search: bool = False  # which a ball needs
    shared: bool = False  # among the ranks, or else among the threads
    averaging: bool = False  # of the weights over the sweeps


class JointDualAscent(Frozen):
    """Dual ascent on all multipliers of a row at once."""

    rival_passes: float


class Lagrangian(Frozen):
    """The augmented Lagrangian method, which finishes every problem."""

    first_sigma: float
    steps: StepChoice
    working_set: bool = False  # of the columns that can be nonzero
    is_fallback: bool = False  # then it starts afresh from the best point, and spares no work on its bounds
    fallback: "Fallback | None" = None


class Fallback(Frozen):
    """A steadier way to step. Its turn comes at a stall, or once creeping steps have cost `patience`."""

    choice: Lagrangian
    patience: float


PhaseChoice = CuttingPlanes | KernelDual | KernelNewton | DualAscent | JointDualAscent | Lagrangian
Stage = PhaseChoice | Renumbering


class SolverPlan(Frozen):
    """The stages run in turn until the gap closes. They were chosen for the columns that presolve leaves."""

    stages: tuple[Stage, ...]
    screening: Screening | None = None
    centring: Centring | None = None

    def __str__(self) -> str:
        """Gives each part a line."""
        return "\n".join(
            repr(part) for part in (self.centring, self.screening, *self.stages) if part is not None
        )
