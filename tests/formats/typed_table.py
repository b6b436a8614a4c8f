"""One table with a column of every type, on which the released fixtures were trained."""

import numpy as np
import pandas as pd

ROWS = 48


def typed_table():
    rows = np.arange(ROWS)
    day = pd.Timestamp("2024-03-01") + pd.to_timedelta(rows % 4, "D")
    return pd.DataFrame(
        {
            "wait": pd.to_timedelta(rows % 7 * 1500, "ms").as_unit("ms"),
            "zip": pd.Categorical(np.array(["010", "20", "30"])[rows % 3]),
            "size": np.array(["1", "2", "3", "5", "8"])[rows % 5],
            "code": np.array(["007", "7", "x", "NA", "?", "y"])[rows % 6],
            "seen": day.as_unit("us"),
            "met": (day + pd.Timedelta("90min")).tz_localize("Europe/Berlin").as_unit("ms"),
            "shop": 1234567890123456700 + 1000 * (rows % 3),
            "paid": rows % 2 == 0,
            "label": (rows % 7 > 3) ^ (rows % 3 == 0) ^ (rows % 6 == 3),
        }
    )
