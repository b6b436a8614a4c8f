"""Progress: a live Rich display on a terminal, and a few plain lines elsewhere."""

import sys
import threading
import time
from typing import TYPE_CHECKING, Any

from sps_cli.cli import console
from sps_cli.system.errors import printable

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

    from sps_cli.solvers.run import Progress

LIVE_AFTER = 0.1  # seconds; a shorter job ends before a display could be read
FIRST_PLAIN_LINE = 2.0  # seconds; the wait doubles after each line


class Display:
    """Shows one bar, or the state of a training run. It is drawn from the latest values on Rich's thread."""

    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled and console.shows_progress()
        self._terminal = console.is_terminal(sys.stderr)
        self._started = time.perf_counter()
        self._wait = LIVE_AFTER if self._terminal else FIRST_PLAIN_LINE
        self._live: Live | None = None
        self._lock = threading.Lock()
        self._bar: tuple[str, str, float, float | None] | None = None
        self._run: tuple[str, Progress] | None = None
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
        amount = f"{done / 1e6:,.0f}" + (f" of {total / 1e6:,.0f} MB" if total else " MB")
        self.bar(f"reading {name}", amount, done, total)

    def bar(self, title: str, amount: str, done: float, total: float | None) -> None:
        self._bar, self._run = (title, amount, done, total), None
        self._show(False)

    def training(self, title: str, progress: "Progress") -> None:
        self._run, self._bar = (title, progress), None
        new_phase = progress.record.phase not in self._phases
        self._phases.add(progress.record.phase)
        self._show(new_phase)

    def _show(self, news: bool) -> None:
        elapsed = time.perf_counter() - self._started
        if not self._enabled or self._live or not (elapsed >= self._wait or news and not self._terminal):
            return
        with self._lock:
            if not self._terminal:
                self._wait = 2 * elapsed if elapsed >= self._wait else self._wait
                console.progress(self._plain())
            elif self._enabled and not self._live:
                self._go_live()

    def _figures(self, progress: "Progress") -> dict[str, str]:
        record = progress.record
        objective = "objective" if progress.objective is not None else "sample objective"
        return {
            "phase": record.phase,
            "iteration": f"{progress.iteration:,}",
            objective: f"{record.sample_objective if progress.objective is None else progress.objective:.7g}",
            "gap": console.number(progress.best_gap, ".1e"),
            "sample": f"{record.sample_size:,}",
            "FEV": f"{record.fev:,}" if record.fev < 1e9 else f"{record.fev:.3e}",
        }

    def _plain(self) -> str:
        bar, run = self._bar, self._run
        if run:
            return f"{run[0]}: " + ", ".join(
                f"{name} {value}" for name, value in self._figures(run[1]).items()
            )
        return f"{bar[0]}: {bar[1]}" if bar else ""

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

        bar, run = self._bar, self._run
        one_line: dict[str, Any] = {"no_wrap": True, "overflow": "ellipsis"}
        if run:
            figures = self._figures(run[1])
            table = Table(*figures, box=None, pad_edge=False, header_style="dim")
            table.add_row(*figures.values(), style="bold")
            return Group(
                Text(f"{printable(run[0])}, {time.perf_counter() - self._started:.1f} s", **one_line), table
            )
        table = Table.grid(padding=(0, 1))
        if bar:
            title = Text(printable(bar[0]), **one_line)
            title.truncate(32, overflow="ellipsis")
            table.add_row(title, ProgressBar(bar[3], bar[2], width=24), Text(bar[1], **one_line))
        return table
