"""A lower bound from a cut whose slopes are exact along some columns, which are called pinned.

The slopes of a cut are sums, and so are known only to their rounding. That ruins the bound along a weight
that nothing keeps small: without a penalty, or with one that is tiny beside its column. No small slope may
be taken for 0 there, as the optimum can be any distance away.

So the multipliers are moved until the pinned slopes all but meet their targets m. With B a basis of those
columns, D each multiplier's room in its interval and v the slopes, the least move is

    u <- u - D B G^-1 (v - m),   where G = B' D B.

The last such move is not made but proven: v - m is then known to be small, so B G^-1 (v - m) is at most 1/2
in every row. Hence there are feasible multipliers whose pinned slopes are exactly m, at a known distance
from the computed ones. The bound pays for that distance in the cut's constant and in the other slopes.
"""

import math
from typing import NamedTuple

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto.exact_slopes.basis import Basis, find_basis
from sps_cli.solvers.auto.exact_slopes.dual_rows import DualRows
from sps_cli.solvers.auto.exact_slopes.targets import Targets
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.resources import available_memory

SHRINKAGE = 0.25  # of the tolerance: it gives room to the multipliers at the ends of their intervals
MOST_ROUNDS = 8  # a new one is due where multipliers ran out of room, or further columns must be pinned
MOST_MOVES = 3  # with one inverse; each wins back the digits that its rounding lost
VANISHING = 1e-3  # a multiplier that one move shrinks to this share belongs at 0, as that of a separable row
NEGLIGIBLE = 1e-12  # of the mean multiplier. A smaller one adds nothing to a bound, and much to G's condition
SURE_SHARE = 0.5  # of its room, by which the proven move may change a multiplier
# The inverse is believed while the rounding in G changes it by less than this share, and is then doubled.
INVERSE_ERROR = 0.25
PARTNER_SHARE = 1e-3  # of a dependent column, which another must make up to be its partner
REACH = 4.0  # times the partners' present terms, as later steps may still lengthen them


class _Proven(NamedTuple):
    """Multipliers exist within `distance` of the present ones, in the weighted sum of magnitudes."""

    distance: float
    price_distance: float  # the same for the prices of linear constraints
    slopes: Floats  # theirs along the pinned columns
    noise: Floats  # in those: only a dependent column has any
    unheld: float  # what the rounding in dependent columns is worth to weights of about the present size


def pinned_bound(
    problem: Problem, multipliers: Floats, prices: Floats | None, x: Floats, constants: SystemConstants
) -> float | None:
    """Returns a bound from multipliers and a point that are nearly optimal, or None if they prove nothing."""
    oracle = problem.oracle
    share = 1 - SHRINKAGE * min(max(problem.tol, 1e-12), 1e-2)
    targets = Targets(problem, x, oracle.cut_of(multipliers), prices, share)
    dual = DualRows(problem, share * multipliers, None if prices is None else share * prices)
    mass = targets.mass
    dual.values[np.abs(dual.values) < NEGLIGIBLE * mass] = 0
    best = 0.0
    for _ in range(MOST_ROUNDS):
        pinned = np.flatnonzero(targets.pinned)
        if not _is_affordable(problem, len(pinned), constants):
            break
        moves_before = dual.moves
        proven = _Pinning(problem, dual, pinned, targets, constants).prove()
        if proven is None and dual.moves == moves_before:  # another round would fail in the same way
            break
        if proven is None:
            continue
        of_rows = oracle.cut_of(dual.multipliers)
        cut = problem.certificate.priced(of_rows, dual.prices)
        slopes = cut.minus_gradient.copy()
        slopes[pinned] = proven.slopes
        noise = problem.certificate.rounding_of_slopes(cut) + proven.distance * oracle.peaks(True)
        noise += proven.price_distance * dual.normal_peaks
        noise[pinned] = proven.noise
        if not targets.pin_those_that_stray(slopes, noise) or problem.certifiable:
            constant = cut.constant - _allowance(problem, dual, of_rows, proven) - proven.unheld
            best = max(best, problem.certificate.bound_within(constant, slopes, noise))
        if np.count_nonzero(targets.pinned) == len(pinned):
            break
    return best if best > 0 else None


def _is_affordable(problem: Problem, columns: int, constants: SystemConstants) -> bool:
    free_bytes = min(problem.oracle.team.gather(available_memory()))
    return columns <= constants.most_columns and 8 * constants.square_matrices * columns**2 < free_bytes


def _allowance(problem: Problem, dual: DualRows, cut: Cut, proven: _Proven) -> float:
    """Returns what the constant may lose. Its slope in a multiplier is a target less the conjugate's."""
    oracle = problem.oracle
    loss = oracle.loss
    if not loss.has_prox:  # that of an entropy is a logarithm of floats
        conjugate_slope = 2 * -math.log(np.finfo(np.float64).tiny)
    elif loss.joins_classes:
        conjugate_slope = 0.0
    else:
        largest = max(oracle.team.gather(float(np.abs(dual.multipliers).max(initial=0)))) + cut.mass
        conjugate_slope = loss.constants["epsilon"] + loss.constants["quadratic"] * largest
    of_rows = proven.distance * (problem.certificate.target_peak + conjugate_slope)
    return problem.certificate.rounding_of_constant(cut) + of_rows + proven.price_distance * dual.limit_peak


