"""Tells LIBSVM text from a table, and both from what is neither."""

import re

from sps_cli.formats.options import ReadOptions
from sps_cli.formats.source import CHUNK, Source, bare_name

_FIRST_LINE = re.compile(rb"(?:^|[\r\n])[ \t]*([^ \t\r\n#][^\r\n]*)([\r\n]|$)")
_LIBSVM_START = re.compile(rb"([^ \t]+[ \t]+)?(qid:\d+|\d+:[-+]?\d*[.,]?\d*([eE][-+]?\d+)?)([ \t#]|$)")
_COUNTS = re.compile(rb"\d+([ \t]+\d+){1,2}")
_HTML = re.compile(rb"<(!doctype|html|head|body|\?xml)", re.IGNORECASE)


def _has_first_line(head: bytes) -> bool:
    found = _FIRST_LINE.search(head)
    return len(head) >= CHUNK or bool(found and found[2])


def is_table(source: Source, options: ReadOptions) -> bool:
    found = _FIRST_LINE.search(source.peek(_has_first_line))
    line = found[1].strip() if found else b""
    if _HTML.match(line):
        raise source.error(1, "this is an HTML or XML page, not data; did a download fail?")
    if line.startswith((b'{"', b"[{")) or line == b"{":
        raise source.error(1, "this is JSON, not data; a model file goes before the data file")
    if line.startswith(b"version https://git-lfs"):
        raise source.error(1, "this is a Git LFS pointer, not the data; run `git lfs pull`")
    if options.format:
        return options.format != "libsvm"
    if _LIBSVM_START.match(line):
        return False
    if bare_name(source.name).lower().endswith((".csv", ".tsv")) or options.label_column or options.delimiter:
        return True
    if options.known_columns and b":" not in line and len(line.split()) > 1 and not _COUNTS.fullmatch(line):
        return True
    return b":" not in line and re.search(rb"[,;]|[A-Za-z]\t+[^#\t]", line.split(b"#")[0]) is not None
