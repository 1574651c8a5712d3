"""The expansion in 1/N as SymPy expressions, for a given gas or in abstract functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from hrsym.errors import ModelError, unknown
from hrsym.kernels.nodes import At, Inverse, without_deltas
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.model.values import whole
from hrsym.symbolic import expansions
from hrsym.symbolic.cumulants import cumulants, moments, plus, point_cumulants, point_weights
from hrsym.symbolic.generating import factors, observed_weight, product
from hrsym.symbols import N, X, a, s, z

z_star = sp.Function("z")(X)  # the root of X = z + a κ₁(z)
KINDS = ("annealed", "quenched", "poisson")


@dataclass(frozen=True)
class Series:
    """A density in powers of 1/N at fixed Na.

    `cumulants` are κ₁ ... κ_{k+1} of G, and `weights` the moments W₀ ... W_k of the observed weight, all in z.
    Between walls, `room` is the points' free length, and the density vanishes outside it.
    """

    cumulants: Sequence[Expr]
    weights: Sequence[Expr]
    a: Expr
    room: Expr = None

    def __post_init__(self) -> None:
        if not self.weights or len(self.cumulants) < len(self.weights):
            raise ModelError(f"{len(self.weights)} weights need as many cumulants, got {len(self.cumulants)}: add some")

    @property
    def order(self) -> int:
        return len(self.weights) - 1

    @property
    def stretch(self) -> Expr:
        """dX/dz along the Euler map."""
        return 1 + self.a * self.cumulants[0].diff(z)

    @property
    def _values(self) -> dict[Expr, Expr]:
        values = {expansions.kappa(j): value for j, value in enumerate(self.cumulants, 1)}
        return values | {expansions.weight(j): value for j, value in enumerate(self.weights)}

    def brackets(self, k: int) -> dict[int, Expr]:
        """The c_m(z) with which the term of order k is Σ_m (−a ∂_X)^m [c_m / stretch]."""
        if whole(k, "order") > self.order:
            raise ModelError(f"order {k} is past this series' order {self.order}: ask for a longer series")
        found = {m: c.xreplace(self._values) for m, c in expansions.large_n(self.order)[k].items()}
        return {m: c for m, c in found.items() if c != 0}

    def term(self, k: int) -> Expr:
        """The term of order k, with its X-derivatives left standing. z(X) is the Euler root."""
        inner = {m: _at_root(sp.factor_terms(c) / self.stretch) for m, c in self.brackets(k).items()}
        return sp.Add(*((-self.a) ** m * sp.Derivative(c, (X, m)) if m else c for m, c in inner.items()))

    def in_z(self, k: int) -> Expr:
        """The term of order k with its derivatives carried out, as a function of the Euler root z."""
        brackets, total = self.brackets(k), sp.S.Zero
        for m in range(max(brackets, default=0), -1, -1):
            total = (brackets.get(m, 0) - self.a * total.diff(z)) / self.stretch
        return without_deltas(total)

    def root(self, position: Expr = X) -> Expr:
        """The Euler root as an expression, which kernels and evalf solve."""
        y = sp.Dummy("z", real=True)
        return Inverse(sp.Lambda(y, y + self.a * self.cumulants[0].xreplace({z: y})), position, -sp.oo, sp.oo)

    def at(self, position: Expr = X, order: int | None = None) -> Expr:
        """The sum up to an order, as an expression in the rod's position, ready for `kernel`."""
        terms = (self.in_z(k) for k in range((self.order if order is None else order) + 1))
        y = sp.Dummy("z", real=True)
        return At(sp.Lambda(y, self._within_walls(sp.Add(*terms)).xreplace({z: y})), self.root(position))

    def small_a(self, position: Expr = X) -> Expr:
        """The other expansion of the same order: in a at fixed N, around the free points."""
        brackets = (item for operator in expansions.small_a(self.order) for item in operator.items())
        total = sp.Add(*((-self.a) ** m * c.xreplace(self._values).diff(z, m) for m, c in brackets))
        return self._within_walls(total).subs(z, position)

    def _within_walls(self, density: Expr) -> Expr:
        return density if self.room is None else sp.Piecewise((density, (z >= 0) & (z < self.room)), (0, True))

    @property
    def expr(self) -> Expr:
        return sp.Add(*(self.term(k) for k in range(self.order + 1)))

    def latex(self) -> str:
        rows: list[str] = []
        for k in range(self.order + 1):
            for m, c in self.brackets(k).items():
                operator = sp.latex((-self.a) ** m) + rf"\,\partial_X^{{{m}}}" if m else ""
                bracket = sp.latex(sp.factor_terms(c) / self.stretch)
                rows.append(
                    rf"&{'' if operator.startswith('-') or not rows else '+'} {operator} \left[{bracket}\right]"
                )
        return r"\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def _at_root(expr: Expr) -> Expr:
    return expr.subs(z, z_star) if expr.has(sp.Derivative) else expr.xreplace({z: z_star})


def of_gas(gas: Gas, time: Expr, order: int, moment: int, chosen: tuple[int, ...]) -> Series:
    parts = factors(gas, time, gas.anchor, moment, modes=True)
    observed = observed_weight(parts, chosen) * s ** centre_shift(gas)
    return Series(
        cumulants(product(parts), order + 1), moments(observed, order), gas.a, gas.room if gas.in_box else None
    )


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
        for j, one in enumerate(point_cumulants(kind == "poisson", (0,), order + 1)):
            kappas[j] += _over_points(one, kind, label, count, False)
        for j, one in enumerate(point_weights(kind == "poisson", (0,), 0, sp.S.Zero, order)):
            weights[j] += _over_points(one, kind, label, count, True)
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
