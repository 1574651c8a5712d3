"""Where one frame of a table ends and the next begins."""

import re
from itertools import accumulate, groupby, pairwise

from hrsym.io.positions.cells import SAMPLE, Line, Row
from hrsym.io.positions.layout import COMMENT, is_header
from hrsym.io.positions.names import IDENTITY, TIME, without_unit
from hrsym.io.positions.summaries import is_summary
from hrsym.io.positions.table import Table

_MOMENT = re.compile(rf"\b({TIME.pattern})\b\W*\d|\b(final|after)\b", re.IGNORECASE)


def by_counts(rows: list[Row]) -> list[list[Row]]:
    """The frames, if each begins with the number of its rods."""
    blocks, start = [], 0
    while start < len(rows) and re.fullmatch(r"[1-9]\d{0,9}", ",".join(rows[start].fields)):
        count = int(rows[start].fields[0])
        in_one_line = count > 1 and start + 2 == len(rows) and len(rows[-1].fields) == count
        blocks.append(rows[start + 1 : (start := start + 1 + (1 if in_one_line else count))])
    is_one_column = all(len(row.fields) == 1 for row in rows[:SAMPLE])
    return blocks if start == len(rows) and not (is_one_column and len(set(map(len, blocks))) > 1) else []


def by_columns(table: Table) -> list[list[Row]]:
    """The frames, if a column of times changes or the identities start again."""
    names = [] if table.title else list(map(without_unit, table.names))
    rods = [row for row in table.rows if not is_summary(row)]

    def columns(kind: re.Pattern[str]) -> list[list[str]]:
        return [[row.cell(k) for row in rods] for k, name in enumerate(names) if kind.fullmatch(name)]

    identities, times = columns(IDENTITY)[:1], [cells for cells in columns(TIME) if len(set(cells)) > 1]
    if times and not any(len(set(cells)) == len(rods) for cells in identities):
        frames: dict[str, list[Row]] = {}
        for time, row in zip(times[0], rods):
            frames.setdefault(time, []).append(row)
        return list(frames.values())
    for cells in identities:
        period = len(set(cells))
        if 1 < period < len(cells) and cells == cells[:period] * (len(cells) // period):
            return [rods[start : start + period] for start in range(0, len(rods), period)]
    return []


def by_gaps(rows: list[Row], lines: list[Line], is_wanted: bool) -> list[list[Row]]:
    """The frames, from the lines between the rows. If the user has asked for a frame, any such line parts two."""
    gaps = [[line.text.strip() for line in lines[row.line : following.line - 1]] for row, following in pairwise(rows)]
    top = {_pattern(line.text) for line in lines[: rows[0].line - 1]} - {""}
    renamed = [any(is_header(COMMENT.sub("", text, 1)) and len(text.split()) < 3 for text in gap) for gap in gaps]
    if any(renamed):  # as "# velocities"
        return _split(rows, renamed)
    # gnuplot leaves two blank lines.
    marked = [gap == ["", ""] or any(_pattern(text) in top or _MOMENT.search(text) for text in gap) for gap in gaps]
    for cuts in (marked, *[[any(gap) for gap in gaps], list(map(bool, gaps))] * is_wanted):
        if any(cuts) and min(map(len, blocks := _split(rows, cuts))) > 1:
            return blocks
    return [rows]


def _pattern(text: str) -> str:
    """A line of words or numbers, whatever its numbers are."""
    return re.sub(r"[-+]?[\d.]*\d(e[-+]?\d+)?", "0", text.strip()) if re.search(r"\w", text) else ""


def _split(rows: list[Row], cuts: list[bool]) -> list[list[Row]]:
    numbered = zip(accumulate(cuts, initial=0), rows)
    return [[row for _, row in block] for _, block in groupby(numbered, lambda pair: pair[0])]
