"""The base of the records of `auto`."""

import pickle

import pytest

from sps_cli.solvers.frozen import Frozen


class Interval(Frozen):
    low: float
    high: float = 1.0


class Pair(Frozen):
    low: float
    high: float = 1.0


def test_a_record_equals_only_those_of_its_kind_with_the_same_fields():
    records = [Interval(0.0), Interval(high=1.0, low=0.0), Interval(0.0, 2.0), Pair(0.0)]
    assert [record == records[0] for record in records] == [True, True, False, False]
    assert len(set(records)) == 3


def test_a_record_is_copied_and_never_changed():
    interval = Interval(0.0)
    assert repr(interval.replace(high=3.0)) == "Interval(low=0.0, high=3.0)"
    assert pickle.loads(pickle.dumps(interval)) == interval
    with pytest.raises(AttributeError, match="frozen"):
        interval.high = 3.0


@pytest.mark.parametrize(
    "values, named", [((), {}), ((1, 2, 3), {}), ((1,), {"low": 1}), ((1,), {"hihg": 2})]
)
def test_missing_repeated_and_unknown_fields_are_refused(values, named):
    with pytest.raises(TypeError, match="Interval"):
        Interval(*values, **named)
