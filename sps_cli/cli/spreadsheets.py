"""Keeps users' text from becoming a formula where a spreadsheet opens it."""

import re

# Where a spreadsheet may begin a cell, and finds a formula that is not just a signed number.
_FORMULA = re.compile(r'((?:^|[,;])[ "]*+)(?=[=@]|[-+](?![\d.]++(?:[eE][-+]?\d++)?$))')
ESCAPES = str.maketrans({"\t": "\\t", "\n": "\\n", "\r": "\\r"})  # so that a cell stays on its line


def is_spreadsheet(path: str) -> bool:
    return path.lower().endswith((".csv", ".tsv"))


def without_formula(text: str) -> str:
    return _FORMULA.sub("\\1'", text)


def quoted_as_csv(text: str) -> str:
    """Quotes a text where it must be."""
    if "," in text or '"' in text:
        return '"' + text.replace('"', '""') + '"'
    return text
