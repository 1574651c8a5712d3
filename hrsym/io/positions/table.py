"""One frame of a file as rows of text, and the choice of its column."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hrsym.errors import ModelError, unknown
from hrsym.io.expressions import NUMBER
from hrsym.io.positions.names import POSITIONS, VELOCITIES, Quantity, without_unit
from hrsym.kernels.types import Array

_NUMBER = re.compile(NUMBER)
_PRECISION_MARK = re.compile(r"`+[\d.]*")  # Mathematica's
_BARE_EXPONENT = re.compile(r"(?<=\.\d)(\d*)([+-]\d{3})$")  # Fortran drops the letter of a long one
_LEAST_EVIDENCE = 6  # digits and terms together, from which a sum is no coincidence


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    line: int  # zero in a binary file
    fields: list[str]


class Frame(NamedTuple):
    """It is read only if it is chosen, so a trajectory that breaks off still gives its earlier frames."""

    line: int
    read: Callable[[], "Table"]


def error_at(path: Path, line: int, message: str) -> ModelError:
    return ModelError(f"{path}, line {line}: {message}" if line else f"{path}: {message}")


def number_in(cell: str, decimal: str = ".") -> float | None:
    numeral = cell if decimal == "." else cell.replace(",", ".") if "." not in cell else ""
    if not _NUMBER.fullmatch(numeral):
        numeral = _BARE_EXPONENT.sub(r"\1e\2", _PRECISION_MARK.sub("", numeral).replace("*^", "e"))
        if not _NUMBER.fullmatch(numeral):
            return None
    return float(numeral.lower().replace("d", "e"))


@dataclass(frozen=True)
class Table:
    path: Path
    rows: list[Row]
    names: list[str] = field(default_factory=list)  # one for each column, or none
    decimal: str = "."
    labels: int = 0  # leading columns that only number the rows
    title: Line | None = None  # a line that may have been meant as the header
    ragged: Row | None = None  # a row whose fields may have slipped into other columns
    hint: str = ""  # to add when a column is not found
    in_space: bool = False  # whether x is one of three coordinates

    def error(self, line: int, message: str) -> ModelError:
        return error_at(self.path, line, message)

    @cached_property
    def width(self) -> int:
        return max(len(row.fields) for row in self.rows)

    @property
    def is_matrix(self) -> bool:
        """Whether each row could as well be a frame."""
        return not self.names and self.width > 1

    def rows_as_frames(self) -> list[Frame]:
        return [Frame(row.line, partial(replace, self, rows=[row])) for row in self.rows]

    def values(self, quantity: Quantity, column: str | int | None) -> Array:
        is_one_line = len(self.rows) == 1 and not (POSITIONS.columns(self.names) or VELOCITIES.columns(self.names))
        if column == "all" or (column is None and is_one_line and not (self.title or self.in_space)):
            cells = [(row.line, cell) for row in self.rows for cell in row.fields[self.labels :] if cell]
            return np.array([self.number(*cell) for cell in cells])
        if self.ragged:
            mend = 'mend the line, or say column = "all" if every number is wanted'
            raise self.error(self.ragged.line, f"{len(self.ragged.fields)} fields do not fit the other rows: {mend}")
        index = self._found(quantity) if column is None else self._given(column)
        found = self.column(index)
        if quantity is POSITIONS:
            self._refuse_total(found)
        return found

    def column(self, index: int) -> Array:
        for line, fields in self.rows:
            if index >= len(fields):
                raise self.error(line, f"{len(fields)} fields hold no column {index + 1}: mend the line")
        return np.array([self.number(line, fields[index]) for line, fields in self.rows])

    def number(self, line: int, cell: str) -> float:
        value = number_in(cell, self.decimal)
        if value is None or not math.isfinite(value):
            raise self.error(line, f"{cell!r:.60} is not a number with the decimal mark {self.decimal!r}: mend it")
        return value

    def _given(self, column: str | int) -> int:
        if isinstance(column, int):
            if column > self.width:
                raise self.error(self.rows[0].line, f"there is no column {column}: give 1 to {self.width}")
            return column - 1
        for spelling in (str, without_unit):
            if len(found := [k for k, name in enumerate(self.names) if spelling(name) == spelling(column)]) == 1:
                return found[0]
        if not self.names or found:
            raise self.error(self.rows[0].line, f"no one column is called {column!r}: give its number, from 1")
        raise unknown(f"column of {self.path}", column, [*filter(None, self.names), "all"])

    def _found(self, quantity: Quantity) -> int:
        filled = [k for k in range(self.labels, self.width) if any(any(row.fields[k : k + 1]) for row in self.rows)]
        named, line = [] if self.title else quantity.columns(self.names), self.rows[0].line
        if len(named) == 1:
            self._require_rods_along_x(quantity)
            return named[0]
        other = (VELOCITIES if quantity is POSITIONS else POSITIONS).columns(self.names)
        if len(filled) == 1 and filled != other:
            return filled[0]
        choice = f"say which holds the {quantity.plural}, with column = a number from 1"
        if self.title:
            line, doubt = self.title.number, f"{self.title.text.strip()!r:.80} may be a title, or name the columns"
        elif self.names:
            amount = "several are" if named else "none is"
            doubt = f"there are {self.width} columns, {', '.join(self.names):.200}, and {amount} named for them"
            choice += " or a name"
        else:
            doubt = f"there are {self.width} columns"
            choice += ' or "all". If a row holds them, say which with frame = 1'
        raise self.error(line, f"{doubt}: {choice}{self.hint}")

    def _require_rods_along_x(self, quantity: Quantity) -> None:
        axes = {name[0]: k for k, name in enumerate(self.names) if self.in_space and re.fullmatch("[xyz]u?", name)}
        spreads = {axis: np.ptp(self.column(index)) for axis, index in axes.items()}
        if spreads and spreads[widest := max(spreads, key=spreads.__getitem__)] > spreads.get("x", math.inf):
            name = self.names[axes[widest]] if quantity is POSITIONS else f"v{widest}"
            mend = f'say which axis the rods lie on, as with column = "{name}"'
            raise self.error(self.rows[0].line, f"the atoms spread further along {widest} than along x: {mend}")

    def _refuse_total(self, values: Array) -> None:
        """A last row without a telling label may still be the sum or the mean of those above."""
        if len(values) < 3 or self.in_space or not self.rows[-1].line:
            return
        others, last, line = values[:-1], float(values[-1]), self.rows[-1].line
        digits = len(f"{abs(last):.12e}".partition("e")[0].replace(".", "").strip("0"))
        is_sum = digits + len(others) >= _LEAST_EVIDENCE and math.isclose(last, others.sum(), rel_tol=1e-12)
        if is_sum and not np.allclose(np.diff(values), values[1] - values[0], rtol=1e-9, atol=0):
            raise self.error(line, "this is the sum of the rows above: remove it, or move it up if it is a rod")
        if self._stands_out(self.rows[-1]) and any(
            math.isclose(last, summary, rel_tol=1e-2) for summary in (others.sum(), others.mean())
        ):
            raise self.error(line, "this looks like a total or a mean: remove it, or make it like the other rows")

    def _stands_out(self, row: Row) -> bool:
        return stands_out(row, [other for other in self.rows[-50:] if other is not row], self.decimal)


def stands_out(row: Row, others: list[Row], decimal: str) -> bool:
    """Whether it has a word where all the others have numbers, or a blank where they have none."""

    def kinds(fields: list[str]) -> list[int]:
        return [bool(cell) + (number_in(cell, decimal) is not None) for cell in fields]

    usual = map(min, zip(*(kinds(other.fields) for other in others)))
    return any(
        own < least and not re.fullmatch("nan", cell, re.I)
        for cell, own, least in zip(row.fields, kinds(row.fields), usual)
    )
