"""Newton directions where a loss joins the classes, by conjugate gradients.

A row with the curvatures d adds the Kronecker product of diag(d) - d d' / sum(d) and a a' to the Hessian. The
first factor is the Laplacian of a graph on the classes, so adding the same to every class changes nothing.
The preconditioner is the Hessian's diagonal, until CG has spent as much as a factorisation costs. That takes
a sample of the rows, drawn by their curvature, and is renewed by the same rule.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from sps_cli.native.dense import cholesky_solve, run_in_parallel
from sps_cli.native.vectors import uniform
from sps_cli.problem.gram import damped_cholesky, outer_sum, row_cost
from sps_cli.problem.joint import JointOracle
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.exact.conjugate_gradients import (
    FINAL_SHARE,
    JACOBI_SHARE,
    Linear,
    solve_by_columns,
)
from sps_cli.solvers.exact.newton_systems import Direction, PenaltyHessian
from sps_cli.solvers.plan import OverClasses, factorisation_cost
from sps_cli.system.arrays import Array, Floats, Integers

DRAWS_PER_UNKNOWN = 8  # fewer leave eigenvalues scattered; more cost as much as the CG steps that they save
MISSED = 0.25  # a sample with less than this share of a diagonal entry has missed a rare column's rows
LIGHT = 1e-4  # of the rows' mean curvature: a lighter row is left out of the products
CLASSES_PER_VISIT = 4  # whose products cost what one nonzero costs with one score
KINKS_TIGHTENING = 10.0  # of CG: cheap with a whole factor, and rough steps on separable rows lose their way
SHORT_STEP = 0.01
FEW_ROWS = 0.5  # for each column: up to here, a block is cheaper to factorise and to apply through its rows
MOST_CANCELLATION = 1e12  # that Woodbury's identity may suffer, and still be positive definite
STEP_OVERHEAD = 3e4  # the Python of a CG step
VECTOR_WORK = 4  # of a CG step, for each unknown


class CurvedRows:
    """The Hessian of the loss."""

    def __init__(self, oracle: JointOracle, loss: SmoothedLoss) -> None:
        self.oracle, d = oracle, loss.curvatures
        totals = d.sum(axis=1)
        spread = totals - np.einsum("ij,ij->i", d, d) / np.maximum(totals, 1e-300)
        mean = oracle.total_of(float(spread.sum())) / max(loss.curved_rows, 1)
        self.places = np.flatnonzero(spread > LIGHT * mean)
        self.curvatures = d[self.places] * (loss.curvature_factor / oracle.rows)
        self._terms, self.products = oracle.terms_of(self.places), 0
        self.matrix = oracle.matrix.take(self.places)
        self.count, nonzeros = oracle.total(np.array([self.matrix.rows, self.matrix.nonzeros], np.float64))
        self.cost = (nonzeros + 8 * self.count) * (1 + oracle.scores_per_row / CLASSES_PER_VISIT)

    def hessian_times(self, vector: Floats) -> Floats:
        oracle = self.oracle
        self.products += 1
        oracle.count(self.count * oracle.scores_per_row)
        return oracle.mean_row(self._terms.hessian_product(self.curvatures, oracle.to_data(vector)), 1)

    @cached_property
    def own_curvatures(self) -> Floats:
        """The diagonal of each row's Laplacian."""
        d = self.curvatures
        return d * np.maximum(1 - d / d.sum(axis=1, keepdims=True), 0)

    def diagonal(self) -> Floats:
        oracle = self.oracle
        squares = oracle.mean_row(self._terms.combine(self.own_curvatures, squared=True), 1)
        return (squares.reshape(-1, oracle.scores_per_row) * oracle.columns.factors[:, None]).ravel()


