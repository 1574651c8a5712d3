"""Text tables: which line names the columns, which rows are no rods, and where one frame ends."""

import re
from dataclasses import replace
from functools import partial
from itertools import accumulate, groupby, pairwise
from pathlib import Path

from hrsym.errors import ModelError
from hrsym.io.positions import layout
from hrsym.io.positions.layout import COMMENT, Dialect
from hrsym.io.positions.names import (
    IDENTITY,
    SUMMARY,
    TIME,
    are_units,
    may_be_title,
    names_a_quantity,
    without_numbering,
    without_unit,
    words,
)
from hrsym.io.positions.table import Frame, Line, Row, Table, error_at, number_in, stands_out

_UNNAMED = re.compile(r"|unnamed: \d+")  # pandas' index
_PANDAS_HEADER = re.compile(r'(?:"")?[,;\t]"?0"?(?:[,;\t]"?\d+"?)*\s*')
_FRAME_COMMENT = re.compile(r"\b(t|time|timestep|step|frame|snapshot)\b\W*\d", re.IGNORECASE)
_SAMPLE = 50  # rows, that show what the others are like


class DoubtfulFirstLine(ModelError):
    """`header=` decides."""


def of_table(path: Path, lines: list[Line], decimal: str | None, header: bool | None) -> list[Frame]:
    content = layout.content(lines)
    first = layout.first_row(path, content)
    first += bool(first + 1 < len(content) and _PANDAS_HEADER.fullmatch(content[first].text))
    above, body = content[:first], content[first:]
    comments = [
        Line(number, COMMENT.sub("", text, 1).strip(" "))
        for number, text in lines[: body[0].number - 1]
        if COMMENT.match(text)
    ]
    headings = [*(line for line in comments if layout.is_header(without_numbering(line.text))), *above]
    heading = ([line for line in headings if layout.is_header(line.text)] or headings or [Line(0, "")])[-1].text
    dialect = layout.dialect_of(path, heading, body, decimal)
    repeated = {text.strip() for _, text in above if re.search(r"[^\W\d]", text) or _PANDAS_HEADER.fullmatch(text)}
    rows = [Row(number, dialect.fields(text)) for number, text in body if text.strip() not in repeated]
    if not rows:
        raise error_at(path, body[0].number, "no row of numbers follows: give one position a line")
    counted = _counted(rows)
    table = Table(path, [row for block in counted for row in block] or rows, decimal=dialect.decimal)
    table = _named(table, comments, above, dialect)
    if table.width == 1 and counted and (names_a_quantity(table.names) or not _is_count(table, rows, header)):
        table, counted = replace(table, rows=rows), []
    elif not counted:
        table = _without_numeric_header(table, bool(above), header)
    blocks = counted or _blocks(table, lines)
    return [Frame(block[0].line, partial(_rods, replace(table, rows=block), dialect)) for block in blocks]


def _counted(rows: list[Row]) -> list[list[Row]]:
    """The frames, if each begins with the number of its rods."""
    blocks, start = [], 0
    while start < len(rows) and re.fullmatch(r"[1-9]\d{0,9}", ",".join(rows[start].fields)):
        count = int(rows[start].fields[0])
        in_one_line = count > 1 and start + 2 == len(rows) and len(rows[-1].fields) == count
        blocks.append(rows[start + 1 : (start := start + 1 + (1 if in_one_line else count))])
    is_plain = all(len(row.fields) == 1 for row in rows[:_SAMPLE])
    return blocks if start == len(rows) and not (is_plain and len(set(map(len, blocks))) > 1) else []


def _decided(table: Table, row: Row, header: bool | None, doubt: str) -> bool:
    if header is None:
        message = (
            f"{' '.join(row.fields)!r:.60} may be {doubt}, or a rod: say header = True to skip it, or header = False"
        )
        raise DoubtfulFirstLine(*table.error(row.line, message).args)
    return header


