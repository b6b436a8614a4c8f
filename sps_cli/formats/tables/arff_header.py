"""The declarations at the start of an ARFF file."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from sps_cli.data.column_types import NUMBERS, TEXT, UNTYPED, ColumnType
from sps_cli.data.names import tidy
from sps_cli.formats.sources.source import Source
from sps_cli.system.errors import quoted

_QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"(?i:@attribute)\s++({_QUOTED}|[^\s{{]++)\s*+(\{{.*+|\w++)")
_TOKEN = re.compile(rf"{_QUOTED}|[,{{}}%]|[^\s,{{}}%]++")
_ESCAPE = re.compile(r"\\(.)")
_TYPES = {"numeric": NUMBERS, "real": NUMBERS, "integer": NUMBERS, "string": TEXT, "date": ColumnType("time")}
ZERO = "0"


class Attribute(NamedTuple):
    type: ColumnType
    omitted: str  # what a sparse row means by leaving it out


def unquoted(token: str) -> str:
    """Returns a value's text. An escaped tab or line break becomes a blank."""
    if token[:1] not in ("'", '"') or len(token) < 2 or token[-1] != token[0]:
        return token
    text = token[1:-1]
    return _ESCAPE.sub(lambda found: " " if found[1] in "nrt" else found[1], text) if "\\" in text else text


class ArffHeader:
    """Takes lines until `complete`. `line` counts them."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.names: list[str] = []
        self.attributes: list[Attribute] = []
        self.line = 0
        self.complete = False
        self._declared: dict[str, Attribute] = {}  # a wide file repeats a few declarations

    def take(self, lines: Iterable[bytes]) -> int:
        """Returns the number of bytes that belonged to the header."""
        taken = 0
        for line in lines:
            taken += len(line)
            self.line += 1
            text = line.decode("utf-8", "surrogateescape").strip()
            if found := _ATTRIBUTE.match(text):
                name, declared = found.groups()
                self.names.append(tidy(unquoted(name)))
                if declared not in self._declared:
                    self._declared[declared] = self._attribute(self.names[-1], declared)
                self.attributes.append(self._declared[declared])
            elif text[:10].lower() == "@attribute":
                raise self._source.error(self.line, f"cannot read the attribute {quoted(text)}")
            elif text[:5].lower() == "@data":
                self.complete = True
                break
        return taken

    def _attribute(self, name: str, declared: str) -> Attribute:
        if declared[0] == "{":
            return self._nominal(name, declared)
        declared = declared.lower()
        if declared == "relational":
            message = f"cannot read the attribute {quoted(name)}: it is relational, and a row must be flat"
            raise self._source.error(self.line, message)
        return Attribute(_TYPES.get(declared, UNTYPED), ZERO)

    def _nominal(self, name: str, declared: str) -> Attribute:
        """Reads a list of values, of which a sparse row leaves out the first.

        To Weka, blanks part the values. What stands between two commas is a value too, as a row may have it.
        """
        values = []
        phrase: list[re.Match[str]] = []
        for token in _TOKEN.finditer(declared, 1):
            if token[0] in ("{", "%"):
                break
            if token[0] not in (",", "}"):
                values.append(tidy(unquoted(token[0])))
                phrase.append(token)
                continue
            if len(phrase) > 1 and "," in declared:
                values.append(tidy(declared[phrase[0].start() : phrase[-1].end()]))
            phrase = []
            if token[0] == "}":
                return Attribute(
                    ColumnType("category", values=frozenset(values)), values[0] if values else ""
                )
        raise self._source.error(self.line, f"the values of the attribute {quoted(name)} do not end with }}")
