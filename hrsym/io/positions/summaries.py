"""Last rows that sum up the others, and so are no rods."""

import math
import re

import numpy as np

from hrsym.io.positions.cells import SAMPLE, Row, numeral, odd_cells
from hrsym.io.positions.names import without_unit

_LABEL = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|σ|∑|mean|average|avg|median|sd|sem|std|st(d|andard)?\.? ?dev(iation)?"
    r"|variance|min(imum)?|max(imum)?|count|all)( values?)?[.:= ]*"
)
_LEAST_EVIDENCE = 6  # digits and terms together, from which an exact sum is no coincidence
_RARE = 1e-3  # the chance of a coincidence within rounding


def is_summary(row: Row) -> bool:
    return any(cell[:1] > "9" and _LABEL.fullmatch(without_unit(cell)) for cell in row.fields[:2])


def _last_place(text: str) -> float:
    mantissa, _, exponent = text.partition("e")
    return float(10 ** min(float(exponent or 0) - len(mantissa.partition(".")[2]), 300.0))


def doubt_about_last(rows: list[Row], column: int, decimal: str) -> str:
    """Why the last row may be a summary, though it has no known label. Empty if there is no reason."""
    texts = [numeral(row.cell(column), decimal) or "" for row in rows[:-1]]
    if len(rows) < 3 or not rows[-1].line or not all(texts):
        return ""
    odd = odd_cells(rows[-1], rows[-SAMPLE:-1], decimal)
    if any(odd):
        return f"{max(odd)!r:.40} stands where the rods have a number: remove the line if it is a total, or mend it"
    if not (own := numeral(rows[-1].cell(column), decimal)):
        return ""
    others, last = np.array(texts, float), float(own)
    steps, spread = np.diff(np.r_[others, last]), float(np.ptp(others))
    if np.allclose(steps, steps[0], rtol=1e-9, atol=0):
        return ""
    unit, own_unit = np.median([*map(_last_place, texts[-SAMPLE:])]), _last_place(own)
    rounding, outside = own_unit / 2 + unit * math.sqrt(len(others)), max(last - others.max(), others.min() - last)
    digits = len(f"{abs(last):.12e}".partition("e")[0].replace(".", "").strip("0"))
    is_exact = math.isclose(last, others.sum(), rel_tol=1e-12)
    is_telling = rounding < _RARE * spread or (outside > spread and rounding < abs(last) / 100) or odd
    if (is_exact and digits + np.count_nonzero(others) >= _LEAST_EVIDENCE) or (
        is_telling and abs(last - others.sum()) <= rounding + 1e-12 * abs(last)
    ):
        return "this is the sum of the rows above: remove it, or move it up if it is a rod"
    breaks_order = len(others) > 2 and (steps[:-1] > 0).all() and own_unit + unit < spread / 10
    if (breaks_order or odd) and abs(last - others.mean()) <= (own_unit + unit) / 2 + 1e-12 * abs(last):
        return "this is the mean of the rows above: remove it, or move it up if it is a rod"
    return ""
