"""Whether this is a full run or a quick one. quick.py says so in the environment, which children inherit."""

import functools
import importlib.util
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

FOLDER_VARIABLE = "SPS_QUICK_FOLDER"
QUICK = FOLDER_VARIABLE in os.environ

Value = TypeVar("Value")


def sized(full: Value, quick: Value) -> Value:
    return quick if QUICK else full


def some(cases: Iterable[Value]) -> list[Value]:
    """Returns all cases, or in a quick run the first."""
    return list(cases)[: sized(None, 1)]


def folder(name: str, usual: Path) -> Path:
    """Returns where files are kept. A quick run has a temporary place, so it never spoils a real one."""
    return Path(os.environ[FOLDER_VARIABLE], name) if QUICK else usual


@functools.cache
def leave_out(missing: str, remedy: str) -> None:
    """A full run ends for want of a peer or a tool. A quick run says so once, and goes on without it."""
    if not QUICK:
        sys.exit(f"{missing} is missing: {remedy}")
    print(f"Left out, as it is not installed: {missing}", flush=True)


def has_package(name: str) -> bool:
    found = importlib.util.find_spec(name) is not None
    if not found:
        leave_out(name, "use `make bench`")
    return found
