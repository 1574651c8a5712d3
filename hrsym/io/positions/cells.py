"""Lines, rows and the numbers in them."""

import re
from pathlib import Path
from typing import NamedTuple

from hrsym.errors import ModelError
from hrsym.io.expressions import NUMBER

SAMPLE = 50  # rows, that show what the others are like
SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
NO_VALUE = re.compile(
    rf"[-+]?(nan(\(\w*\))?|inf(inity)?|1\.#\w+)|n/?a|<na>|indeterminate|complexinfinity|{SPREADSHEET_ERROR.pattern}",
    re.IGNORECASE,
)
_NUMBER = re.compile(NUMBER)
_PRECISION_MARK = re.compile(r"`+[\d.]*")  # Mathematica's
_BARE_EXPONENT = re.compile(r"(?<=\.\d)(\d*)([+-]\d{3})$")  # Fortran drops the letter of a long one


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    line: int  # zero in a binary file
    fields: list[str]
    blanks: int = 0  # empty fields after those

    def cell(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""


def error_at(path: Path, line: int, message: str) -> ModelError:
    return ModelError(f"{path}, line {line}: {message}" if line else f"{path}: {message}")


def numeral(cell: str, decimal: str = ".") -> str | None:
    """As Python would write it, if it is a number."""
    text = cell if decimal == "." else cell.replace(",", ".") if "." not in cell else ""
    if not _NUMBER.fullmatch(text):
        text = _BARE_EXPONENT.sub(r"\1e\2", _PRECISION_MARK.sub("", text).replace("*^", "e"))
        if not _NUMBER.fullmatch(text):
            return None
    return text.lower().replace("d", "e")


def number_in(cell: str, decimal: str = ".") -> float | None:
    return None if (text := numeral(cell, decimal)) is None else float(text)


def odd_cells(row: Row, others: list[Row], decimal: str) -> list[str]:
    """Its words where all the others have numbers, and its blanks where they have none."""

    def kind(cell: str) -> int:
        return bool(cell) + bool(numeral(cell, decimal) or NO_VALUE.fullmatch(cell))

    usual = (min(map(kind, cells)) for cells in zip(*(other.fields for other in others)))
    return [cell for cell, least in zip(row.fields, usual) if kind(cell) < least]


def are_floats(cells: list[str]) -> bool:
    return all(re.search(r"\d[.,e]", cell) for cell in cells)


def are_numbered(rows: list[Row]) -> bool:
    """Whether the first column counts from 0 or 1."""
    labels = [row.cell(0) for row in rows[:SAMPLE]]
    return any(labels == [str(start + k) for k in range(len(labels))] for start in (0, 1))
