"""The exact line search."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sps_cli.numerics.line_search import exact_step


@given(st.floats(-8, 8), st.floats(-3, 3))
def test_the_line_search_finds_a_root_of_any_size(log_kink, log_curvature):
    kink = 10**log_kink
    curvature = 10**log_curvature / kink

    def term(step):
        if step <= kink:
            return 0.0, 0.0
        return curvature * (step - kink), curvature

    assert term(exact_step(1.0, 0.0, [term]))[0] == pytest.approx(1, abs=0.01)
