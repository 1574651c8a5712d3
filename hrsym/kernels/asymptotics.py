"""An expression in powers of a large symbol. What is exponentially small in it is left out."""

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.closed_forms import readable
from hrsym.kernels.nodes import NESTED, Integral, substituted
from hrsym.kernels.parts import outermost, unfolded
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner, rebound, replaced, spoken, stand_in, symbols_of

_small = inner("epsilon", positive=True)
_AT_INFINITY = {sp.erfc: (2, 0), sp.erf: (-1, 1), sp.exp: (0, None), sp.tanh: (-1, 1)}  # at −∞ and +∞
_SPARE_POWERS = 4  # kept inside an integral, for the factors in front of it


def coefficients(expr: Expr, large: Expr, order: int, light_tails: bool) -> dict[int, Expr]:
    """By power of the symbol, down to −order. `light_tails` says that integrands decay faster than any power."""
    ripples = {node: stand_in("ripple", k, real=True) for k, node in enumerate(outermost(expr, (sp.frac,)))}
    e = rebound(unfolded(expr).xreplace(ripples), {large: 1 / _small})
    by_power = _by_power(_Limit(large, order + _SPARE_POWERS, light_tails).settled(e), order)
    return {-k: c.xreplace({slot: node for node, slot in ripples.items()}) for k, c in by_power.items()}


def _by_power(e: Expr, order: int) -> dict[int, Expr]:
    constant = (node for node in outermost(e, (sp.Function, *NESTED, sp.Min, sp.Max)) if _small not in symbols_of(node))
    slots = {node: stand_in("slot", k, real=True) for k, node in enumerate(constant)}
    by_power: dict[int, Expr] = {}
    for term in sp.Add.make_args(sp.expand_mul(sp.series(e.xreplace(slots), _small, 0, order + 1).removeO())):
        coefficient, power = term.as_coeff_exponent(_small)
        by_power[power] = by_power.get(power, 0) + coefficient.xreplace({slot: node for node, slot in slots.items()})
    return by_power


class _Limit:
    def __init__(self, large: Expr, order: int, light_tails: bool) -> None:
        self.large, self.order, self.light_tails = large, order, light_tails

    def _refusal(self, e: Expr) -> ModelError:
        shown = spoken(e.xreplace({_small: 1 / self.large}))
        return ModelError(
            f"found no series in 1/{self.large.name} for {shown!s:.80}: give its symbols a sign, or lighten a tail"
        )

    def _sign(self, e: Expr) -> int:
        lead = sp.factor(e.leadterm(_small)[0])
        if not (lead.is_positive or lead.is_negative):
            raise self._refusal(e)
        return 1 if lead.is_positive else -1

    def _diverges(self, e: Expr) -> bool:
        return _small in symbols_of(e) and bool(e.leadterm(_small)[1] < 0)

    def settled(self, e: Expr) -> Expr:
        """With each branch chosen, and each function of a diverging argument at its limit."""
        if _small not in symbols_of(e) or not e.args:
            return e
        if isinstance(e, sp.Integral):
            return self._integral(e)
        if isinstance(e, NESTED):
            raise self._refusal(e)
        arguments = [self.settled(argument) for argument in e.args]
        if e.is_Relational and self._diverges(gap := arguments[0] - arguments[1]):
            return e.func(self._sign(gap), 0)
        if (
            isinstance(e, sp.Min | sp.Max)
            and len(arguments) == 2
            and self._diverges(gap := arguments[0] - arguments[1])
        ):
            return arguments[(self._sign(gap) > 0) == isinstance(e, sp.Min)]
        if isinstance(e, sp.Function) and not isinstance(e, sp.Piecewise | sp.log) and self._diverges(arguments[0]):
            ends = next((ends for kind, ends in _AT_INFINITY.items() if isinstance(e, kind)), (None, None))
            if (value := ends[self._sign(arguments[0]) > 0]) is None:
                raise self._refusal(e)
            return sp.Integer(value)
        return e.func(*arguments)

    def _integral(self, e: Expr) -> Expr:
        """Either a factor decays on a fixed scale, or all vary on the scale of the large symbol."""
        ((y, *ends),) = e.limits
        ends = [self.settled(end) for end in ends]
        limits = [self._sign(end) * sp.oo if self._diverges(end) else end for end in ends]
        functions = [node for node in outermost(e.function, (sp.Function, sp.Integral)) if y in symbols_of(node)]
        decays = self.light_tails and any(_small not in symbols_of(node) for node in functions)
        if (decays or not any(end.is_infinite for end in limits)) and _small not in symbols_of(sp.Tuple(*limits)):
            return self._termwise(self.settled(e.function), y, limits)
        origin = next((end for end in ends if not end.is_infinite and _small not in symbols_of(end)), sp.S.Zero)
        stretched = substituted(e.function, y, origin + y / _small)
        stretched = replaced(stretched, (sp.Function,), lambda node: node.func(*map(sp.expand, node.args)))
        limits = [sp.expand((end - origin) * _small) for end in ends]
        inside = (argument for node in stretched.atoms(sp.Function) for argument in node.args)
        if stretched.has(*NESTED, sp.Piecewise) or any(map(self._diverges, inside)) or sp.Tuple(*limits).has(_small):
            raise self._refusal(e)
        return self._termwise(stretched / _small, y, limits)

    def _termwise(self, integrand: Expr, y: Expr, limits: list[Expr]) -> Expr:
        terms = _by_power(integrand, self.order).items() if limits[0] != limits[1] else ()
        return sp.Add(*(_small**k * readable(Integral(term, (y, *limits))) for k, term in terms if term != 0))
