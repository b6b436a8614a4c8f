"""Building blocks for commands: grouped help, options from a TOML file, and options that several share."""

import gc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from sps_cli.cli import console
from sps_cli.diagnostics.options import several_label_columns
from sps_cli.settings import OPTIONS, OTHER_SPELLINGS, Settings, names_in
from sps_cli.system.errors import InputError, quoted
from sps_cli.system.files import STANDARD, read_whole
from sps_cli.values import SWITCH, Choice, LabelUse, Range, flag_of

if TYPE_CHECKING:
    from sps_cli.formats.options import ReadOptions

Function = Callable[..., Any]
Decorator = Callable[[Function], Function]
Values = dict[str, Any]
Declared = tuple[tuple[str, ...], dict[str, Any]]  # an option's flags and keywords


class _File(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Gives standard output one name, so that a summary knows to keep out of it."""
        return STANDARD if value in STANDARD_OUTPUTS else super().convert(value, param, ctx)


STANDARD_OUTPUTS = ("/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")
FILE = _File(allow_dash=True, readable=False)  # the readers and writers give better messages
MAIN = "Main options"
READING = (
    "format",
    "encoding",
    "decimal",
    "delimiter",
    "header",
    "ignore_columns",
    "categorical",
    "text",
    "date",
    "amount",
    "code",
    "missing",
    "weight_column",
    "skip_rows",
    "skip_unlabelled",
    "label_weights",
)


class Option(click.Option):
    def __init__(self, *arguments: Any, section: str = "Options", **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.section = section


class Command(click.Command):
    """Shows options in sections, and takes -q and --config."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        shared: dict[str, Any] = {"section": "General"}
        self.params += [
            Option(
                ["-q", "--quiet"],
                is_flag=True,
                help="Show no progress and no notes. Warnings stay.",
                **shared,
            ),
            Option(
                ["--config"],
                type=FILE,
                metavar="FILE",
                is_eager=True,
                callback=_load_config,
                help="Take options from a TOML file; the command line wins.",
                **shared,
            ),
        ]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        typed = list(args)
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            from sps_cli.cli.habits import advice_on_flag

            if advice := advice_on_flag(str(self.name), error.option_name, typed):
                raise InputError(advice) from None
            raise

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "General"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=26)

    def invoke(self, ctx: click.Context) -> Any:
        console.begin_command(ctx.params.pop("quiet"))
        ctx.meta["config"] = ctx.params.pop("config")
        gc.enable()
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # the reader has what it wanted, as with `| head`; Click would exit with 1
            return 0


def config_path() -> str | None:
    return click.get_current_context().meta["config"]


