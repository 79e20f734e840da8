"""The parts of a page of the manual."""

import re

_BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.M | re.S)


def blocks(page):
    """Language, file name (if one follows the language) and code of each block."""
    return _BLOCK.findall(page.read_text(encoding="utf-8"))


def prose(page):
    return _BLOCK.sub("", page.read_text(encoding="utf-8"))
