"""A file's text, however an editor, a spreadsheet or a compressor has saved it."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from hrsym.errors import ModelError
from hrsym.limits import LIMITS, within
from hrsym.machine.files import explained

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_GZIP = b"\x1f\x8b"


def read_bytes(path: Path) -> bytes:
    most = LIMITS["file size"] + 1
    with explained("read", path), path.open("rb") as file:
        try:
            raw = gzip.open(file).read(most) if file.peek(2).startswith(_GZIP) else file.read(most)  # noqa: SIM115
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise ModelError(f"{path} is a damaged gzip file: copy it again") from None
    within("file size", len(raw), f"cut {path} down to one frame")
    return raw


def decoded(raw: bytes, path: Path) -> str:
    """The text, in whichever encoding it is marked with or shows, with plain line ends and spaces."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    text = raw.decode(encoding, errors="replace")  # numbers read the same in every code page, so none is guessed
    if "\0" in text:
        raise ModelError(f"{path} is not a text file: save it as text, CSV or .npy")
    return re.sub(r"\r*\n|\r", "\n", text).translate(_LOOKALIKES)
