"""Where a text table begins, and how its lines split into fields."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from hrsym.errors import ModelError
from hrsym.io.expressions import NUMBER
from hrsym.io.positions.cells import NO_VALUE, SAMPLE, SPREADSHEET_ERROR, Line, Row, error_at, number_in
from hrsym.io.positions.names import TIME, names_a_quantity, without_numbering, words

COMMENT = re.compile(
    rf"\s*(?:(?!{SPREADSHEET_ERROR.pattern})[#!%@]+|//|(?=sep=)|(?=(?i:{TIME.pattern})\s*[=:]\s*{NUMBER}\s*$))"
)
_REMARK = re.compile(r"(?<![^\W\d])(?<![^\W\d] )[#!].*|[#!][^,;\t]*$")  # "rod #1,0.5" holds none
_DAMAGED = re.compile(r"[^a-z]*\d[^a-z]*|[-+.]?\d\S*|\w+ +[-+]?\d*[.,]\d+|null|none|\?", re.IGNORECASE)
_DELIMITER = re.compile("[;,\t|]")


class Dialect(NamedTuple):
    separator: str  # a space stands for any blanks
    decimal: str

    def row(self, line: Line) -> Row:
        if '"' in (text := line.text):
            text = re.sub(r"\s+", " ", text.strip()) if self.separator == " " else text
            cells = next(csv.reader([text[: csv.field_size_limit()]], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = text.split(None if self.separator == " " else self.separator)
        fields = [field.strip(" \t\"'") for field in cells]
        while fields and not fields[-1]:
            fields.pop()
        return Row(line.number, fields, len(cells) - len(fields))


def content(lines: list[Line]) -> list[Line]:
    """Without blank lines and comments."""
    kept = []
    for number, text in lines:
        text = "nan" if text == '""' else text  # as pandas writes it in a lone column
        if text.strip(' \t,;"') and not COMMENT.match(text):
            has_remark = ("#" in text or "!" in text) and not SPREADSHEET_ERROR.search(text) and "1.#" not in text
            kept.append(Line(number, _REMARK.sub("", text) if has_remark else text))
    return kept


def comments(lines: list[Line]) -> list[Line]:
    return [Line(number, COMMENT.sub("", text, 1).strip(" ")) for number, text in lines if COMMENT.match(text)]


def _cells(text: str) -> list[str]:
    return [cell.strip(" \"'") for cell in (_DELIMITER.split(text) if _DELIMITER.search(text) else text.split())]


def _numeric(text: str) -> list[bool]:
    return [number_in(cell) is not None or bool(NO_VALUE.fullmatch(cell)) for cell in _cells(text) if cell]


def _is_data(text: str) -> bool:
    """Whether a line is a row, and no title. A damaged first row counts as one, or it would be lost in silence."""
    numeric = _numeric(text)
    in_table = _DELIMITER.search(text) and any(numeric) and not re.search(r"[a-z] +\w|=", text)
    return all(numeric) or bool(in_table or _DAMAGED.fullmatch(text.strip(" \t\"'")))


def is_header(text: str) -> bool:
    cells = _cells(text) if _DELIMITER.search(text) else words(text)
    return names_a_quantity(cells) and not any(_numeric(text)) and "=" not in text


def _belongs(text: str, earlier: list[Line], following: str) -> bool:
    """Whether a line above the rows is one of them: it has a number, and follows the header or has their shape."""
    cells, cells_below = _cells(text), _cells(following)
    follows_header = any(is_header(line.text) and len(_cells(line.text)) == len(cells_below) for line in earlier)
    if follows_header and all(re.fullmatch(r"\*+", cell) for cell in cells):  # Fortran's overflow
        return True
    has_number = any(re.fullmatch(NUMBER, word) for word in re.split(r"""[;,|\s"']+""", text))
    if not has_number or ("=" in text and "=" not in following):
        return False
    if _DELIMITER.search(text):
        return follows_header or (
            len(cells) == len(cells_below) and any(_numeric(text)) and not names_a_quantity(cells)
        )
    is_damaged = len(cells) == len(cells_below) and all(_is_data(cell) or set(cell) == {"*"} for cell in cells)
    is_alike = _numeric(text) == _numeric(following) and not _DELIMITER.search(following)
    return follows_header or is_damaged or is_alike


def first_row(path: Path, lines: list[Line], remarks: list[Line]) -> int:
    """Its index. Above it stand titles, settings, a count and the header."""
    first = next((k for k, line in enumerate(lines) if _is_data(line.text)), None)
    if first is None and len(lines) > 1 and any(_numeric(lines[-1].text)):  # each row holds a word
        first = len(lines) - 1
    if first is None:
        raise ModelError(f"{path} holds no table or list of numbers: give one position a line")
    headers = [line for line in remarks[:SAMPLE] if is_header(without_numbering(line.text))]
    while first and _belongs(lines[first - 1].text, lines[: min(first - 1, SAMPLE)], lines[first].text):
        if any(lines[first - 1].number < line.number < lines[first].number for line in headers):
            break
        first -= 1
    if any(is_header(line.text) for line in lines[:first]):
        return first
    for k, line in enumerate(lines[first : min(first + SAMPLE, len(lines) - 1)], first):
        if k and is_header(line.text) and len(_cells(line.text)) >= len(_cells(lines[k + 1].text)) - 1:
            return k + first_row(path, lines[k:], [])
        if all(_numeric(line.text)) and not (k == first and line.text.strip().isdigit()):
            break
    return first


def _separator(body: list[Line]) -> str | None:
    """A semicolon, a tab or a bar, unless it only strays into a few cells of a table with commas."""
    commas = sum("," in line.text for line in body)
    for mark, pattern in (
        (";", re.compile(";")),
        ("\t", re.compile(r"\S\t+\S")),
        ("|", re.compile(r"\d *\| *[-+.\d]")),
    ):
        if 2 * sum(mark in line.text and bool(pattern.search(line.text)) for line in body) > commas:
            return mark
    return None


def dialect_of(path: Path, heading: str, body: list[Line], decimal: str | None) -> Dialect:
    text, separator = "\n".join(line.text for line in body), _separator(body)
    with_comma = [line for line in body if re.search(r"\d,\d", line.text)] if "," in text else []
    quoted = bool(re.search(r'"[^",]*\d,\d[^",]*"', text))
    if decimal is None and with_comma:
        may_be_thousands = not re.search(r"(?<!\d)0,\d|\d{4},\d|\d,(\d\d?|\d{4,})(?!\d)", text)
        has_hundreds = bool(re.search(r"(?<![\d,.])\d{3}(?![\d,.])", text)) and separator != ";"
        if re.search(r"\d,\d{3}\.\d", text) and (separator or quoted):
            decimal = "."
        elif (separator or quoted) and not (may_be_thousands and has_hundreds):
            decimal = ","
        elif not (separator or quoted) and (
            "." in text or "," in heading.rstrip(" ,") or any(word.count(",") > 1 for word in text.split())
        ):
            decimal = "."
        elif len(words(heading)) == 1 and not may_be_thousands:
            decimal = ","
        else:
            number, line = with_comma[0]
            ambiguity = f"the comma in {line.strip()!r:.80} may be a decimal mark or a separator"
            raise error_at(path, number, f'{ambiguity}: say decimal = "," or "."')
    commas_separate = "," in text and (decimal != "," or quoted)
    return Dialect(separator or ("," if commas_separate else " "), decimal or ".")
