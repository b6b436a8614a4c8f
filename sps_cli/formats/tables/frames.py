"""A data frame as an Arrow table."""

from typing import Any

import numpy as np

from sps_cli.data.categories import FEW_NUMBERS, MISSING_WORDS, number_in
from sps_cli.formats.tables.arrow_columns import UNTYPED_MARK
from sps_cli.formats.tables.arrow_library import FAILURES, pa

MEANT_WORDS = 0.25  # of a column of mixed objects; so many words are no typos


def as_table(frame: Any) -> Any:
    if not hasattr(frame, "iloc"):
        return pa.table(frame)
    fields = []
    columns = []
    for name, series in frame.items():
        column, is_typed = _from_pandas(series)
        fields.append(pa.field(str(name), column.type, metadata=None if is_typed else {UNTYPED_MARK: b""}))
        columns.append(column)
    return pa.Table.from_arrays(columns, schema=pa.schema(fields))


def _from_pandas(series: Any) -> tuple[Any, bool]:
    """Returns the column, and whether its type says what it holds."""
    if hasattr(series.dtype, "fill_value"):
        series = series.sparse.to_dense()
    try:
        return pa.array(series, from_pandas=True), True
    except FAILURES:  # objects of several types
        pass
    if hasattr(series.dtype, "categories"):
        codes = series.cat.codes.to_numpy()
        names = pa.array([_text(value) for value in series.dtype.categories], pa.large_string())
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), names), True
    missing = np.asarray(series.isna())
    texts = [None if absent else _text(value) for value, absent in zip(series, missing, strict=True)]
    return pa.array(texts, pa.large_string()), _are_words(texts)


def _text(value: Any) -> str:
    """Spells an object. A string that is not valid Unicode shows its faults as escapes."""
    return str(value).encode("utf-8", "backslashreplace").decode()


def _are_words(texts: list[str | None]) -> bool:
    """Tells whether mixed objects are plainly categories. Any others are judged as the cells of a CSV are."""
    filled = [text for text in texts if text and text.strip().lower() not in MISSING_WORDS]
    numbers = {text for text in set(filled) if number_in(text.strip()) is not None}
    words = sum(text not in numbers for text in filled)
    return words > 0 and words >= MEANT_WORDS * len(filled) and len(numbers) <= FEW_NUMBERS
