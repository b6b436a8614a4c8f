"""Progress: a live Rich display on a terminal, and a few plain lines elsewhere."""

import sys
import threading
import time
from typing import TYPE_CHECKING, Any, NamedTuple

from sps_cli.cli import console
from sps_cli.system.errors import printable

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

    from sps_cli.solvers.run import Progress

LIVE_AFTER = 0.1  # seconds; a shorter job ends before a display could be read
FIRST_PLAIN_LINE = 2.0  # seconds; the wait doubles after each line
MOST_FEV_IN_FULL = 1e9  # a larger count is shown with an exponent


class _Bar(NamedTuple):
    title: str
    amount: str
    done: float
    total: float | None


class _TrainingState(NamedTuple):
    title: str
    progress: "Progress"


class Display:
    """Shows one bar, or the state of a training run. It is drawn from the latest values on Rich's thread."""

    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled and console.shows_progress()
        self._terminal = console.is_terminal(sys.stderr)
        self._started = time.perf_counter()
        self._wait = LIVE_AFTER if self._terminal else FIRST_PLAIN_LINE
        self._live: Live | None = None
        self._lock = threading.Lock()
        self._bar: _Bar | None = None
        self._run: _TrainingState | None = None
        self._phases = {"start"}

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._enabled = False
            console.print_above = None
            if self._live:
                self._live.stop()

    def reading(self, name: str, done: int, total: int | None) -> None:
        amount = f"{done / 1e6:,.0f} of {total / 1e6:,.0f} MB" if total else f"{done / 1e6:,.0f} MB"
        self.bar(f"reading {name}", amount, done, total)

    def bar(self, title: str, amount: str, done: float, total: float | None) -> None:
        self._bar = _Bar(title, amount, done, total)
        self._run = None
        self._show(new_phase=False)

    def training(self, title: str, progress: "Progress") -> None:
        self._run = _TrainingState(title, progress)
        self._bar = None
        new_phase = progress.record.phase not in self._phases
        self._phases.add(progress.record.phase)
        self._show(new_phase)

    def _show(self, new_phase: bool) -> None:
        """Starts the live display once it is due. Elsewhere, prints a line when due and for a new phase."""
        if not self._enabled or self._live:
            return
        elapsed = time.perf_counter() - self._started
        due = elapsed >= self._wait
        if self._terminal:
            if due:
                self._go_live_once()
        elif due or new_phase:
            self._print_line(elapsed)

    def _go_live_once(self) -> None:
        with self._lock:
            if self._enabled and not self._live:  # another thread may have come first
                self._go_live()

    def _print_line(self, elapsed: float) -> None:
        with self._lock:
            if elapsed >= self._wait:
                self._wait = 2 * elapsed
            console.progress(self._plain())

    def _figures(self, progress: "Progress") -> dict[str, str]:
        record = progress.record
        figures = {"phase": record.phase, "iteration": f"{progress.iteration:,}"}
        if progress.objective is None:
            figures["sample objective"] = f"{record.sample_objective:.7g}"
        else:
            figures["objective"] = f"{progress.objective:.7g}"
        figures["gap"] = console.number(progress.best_gap, ".1e")
        figures["sample"] = f"{record.sample_size:,}"
        figures["FEV"] = f"{record.fev:,}" if record.fev < MOST_FEV_IN_FULL else f"{record.fev:.3e}"
        return figures

    def _plain(self) -> str:
        bar = self._bar
        run = self._run
        if run:
            figures = ", ".join(f"{name} {value}" for name, value in self._figures(run.progress).items())
            return f"{run.title}: {figures}"
        return f"{bar.title}: {bar.amount}" if bar else ""

    def _go_live(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        terminal = Console(stderr=True)
        self._live = Live(
            console=terminal,
            get_renderable=self._render,
            refresh_per_second=8,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._live.start(refresh=True)
        console.print_above = lambda text: terminal.print(Text(text))

    def _render(self) -> "RenderableType":
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        bar = self._bar
        run = self._run
        one_line: dict[str, Any] = {"no_wrap": True, "overflow": "ellipsis"}
        if run:
            figures = self._figures(run.progress)
            table = Table(*figures, box=None, pad_edge=False, header_style="dim")
            table.add_row(*figures.values(), style="bold")
            elapsed = time.perf_counter() - self._started
            return Group(Text(f"{printable(run.title)}, {elapsed:.1f} s", **one_line), table)
        table = Table.grid(padding=(0, 1))
        if bar:
            title = Text(printable(bar.title), **one_line)
            title.truncate(32, overflow="ellipsis")
            table.add_row(title, ProgressBar(bar.total, bar.done, width=24), Text(bar.amount, **one_line))
        return table
