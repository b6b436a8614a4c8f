"""Everything that reaches the terminal. Text from files is made inert first."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, TextIO

from sps_cli.system.errors import printable
from sps_cli.system.files import STANDARD, writing
from sps_cli.system.reporter import Caution

_silent = False
_quiet = False
_warned: list[Caution] = []  # by this command, for its JSON
# Set while a live display owns standard error, so that lines appear above it.
print_above: Callable[[str], None] | None = None


def silence(silent: bool) -> None:
    """Turns all output off or on again. It is off on ranks other than 0."""
    global _silent
    _silent = silent


def begin_command(quiet: bool) -> None:
    global _quiet
    _quiet = quiet
    _warned.clear()


def shows_progress() -> bool:
    return not (_silent or _quiet)


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


def _write(stream: TextIO, text: str) -> None:
    stream.write(text.encode(stream.encoding, "backslashreplace").decode(stream.encoding) + "\n")
    stream.flush()


def _aside(text: str) -> None:
    if _silent or sys.stderr is None:
        return
    text = printable(text)
    with suppress(OSError):  # a closed standard error must not cost the user a model
        if print_above:
            print_above(text)
        elif is_terminal(sys.stderr):
            import textwrap

            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            _write(sys.stderr, textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False))
        else:
            _write(sys.stderr, text)


def progress(text: str) -> None:
    if not _quiet:
        _aside(text)


def note(text: str) -> None:
    progress(f"note: {text}")


def warn(caution: Caution) -> None:
    if caution not in _warned:
        _warned.append(caution)
        _aside(f"warning: {caution.message}")


def warn_of(cautions: Iterable[Caution]) -> None:
    for caution in cautions:
        warn(caution)


def warnings_so_far() -> dict[str, Any]:
    return {"warnings": [caution._asdict() for caution in _warned]}


def error(text: str) -> None:
    _aside(f"error: {text}")


def say(*lines: str) -> None:
    if not _silent:
        with suppress(BrokenPipeError), writing(STANDARD):
            _write(sys.stdout, "\n".join(map(printable, lines)))


def say_with_tabs(line: str) -> None:
    """Prints a line of our own, whose tabs stay tabs."""
    if not _silent:
        with suppress(BrokenPipeError), writing(STANDARD):
            _write(sys.stdout, "\t".join(map(printable, line.split("\t"))))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def say_json(document: dict[str, Any]) -> None:
    """Prints the document with the warnings so far, so it must come after the last of them."""
    say(json.dumps(_finite(document) | warnings_so_far(), allow_nan=False))


def say_pairs(pairs: Sequence[tuple[str, str]], aside: bool = False) -> None:
    """Prints names and values. `aside` sends them to standard error, where standard output carries a file."""
    write = progress if aside else say
    width = max(len(name) for name, _ in pairs)
    for name, value in pairs:
        write(f"{name:<{width}}  {value}")


def say_table(header: Sequence[str], rows: Sequence[Sequence[str]], title: str | None = None) -> None:
    """Prints a Rich table on a terminal, and aligned text elsewhere. Columns after the first are numbers."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    if title:
        say("", title)
    else:
        say("")
    if _silent or not is_terminal(sys.stdout):
        _say_aligned(cells)
    else:
        _say_with_rich(cells)


def _say_aligned(cells: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        say("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip())


def _say_with_rich(cells: list[list[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, name in enumerate(cells[0]):
        table.add_column(Text(name), justify="right" if position else "left", overflow="fold")
    for row in cells[1:]:
        table.add_row(*map(Text, row))
    Console().print(table)


def number(value: float | None, form: str = ".4f") -> str:
    return "n/a" if value is None else format(value, form)
