"""The expansion in 1/N as SymPy expressions, for a given gas or in abstract functions."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from hrsym.errors import ModelError, unknown
from hrsym.kernels.finish import finished, polished, with_distinct_names
from hrsym.kernels.latex import Printer, aligned, where_rows
from hrsym.kernels.nodes import InverseFunction, without_deltas
from hrsym.kernels.parts import Part, Where, named, with_definitions, without_wrappers
from hrsym.kernels.tidy import tidy
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import fresh, rebound, symbols_of
from hrsym.machine.properties import cached_property
from hrsym.machine.turns import methods_in_turn
from hrsym.model.gas import Gas
from hrsym.model.space import Box
from hrsym.model.values import exact, own_symbol, whole
from hrsym.symbolic import expansions
from hrsym.symbolic.continuum import warn_of_rough_sums
from hrsym.symbolic.cumulants import cumulants, euler_map, moments, plus, point_cumulants, point_weights
from hrsym.symbolic.generating import factors, observed_weight, product, step
from hrsym.symbolic.groups import ABOVE
from hrsym.symbols import N, X, a, s, z

z_star = sp.Function("z")(X)  # the root of X = z + a κ₁(z)
KINDS = ("annealed", "quenched", "poisson")


@methods_in_turn
@dataclass(frozen=True)
class Series:
    r"""A density in powers of 1/N at fixed Na. At the Euler root z, where $X = z + a \kappa_1(z)$, its term of order k
    is

    $$q^{(k)} = \sum_m (-a\, \partial_X)^m \frac{c_m(z)}{1 + a \kappa_1'(z)}.$$

    Args:
        cumulants: κ₁ to $\kappa_{k+1}$ of G, as functions of `z`.
        weights: The moments W₀ to $W_k$ of the observed weight, likewise.
        a: The length of a rod.
        room: Between walls, the points' free length. The density vanishes outside it.

    Example:
        >>> import hrsym as hr
        >>> from hrsym.symbols import X, t
        >>> gas = hr.Gas(hr.Annealed(100, hr.Normal(0, 0.6), hr.Maxwell(1)), a=0.02)
        >>> G, W = hr.generating_function(gas), hr.observed_weight(gas)
        >>> series = hr.Series(hr.cumulants(G, 2), hr.moments(W, 1), gas.a)
        >>> print(f"{hr.kernel(series.at(X), X, t)(1.9, 0.8):.3f} {hr.density(gas, 1.9, 0.8):.3f}")
        20.596 20.596
    """

    cumulants: Sequence[Expr]
    weights: Sequence[Expr]
    a: Expr
    room: Expr = None
    _: KW_ONLY
    _corrections: Mapping[Expr, Expr] = field(default_factory=dict, repr=False, hash=False)  # Euler–Maclaurin's
    _length: Expr = field(default=None, repr=False)  # of the box, where the Euler map takes `room`

    def __post_init__(self) -> None:
        if not (np.iterable(self.cumulants) and np.iterable(self.weights)):
            raise ModelError("the cumulants and the weights are lists: give those of cumulants() and moments()")
        if not self.weights or len(self.cumulants) < len(self.weights):
            raise ModelError(f"{len(self.weights)} weights need as many cumulants, got {len(self.cumulants)}: add some")
        if self._z in symbols_of(sp.Tuple(self.a, self.room or 0)):
            raise ModelError(f"a Series is a function of {self._z}, which a or room holds too: rename that symbol")

    @property
    def order(self) -> int:
        """That of its last term."""
        return len(self.weights) - 1

    @cached_property
    def _z(self) -> Expr:
        return own_symbol(sp.Tuple(*self.cumulants, *self.weights), z)

    @cached_property
    def _is_abstract(self) -> bool:
        """Whether it is in undefined functions of z, which are names already."""
        everything = sp.Tuple(*self.cumulants, *self.weights)
        return everything.has(AppliedUndef) and not everything.has(Part, sp.Integral)

    def _named(self, name: str, value: Expr) -> Expr:
        return value if self._is_abstract else named(name, value, self._z)

    def _finished(self, expr: Expr) -> Expr:
        return expr if self._is_abstract and not expr.has(InverseFunction) else finished(expr)

    @cached_property
    def _values(self) -> dict[Expr, Expr]:
        values = {expansions.kappa(j): value for j, value in enumerate(self.cumulants, 1)}
        values |= {expansions.weight(j): value for j, value in enumerate(self.weights)} | dict(self._corrections)
        return {name: self._named(name.name, without_wrappers(sp.sympify(value))) for name, value in values.items()}

    @cached_property
    def _position(self) -> Expr:
        return euler_map(self._z, self._values[expansions.kappa(1)], self.a)

    @cached_property
    def _stretch(self) -> Expr:
        return 1 + self.a * self._values[expansions.kappa(1)].diff(self._z)

    @property
    def stretch(self) -> Expr:
        """dX/dz along the Euler map."""
        return self._finished(self._stretch)

    def _brackets(self, k: int) -> dict[int, Expr]:
        if whole(k, "order") > self.order:
            raise ModelError(f"order {k} is past this series' order {self.order}: ask for a longer series")
        operator = expansions.large_n(self.order, bool(self._corrections))[k]
        brackets = {m: c.xreplace(self._values) for m, c in operator.items()}
        return {m: c for m, c in brackets.items() if c != 0}

    def brackets(self, k: int) -> dict[int, Expr]:
        """The c_m(z) with which the term of order k is Σ_m (−a ∂_X)^m [c_m / stretch]."""
        return {m: self._finished(c) for m, c in self._brackets(k).items()}

    def _with_derivatives(self, orders: Sequence[int]) -> Expr:
        if X in symbols_of(sp.Tuple(self.a, *self._values.values())):
            raise ModelError("a term of a Series is a function of X, which is also one of your symbols: use .at")
        total = sp.S.Zero
        for m, c in (item for k in orders for item in self._brackets(k).items()):
            inside = tidy(c / self._stretch) if self._is_abstract else polished(c / self._stretch)
            inside = inside.subs(self._z, z_star) if inside.has(sp.Derivative) else inside.xreplace({self._z: z_star})
            sign = -1 if inside.is_Mul and inside.could_extract_minus_sign() else 1
            total += sign * (-self.a) ** m * sp.Derivative(sign * inside, (X, m)) if m else inside
        if self._is_abstract:
            return total
        formula, root = with_distinct_names(sp.Tuple(total, rebound(sp.Lambda(X, polished(self._root(X))))))
        return Where(formula, sp.Tuple(Str(z_star.name), root))

    def term(self, k: int) -> Expr:
        """The term of order k, with its X-derivatives left standing. z(X) is the Euler root."""
        return self._with_derivatives([k])

    @property
    def expr(self) -> Expr:
        """The sum of its terms, with their X-derivatives left standing."""
        return self._with_derivatives(range(self.order + 1))

    def _in_z(self, orders: Sequence[int]) -> Expr:
        """By Horner's rule: B_m = (c_m − a B′_{m+1}) / stretch."""
        brackets, total = [self._brackets(k) for k in orders], sp.S.Zero
        for m in range(max((m for of_order in brackets for m in of_order), default=0), -1, -1):
            bracket = sp.Add(*(of_order.get(m, 0) for of_order in brackets))
            total = (bracket - self.a * self._named(f"B_{m + 1}", total).diff(self._z)) / self._stretch
        return without_deltas(total)

    def in_z(self, k: int) -> Expr:
        """The term of order k with its derivatives carried out, as a function of the Euler root z."""
        return self._finished(self._in_z([k]))

    def _root(self, position: Expr) -> Expr:
        y = fresh("z", self._position)
        return InverseFunction(sp.Lambda(y, rebound(self._position, {self._z: y})), exact(position, "X"), -sp.oo, sp.oo)

    def root(self, position: Expr = X) -> Expr:
        """The Euler root as an expression, which kernels and evalf solve."""
        return finished(self._root(position))

    def at(self, position: Expr = X, order: int | None = None) -> Expr:
        """The sum up to an order, as an expression in the rod's position, ready for `kernel`."""
        total = self._in_z(range((self.order if order is None else whole(order, "order")) + 1))
        at_root = {self._z: self._root(position)}
        if self._length is None:
            return finished(rebound(_between_walls(total, self._z, self.room), at_root))
        # SymPy cannot build a condition on a root whose equation holds nested cases.
        return finished(_between_walls(rebound(total, at_root), exact(position, "X"), self._length))

    def small_a(self, position: Expr = X) -> Expr:
        """The other expansion of the same order: in a at fixed N, around the free points."""
        brackets = (item for operator in expansions.small_a(self.order) for item in operator.items())
        total = sp.Add(*((-self.a) ** m * c.xreplace(self._values).diff(self._z, m) for m, c in brackets))
        return self._finished(rebound(_between_walls(total, self._z, self.room), {self._z: exact(position, "X")}))

    def latex(self) -> str:
        """Each bracket is taken at the Euler root z."""
        items = [item for k in range(self.order + 1) for item in self._brackets(k).items()]
        inside = [tidy(c / self._stretch) if self._is_abstract else polished(c / self._stretch) for _, c in items]
        (*inside, position), definitions = with_definitions(
            with_distinct_names(sp.Tuple(*inside, polished(self._position)))
        )
        printer, rows = Printer(silent=[(self._z,)]), list[str]()
        for (m, _), bracket in zip(items, inside):
            sign = -1 if bracket.is_Mul and bracket.could_extract_minus_sign() else 1
            scale = (
                printer.doprint(self.a**m) if not self.a.is_Add else rf"\left({printer.doprint(self.a)}\right)^{{{m}}}"
            )
            operator = rf"{scale}\,\partial_X" + f"^{{{m}}}" * (m > 1) if m else ""
            text = printer.doprint(sign * bracket)
            lead = "-" if sign * (-1) ** m < 0 else "+" if rows else ""
            rows.append(rf"& {lead} {operator} \left[{text}\right]" if m else f"& {lead} {text}")
        return aligned([*rows, *where_rows(Printer(), [sp.Eq(X, position, evaluate=False), *definitions])])

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def _between_walls(density: Expr, place: Expr, length: Expr) -> Expr:
    return density if length is None else sp.Piecewise((density, (place >= 0) & (place < length)), (0, True))


def of_gas(gas: Gas, time: Expr, order: int, moment: int, chosen: tuple[int, ...], lattice: bool = True) -> Series:
    """With `lattice`, points at quantiles get their Euler–Maclaurin corrections."""
    all_factors, shift = factors(gas, time, gas.anchor, moment, modes=True), s ** centre_shift(gas)
    kappas = [named(f"kappa_{j}", kappa, z) for j, kappa in enumerate(cumulants(product(all_factors), order + 1), 1)]
    observed_moments = moments(observed_weight(all_factors, chosen) * shift, order)
    weights = [named(f"W_{j}", weight, z) for j, weight in enumerate(observed_moments)]
    corrections: dict[Expr, Expr] = {}
    for factor in all_factors if lattice and order else ():
        if not factor.spread:
            continue
        warn_of_rough_sums(gas, gas.populations[factor.index], factor.spread, time, order)
        of_point = step(factor.minus, factor.plus)
        observed = factor.marked * int(factor.index in chosen)
        of_orders = zip(cumulants(of_point, order), moments(observed / of_point * shift, order))
        for j, (kappa, weight) in enumerate(of_orders):
            for m in range(1, order - j + 1):
                for name, term in ((expansions.kappa(j + 1, m), kappa), (expansions.weight(j, m), weight)):
                    corrections[name] = corrections.get(name, 0) + factor.spread.correction(term, m)
    room, length = (gas.room, gas.geometry.L) if isinstance(gas.geometry, Box) else (None, None)
    return Series(kappas, weights, gas.a, room, _corrections=corrections, _length=length)


def centre_shift(gas: Gas) -> Expr:
    """The offset in rod lengths. It is of order 1/N, so it belongs to W and not to the Euler map."""
    return sp.S.Half if gas.in_box else sp.S.Zero


def abstract(kinds: Any, order: int) -> Series:
    """The series of populations of these kinds, anchored at −∞.

    f⁰ is the source and F⁰ the mean count below z. Quenched points enter through S_k = Σ g_<^k and
    T_k = Σ g·g_<^k, which stay sums over the actual positions.
    """
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    kappas, weights = [sp.S.Zero] * (order + 1), [sp.S.Zero] * (order + 1)
    for number, kind in enumerate(kinds, 1):
        if kind not in KINDS:
            raise unknown("kind of population", kind, KINDS)
        label = f"_{number}" if len(kinds) > 1 else ""
        count = sp.Symbol(f"N{label}", integer=True, positive=True) if label else N
        for j, polynomial in enumerate(point_cumulants(kind == "poisson", (ABOVE,), order + 1)):
            kappas[j] += _over_points(polynomial, kind, label, count, with_source=False)
        for j, polynomial in enumerate(point_weights(kind == "poisson", (ABOVE,), ABOVE, sp.S.Zero, order)):
            weights[j] += _over_points(polynomial, kind, label, count, with_source=True)
    return Series(kappas, weights, a)


def _over_points(polynomial: Expr, kind: str, label: str, count: Expr, with_source: bool) -> Expr:
    """A polynomial in one point's chance to be below z, summed over a population."""
    source, below = sp.Function(f"f^0{label}")(z), sp.Function(f"F^0{label}")(z)
    if kind != "quenched":
        share = count if kind == "annealed" else 1
        return sp.factor(polynomial).xreplace({plus: below / share}) * (source if with_source else share)
    lowest = {0: source} if with_source else {1: below}
    name = "T" if with_source else "S"
    terms = sp.Poly(polynomial, plus).terms()
    return sp.Add(*(c * lowest.get(k, sp.Function(f"{name}_{k}{label}")(z)) for (k,), c in terms))
