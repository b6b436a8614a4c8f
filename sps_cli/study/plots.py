"""Pictures of one run and of a tuning path, and what all our pictures share. matplotlib is an extra."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from sps_cli.system.errors import InputError, missing_extra, printable
from sps_cli.system.files import atomic_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "savefig.dpi": 110,
    "svg.hashsalt": "sps",
}


def require_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise InputError(missing_extra("drawing", "matplotlib", "plot"))


def _format_of(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def check_plot_path(path: str) -> None:
    if _format_of(path) not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    require_matplotlib()


def as_text(text: str) -> str:
    """matplotlib would typeset what stands between dollar signs."""
    return printable(text if len(text) <= 70 else f"...{text[-67:]}").replace("$", r"\$")


@contextmanager
def new_figure(
    rows: int, columns: int, width: float = 3.4, height: float = 2.8
) -> Iterator[tuple["Figure", Any]]:
    """A figure and its grid of axes. Render it inside the block."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # glyphs that the font lacks, axes with nothing positive
        figure = Figure(figsize=(max(width * columns, 6.0), height * rows + 0.6), layout="constrained")
        yield figure, figure.subplots(rows, columns, squeeze=False)


def rendered(figure: "Figure", kind: str) -> bytes:
    buffer = io.BytesIO()
    blank: dict[str, Any] = {"svg": dict.fromkeys(("Creator", "Date")), "png": {"Software": None}}
    figure.savefig(buffer, format=kind, metadata=blank.get(kind))
    figure.set_layout_engine("none")  # it is laid out now, and doing that again takes as long as drawing
    return buffer.getvalue()


def save(figure: "Figure", path: str) -> None:
    picture = rendered(figure, _format_of(path))
    with atomic_output(path) as file:
        file.write(picture)


def draw_run(rows: list[dict[str, Any]], name: str, classes: list[str], path: str) -> None:
    """From a run's log rows."""
    with new_figure(1, 3) as (figure, ((objective, gap, sample),)):
        classifiers = sorted({row["classifier"] for row in rows})
        for k in classifiers:
            own = [row for row in rows if row["classifier"] == k]
            fev, colour = [row["fev"] for row in own], COLOURS[k % len(COLOURS)]
            label = as_text(classes[k]) if len(classifiers) > 1 else "objective"
            objective.plot(fev, [row["objective"] for row in own], color=colour, label=label)
            bound_label = None if len(classifiers) > 1 else "proven lower bound"
            objective.plot(
                fev, [row["lower_bound"] or None for row in own], "--", color=colour, label=bound_label
            )
            gap.plot(fev, [row["gap"] or None for row in own], color=colour)
            sample.plot(fev, [row["sample_size"] for row in own], color=colour, drawstyle="steps-pre")
        objective.set(xlabel="FEV", ylabel="objective on all rows", yscale="log")
        gap.set(xlabel="FEV", ylabel="proven relative gap", yscale="log")
        sample.set(xlabel="FEV", ylabel="sample size", ylim=(0, None))
        for axes in (objective, gap, sample):
            axes.ticklabel_format(axis="x", scilimits=(0, 4))
        if 0 < len(classifiers) <= len(COLOURS):
            objective.legend()
        figure.suptitle(as_text(name))
        save(figure, path)


def draw_path(points: list[dict[str, Any]], best: dict[str, Any], metric: str, name: str, path: str) -> None:
    with new_figure(1, 1, height=3.2) as (figure, ((axes,),)):
        l2, mean, error = ([point[key] for point in points] for key in ("l2", "mean", "standard_error"))
        axes.errorbar(
            l2, mean, error, marker="o", capsize=2, color=COLOURS[0], label="mean and standard error"
        )
        axes.axvline(best["l2"], linestyle="--", color=COLOURS[1], label=f"best: l2 = {best['l2']:g}")
        axes.set(
            xscale="log",
            xlabel="l2",
            ylabel=f"{metric.replace('_', ' ')} on held-out folds",
            title=as_text(name),
        )
        axes.legend()
        save(figure, path)
