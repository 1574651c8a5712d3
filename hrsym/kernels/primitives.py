"""An integral of which only one limit varies, such as a distribution function inside another integral."""

from collections.abc import Callable
from functools import cache

import numpy as np
import sympy as sp

from hrsym.kernels import intervals as iv
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.circuit import symbols_of
from hrsym.kernels.cumulative import Cumulative
from hrsym.kernels.enclosures import Boxes, Scope, around, by_slope, is_thin, meet
from hrsym.kernels.integrand import Integrand
from hrsym.kernels.intervals import FARTHEST, HI, LEAST, LO, MID, MOST, RADIUS
from hrsym.kernels.kernel import KernelOf, Values, key_of
from hrsym.kernels.numbers import EPS, has_cancelled, numbers_of
from hrsym.kernels.panels import HORIZON
from hrsym.kernels.tables import Table
from hrsym.kernels.types import Array, Expr
from hrsym.machine.memory import Recent

_FEWEST = 24  # values, from which resolving the whole range pays
_TABLE_FROM = 4000
_LADDER = np.r_[0, 2.0 ** np.arange(-40, 10, 0.5), np.inf]  # distances into a tail, as shares of |y|


def _clip(limit: Expr, side: int) -> Expr:
    """The bound that Min (side 1) or Max (side −1) puts on a moving limit."""
    if isinstance(limit, sp.Min | sp.Max):
        fixed, moving = sorted(limit.args, key=lambda part: (len(symbols_of(part)), sp.count_ops(part)))[:2]
        return fixed if isinstance(limit, sp.Min if side > 0 else sp.Max) else _clip(moving, side)
    return side * sp.oo


class _Primitive:
    """∫ from a fixed limit to w, for given values of the parameters. Each side of that limit is resolved once."""

    def __init__(self, sides: Callable[[int], Integrand], fixed: float, values: Values, ar: Arithmetic) -> None:
        self.fixed, self.values, self.ar = fixed, values, Arithmetic(ar.digits, proving=ar.proving)
        self.side = cache(lambda side: Cumulative(sides(side), values, self.ar))
        self.table: Table | None = None

    def __call__(self, w: Array, ar: Arithmetic = FLOAT) -> Estimate:
        numbers = numbers_of(self.ar)
        found, floats = numbers.zeros(len(w)), numbers.floats(w)
        for side, rows in ((1, floats > self.fixed), (-1, floats < self.fixed)):
            if rows.any():
                value, found.size[rows] = self.side(side).beside(w[rows], -side)
                found.value[rows] = value * side
        undecided = np.isnan(floats) | ((floats == self.fixed) & bool(self.ar.digits))
        return numbers.widened(found, np.where(undecided, np.inf, -np.inf)) if undecided.any() else found


