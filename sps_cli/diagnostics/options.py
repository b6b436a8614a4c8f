"""Warnings about the options alone."""

from collections.abc import Iterable, Iterator

from sps_cli.settings import OPTIONS, Settings
from sps_cli.system.errors import quoted
from sps_cli.system.reporter import Caution
from sps_cli.values import flag_of


def idle_options(settings: Settings, given: Iterable[str]) -> Iterator[Caution]:
    for name in settings.idle(given):
        yield Caution("idle_option", f"{flag_of(name)} has no effect without {OPTIONS[name].needs}")


def several_label_columns(last: str) -> Caution:
    return Caution(
        "idle_option",
        f"only the last --label-column counts, {quoted(last)}. For several labels a row, pass --multilabel.",
    )


def checkpoint_replaced(path: str, has_log: bool) -> Caution:
    what = "it and the log" if has_log else "it"
    return Caution(
        "checkpoint_replaced",
        f"{path} exists, but this run starts over and replaces {what}. "
        f"To go on from it, pass --resume {path}.",
    )
