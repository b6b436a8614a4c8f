"""A small table with categories and missing values, for the tests of several formats."""

import numpy as np
import pandas as pd
from support import sps, write

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "name": [f"Doe, No. {k}" for k in range(120)],
        "sex": RNG.choice(["male", "female"], 120),
        "age": np.where(RNG.random(120) < 0.2, np.nan, RNG.integers(0, 80, 120)),
        "port": RNG.choice(["S", "C", "Q", None], 120),
        "deck": RNG.choice([0, 20, 3], 120),
        "paid": RNG.random(120) < 0.5,
        "fare": RNG.random(120).round(3) * 90,
    }
)
PEOPLE["lived"] = ((PEOPLE["sex"] == "female") ^ (RNG.random(120) < 0.1)).astype(int)
RUN = "--label-column", "lived", "--categorical", "deck", "--preset", "table"


def people(frame=PEOPLE, name="t.csv"):
    return write(name, frame.to_csv(index=False))


def scores(*arguments, **settings):
    return [
        float(line.split("\t")[-1])
        for line in sps("predict", *arguments, "--scores", **settings).out.splitlines()
    ]