class _Pinning:
    """One round, with one basis and one G. It moves the multipliers of `dual`."""

    def __init__(
        self, problem: Problem, dual: DualRows, pinned: Integers, targets: Targets, constants: SystemConstants
    ) -> None:
        self._problem = problem
        self._dual = dual
        self._pinned = pinned
        self._targets = targets
        self._constants = constants
        self._factors = dual.factors[pinned]
        self._wanted = targets.slopes[pinned] / self._factors
        room = dual.room(targets.mass)
        self._places = np.flatnonzero((dual.weights > 0) & ((room > 0) | (dual.values != 0)))
        self._weights = dual.weights[self._places]
        self._room = room[self._places]

    def prove(self) -> _Proven | None:
        if not len(self._pinned):
            return _Proven(0.0, 0.0, np.empty(0), np.empty(0), 0.0)
        if not self._problem.oracle.total_of(len(self._places)):
            return None
        rows = self._dual.part(self._places, self._pinned)
        basis = find_basis(rows, self._targets.in_order(self._pinned), self._constants)
        inverse = None if basis is None else self._inverse(basis)
        if basis is None or inverse is None:
            return None
        wanted = basis.coordinates(self._wanted)
        for _ in range(MOST_MOVES):
            excess = basis.slopes(self._weighted_multipliers()) - wanted
            shares = basis.scores(inverse @ excess)
            self._dual.move(self._places, -self._room * shares, VANISHING)
            largest_share = max(rows.team.gather(float(np.abs(shares).max(initial=0))))
            if not largest_share < SURE_SHARE:  # G no longer holds
                return None
            if largest_share < self._problem.certificate.roundoff:
                break
        return self._last_move(basis, inverse, wanted)

    def _weighted_multipliers(self) -> Floats:
        return self._weights * self._dual.values[self._places]

    def _inverse(self, basis: Basis) -> Floats | None:
        """Returns that of G, or None if G is too near to singular for it to be believed."""
        gram = basis.gram(self._weights * self._room)
        lengths = np.sqrt(gram.diagonal())
        if not (lengths > 0).all():
            return None
        self._problem.oracle.work.count_factorisation(len(gram))
        try:
            inverse = np.linalg.inv(gram / np.outer(lengths, lengths))
        except np.linalg.LinAlgError:
            return None
        error = self._problem.certificate.roundoff * float(np.abs(inverse).sum())
        return inverse / np.outer(lengths, lengths) if error < INVERSE_ERROR else None

    def _last_move(self, basis: Basis, inverse: Floats, wanted: Floats) -> _Proven | None:
        oracle = self._problem.oracle
        roundoff = self._problem.certificate.roundoff
        multipliers = self._weighted_multipliers()
        term_sizes = basis.term_sizes(multipliers)
        term_sizes[len(basis.kept) :] += np.abs(basis.combinations) @ np.abs(self._wanted)
        most_excess = np.abs(basis.slopes(multipliers) - wanted) + roundoff * term_sizes
        length = math.sqrt(oracle.total_of(float(multipliers @ multipliers)))
        most_excess[len(basis.kept) :] += basis.errors * length
        most_coefficients = 2 * np.abs(inverse) @ most_excess
        largest_share = float(basis.peaks() @ most_coefficients)
        room_left = self._dual.room(self._targets.mass)[self._places]
        lacking = np.count_nonzero(~(largest_share * self._room <= SURE_SHARE * room_left))
        if oracle.total_of(float(lacking)):
            return None
        # By Cauchy and Schwarz, with the move's squared length in G.
        squared_length = float(most_excess @ most_coefficients)
        rooms = self._weights * self._room
        is_price = self._dual.is_price(self._places)
        distance = math.sqrt(oracle.total_of(float(rooms[~is_price].sum())) * squared_length)
        price_distance = math.sqrt(oracle.total_of(float(rooms[is_price].sum())) * squared_length)
        mass = oracle.total_of(float(np.abs(multipliers).sum())) + distance + price_distance
        return _Proven(distance, price_distance, *self._with_dependents(basis, mass))

    def _with_dependents(self, basis: Basis, mass: float) -> tuple[Floats, Floats, float]:
        """A dependent column's slope is the same combination of the others' as the column itself is.

        Returns the slopes, their noise, and what is taken off for rounding that the noise does not hold.
        """
        slopes = self._targets.slopes[self._pinned]
        noise = np.zeros(len(slopes))
        unheld = 0.0
        roundoff = self._problem.certificate.roundoff
        for column, combination, remainder_peak in basis.dependents:
            terms = np.delete(combination * self._wanted, column) * self._factors[column]
            slopes[column] = -terms.sum()
            noise[column] = roundoff * np.abs(terms).sum()
            if self._problem.certifiable:  # a penalty or a bounded set can pay for any weight
                noise[column] += mass * remainder_peak * self._factors[column]
            elif remainder_peak:
                unheld += mass * remainder_peak * self._reach(basis, column, combination)
        return slopes, noise, unheld

    def _reach(self, basis: Basis, column: int, combination: Floats) -> float:
        """Returns a weight of this column that is well beyond those of its partners at present."""
        peaks = basis.rows.peaks(True)
        are_partners = np.abs(combination) * peaks >= PARTNER_SHARE * peaks[column]
        terms = np.abs(self._targets.x[self._pinned]) * self._factors * peaks
        return REACH * float(terms[are_partners].max() / peaks[column])