class JointGradients:
    name = "newton-cg"
    proximal_share = 1.0

    def __init__(self, oracle: JointOracle, steps: OverClasses, allowed_gap: Callable[[], float]) -> None:
        self._oracle, self._steps, self._allowed_gap = oracle, steps, allowed_gap
        self._factorised: Linear | None = None
        self._spent = 0.0  # on CG since then

    @cached_property
    def _draws(self) -> Floats:
        shape = self._oracle.matrix.rows, self._oracle.scores_per_row
        return uniform(shape[0] * shape[1], self._oracle.team.rank).reshape(shape)

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Direction:
        oracle, rows = self._oracle, CurvedRows(self._oracle, loss)
        # An old factor takes some directions for flat that no longer are, and CG may then stop far too soon.
        misleading = self._factorised and (0 < loss.last_step < SHORT_STEP or not self._steps.steady)
        if self._steps.factorises and (misleading or self._spent >= self._factorising_cost(rows)):
            self._factorised = (self._whole if self._steps.whole else self._by_class)(rows, penalty)
            self._spent = 0.0
        precondition = self._factorised or self._jacobi(rows, penalty.diagonal)
        tightening = KINKS_TIGHTENING if self._steps.whole and oracle.loss.has_kinks else 1.0
        final_gap = FINAL_SHARE * self._allowed_gap()
        direction = solve_by_columns(rows, penalty, right, precondition, final_gap, tightening)
        order = oracle.dimension if self._steps.whole else oracle.columns.count
        self._spent += rows.products * (
            STEP_OVERHEAD + rows.cost + oracle.dimension * (VECTOR_WORK + order * bool(self._factorised) / 2)
        )
        return direction

    def _factorising_cost(self, rows: CurvedRows) -> float:
        oracle = self._oracle
        drawn = min(DRAWS_PER_UNKNOWN * oracle.dimension, rows.count * (2 if oracle.loss.has_kinks else 1e9))
        by_class = oracle.scores_per_row * factorisation_cost(oracle.columns.count)
        factorising = factorisation_cost(oracle.dimension) if self._steps.whole else by_class
        return drawn * row_cost(oracle.of_one_score)[0] + factorising

    def _jacobi(self, rows: CurvedRows, diagonal: Floats) -> Linear:
        inverse = (1 / (JACOBI_SHARE * rows.diagonal() + diagonal)).reshape(-1, self._oracle.scores_per_row)
        return self._apart_from_mean(inverse.__mul__, diagonal)

    def _apart_from_mean(self, solve: Linear, diagonal: Floats) -> Linear:
        """Only the penalty acts on the mean over the classes.

        `solve` is for the rest, by column and class.
        """
        averaging = np.full(self._oracle.scores_per_row, 1 / self._oracle.scores_per_row)
        of_mean = 1 / (diagonal.reshape(-1, len(averaging)) @ averaging)

        def precondition(residual: Floats) -> Floats:
            by_column = residual.reshape(-1, len(averaging))
            mean = by_column @ averaging
            solved = solve(by_column - mean[:, None])
            solved += (of_mean * mean - solved @ averaging)[:, None]
            return solved.ravel()

        return precondition

    def _sampled(self, rows: CurvedRows, weights: Floats) -> Floats:
        """Each weight below a floor becomes 0 or that floor, with the same mean."""
        oracle = self._oracle
        wanted = DRAWS_PER_UNKNOWN * oracle.dimension
        floor = oracle.total_of(float(weights.sum())) / wanted
        return np.where(weights > floor * self._draws[rows.places], np.maximum(weights, floor), 0.0)

    def _by_class(self, rows: CurvedRows, penalty: PenaltyHessian) -> Linear:
        """The blocks on the Hessian's diagonal."""
        oracle, weights = self._oracle, self._sampled(rows, rows.own_curvatures)
        classes, threads = oracle.scores_per_row, oracle.threads if oracle.team.size == 1 else 1
        true, own = (entries.reshape(-1, classes) for entries in (rows.diagonal(), penalty.diagonal))
        inverses: dict[int, Linear] = {}

        def factorise(k: int) -> None:
            drawn = np.flatnonzero(weights[:, k])
            block = oracle.of_one_score, rows.places[drawn], weights[drawn, k], true[:, k], own[:, k]
            inverses[k] = _inverse_by_rows(*block) or _inverse_by_columns(*block)

        for first in range(0, classes, threads):
            oracle.check_stop()
            run_in_parallel(lambda part, first=first: factorise(first + part), min(threads, classes - first))  # type: ignore[misc]
        oracle.work.factorisations += classes

        def solve(residual: Floats) -> Floats:
            by_class = np.ascontiguousarray(residual.T)

            def solve_part(part: int) -> None:
                for k in range(part, classes, threads):
                    by_class[k] = inverses[k](by_class[k])

            run_in_parallel(solve_part, threads)
            return np.ascontiguousarray(by_class.T)

        return self._apart_from_mean(solve, penalty.diagonal)

    def _whole(self, rows: CurvedRows, penalty: PenaltyHessian) -> Linear:
        """Each row's graph is replaced by a star around its heaviest class. For two classes that is exact."""
        oracle, d = self._oracle, rows.curvatures
        classes, columns, hubs = oracle.scores_per_row, oracle.columns.count, d.argmax(axis=1)
        heaviest = d[np.arange(len(d)), hubs][:, None]
        edges = d * heaviest / (d + heaviest)
        edges[np.arange(len(d)), hubs] = 0
        edges = self._sampled(rows, edges)
        members, ends = np.nonzero(edges)
        pairs = np.minimum(hubs[members], ends) * classes + np.maximum(hubs[members], ends)
        order = np.argsort(pairs, kind="stable")
        places, weights, pairs = rows.places[members[order]], edges[members, ends][order], pairs[order]
        blocks = np.zeros((classes * classes, columns, columns))
        cuts = np.flatnonzero(np.diff(pairs, prepend=-1, append=classes * classes)).tolist()
        for first, last in zip(cuts, cuts[1:], strict=False):
            blocks[pairs[first]] = outer_sum(oracle.of_one_score, places[first:last], weights[first:last])
        between = oracle.total(blocks.ravel()).reshape(classes, classes, columns, columns)
        between += np.tril(between, -1).swapaxes(2, 3)
        between = -between - between.swapaxes(0, 1)
        between[np.arange(classes), np.arange(classes)] = -between.sum(axis=1)
        hessian, true_diagonal = between.transpose(2, 0, 3, 1).reshape(oracle.dimension, -1), rows.diagonal()
        if penalty.normal is not None:
            hessian += np.outer(penalty.normal, penalty.normal)
            true_diagonal += penalty.normal**2
        lower = _factor(hessian, true_diagonal, penalty.diagonal)
        oracle.work.factorisations += 1
        return lambda residual: cholesky_solve(lower, residual)


