"""Text tables, with blanks, tabs, commas or semicolons between their fields."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from hrsym.io.positions import frames, headers, layout
from hrsym.io.positions.cells import Line, Row, error_at, numeral
from hrsym.io.positions.names import TIME, without_numbering
from hrsym.io.positions.summaries import is_summary
from hrsym.io.positions.table import Frame, Table

_PANDAS_HEADER = re.compile(rf'(?:""|{TIME.pattern})?[,;\t]"?0"?(?:[,;\t]"?\d+"?)*\s*')


def of_table(path: Path, lines: list[Line], decimal: str | None, header: bool | None, wants_frame: bool) -> list[Frame]:
    content, remarks = layout.content(lines), layout.comments(lines)
    first = layout.first_row(path, content, remarks)
    first += bool(first + 1 < len(content) and _PANDAS_HEADER.fullmatch(content[first].text))
    above, body = content[:first], content[first:]
    listed = [line for line in remarks if line.number < body[0].number and "," in line.text]
    headings = sorted([*(line for line in listed if layout.is_header(without_numbering(line.text))), *above])
    heading = ([line for line in headings if layout.is_header(line.text)] or headings or [Line(0, "")])[-1].text
    dialect = layout.dialect_of(path, heading, body, decimal)
    repeated = {text.strip() for _, text in above if re.search(r"[^\W\d]", text) or _PANDAS_HEADER.fullmatch(text)}
    if not (rows := [dialect.row(line) for line in body if line.text.strip() not in repeated]):
        raise error_at(path, body[0].number, "no row of numbers follows: give one position a line")
    counted = frames.by_counts(rows)
    table = Table(path, [row for block in counted for row in block] or rows, decimal=dialect.decimal)
    comments = [line for line in remarks if line.number < table.rows[0].line]
    table = headers.named(table, comments, above, dialect)
    # A name that stands below the first number does not vouch for it.
    judged = replace(table, names=[]) if any(line.number > rows[0].line for line in comments) else table
    if counted and table.width == 1 and not headers.begins_with_count(judged, rows, header):
        table, counted = replace(table, rows=rows), []
    elif not counted:
        table = headers.without_numeric_header(table, bool(above), header)
    blocks = counted or frames.by_columns(table) or frames.by_gaps(table.rows, lines, wants_frame)
    return [Frame(block[0].line, partial(_rods, table, block, dialect)) for block in blocks]


def _rods(table: Table, rows: list[Row], dialect: layout.Dialect) -> Table:
    """Without the totals at the end, and with a row whose fields may have slipped."""
    rows = list(rows)
    while len(rows) > 1 and is_summary(rows[-1]):
        rows.pop()
    for row in filter(is_summary, rows):
        raise table.error(row.line, "a total stands before the last rod: remove the line, and other totals below it")
    shortest = min(len(row.fields) + row.blanks for row in rows)
    only_notes_differ = not any(numeral(cell, table.decimal) for row in rows for cell in row.fields[shortest:])
    usual = len(rows[0].fields) + rows[0].blanks
    ragged = [row for row in rows if len(row.fields) + row.blanks != usual and not only_notes_differ]
    if dialect.separator != " ":
        ragged += [row for row in rows if len(row.fields) > max(len(table.names), usual)]
    return replace(table, rows=rows, ragged=min(ragged, default=None))
