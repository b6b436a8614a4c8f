"""Newton's method on a working set of columns."""

import numpy as np
import pytest
from independent import cvxpy_optimum
from shapes import SHAPES, arrays, check_work, solve

from sps_cli.problem.gram import Gram
from sps_cli.solvers.exact.newton import Newton, Start
from sps_cli.solvers.exact.newton_systems import Direct
from sps_cli.solvers.exact.splitting import Splitting
from sps_cli.solvers.exact.working_set import WorkingSet


def working_set(widths):
    def start_newton(problem, start):
        widths.append(problem.oracle.dimension)
        return Newton(problem, Splitting(problem, Direct(Gram(problem.oracle)), balanced=True), start)

    return lambda problem, _, x: WorkingSet(problem, start_newton, Start(x, None, 0.5))


@pytest.mark.parametrize("options", [{"l1": 0.01}, {"constraint": "l1-ball:2"}], ids=str)
def test_few_columns_give_the_optimum_of_all(options):
    (X, y), widths = arrays("few rows"), []
    outcome, _ = solve(X, y, working_set(widths), l2=0, tol=1e-6, **options)
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, l2=0, **options), rel=2e-6)
    assert max(widths) < X.shape[1] / 3 and np.count_nonzero(outcome.x) <= len(X) + 10


@pytest.mark.parametrize("shape", SHAPES)
def test_work(shape, request):
    check_work(request, shape, working_set([]), l2=0, l1=2e-3)
