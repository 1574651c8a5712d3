"""Text and position files, as editors, spreadsheets and Fortran save them."""

import codecs
import csv
import os
import re
import unicodedata
from pathlib import Path

import numpy as np

from hrsym.errors import ModelError, unknown
from hrsym.io.expressions import NUMBER
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.model.values import floats

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_POSITION_NAMES = re.compile(r"(x|pos|positions?|cent(re|er)s?)(_?i)?(\s*[\[(].*)?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_DAMAGED = re.compile(r"[^a-z]*\d[^a-z]*|[-+.]?\d\S*|\w+ +[-+]?\d*[.,]\d+|n/?a|null|none|\?", re.IGNORECASE)
Row = tuple[int, list[str]]  # a line's number and its fields


def read_bytes(path: Path) -> bytes:
    try:
        within("file size", path.stat().st_size, "give a smaller file")
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None


def decoded(raw: bytes, path: Path) -> str:
    """The text, in whichever encoding it is marked with or shows, with plain line ends and spaces."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    text = raw.decode(encoding, errors="replace")  # numbers read the same in every code page, so none is guessed
    if "\0" in text:
        raise ModelError(f"{path} is not a text file: save it as text, CSV or .npy")
    return re.sub(r"\r*\n|\r", "\n", text).translate(_LOOKALIKES)


def read_positions(
    path: str | os.PathLike[str], *, column: str | int | None = None, decimal: str | None = None
) -> Array:
    """The positions in a text, CSV or .npy file.

    `column` is a header's name, a number from 1, or "all". `decimal` is "." or ",". Both are needed only where the
    file is ambiguous, and the error then says so.
    """
    path = Path(path)
    raw = read_bytes(path)
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, (".", ","))
    if raw.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return _from_npy(path, column)
    text = _SPREADSHEET_ERROR.sub("n/a", unicodedata.normalize("NFKC", decoded(raw, path)))
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    lines = [(k, re.split("[#!]", line)[0]) for k, line in lines if not re.match(r"\s*([#!%]|//|sep=)", line)]
    first = next((i for i, (_, line) in enumerate(lines) if _is_data(line)), None)
    if first is None:
        raise ModelError(f"{path} holds no numbers: give one position a line")
    while first and _is_damaged_row(lines[first - 1][1], [line for _, line in lines[: first - 1]], lines[first][1]):
        first -= 1
    above, body = [line for _, line in lines[:first]], lines[first:]
    named = [line for line in above if _names_positions(line)]
    heading = (named or above or [""])[-1]  # a row of units may follow the names
    separator, decimal = _dialect(path, heading, body, decimal)
    rows = [(k, _fields(line, separator)) for k, line in body]
    cells = _chosen(path, _fields(heading, separator), rows, column)
    return floats([_value(path, k, cell, decimal) for k, cell in cells], str(path))


def _from_npy(path: Path, column: str | int | None) -> Array:
    try:
        table = np.load(path, allow_pickle=False, mmap_mode="r")
    except (ValueError, OSError, EOFError):
        raise ModelError(f"{path} is not a plain NumPy array: save numbers with numpy.save") from None
    if isinstance(column, int) and table.ndim == 2 and 1 <= column <= table.shape[1]:
        table = table[:, column - 1]
    if np.squeeze(table).ndim > 1 and column != "all":
        raise ModelError(f"{path} has shape {table.shape}: say which column holds the positions, with column = 1")
    return floats(table.astype(str).astype(float) if table.dtype == np.float32 else table, str(path)).ravel()


def _is_data(line: str) -> bool:
    """Whether a line is a row, and no title. A damaged first row counts as one, or it would be lost in silence."""
    in_fields = bool(re.search(r"[;,\t]", line))
    words = [word.strip(" \"'") for word in (re.split(r"[;,\t]", line) if in_fields else line.split()) if word.strip()]
    numeric = [bool(re.fullmatch(rf"{NUMBER}|nan|-?inf", word, re.IGNORECASE)) for word in words]
    in_table = in_fields and any(numeric) and not re.search(r"[a-z] +\w|=", line)
    return all(numeric) or in_table or bool(_DAMAGED.fullmatch(line.strip(" \t\"'")))


def _names_positions(line: str) -> bool:
    return any(_POSITION_NAMES.fullmatch(name.strip(' "')) for name in re.split("[;,\t]", line))


def _is_damaged_row(line: str, earlier: list[str], following: str) -> bool:
    """Whether a line above the rows is one of them: it has a number, and follows the header or has their shape."""
    if _names_positions(line) or not any(re.fullmatch(NUMBER, word) for word in re.split(r"""[;,\s"']+""", line)):
        return False
    own, theirs = (re.split("[;,\t]", text) for text in (line, following))
    alike = len(own) == len(theirs) and any(re.fullmatch(NUMBER, field.strip(" \"'")) for field in own)
    return alike or any(map(_names_positions, earlier))


