"""Dates and times become a trend and parts of the calendar."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from people import scores
from support import RAW, codes_of, features_in, refusal, sps, sps_json, write

import sps_cli
from sps_cli.data.dates import best_formats, look_like_dates, moments_of


def dated(cells, name="t.csv"):
    return write(name, pd.DataFrame({"day": cells, "y": np.arange(len(cells)) % 2}).to_csv(index=False))


@given(st.lists(st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2067, 1, 1)), max_size=5))
@pytest.mark.parametrize(
    "written",
    [
        "%Y-%m-%d",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y%m%dT%H%M%S",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
    ],
)
def test_usual_formats_are_found_and_read_as_pandas_reads_them(written, moments):
    texts = [moment.strftime(written) for moment in [*moments, datetime.datetime(2024, 1, 25, 13, 5)]]
    (found,) = best_formats(texts).values()
    expected = (pd.to_datetime(texts, format=written) - pd.Timestamp(0)).total_seconds()
    assert look_like_dates(texts) and found == pytest.approx(expected, abs=1e-5, rel=0)


@given(st.text("0123456789-/.: TZ+apmMay%", max_size=24))
def test_any_text_is_a_moment_or_none(text):
    for date_format, moments in best_formats([text]).items():
        assert np.array_equal(moments_of([text], date_format), moments, equal_nan=True)
        assert np.isnan(moments[0]) or abs(moments[0]) < 3e11


def test_zones_are_turned_into_utc():
    texts = ["2024-03-01T01:30:00+01:00", "2024-02-29 19:00:00-05:30", "2024-03-01 00:30Z"]
    assert len({*moments_of(texts, "iso"), *moments_of(["01/03/2024 6:00 +0530"], "%d/%m/%Y")}) == 1


@pytest.mark.parametrize("texts", [["1.2.10", "1.3.11", "2.1.12"], ["20240101", "20240102"], ["A-1", "May"]])
def test_other_things_are_no_dates(texts):
    assert not look_like_dates(texts)


@pytest.mark.parametrize(
    "hours, parts",
    [
        (46, set()),
        (47, {"hour"}),
        (13 * 24 - 1, {"hour"}),
        (13 * 24, {"hour", "weekday"}),
        (334 * 24 - 1, {"hour", "weekday"}),
        (334 * 24, {"hour", "weekday", "month"}),
    ],
)
def test_the_parts_are_those_that_the_span_supports(hours, parts):
    moments = pd.Timestamp("1969-12-20 05:00") + pd.to_timedelta(np.linspace(0, hours, 97).round(), "h")
    found = features_in(dated(moments), date="day")
    assert found.pop("day:trend") == pytest.approx((moments - moments[0].floor("D")) / pd.Timedelta(days=1))
    levels = {
        "hour": moments.hour.astype(str),
        "weekday": moments.strftime("%a"),
        "month": moments.strftime("%b"),
    }
    expected = {f"day:{part}={level}": levels[part] == level for part in parts for level in levels[part]}
    assert found.keys() == expected.keys()
    assert all(np.array_equal(found[name], expected[name]) for name in found)


def test_a_time_of_day_alone_has_its_hour():
    assert list(features_in(dated(["8:15", "13:45", "1:00 PM"]), preset="auto")) == [
        "day:trend",
        "day:hour=8",
        "day:hour=13",
    ]


def test_a_missing_date_gets_the_mean_and_an_indicator():
    found = features_in(dated(["2024-01-01", "NA", "2024-01-05"]), date="day")
    assert found["day:trend"].tolist() == [0, 2, 4] and found["day=NA"].tolist() == [0, 1, 0]


def test_the_trend_goes_on_past_training():
    run = "train", RAW / "dates.csv", "--test", RAW / "dates_next.csv"
    as_categories = sps_json(*run, "--loss", "squared", "--preset", "table")
    assert as_categories["test"]["mae"] > 40 and "dates_as_categories" in codes_of(as_categories)
    assert sps_json(*run, "--preset", "auto")["test"]["mae"] < 0.9


def test_day_and_month_that_could_be_swapped_are_refused():
    cells = [f"{day:02}/{month:02}/2024" for month in range(1, 4) for day in range(1, 13)]
    for options in (["--preset", "auto"], ["--date", "day"]):
        error = refusal("train", dated(cells), *options)
        assert "t.csv:2" in error and "--date day:%d/%m/%Y or --date day:%m/%d/%Y" in error
    assert features_in("t.csv", date="day:%d/%m/%Y")["day:trend"][1] == 1
    assert features_in("t.csv", date={"day": "%m/%d/%Y"})["day:trend"][1] == 31


def test_one_date_far_below_settles_the_order():
    cells = ["01/02/2024", "02/02/2024", "03/02/2024"] * 40_000 + ["13/02/2024"]
    assert features_in(dated(cells), preset="auto")["day:trend"][[1, -1]].tolist() == [1, 12]


def test_new_rows_are_read_in_trainings_format_or_in_iso():
    days = pd.date_range("2024-01-01", periods=40)
    write("t.csv", pd.DataFrame({"day": days.strftime("%Y-%d-%m"), "y": np.arange(40.0)}).to_csv(index=False))
    sps("train", "t.csv", "--date", "day:%Y-%d-%m", "--preset", "auto", "-o", "model")
    expected = pytest.approx([33], abs=0.1)
    assert scores("model", dated(["2024-03-02"], "new.csv")) == expected
    assert scores("model", dated(["3 Feb 2024"], "new.csv"), "--date", "day:%d %b %Y") == expected
    assert sps_cli.load_model("model").scores(pd.DataFrame({"day": days[33:34]})) == expected
    assert "new.csv:2" in refusal("predict", "model", "new.csv")


@pytest.mark.parametrize(
    "cells", [[20240101, 20240103], [1704067200, 1704240000], [1704067200000, 1704240000000]]
)
def test_digits_are_dates_only_if_they_are_named(cells):
    assert features_in(dated(cells), date="day")["day:trend"].tolist() == [0, 2]
    assert list(features_in("t.csv", preset="auto")) == ["day"]


def test_a_stray_cell_and_a_wrong_format_are_named():
    dated([f"2024-01-{day:02}" for day in range(1, 20)] + ["soon"])
    error = refusal("train", "t.csv", "--preset", "auto")
    assert "t.csv:21" in error and "'soon'" in error and "--missing" in error
    assert features_in("t.csv", preset="auto", missing="soon")["day=NA"][-1] == 1
    assert "strptime" in refusal("train", "t.csv", "--date", "day:dd/mm/yyyy")
    assert "no column 'date'" in refusal("train", "t.csv", "--date", "date:%Y")


def test_a_name_with_a_colon():
    write("t.csv", "at:utc,y\n01.02.2024 10:00,0\n02.02.2024 10:00,1\n")
    assert features_in("t.csv", date="at:utc:%d.%m.%Y %H:%M")["at:utc:trend"] == pytest.approx(
        [5 / 12, 17 / 12]
    )
