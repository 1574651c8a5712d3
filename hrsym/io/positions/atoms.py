"""The files of molecular dynamics: LAMMPS dumps, xyz and extended xyz. Numbers keep the file's own units."""

import re
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from hrsym.io.positions.cells import Line, Row, error_at, number_in
from hrsym.io.positions.names import names_a_quantity, words
from hrsym.io.positions.table import Frame, Table
from hrsym.kernels.types import Array

_ITEM = re.compile(r"\s*ITEM: *(TIMESTEP|NUMBER OF ATOMS|BOX BOUNDS|ATOMS|\w+)(.*)")
_PROPERTIES = re.compile(r"""\bProperties\s*=\s*["']?((?:\w+:[SRIL]:\d{1,3}\b:?)+)""", re.IGNORECASE)
_VECTORS = {"pos": "", "positions": "", "vel": "v", "velo": "v", "velocity": "v", "velocities": "v", "momenta": "p"}
_COUNT = re.compile(r"\s*\d{1,12}\s*")
_PREAMBLE = 20  # lines, within which a format shows


class _XyzFrame(NamedTuple):
    count_line: Line
    comment: str
    atoms: list[Line]


def _table(path: Path, lines: list[Line], names: list[str], decimal: str | None) -> Table:
    rows = [Row(number, text.split()) for number, text in lines]
    for line, fields, _ in rows:
        if len(fields) != len(names):
            raise error_at(path, line, f"{len(fields)} fields stand in a table of {len(names)} columns: mend the line")
    has_commas = any(re.search(r"\d,\d", text) for _, text in lines)  # as C prints in some locales
    return Table(path, rows, names, decimal or ("," if has_commas else "."), in_space=True)


def _require_count(path: Path, count: Line, atoms: list[Line]) -> None:
    if not atoms or not _COUNT.fullmatch(count.text) or int(count.text) != len(atoms):
        mismatch = f"the count is {count.text.strip():.20}, but {len(atoms)} atoms follow"
        raise error_at(path, count.number, f"{mismatch}: mend the count, or complete the frame")


def _with_column(table: Table, name: str, values: Array) -> Table:
    cells = (repr(float(value)).replace(".", table.decimal) for value in values)
    rows = [Row(row.line, [*row.fields, cell]) for row, cell in zip(table.rows, cells)]
    return replace(table, rows=rows, names=[*table.names, name])


def _exactly(values: Array) -> list[Fraction]:
    return [Fraction(repr(float(value))) for value in values]


def of_lammps(path: Path, lines: list[Line], decimal: str | None) -> list[Frame]:
    """Nothing, unless the lines are a dump."""
    if not any(_ITEM.match(line.text) for line in lines[:_PREAMBLE]):
        return []
    lines = [line for line in lines if line.text.strip() and not line.text.lstrip().startswith("#")]
    starts = [k for k, line in enumerate(lines) if "ITEM:" in line.text and _ITEM.match(line.text)]
    frames: list[dict[str, list[Line]]] = [{}]
    for start, stop in pairwise([*starts, len(lines)]):
        if "ATOMS" in frames[-1]:
            frames.append({})
        frames[-1][_ITEM.findall(lines[start].text)[0][0]] = lines[start:stop]
    return [
        Frame(min(item[0].number for item in items.values()), partial(_dump, path, items, decimal)) for items in frames
    ]


def _dump(path: Path, items: dict[str, list[Line]], decimal: str | None) -> Table:
    if "ATOMS" not in items or len(items.get("NUMBER OF ATOMS", ())) != 2:
        line = min(item[0].number for item in items.values())
        raise error_at(path, line, "this frame lacks its atoms or their number: is the file cut short?")
    heading, *atoms = items["ATOMS"]
    _require_count(path, items["NUMBER OF ATOMS"][1], atoms)
    table = _table(path, atoms, heading.text.split()[2:], decimal)
    for axis, name in ((axis, letter + kind) for axis, letter in enumerate("xyz") for kind in ("s", "su")):
        if name in table.names and (unscaled := name.replace("s", "")) not in table.names:
            lo, hi = _bounds(table, items.get("BOX BOUNDS", [heading]), axis)
            shares = _exactly(table.column(table.names.index(name)))
            table = _with_column(table, unscaled, [lo + share * (hi - lo) for share in shares])
    if "id" not in table.names:
        return table
    order = table.column(table.names.index("id")).argsort(kind="stable")  # a parallel run writes them in any order
    return replace(table, rows=[table.rows[k] for k in order])


