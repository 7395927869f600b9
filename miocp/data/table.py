"""The cells of a file or frame, and errors that point at them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from miocp.errors import ModelError


class Row(NamedTuple):
    """Cells are trimmed text, numbers or dates; an empty one is "".

    Attributes:
        number: As an editor or a spreadsheet shows it; for a DataFrame, as `iloc` counts.
        comment: The line began with "#", which is not among the cells.
    """

    number: int
    cells: list[Any]
    comment: bool = False


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, before anything is known of a header."""

    source: str
    rows: list[Row]
    delimiter: str = ""


@dataclass(frozen=True)
class Column:
    """One column's cells below the header, with the number of each one's row."""

    source: str
    name: str
    cells: list[Any]
    rows: list[int]

    def reversed(self) -> "Column":
        return Column(self.source, self.name, self.cells[::-1], self.rows[::-1])

    def error(self, position: int, cause: str) -> ModelError:
        where = f"{self.source}, row {self.rows[position]}, column {self.name!r}"
        return ModelError(f"{where}: {cause}")


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell


def width(row: Row) -> int:
    """The number of cells up to the last that is filled."""
    return max((k + 1 for k, cell in enumerate(row.cells) if not is_blank(cell)), default=0)
