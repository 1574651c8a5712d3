"""How a printed formula is held against a derived one. No verdict is written down: each is computed.

Only the weight of a difference is a judgement: a `Slip` says whether it is a misprint, and why.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from hrsym.api.export import export
from hrsym.kernels.complex_parts import real_and_imaginary
from hrsym.kernels.functions import values_of
from hrsym.kernels.nodes import InverseFunction
from hrsym.kernels.types import Expr
from hrsym.studies.paper.audit.equations import numbered
from hrsym.studies.paper.audit.notation import GENERIC

_UNEVALUATED = sp.Integral, sp.Sum, InverseFunction
_LONGEST_IDENTITY = 100  # operations in a difference that SymPy is asked to cancel
_UNSHOWN = 1e-9  # of a witness: an imaginary part below this is rounding
_ORDER_SLACK = 0.15  # by which an order that is measured between two sizes may fall short
Values = dict[Expr, Expr]
Route = Callable[[Values, int | None], Any]  # a number from the symbols' values, to these digits or in float64


class Limit(NamedTuple):
    """The limit in which the paper claims an error of size^−order."""

    name: str
    values: Callable[[int], Values]
    order: float
    sizes: tuple[int, int] = (400, 1600)


class Slip(NamedTuple):
    """What is wrong with a printed result. `right` is the mended formula, and `remark` may be computed."""

    is_misprint: bool
    right: Expr
    remark: str | Callable[[], str]


@dataclass(frozen=True)
class Claim:
    label: str
    what: str
    printed: Expr
    derived: Expr | Route
    slip: Slip | None = None  # shown if the two differ
    at: Values = field(default_factory=dict)  # values in place of the generic ones
    meanings: dict[Any, Expr] = field(default_factory=dict)  # a Lambda for each function in the print
    limit: Limit | None = None
    in_floats: bool = False  # for a side that exists only in float64
    printed_route: Route | None = None  # for a printed procedure, whose expression only sketches it


@dataclass(frozen=True)
class Finding:
    label: str
    what: str
    verdict: str
    evidence: str
    printed: str  # in LaTeX
    right: str | None
    remark: str = ""
    is_misprint: bool = False
    witness: tuple[complex, ...] = ()  # the printed and the derived value, where they differ

    @property
    def equation(self) -> str:
        return numbered(self.label)

    @property
    def judgement(self) -> str:
        weight = ": misprint" if self.is_misprint else ": changes a result"
        return self.verdict + weight * (self.verdict == "differs")

    def __str__(self) -> str:
        return f"{self.judgement:26} {self.equation} {self.label}: {self.what}. {self.evidence}."


def _spelled_out(claim: Claim, expr: Expr) -> Expr:
    for function, meaning in claim.meanings.items():  # a meaning may use those that follow it
        expr = expr.replace(function, meaning)
    return expr.replace(sp.Derivative, lambda *parts: sp.diff(*parts))


def _diverges(expr: Expr) -> bool:
    """Whether some integrand fails to decay towards an infinite limit."""
    single = [node for node in expr.atoms(sp.Integral) if len(node.limits) == 1 and not node.free_symbols]
    ends = (
        (node, y, sp.sign(end)) for node in single for y, *limits in node.limits for end in limits if end.is_infinite
    )
    return any(
        abs(node.function.xreplace({y: 1000 * side}).n(5)) > 1e-3
        for node, y, side in ends
        if not node.function.has(sp.Integral, sp.Sum)
    )


def _by_kernel(expr: Expr, digits: int | None) -> Any:
    """The imaginary part gets the digits of the whole. Where it vanishes, its own would take hundreds."""

    def value(part: Expr) -> Any:
        return mpmath.mpmathify(values_of(part, {}, 1, digits)[0])

    real, imaginary = real_and_imaginary(expr)
    return value(real) if imaginary == 0 else mpmath.mpc(first := value(real), value(real + imaginary) - first)


def _value(claim: Claim, side: Expr | Route, values: Values, digits: int | None) -> Any:
    if not isinstance(side, sp.Basic):
        return mpmath.mpmathify(side(values, digits))
    expr = _spelled_out(claim, side).xreplace(values)
    if _diverges(expr):
        return mpmath.inf
    if expr.has(*_UNEVALUATED):
        return _by_kernel(expr, digits)
    return mpmath.mpmathify(expr.evalf((digits or 15) + 5))


def _gap(claim: Claim, values: Values, digits: int | None) -> tuple[Any, Any, Any]:
    with mpmath.workdps((digits or 15) + 10):
        printed, derived = (
            _value(claim, side, values, digits) for side in (claim.printed_route or claim.printed, claim.derived)
        )
        return abs(printed - derived) / (abs(derived) or 1), printed, derived


def _identical(claim: Claim) -> bool:
    if not isinstance(claim.derived, sp.Basic) or claim.printed_route:
        return False
    if (claim.printed - claim.derived).has(*_UNEVALUATED):
        return False
    difference = _spelled_out(claim, claim.printed - claim.derived)
    is_short = not difference.has(*_UNEVALUATED) and sp.count_ops(difference) <= _LONGEST_IDENTITY
    return is_short and sp.cancel(sp.expand(difference)) == 0


def _verdict(claim: Claim, digits: int) -> tuple[str, str, tuple[Any, ...]]:
    if _identical(claim):
        return "agrees", "Symbolic identity", ()
    values, used = GENERIC | claim.at, None if claim.in_floats else digits
    gap, printed, derived = _gap(
        claim, values | (claim.limit.values(claim.limit.sizes[0]) if claim.limit else {}), None if claim.limit else used
    )
    if gap < mpmath.mpf(10) ** (2 - (used or 13)) and not claim.limit:
        return "agrees", f"Equal to {f'{used} digits' if used else 'float64 accuracy'} at generic values", ()
    shown = 4 if claim.printed_route else 7  # a printed procedure is followed by a fixed quadrature
    witness = f"printed {mpmath.nstr(mpmath.chop(printed, _UNSHOWN), shown)}, derived {mpmath.nstr(derived, shown)}"
    if not claim.limit:
        return "differs", f"At generic values: {witness}", (printed, derived)
    name, scaled, claimed, (small, large) = claim.limit
    order = float(mpmath.log(gap / _gap(claim, values | scaled(large), None)[0]) / math.log(large / small))
    falls = (
        f"The error falls as {name}^−{round(order, 1):g}" if order > 0.05 else f"The error does not fall with {name}"
    )
    if order > claimed - _ORDER_SLACK:
        return "approximate", falls, ()
    evidence = f"{falls}, where the text implies {name}^−{claimed:g}; at {name} = {small}: {witness}"
    return "differs", evidence, (printed, derived)


def judge(claim: Claim, digits: int) -> Finding:
    verdict, evidence, witness = _verdict(claim, digits)
    finding = Finding(claim.label, claim.what, verdict, evidence, export(claim.printed, "latex"), None)
    if verdict != "differs" or not claim.slip:
        return finding
    is_misprint, right, remark = claim.slip
    return replace(
        finding,
        right=export(right, "latex"),
        remark=remark if isinstance(remark, str) else remark(),
        is_misprint=is_misprint,
        witness=tuple(map(complex, witness)),
    )
