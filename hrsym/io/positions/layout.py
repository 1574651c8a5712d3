"""Where a text table begins, and how its lines split into fields."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from hrsym.errors import ModelError
from hrsym.io.expressions import NUMBER
from hrsym.io.positions.names import names_a_quantity, words
from hrsym.io.positions.table import Line, error_at, number_in

COMMENT = re.compile(r"\s*(?:[#!%@]+|//|(?=sep=))")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_REMARK = re.compile(r"(?<![^\W\d])(?<![^\W\d] )[#!].*|[#!][^,;\t]*$")  # "rod #1,0.5" holds none
_DAMAGED = re.compile(r"[^a-z]*\d[^a-z]*|[-+.]?\d\S*|\w+ +[-+]?\d*[.,]\d+|n/?a|null|none|\?", re.IGNORECASE)
_DELIMITER = re.compile("[;,\t]")
_PREAMBLE = 50  # lines, within which a header may follow settings


class Dialect(NamedTuple):
    separator: str  # a space stands for any blanks
    decimal: str

    def fields(self, text: str) -> list[str]:
        if '"' in text:
            text = re.sub(r"\s+", " ", text.strip()) if self.separator == " " else text
            found = next(csv.reader([text[: csv.field_size_limit()]], delimiter=self.separator, skipinitialspace=True))
        else:
            found = text.split(None if self.separator == " " else self.separator)
        found = [field.strip(" \t\"'") for field in found]
        while found and not found[-1]:
            found.pop()
        return found


def content(lines: list[Line]) -> list[Line]:
    """Without blank lines and comments."""
    found = []
    for number, text in lines:
        text = _SPREADSHEET_ERROR.sub("n/a", text) if "#" in text else text
        if text.strip(' \t,;"') and not COMMENT.match(text):
            found.append(Line(number, _REMARK.sub("", text) if "#" in text or "!" in text else text))
    return found


def _cells(text: str) -> list[str]:
    return [cell.strip(" \"'") for cell in (_DELIMITER.split(text) if _DELIMITER.search(text) else text.split())]


def _numeric(text: str) -> list[bool]:
    return [number_in(cell) is not None or cell.lower() in ("nan", "inf", "-inf") for cell in _cells(text) if cell]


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
    if "=" in text or not any(re.fullmatch(NUMBER, word) for word in re.split(r"""[;,\s"']+""", text)):
        return False
    own, theirs = _cells(text), _cells(following)
    if _DELIMITER.search(text):
        alike = len(own) == len(theirs) and any(_numeric(text)) and not names_a_quantity(own)
    else:
        alike = _numeric(text) == _numeric(following) or (len(own) == len(theirs) and all(map(_is_data, own)))
    return alike or any(is_header(line.text) and len(_cells(line.text)) == len(theirs) for line in earlier)


def first_row(path: Path, lines: list[Line]) -> int:
    """Its index. Above it stand titles, settings, a count and the header."""
    first = next((k for k, line in enumerate(lines) if _is_data(line.text)), None)
    if first is None and lines and any(_numeric(lines[-1].text)) and len(lines) > 1:  # each row holds a word
        first = len(lines) - 1
    if first is None:
        raise ModelError(f"{path} holds no numbers: give one position a line")
    while first and _belongs(lines[first - 1].text, lines[: min(first - 1, _PREAMBLE)], lines[first].text):
        first -= 1
    if any(is_header(line.text) for line in lines[:first]):
        return first
    for k, line in enumerate(lines[first : min(first + _PREAMBLE, len(lines) - 1)], first):
        if is_header(line.text) and len(_cells(line.text)) >= len(_cells(lines[k + 1].text)) - 1:
            return k + first_row(path, lines[k:])
        if all(_numeric(line.text)) and not (k == first and line.text.strip().isdigit()):
            break
    return first


def _separator(body: list[Line]) -> str | None:
    """A semicolon or a tab, unless it only strays into a few cells of a table with commas."""
    commas = sum("," in line.text for line in body)
    for mark, pattern in ((";", re.compile(";")), ("\t", re.compile(r"\S\t+\S"))):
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
            doubt = f"the comma in {line.strip()!r:.80} may be a decimal mark or a separator"
            raise error_at(path, number, f'{doubt}: say decimal = "," or "."')
    commas_separate = "," in text and (decimal != "," or quoted)
    return Dialect(separator or ("," if commas_separate else " "), decimal or ".")
