"""Dates and times of day as people write them, with their time zones."""

import datetime as dt
import re
import zoneinfo
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from miocp.data.table import Column
from miocp.errors import ModelError
from miocp.validation import Array

if TYPE_CHECKING:
    import pandas

DATE_ORDERS = ("dmy", "mdy", "ymd")

_SERIAL_DAYS = (25569, 73051)  # 1970 to 2100
_MONTH_NAMES = (
    "jan january januar",
    "feb february februar",
    "mar march mär märz mrz",
    "apr april",
    "may mai",
    "jun june juni",
    "jul july juli",
    "aug august",
    "sep sept september",
    "oct october okt oktober",
    "nov november",
    "dec december dez dezember",
)
_MONTHS = {name: k for k, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# Hours east of Greenwich. Names that several zones share, such as CST and IST, are left out.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7}
_ZONES |= {"pst": -8, "jst": 9}

_MONTH = rf"(?:{'|'.join(sorted(_MONTHS, key=len, reverse=True))})\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,?\s+"
_DATE = (
    r"\d{1,4}(?P<mark>[-/.])\d{1,2}(?P=mark)\d{1,4}|\d{1,2}\. \d{1,2}\. \d{4}"
    rf"|{_DAY}[-/ ]?{_MONTH},?[-/ ]?(?:\d{{4}}|\d\d)|{_MONTH}[-/ ]{_DAY},?[-/ ]\d{{4}}"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d{{1,2}}|\d{{8}}(?=[T:]\d|\ \d\d:)"
)
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:(?:[:.h]|(?<=[T:]\d\d))(?P<minute>\d\d)"
    r"(?:[:.]?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?|(?=\s*[ap]\.?m))"
    r"(?:\s*(?P<half>[ap])\.?m\.?)?(?:\s*Uhr)?"
)
_ZONE = r"(?:\s*(?P<zone>[a-z]{1,5}))?(?:\s*(?P<sign>[-+−])(?P<east>\d\d?)(?::?(?P<part>\d\d))?)?"
_STAMP = re.compile(
    rf"(?:{_WEEKDAY})?(?P<date>{_DATE})(?:(?:[T_:]|,?\s+(?:at\s+)?){_CLOCK}{_ZONE})?", re.I
)
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")


class _Stamp(NamedTuple):
    days: dict[str, dt.datetime]  # the day under each order of its fields that gives one
    clock: dt.timedelta
    zone: dt.tzinfo | None


def is_date(cell: Any) -> bool:
    return (
        _STAMP.fullmatch(cell) is not None if isinstance(cell, str) else isinstance(cell, dt.date)
    )


def duration(cell: Any) -> float | None:
    """The seconds of a time of day or a duration, such as "06:30"; None for anything else."""
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    found = _DURATION.fullmatch(str(cell)) if isinstance(cell, str | dt.time) else None
    if found is None:
        return None
    parts = (float(part.replace(",", ".")) for part in found.groups("0"))
    return sum(part * seconds for part, seconds in zip(parts, (86400, 3600, 60, 1)))


def from_serial_numbers(column: Column, days: Array) -> Column | None:
    """The dates that a spreadsheet's day numbers, such as 40409.0417, stand for; else None."""
    if len(days) < 3 or not (_SERIAL_DAYS[0] < days.min() < days.max() < _SERIAL_DAYS[1]):
        return None
    minutes = np.round(days * 1440)
    step = np.abs(np.diff(minutes)).min()
    # Steps such as 1/24 have no end in decimals, so nobody would choose them in another unit.
    if step > 120 or step % 9 == 0 or np.abs(days * 1440 - minutes).max() > 0.1:
        return None
    zero = dt.datetime(1899, 12, 30)
    return replace(column, cells=[zero + dt.timedelta(minutes=own) for own in minutes])


def time_zone(name: Any) -> dt.tzinfo | None:
    if name is None or isinstance(name, dt.tzinfo):
        return name
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, TypeError, OSError) as error:
        raise ModelError(
            f"Unknown timezone {name!r}. Give a name such as 'Europe/Berlin' or 'UTC'."
        ) from error


def read_dates(column: Column, order: str | None, zone: dt.tzinfo | None) -> "pandas.DatetimeIndex":
    """The instants in `zone`, else in the first row's zone, if the cells have one."""
    import pandas

    stamps = [_stamp(column, k, order) for k in range(len(column.cells))]
    order = _common_order(column, stamps)
    local = [stamp.days[order] + stamp.clock for stamp in stamps]
    for k, stamp in enumerate(stamps):
        if (stamp.zone is None) != (stamps[0].zone is None):
            raise column.error(
                k,
                f"{column.cells[k]} has {'no' if stamp.zone is None else 'a'} time zone, unlike "
                "the first row. Give the offset from UTC in every row or in none.",
            )
    if stamps[0].zone is None:
        index = pandas.DatetimeIndex(local)
        return index if zone is None else _localise(column, index, zone)
    universal = [
        time - stamp.zone.utcoffset(None)  # type: ignore[union-attr, operator]
        for time, stamp in zip(local, stamps)
    ]
    shown = zone or getattr(column.cells[0], "tzinfo", stamps[0].zone)
    return pandas.DatetimeIndex(universal, tz="UTC").tz_convert(shown)


