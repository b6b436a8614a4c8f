"""Each way to a Newton direction, and the parts that they share, against NumPy."""

import numpy as np
import pytest
from independent import awkward
from numpy.testing import assert_allclose
from shapes import arrays, problem_of

from sps_cli.numerics.cholesky import CholeskyFactor
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.cg_system import CGSystem
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.direct import DirectSystem, EscalatingSystem
from sps_cli.solvers.linear_systems.joint_preconditioners import block_inverse_by_rows
from sps_cli.solvers.linear_systems.kernel_system import KernelSystem
from sps_cli.solvers.linear_systems.preconditioners import Jacobi, with_faces
from sps_cli.solvers.linear_systems.protocols import PenaltyHessian
from sps_cli.solvers.linear_systems.row_space import RowSpaceSystem
from sps_cli.solvers.linear_systems.woodbury import Woodbury, sherman_morrison

USUAL = SystemConstants()
ACCURATE = SystemConstants(accuracy=1e-5)


@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("kind", ["duplicates", "wide"])
def test_each_system_solves_the_generalised_hessian(kind, intercept, spread):
    rng = np.random.default_rng(0)
    X, y = awkward(kind)
    problem, _ = problem_of(X, y, intercept=intercept)
    oracle = problem.oracle
    if intercept:
        X = np.column_stack([X, np.ones(len(X))])
    loss = SmoothedLoss(oracle, 0.1 * rng.normal(size=X.shape[1]), None)
    loss.recentre(0.7)
    shifted = 0.7 * (1 - y * loss.scores)
    curved = X[(shifted > 0) & (shifted < 1)]
    diagonal = 1e-3 * (1 + spread * rng.random(X.shape[1]))
    normal, right = rng.normal(size=(2, X.shape[1])) * [[0.1], [1]]
    hessian = 0.7 * curved.T @ curved / len(X) + np.diag(diagonal) + np.outer(normal, normal)
    exact = np.linalg.solve(hessian, right)
    for system, accuracy in (
        (DirectSystem(oracle, ACCURATE), 1e-3),
        (RowSpaceSystem(problem, 999, ACCURATE), 1e-8),
        (RowSpaceSystem(problem, 20, ACCURATE), 1e-3),
        (CGSystem(ACCURATE, block_size=10), 1e-3),
    ):
        error = system.solve(loss, PenaltyHessian(diagonal, normal), right, False) - exact
        assert error @ hessian @ error <= accuracy**2 * exact @ right


def logistic_at_zero(X, y):
    """Returns the loss, and minus its gradient."""
    oracle = problem_of(X, y, loss="logistic")[0].oracle
    loss = SmoothedLoss(oracle, np.zeros(oracle.dimension), None)
    return loss, loss.recentre(1.0).cut.minus_gradient


@pytest.mark.parametrize("patience, factorisations", [(0.0, 2), (1.0, 1), (1e12, 0)])
def test_the_block_joins_cg_once_a_solve_has_cost_its_patience(patience, factorisations):
    loss, right = logistic_at_zero(*arrays("one-hot"))
    system = CGSystem(USUAL, block_size=50, patience=patience)
    for _ in range(2):
        system.solve(loss, PenaltyHessian(np.full(len(right), 1e-5)), right, False)
    assert loss.oracle.work.factorisations == factorisations


def test_cg_that_overruns_its_budget_gives_way_to_factorisations_and_the_name_says_so():
    loss, right = logistic_at_zero(*arrays("tall"))
    system = EscalatingSystem(CGSystem(USUAL), 1.0, USUAL)
    history = []
    for _ in range(3):
        system.solve(loss, PenaltyHessian(np.full(len(right), 1e-3)), right, False)
        history.append((system.name, loss.oracle.work.factorisations))
    assert history == [("newton-cg", 0), ("newton", 1), ("newton", 2)]


@pytest.mark.parametrize("most_rows", [3, 999])
def test_the_kernel_system_equals_numpys(most_rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 50))
    kernel = X @ X.T
    weights, right = rng.random((2, 20))
    system = KernelSystem(
        problem_of(X, np.arange(20) % 2)[0].oracle, most_rows, SystemConstants(accuracy=1e-9)
    )
    d, kernel_d = system.solve(weights, right, kernel @ right)
    assert_allclose(d, np.linalg.solve(np.eye(20) + weights[:, None] * kernel, right), atol=1e-7)
    assert_allclose(kernel_d, kernel @ d, atol=1e-7)


def test_woodburys_identity_and_its_case_of_rank_one_equal_numpys():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3, 8))
    right = rng.normal(size=8)
    factor = CholeskyFactor(np.linalg.cholesky(np.eye(3) + rows @ rows.T))
    solved = Woodbury(lambda vector: rows @ vector, factor, lambda y: y @ rows).solve(right)
    assert_allclose(solved, np.linalg.solve(np.eye(8) + rows.T @ rows, right))
    u, v, _ = rows
    assert_allclose(
        sherman_morrison(right, u, v @ right, v @ u), np.linalg.solve(np.eye(8) + np.outer(u, v), right)
    )


def test_the_preconditioner_with_faces_equals_numpys():
    rng = np.random.default_rng(0)
    diagonal, right = 1 + rng.random((2, 8))
    columns = np.array([6, 1, 4])
    faces = np.zeros((2, 8))
    faces[:, columns] = rng.normal(size=(2, 3))
    solved = with_faces(Jacobi(1 / diagonal), faces[:, columns], columns).solve(right)
    assert_allclose(solved, np.linalg.solve(np.diag(diagonal) + faces.T @ faces, right))


@pytest.mark.parametrize("count", [0, 1, 6])
def test_a_block_inverted_through_its_rows_equals_numpys(count):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 13))
    oracle = problem_of(X, np.arange(30) % 2)[0].oracle
    rows = np.arange(count)
    weights = rng.random(count)
    penalty, right = rng.random((2, 13))
    block = (X[rows].T * weights) @ X[rows]
    block[0, 0] = 1000  # a column that the sample missed
    true_diagonal = block.diagonal().copy()
    inverse = block_inverse_by_rows(oracle, rows, weights, true_diagonal, penalty, USUAL)
    assert_allclose(inverse.solve(right), np.linalg.solve(block + np.diag(penalty), right))
    assert block_inverse_by_rows(oracle, rows, weights, true_diagonal, 1e-20 * penalty * count, USUAL) is None
