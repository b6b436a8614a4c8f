"""Small helpers for the sentences of warnings and notes."""


def alternatives(ideas: list[str]) -> str:
    """Joins ideas as `a, b or c`."""
    *others, last = ideas
    return f"{', '.join(others)} or {last}" if others else last
