"""sps tune"""

from typing import Any

import click

from sps_cli.cli import console, options, reports, training_options
from sps_cli.cli.display import Display
from sps_cli.cli.options import FILE, MAIN, Command, file, plain, section, setting
from sps_cli.system.errors import quoted
from sps_cli.system.files import STANDARD, check_outputs
from sps_cli.system.resources import usable_threads
from sps_cli.values import CLASS_METRICS, MULTILABEL_METRICS, NUMBER_METRICS
from sps_cli.workflows import advice


@click.command(cls=Command)
@click.argument("data", nargs=-1, required=True, type=FILE)
@section(
    MAIN,
    file(
        "-o", "--output", metavar="MODEL", help="Where the best model goes [DATA's name + .model.json, here]."
    ),
    plain("--folds", type=int, default=5, metavar="K", help="[5]"),
    plain(
        "--metric",
        type=click.Choice(list(dict.fromkeys(CLASS_METRICS + NUMBER_METRICS + MULTILABEL_METRICS))),
        metavar="NAME",
        help=f"For classes {', '.join(CLASS_METRICS)}; for numbers {', '.join(NUMBER_METRICS)}; "
        f"for --multilabel {', '.join(MULTILABEL_METRICS)} [the first]. F1 and balanced accuracy also pick a "
        "threshold.",
    ),
    setting("positive"),
    file("--plot", help="Draw the path: .png, .svg or .pdf."),
    options.JSON,
)
@section(
    "The path",
    plain("--l2-max", type=float, metavar="X", help="[from the size of the rows]"),
    plain("--l2-min", type=float, metavar="X", help="[from the size and number of the rows]"),
    plain(
        "--search", type=click.Choice(["l2", "l1"]), help="The penalty to choose [l2, or l1 with its range]."
    ),
    plain("--l1-max", type=float, metavar="X", help="[from the loss's slope at 0]"),
    plain("--l1-min", type=float, metavar="X", help="[a thousandth of that]"),
    setting("l2", help="The fixed l2 while l1 is searched [0]."),
    plain("--points", type=int, metavar="N", help="[two a decade]"),
)
@training_options.problem_options
@section(
    "Each fit",
    plain("--preset", type=click.Choice(["table"]), help="table: --intercept and --scale."),
    setting("tol"),
    setting("max_time"),
    setting("seed"),
    options.THREADS,
)
@training_options.decision_options
@training_options.loss_options
@options.reading_options
def tune(**values: Any) -> None:
    """Choose l2 or l1 by cross-validation.

    The best model is then trained on all rows.
    """
    from sps_cli.cli.loading import default_output, input_paths, reporter_for, save
    from sps_cli.study import plots
    from sps_cli.workflows import tune as tuning
    from sps_cli.workflows.loading import load_data

    settings = training_options.settings_from(values)
    search = tuning.Search(
        settings, values["multilabel"], **{name: values[name] for name in tuning.SEARCH_OPTIONS}
    )
    output = values["output"] or default_output(values["data"][0], ".model.json")
    if values["plot"]:
        plots.check_plot_path(values["plot"])
    check_outputs([output, values["plot"], STANDARD if values["as_json"] else None], input_paths(values))
    reading = training_options.reading_for(values, settings, usable_threads(settings.threads))
    with Display() as display:
        reporter = reporter_for(display)
        data = load_data(values["data"], values["weights"], reading, reporter)
        model, report = tuning.tune(
            data,
            search,
            reporter,
            lambda done, total: display.bar("cross-validating", f"{done} of {total} fits", done, total),
        )
    save(model, output)
    report["model"] = output
    if not values["as_json"] and output != STANDARD:
        _show(report)
    console.warn_of(advice.after_tuning(report, settings))
    if values["as_json"]:
        console.say_json(report)
    if values["plot"]:
        plots.draw_path(report, data.name, values["plot"])


def _show(report: reports.Report) -> None:
    positive = report["positive_class"] if report["metric"] in ("f1", "auc") else None
    whose = "" if positive is None else f"of {quoted(positive)}; "
    penalty, threshold = report["search"], []
    if "threshold_score" in report:
        gain = f"{report['metric']} {report['threshold_score']:.6g} on the held-out rows that chose it"
        threshold.append(("threshold", f"{report['threshold']:.6g} ({gain})"))
    console.say_pairs(
        [
            ("label", reports.label_text(report)),
            (f"best {penalty}", f"{report[f'best_{penalty}']:g} (LIBLINEAR's C = {report['best_c']:.6g})"),
            (report["metric"], f"{report['best_score']:.6g} ({whose}mean of {report['folds']} folds)"),
            *threshold,
            ("gap", reports.gap_text(report["result"])),
            ("model", f"{report['model']} (trained on all rows)"),
        ]
    )
    rows = [
        [
            f"{p[penalty]:g}",
            f"{p['c']:.4g}",
            f"{p['mean']:.6f}",
            f"{p['standard_error']:.6f}",
            "best" * (p[penalty] == report[f"best_{penalty}"]),
        ]
        for p in report["path"]
    ]
    console.say_table([penalty, "C", report["metric"], "standard error", ""], rows)
