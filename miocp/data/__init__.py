"""Tables in and out: one reader for time series, and one writer for CSV."""

from miocp.data.reading import read_series

__all__ = ["read_series"]
