"""CSV files in which numbers stay numbers and text stays text."""

import numbers
import os
import re
from typing import TYPE_CHECKING, Any

from miocp.files import replacing

if TYPE_CHECKING:
    import pandas

# Spreadsheets in many countries split at semicolons, so a cell may begin inside our text too.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = r"""(?=[\s"']*[=+\-@＝＋－＠])"""
_UNGUARDED = re.compile(_CELL_START + _FORMULA)
_GUARDED = re.compile(_CELL_START + "'" + _FORMULA)


def write_csv(
    frame: "pandas.DataFrame", path: str | os.PathLike[str], *, index: bool = True
) -> None:
    """Write a table as UTF-8, whole or not at all. Text that looks like a formula gets a `'`."""
    import pandas

    safe = frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            cells = [_guard(cell) for cell in frame.iloc[:, position]]
            safe.isetitem(position, pandas.Series(cells, dtype=object).array)
    safe.index, safe.columns = _guard_labels(frame.index), _guard_labels(frame.columns)
    with replacing(path) as scratch:
        # Only the characters of the line ending get a cell quoted, so it must hold both.
        safe.to_csv(scratch, index=index, encoding="utf-8", lineterminator="\r\n")


def unguard(text: str) -> str:
    """The text as it was before `write_csv` guarded it."""
    return _GUARDED.sub(r"\1", text)


def _guard(cell: Any) -> Any:
    if isinstance(cell, numbers.Real):
        return cell
    guarded, changes = _UNGUARDED.subn(r"\1'", str(cell))
    return guarded if changes else cell


def _guard_labels(labels: "pandas.Index") -> "pandas.Index":
    import pandas

    if isinstance(labels, pandas.MultiIndex):
        levels = [_guard_labels(labels.get_level_values(k)) for k in range(labels.nlevels)]
        return pandas.MultiIndex.from_arrays(levels)
    if labels.dtype.kind not in "biufmM":
        cells = [_guard(label) for label in labels]
        labels = pandas.Index(cells, dtype=object, name=labels.name, tupleize_cols=False)
    return labels.set_names([_guard(labels.name)])
