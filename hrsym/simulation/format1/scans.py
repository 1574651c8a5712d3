"""The landmarks with which checkpoints of format 1 were drawn. It is frozen: a change would change their numbers.

A scan can miss a narrow peak, so new runs never use it.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import sympy as sp

from hrsym.kernels.nodes import InverseFunction
from hrsym.kernels.types import Array, Expr
from hrsym.model.pieces import u

_MOST_PEAKS = 12


@lru_cache(maxsize=512)
def as_function(expr: Expr, *variables: Expr) -> Callable[..., Array]:
    """The expression as a NumPy function that broadcasts, and gives NaN where it is not real."""
    inverses = {node: sp.Dummy() for node in expr.atoms(InverseFunction)}
    plain = sp.lambdify([*variables, *inverses.values()], expr.xreplace(inverses), ["scipy", "numpy"])

    def function(*values: Array) -> Array:
        arrays = [np.asarray(value, float) for value in values]
        roots = [_invert(node, as_function(node.args[1], *variables)(*arrays)) for node in inverses]
        with np.errstate(all="ignore"):
            result = np.asarray(plain(*arrays, *roots))
        if np.iscomplexobj(result):
            result = np.where(result.imag == 0, result.real, np.nan)
        return result + np.zeros(np.broadcast(*arrays).shape)

    return function


def _invert(node: Expr, value: Array) -> Array:
    function, _, lo, hi = node.args
    f = as_function(function.expr, *function.variables)
    left, right = np.arcsinh(np.clip([float(lo), float(hi)], -1e18, 1e18))
    for _ in range(64):
        middle = (left + right) / 2
        low = f(np.sinh(middle)) < value
        left, right = np.where(low, middle, left), np.where(low, right, middle)
    return np.sinh(left)


def _linear_parts(shape: Expr) -> list[tuple[Expr, Expr]]:
    """Root and scale of each linear argument, as in erf((u − 3)/2) or (u − 3)**2."""
    found = []
    arguments = {arg for node in shape.atoms(sp.Function, sp.Pow) for arg in node.args if isinstance(arg, sp.Expr)}
    for argument in sorted(arguments, key=sp.default_sort_key):
        slope = argument.diff(u) if argument.has(u) and argument.is_polynomial(u) else u
        if not slope.has(u):
            found.append((-argument.subs(u, 0) / slope, 1 / sp.Abs(slope)))
    return found


def scan_points(shape: Expr, lo: float, hi: float) -> Array:
    """Points in (lo, hi) that resolve every scale around the places where the formula suggests structure."""
    centres = {0.0, lo, hi} | {float(root) for root, _ in _linear_parts(shape) if root.is_number}
    offsets = np.geomspace(1e-12, 1e12, 1500)
    points = [centre + sign * offsets for centre in centres if np.isfinite(centre) for sign in (1, -1)]
    if np.isfinite(hi - lo):
        points.append(np.linspace(lo, hi, 2001))
    grid = np.unique(np.concatenate(points))
    return grid[(grid > lo) & (grid < hi)]


def landmarks(shape: Expr, lo: Expr, hi: Expr) -> tuple[tuple[Expr, Expr], ...]:
    """Centres and widths of the density's features."""
    linear = _linear_parts(shape)
    if sp.Tuple(shape, lo, hi).free_symbols - {u}:
        return tuple(linear) or ((sp.S.Zero, sp.S.One),)
    grid = scan_points(shape, float(lo), float(hi))
    values = _values(shape, grid)
    marks = [(float(root), float(width)) for root, width in linear]
    rises = np.diff(np.r_[0, values, 0] * (1 + 1e-9 * np.arange(len(grid) + 2))) > 0
    peaks = np.flatnonzero(rises[:-1] & ~rises[1:])
    for peak in peaks[np.argsort(-values[peaks])][:_MOST_PEAKS]:
        distances = abs(grid[values < values[peak] / 2] - grid[peak])
        if distances.size and 1e-9 < distances.min() < 1e9:
            marks.insert(0, (grid[peak], distances.min()))
    if marks and values.any():  # quadrature looks 40 widths from a mark, so a slow tail needs wider ones
        centre, width = marks[0]
        reach = abs(grid[values > 1e-20 * values.max()] - centre).max()
        marks += [(centre, width * 300**k) for k in (1, 2, 3) if 40 * width * 300 ** (k - 1) < reach]
    kept: list[tuple[float, float]] = []
    for centre, width in marks:
        if not any(abs(centre - c) < 2 * w and 1 / 3 < width / w < 3 for c, w in kept):
            kept.append((centre, width))
    return tuple((sp.Rational(f"{c:.12g}"), sp.Rational(f"{w:.2g}")) for c, w in kept or [(0.0, 1.0)])


def _values(shape: Expr, grid: Array) -> Array:
    """The density on the grid."""
    values = as_function(shape, u)(grid)
    return np.where(np.isfinite(values) & (values > 0), values, 0.0)
