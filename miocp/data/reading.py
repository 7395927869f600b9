"""`read_series`: the one reader for weather, forecasts and relaxed controls."""

import datetime as dt
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from miocp.data import dates, timeline
from miocp.data.layout import Table, find_table
from miocp.data.names import matches
from miocp.data.numerals import is_missing, is_number, read_numbers
from miocp.data.selection import select
from miocp.data.sources import frame_sheet, load_sheets
from miocp.data.table import Column, Sheet
from miocp.errors import ModelError
from miocp.validation import Array, choice, number, strict_keywords

if TYPE_CHECKING:
    import pandas


@strict_keywords
def read_series(
    source: Any,
    columns: str | Iterable[str] | None = None,
    *,
    time: str | None = None,
    covers: float | dt.timedelta | None = None,
    regular: bool | None = None,
    open_end: bool = False,
    timezone: str | dt.tzinfo | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> "pandas.DataFrame":
    """Read and check a time series: float columns, indexed by increasing floats or dates.

    Args:
        source: A path or open file (CSV, text or xlsx), a DataFrame or a Series.
        columns: The names to read, in any letter case; by default all columns of numbers.
        time: The name of the time column. By default one with dates or a name such as "t" or
            "time", else the first column, or a DataFrame's index.
        covers: How far past its first row the series must reach: in seconds, or in the unit of
            the times if they are plain numbers.
        regular: Whether a hole between evenly spaced rows is an error. By default it is for
            dates and times of day, and not for plain numbers.
        open_end: Let the last row give only the end time. Its empty cells become NaN.
        timezone: The zone of the result, and of dates that have none, such as "Europe/Berlin".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        decimal: "." or ",", for numbers such as 1,234.
        encoding: Of a text file that is not Unicode or Windows-1252.
        sheet: The name of a workbook's sheet.

    Raises:
        ModelError: The data is ambiguous or incomplete. The message names file, row and cause.
    """
    import pandas

    wanted, zone = _names(columns), dates.time_zone(timezone)
    if isinstance(covers, dt.timedelta):
        covers = covers.total_seconds()
    covers = None if covers is None else number("covers", covers, 0)
    _check_options(time, regular, open_end, date_order, decimal)

    if isinstance(source, pandas.Series):
        only = wanted[0] if wanted and len(wanted) == 1 else "value"
        source = source.to_frame(only if source.name is None else source.name)
    indexed = isinstance(source, pandas.DataFrame)
    if indexed:
        if encoding is not None or sheet is not None:
            raise ModelError("encoding and sheet apply to files. Leave them out for a DataFrame.")
        whole = frame_sheet(source)
        table = Table(whole.source, None, whole.rows[0].cells, whole.rows[1:])
    else:
        table = _only_table(load_sheets(source, encoding, sheet), wanted or [])
    if not table.rows:
        raise ModelError(f"{table.source} has no rows of data.")

    clock, chosen = select(table, wanted, time, indexed=indexed)
    plain = _holds_plain_numbers(clock)
    values = read_numbers([*chosen.values(), *[clock] * plain], decimal, table.delimiter)
    if plain:
        index = pandas.Index(values.pop())
        serial = dates.from_serial_numbers(clock, index.to_numpy())
        clock, plain = serial or clock, serial is None
    if not plain:
        index = _read_times(clock, date_order, zone)
    dated = isinstance(index, pandas.DatetimeIndex)
    if not dated and (zone is not None or date_order is not None):
        raise clock.error(0, f"{clock.cells[0]} is not a date. Leave timezone and date_order out.")
    times = np.asarray((index - index[0]).total_seconds() if dated else index, dtype=float)
    frame = pandas.DataFrame(dict(zip(chosen, values)), index=index.rename(clock.name))

    newest_first = len(times) > 1 and not open_end and (np.diff(times) < 0).all()
    if newest_first:
        clock = clock.reversed()
        frame, times = frame.iloc[::-1], times[::-1]
    local_dates = dated and index.tz is None
    timeline.check_order(clock, times, local_dates=local_dates)
    _check_filled(list(chosen.values()), values, open_end)
    if regular or (regular is None and not plain):
        timeline.check_gaps(clock, times, in_seconds=not plain, local_dates=local_dates)
    if covers is not None:
        timeline.check_cover(clock, times, covers, in_seconds=not plain)
    return frame


def _names(columns: Any) -> list[str] | None:
    if columns is None:
        return None
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    names = list(columns) if several else [columns]
    if not names or not all(isinstance(name, str) and name for name in names):
        raise ModelError(f"columns must be a name or a list of names, not {columns!r:.60}.")
    return list(dict.fromkeys(names))


def _check_options(time: Any, regular: Any, open_end: Any, date_order: Any, decimal: Any) -> None:
    if not isinstance(time, str | None):
        raise ModelError(f"time must be the name of a column, not {time!r:.60}.")
    if not isinstance(regular, bool | None) or not isinstance(open_end, bool):
        raise ModelError("regular and open_end must be True or False.")
    if date_order is not None:
        choice("date_order", date_order, dates.DATE_ORDERS)
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal must be '.' or ',', not {decimal!r}.")


def _only_table(sheets: list[Sheet], wanted: list[str]) -> Table:
    """The table of the one sheet that has the wanted columns."""
    tables, errors = [], []
    for sheet in sorted(sheets, key=lambda own: -len(own.rows)):
        try:
            tables.append(find_table(sheet, wanted))
        except ModelError as error:
            errors.append(error)
    fitting = [own for own in tables if all(matches(name, own.names) for name in wanted)]
    if len(fitting) > 1:
        raise ModelError(
            f"There are several tables: {' and '.join(own.source for own in fitting)}. Keep one, "
            "or pass sheet= to read_series."
        )
    if not tables:
        raise errors[0] if errors else ModelError("The workbook has no visible sheet.")
    return (fitting or tables)[0]


def _holds_plain_numbers(clock: Column) -> bool:
    for k, cell in enumerate(clock.cells):
        if is_missing(cell):
            raise clock.error(k, "the time is missing. Fill it in, or remove the row.")
    sample = clock.cells[:9]
    return sum(map(is_number, sample)) >= len(sample) / 2


def _read_times(clock: Column, order: str | None, zone: dt.tzinfo | None) -> "pandas.Index":
    import pandas

    if dates.duration(clock.cells[0]) is None:
        return dates.read_dates(clock, order, zone)
    seconds = [dates.duration(cell) for cell in clock.cells]
    if None in seconds:
        k = seconds.index(None)
        raise clock.error(k, f"{clock.cells[k]!r:.60} is not a time such as 13:30. Mend it.")
    return pandas.Index(seconds, dtype=float)


def _check_filled(columns: list[Column], values: list[Array], open_end: bool) -> None:
    empty = np.isnan(np.column_stack(values))
    if open_end and len(empty) > 1:
        empty = empty[:-1]
    for k, position in np.argwhere(empty)[:1]:
        column = columns[position]
        shown = f"{column.cells[k]!r}" if column.cells[k] else "the cell is empty"
        raise column.error(k, f"the value is missing ({shown}). Fill in this gap with a number.")
