"""No regular expression may take a time that is quadratic in its text.

The texts are so long that such a one would need hours, and a linear one needs milliseconds.
"""

import importlib
import pkgutil
import re
import signal

import pytest

import sps_cli

LENGTH = 200_000
HANG_SECONDS = 10
RUNS = [
    "1",
    "0",
    " ",
    "\t",
    "a",
    "\n",
    "%",
    '"',
    "'",
    "\\",
    ",",
    ".",
    "-",
    "1,",
    "1 ",
    "a\t",
    ".0",
    ",000",
    "''",
    "e",
]
STARTS = ["", "1", "1:", "1.", "@attribute a ", '"', "-", "a"]
SEARCHED = {"_FIRST_LINE", "_TABLE_SIGN", "_FIRST_TEXT", "_FORMULA", "_JOINT", "_TOKEN", "_ESCAPE", "_FLAG"}


def patterns():
    for module in pkgutil.walk_packages(sps_cli.__path__, "sps_cli."):
        if module.name.startswith(("sps_cli.formats", "sps_cli.data", "sps_cli.diagnostics", "sps_cli.cli")):
            for name, value in vars(importlib.import_module(module.name)).items():
                if isinstance(value, re.Pattern):
                    yield value, name


PATTERNS = dict(patterns())


def hung(*_):
    raise TimeoutError


def takes_for_ever(pattern, searched, seconds=HANG_SECONDS):
    """Returns the kind of text on which the pattern hangs, if any. It counts the processor's time."""
    earlier = signal.signal(signal.SIGVTALRM, hung)
    try:
        for start in STARTS:
            for run in RUNS:
                text = start + run * LENGTH + "\x01x:!"
                text = text.encode() if isinstance(pattern.pattern, bytes) else text
                signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
                try:
                    pattern.search(text) if searched else pattern.fullmatch(text)
                except TimeoutError:
                    return start, run
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)
    return None


@pytest.mark.parametrize("pattern", PATTERNS, ids=PATTERNS.get)
def test_no_pattern_is_quadratic(pattern):
    assert takes_for_ever(pattern, PATTERNS[pattern] in SEARCHED) is None


def test_a_quadratic_pattern_would_be_found():
    assert takes_for_ever(re.compile(r"\d+\.?\d*"), searched=False, seconds=0.5) == ("", "1")
