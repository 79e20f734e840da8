"""Text that is safe to print."""

import sys


def printable(text: str) -> str:
    """Control characters in users' names are not passed on, nor what the terminal cannot show."""
    text = "".join(c if c == "\n" or c.isprintable() else "?" for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)