def _dialect(path: Path, heading: str, body: list[tuple[int, str]], decimal: str | None) -> tuple[str, str]:
    """The separator (a space stands for any blanks) and the decimal mark."""
    text = "\n".join(line for _, line in body)
    with_comma = [(k, line.strip()) for k, line in body if re.search(r"\d,\d", line)]
    separator = ";" if ";" in text else "\t" if re.search(r"\S\t+\S", text) else None
    quoted = bool(re.search(r'"[^",]*\d,\d[^",]*"', text))
    if decimal is None and with_comma:
        if separator or quoted:
            decimal = ","
        elif "." in text or any(len(re.findall(",", word)) > 1 for word in text.split()) or "," in heading.strip(" ,"):
            decimal = "."
        elif heading and len(heading.split()) == 1 and not all(re.search(r",\d{3}$", line) for _, line in with_comma):
            decimal = ","
        else:
            k, line = with_comma[0]
            raise ModelError(
                f"{path}, line {k}: the comma in {line!r} may be a decimal mark or a separator: say decimal = "
                '"," or "."'
            )
    commas_separate = "," in text and (decimal != "," or quoted)
    return separator or ("," if commas_separate else " "), decimal or "."


def _fields(line: str, separator: str) -> list[str]:
    fields = (
        line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    )
    fields = [field.strip(" \t\"'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _chosen(path: Path, names: list[str], rows: list[Row], column: str | int | None) -> list[tuple[int, str]]:
    width = max(len(fields) for _, fields in rows)
    filled = [i for i in range(width) if any(i < len(fields) and fields[i] for _, fields in rows)]
    names = names if len(names) >= width else []
    named = [i for i, name in enumerate(names[:width]) if _POSITION_NAMES.fullmatch(name)]
    if column == "all" or (column is None and not named and len(rows) == 1):
        return [(k, cell) for k, fields in rows for cell in fields if cell]
    if isinstance(column, str):
        if column not in names:
            raise unknown(f"column of {path}", column, [*names, "all"])
        index = names.index(column)
    elif column is not None:
        index = column - 1
    elif len(filled) == 1 or len(named) == 1:
        index = (filled if len(filled) == 1 else named)[0]
    else:
        k = next(k for k, fields in rows if len(fields) == width)
        raise ModelError(
            f'{path}, line {k}: there are {width} columns: say which holds the positions, with column = 1 or "all"'
        )
    for k, fields in rows:
        if not 0 <= index < len(fields) or len(fields) > len(rows[0][1]):
            raise ModelError(
                f"{path}, line {k}: {len(fields)} fields do not fit column {index + 1} of the table: mend the line"
            )
    return [(k, fields[index]) for k, fields in rows]


def _value(path: Path, line: int, cell: str, decimal: str) -> float:
    numeral = cell.replace(decimal, ".") if decimal == "." or "." not in cell else ""
    numeral = re.sub(r"(?<=\.\d)(\d*)([+-]\d{3})$", r"\1e\2", numeral)  # Fortran drops the letter of a long exponent
    if not re.fullmatch(NUMBER, numeral):
        raise ModelError(
            f"{path}, line {line}: {cell!r} is not a number with the decimal mark {decimal!r}: mend or remove it"
        )
    return float(numeral.lower().replace("d", "e"))
