"""Small helpers for the sentences of warnings and notes."""


def plural(count: float, singular: str, several: str | None = None) -> str:
    """Returns the form of a word that suits the count."""
    return singular if count == 1 else several or f"{singular}s"


def alternatives(ideas: list[str]) -> str:
    """Joins ideas as `a, b or c`."""
    *others, last = ideas
    return f"{', '.join(others)} or {last}" if others else last