def _is_count(table: Table, rows: list[Row], header: bool | None) -> bool:
    """In one column a count looks like a rod. It is one if it continues an even spacing."""
    values = [number_in(row.fields[0], table.decimal) or 0.0 for row in rows[:_SAMPLE]]
    is_even = len({round(second - first, 9) for first, second in pairwise(values)}) == 1
    return bool(header) if is_even else _decided(table, rows[0], header, "the number of rods")


def _without_numeric_header(table: Table, has_text_above: bool, header: bool | None) -> Table:
    """pandas calls its columns 0, 1, ... and prints each float with a point."""
    first, *others = table.rows
    if not others or names_a_quantity(table.names):
        return table
    numbering = first.fields == [str(k) for k in range(len(first.fields))]
    columns = zip(first.fields, zip(*(row.fields for row in others)))
    if numbering and len(first.fields) + 1 == table.width and _numbers_rows(others):
        return replace(table, rows=others, names=["", *first.fields], labels=1)
    if (
        numbering
        and not has_text_above
        and any(_are_floats(cells) or cells[0] == name == first.fields[-1] == "0" for name, cells in columns)
    ):
        is_header = _decided(table, first, header, "the header that pandas writes")
    elif (
        not table.names
        and stands_out(first, others[:_SAMPLE], table.decimal)
        and any(number_in(c, table.decimal) is not None for c in first.fields)
    ):
        is_header = _decided(table, first, header, "a header or a setting")
    else:
        is_header = bool(header) and not has_text_above
    if not is_header:
        return table
    table = replace(table, rows=others, title=None)
    return replace(table, names=first.fields if numbering and len(first.fields) == table.width else [])


def _are_floats(cells: tuple[str, ...]) -> bool:
    return all(re.search(r"\d[.,e]", cell) for cell in cells)


def _numbers_rows(rows: list[Row]) -> bool:
    """Whether the first column counts from 0 or 1."""
    labels = [row.fields[0] for row in rows[:_SAMPLE]]
    return any(labels == [str(start + k) for k in range(len(labels))] for start in (0, 1))


def _named(table: Table, comments: list[Line], above: list[Line], dialect: Dialect) -> Table:
    """With the names of the nearest line that has one for each column, unless that is a comment or a row of units."""
    found = []
    for line in [*comments, *above][-_SAMPLE:]:
        names, is_delimited = _aligned(table, without_numbering(line.text), dialect)
        if names:
            found.append((line, names, is_delimited))
    if any(names_a_quantity(names) for _, names, _ in found):
        found = [
            (line, names, is_delimited)
            for line, names, is_delimited in found
            if names_a_quantity(names) or (is_delimited and line not in comments and not are_units(names))
        ]
    if not found:
        return table
    line, names, is_delimited = found[-1]
    is_doubtful = (
        table.width > 1
        and not is_delimited
        and may_be_title(names[names[0] == "" :], table.rows[0].fields[names[0] == "" :])
    )
    labels = next((k for k, name in enumerate(names) if not _UNNAMED.fullmatch(name.lower())), 0)
    is_label = labels and all(re.fullmatch(r"\d+|\D.*", row.fields[0]) for row in table.rows[:_SAMPLE] if row.fields[0])
    if is_doubtful and (len(table.rows) == 1 or not names_a_quantity(names)):
        return replace(table, names=names if len(table.rows) > 1 else [])
    return replace(table, names=names, labels=labels * bool(is_label), title=line if is_doubtful else None)


