"""Weka's ARFF, as the CSV that says the same. Every line keeps its number, so messages name the right one."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.lines import line_blocks
from sps_cli.formats.sources.source import Source
from sps_cli.formats.tables.layout import LABEL_NAMES
from sps_cli.system.errors import quoted

_TOKEN = rb"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rb"(?i)@attribute\s+(%s|[^\s{]+)\s*(\{.*\}|\w+).*" % _TOKEN)
_VALUE = re.compile(rb"\s*(%s|[^,%%\t]*?)\s*(,|\t|%%.*|$)" % _TOKEN)
_SPARSE_VALUE = re.compile(rb"\s*(\d+)\s+(%s|[^,}]*?)\s*[,}]" % _TOKEN)
_ESCAPE = re.compile(rb"\\(.)")
_UNLIKE_CSV = re.compile(rb"""['"%{\t]""")


def _cell(token: bytes) -> bytes:
    """Turns an ARFF value into a quoted CSV cell."""
    if token[:1] in (b"'", b'"') and len(token) > 1:
        token = _ESCAPE.sub(lambda found: b" " if found[1] in b"nrt" else found[1], token[1:-1])
    return b'"' + token.replace(b'"', b'""') + b'"'


def _name(token: bytes) -> str:
    return _cell(token)[1:-1].replace(b'""', b'"').decode("utf-8", "surrogateescape").strip()


def _values(text: bytes) -> list[bytes]:
    values = []
    position = 0
    while found := _VALUE.match(text, position):
        values.append(found[1])
        if found[2] not in (b",", b"\t"):
            break
        position = found.end()
    return values


class Arff:
    """Reads the declarations, and leaves the source to give CSV."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source = source
        self._line = 0
        self._names: list[bytes] = []
        self._omitted: list[bytes] = []  # what a sparse row means by leaving a value out
        nominal: list[str] = []
        blocks = line_blocks(source.detached(), options.block_bytes, options.eager)
        texts = (bytes(buffer[:length]) for buffer, length in blocks)
        for text in texts:
            lines = text.splitlines(keepends=True)
            for place, line in enumerate(map(bytes.strip, lines), 1):
                self._line += 1
                if line.lower().startswith(b"@data"):
                    self.options = self._reading(options, nominal)
                    source.replace_text(self._csv(b"".join(lines[place:]), texts))
                    return
                if line.lower().startswith(b"@attribute") and self._declare(line):
                    nominal.append(_name(self._names[-1]))
        raise source.error(self._line, "the ARFF file has no @data line; is it truncated?")

    def _declare(self, line: bytes) -> bool:
        """Adds an attribute, and returns whether it is nominal."""
        found = _ATTRIBUTE.fullmatch(line)
        if not found or found[2].lower() == b"relational":
            raise self._source.error(self._line, f"cannot read the attribute {quoted(_name(line))}")
        self._names.append(found[1])
        nominal = found[2].startswith(b"{")
        self._omitted.append(_cell(_values(found[2][1:-1])[0]) if nominal else b"0")
        return nominal

    def _reading(self, options: ReadOptions, nominal: list[str]) -> ReadOptions:
        """Returns the options to read the CSV with.

        As in Weka, the label is the last attribute unless something says otherwise.
        """
        if not self._names:
            raise self._source.error(self._line, "the ARFF file declares no attribute")
        named = options.known_label or any(_name(name).casefold() in LABEL_NAMES for name in self._names)
        label = options.label_column or None
        if label is None and not named and options.labels != "none":
            label = _name(self._names[-1])
        categorical = (*options.categorical, *nominal)
        return replace(options, header=True, delimiter=",", label_column=label, categorical=categorical)

    def _csv(self, first_text: bytes, later_texts: Iterator[bytes]) -> Iterator[bytes]:
        yield b"\n" * (self._line - 1) + b",".join(map(_cell, self._names)) + b"\n"
        for text in chain([first_text], later_texts):
            if _UNLIKE_CSV.search(text):
                yield b"".join(map(self._row, text.splitlines(keepends=True)))
            else:
                yield text

    def _row(self, line: bytes) -> bytes:
        text = line.strip()
        if text.startswith(b"{"):
            return b",".join(self._sparse_cells(text)) + b"\n"
        if not text or text.startswith(b"%"):
            return b"\n"
        return b",".join(map(_cell, _values(text))) + b"\n"

    def _sparse_cells(self, text: bytes) -> list[bytes]:
        cells = self._omitted.copy()
        position = 1
        while (found := _SPARSE_VALUE.match(text, position)) and int(found[1]) < len(cells):
            cells[int(found[1])] = _cell(found[2])
            position = found.end()
        rest = text[position:].strip(b" }")
        if rest and not rest.startswith(b"%"):
            cells.append(_cell(rest))  # as a further cell, it is refused with its line
        return cells