def _config_entries(path: str, command: str) -> dict[str, Any]:
    """Returns the file's options for all commands, and over them those in this command's table."""
    import tomllib

    from sps_cli.cli.group import COMMANDS

    try:
        document = tomllib.loads(read_whole(path).decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    entries = {key: value for key, value in document.items() if key not in COMMANDS}
    own = document.get(command)
    if isinstance(own, dict):
        entries |= own
    return entries


def _load_config(ctx: click.Context, _: click.Parameter, path: str | None) -> str | None:
    """Makes the file's options the defaults of the command."""
    if path is None or ctx.resilient_parsing:
        return None
    entries = _config_entries(path, str(ctx.command.name))
    options = {
        flag.lstrip("-"): (option, flag in option.secondary_opts)
        for option in ctx.command.params
        if isinstance(option, Option) and option.name != "config"
        for flag in (*option.opts, *option.secondary_opts)
    }
    ctx.default_map = {}
    for key, value in entries.items():
        name = key.replace("_", "-")
        if name not in options:
            raise InputError(f"{path}: `sps {ctx.command.name}` has no option {quoted(key)}")
        option, negated = options[name]
        ctx.default_map[str(option.name)] = _config_value(ctx, option, value, negated, f"{path}: {key}")
    return path


def _config_value(ctx: click.Context, option: Option, value: Any, negated: bool, place: str) -> Any:
    if option.is_flag:
        if not isinstance(value, bool):
            raise InputError(f"{place} must be true or false")
        return not value if negated else value
    if isinstance(value, dict):
        value = ",".join(f"{label}={weight}" for label, weight in value.items())
    if isinstance(value, list) and not option.multiple:
        raise InputError(f"{place} takes one value, not a list")
    # As text, so that 2.5 is refused for a whole number just as on the command line.
    texts = [str(item) for item in (value if isinstance(value, list) else [value])]
    try:
        for text in texts:
            option.type.convert(text, option, ctx)
    except click.BadParameter as error:
        raise InputError(f"{place}: {error.message}") from None
    return texts if option.multiple else texts[0]


def section(title: str, *options: Declared) -> Decorator:
    def decorate(function: Function) -> Function:
        for flags, settings in reversed(options):
            function = click.option(*flags, cls=Option, section=title, **settings)(function)
        return function

    return decorate


def plain(*flags: str, help: str, **settings: Any) -> Declared:
    return flags, {"help": help, **settings}


def file(*flags: str, help: str, **settings: Any) -> Declared:
    return plain(*flags, help=help, type=FILE, **{"metavar": "FILE", **settings})


def setting(name: str, **changes: Any) -> Declared:
    """Declares the option for one of the Settings. It is None unless given, so a preset can fill it in."""
    flag = flag_of(name)
    default = getattr(Settings, name)
    option = OPTIONS[name]
    help = option.help
    valid = option.valid
    kind: Any
    if valid is SWITCH:
        flags = [flag, *(flag_of(other) for other, own in OTHER_SPELLINGS.items() if own == name)]
        return plain(*(f"{each}/--no-{each[2:]}" for each in flags), name, help=help, default=None)
    if isinstance(valid, Choice):
        if not all(choice in help for choice in valid.names):
            help += f" It is one of {', '.join(valid.names)}."
        help += f" [{default}]"
        kind = click.Choice(valid.names)
        metavar = "NAME"
    elif isinstance(valid, Range):
        if default is not None:
            help += f" [{default:g}]"
        kind = int if valid.whole else float
        metavar = "N" if valid.whole else "X"
    else:
        kind = FILE if option.metavar == "FILE" else str
        metavar = "TEXT"
    return plain(flag, name, **{"help": help, "type": kind, "metavar": option.metavar or metavar, **changes})


def settings_in(group: str, **changes: dict[str, Any]) -> list[Declared]:
    """Declares a group's options. `changes` adapt some of them, by name, to what only the shell can do."""
    return [setting(name, **changes.get(name, {})) for name in names_in(group)]


class Positive(click.ParamType):  # type: ignore[type-arg]
    name = "x"
    below = 1e100
    meaning = "a positive, finite number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not 0 < number < self.below:
            self.fail(f"{value} is not {self.meaning}.", param, ctx)
        return number


class Fraction(Positive):
    name = "fraction"
    below = 1.0
    meaning = "between 0 and 1, both excluded"


JSON = plain("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
THREADS = setting("threads")
THRESHOLD = setting("threshold", help="Predict the positive class above this score [the model's].")
MPI = plain("--mpi/--no-mpi", default=None, help="Share the rows, or whole fits, among MPI ranks.")
WEIGHTS = file("--weights", help="Read the rows' weights from this file, one a line.")

GROUP_COLUMN = plain(
    "--group-column",
    metavar="NAME",
    help="Keep the rows that are alike in this column on one side of each split. It is no feature.",
)
READING_PRESET = plain(
    "--preset",
    type=click.Choice(["auto"]),
    help="Find free text, dates, amounts and codes, as train then does.",
)


def _of_columns(flag: str, help: str, metavar: str = "NAME") -> Declared:
    return plain(flag, metavar=metavar, multiple=True, help=f"{help} It may be repeated.")


reading_options: Decorator = section(
    "Reading data",
    plain(
        "--label-column",
        metavar="NAME",
        multiple=True,
        help="Take a table's labels from this column. Give a name, a number from 1, first or last. With "
        "--multilabel, repeat it for each label's column.",
    ),
    plain(
        "--ignore-column",
        "ignore_columns",
        metavar="NAME",
        multiple=True,
        help="Leave this column out. It may be repeated.",
    ),
    plain(
        "--categorical",
        metavar="NAME",
        multiple=True,
        help="Treat this column's values as categories, even numbers. It may be repeated.",
    ),
    _of_columns("--text", "Take this column for free text, whose words and their pairs become features."),
    _of_columns(
        "--date",
        "Take this column for dates or times, which become a trend and parts of the calendar. FORMAT is as "
        "for strptime, such as %d/%m/%Y [told from the dates].",
        "NAME[:FORMAT]",
    ),
    _of_columns(
        "--amount", "Read this column's numbers with a currency, a per cent sign or thousands marks."
    ),
    _of_columns("--code", "Take this column's digits for categories as they are spelled, as in 02139."),
    _of_columns("--missing", "Take this word or number for a missing value, in any column.", "VALUE"),
    plain("--weight-column", metavar="NAME", help="Take the rows' weights from this column."),
    plain(
        "--skip-rows",
        type=int,
        default=0,
        metavar="N",
        help="Pass over a table's first N lines. A header that names the label stays, and does not count.",
    ),
    plain("--skip-unlabelled", is_flag=True, help="Leave out a table's rows whose label is missing."),
    plain("--label-weights", is_flag=True, help="LIBSVM lines start with label:weight."),
    plain(
        "--multilabel",
        is_flag=True,
        help="A row has any number of labels: 1,4,7 in LIBSVM text, or a column each in a table.",
    ),
    plain(
        "--format",
        type=click.Choice(["libsvm", "csv", "tsv"]),
        help="Read the data in this format [told from the file].",
    ),
    plain(
        "--encoding",
        metavar="NAME",
        help="Read the text in this encoding, such as cp1252 [UTF-8, or as the file is marked].",
    ),
    plain(
        "--delimiter",
        metavar="CHAR",
        help="This character separates a table's cells [told from the file].",
    ),
    plain(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="Numbers have this decimal mark [told from the file].",
    ),
    plain(
        "--header/--no-header",
        default=None,
        help="Say whether a table starts with its columns' names [told from the file].",
    ),
)


def read_options(values: Values, labels: LabelUse, threads: int) -> "ReadOptions":
    from sps_cli.formats.options import ReadOptions

    chosen = {name: values[name] for name in READING}
    if values["multilabel"] and labels == "either":
        labels = "sets"
    named = values["label_column"]
    if values["multilabel"]:
        chosen["label_columns"] = named
    elif named:
        chosen["label_column"] = named[-1]
        if len(set(named)) > 1:
            console.warn(several_label_columns(named[-1]))
    guesses = values.get("preset") == "auto"
    group_column = values.get("group_column")
    return ReadOptions(labels=labels, threads=threads, guesses=guesses, group_column=group_column, **chosen)


def given_threads(values: Values) -> int | None:
    return Settings(threads=values["threads"]).threads


def given_threshold(values: Values) -> float | None:
    return Settings(threshold=values["threshold"]).threshold
