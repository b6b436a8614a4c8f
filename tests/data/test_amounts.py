"""Amounts are numbers, and digits with leading zeros are codes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from people import scores
from support import RAW, codes_of, features_in, read_json, refusal, sps, sps_json, train, write

import sps_cli
from sps_cli.data.amounts import Amounts, parsed_amount


def column(cells, name="t.csv", delimiter=","):
    frame = pd.DataFrame({"x": cells, "y": np.arange(len(cells)) % 2})
    return write(name, frame.to_csv(index=False, sep=delimiter))


@given(
    st.integers(-(10**13), 10**13),
    st.sampled_from(
        [("point", ",", "."), ("comma", ".", ","), ("point", "'", "."), ("comma", "\u202f", ",")]
    ),
    st.sampled_from(["-${}", "$-{}", "(${})", "$({})", "-{} €", "-{}%", "USD -{}", "\u2212R$ {}", "-{}"]),
)
def test_any_usual_spelling_is_its_number(cents, marks, negative):
    decimal, grouping, point = marks
    digits = f"{abs(cents) // 100:,}".replace(",", grouping) + f"{point}{abs(cents) % 100:02}"
    form = negative if cents < 0 else negative.translate(dict.fromkeys(map(ord, "-()\u2212")))
    assert parsed_amount(form.format(digits), decimal)[0] == cents / 100


@pytest.mark.parametrize(
    "text", ["$", "1,23", "12,3456", "0,123", "$5%", "--5", "(5", "1,234 567", "PC 17599", "5-"]
)
def test_what_is_no_amount(text):
    assert parsed_amount(text, "point") is None


@given(
    st.lists(st.text("0123,.-$% ", max_size=9)),
    st.sampled_from(["point", "comma"]),
    st.sampled_from(["", "$", "%"]),
)
def test_the_quick_way_agrees_with_the_careful_one(texts, decimal, unit):
    amounts = Amounts(decimal, unit)
    texts = [*texts, f"12{unit}", "1,234", "1.234"]
    quick = amounts.usual_numbers(texts)
    assert not np.isnan(quick[-3:]).any()
    assert all(
        np.isnan(number) or number == amounts.number(text.strip())
        for text, number in zip(texts, quick, strict=True)
    )


def test_currency_and_per_cent_need_no_option():
    found = features_in(RAW / "money.csv")
    assert found["income"][:2].tolist() == [30000, 58700] and found["rate"][:2].tolist() == [3.5, 4.5]
    assert "'$30,000.00' is 30000" in sps("train", RAW / "money.csv", "--preset", "table").err


@pytest.mark.parametrize(
    "cells, delimiter, numbers",
    [
        (["950", "1,200", "1,234,567"], ",", [950, 1200, 1234567]),
        (["950", "1.200", "1.234,5"], ";", [950, 1200, 1234.5]),
        (["$1,200", "$950", "0"], ",", [1200, 950, 0]),
        (["1,200 €", "3 €"], ";", [1.2, 3]),
        (["(1.5)", "(2)", "(3)", "4"], ",", [-1.5, -2, -3, 4]),
        (["$3.459", "$2.999"], ",", [3.459, 2.999]),
    ],
)
def test_plain_numbers_beside_amounts_have_the_same_marks(cells, delimiter, numbers):
    assert features_in(column(cells, delimiter=delimiter))["x"].tolist() == numbers


def test_marks_that_may_be_either_need_a_word_or_a_guess():
    column(["950", "1,200", "12,500"] * 2)
    assert "--decimal point" in refusal("train", "t.csv")
    for options in ({"decimal": "point"}, {"amount": "x"}):
        assert features_in("t.csv", **options)["x"][:3].tolist() == [950, 1200, 12500]
    assert features_in("t.csv", decimal="comma")["x"][:3].tolist() == [950, 1.2, 12.5]
    report = sps_json("train", "t.csv", "--preset", "auto", "-o", "model")
    assert "thousands_guessed" in codes_of(report) and report["chosen"][-2:] == ["--amount", "x"]
    assert scores("model", column(["1,200"], "new.csv")) == scores("model", column(["1200"], "new.csv"))


def test_amounts_that_begin_far_below():
    plain = ["5"] * 300_000
    assert features_in(column([*plain, "1,200", "1,234,567"]))["x"][-3:].tolist() == [5, 1200, 1234567]
    column(["1.200", *plain, "1.234.567"], delimiter="\t")
    assert "--amount x" in refusal("train", "t.csv")
    assert "--amount x --decimal comma" in refusal("train", "t.csv", "--preset", "auto")
    assert "--decimal comma" in refusal("train", "t.csv", "--amount", "x")
    assert features_in("t.csv", amount="x", decimal="comma")["x"][[0, -1]].tolist() == [1200, 1234567]


def test_another_unit_is_refused_in_training_and_in_new_rows():
    error = refusal("train", column(["$1", "$2", "€3", "$4"]))
    assert "t.csv:4" in error and "the unit $" in error
    sps("train", column(["$1", "$2", "$3"]), "-o", "model")
    assert "the unit $" in refusal("predict", "model", column(["€3"], "new.csv"))
    with pytest.raises(sps_cli.InputError, match="another unit"):
        sps_cli.load_model("model").predict(sps_cli.load("new.csv"))


def test_a_column_that_is_read_as_categories_stays_so_unless_asked():
    cells = ["₹1,23,456", "₹500", "₹7"] * 2
    frame = pd.DataFrame({"x": ["$5", "$7", "$9"] * 2, "y": [0, 1] * 3})
    assert "x=₹500" in features_in(column(cells)) and "x=$5" in features_in(frame)
    for options in ({"preset": "auto"}, {"amount": "x"}):
        assert features_in("t.csv", **options)["x"][:2].tolist() == [123456, 500]
        assert features_in(frame, **options)["x"][:2].tolist() == [5, 7]


def test_the_labels_may_be_amounts():
    write("t.csv", "x,price\n" + "".join(f'{k},"${1000 * k + 500:,}"\n' for k in range(40)))
    report = sps_json("train", "t.csv", "--label-column", "price", "--preset", "auto", "-o", "model")
    assert report["loss"] == "squared" and report["train_mae"] < 5
    assert sps_json("evaluate", "model", write("new.csv", 'x,price\n2,"2,500"\n'))["mae"] < 5


def test_digits_with_leading_zeros():
    as_numbers = sps("train", RAW / "zip.csv", "--loss", "squared", "--preset", "table", "--json")
    assert "--code" in as_numbers.err
    report = sps_json("train", RAW / "zip.csv", "--preset", "auto", "-o", "model")
    assert report["train_mae"] < 0.1 and "zip=02139" in read_json("model")["feature_names"]
    model = sps_cli.load_model("model")
    assert model.scores(pd.DataFrame({"zip": ["02139"]})) == model.scores(pd.DataFrame({"zip": [2139]}))
    loaded = sps_cli.load(RAW / "zip.csv")
    assert train(loaded, preset="auto").scores(loaded) == pytest.approx(model.scores(loaded), abs=1e-2)


@pytest.mark.parametrize(
    "cells, names",
    [
        (["10", "07", "10"], ["x=07", "x=10"]),
        (["10", "0", "7"], ["x"]),
        (["10", "07", "0.5"], ["x"]),
        (["10"] * 300_000 + ["07"], ["x=07", "x=10"]),
    ],
    ids=["padded", "zero", "fraction", "far below"],
)
def test_what_is_taken_for_codes(cells, names):
    assert list(features_in(column(cells), preset="auto")) == names
