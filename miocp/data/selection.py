"""Which columns of a table hold the time, and which the values."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from miocp.data.dates import duration, is_date
from miocp.data.layout import Table
from miocp.data.names import is_time_name, matches
from miocp.data.numerals import is_missing, is_number
from miocp.data.table import Column, is_blank
from miocp.data.text import is_value
from miocp.errors import ModelError
from miocp.validation import suggestion


def select(
    table: Table, wanted: Sequence[str] | None, time: str | None, *, indexed: bool
) -> tuple[Column, dict[str, Column]]:
    """The time and the values by name. With `indexed`, the first column is a DataFrame's index."""
    chosen = {name: _position(table, name) for name in wanted or ()}
    if len(set(chosen.values())) < len(chosen):
        twins = [name for name, k in chosen.items() if list(chosen.values()).count(k) > 1]
        raise ModelError(
            f"{table.heading}: one column matches {' and '.join(map(repr, twins))}. Give each "
            "its own column, spelt exactly so."
        )
    free = [k for k in range(len(table.names)) if k not in chosen.values()]
    at = _time_position(table, free, indexed) if time is None else _position(table, time)
    times, used = table.column(at), {at}
    for day, clock in ((at, at + 1), (at - 1, at), (at + 1, at)):
        if day in free and clock in free and _is_day_and_clock(table, day, clock):
            times, used = _joined(table.column(day), table.column(clock)), {day, clock}
            break
    if wanted is None:
        rest = [k for k in free if k not in used and _holds_numbers(table, k)]
        rest = [k for k in rest if k or not indexed]
        chosen = {table.column(k).name: _only(table, k) for k in rest}
    if not chosen:
        raise ModelError(
            f"{table.heading}: there is no column of numbers beside the time, {times.name!r}."
        )
    return times, {name: table.column(k) for name, k in chosen.items()}


def _position(table: Table, name: str) -> int:
    found = matches(name, table.names)
    if len(found) > 1:
        places = " and ".join(str(k + 1) for k in found)
        raise ModelError(
            f"{table.heading}: {name!r} is ambiguous, as columns {places} both have that name. "
            "Rename or remove one."
        )
    if not found:
        known = [own for own in table.names if own]
        hint = f"Rename or add it. {suggestion(name, known)}"
        if not name.isascii():
            hint += " If the names are garbled, save the file as UTF-8 or pass encoding=."
        raise ModelError(f"{table.heading}: the column {name!r} is missing. {hint}")
    return found[0]


def _only(table: Table, position: int) -> int:
    return _position(table, table.names[position]) if table.names[position] else position


def _first_cell(table: Table, position: int) -> Any:
    cells = (row.cells[position] for row in table.rows if position < len(row.cells))
    return next((cell for cell in cells if not is_missing(cell)), "")


def _time_position(table: Table, free: list[int], indexed: bool) -> int:
    cells = {k: _first_cell(table, k) for k in free}
    filled = [k for k in free if not is_blank(cells[k])]
    dated = [k for k in free if is_date(cells[k]) or duration(cells[k]) is not None]
    named = [k for k in free if is_time_name(table.names[k])]
    found = [k for k in named if k in dated] or sorted(named + dated)
    if filled and filled[0] in named + dated:
        return filled[0]
    if found:
        return found[0]
    leading = next((k for k in range(len(table.names)) if _first_cell(table, k) != ""), 0)
    if leading in free and not (indexed and leading):
        return leading
    capitals = [k for k in free if table.names[k] == "T"]
    if capitals:
        return capitals[0]
    place = "the index" if indexed else "the first column"
    raise ModelError(
        f"{table.heading}: the time column is missing. Put the times in {place} or in a column "
        "named 'time', or pass time= with their column's name to read_series."
    )


def _holds_numbers(table: Table, position: int) -> bool:
    """Notes are passed over, and so are row numbers; a named column with no values is not."""
    cells = table.column(position).cells
    if not table.names[position]:
        return position > 0 and any(map(is_number, cells))
    # Numbers with a unit or a currency beside them deserve a message.
    spoilt = (re.match(r"[-+$€£]?\d", str(cell)) and not is_value(cell) for cell in cells)
    return any(map(is_number, cells)) or all(map(is_missing, cells)) or all(spoilt)


def _is_day_and_clock(table: Table, day: int, clock: int) -> bool:
    date, time = _first_cell(table, day), _first_cell(table, clock)
    if not is_date(date) or not (isinstance(time, str) or duration(time) is not None):
        return False
    is_clock = ":" in _clock_text(time) and is_date(f"{_day_text(date)} {_clock_text(time)}")
    return is_clock and all(":" not in _day_text(cell) for cell in table.column(day).cells)


def _day_text(cell: Any) -> str:
    return re.sub(r" 00:00:00$", "", str(cell)) if isinstance(cell, dt.date) else str(cell)


def _clock_text(cell: Any) -> str:
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _joined(days: Column, clocks: Column) -> Column:
    cells = [
        "" if is_blank(day) or is_blank(clock) else f"{_day_text(day)} {_clock_text(clock)}"
        for day, clock in zip(days.cells, clocks.cells)
    ]
    return replace(days, name=f"{days.name} {clocks.name}", cells=cells)