def _stamp(column: Column, position: int, order: str | None) -> _Stamp:
    cell = column.cells[position]
    if isinstance(cell, dt.date):
        cell = cell.isoformat()
    found = _STAMP.fullmatch(cell) if isinstance(cell, str) else None
    try:
        if found is None:
            raise ValueError("it is not spelt as a date")
        return _Stamp(_days(found["date"], order), _clock(found), _zone(found))
    except ValueError as error:
        remedy = "Write it as 2024-01-31 13:00, with an offset such as +01:00 if it has a zone."
        raise column.error(position, f"{cell!r:.60} cannot be read: {error}. {remedy}") from None


def _days(text: str, order: str | None) -> dict[str, dt.datetime]:
    fields = re.findall(r"\d+", text)
    month = re.search(_MONTH, text, re.I)
    certain = month is not None or len(fields[0]) > 2
    if month is not None:
        fields.insert(1, str(_MONTHS[month[0].lower().rstrip(".")]))
    elif len(fields) == 1:
        fields = [text[:4], text[4:6], text[6:]]
    if certain:
        orders = ["ymd" if len(fields[0]) > 2 else "dmy"]
    elif order is not None or "." in text:
        orders = [order or "dmy"]
    else:
        orders = ["dmy", "mdy"] + ["ymd"] * ("-" in text and len(fields[2]) == 2)
    days = {}
    for own in orders:
        year, month_of_year, day = (int(fields[own.index(letter)]) for letter in "ymd")
        digits = len(fields[own.index("y")])
        if digits == 2:
            year += 2000 if year < 69 else 1900
        try:
            if digits in (2, 4):
                days[own] = dt.datetime(year, month_of_year, day)
        except ValueError:
            continue
    if not days:
        raise ValueError(f"there is no such day in the order {' or '.join(orders)}")
    return dict.fromkeys(DATE_ORDERS, days[orders[0]]) if certain else days


def _clock(found: re.Match[str]) -> dt.timedelta:
    hour, minute, second = (int(found[name] or 0) for name in ("hour", "minute", "second"))
    latest = 12 if found["half"] else 23 if minute or second else 24
    if hour > latest or minute > 59 or second > 59:
        raise ValueError("there is no such time of day")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    fraction = float(f"0.{found['fraction'] or 0}")
    return dt.timedelta(hours=hour, minutes=minute, seconds=second + fraction)


def _zone(found: re.Match[str]) -> dt.tzinfo | None:
    if found["sign"]:
        offset = dt.timedelta(hours=int(found["east"]), minutes=int(found["part"] or 0))
        if offset > dt.timedelta(hours=14):
            raise ValueError("no zone has that offset from UTC")
        return dt.timezone(offset if found["sign"] == "+" else -offset)
    if found["zone"] is None:
        return None
    if found["zone"].lower() not in _ZONES:
        raise ValueError(f"the zone {found['zone']} is unknown or ambiguous")
    return dt.timezone(dt.timedelta(hours=_ZONES[found["zone"].lower()]))


def _common_order(column: Column, stamps: list[_Stamp]) -> str:
    """The order of day, month and year that every row allows."""
    orders = list(DATE_ORDERS)
    for k, stamp in enumerate(stamps):
        orders = [order for order in orders if order in stamp.days]
        if not orders:
            raise column.error(
                k,
                f"the date {column.cells[k]!r} has its day and month in another order than the "
                "rows above. Write all dates as 2024-01-31.",
            )
    for k, stamp in enumerate(stamps):
        days = {stamp.days[order]: order for order in orders}
        if len(days) > 1:
            meanings = " or ".join(f"{day.day} {day:%B %Y}" for day in days)
            options = " or ".join(f"date_order={order!r}" for order in days.values())
            raise column.error(
                k,
                f"the date {column.cells[k]!r} is ambiguous: it may be {meanings}. Write dates "
                f"as 2024-01-31, or pass {options} to read_series.",
            )
    return orders[0]


def _localise(
    column: Column, index: "pandas.DatetimeIndex", zone: dt.tzinfo
) -> "pandas.DatetimeIndex":
    if index[0] > index[-1]:
        backwards = column.reversed()
        return _localise(backwards, index[::-1], zone)[::-1]
    skipped = index.tz_localize(zone, ambiguous=[True] * len(index), nonexistent="NaT").isna()
    if skipped.any():
        k = skipped.argmax()
        raise column.error(
            k,
            f"{column.cells[k]} does not exist in {zone}, as the clocks went forward. If the "
            "file ignores summer time, leave timezone out.",
        )
    try:
        return index.tz_localize(zone, ambiguous="infer")
    except Exception as error:  # its class depends on the version of pandas
        k = index.tz_localize(zone, ambiguous="NaT").isna().argmax()
        raise column.error(
            k,
            f"{column.cells[k]} is ambiguous in {zone}, as the clocks went back. Give both "
            "passes through that hour, or the offset from UTC in every row.",
        ) from error