class Primitives:
    def __init__(self, expr: Expr, y: Expr, lo: Expr, hi: Expr, kernel_of: KernelOf) -> None:
        self.expr, self.y, self.limits, self.kernel_of = expr, y, (lo, hi), kernel_of
        self._parameters = symbols_of(expr) - {y}
        self._known: Recent[_Primitive] = Recent(16)
        self._integrand = cache(self._new_integrand)

    @property
    def is_possible(self) -> bool:
        return any(symbols_of(limit) - self._parameters for limit in self.limits)

    def _new_integrand(self, moving: int, side: int) -> Integrand:
        ends = self.limits[1 - moving], _clip(self.limits[moving], side)
        return Integrand(self.expr, self.y, *ends[::side], self.kernel_of)  # type: ignore[call-arg]

    def _fixed_symbols(self, varying: set[Expr]) -> tuple[int, frozenset[Expr]] | None:
        """Which limit moves, and the symbols of all the rest, if none of those varies."""
        for moving, limit in enumerate(self.limits):
            rest = self._parameters.union(*map(symbols_of, (self.limits[1 - moving], _clip(limit, 1), _clip(limit, -1))))
            if symbols_of(limit) & varying and not rest & varying:
                return moving, rest
        return None

    def _primitive(self, moving: int, values: Values, ar: Arithmetic) -> _Primitive:
        def new() -> _Primitive:
            fixed = self.limits[1 - moving]
            place = fixed if fixed.is_infinite else numbers_of(ar).floats(self.kernel_of(fixed).run(values, ar)[0].value)
            return _Primitive(lambda side: self._integrand(moving, side), float(place), values, ar)

        return self._known.get((moving, key_of(values, ar)), new)

    def known(self, values: Values, count: int, ar: Arithmetic) -> tuple[Estimate, Array]:
        """The integrals that a primitive gives accurately, and a mask of the others."""
        roles = self._fixed_symbols({symbol for symbol, value in values.items() if np.ndim(value)})
        if roles is None or count < _FEWEST:
            return numbers_of(ar).zeros(count), np.ones(count, bool)
        moving, rest = roles
        primitive = self._primitive(moving, {symbol: values[symbol] for symbol in rest}, ar)
        ((w, w_size),) = self.kernel_of(self.limits[moving]).run(values, ar)
        if count >= _TABLE_FROM and not ar.proving and primitive.table is None:
            boxes = {symbol: around(value) for symbol, value in primitive.values.items()}
            floats = {symbol: numbers_of(ar).floats(value) for symbol, value in primitive.values.items()}
            rough, scope = self._primitive(moving, floats, FLOAT), Scope(self.y, ar)
            primitive.table = Table(primitive, lambda box: self._enclosed(rough, box, boxes, scope), ar, density=8)
        value, size = (primitive.table or primitive)(w, ar)
        if not ar.digits:  # the limit may be far less accurate than a rounded number
            size = size * np.fmax(abs(w_size / w), 1).clip(1, 1e300)
        found = Estimate(value if moving else -value, size)
        return found, has_cancelled(found, ar, 30) & ~self._is_empty(primitive, w, ar)

    def _is_empty(self, primitive: _Primitive, w: Array, ar: Arithmetic) -> Array:
        return np.zeros(len(w), bool) if ar.digits else w == primitive.fixed

    def enclose(self, boxes: Boxes, scope: Scope) -> Array | None:
        """None unless this is a primitive on these boxes."""
        roles = self._fixed_symbols({symbol for symbol, box in boxes.items() if len(box) > 1 or not is_thin(box)})
        if roles is None:
            return None
        moving, rest = roles
        primitive = self._primitive(moving, {symbol: boxes[symbol][0, MID] for symbol in rest}, FLOAT)
        (limit,) = self.kernel_of(self.limits[moving]).enclose(boxes, scope)
        value, size = primitive(limit[:, MID].clip(-HORIZON, HORIZON))
        if not scope.ar.proving and np.any(size * EPS > 1e-6 * abs(value).max() + 1e-290):  # it could not be resolved
            return None
        found = self._enclosed(primitive, limit, {symbol: boxes[symbol] for symbol in rest}, scope)
        return found if moving else iv.negated(found)

    def _enclosed(self, primitive: _Primitive, limit: Array, boxes: Boxes, scope: Scope) -> Array:
        def slope_on(box: Array) -> Array:
            return np.broadcast_to(self.kernel_of(self.expr).enclose(boxes | {self.y: box}, Scope(None, scope.ar))[0], box.shape)

        value, size = (part.reshape(3, -1) for part in primitive(limit[:, [LO, MID, HI]].T.ravel().clip(-HORIZON, HORIZON)))
        found = by_slope(limit, value, 4 * EPS * abs(size), slope_on)
        # A limit that is clipped stays put, even at a singular end.
        still = (limit[:, RADIUS] <= 1e-13 * abs(limit[:, MID]) + 1e-290) & np.isfinite(size[1])
        found[still, MID:] = iv.rows(mid=value[1, still], radius=4 * EPS * abs(size[1, still]) + 1e-300)[:, MID:]
        found[still & (limit[:, MID] == primitive.fixed) & (limit[:, HI] - limit[:, LO] <= 1e-13 * abs(primitive.fixed) + 1e-290)] = around(np.zeros(1))
        deep = np.flatnonzero((found[:, MOST] < -650) & (found[:, MOST] > -np.inf) & np.isinf(primitive.fixed))
        if deep.size and scope.ar.digits:
            found[deep] = meet(found[deep], self._in_tail(limit[deep], np.sign(primitive.fixed), slope_on))
        return found

    def _in_tail(self, limit: Array, side: float, slope_on: Callable[[Array], Array]) -> Array:
        """Bounds where the primitive underflows, from those of its slope on a ladder into the tail."""
        logs = []
        for end, column in zip((HI, LO) if side < 0 else (LO, HI), (MOST, LEAST)):
            steps = (limit[:, [end]] + side * abs(limit[:, [end]]) * _LADDER).clip(-HORIZON, HORIZON)
            a, b = np.sort([steps[:, :-1], steps[:, 1:]], axis=0)
            f = slope_on(iv.rows(a.ravel(), b.ravel(), mid=(a + b).ravel() / 2))
            terms = np.nan_to_num(f[:, column].reshape(a.shape) + np.log(b - a), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
            logs.append(np.logaddexp.reduce(terms, axis=1))
        disc = limit.copy()
        disc[:, iv.NEAREST] = -np.inf
        moved = slope_on(disc)[:, FARTHEST] + np.log(limit[:, RADIUS])
        return iv.rows(least=logs[1], most=logs[0], mid=0.0, farthest=np.logaddexp(logs[0], moved))
