import csv

import numpy as np
import pandas as pd
import pytest

from miocp import read_series
from miocp.data.writing import write_csv
from tests.data.samples import assert_same, relaxed, weather

FORMULAS = [
    "=1+1",
    "+A1",
    "-A1",
    "@SUM(A1)",
    " =1",
    "\t=1",
    "\r=1",
    "a\n=1",
    "a;=1",
    'a;"=1"',
    "＝1",
]


def cells_of(path, delimiter=","):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("text", FORMULAS)
def test_no_text_is_a_formula_wherever_a_spreadsheet_splits(tmp_path, text, delimiter):
    frame = pd.DataFrame({text: [text], "kind": pd.Categorical([text]), "mixed": [(text,)]})
    levels = pd.MultiIndex.from_tuples([(text, 1)], names=[text, "k"])
    for index in (pd.Index([text], name=text), levels):
        write_csv(frame.set_axis(index), tmp_path / "table.csv")
        cells = [cell for row in cells_of(tmp_path / "table.csv", delimiter) for cell in row]
        assert cells and not any(cell.strip().startswith(tuple("=+-@＝")) for cell in cells)


def test_numbers_stay_numbers_and_the_frame_stays_as_it_was(tmp_path):
    frame = pd.DataFrame({"x": [-0.1, np.nan], "mixed": [-3, "-3"], "note": ["a-b, °C", None]})
    before = frame.copy()
    write_csv(frame, tmp_path / "table.csv", index=False)
    rows = [["x", "mixed", "note"], ["-0.1", "-3", "a-b, °C"], ["", "'-3", ""]]
    assert cells_of(tmp_path / "table.csv") == rows
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("frame", [weather(), relaxed().set_axis(["=w", "'-w"], axis=1)])
def test_the_reader_takes_it_back(tmp_path, frame):
    write_csv(frame, tmp_path / "new" / "table.csv")
    assert_same(read_series(tmp_path / "new" / "table.csv"), frame)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with pytest.raises(UnicodeEncodeError):
        write_csv(pd.DataFrame({"x": ["fine", "\ud800"]}, dtype=object), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
