"""The lines of `--linear` as a feasible set, in the solvers' columns."""

import contextlib
import math
from functools import lru_cache

import numpy as np

from sps_cli.data.bounds import columns_by_feature
from sps_cli.data.dataset import Dataset
from sps_cli.formats.text.constraints import Constraint, Feature, parse_constraints
from sps_cli.problem.polyhedron import EmptySet, LinearConstraints, Polyhedron
from sps_cli.problem.sets import Box, Everything, FeasibleSet
from sps_cli.system.arrays import Floats
from sps_cli.system.errors import InputError
from sps_cli.values import LinearText

MOST_NAMED = 12  # lines, in a message


def constraints_on(data: Dataset, text: LinearText) -> list[Constraint]:
    """Parses the lines once, however many folds and fits with the same features ask for them."""
    return _parsed(text, tuple(columns_by_feature(data).items()))


@lru_cache(maxsize=1)
def _parsed(text: LinearText, columns: tuple[tuple[Feature, int | None], ...]) -> list[Constraint]:
    return parse_constraints(text, dict(columns))


class LinearRules:
    """A constraint on one weight becomes a side of the box, where it holds exactly and costs nothing."""

    def __init__(self, text: LinearText, data: Dataset) -> None:
        self._source = text.source
        self._constraints = constraints_on(data, text)

    def feasible_set(self, box: FeasibleSet, factors: Floats) -> FeasibleSet:
        """`factors` turn the solvers' weights into the saved ones, of which the lines speak."""
        narrowed = self._narrowed(box, factors)
        general = [rule for rule in self._constraints if len(rule.factors) > 1]
        if not general:
            return narrowed
        linear = self._matrix(general, factors)
        with contextlib.suppress(EmptySet):
            return Polyhedron(narrowed, linear, len(factors))
        # Factors of very different size can make a set too narrow to find. The lines' own units decide.
        size = len(factors)
        low = narrowed.project(np.full(size, -math.inf))
        high = narrowed.project(np.full(size, math.inf))
        try:
            as_written = Polyhedron(
                Box(low * factors, high * factors), self._matrix(general, np.ones(size)), size
            )
        except EmptySet as empty:
            raise self._empty([general[k] for k in np.flatnonzero(empty.culprits)], box.constrains) from None
        anchor = narrowed.project(as_written.project(np.zeros(size)) / factors)
        return Polyhedron(narrowed, linear, size, anchor)

    def _narrowed(self, box: FeasibleSet, factors: Floats) -> FeasibleSet:
        """Returns the box within the constraints that name at most one weight."""
        low = box.project(np.full(len(factors), -math.inf)).copy()
        high = box.project(np.full(len(factors), math.inf)).copy()
        for rule in self._constraints:
            if not rule.factors and (rule.limit < 0 or rule.equal and rule.limit):
                raise self._empty([rule], False)
            if len(rule.factors) != 1:
                continue
            [(column, factor)] = rule.factors.items()
            side = rule.limit / (factor * factors[column])
            if factor > 0 or rule.equal:
                high[column] = min(high[column], side)
            if factor < 0 or rule.equal:
                low[column] = max(low[column], side)
            if low[column] > high[column]:
                raise self._empty([rule], box.constrains)
        return Box(low, high) if np.isfinite([low, high]).any() else Everything()

    def _matrix(self, rules: list[Constraint], factors: Floats) -> LinearConstraints:
        columns = np.array(sorted({column for rule in rules for column in rule.factors}), np.int64)
        normals = np.zeros((len(rules), len(columns)))
        for normal, rule in zip(normals, rules, strict=True):
            normal[np.searchsorted(columns, list(rule.factors))] = list(rule.factors.values())
        normals *= factors[columns]
        lengths = np.hypot.reduce(normals, axis=1)
        limits = np.array([rule.limit for rule in rules])
        equal = np.array([rule.equal for rule in rules])
        return LinearConstraints(columns, normals / lengths[:, None], limits / lengths, equal)

    def _empty(self, culprits: list[Constraint], bounded: bool) -> InputError:
        """The constraints on single ones of their weights may be to blame too."""
        columns = {column for rule in culprits for column in rule.factors}
        singles = [
            rule for rule in self._constraints if len(rule.factors) == 1 and rule.factors.keys() <= columns
        ]
        lines = sorted({rule.line for rule in culprits + singles})
        named = ", ".join(map(str, lines[:MOST_NAMED]))
        if len(lines) > MOST_NAMED:
            named += ", ..."
        which = f"the lines {named} together" if len(lines) > 1 else "this line"
        within = " within --bounds and --constraint" if bounded else ""
        return InputError(
            f"{self._source}:{lines[-1]}: no weights{within} satisfy {which}, so the set is empty"
        )

    def violation(self, coef: Floats) -> float:
        """Returns the most by which a line fails for the saved weights, in its own units."""
        rules = self._constraints
        lines = np.repeat(np.arange(len(rules)), [len(rule.factors) for rule in rules])
        columns = np.array([column for rule in rules for column in rule.factors], np.int64)
        factors = np.array([factor for rule in rules for factor in rule.factors.values()])
        limits = np.array([rule.limit for rule in rules])
        equal = np.array([rule.equal for rule in rules])
        worst = 0.0
        for weights in coef:
            excess = np.bincount(lines, factors * weights[columns], len(rules)) - limits
            worst = max(worst, float(np.where(equal, np.abs(excess), excess).max()))
        return worst
