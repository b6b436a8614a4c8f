"""The failures that reach a user as a sentence, not a traceback."""


class InputError(ValueError):
    """The data, a model file or a setting is at fault. The message names the cause and the place."""


class OutputError(OSError):
    """A result could not be written."""


def quoted(text: str, limit: int = 40) -> str:
    """A piece of the user's text, short enough for a message."""
    return f"'{text}'" if len(text) <= limit else f"'{text[:limit]}...'"


def listed(texts: list[str], limit: int = 6) -> str:
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(quoted(text) for text in texts[:limit]) + rest


def reason(error: OSError) -> str:
    return (error.strerror or str(error)).lower()


def printable(text: str) -> str:
    """Control characters, direction marks and undecodable bytes as visible escapes."""
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() else f"\\x{ord(c) - 0xDC00:02x}" if "\udc80" <= c <= "\udcff" else ascii(c)[1:-1]
        for c in text
    )


def missing_extra(what: str, package: str, extra: str) -> str:
    return f"{what} needs {package}: install it, or install sps with the extra [{extra}]"
