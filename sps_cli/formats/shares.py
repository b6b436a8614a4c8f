"""Which part of the input each member of a team reads."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sps_cli.formats.detection import is_table
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.source import Source
from sps_cli.system.arrays import Integers
from sps_cli.system.errors import InputError
from sps_cli.system.files import is_stream
from sps_cli.system.team import Team


@dataclass(frozen=True)
class Share:
    """A share has the lines of a file that begin in `span`, and every `stride`-th row from `phase` on."""

    file: int
    span: tuple[int, int] | None = None
    stride: int = 1
    phase: int = 0


@dataclass
class Tally:
    """A tally holds what reading a share found. `rows` counts those of other members too."""

    share: Share
    rows: int = 0
    tabular: bool = False
    promised: int | None = None  # rows, by a header of counts
    has_points: bool = False
    has_commas: bool = False


def _kind(path: str, options: ReadOptions) -> str:
    """Tells a "table" from "plain" LIBSVM text, which can be cut at any line, and from a "packed" file."""
    if is_stream(path):
        raise InputError(f"{path}: --mpi needs files that every rank can open, not a pipe")
    with Source(path, options.encoding) as source:
        if is_table(source, options):
            return "table"
        if source.plain and not source.binary:
            return "plain"
        return "packed"


def plan_shares(paths: Sequence[str], options: ReadOptions, team: Team) -> list[Share]:
    """Returns this member's shares, in the order of the files."""
    if team.size == 1:
        return [Share(file) for file in range(len(paths))]
    kinds: list[str] = []
    with team.together():
        if team.rank == 0:
            kinds = [_kind(path, options) for path in paths]
    sizes = [os.path.getsize(path) for path in paths] if team.rank == 0 else []
    kinds, sizes = team.first((kinds, sizes))
    plain = [file for file, kind in enumerate(kinds) if kind == "plain"]
    packed = [file for file, kind in enumerate(kinds) if kind == "packed"]
    whole = packed if len(packed) >= team.size else []
    # What can be neither cut nor dealt out is read by all, and each keeps its turn of the rows.
    striped = sorted(set(range(len(paths))) - {*plain, *whole})
    shares = [Share(file, None, team.size, team.rank) for file in striped]
    shares += _byte_ranges(plain, sizes, team) + _whole_files(whole, sizes, team)
    return sorted(shares, key=lambda share: share.file)


def _byte_ranges(files: list[int], sizes: list[int], team: Team) -> list[Share]:
    """Cuts the files, as if they were joined, into an equal range for each member."""
    total = sum(sizes[file] for file in files)
    start = total * team.rank // team.size
    end = total * (team.rank + 1) // team.size
    shares = []
    for file in files:
        first = max(start, 0)
        last = min(end, sizes[file])
        if first < last:
            shares.append(Share(file, (first, last)))
        start -= sizes[file]
        end -= sizes[file]
    return shares


def _whole_files(files: list[int], sizes: list[int], team: Team) -> list[Share]:
    """Deals out the files from the largest down, each to the member that has least so far."""
    loads = [0] * team.size
    shares = []
    for file in sorted(files, key=lambda file: -sizes[file]):
        rank = loads.index(min(loads))
        loads[rank] += sizes[file]
        if rank == team.rank:
            shares.append(Share(file))
    return shares


def global_rows(local: list[Tally], everyone: list[Tally]) -> Integers:
    """Returns the place of each local row in the order of the files."""

    def position(tally: Tally) -> tuple[int, tuple[int, int]]:
        return tally.share.file, tally.share.span or (0, 0)

    rows_before = {}
    total = 0
    for tally in sorted(everyone, key=position):
        rows_before[position(tally)] = total
        total += tally.rows
    pieces = [np.empty(0, np.int64)]
    for tally in local:
        before = rows_before[position(tally)]
        pieces.append(np.arange(before + tally.share.phase, before + tally.rows, tally.share.stride))
    return np.concatenate(pieces)
