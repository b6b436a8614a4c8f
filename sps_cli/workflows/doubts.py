"""What is almost surely a mistake in data for training."""

from collections.abc import Iterator

from sps_cli.data.dataset import Dataset
from sps_cli.data.label_doubts import Labels, spelled_alike
from sps_cli.data.labels import is_number, look_like_measurements
from sps_cli.data.names import are_real
from sps_cli.data.row_numbers import row_number_columns
from sps_cli.data.vocabulary import GAP, Vocabulary, Word
from sps_cli.system.errors import listed, quoted
from sps_cli.system.reporter import Caution

FEW_CATEGORIES = 50  # among more, as in free text, some twins are to be expected and do little harm


def data_doubts(data: Dataset, classifies: bool) -> Iterator[Caution]:
    rows = sum(data.team.gather(data.rows))
    if classifies and data.codes is not None and not look_like_measurements(data.classes, rows):
        counts = data.class_totals()
        yield from Labels(data.classes, counts, data.label_places).doubts(data.name)
        first = data.codes[0] if data.table_width and data.rows and not data.team.rank else None
        alone = (
            first is not None and counts[first] == 1 == (counts == 1).sum() and rows >= 10 * len(counts) > 20
        )
        if alone and not is_number(label := data.classes[first or 0]):
            yield Caution(
                "header_guessed",
                f"{data.label_places[label]}: the first row is read as data, but no other row has its label "
                f"{quoted(label)}. If it is a header, pass --header.",
            )
    if data.vocabulary:
        yield from _twin_categories(data.vocabulary)
    if columns := row_number_columns(data, rows):
        yield Caution("row_number", _row_numbers(data, columns))


def _twin_categories(vocabulary: Vocabulary) -> Iterator[Caution]:
    by_column: dict[int, list[Word]] = {}
    for word in vocabulary.words:
        by_column.setdefault(word.slot, []).append(word)
    for slot, words in by_column.items():
        texts = [word.text for word in words if word.text != GAP] if len(words) <= FEW_CATEGORIES else []
        for one, other in spelled_alike(texts):
            later = next(word for word in words if word.text == texts[other])
            yield Caution(
                "twin_categories",
                f"{later.source}:{later.line}: {listed([texts[one], texts[other]])} in "
                f"{vocabulary.describe(slot)} are nearly the same, but are taken for different categories. "
                "Spell each in one way.",
            )
            return


def _row_numbers(data: Dataset, columns: list[int]) -> str:
    names = data.feature_names and [data.feature_names[column] for column in columns]
    if names and are_real(names):
        which, first = f"the column{'s' * (len(names) > 1)} {listed(names)}", quoted(names[0])
    elif names:
        which, first = ", ".join(names), names[0].split()[1]
    else:
        which = ", ".join(f"feature {data.features[column]}" for column in columns)
    remedy = f"with --ignore-column {first}" if names and data.array_columns is None else "of the data"
    return (
        f"{data.name}: {which} looks like a row number or an ID, but is taken for a feature. If the rows are "
        f"sorted, the model will seem good and be useless. Leave it out {remedy}."
    )
