"""What a terminal is sent."""

import fcntl
import os
import pty
import re
import struct
import subprocess
import termios

from support import TRAIN, command, refusal, sps, write

HOSTILE = "[red]x[/]\x1b]0;title\x07"
STYLE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
# Without the band it neither converges nor stalls, so it lasts on any machine.
LONG_RUN = ["--method", "ls-sps", "--vss", "--kink-band", 0, "--max-iter", 10**9, "--max-time", 0.8]


def on_terminal(*arguments, **variables):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 80, 0, 0))
    environment = {k: v for k, v in os.environ.items() if k not in ("NO_COLOR", "COLUMNS")} | {
        "TERM": "xterm-256color"
    }
    process = subprocess.Popen(
        command(*arguments), stdin=theirs, stdout=theirs, stderr=theirs, env=environment | variables
    )
    os.close(theirs)
    shown = b""
    try:
        while chunk := os.read(ours, 65536):
            shown += chunk
    except OSError:  # how Linux says that the other end closed
        pass
    os.close(ours)
    assert process.wait() == 0, shown
    return shown.decode()


def test_the_live_display_fits_80_columns_and_restores_the_cursor():
    shown = on_terminal("train", TRAIN, *LONG_RUN)
    assert re.search(r"phase +iteration +objective +gap +sample +FEV", STYLE.sub("", shown))
    assert max(map(len, re.split(r"[\r\n]", STYLE.sub("", shown)))) <= 80
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")


def test_quiet_no_color_and_pipes():
    assert "\x1b" not in on_terminal("train", TRAIN, *LONG_RUN, "-q")
    assert not re.search(r"\x1b\[[0-9;]*[34]\d[0-9;]*m", on_terminal("train", TRAIN, *LONG_RUN, NO_COLOR="1"))
    piped = sps("train", TRAIN, *LONG_RUN)
    assert "\x1b" not in piped.out + piped.err and len(piped.err.splitlines()) <= 5


def test_labels_and_file_names_stay_text():
    name = write(HOSTILE.replace("/", ""), f"{HOSTILE} 1:1\nb 1:-1\n{HOSTILE} 1:-1\n{HOSTILE} 1:2\n")
    runs = [
        ("train", name, *LONG_RUN, "-o", "m"),
        ("evaluate", "m", name),
        ("predict", "m", name),
        ("inspect", name),
        ("inspect", "m"),
    ]
    for arguments in runs:
        shown = on_terminal(*arguments)
        assert "[red]x" in shown and "\x1b]" not in shown and "\x07" not in shown
    assert "\x1b" not in refusal("train", write(name, f"1 {HOSTILE}\n")) + refusal(
        "train", name, "--method", HOSTILE
    )
