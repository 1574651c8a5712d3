"""One frame of a file as rows of text, and the choice of its column."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hrsym.errors import ModelError, unknown
from hrsym.io.positions.cells import Line, Row, error_at, number_in
from hrsym.io.positions.names import POSITIONS, TIME, VELOCITIES, Quantity, names_a_quantity, without_unit
from hrsym.io.positions.summaries import why_last_is_summary
from hrsym.kernels.types import Array
from hrsym.machine.properties import cached_property

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


class Frame(NamedTuple):
    """It is read only if it is chosen, so a trajectory that breaks off still gives its earlier frames."""

    line: int
    read: Callable[[], "Table"]


@dataclass(frozen=True)
class Table:
    path: Path
    rows: list[Row]
    names: list[str] = field(default_factory=list)  # one for each column, or none
    decimal: str = "."
    labels: int = 0  # leading columns that only number the rows, or give their time
    title: Line | None = None  # a line that may have been meant as the header
    ragged: Row | None = None  # a row whose fields may have slipped into other columns
    hint: str = ""  # to add when a column is not found
    in_space: bool = False  # whether x is one of three coordinates

    def error(self, line: int, message: str) -> ModelError:
        return error_at(self.path, line, message)

    @cached_property
    def width(self) -> int:
        return max(len(row.fields) for row in self.rows)

    def _one_for_each_rod(self, quantity: Quantity) -> list[int]:
        """The columns of a table in which a row holds all the rods: x1, x2, ..., or all but the labels."""
        if names_a_quantity(self.names) or self.in_space:
            return []
        if not self.names:
            return list(range(self.labels, self.width))
        after_time = TIME.fullmatch(without_unit(self.names[0])) and all(map(str.isdigit, self.names[1:]))
        columns = list(range(1, len(self.names))) if after_time else quantity.numbered(self.names)
        return columns if len(columns) > 1 else []

    @property
    def is_matrix(self) -> bool:
        """Whether each row could as well be a frame."""
        columns = self._one_for_each_rod(POSITIONS) or self._one_for_each_rod(VELOCITIES)
        first = self.rows[0].fields[self.labels :]
        return len(columns) > 1 and not self.ragged and all(number_in(c, self.decimal) is not None for c in first)

    def rows_as_frames(self) -> list[Frame]:
        return [Frame(row.line, partial(replace, self, rows=[row])) for row in self.rows]

    def values(self, quantity: Quantity, column: str | int | None) -> Array:
        if column == "all":
            cells = [(row.line, cell) for row in self.rows for cell in row.fields[self.labels :] if cell]
            return np.array([self.number(*cell) for cell in cells])
        if column is None and len(self.rows) == 1 and (columns := self._one_for_each_rod(quantity)):
            return np.array([self.number(self.rows[0].line, self.rows[0].cell(k)) for k in columns])
        if self.ragged:
            mend = "mend the line" + ', or say column = "all" if every number is a rod' * (not self.names)
            raise self.error(self.ragged.line, f"{len(self.ragged.fields)} fields do not fit the other rows: {mend}")
        index = self._column_of(quantity) if column is None else self._column_called(column)
        numbers = self.column(index)
        # Both readers judge by the positions, so that they agree on the rods.
        judged = [index] if quantity is POSITIONS else POSITIONS.columns(self.names)[:1]
        if judged and not self.in_space and (reason := why_last_is_summary(self.rows, judged[0], self.decimal)):
            raise self.error(self.rows[-1].line, reason)
        return numbers

    def column(self, index: int) -> Array:
        return np.array([self.number(row.line, row.cell(index)) for row in self.rows])

    def number(self, line: int, cell: str) -> float:
        is_grouped = "," in cell and self.decimal == "." and _GROUPED.fullmatch(cell)
        value = number_in(cell.replace(",", "") if is_grouped else cell, self.decimal)
        if value is None or not math.isfinite(value):
            raise self.error(line, f"{cell!r:.60} is not a number with the decimal mark {self.decimal!r}: mend it")
        return value

    def _column_called(self, column: str | int) -> int:
        if isinstance(column, int):
            if column > self.width:
                raise self.error(self.rows[0].line, f"there is no column {column}: give 1 to {self.width}")
            return column - 1
        for spelling in (str, without_unit):
            if len(matches := [k for k, name in enumerate(self.names) if spelling(name) == spelling(column)]) == 1:
                return matches[0]
        if not self.names or matches:
            raise self.error(self.rows[0].line, f"no one column is called {column!r}: give its number, from 1")
        raise unknown(f"column of {self.path}", column, [*filter(None, self.names), "all"])

    def _column_of(self, quantity: Quantity) -> int:
        filled = [k for k in range(self.labels, self.width) if any(row.cell(k) for row in self.rows)]
        named, line = [] if self.title else quantity.columns(self.names), self.rows[0].line
        if len(named) == 1:
            self._require_rods_along_x(quantity)
            return named[0]
        other = (VELOCITIES if quantity is POSITIONS else POSITIONS).columns(self.names)
        if len(filled) == 1 and filled != other:
            return filled[0]
        ambiguity = f"there are {self.width} columns"
        choice = f"say which holds the {quantity.plural}, with column = a number from 1"
        if self.title:
            line, ambiguity = self.title.number, f"{self.title.text.strip()!r:.80} may be a title, or name the columns"
        elif self.names:
            ambiguity += f", {', '.join(self.names):.200}, and {'several are' if named else 'none is'} named for them"
        choice += " or a name" if self.names else ' or "all"'
        choice += ". If a row holds them, say which with frame = 1" * self.is_matrix
        raise self.error(line, f"{ambiguity}: {choice}{self.hint}")

    def _require_rods_along_x(self, quantity: Quantity) -> None:
        axes = {name[0]: k for k, name in enumerate(self.names) if self.in_space and re.fullmatch("[xyz]u?", name)}
        spreads = {axis: np.ptp(self.column(index)) for axis, index in axes.items()}
        if spreads and spreads[widest := max(spreads, key=spreads.__getitem__)] > spreads.get("x", math.inf):
            name = self.names[axes[widest]] if quantity is POSITIONS else f"v{widest}"
            mend = f'say which axis the rods lie on, as with column = "{name}"'
            raise self.error(self.rows[0].line, f"the atoms spread further along {widest} than along x: {mend}")
