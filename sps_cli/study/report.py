"""A study's files, with one page that needs no other."""

import base64
import html
import json
import os

from sps_cli.study.figures import CAPTIONS, Picture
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
th:first-child, td:first-child { text-align: left }
"""


def _text(text: str) -> str:
    return html.escape(printable(text))


def _table(table: Table) -> str:
    title, header, rows = table
    lines = [f"<h3>{_text(title)}</h3>", "<table>"]
    for tag, row in (("th", header), *(("td", row) for row in rows)):
        lines.append("<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row) + "</tr>")
    return "\n".join([*lines, "</table>"])


def _figure(picture: Picture) -> str:
    source, caption = base64.b64encode(picture.svg).decode(), _text(CAPTIONS[picture.name])
    image = f'<img alt="{caption}" src="data:image/svg+xml;base64,{source}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def page(summary: Summary, pictures: list[Picture]) -> str:
    problem = ", ".join(f"{key} = {value}" for key, value in summary["problem"].items())
    setup = (
        f"{summary['runs']} seeded runs on each of {', '.join(summary['data'])}, with "
        f"{summary['holdout']:.0%} of the rows held out and a budget of {summary['budget_passes']:g} passes "
        f"of FEV. The problem: {problem}. The relative error is (f - f*) / f*, with f* from the certified "
        "solver. -F marks the full sample."
    )
    head = '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>sps study</title>\n'
    head += f"<style>{STYLE}</style>"
    body = ["<h1>sps study</h1>", f"<p>{_text(setup)}</p>", "<h2>Figures</h2>", *map(_figure, pictures)]
    return "\n".join([head, *body, "<h2>Tables</h2>", *map(_table, tables(summary)), "</html>\n"])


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
