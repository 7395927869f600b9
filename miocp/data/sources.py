"""The cells of a path, an open file, a workbook or a DataFrame."""

import io
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from miocp.data import text
from miocp.data.table import Row, Sheet, is_blank
from miocp.errors import ModelError
from miocp.validation import suggestion

if TYPE_CHECKING:
    import pandas

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def load_sheets(source: Any, encoding: str | None, sheet: str | None) -> list[Sheet]:
    """The one sheet of a text file, or those of a workbook."""
    name, data = _contents(source)
    if isinstance(data, bytes) and data.startswith(_OLD_EXCEL):
        raise ModelError(
            f"{name} is an old (xls) or password-protected workbook. Save it as xlsx or CSV."
        )
    is_workbook = isinstance(data, bytes) and data.startswith(_ZIP)
    if sheet is not None and not is_workbook:
        raise ModelError(f"{name} is not a workbook, so it has no sheets. Leave sheet out.")
    if encoding is not None and (is_workbook or isinstance(data, str)):
        raise ModelError(f"{name} needs no decoding. Leave encoding out.")
    if isinstance(data, str):
        return [text.split(name, data)]
    if is_workbook:
        return _workbook(name, data, sheet)
    return [text.split(name, text.decode(name, data, encoding))]


def _contents(source: Any) -> tuple[str, bytes | str]:
    if hasattr(source, "read"):
        name = str(getattr(source, "name", "The file"))
        try:
            return name, source.read()
        except (OSError, ValueError) as error:
            raise ModelError(f"{name} cannot be read: {error}. Pass its path.") from error
    if not isinstance(source, str | os.PathLike):
        raise ModelError(
            f"A series is read from a path, an open file or a DataFrame, not {source!r:.60}."
        )
    name = str(os.fspath(source))
    if "\n" in name:
        raise ModelError("The source is text, not a path. Wrap it in io.StringIO.")
    try:
        return name, Path(name).expanduser().read_bytes()
    except FileNotFoundError as error:
        raise ModelError(f"There is no file {name}. Check the path.") from error
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise ModelError(f"{name} cannot be read: {reason}. Give a CSV or xlsx file.") from error


def _workbook(name: str, data: bytes, wanted: str | None) -> list[Sheet]:
    import openpyxl

    pages = {}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            titles = [page.title for page in book.worksheets]
            for page in book.worksheets:
                if page.title == wanted or (wanted is None and page.sheet_state == "visible"):
                    page.reset_dimensions()  # some programs state a wrong size
                    pages[page.title] = list(page.iter_rows(values_only=True))
    except Exception as error:  # a damaged archive fails in many ways
        raise ModelError(
            f"{name} is damaged, or is an archive other than xlsx ({error}). Save it again as "
            "xlsx or CSV."
        ) from error
    if wanted is not None and not pages:
        raise ModelError(f"{name} has no sheet {wanted!r}. {suggestion(wanted, titles)}")
    return [_page(f"{name}, sheet {title!r}", rows) for title, rows in pages.items()]


def _page(source: str, values: list[tuple[Any, ...]]) -> Sheet:
    size = max(map(len, values), default=0)
    rows = [
        Row(number, [_cell(value) for value in row] + [""] * (size - len(row)))
        for number, row in enumerate(values, 1)
    ]
    if size == 1:  # a CSV file that the spreadsheet did not split
        return text.split(source, "\n".join(str(row.cells[0]) for row in rows))
    return Sheet(source, [row for row in rows if not all(map(is_blank, row.cells))])


def frame_sheet(frame: "pandas.DataFrame") -> Sheet:
    """The first row holds the names, and the first column the index."""
    import pandas

    if frame.index.nlevels > 1 or frame.columns.nlevels > 1:
        raise ModelError("The DataFrame has several levels of labels. Flatten them to one.")
    index = (
        frame.index.to_timestamp() if isinstance(frame.index, pandas.PeriodIndex) else frame.index
    )
    columns = [
        ["" if missing else _cell(value) for value, missing in zip(own.tolist(), own.isna())]
        for own in [index, *(column for _, column in frame.items())]
    ]
    if isinstance(index, pandas.RangeIndex) and index.step == 1 and index.name is None:
        columns[0] = [""] * len(index)  # it counts rows, and is no time
    names = [str(_cell(name)) for name in [index.name, *frame.columns]]
    rows = [Row(number, list(cells)) for number, cells in enumerate(zip(*columns))]
    filled = [row for row in rows if not all(map(is_blank, row.cells))]
    return Sheet("The DataFrame", [Row(-1, names), *filled])


def _cell(value: Any) -> Any:
    return "" if value is None else text.trim(value) if isinstance(value, str) else value
