"""Decides whether the commas in a file's numbers are decimal marks."""

from sps_cli.formats.sources.source import Source
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Reporter

_MIXED = (
    "values hold both points and commas, so the decimal mark is ambiguous; remove any thousands separators, "
    "or for a table name the decimal mark with --decimal"
)


class DecimalMarks:
    """Remembers the first line with a decimal point, a comma, and a comma that cannot group thousands."""

    def __init__(self, source: Source, chosen: str | None, reporter: Reporter) -> None:
        self._source = source
        self._chosen = chosen
        self._reporter = reporter
        self.point: int | None = None
        self.comma: int | None = None
        self.certain_comma: int | None = None
        # The first point, where all might group thousands, as they do in most tables with semicolons.
        self.doubtful_point: int | None = None

    def see(self, point: int | None, comma: int | None, certain_comma: int | None) -> tuple[int, str] | None:
        """Takes the first such lines of one more block. Returns the line and cause of a conflict."""
        self.point = self.point or point
        self.comma = self.comma or comma
        self.certain_comma = self.certain_comma or certain_comma
        if self._chosen == "point" and self.comma:
            return self.comma, "a value holds a comma, but --decimal point was given"
        if self._chosen == "comma" and self.point:
            return self.point, "a value holds a point, but --decimal comma was given"
        if self.point and self.comma:
            return max(self.point, self.comma), _MIXED
        return None

    def finish(self) -> None:
        """Refuses a file in which every mark might as well group thousands."""
        if self.doubtful_point and not self._chosen:
            raise self._source.error(
                self.doubtful_point,
                "beside semicolons, a value such as 1.234 is ambiguous: pass --decimal point if that is a "
                "decimal mark, or --decimal comma if a table's thousands are marked so",
            )
        if not self.comma or self._chosen:
            return
        if not self.certain_comma:
            raise self._source.error(
                self.comma,
                "a value such as 1,234 is ambiguous: pass --decimal comma if that is a decimal mark, "
                "or --decimal point if a table's thousands are marked so",
            )
        self._reporter.note("comma", f"{self._source.place(self.comma)}: commas are read as decimal marks")


def check_across_ranges(name: str, points: bool, commas: bool) -> None:
    """Refuses a file in which one rank found decimal points and another found commas."""
    if points and commas:
        raise InputError(f"{name}: {_MIXED}")
