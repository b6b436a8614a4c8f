"""The columns of a table that stand beside its features: the rows' weights, and several labels a row."""

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.labels.sets import label_matrix
from sps_cli.formats.sources.source import Source
from sps_cli.formats.tables.cell_rows import Cells, in_order_of_first_rows
from sps_cli.formats.tables.columns import Layout
from sps_cli.system.errors import InputError, quoted

ANSWERS = {"yes": 1.0, "y": 1.0, "no": 0.0, "n": 0.0}


class SideColumns:
    """Their slots follow one another from `first_slot` on, in the order of `Layout.beside`."""

    def __init__(self, source: Source, layout: Layout, first_slot: int) -> None:
        self._source = source
        self._layout = layout
        self._first_slot = first_slot

    def answer(self, column: int, text: str, line: int) -> float:
        """Reads a word that is no number, or refuses it."""
        if column != self._layout.weight and text.lower() in ANSWERS:
            return ANSWERS[text.lower()]
        raise self._refusal(column, text, line)

    def _refusal(self, column: int, text: str, line: int) -> InputError:
        found = f"holds {quoted(text)}" if text else "is empty"
        if column == self._layout.weight:
            wanted = "a weight must be a finite number of 0 or more"
        else:
            wanted = "with --multilabel, a label's column must hold 0 or 1, true or false, or yes or no"
            if not text:
                wanted += "; to leave such rows out, pass --skip-unlabelled"
        return self._source.error(line, f"row {line}, {self._layout.describe(column)} {found}, and {wanted}")

    def fill(self, block: Block, cells: Cells) -> None:
        """Gives the block its weights and its sets of labels. The cells' words must have their values."""
        layout = self._layout
        if not layout.beside:
            return
        values = np.column_stack([cells.column(self._first_slot + k) for k in range(len(layout.beside))])
        is_wrong = values < 0
        is_wrong[:, : len(layout.label_set)] = ~np.isin(values[:, : len(layout.label_set)], (-1, 0, 1))
        if is_wrong.any():
            row, place = np.argwhere(is_wrong)[0]
            raise self._refusal(layout.beside[place], f"{values[row, place]:g}", int(cells.lines[row]))
        if layout.weight is not None:
            block.weights = values[:, -1].copy()
        if layout.label_set and layout.names:
            has_label = values[:, : len(layout.label_set)] > 0
            codes, places, _ = in_order_of_first_rows(np.nonzero(has_label)[1])
            block.labels = [layout.names[layout.label_set[place]] for place in places]
            block.label_sets = label_matrix(has_label.sum(axis=1), codes, len(places))
