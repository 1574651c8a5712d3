"""Drawing from any density, by its inverse distribution function."""

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev, polynomial

from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.evaluation import kernel_of
from hrsym.kernels.integrand import Integrand
from hrsym.kernels.layout import Layout
from hrsym.kernels.nodes import Integral
from hrsym.kernels.quantiles import Quantiles, invert, quantiles_of
from hrsym.kernels.survey import as_function
from hrsym.kernels.types import Array, Expr
from hrsym.machine.compiled import bare
from hrsym.machine.properties import cached_property
from hrsym.model.pieces import Piece, u
from hrsym.simulation.streams import Stream
from hrsym.symbols import x

_CELLS = 4096  # of equal weight, each with a polynomial of degree five
_FIT, _CHECK = (1 + chebyshev.chebpts2(6)) / 2, (1 + chebyshev.chebpts1(5)) / 2
_CELL_ERROR = 1e-8  # of a cell's width, and so 2e-12 of the weight
_LOCAL_BATCH = 1024  # starts whose laws are inverted at once


def local(value: Expr, starts: Array) -> Array:
    """A law's parameter at these starts."""
    return as_function(value, x)(starts) if value.has(x) else FLOAT.number(value)


@bare
def _from_cells(cells: Array, out: Array, missed: Array, shares: Array) -> int:
    """Turn uniform numbers into draws. Lists those whose cell has no polynomial, with their numbers."""
    count = 0
    for k in range(len(out)):
        share = out[k]
        cell = np.uint32(share * _CELLS)
        c, y = cells[cell], share * _CELLS - cell
        out[k] = draw = c[0] + y * c[1] + y * y * (c[2] + y * c[3] + y * y * (c[4] + y * c[5]))
        if draw != draw:
            missed[count], shares[count] = k, share
            count += 1
    return count


class Curve:
    def __init__(self, piece: Piece) -> None:
        self.piece = piece
        self._integrand = Integrand(piece.shape, u, piece.lo, piece.hi, kernel_of)
        self._varies = sp.Tuple(piece.shape, piece.lo, piece.hi).has(x)

    def mass(self, starts: Array, lo: Array, hi: Array) -> Array:
        """∫ shape from lo to hi, at each start."""
        if not self._varies and np.ndim(lo) == np.ndim(hi) == 0 and (lo, hi) == self._range:
            return self._whole_mass
        return self._integral(starts, lo, hi)

    def _integral(self, starts: Array, lo: Array, hi: Array) -> Array:
        symbols = sp.symbols("lower upper", real=True)
        ends = [
            sp.sympify(float(np.min(end))) if np.isinf(end).all() else symbol for end, symbol in zip((lo, hi), symbols)
        ]
        # A rounded singular end would lose its weight, so the piece's own end takes its place.
        for k, (end, exact_end) in enumerate(((lo, self.piece.lo), (hi, self.piece.hi))):
            ends[k] = exact_end if np.all(end == local(exact_end, starts)) else self.piece.clip(ends[k])
        given = (0.0 if starts is None or not self._varies else starts, lo, hi)
        return as_function(Integral(self.piece.shape, (u, *ends)), x, *symbols)(*given)

    @cached_property
    def _range(self) -> tuple[float, float]:
        return FLOAT.number(self.piece.lo), FLOAT.number(self.piece.hi)

    @cached_property
    def _whole_mass(self) -> float:
        return float(self._integral(None, *self._range))

    def _quantiles_at(self, starts: Array | None) -> Quantiles:
        values, rows = ({}, 1) if starts is None else ({x: starts}, len(starts))
        with FLOAT.working():
            return quantiles_of(Layout(self._integrand, values, rows, FLOAT))

    @cached_property
    def _tables(self) -> tuple[Quantiles, Array]:
        """The exact inverse, and polynomials that match it. A cell that holds a tail or a gap has NaN instead."""
        exact = self._quantiles_at(None)
        places = ((np.arange(_CELLS)[:, None] + np.r_[_FIT, _CHECK]) / _CELLS).ravel()
        invert(exact, np.zeros(len(places), int), places)
        fitted, checked = np.split(places.reshape(_CELLS, -1), [len(_FIT)], axis=1)
        cells = polynomial.polyfit(_FIT, (fitted - fitted[:, :1]).T, len(_FIT) - 1)
        cells[0] += fitted[:, 0]
        allowed = _CELL_ERROR * np.ptp(fitted, axis=1) + 4 * FLOAT.eps * abs(fitted[:, 0])
        cells[0, ~(abs(polynomial.polyval(_CHECK, cells) - checked).max(axis=1) <= allowed)] = np.nan
        return exact, np.ascontiguousarray(cells.T)

    def draw(self, stream: Stream, out: Array, starts: Array = None) -> None:
        stream.fill_uniform(out, 0.0, 1.0)
        if self._varies:
            for first in range(0, len(out), _LOCAL_BATCH):
                distinct, which = np.unique(starts[first : first + _LOCAL_BATCH], return_inverse=True)
                invert(self._quantiles_at(distinct), which, out[first : first + _LOCAL_BATCH])
            return
        (exact, cells), missed, shares = self._tables, np.empty(len(out), int), np.empty(len(out))
        count = _from_cells(cells, out, missed, shares)
        invert(exact, np.zeros(count, int), shares[:count])
        out[missed[:count]] = shares[:count]
