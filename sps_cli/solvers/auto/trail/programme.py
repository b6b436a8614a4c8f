"""The quadratic programme of a trail's steps. Its Hessian and factor last over many steps and points."""

import numpy as np

from sps_cli.native.dense import mirror
from sps_cli.numerics.variables import make_variables
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto.newton.step_programmes import DOUBLE_PRECISION_DAMPING
from sps_cli.solvers.auto.trail.working_columns import WorkingColumns
from sps_cli.solvers.linear_systems.active_set import ActiveSetSolver
from sps_cli.solvers.linear_systems.constants import BLOCK_ENTRIES, SystemConstants
from sps_cli.solvers.linear_systems.gram import Gram
from sps_cli.system.arrays import Floats, Integers

LEAST_ROOM = 32  # for further columns. Beyond that there is room for half as many again


class KeptProgramme:
    """The Hessian is that of the `working` columns at the rows' `curvatures`, however old those are."""

    def __init__(
        self, problem: Problem, working: WorkingColumns, curvatures: Floats, constants: SystemConstants
    ) -> None:
        oracle = problem.oracle
        self.working = working
        self.curvatures = curvatures
        self._weights = oracle.weights * curvatures / oracle.rows
        self._hessian = np.empty((0, 0))
        self._variables = make_variables(y=np.empty(0), gradient=0, ridge=0, threshold=0, low=0, high=0)
        self._solver: ActiveSetSolver | None = None
        self._make_room()
        count = len(working)
        if working.nonzeros:
            columns, shift = working.by_rows()
            gram = Gram(oracle.with_columns(columns), constants, exact=True)
            hessian = gram.scaled_sum(oracle.weights * curvatures, 1.0)
            mirror(hessian)
            self._hessian[:count, :count] = np.roll(hessian, shift, axis=(0, 1))

    def _make_room(self) -> None:
        count = len(self.working)
        held = len(self._hessian)
        if held and count <= held:
            return
        size = count + max(count // 2, LEAST_ROOM)
        hessian = np.zeros((size, size))
        hessian[:held, :held] = self._hessian
        self._hessian = hessian
        # A variable without a column is held at 0.
        self._variables = make_variables(y=np.zeros(size), gradient=0, ridge=1, threshold=0, low=0, high=0)
        self._solver = None

    def admit(self, problem: Problem, places: Integers) -> None:
        """Appends these columns, whose weights are 0."""
        oracle = problem.oracle
        at_once = max(1, BLOCK_ENTRIES // oracle.rows)
        for first in range(0, len(places), at_once):
            oracle.check_stop()
            before = len(self.working)
            all_places = np.append(self.working.places, places[first : first + at_once])
            self.working = WorkingColumns(oracle.columns, all_places, oracle.threads)
            self._make_room()
            count = len(all_places)
            products = self.working.products_with_last(count - before, self._weights)
            self._hessian[:count, before:count] = products
            self._hessian[before:count, :count] = products.T
            self._open(problem, slice(before, count))

    def _open(self, problem: Problem, some: slice) -> None:
        """Lets these variables move."""
        variables = self._variables
        is_penalised = self.working.places[some] < problem.regulariser.size
        # A column without a curved row still needs a finite step.
        damping = DOUBLE_PRECISION_DAMPING * self._hessian.diagonal()[some] + 1e-300
        variables["ridge"][some] = 2 * problem.regulariser.l2 * is_penalised + damping
        variables["low"][some] = -np.inf
        variables["high"][some] = np.inf

    def minimum(self, problem: Problem, x: Floats, gradient: Floats) -> Floats:
        """Returns the minimum of the model around x, where the loss and l2 have this gradient."""
        count = len(x)
        variables = self._variables
        variables["gradient"][:count] = gradient
        variables["threshold"][:count] = problem.regulariser.l1 * (
            self.working.places < problem.regulariser.size
        )
        if self._solver is None or not np.array_equal(variables["y"][:count], x):
            variables["y"][:count] = x
            self._open(problem, slice(count))
            self._solver = ActiveSetSolver(problem.oracle, self._hessian, variables)
        self._solver.solve(problem.oracle)
        return variables["y"][:count].copy()
