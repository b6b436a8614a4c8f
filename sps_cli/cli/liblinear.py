"""sps liblinear train, and sps liblinear predict"""

import gc
import math
import re
from typing import Any, NamedTuple

import click

from sps_cli.cli import console
from sps_cli.system.errors import quoted

LARGEST_NUMBER = 1e100  # in size, of a flag's value


class Arguments(NamedTuple):
    numbers: dict[str, Any]  # by flag. A switch has True
    weights: list[tuple[int, float]]
    files: list[str]


class Verbatim(click.Command):
    """Takes its arguments as LIBLINEAR does: flags first, each value apart."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not args:
            ctx.fail("Name the files.")
        ctx.params["typed"] = args
        if args[0] in ("-h", "--help"):
            return super().parse_args(ctx, ["--help"])
        return []

    def invoke(self, ctx: click.Context) -> Any:
        gc.enable()
        return super().invoke(ctx)

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [str(self.options_metavar)]


def _take_number(rest: list[str], flag: str, kind: type) -> Any:
    """Removes the flag's value from the front of the arguments, and returns it."""
    try:
        number = kind(rest.pop(0))
    except (IndexError, ValueError):
        number = math.nan
    if not abs(number) <= LARGEST_NUMBER:
        click.get_current_context().fail(f"{flag} needs a {'whole' if kind is int else 'finite'} number.")
    return number


def _parse(typed: list[str], kinds: dict[str, type], file_counts: tuple[int, ...]) -> Arguments:
    """Reads the flags, whose values have these `kinds`, and then one of these counts of files."""
    ctx = click.get_current_context()
    parsed = Arguments({}, [], [])
    rest = list(typed)
    while rest and rest[0].startswith("-") and rest[0] != "-":
        flag = rest.pop(0)
        label = re.fullmatch(r"-w([-+]?\d{1,10})", flag) if "-w" in kinds else None
        if label:
            parsed.weights.append((int(label[1]), _take_number(rest, flag, kinds["-w"])))
        elif flag not in kinds or flag == "-w":
            ctx.fail(f"Unknown option {quoted(flag)}.")
        elif kinds[flag] is bool:
            parsed.numbers[flag] = True
        else:
            parsed.numbers[flag] = _take_number(rest, flag, kinds[flag])
    if len(rest) not in file_counts or any(name.startswith("-") and name != "-" for name in rest):
        ctx.fail(f"Expected {ctx.command.options_metavar}, with the options first.")
    console.begin_command("-q" in parsed.numbers)
    return parsed._replace(files=rest)


@click.group()
def liblinear() -> None:
    """Train and predict with LIBLINEAR's arguments and files."""


@liblinear.command(cls=Verbatim, options_metavar="[options] training_set_file [model_file]")
def train(typed: list[str]) -> None:
    """Train as LIBLINEAR 2.50's train does. The proven gap goes to standard error.

    \b
    -s TYPE  Solve this problem [1]. Each is solved in the same way, primal or dual.
               0, 7 logistic       1, 2 squared hinge       3 hinge
               4 Crammer-Singer    5 l1 squared hinge       6 l1 logistic
               11, 12 squared epsilon-insensitive regression
               13 epsilon-insensitive regression            21 one-class
    -c C     Give the sum of the losses this weight [1].
    -p P     Set the epsilon of a regression [0.1].
    -n NU    Set the nu of a one-class model [0.5].
    -e EPS   A value below LIBLINEAR's default tightens the gap of 1e-4 in proportion.
    -B BIAS  Add a feature of this value, unless it is negative [-1].
    -R       With -B 1, do not penalise that feature's weight.
    -wi W    Multiply C by W for the label i.
    -v N     Cross-validate on N folds, and write no model.
    -C       Search for C, and with -s 11 for p. This needs -s 0, 2 or 11.
    -m N     Use N threads [the cores this process may use].
    """
    from sps_cli.cli.liblinear_jobs import run_train

    kinds: dict[str, type] = dict.fromkeys(("-c", "-p", "-n", "-e", "-B", "-w"), float)
    kinds |= dict.fromkeys(("-s", "-v", "-m"), int) | dict.fromkeys(("-R", "-C", "-q"), bool)
    run_train(*_parse(typed, kinds, (1, 2)))


@liblinear.command(cls=Verbatim, options_metavar="[options] test_file model_file output_file")
def predict(typed: list[str]) -> None:
    """Predict as LIBLINEAR 2.50's predict does.

    \b
    -b 1  Also write each label's probability, for a logistic model.
    -q    Do not print the accuracy or the error.
    """
    from sps_cli.cli.liblinear_jobs import run_predict

    flags, _, files = _parse(typed, {"-b": int, "-q": bool}, (3,))
    run_predict(files, bool(flags.get("-b")), "-q" in flags)