def _aligned(table: Table, text: str, dialect: Dialect) -> tuple[list[str], bool]:
    """A line's names, if it has one for each column, and whether more than a blank keeps them apart."""
    width = len(table.rows[0].fields) if dialect.separator == " " else max(len(r.fields) for r in table.rows[:_SAMPLE])
    if width == 1 and not re.search(r"[;,\t]\s*\w", text):
        return [text.strip(" \t,;\"'")], False
    marks = [mark for mark in dict.fromkeys(dialect.separator + ";\t,") if mark != " " and mark in text.strip(" ")]
    splits = [(Dialect(mark, ".").fields(text), True) for mark in marks[:1]]
    splits += [(words(text), False)] * (not re.search("[;,]", text))
    if not marks:
        splits.insert(0, ([name.strip("\"'") for name in re.split(r" {2,}(?![(\[])", text.strip())], True))
    for names, is_delimited in splits:
        if any("=" in name or (number_in(name) is not None and not is_delimited) for name in names):
            continue
        has_empty_last_columns = len(names) > width and dialect.separator in marks
        if len(names) == width or has_empty_last_columns:
            return names, is_delimited
        if (
            len(names) + 1 == width
            and len(table.rows) > 1
            and _numbers_rows(table.rows)
            and _is_printed_frame(names, text)
        ):
            return ["", *names], is_delimited
    return [], False


def _is_printed_frame(names: list[str], text: str) -> bool:
    """pandas indents a header that has no name for the index, and R quotes it."""
    return text.startswith((" ", '"')) and all(names)


def _blocks(table: Table, lines: list[Line]) -> list[list[Row]]:
    """The rows by frame: where a time column changes, the identities start again, or like lines stand between."""
    rows, names = table.rows, [] if table.title else list(map(without_unit, table.names))
    rods = [row for row in rows if not _is_summary(row)]

    def columns(kind: re.Pattern[str]) -> list[list[str]]:
        found = (k for k, name in enumerate(names) if kind.fullmatch(name))
        return [["".join(row.fields[k : k + 1]) for row in rods] for k in found]

    identities, times = columns(IDENTITY)[:1], [cells for cells in columns(TIME) if len(set(cells)) > 1]
    if times and not any(len(set(cells)) == len(rods) for cells in identities):
        frames: dict[str, list[Row]] = {}
        for time, row in zip(times[0], rods):
            frames.setdefault(time, []).append(row)
        return list(frames.values())
    for cells in identities:
        size = len(set(cells))
        if 1 < size < len(cells) and cells == cells[:size] * (len(cells) // size):
            return [rods[start : start + size] for start in range(0, len(rods), size)]
    top = {line.text.strip() for line in lines[: rows[0].line - 1]}
    gaps = [_gap(lines[before.line : row.line - 1], top) for before, row in pairwise(rows)]
    numbers = accumulate(gaps, initial=0)
    blocks = [[row for _, row in block] for _, block in groupby(zip(numbers, rows), lambda pair: pair[0])]
    return blocks if min(map(len, blocks)) > 1 else [rows]


def _gap(between: list[Line], top: set[str]) -> bool:
    """Whether these lines part two frames: the header again, a comment with a time, or gnuplot's two blank lines."""
    texts = [line.text.strip() for line in between]
    return texts == ["", ""] or any(
        (text in top and re.search(r"\w", text)) or _FRAME_COMMENT.search(text) for text in texts
    )


def _is_summary(row: Row) -> bool:
    return any(
        cell[:1].isalpha() | (cell == "∑") and SUMMARY.fullmatch(cell.lower().rstrip(":= ")) for cell in row.fields[:2]
    )


def _rods(table: Table, dialect: Dialect) -> Table:
    """Without the totals at its end. Refuses rows whose fields may have slipped."""
    rows = list(table.rows)
    while len(rows) > 1 and _is_summary(rows[-1]):
        rows.pop()
    width = len(table.names or rows[0].fields)
    for row in rows:
        if _is_summary(row):
            raise error_at(table.path, row.line, "a total stands among the rods: remove the line")
    if dialect.separator == " ":
        shortest = min(len(row.fields) for row in rows)
        uneven = [row for row in rows if len(row.fields) != len(rows[0].fields)]
        only_notes_differ = not any(
            number_in(cell, table.decimal) is not None for row in rows for cell in row.fields[shortest:]
        )
        ragged = [] if only_notes_differ else uneven
    else:
        ragged = [row for row in rows if len(row.fields) > width]
    return replace(table, rows=rows, ragged=ragged[0] if ragged else None)
