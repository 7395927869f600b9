"""A file as people save it gives the same result as a clean one."""

import io
import re

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from miocp import read_series
from tests.data.samples import NAMES, as_text, assert_same, relaxed, save, weather, with_line


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def below_header(text, line):
    return text.replace("\n", f"\n{line}\n", 1)


def with_notes(text):
    header, _, body = text.partition("\n")
    return f"site,kind,{header},note\n" + each_line(body, lambda line: f'KA,roof,{line},"a, b"')


def german(text):
    return text.replace(",", ";").replace(".", ",")


LAYOUTS = {
    "clean": str,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian, no mark": lambda text: text.encode("utf-16-be"),
    "utf-16 little-endian, no mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "Windows-1252": lambda text: ("Messgrößen – Süd\n" + text).encode("cp1252"),
    "Windows-1251": lambda text: ("Погода\n" + text).encode("cp1251"),
    "Excel's Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "doubled CR": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": german,
    "tabs and decimal commas": lambda text: german(text).replace(";", "\t"),
    "spaces and decimal commas": lambda text: german(text).replace(";", " "),
    "quoted decimal commas": lambda text: each_line(
        german(text), lambda line: '"' + line.replace(";", '","') + '"'
    ),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", " "),
    "aligned": lambda text: each_line(text, lambda line: "  " + line.replace(",", "    ")),
    "header aligned by tabs": lambda text: text.replace(",", "\t").replace("\t", "\t\t", 1),
    "rows aligned by tabs": lambda text: text.replace(",", "\t\t").replace("\t\t", "\t", 1),
    "units in words": lambda text: below_header(text, "seconds,fraction,fraction"),
    "bars": lambda text: text.replace(",", "|"),
    "padded cells": lambda text: text.replace(",", " , "),
    "whole lines quoted": lambda text: each_line(text, lambda line: f'"{line}"'),
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "trailing foreign delimiter": lambda text: text.replace("\n", ";\n"),
    "empty first column": lambda text: each_line(text, lambda line: "," + line),
    "sep line": lambda text: "sep=;\n" + german(text),
    "title": lambda text: "Export of 2010, plant 7\n\n" + text,
    "title as wide as the table": lambda text: "a b c\n" + text.replace(",", " "),
    "metadata": lambda text: "Site,Karlsruhe\nExported,2024-01-31\nLatitude,49.0\n,,\n" + text,
    "table above": lambda text: "latitude,longitude\n49.0,8.4\n\n" + text,
    "comments": lambda text: '# a "5, 6\n' + below_header(text, "# checked") + "# end\n",
    "header in a comment": lambda text: "# " + text.replace(",", " "),
    "units row": lambda text: below_header(text, "[s],[°C],[-]"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n \n,,\n", 3) + "\n\n,,\n",
    "footnote": lambda text: text + "\nSource: our own station\n",
    "totals": lambda text: text + "Total,12.5,7\n",
    "repeated header": lambda text: with_line(
        text, 4, text.splitlines()[0] + "\n" + text.splitlines()[3]
    ),
    "text columns": with_notes,
    "typographic minus": lambda text: text.replace(",-", ",−"),
    "newest first": lambda text: "\n".join(text.splitlines()[:1] + text.splitlines()[:0:-1]),
}


@pytest.mark.parametrize("named", [True, False], ids=["named", "all"])
@pytest.mark.parametrize("clean", [weather(zone="+02:00"), relaxed()], ids=["weather", "relaxed"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout, clean, named):
    path = save(tmp_path, LAYOUTS[layout](as_text(clean)))
    assert_same(read_series(path, list(clean.columns) if named else None), clean)


@pytest.mark.parametrize(
    "header",
    [
        "TIME,T_AMB,I_FPSC,PRICE",
        "Time,t amb,I-fpsc,Price",
        "Zeit,T_amb [°C],I_fpsc (W/m²),price in ct",
        ",T_amb,I_fpsc,price",
    ],
)
def test_other_spellings_of_names_come_back_as_requested(tmp_path, header):
    path = save(tmp_path, with_line(as_text(weather()), 1, header).encode("cp1252"))
    assert_same(read_series(path, NAMES), weather())


def test_columns_come_in_the_requested_order_wherever_the_time_is(tmp_path):
    path = save(tmp_path, as_text(relaxed().reset_index()[["w2", "w1", "t"]], index=False))
    assert_same(read_series(path, ["w1", "w2"]), relaxed())


def test_row_numbers_from_pandas_are_neither_time_nor_values(tmp_path):
    assert_same(read_series(save(tmp_path, as_text(relaxed().reset_index()))), relaxed())


def test_exact_names_win_over_other_letter_case():
    found = read_series(io.StringIO("t,T,x,X\n0,20,1,2\n1,21,3,4\n"), ["X", "x", "T"])
    assert found.reset_index().to_numpy().tolist() == [[0, 2, 1, 20], [1, 4, 3, 21]]


def test_a_file_without_a_header_keeps_its_first_row():
    found = read_series(io.StringIO(as_text(relaxed(), header=False, sep=" ")))
    assert_same(found, relaxed().set_axis(["column 2", "column 3"], axis=1))


def test_numbered_columns_are_a_header():
    found = read_series(io.StringIO("t,0,1\n0,0.5,0.25\n1,1,0\n"))
    assert found.to_dict("list") == {"0": [0.5, 1], "1": [0.25, 0]}


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d:%H%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M",
        "%d.%m.%Y %H.%M Uhr",
        "%d/%m/%Y %H:%M",
        "%d-%m-%Y %H:%M",
        "%m/%d/%y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%d %B %Y %H:%M",
        "%b %d, %Y %I %p",
        "%a, %d %b %Y %H:%M:%S",
    ],
)
@pytest.mark.parametrize("delimiter", [",", " "])
def test_date_spellings(spelling, delimiter):
    text = as_text(weather(), date_format=spelling, sep=delimiter)
    text = text.replace('"', "") if delimiter == " " else text
    assert_same(read_series(io.StringIO(text)), weather())


