"""The pages of the manual, and what tests read from them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(name: str | Path) -> str:
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name: str | Path, language: str = "python") -> list[str]:
    """Each is padded with empty lines, so that a traceback gives the page's own line numbers."""
    text = read(name)
    return [
        "\n" * text.count("\n", 0, found.start(2)) + found[2]
        for found in _FENCE.finditer(text)
        if found[1] == language
    ]


def prose(name: str | Path) -> str:
    return _FENCE.sub("", read(name))


def section(name: str | Path, heading: str) -> str:
    """The text under a heading of the second level."""
    return prose(name).split(f"\n## {heading}\n")[1].split("\n## ")[0]
