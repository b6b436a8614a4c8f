"""Tells LIBSVM text from a table, and both from what is neither."""

import re

from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.source import CHUNK, Source, bare_name
from sps_cli.system.errors import InputError

_FIRST_LINE = re.compile(rb"(?:^|[\r\n])[ \t]*+([^ \t\r\n#][^\r\n]*)([\r\n]|$)")
_LIBSVM_START = re.compile(rb"([^ \t]++[ \t]++)?(qid:\d++|\d++:[-+]?\d*+[.,]?\d*+([eE][-+]?\d++)?)([ \t#]|$)")
_ONLY_LABELS = re.compile(rb"\d++(?:[ \t]*+,[ \t]*+\d++)*+")
_COUNTS = re.compile(rb"\d++([ \t]++\d++){1,2}")
_ARFF_COMMENTS = re.compile(rb"(?:\s|%[^\r\n]*[\r\n])*+")
_ARFF_START = re.compile(_ARFF_COMMENTS.pattern + rb"@relation\s", re.IGNORECASE)
_HTML = re.compile(rb"<(!doctype|html|head|body|\?xml)", re.IGNORECASE)
_TABLE_SIGN = re.compile(rb"[,;]|[A-Za-z]\t++[^#\t]")  # a delimiter, or a tab between a name and a cell
ARFF_KEYWORD_BYTES = 16  # after the comments; they are enough to show `@relation`
LONGEST_ARFF_COMMENTS = 16 * CHUNK  # bytes, after which the search for `@relation` ends


def _has_first_line(head: bytes) -> bool:
    found = _FIRST_LINE.search(head)
    return len(head) >= CHUNK or bool(found and found[2])


def _shows_whether_arff(head: bytes) -> bool:
    comments = _ARFF_COMMENTS.match(head)
    assert comments is not None  # the pattern also matches no text
    rest = head[comments.end() :]
    if b"\n" in rest or b"\r" in rest or len(head) > LONGEST_ARFF_COMMENTS:
        return True
    return len(rest) > ARFF_KEYWORD_BYTES and not rest.startswith(b"%")


def is_arff(source: Source) -> bool:
    return _ARFF_START.match(source.peek(_shows_whether_arff)) is not None


def is_table(source: Source, options: ReadOptions) -> bool:
    """Tells whether the source has named columns or LIBSVM's indices. Refuses what is no data at all."""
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
    _refuse_other_text(source, line)
    if options.format:
        return options.format != "libsvm"
    return _starts_table(line, source.name, options)


def _refuse_other_text(source: Source, line: bytes) -> None:
    if _HTML.match(line):
        raise source.error(1, "this is an HTML or XML page, not data; did a download fail?")
    if line.startswith((b'{"', b"[{")) or line == b"{":
        raise source.error(1, "this is JSON, not data; a model file goes before the data file")
    if line.startswith(b"version https://git-lfs"):
        raise source.error(1, "this is a Git LFS pointer, not the data; run `git lfs pull`")


def _starts_table(line: bytes, name: str, options: ReadOptions) -> bool:
    """Guesses the format from the first line, the file's name, and the options that only a table takes."""
    if _LIBSVM_START.match(line):
        return False
    if bare_name(name).lower().endswith((".csv", ".tsv")):
        return True
    if options.labels == "sets" and _ONLY_LABELS.fullmatch(line):
        return False
    if options.label_column or options.label_columns or options.delimiter or options.skip_rows:
        return True
    if (
        line.decode("utf-8", "surrogateescape").strip('"') in (options.known_columns or ())
        and not line.isdigit()
    ):
        return True
    if b":" in line:
        return False
    if options.known_columns and len(line.split()) > 1 and not _COUNTS.fullmatch(line):
        return True
    return _TABLE_SIGN.search(line.split(b"#")[0]) is not None