@pytest.mark.parametrize("delimiter", [";", " "])
def test_date_and_time_in_two_columns(delimiter):
    text = as_text(weather(), date_format="%d.%m.%Y,%H:%M").replace('"', "")
    text = text.replace("time", "Datum,Uhrzeit").replace(",", delimiter)
    assert_same(read_series(io.StringIO(text)), weather())


def test_midnight_as_24_00():
    text = as_text(weather()).replace("2010-08-20 00:00:00", "2010-08-19 24:00")
    assert_same(read_series(io.StringIO(text)), weather())


def test_a_spreadsheets_day_numbers_are_dates():
    serial = weather().set_axis([round(40409 + hour / 24, 6) for hour in range(48)])
    assert_same(read_series(io.StringIO(as_text(serial))), weather())


def test_seconds_of_the_day_are_not_day_numbers():
    found = read_series(io.StringIO("t,x\n40409,1\n40409.05,2\n40409.1,3\n"))
    assert list(found.index) == [40409, 40409.05, 40409.1]


def test_times_of_day_become_seconds():
    found = read_series(io.StringIO("time,x\n23:00,1\n23:30:00,2\n24:00,3\n"))
    assert list(found.index) == [82800, 84600, 86400]


@pytest.mark.parametrize("suffix", ["Z", " UTC", " GMT", "+0000", " +00:00"])
def test_spellings_of_utc(suffix):
    clean = weather(zone="UTC")
    text = as_text(clean, date_format="%Y-%m-%d %H:%M" + suffix)
    assert_same(read_series(io.StringIO(text)), clean)


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize(
    ("zone", "timezone"), [("%z", None), (" %Z", None), ("", "Europe/Berlin"), ("%z", "UTC")]
)
def test_the_change_of_summer_time_keeps_even_steps(day, zone, timezone):
    clean = weather(day, "Europe/Berlin")
    text = as_text(clean, date_format="%Y-%m-%d %H:%M" + zone)
    found = read_series(io.StringIO(text), timezone=timezone, covers=47 * 3600)
    assert_same(found.tz_convert("UTC"), clean.tz_convert("UTC"))
    assert (found.index[0].hour == 0) == (timezone != "UTC")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "2.000", "7"], [1234.5, 2000, 7]),
        (["1,234.5", "2,000", "7"], [1234.5, 2000, 7]),
        (["1 234,5", "1\u00a0000", "1'000.5"], [1234.5, 1000, 1000.5]),
        (["6,269", "6,56", "+,5"], [6.269, 6.56, 0.5]),
        (["1,5E-03", "1.0D+02", "１８．５"], [0.0015, 100, 18.5]),
        (["TRUE", "false", "1"], [1, 0, 1]),
    ],
)
def test_number_spellings(cells, values):
    text = "t;x\n" + "".join(f"{k};{cell}\n" for k, cell in enumerate(cells))
    assert read_series(io.StringIO(text))["x"].tolist() == values


def test_workbook_with_a_title_a_margin_and_other_sheets(tmp_path):
    path = tmp_path / "weather.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Read me": ["Hourly means"]}).to_excel(book, sheet_name="Notes")
        relaxed().to_excel(book, sheet_name="Controls")
        weather().to_excel(book, sheet_name="Weather", startrow=3, startcol=1)
        book.sheets["Weather"]["A1"] = "Karlsruhe, August 2010"
    assert_same(read_series(path, NAMES), weather())
    assert_same(read_series(path, sheet="Weather"), weather())
    assert_same(read_series(path, sheet="Controls"), relaxed())


@pytest.mark.parametrize("form", ["two columns", "text cells", "unsplit"])
def test_workbook_cells(tmp_path, form):
    clean, book = weather(), openpyxl.Workbook()
    rows = {
        "two columns": [["date", "time", *NAMES]]
        + [[when.date(), when.time(), *row] for when, *row in clean.itertuples()],
        "text cells": [line.split(";") for line in german(as_text(clean)).splitlines()],
        "unsplit": [[line] for line in as_text(clean).splitlines()],
    }
    for row in rows[form]:
        book.active.append(row)
    book.save(tmp_path / "misnamed.csv")
    assert_same(read_series(tmp_path / "misnamed.csv"), clean)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 2), min_size=2, max_size=8),
    delimiter=st.sampled_from(",;\t |"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_numbers_come_back_exactly(rows, delimiter, decimal, encoding):
    clean = pd.DataFrame(rows, columns=["ä", "b"], index=[k / 2 for k in range(len(rows))])
    text = as_text(clean, sep=delimiter, decimal=decimal, index_label="t")
    assert re.search(rf"0[{decimal}]5", text)
    assert_same(read_series(io.BytesIO(text.encode(encoding))), clean)