def _inverse_by_columns(
    oracle: Oracle, rows: Integers, weights: Floats, true_diagonal: Floats, penalty: Floats
) -> Linear:
    block = outer_sum(oracle, rows, weights)
    return partial(
        cholesky_solve, _factor(oracle.total(block.ravel()).reshape(block.shape), true_diagonal, penalty)
    )


def _inverse_by_rows(
    oracle: Oracle, rows: Integers, weights: Floats, true_diagonal: Floats, penalty: Floats
) -> Linear | None:
    """The same by Woodbury's identity, if the rows are few: (I + S' S)^-1 = I - S' (I + S S')^-1 S."""
    if oracle.team.size > 1 or len(rows) > FEW_ROWS * oracle.dimension:
        return None
    scaled: Array = np.empty((len(rows), oracle.dimension))
    oracle.matrix.densify(rows, weights, oracle.columns.factors, scaled)
    with np.errstate(all="ignore"):
        own = np.einsum("ij,ij->j", scaled, scaled)
        soft: Array = (penalty + np.where(own < MISSED * true_diagonal, true_diagonal - own, 0)) ** -0.5
        if not own @ soft**2 < MOST_CANCELLATION:
            return None
    scaled *= soft
    lower = np.linalg.cholesky(scaled @ scaled.T + np.eye(len(rows)))

    def inverse(right: Floats) -> Floats:
        softened = soft * right
        return soft * (softened - cholesky_solve(lower, scaled @ softened) @ scaled)

    return inverse


def _factor(sampled: Floats, true_diagonal: Floats, penalty: Floats) -> Array:
    own = sampled.diagonal()
    np.fill_diagonal(sampled, np.where(own < MISSED * true_diagonal, true_diagonal, own) + penalty)
    lower = damped_cholesky(sampled)
    return np.diag(np.sqrt(true_diagonal + penalty)) if lower is None else lower
