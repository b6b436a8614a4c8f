"""What to say to someone who types LIBLINEAR's commands."""

import os
import re
from collections.abc import Sequence

from sps_cli.system.errors import InputError

_L1 = "--l2 0 --l1 X, where X = 1 / (C * rows)"
SOLVERS = {
    "3": "nothing, as the hinge loss is the default",
    "1": "--loss squared-hinge",
    "2": "--loss squared-hinge",
    "0": "--loss logistic",
    "7": "--loss logistic",
    "5": f"--loss squared-hinge {_L1}",
    "6": f"--loss logistic {_L1}",
    "4": "--loss crammer-singer",
    "11": "--loss squared-epsilon-insensitive",
    "12": "--loss squared-epsilon-insensitive",
    "13": "--loss epsilon-insensitive",
    "21": "--loss one-class",
}
FLAGS = {
    "train": {
        "-e": "--tol",
        "-B": "--bias",
        "-R": "--intercept, without -B",
        "-w": "--class-weight LABEL=WEIGHT",
        "-W": "--weights FILE",
        "-p": "--loss epsilon-insensitive --epsilon",
        "-v": "`sps tune DATA --folds K`",
        "-C": "`sps tune DATA`",
        "-m": "--threads",
        "-n": "--loss one-class --nu",
    },
    "predict": {"-b": "--probabilities"},
}
FORMS = {
    "train": "sps train DATA -c 1 -o MODEL",
    "predict": "sps predict MODEL DATA -o OUTPUT",
    "evaluate": "sps evaluate MODEL DATA",
}
# A label, perhaps followed by scores as we write them; or LIBLINEAR's probabilities under their header.
_PREDICTIONS = re.compile(rb"(?:[^\s:,;]++(?:\t[-+.\deE]++)*+ ?\r?\n)++|labels(?: -?\d+)+ ?\n.*", re.DOTALL)
SAMPLED_BYTES = 1 << 16  # of a file, from which it is told whether it is an earlier output


def advice_on_flag(command: str, flag: str, arguments: Sequence[str]) -> str | None:
    """Says what to type in place of one of LIBLINEAR's flags. Returns None for any other flag."""
    if command == "train" and flag == "-s":
        instead = "--loss"
        found = re.search(r"(?:^| )-s ?(\d+)", " ".join(arguments))
        if found and found[1] in SOLVERS:
            flag = f"-s {found[1]}"
            instead = SOLVERS[found[1]]
    elif flag in FLAGS.get(command, {}):
        instead = FLAGS[command][flag]
    else:
        return None
    return (
        f"{flag} is LIBLINEAR's option; in its place, type {instead}. The command is `{FORMS[command]}`, or "
        f"with LIBLINEAR's own arguments `sps liblinear {command}`"
    )


def _head(path: str) -> bytes:
    """Returns the first whole lines of a regular file. A pipe gives none, as it can be read only once."""
    try:
        if not os.path.isfile(path):
            return b""
        with open(path, "rb") as file:
            head = file.read(SAMPLED_BYTES)
    except OSError:
        return b""  # the reader gives the reason
    if len(head) == SAMPLED_BYTES:
        return head[: head.rfind(b"\n") + 1]
    return head.rstrip(b"\n") + b"\n"


def refuse_output_as_data(command: str, data: Sequence[str]) -> None:
    """Refuses a last argument that was meant as the output: LIBLINEAR takes it there, and we take data."""
    if len(data) != 2 or command not in FORMS or data[1] == "-":
        return
    last = data[1]
    head = _head(last)
    if not os.path.exists(last):
        fault = f"cannot read {last}: no such file or directory"
    elif command == "train" and head.startswith((b"solver_type", b'{\n"format_version"')):
        fault = f"{last}: this is a model, not data"
    elif command != "train" and _PREDICTIONS.fullmatch(head) and not _is_like(head, _head(data[0])):
        fault = f"{last}: this looks like earlier predictions, not data"
    else:
        return
    raise InputError(f"{fault}. Unlike in LIBLINEAR, no argument names an output: type `{FORMS[command]}`")


def _tabs_in_first_line(head: bytes) -> int:
    return head.partition(b"\n")[0].count(b"\t")


def _is_like(head: bytes, other: bytes) -> bool:
    """Tells whether a file may be more data of the other's kind: numbers with tabs also look like scores."""
    tabs = _tabs_in_first_line(head)
    other_tabs = _tabs_in_first_line(other)
    if not tabs:
        return bool(_PREDICTIONS.fullmatch(other)) and not other_tabs
    unreadable = not other or b"\0" in other[:512] or not other[:2].isascii()  # piped, compressed or binary
    return unreadable or (tabs == other_tabs and b":" not in other)
