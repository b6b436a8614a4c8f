"""The plan of `auto`, as a function of the shape alone."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sps_cli.solvers import plan as parts
from sps_cli.solvers.plan import Kernel, Lagrangian, Renumbering, Shape, cg_budget, plan

TALL = Shape(
    rows=50_000,
    columns=100,
    nonzeros=5_000_000,
    classifiers=1,
    ranks=1,
    free_bytes=1e10,
    outer_product_cost=400,
    condition=5e6,
    has_kinks=True,
    has_prox=True,
    smooth_penalty=True,
    separable=True,
    scales_weights=False,
    l1_hardness=0.0,
    sparse_solution=False,
    free_intercept=False,
    has_point=False,
    has_multipliers=False,
)
TEXT, ONE_HOT = TALL._replace(columns=90_000), TALL._replace(columns=20_000, nonzeros=500_000)
FEW_ROWS = TALL._replace(rows=500, columns=10_000)
L1 = {"condition": math.inf, "smooth_penalty": False, "sparse_solution": True, "l1_hardness": 1.0}
BALL = {"smooth_penalty": False, "separable": False, "scales_weights": True}


@pytest.mark.parametrize(
    "shape, expected",
    [
        (TALL, "InColumnSpace"),
        (TALL._replace(condition=5), "Opening Ascent InColumnSpace"),
        (TALL._replace(condition=5, has_point=True), "InColumnSpace"),
        (TALL._replace(condition=5, has_multipliers=True), "Ascent InColumnSpace"),
        (TALL._replace(condition=5, nonzeros=1000), "Ascent InColumnSpace"),
        (TALL._replace(**L1), "ProximalByGram"),
        (TEXT, "Ascent InColumnSpace"),
        (TEXT._replace(has_prox=False, has_kinks=False), "Ascent InColumnSpace"),
        (TEXT._replace(columns=10**6), "Renumbering Ascent InColumnSpace"),
        (TEXT._replace(ranks=2), "Ascent InColumnSpace"),
        (TALL._replace(condition=5, ranks=2), "Opening InColumnSpace"),
        (TEXT._replace(on_disk=True, condition=5, free_bytes=1e6), "InColumnSpace"),
        (TEXT._replace(**L1, on_disk=True, free_bytes=1e6), "InColumnSpace"),
        (TEXT._replace(**BALL), "Ascent InColumnSpace"),
        (TEXT._replace(**L1), "ProximalByColumns"),
        (TEXT._replace(**L1, ranks=2), "OnWorkingSet"),
        (TEXT._replace(**L1, free_bytes=1e7), "OnWorkingSet"),
        (ONE_HOT, "Ascent InColumnSpace"),
        (ONE_HOT._replace(has_kinks=False), "InColumnSpace"),
        (ONE_HOT._replace(has_kinks=False, condition=500), "Ascent InColumnSpace"),
        (FEW_ROWS, "Kernel InRowSpace"),
        (FEW_ROWS._replace(has_prox=False, has_kinks=False), "Kernel InRowSpace"),
        (
            FEW_ROWS._replace(smooth_penalty=False, separable=False, sparse_solution=True),
            "Kernel OnWorkingSet",
        ),
        (
            FEW_ROWS._replace(nonzeros=1000, columns=2000, classifiers=500, condition=500),
            "Ascent InColumnSpace",
        ),
        (FEW_ROWS._replace(free_intercept=True), "InRowSpace"),
        (FEW_ROWS._replace(**BALL), "Kernel InRowSpace"),
        (FEW_ROWS._replace(free_bytes=1e7), "Ascent InColumnSpace"),
        (FEW_ROWS._replace(nonzeros=20_000, condition=500), "Ascent InColumnSpace"),
    ],
)
def test_phases(shape, expected):
    *first, last = plan(shape)
    assert " ".join(type(part).__name__ for part in (*first, last.steps)) == expected


def test_only_short_rows_get_a_block_of_frequent_columns():
    assert plan(ONE_HOT)[-1].steps.block > 0 == plan(TEXT)[-1].steps.block


def test_only_l1_on_many_sparse_columns_is_screened():
    shapes = (
        TEXT._replace(**L1),
        ONE_HOT._replace(**L1),
        TEXT,
        TALL._replace(**L1),
        TEXT._replace(**L1, ranks=2),
    )
    assert [parts.most_screened_columns(shape) for shape in shapes] == [0, 5000, 0, 0, 0]
    assert parts.most_screened_columns(TEXT._replace(**L1, classifiers=10)) == 72_000


def test_factorisations_start_at_once_later_or_never():
    assert (
        cg_budget(100, 1e9, False) == 0 < cg_budget(1000, 1e9, True) < cg_budget(2000, 1e9, False) < math.inf
    )
    assert cg_budget(100, 1e3, False) == cg_budget(10_000, 1e15, False) == math.inf


@given(
    st.builds(
        Shape,
        **dict.fromkeys(("rows", "columns", "nonzeros", "classifiers"), st.integers(1, 10**9)),
        **dict.fromkeys(("free_bytes", "outer_product_cost", "l1_hardness"), st.floats(0, 1e12)),
        ranks=st.integers(1, 2),
        condition=st.floats(0, math.inf),
    )
)
def test_every_plan_ends_with_the_method_that_solves_everything(shape):
    *first, last = plan(shape)
    assert isinstance(last, Lagrangian) and last.largest_first_sigma > 0
    alone_only = Kernel | Renumbering | parts.InRowSpace | parts.ProximalByColumns
    assert shape.ranks == 1 or not any(isinstance(part, alone_only) for part in (*first, last.steps))