def _bounds(table: Table, item: list[Line], axis: int) -> list[Fraction]:
    box = [
        [table.number(number, cell.replace(".", table.decimal)) for cell in text.split()] for number, text in item[1:]
    ]
    if len(box) != 3 or "abc" in item[0].text or any(len(row) < 2 or any(row[2:]) for row in box):
        raise table.error(item[0].number, "scaled coordinates need the bounds of an upright box: dump x, not xs")
    return _exactly(box[axis][:2])


def _is_atom(line: Line, decimal: str | None) -> bool:
    fields = line.text.replace(",", "." if decimal != "." else ",").split()
    return len(fields) >= 4 and all(number_in(field) is not None for field in fields[1:4])


def of_xyz(path: Path, lines: list[Line], decimal: str | None) -> list[Frame]:
    """Nothing, unless the lines are a count, a comment and atoms. A count above a header and its table is not that."""
    start = next((k for k, line in enumerate(lines[:_PREAMBLE]) if _COUNT.fullmatch(line.text)), None)
    if start is None or any(_is_atom(line, decimal) for line in lines[:start]):
        return []
    frames = _xyz_frames(lines[start:], decimal)
    _, comment, atoms = frames[0]
    if not (atoms and (_PROPERTIES.search(comment) or _is_atom(atoms[0], decimal))):
        return []
    fields, names = atoms[0].text.split(), words(comment.lstrip("# "))
    has_types = "Timestep" in comment or ("=" in comment and len({atom.text.split()[0] for atom in atoms}) < len(atoms))
    is_marked = "xyz" in "".join(path.suffixes).lower() or has_types or number_in(fields[0]) is None
    is_header = len(names) == len(fields) and any(name.lower() in ("x", "v", "vx") for name in names)
    if not _PROPERTIES.search(comment) and (not is_marked or (is_header and names_a_quantity(names[:1] + names[2:4]))):
        return []
    return [Frame(frame.count_line.number, partial(_xyz, path, *frame, decimal)) for frame in frames]


def _xyz_frames(lines: list[Line], decimal: str | None) -> list[_XyzFrame]:
    """A comment may be blank, or a number."""
    frames: list[_XyzFrame] = []
    for line in lines:
        if frames and line.number == frames[-1].count_line.number + 1:
            frames[-1] = _XyzFrame(frames[-1].count_line, line.text, [])
        elif _COUNT.fullmatch(line.text):
            frames.append(_XyzFrame(line, "", []))
        elif line.text.strip() and not line.text.lstrip().startswith("#"):
            count, comment, atoms = frames[-1]
            if atoms or comment.strip() or _is_atom(line, decimal):
                atoms.append(line)
            else:  # blank lines have come between
                frames[-1] = _XyzFrame(count, line.text, atoms)
    return frames


def _xyz(path: Path, count: Line, comment: str, atoms: list[Line], decimal: str | None) -> Table:
    _require_count(path, count, atoms)
    if properties := _PROPERTIES.search(comment):
        names = [name for entry in re.findall(r"(\w+):\w:(\d+)", properties[1]) for name in _components(*entry)]
    else:
        names, width = ["element", "x", "y", "z"], len(atoms[0].text.split())
        stated = words(comment.lstrip("# "))
        is_named = len(stated) == width and [name.lower() for name in stated[1:4]] == names[1:]
        names += stated[4:] if is_named else [f"column {k + 1}" for k in range(4, width)]
    table = _table(path, atoms, names, decimal)
    if "px" not in names or "vx" in names:
        return table
    if "masses" not in names:
        return replace(table, hint='. The file has momenta, but no masses: for unit masses give column = "px"')
    masses = table.column(names.index("masses"))
    for axis in "xyz" if masses.all() else "":
        table = _with_column(table, f"v{axis}", table.column(names.index(f"p{axis}")) / masses)
    return table


def _components(name: str, columns: str) -> list[str]:
    if columns == "3":
        return [_VECTORS.get(name.lower(), f"{name}_") + axis for axis in "xyz"]
    return [name] if columns == "1" else [f"{name}_{k + 1}" for k in range(int(columns))]
