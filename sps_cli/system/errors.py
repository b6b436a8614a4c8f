"""The failures that reach a user as a sentence, not a traceback."""

# Where a mapped file shrinks under a kernel, no error can be raised. The `sps` program sets this, and then
# ends at once with that code. With 0, the work goes on with zeros, and is refused when it ends.
exit_code_for_lost_input = 0


class InputError(ValueError):
    """The data, a model file or a setting is at fault. The message names the cause and the place."""


class OutputError(OSError):
    """A result could not be written."""


def quoted(text: str, limit: int = 40) -> str:
    """Quotes the user's text, cut short enough for a message."""
    return f"'{text}'" if len(text) <= limit else f"'{text[:limit]}...'"


def listed(texts: list[str], limit: int = 6) -> str:
    """Quotes the first few texts, and counts the rest."""
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(quoted(text) for text in texts[:limit]) + rest


def shell_word(text: str) -> str:
    """Quotes the user's text where a shell needs that, so that an option in a message can be copied."""
    import shlex

    return shlex.quote(text)


def plural(count: float, singular: str, several: str | None = None) -> str:
    """Returns the form of a word that suits the count."""
    if count == 1:
        return singular
    return several or f"{singular}s"


def reason(error: OSError) -> str:
    """Returns the system's words for an error, to end a sentence with."""
    return (error.strerror or str(error)).lower()


def printable(text: str) -> str:
    """Turns control characters, direction marks and undecodable bytes into visible escapes."""
    if text.isprintable():
        return text
    return "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    if character.isprintable():
        return character
    if "\udc80" <= character <= "\udcff":  # how Python keeps a byte that it could not decode
        return f"\\x{ord(character) - 0xDC00:02x}"
    return ascii(character)[1:-1]


def missing_extra(what: str, package: str, extra: str) -> str:
    return f"{what} needs {package}: install it, or install sps with the extra [{extra}]"
