"""Tells LIBSVM text from a table, and both from what is neither."""

import re

from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.source import CHUNK, Source, bare_name
from sps_cli.system.errors import InputError

_FIRST_LINE = re.compile(rb"(?:^|[\r\n])[ \t]*([^ \t\r\n#][^\r\n]*)([\r\n]|$)")
_LIBSVM_START = re.compile(rb"([^ \t]+[ \t]+)?(qid:\d+|\d+:[-+]?\d*[.,]?\d*([eE][-+]?\d+)?)([ \t#]|$)")
_ONLY_LABELS = re.compile(rb"\d+(,\d+)*")
_COUNTS = re.compile(rb"\d+([ \t]+\d+){1,2}")
_ARFF_COMMENTS = re.compile(rb"(?:\s|%[^\r\n]*[\r\n])*+")
_ARFF_START = re.compile(_ARFF_COMMENTS.pattern + rb"@relation\s", re.IGNORECASE)
_HTML = re.compile(rb"<(!doctype|html|head|body|\?xml)", re.IGNORECASE)


def _has_first_line(head: bytes) -> bool:
    found = _FIRST_LINE.search(head)
    return len(head) >= CHUNK or bool(found and found[2])


def is_arff(source: Source) -> bool:
    def decides(head: bytes) -> bool:
        rest = head[_ARFF_COMMENTS.match(head).end() :]  # type: ignore[union-attr]
        return b"\n" in rest or b"\r" in rest or len(rest) > 16 and rest[:1] != b"%" or len(head) > 16 * CHUNK

    head = source.peek(decides)
    return _ARFF_START.match(head) is not None


def is_table(source: Source, options: ReadOptions) -> bool:
    if source.binary == "model":
        raise InputError(f"{source.name}: this is a model, not data; a model file goes before the data file")
    if source.binary == "converted":
        if not source.plain:
            raise InputError(
                f"{source.name}: a converted file is mapped, so it cannot be piped or compressed"
            )
        from sps_cli.formats.converted.file import ConvertedFile

        return ConvertedFile(source.rewound().fileno(), source.name).names is not None
    if source.binary or is_arff(source):
        return True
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
    named_as_table = bare_name(source.name).lower().endswith((".csv", ".tsv"))
    if (
        _LIBSVM_START.match(line)
        or options.labels == "sets"
        and not named_as_table
        and _ONLY_LABELS.fullmatch(line)
    ):
        return False
    if named_as_table or options.label_column or options.delimiter:
        return True
    if options.known_columns and b":" not in line and len(line.split()) > 1 and not _COUNTS.fullmatch(line):
        return True
    return b":" not in line and re.search(rb"[,;]|[A-Za-z]\t+[^#\t]", line.split(b"#")[0]) is not None
