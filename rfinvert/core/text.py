"""Showing users' text."""


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
