"""A study's files, with one page that needs no other."""

import base64
import html
import json
import os

from sps_cli.study.entrants import BUNDLE_RULES, describe
from sps_cli.study.figures import CAPTIONS, Picture
from sps_cli.study.findings import findings
from sps_cli.study.summary import Summary, Table, runs_csv, tables
from sps_cli.study.trials import Trial
from sps_cli.system.errors import printable
from sps_cli.system.files import atomic_output

JOURNAL = "trials.jsonl"
FILES = (
    "report.html",
    "summary.json",
    "runs.csv",
    *(f"{name}.{kind}" for name in CAPTIONS for kind in ("png", "svg")),
)
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72em; margin: 2em auto; padding: 0 1em; color: #222 }
figure { margin: 2em 0 } img { max-width: 100% } figcaption { color: #555 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .9em; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left; white-space: nowrap }
.words th, .words td { text-align: left } li { margin: .3em 0 }
"""
TERMS = [
    "Work is counted in function evaluations (FEV): products of one data row with a vector. A pass is as "
    "many FEV as there are training rows. Sooner and later compare the median work over the runs.",
    "The relative error, tau, is (f - f*) / f*. The optimum f* is itself proven only to 1e-9, so smaller "
    "errors are shown at that floor.",
    "With variable sample size (VSS) a method starts on a part of the rows and adds more as it goes. "
    "-F marks the same method on the full sample.",
    "Every line is drawn at its true values. Where lines coincide, their dashes and markers tell them apart.",
]
BUNDLE_NOTE = (
    "PBM is the proximal bundle method with the paper's five settings, each with VSS and on the full sample. "
    "gamma is the first weight of the term that keeps a step short. A step is taken if it gives m times the "
    "predicted decrease, and gamma is then multiplied by omega. A predicted decrease below epsilon ends "
    "the run."
)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _table(table: Table, kind: str = "numbers") -> str:
    title, header, rows = table
    lines = [f"<h3>{_text(title)}</h3>", f'<table class="{kind}">', _row("th", header)]
    lines += [_row("td", row) for row in rows]
    return "\n".join([*lines, "</table>"])


def _list(sentences: list[str]) -> str:
    return "\n".join(["<ul>", *(f"<li>{_text(sentence)}</li>" for sentence in sentences), "</ul>"])


def _figure(picture: Picture) -> str:
    source = base64.b64encode(picture.svg).decode()
    caption = _text(CAPTIONS[picture.name])
    image = f'<img alt="{caption}" src="data:image/svg+xml;base64,{source}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _methods(summary: Summary) -> list[str]:
    entrants = summary["entrants"]
    rows = [[name, describe(entrants[name])] for name in summary["methods"]]
    parts = [_table(("Compared by work", ["method", "what it does"], rows), "words")]
    settings = [
        [name, *(f"{options[rule]:g}" for rule in BUNDLE_RULES)]
        for name, options in entrants.items()
        if name not in summary["methods"] and options["method"] == "pbm" and options["vss"]
    ]
    if settings:
        header = ["setting", "gamma", "m", "epsilon", "omega"]
        parts += [_table(("Compared with LS-SPS by iteration", header, settings)), f"<p>{BUNDLE_NOTE}</p>"]
    return parts


def page(summary: Summary, pictures: list[Picture]) -> str:
    problem = ", ".join(f"{key} = {value}" for key, value in summary["problem"].items())
    setup = (
        f"{summary['runs']} seeded runs on each of {', '.join(summary['data'])}, with "
        f"{summary['holdout']:.0%} of the rows held out and a budget of {summary['budget_passes']:g} passes. "
        f"The problem: {problem}."
    )
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>sps study</title>',
        f"<style>{STYLE}</style>\n<h1>sps study</h1>",
        "<h2>What this run showed</h2>",
        _list(findings(summary)),
        f"<p>{_text(setup)}</p>",
        "<h2>How to read it</h2>",
        _list(TERMS),
        "<h2>Methods</h2>",
        *_methods(summary),
        "<h2>Figures</h2>",
        *map(_figure, pictures),
        "<h2>Tables</h2>",
        *map(_table, tables(summary)),
        "</html>\n",
    ]
    return "\n".join(parts)


def write_study(folder: str, trials: list[Trial], summary: Summary, pictures: list[Picture]) -> None:
    contents = {
        f"{picture.name}.{kind}": getattr(picture, kind) for picture in pictures for kind in ("png", "svg")
    }
    contents["runs.csv"] = runs_csv(trials)
    contents["summary.json"] = json.dumps(summary, indent=1, allow_nan=False).encode() + b"\n"
    contents["report.html"] = page(summary, pictures).encode()
    for name, content in contents.items():
        with atomic_output(os.path.join(folder, name)) as file:
            file.write(content)
