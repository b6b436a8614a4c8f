"""sps liblinear train, and sps liblinear predict"""

import gc
import math
import re
from typing import Any, NamedTuple

import click

from sps_cli.cli import console
from sps_cli.system.errors import quoted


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
        return super().parse_args(ctx, ["--help"]) if args[0] in ("-h", "--help") else []

    def invoke(self, ctx: click.Context) -> Any:
        gc.enable()
        return super().invoke(ctx)

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [str(self.options_metavar)]


def _parse(typed: list[str], kinds: dict[str, type], file_counts: tuple[int, ...]) -> Arguments:
    ctx, parsed, rest = click.get_current_context(), Arguments({}, [], []), list(typed)
    while rest and rest[0].startswith("-") and rest[0] != "-":
        flag = rest.pop(0)
        label = re.fullmatch(r"-w([-+]?\d{1,10})", flag) if "-w" in kinds else None
        if not label and (flag not in kinds or flag == "-w"):
            ctx.fail(f"Unknown option {quoted(flag)}.")
        if (kind := kinds["-w" if label else flag]) is bool:
            parsed.numbers[flag] = True
            continue
        try:
            number = kind(rest.pop(0))
        except (IndexError, ValueError):
            number = math.nan
        if not abs(number) <= 1e100:
            ctx.fail(f"{flag} needs a {'whole' if kind is int else 'finite'} number.")
        if label:
            parsed.weights.append((int(label[1]), number))
        else:
            parsed.numbers[flag] = number
    if len(rest) not in file_counts or any(name.startswith("-") and name != "-" for name in rest):
        ctx.fail(f"Expected {ctx.command.options_metavar}, with the options first.")
    console.begin_command("-q" in parsed.numbers)
    return parsed._replace(files=rest)


@click.group()
def liblinear() -> None:
    """Train and predict with LIBLINEAR's arguments and files."""


@liblinear.command(cls=Verbatim, options_metavar="[options] training_set_file [model_file]")
def train(typed: list[str]) -> None:
    """As LIBLINEAR 2.50's train. The proven gap goes to standard error.

    \b
    -s TYPE  The problem [1]. Each is solved in the same way, primal or dual.
               0, 7 logistic       1, 2 squared hinge       3 hinge
               4 Crammer-Singer    5 l1 squared hinge       6 l1 logistic
               11, 12 squared epsilon-insensitive regression
               13 epsilon-insensitive regression            21 one-class
    -c C     The weight of the losses' sum [1].
    -p P     The regressions' epsilon [0.1].
    -n NU    One-class's nu [0.5].
    -e EPS   Below LIBLINEAR's default, it tightens the gap of 1e-4 in proportion.
    -B BIAS  If not negative, a further feature of this value [-1].
    -R       With -B 1, its weight is not penalised.
    -wi W    Multiplies C for the label i.
    -v N     Cross-validate on N folds, and write no model.
    -C       Search for C, and with -s 11 for p. Only for -s 0, 2 and 11.
    -m N     Threads [the cores this process may use].
    -q       Print only results and warnings.
    """
    from sps_cli.cli.liblinear_jobs import run_train

    kinds: dict[str, type] = dict.fromkeys(("-c", "-p", "-n", "-e", "-B", "-w"), float)
    kinds |= dict.fromkeys(("-s", "-v", "-m"), int) | dict.fromkeys(("-R", "-C", "-q"), bool)
    run_train(*_parse(typed, kinds, (1, 2)))


@liblinear.command(cls=Verbatim, options_metavar="[options] test_file model_file output_file")
def predict(typed: list[str]) -> None:
    """As LIBLINEAR 2.50's predict.

    \b
    -b 1  Also write each label's probability, for a logistic model.
    -q    Do not print the accuracy or the error.
    """
    from sps_cli.cli.liblinear_jobs import run_predict

    flags, _, files = _parse(typed, {"-b": int, "-q": bool}, (3,))
    run_predict(files, bool(flags.get("-b")), "-q" in flags)
