"""Nested arrays: NumPy's .npy, and lists as Mathematica, JSON or Python write them."""

import io
import re
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hrsym.errors import ModelError
from hrsym.io.positions.cells import Row, error_at
from hrsym.io.positions.frames import by_columns
from hrsym.io.positions.table import Frame, Table

_COMMENT = re.compile(r"\(\*.*?\*\)|^[ \t]*#[^\n]*", re.DOTALL | re.MULTILINE)
_START = re.compile(r"\s*(?:\w+\s*=\s*)?(?=[{\[][\s{\[]*[-+.\d\"])")
_TOKEN = re.compile(r'[{}\[\],;]|"[^"\n]*"|(?:\\\n|[^\s{}\[\],;])+')
_CLOSING = {"{": "}", "[": "]"}
_DEEPEST = 3  # frames, rods, columns


class _List(NamedTuple):
    line: int
    items: list[Any]  # lists, or rows of one field


def of_npy(path: Path, raw: bytes) -> list[Frame]:
    """numpy.save may have written several arrays, one after another."""
    file, frames = io.BytesIO(raw), list[Frame]()
    while not frames or file.tell() < len(raw):
        try:
            array = np.atleast_1d(np.lib.format.read_array(file, allow_pickle=False))
        except Exception:  # a damaged header fails in many ways
            raise ModelError(f"{path} is not a plain NumPy array: save numbers with numpy.save") from None
        depth = array.ndim + bool(array.dtype.names)
        if not array.size or depth > _DEEPEST:
            raise ModelError(f"{path} has shape {array.shape}: save a list, a table, or a table for each frame")
        readers = [partial(_of_array, path, table) for table in (array if depth == _DEEPEST else [array])]
        frames += _by_columns(readers[0]()) if depth < _DEEPEST else [Frame(0, read) for read in readers]
    return frames


def _of_array(path: Path, array: Any) -> Table:
    names = list(array.dtype.names or ())
    return Table(path, [Row(0, [*map(str, row if names or array.ndim > 1 else [row])]) for row in array], names)


def _by_columns(table: Table) -> list[Frame]:
    return [Frame(rows[0].line, partial(replace, table, rows=rows)) for rows in by_columns(table) or [table.rows]]


def of_lists(path: Path, text: str) -> list[Frame]:
    """Nothing, unless the text is made of lists."""
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    if not (start := _START.match(text)) or not text.rstrip("; \t\n").endswith(("}", "]", ",")):
        return []
    outer = _parsed(path, text, start.end())
    while len(outer.items) == 1 and isinstance(outer.items[0], _List):
        outer = outer.items[0]
    if _depth(outer) < _DEEPEST:
        return _by_columns(_table(path, outer))
    return [Frame(table.line, partial(_table, path, table)) for table in outer.items]


def _parsed(path: Path, text: str, start: int) -> _List:
    line = 1 + text.count("\n", 0, start)
    stack, closing, before = [_List(line, [])], list[str](), ""
    for match in _TOKEN.finditer(text, start):
        token, line, start = match[0], line + text.count("\n", start, match.start()), match.start()
        if token in _CLOSING:
            stack[-1].items.append(inner := _List(line, []))
            stack.append(inner)
            closing.append(_CLOSING[token])
        elif token in "}]" and closing[-1:] == [token]:
            del stack[-1], closing[-1]
        elif token in "}]" or (token == "," and before in ",{[") or (token not in ",;" and not closing):
            raise error_at(path, line, f"{token!r:.60} is out of place in a list: mend it")
        elif token not in ",;":
            if token.startswith(":"):
                raise error_at(path, line, "a JSON object is not read: give its list, or a CSV file")
            if closing[-1] == "}" and before not in ",{":  # to Mathematica that is a product, or a difference
                raise error_at(path, line, f"no comma stands before {token!r:.60}: export plain numbers, with N[...]")
            stack[-1].items.append(Row(line, [_numeral(token)]))
        elif token == ";" and closing:
            raise error_at(path, line, "a semicolon stands within a list: write commas, and a list for each row")
        before = token
    if closing:
        raise error_at(path, stack[-1].line, "this list is never closed: is the file cut short?")
    return stack[0]


def _numeral(token: str) -> str:
    token = token.replace("\\\n", "").strip('"').replace("*10^", "e")
    return repr(float(Fraction(token))) if re.fullmatch(r"-?\d{1,300}/[1-9]\d{0,300}", token) else token


def _depth(item: Any) -> int:
    depth = 0
    while isinstance(item, _List) and item.items:
        depth, item = depth + 1, item.items[0]
    return depth


def _table(path: Path, table: Any) -> Table:
    if not isinstance(table, _List) or not table.items:
        raise error_at(path, table.line, "this is no list of numbers: give one")
    rows: list[Row] = []
    for item in table.items:
        cells = item.items if isinstance(item, _List) else [item]
        is_alike = type(item) is type(table.items[0]) and (not rows or len(cells) == len(rows[0].fields))
        if not (is_alike and cells and all(isinstance(cell, Row) for cell in cells)):
            raise error_at(path, item.line, "the lists differ in length or depth: give a list, or a table")
        rows.append(Row(item.line, [cell.fields[0] for cell in cells]))
    has_names = len(rows) > 1 and all(cell[:1].isalpha() for cell in rows[0].fields) and isinstance(item, _List)
    return Table(path, rows[1:], rows[0].fields) if has_names else Table(path, rows)
