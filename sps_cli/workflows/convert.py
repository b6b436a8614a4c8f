"""Files to one binary data file, which appears whole or not at all."""

import os
from collections.abc import Sequence
from typing import Any

from sps_cli.formats.converted.file import ConvertedFile
from sps_cli.formats.converting import convert
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import mapped_rows
from sps_cli.formats.stream import BlockStream
from sps_cli.system.errors import InputError
from sps_cli.system.files import atomic_output, is_stream
from sps_cli.system.reporter import Reporter
from sps_cli.values import SettingError


def convert_files(
    paths: Sequence[str], output: str, options: ReadOptions, reporter: Reporter
) -> dict[str, Any]:
    if is_stream(output):
        raise InputError(f"{output}: a converted file is mapped, so it must be a regular file")
    if options.labels == "sets":
        raise SettingError("a converted file has one label a row, so {} cannot be converted", "multilabel")
    stream = BlockStream(paths, options, reporter)
    with atomic_output(output) as file:
        convert(stream, file.fileno(), os.path.dirname(os.path.realpath(output)))
        written = ConvertedFile(file.fileno(), stream.name)
        if written.vocabulary:  # stray words among numbers are refused now, and not by every later job
            mapped_rows(written, reporter)
        return {"rows": written.rows, "nonzeros": int(written.offsets[-1])}
