"""Which line of a text table names its columns, and whether a first line of numbers is a rod."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from hrsym.errors import ModelError
from hrsym.io.positions.cells import SAMPLE, Line, Row, are_floats, are_numbered, number_in, odd_cells
from hrsym.io.positions.layout import Dialect
from hrsym.io.positions.names import (
    IDENTITY,
    TIME,
    are_units,
    may_be_title,
    names_a_quantity,
    without_numbering,
    without_unit,
    words,
)
from hrsym.io.positions.table import Table

_UNNAMED = re.compile(r"|unnamed: \d+")  # pandas' index
_SPACING_DECIMALS = 9  # to which even spacings agree


class DoubtfulFirstLine(ModelError):
    """`header=` decides."""


class _Heading(NamedTuple):
    line: Line
    names: list[str]
    is_sure: bool  # that it is no title
    is_comment: bool


def named(table: Table, comments: list[Line], above: list[Line], dialect: Dialect) -> Table:
    """With the names of the nearest line that has one for each column, unless that is a remark or a row of units."""
    lines = sorted([*comments, *above])[-SAMPLE:]
    headings = [heading for line in lines if (heading := _heading(table, line, line in comments, dialect))]
    if any(names_a_quantity(heading.names) for heading in headings):
        headings = [
            heading
            for heading in headings
            if names_a_quantity(heading.names)
            or (heading.is_sure and table.width > 1 and not heading.is_comment and not are_units(heading.names))
        ]
    if not headings or not (headings[-1].is_sure or len(table.rows) > 1):
        return replace(table, labels=int(table.width > 2 and bool(lines) and _begins_with_time(lines[-1].text)))
    line, names, is_sure, _ = headings[-1]
    labels = next((k for k, name in enumerate(names) if not _UNNAMED.fullmatch(name.lower())), 0)
    are_labels = all(re.fullmatch(r"\d*|\D.*", row.cell(0)) for row in table.rows[:SAMPLE])
    title = line if not is_sure and names_a_quantity(names) else None
    return replace(table, names=names, labels=labels * are_labels, title=title)


def _heading(table: Table, line: Line, is_comment: bool, dialect: Dialect) -> _Heading | None:
    """The line's names, if it has one for each column."""
    text, rows = without_numbering(line.text), table.rows[:SAMPLE]
    width = len(rows[0].fields) if dialect.separator == " " else max(len(row.fields) for row in rows)
    if width == 1 and not re.search(r"[;,\t|]\s*\w", text.strip()):
        return _Heading(line, [text.strip(" \t,;\"'")], True, is_comment)
    for names, is_delimited in _splits(text, dialect):
        if any("=" in name or (number_in(name) is not None and not is_delimited) for name in names):
            continue
        filled, is_indexed = list(filter(None, names)), len(rows) > 1 and are_numbered(rows)
        if len(names) > width and len(filled) == width and not (is_indexed and rows[0].blanks):
            names = filled  # tabs that only align
        elif len(names) + 1 == width and is_indexed and not is_comment and _leaves_out_index(names, text):
            names = ["", *names]  # R and pandas do not name the index
        if width <= len(names) <= max(width, *(len(row.fields) + row.blanks for row in rows)):
            # A program that parts its rows with commas may still be given a header with blanks, in a comment.
            is_plausible = is_comment or dialect.separator in " \t"
            skipped = names[0] == ""
            is_sure = is_delimited or (is_plausible and not may_be_title(names[skipped:], rows[0].fields[skipped:]))
            return _Heading(line, names, is_sure, is_comment)
    return None


def _leaves_out_index(names: list[str], text: str) -> bool:
    has_index = any(IDENTITY.fullmatch(without_unit(name)) for name in names)
    return all(names) and (text.startswith((" ", '"')) or (names_a_quantity(names) and not has_index))


def _begins_with_time(text: str) -> bool:
    """As in "t x1 ... xN", but not in "t = 0"."""
    first, *rest = re.split(r"[,;\s]+", without_numbering(text).strip())
    return bool(TIME.fullmatch(without_unit(first)) and rest and rest[0][:1].isalpha())


def _splits(text: str, dialect: Dialect) -> list[tuple[list[str], bool]]:
    """The ways to part a line into names, and for each whether more than a blank keeps them apart."""
    separators = [
        separator for separator in dialect.separator + ";\t,|" if separator != " " and separator in text.strip(" ")
    ]
    if separators:
        wide = Dialect(separators[0], ".").row(Line(0, text)).fields
    else:
        wide = [name.strip("\"'") for name in re.split(r" {2,}(?![(\[])", text.strip())]
    return [(wide, len(wide) > 1)] + [(words(text), False)] * (not re.search("[;,]", text))


def _decided(table: Table, row: Row, header: bool | None, alternative: str) -> bool:
    if header is None:
        choice = "say header = True to skip it, or header = False"
        error = table.error(row.line, f"{' '.join(row.fields)!r:.60} may be {alternative}, or a rod: {choice}")
        raise DoubtfulFirstLine(*error.args)
    return header


def begins_with_count(table: Table, rows: list[Row], header: bool | None) -> bool:
    """In one column a count looks like a rod. It is one under a header, or if it continues an even spacing."""
    if names_a_quantity(table.names) and not any(name.lower().endswith("s") for name in table.names):
        return False
    values = [number_in(row.cell(0), table.decimal) or 0.0 for row in rows[:SAMPLE]]
    is_even = len({round(second - first, _SPACING_DECIMALS) for first, second in pairwise(values)}) == 1
    return bool(header) if is_even else _decided(table, rows[0], header, "the number of rods")


def without_numeric_header(table: Table, has_text_above: bool, header: bool | None) -> Table:
    first, *others = table.rows
    if not others or (names_a_quantity(table.names) and not table.title):
        return table
    is_numbering = first.fields == [str(k) for k in range(len(first.fields))]
    if is_numbering and len(first.fields) + 1 == table.width and are_numbered(others):
        return replace(table, rows=others, names=["", *first.fields], labels=1)
    alternative = _other_reading(table, first, others, is_numbering and not has_text_above)
    if not (_decided(table, first, header, alternative) if alternative else header and not has_text_above):
        return table
    table = replace(table, rows=others, title=None)
    return replace(table, names=first.fields if is_numbering and len(first.fields) == table.width else [])


def _other_reading(table: Table, first: Row, others: list[Row], may_be_pandas: bool) -> str:
    """What else than a rod the first row may be. pandas calls its columns 0, 1, ... and gives each float a point."""
    whole = [k for k, cell in enumerate(first.fields) if cell.isdigit() and are_floats([row.cell(k) for row in others])]
    if may_be_pandas and (whole or first.fields == others[0].fields == ["0"]):
        return "the header that pandas writes"
    if table.names or all(number_in(cell, table.decimal) is None for cell in first.fields):
        return ""
    if 0 in whole and table.width > 1 and len(others) > 1 and first.fields[0] == str(len(others)):
        return "the number of rods and a setting"
    is_labelled = first.cell(0).isalpha() and all(len(row.cell(0)) < len(first.cell(0)) for row in others)
    is_odd = odd_cells(first, others[:SAMPLE], table.decimal) or (is_labelled and whole and len(others) > 1)
    return "a header or a setting" if is_odd else ""
