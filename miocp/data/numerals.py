"""Numbers as people write them: either decimal mark, and separators between thousands."""

import math
import numbers
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from miocp.data.table import Column
from miocp.validation import Array

_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("+"), ord("9") + 1)}
_TO_ASCII = str.maketrans("−–’\u00a0\u202f\u2009dD", "--'   ee") | _FULL_WIDTH
_MISSING = frozenset(
    ["", "-", "--", "?", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none"]
)
_TRUTHS = {"true": 1.0, "false": 0.0}
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}' ]\d{{3}})+(?:[{mark}]\d*)?"
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped})", re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}
# Most cells of most files: a point that cannot separate thousands.
_PLAIN = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d+\.\d*(?:[eE][+-]?\d+)?", re.ASCII)


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_number(cell: Any) -> bool:
    return bool(_readings(cell))


def _readings(cell: Any) -> dict[str, float]:
    """The value under each decimal mark that the cell allows; under "" if it holds no mark."""
    if not isinstance(cell, str):
        return {"": float(cell)} if isinstance(cell, numbers.Real | Decimal | np.bool_) else {}
    if _PLAIN.fullmatch(cell):
        return {".": float(cell)}
    if cell.lower() in _TRUTHS:
        return {"": _TRUTHS[cell.lower()]}
    text = cell.translate(_TO_ASCII)
    bare = text.replace(" ", "").replace("'", "")
    if "." not in text and "," not in text:
        return {"": float(bare)} if _PATTERNS["."].fullmatch(text) else {}
    return {
        mark: float(bare.replace(_OTHER[mark], "").replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def read_numbers(columns: Sequence[Column], decimal: str | None, delimiter: str) -> list[Array]:
    """The values of each column, NaN where a cell is empty.

    "1,234" and "1.234" are settled by the cells that can be read in one way only.
    """
    readings = [[_readings(cell) for cell in column.cells] for column in columns]
    shown = [{mark for own in cells if len(own) == 1 for mark in own} - {""} for cells in readings]
    overall = set().union(*shown)
    if not overall and not any(_may_group(column, delimiter) for column in columns):
        overall = {"."}
    return [
        _values(column, cells, decimal, marks or overall, bool(marks))
        for column, cells, marks in zip(columns, readings, shown)
    ]


def _may_group(column: Column, delimiter: str) -> bool:
    """Whether a mark may separate thousands, in a file that has no certain fraction."""
    texts = [cell for cell in column.cells if isinstance(cell, str)]
    has_whole_numbers = any(text.isdigit() for text in texts)
    is_european = delimiter == ";" or (delimiter == "\t" and has_whole_numbers)
    return any("," in text or (is_european and "." in text) for text in texts)


def _values(
    column: Column,
    readings: list[dict[str, float]],
    decimal: str | None,
    marks: set[str],
    has_fractions: bool,
) -> Array:
    mark = decimal or (next(iter(marks)) if len(marks) == 1 else None)
    # Among fractions with no grouping, a lone "6.269" may as well be a slip of the decimal mark.
    may_group = not has_fractions or any(
        isinstance(cell, str) and "." in cell and "," in cell for cell in column.cells
    )
    values = np.full(len(readings), np.nan)
    for k, (cell, own) in enumerate(zip(column.cells, readings)):
        if not own:
            if is_missing(cell):
                continue
            raise column.error(k, f"{cell!r:.60} is not a number. Write the number alone.")
        if "" in own or (len(own) == 1 and decimal is None):
            (value,) = own.values()
        elif mark is not None and mark in own and (decimal or mark in cell or may_group):
            value = own[mark]
        elif decimal is not None:
            raise column.error(k, f"{cell!r} is not a number with decimal={decimal!r}. Mend it.")
        else:
            low, high = sorted(own.values(), key=abs)
            raise column.error(
                k,
                f"{cell!r} is ambiguous: it may be {low:g} or {high:g}. Save the numbers with one "
                "decimal mark and no thousands separator, or pass decimal=',' or decimal='.' to "
                "read_series.",
            )
        if math.isinf(value):
            raise column.error(k, f"{cell!r} is infinite. Give a finite number.")
        values[k] = value
    return values
