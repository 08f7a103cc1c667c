"""The examples in the manual's pages. test_docs.py says what a comment before one means."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
GUIDE = ROOT / "docs/guide.md"
BLOCK = re.compile(
    r"^(?: *<!-- (?P<key>\w+): (?P<value>[^\n]*) -->\n+)?"
    r" *```(?P<language>\w*)\n(?P<text>.*?)^ *```",
    re.MULTILINE | re.DOTALL,
)


class Block(NamedTuple):
    key: str | None
    value: str | None
    language: str
    text: str


def blocks_in(text):
    return [Block(**match.groupdict()) for match in BLOCK.finditer(text)]


def blocks_of(page):
    return blocks_in(page.read_text())
