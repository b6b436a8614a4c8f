"""Orange's tables, whose header has two further rows: each column's type, and its role."""

from dataclasses import replace
from typing import NamedTuple

from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.source import bare_name
from sps_cli.formats.tables.layout import NumberedRow

DISCRETE = {"d", "discrete", "categorical"}
STRING = {"s", "string", "text"}
TYPES = {*DISCRETE, *STRING, "c", "continuous", "numeric", "t", "time"}
TYPE_WORDS = {"discrete", "categorical", "continuous", "numeric"}  # that a row of data would hardly have
LABEL = {"class", "c"}
NO_FEATURE = {"meta", "m", "ignore", "i", "weight", "w"}


class Declarations(NamedTuple):
    """Columns go by their names."""

    lines: list[int]  # of the two rows
    label: str | None
    categories: list[str]
    no_features: list[str]

    def applied_to(self, options: ReadOptions) -> ReadOptions:
        """What the user or a model says of a column comes first."""
        if options.known_columns:
            return options
        label = options.label_column or self.label
        asked_for = {label, *options.categorical}
        return replace(
            options,
            label_column=label if options.labels != "none" else options.label_column,
            categorical=(*options.categorical, *self.categories),
            ignore_columns=(
                *options.ignore_columns,
                *(name for name in self.no_features if name not in asked_for),
            ),
        )


def _roles(cell: str) -> set[str] | None:
    """Returns None if the cell is no list of roles. A word with `=` in it is a note on the column."""
    words = {word for word in cell.split() if "=" not in word}
    return words if words <= LABEL | NO_FEATURE else None


def find_declarations(rows: list[NumberedRow], file_name: str) -> Declarations | None:
    """Looks at the two lines below the first. A type may also be the list of a column's values."""
    line, names = rows[0]
    below = dict(rows[1:3])
    types = below.get(line + 1, [])
    if TYPES.isdisjoint(types) or not all(not cell or cell in TYPES or " " in cell for cell in types):
        return None
    cells = below.get(line + 2, [])  # the sample has no blank rows
    roles = [_roles(cell) for cell in cells + [""] * (len(names) - len(cells))]
    if None in roles or not cells and len(rows) <= 2:
        return None
    # Single letters might be categories, unless the file is named as Orange's are and a role is left empty.
    has_word = any(len(word) > 1 for own in roles for word in own or ()) or not TYPE_WORDS.isdisjoint(types)
    if not (has_word or bare_name(file_name).lower().endswith(".tab") and not all(roles)):
        return None
    columns = [
        (name, kind, own or set()) for name, kind, own in zip(names, types, roles, strict=False) if name
    ]
    labels = [name for name, _, own in columns if own & LABEL]
    return Declarations(
        [line + 1, line + 2],
        labels[0] if len(labels) == 1 else None,
        [name for name, kind, _ in columns if kind in DISCRETE or " " in kind],
        [name for name, kind, own in columns if own & NO_FEATURE or kind in STRING and not own & LABEL],
    )
