"""Newton's method on a working set of columns."""

from unittest import mock

import numpy as np
import pytest
from independent import cvxpy_optimum
from shapes import SHAPES, alone, arrays, check_work, solve

from sps_cli.solvers.auto import plan, presolve
from sps_cli.solvers.auto.phases import lagrangian

FACTORISED = plan.InColumnSpace(plan.Factorising(at_once_columns=9999, most_columns=9999, patience=3.0))
WORKING_SET = alone(lagrangian, plan.Lagrangian(0.5, plan.SplitPenalty(FACTORISED), working_set=True))


@pytest.mark.parametrize("options", [{"l1": 0.01}, {"constraint": "l1-ball:2"}], ids=str)
def test_few_columns_give_the_optimum_of_all(options):
    X, y = arrays("few rows")
    with mock.patch.object(presolve, "restricted", wraps=presolve.restricted) as restricted:
        outcome, _ = solve(X, y, WORKING_SET, l2=0, tol=1e-6, **options)
    widest = max(len(call.args[1]) for call in restricted.call_args_list)
    assert outcome.objective == pytest.approx(cvxpy_optimum(X, y, l2=0, **options), rel=2e-6)
    assert widest < X.shape[1] / 3 and np.count_nonzero(outcome.x) <= len(X) + 10


@pytest.mark.parametrize("shape", SHAPES)
def test_work(shape, request):
    check_work(request, shape, WORKING_SET, l2=0, l1=2e-3)
