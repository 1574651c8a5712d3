"""Position files. Each format is recognised by its contents and becomes tables, one for each frame."""

import os
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

from hrsym.errors import ModelError, unknown
from hrsym.io.positions import arrays, atoms, delimited
from hrsym.io.positions.cells import Line
from hrsym.io.positions.names import POSITIONS, VELOCITIES, Quantity
from hrsym.io.positions.table import Frame, Table
from hrsym.io.text import decoded, read_bytes
from hrsym.kernels.types import Array, Floats
from hrsym.machine.files import checked_path
from hrsym.model.values import whole


def read_positions(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    decimal: str | None = None,
    frame: int | str | None = None,
    header: bool | None = None,
) -> Floats:
    r"""The positions $X_1, \dots, X_N$ in a table, a LAMMPS dump, an xyz file, a Mathematica list or a `.npy` file.

    An option is needed only where the file is ambiguous, and the error then asks for it.

    Args:
        path: The file. Its format is told from its contents.
        column: A name, a number from 1, or `"all"`.
        decimal: `"."` or `","`.
        frame: A number from 1, −1 for the last, or `"all"`.
        header: Whether a first line of numbers is a header or a count, and so no rod.

    Returns:
        An array, in the file's own order and units.

    Example:
        >>> import hrsym as hr
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp(), "rods.csv")
        >>> _ = path.write_text("x,v\n0.5,2\n1.75,-1\n")
        >>> hr.read_positions(path).tolist()
        [0.5, 1.75]
    """
    return _read(POSITIONS, checked_path(path), column, decimal, frame, header)


def read_velocities(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    decimal: str | None = None,
    frame: int | str | None = None,
    header: bool | None = None,
) -> Floats:
    r"""The velocities $V_1, \dots, V_N$ in a file, in the order of `read_positions`.

    Args:
        path: The file.
        column: A name, a number from 1, or `"all"`.
        decimal: As for `read_positions`.
        frame: Likewise.
        header: Likewise.

    Returns:
        An array.

    Example:
        >>> import hrsym as hr
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp(), "rods.csv")
        >>> _ = path.write_text("x,v\n0.5,2\n1.75,-1\n")
        >>> hr.read_velocities(path).tolist()
        [2.0, -1.0]
    """
    return _read(VELOCITIES, checked_path(path), column, decimal, frame, header)


def _read(quantity: Quantity, path: Path, column: Any, decimal: Any, frame: Any, header: Any) -> Array:
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, (".", ","))
    if header is not None and not isinstance(header, bool):
        raise ModelError(f"header = {header!r} is no line number: say whether there is one, with True or False")
    column = column if column is None or isinstance(column, str) else whole(column, "column", 1)
    frame = frame if frame is None or (isinstance(frame, str) and frame == "all") else whole(frame, "frame", None)
    frames = _frames(path, decimal, header, frame is not None)
    if frame is not None and len(frames) == 1 and column is None and (table := frames[0].read()).is_matrix:
        frames, column = table.rows_as_frames(), "all" if frame == "all" and not table.names else None
    return _chosen(path, frames, frame).values(quantity, column)


def _frames(path: Path, decimal: str | None, header: bool | None, wants_frame: bool) -> list[Frame]:
    raw = read_bytes(path)
    if raw.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return arrays.of_npy(path, raw)
    text = unicodedata.normalize("NFKC", decoded(raw, path))
    lines = [Line(number, line) for number, line in enumerate(text.split("\n"), 1)]
    return (
        atoms.of_lammps(path, lines, decimal)
        or arrays.of_lists(path, text)
        or atoms.of_xyz(path, lines, decimal)
        or delimited.of_table(path, lines, decimal, header, wants_frame)
    )


def _chosen(path: Path, frames: list[Frame], frame: int | str | None) -> Table:
    if isinstance(frame, str):
        first, *others = (each.read() for each in frames)
        if unlike := [table for table in others if table.names != first.names]:
            raise first.error(unlike[0].rows[0].line, "this frame has other columns than the first: choose one frame")
        return replace(first, rows=[row for table in (first, *others) for row in table.rows])
    choices = f"frame = 1 to {len(frames)}, or -1 for the last" if len(frames) > 1 else "frame = 1"
    if frame is None and len(frames) > 1:
        place = f"{path}, line {frames[1].line}" if frames[1].line else path
        raise ModelError(f"{place}: a second of {len(frames)} frames begins: say which to read, with {choices}")
    if frame is not None and not 0 < abs(frame) <= len(frames):
        raise ModelError(f"{path} has no frame {frame}: give {choices}")
    return frames[frame - (frame > 0) if frame else 0].read()
