"""A table of orders with every kind of column, and its features as pandas and scikit-learn make them."""

import numpy as np
import pandas as pd
from sklearn.feature_extraction.text import TfidfVectorizer

ROWS = 90
_rng = np.random.default_rng(0)
_words = np.array(["late", "fine", "box", "broken", "thanks", "退款"])
_amounts = _rng.uniform(10, 5000, ROWS).round(2)
_days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(_rng.integers(0, 60, ROWS)), "D")
ORDERS = pd.DataFrame(
    {
        "note": [" ".join(_rng.choice(_words, 5)) for _ in range(ROWS)],
        "day": _days.strftime("%d/%m/%Y"),
        "paid": [f"${amount:,.2f}" for amount in _amounts],
        "zip": _rng.choice(["02139", "10001", "94105"], ROWS),
        "age": np.where(_rng.random(ROWS) < 0.1, -999, _rng.integers(18, 80, ROWS)),
        "buyer": [f"b{own}" for own in _rng.integers(0, 30, ROWS)],
        "weight": _rng.integers(1, 4, ROWS),
    }
)
SIGNAL = (
    ORDERS["note"].str.count("broken")
    - _amounts / 2500
    + (_days.day_of_week == 0)
    + _rng.normal(size=ROWS) / 2
)
# These cannot be guessed, and the others can.
GIVEN = {"missing": -999, "weight_column": "weight", "group_column": "buyer"}
NAMED = {"text": "note", "date": "day", "amount": "paid", "code": "zip"}


def standardised_features():
    weights = ORDERS["weight"]

    def standardised(values):
        mean = np.average(values, weights=weights)
        return (values - mean) / np.sqrt(np.average((values - mean) ** 2, weights=weights))

    notes = ORDERS["note"].str.replace("退款", "退 款")
    vectoriser = TfidfVectorizer(ngram_range=(1, 2), sublinear_tf=True, token_pattern=r"\S+")
    is_known = ORDERS["age"] > 0
    ages = ORDERS["age"].where(is_known, np.average(ORDERS["age"][is_known], weights=weights[is_known]))
    columns = [
        vectoriser.fit_transform(notes).toarray(),
        standardised((_days - _days[0]).days.to_numpy()),
        pd.get_dummies(_days.day_of_week),
        standardised(_amounts),
        pd.get_dummies(ORDERS["zip"]),
        standardised(ages),
        ~is_known,
    ]
    return np.column_stack(columns).astype(float)
