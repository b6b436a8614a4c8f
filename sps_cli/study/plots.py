"""Pictures of one run and of a tuning path, and what all our pictures share. matplotlib is an extra."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from sps_cli.model.linear import LinearModel
from sps_cli.solvers.record import BAND_PHASE
from sps_cli.study.lanes import separate_lines
from sps_cli.system.errors import InputError, missing_extra, printable
from sps_cli.system.files import atomic_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
CLASS_MARKERS = ("", "o", "s", "^", "x")  # one for each lap of the colours
MOST_NAMED_CLASSES = len(COLOURS) * len(CLASS_MARKERS)
LEGEND_COLUMNS = 6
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


def as_text(text: str, limit: int = 70) -> str:
    """matplotlib would typeset what stands between dollar signs."""
    return printable(text if len(text) <= limit else f"...{text[3 - limit :]}").replace("$", r"\$")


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


def _run_title(name: str, model: LinearModel) -> str:
    result, problem = model.result, model.problem
    method = result["method"] + " with variable sample size" * result["vss"]
    penalties = f"l2 = {problem['l2']:.4g}" + f", l1 = {problem['l1']:.4g}" * bool(problem["l1"])
    return f"{as_text(name)}\n{method}, {problem['loss']}, {penalties}, tolerance {result['tol']:g}"


def draw_run(rows: list[dict[str, Any]], name: str, model: LinearModel, path: str) -> None:
    """From a run's log rows."""
    by_classifier: dict[int, list[dict[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row["classifier"]):
        by_classifier.setdefault(row["classifier"], []).append(row)
    many, marks = "classifiers" in model.result, {"color": "grey", "linewidth": 1.0}
    bound = {"color": "black", "linestyle": "--", "linewidth": 0.7, "zorder": 3}
    unnamed = len(by_classifier) > MOST_NAMED_CLASSES
    legend_rows = min(len(by_classifier), MOST_NAMED_CLASSES) // LEGEND_COLUMNS
    with new_figure(1, 3, height=3.2 + 0.2 * legend_rows) as (figure, ((objective, gap, sample),)):
        for k, own in by_classifier.items():
            fev, (lap, colour) = [row["fev"] for row in own], divmod(k, len(COLOURS))
            marker = CLASS_MARKERS[lap % len(CLASS_MARKERS)]
            style = {"color": COLOURS[colour], "marker": marker, "markevery": 0.2, "markersize": 4}
            label = f"class {as_text(model.classes[k], 16)}" if many else "objective"
            objective.plot(
                fev, [row["objective"] for row in own], **style, label=label * (k < MOST_NAMED_CLASSES)
            )
            objective.plot(fev, [row["lower_bound"] or None for row in own], **bound)
            gap.plot(fev, [row["gap"] or None for row in own], **style)
            sample.plot(fev, [row["sample_size"] for row in own], **style, drawstyle="steps-pre")
        objective.plot([], [], **bound, label="proven lower bound")
        if model.result["tol"]:
            gap.axhline(model.result["tol"], linestyle=":", label="tolerance", **marks)
        if not many and (banded := [row["fev"] for row in rows if row["phase"] == BAND_PHASE]):
            gap.axvline(banded[0], linestyle="-.", label="the kink band opens", **marks)
        objective.set(
            ylabel="objective on all rows", yscale="log" if model.result["objective"] > 0 else "linear"
        )
        gap.set(ylabel="proven relative gap", yscale="log")
        sample.set(ylabel="sample size", ylim=(0, 1.15 * model.result["rows"]))
        for axes in (objective, gap, sample):
            axes.set_xlabel("FEV (function evaluations)")
            axes.ticklabel_format(axis="x", scilimits=(0, 4))
        if len(by_classifier) <= len(COLOURS):  # elsewhere a lane could lift a bound above its objective
            separate_lines(sample)
        title = f"the first {MOST_NAMED_CLASSES} of {len(by_classifier):,} classes" if unnamed else None
        figure.legend(loc="outside lower center", ncols=LEGEND_COLUMNS, title=title)
        figure.suptitle(_run_title(name, model))
        save(figure, path)


def draw_path(report: dict[str, Any], name: str, path: str) -> None:
    points, searched, metric = report["path"], report["search"], report["metric"]
    best = report[f"best_{searched}"]
    with new_figure(1, 1, height=3.2) as (figure, ((axes,),)):
        penalty, mean, error = (
            [point[key] for point in points] for key in (searched, "mean", "standard_error")
        )
        axes.errorbar(
            penalty, mean, error, marker="o", capsize=2, color=COLOURS[0], label="mean and standard error"
        )
        axes.axvline(best, linestyle="--", color=COLOURS[1], label=f"best: {searched} = {best:g}")
        axes.set(
            xscale="log",
            xlabel=searched,
            ylabel=f"{metric.replace('_', ' ')} on held-out folds",
            title=as_text(name),
        )
        axes.legend()
        save(figure, path)
