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
_EVEN = 1e-9  # relative: steps that agree so well are an even spacing, whose last row is a rod
_EXACT = 1e-12  # relative: the rounding of a sum in floats


def is_summary(row: Row) -> bool:
    return any(cell[:1] > "9" and _LABEL.fullmatch(without_unit(cell)) for cell in row.fields[:2])


def _last_place(text: str) -> float:
    mantissa, _, exponent = text.partition("e")
    return float(10 ** min(float(exponent or 0) - len(mantissa.partition(".")[2]), 300.0))


def why_last_is_summary(rows: list[Row], column: int, decimal: str) -> str:
    """Why the last row may be a summary, though it has no known label. Empty if there is no reason."""
    texts = [numeral(row.cell(column), decimal) or "" for row in rows[:-1]]
    if len(rows) < 3 or not rows[-1].line or not all(texts):
        return ""
    odd = odd_cells(rows[-1], rows[-SAMPLE:-1], decimal)
    if any(odd):
        return f"{max(odd)!r:.40} stands where the rods have a number: remove the line if it is a total, or mend it"
    if not (last_text := numeral(rows[-1].cell(column), decimal)):
        return ""
    others, last = np.array(texts, float), float(last_text)
    steps, spread = np.diff(np.r_[others, last]), float(np.ptp(others))
    if np.allclose(steps, steps[0], rtol=_EVEN, atol=0):
        return ""
    unit, last_unit = np.median([*map(_last_place, texts[-SAMPLE:])]), _last_place(last_text)
    rounding, outside = last_unit / 2 + unit * math.sqrt(len(others)), max(last - others.max(), others.min() - last)
    digits = len(f"{abs(last):.12e}".partition("e")[0].replace(".", "").strip("0"))
    is_exact = math.isclose(last, others.sum(), rel_tol=_EXACT)
    is_telling = rounding < _RARE * spread or (outside > spread and rounding < abs(last) / 100) or odd
    is_surely_sum = is_exact and digits + np.count_nonzero(others) >= _LEAST_EVIDENCE
    if is_surely_sum or (is_telling and abs(last - others.sum()) <= rounding + _EXACT * abs(last)):
        return "this is the sum of the rows above: remove it, or move it up if it is a rod"
    breaks_order = len(others) > 2 and (steps[:-1] > 0).all() and last_unit + unit < spread / 10
    if (breaks_order or odd) and abs(last - others.mean()) <= (last_unit + unit) / 2 + _EXACT * abs(last):
        return "this is the mean of the rows above: remove it, or move it up if it is a rod"
    return ""
