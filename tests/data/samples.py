"""Clean series, and ways to write them down."""

import numpy as np
import pandas as pd

NAMES = ["T_amb", "I_fpsc", "price"]


def weather(start="2010-08-19", zone=None, hours=48):
    index = pd.date_range(start, periods=hours, freq="h", tz=zone, name="time")
    angle = np.arange(hours) * np.pi / 12
    columns = [2.5 - 6 * np.cos(angle), np.maximum(0, -1250 * np.cos(angle)), 6 + np.sin(angle)]
    return pd.DataFrame(dict(zip(NAMES, np.round(columns, 3))), index=index)


def relaxed():
    """Two modes on an uneven grid."""
    t = np.array([0, 0.125, 0.25, 0.375, 0.5, 2.5, 2.625, 2.75, 2.875, 3])
    share = np.array([0, 2.05119e-09, 0.25, 0.5, 1, 0.875, 0.1, 0.3, 0.7, 1])
    return pd.DataFrame({"w1": share, "w2": (1 - share).round(12)}, index=pd.Index(t, name="t"))


def as_text(frame, **keywords):
    return frame.to_csv(lineterminator="\n", **keywords)


def save(folder, contents, name="series.csv"):
    path = folder / name
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return path


def with_line(text, number, line):
    """Replace a line, counted from 1; None removes it."""
    lines = text.split("\n")
    lines[number - 1 : number] = [] if line is None else [line]
    return "\n".join(lines)


def assert_same(found, expected):
    assert list(found.columns) == list(expected.columns)
    assert list(found.index) == list(expected.index)
    assert all(dtype == np.float64 for dtype in found.dtypes)
    np.testing.assert_array_equal(found.to_numpy(), expected.to_numpy())
