"""Matching the names that a caller asks for with those in a header."""

import re
import unicodedata
from collections.abc import Callable, Sequence

_TIME_NAMES = frozenset(
    ["time", "times", "timestamp", "datetime", "date", "zeit", "zeitstempel", "datum", "uhrzeit"]
)
_UNIT_SUFFIX = re.compile(r"\s*(\[\D[^\]]*\]|\(\D[^)]*\))$|\s+(in|/)\s+\S+$")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _bare(name: str) -> str:
    """Without letter case, a unit, and the marks between words."""
    return re.sub(r"[\s_\-./]", "", _UNIT_SUFFIX.sub("", _folded(name)))


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that are closest to `wanted`, if any is close."""
    spellings: tuple[Callable[[str], str], ...] = (str, _folded)
    for spelling in spellings:
        found = [k for k, name in enumerate(names) if spelling(name) == spelling(wanted)]
        if found:
            return found
    # A unit in the wanted name is kept: "T [K]" must not match "T [°C]".
    letters = re.sub(r"[\s_\-./]", "", _folded(wanted))
    return [k for k, name in enumerate(names) if name and _bare(name) == letters]


def is_time_name(name: str) -> bool:
    """A capital T is left out: it is more often a temperature."""
    return _bare(name) in _TIME_NAMES or _UNIT_SUFFIX.sub("", name) == "t"
