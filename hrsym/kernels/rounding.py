"""The size of an expression's terms, against which its value shows how many digits have cancelled."""

import sympy as sp

from hrsym.kernels.types import Expr

UNDERFLOW = sp.Symbol("underflow", positive=True)  # what a factor that has rounded to zero may have been


def size_of(e: Expr, known: dict[Expr, Expr], top: bool = True) -> Expr:
    """The sum of the sizes of the terms, or None where that is just |e|. `known` has the nested parts' sizes."""
    if e in known:
        return _absolute(known[e])
    if isinstance(e, sp.sin | sp.cos):
        return _absolute(e) + _absolute(e.args[0]) / 32
    if e.is_number or not (e.is_Add or e.is_Mul or isinstance(e, sp.Piecewise)):
        return None
    algebraic = all(isinstance(f, sp.Min | sp.Max) for f in e.atoms(sp.Function)) and not e.free_symbols & known.keys()
    if e.is_Add and algebraic and not top:
        return None  # a distance such as z − x: its rounding is that of the input
    parts = [arm.expr for arm in e.args] if isinstance(e, sp.Piecewise) else e.args
    own = [size_of(part, known, False) for part in parts]
    growing = [f for f in parts if e.is_Mul and isinstance(f, sp.exp) and not f.args[0].is_nonpositive]
    underflow = sp.Mul(*growing, UNDERFLOW) if growing and e.has(sp.erfc) else 0  # a huge factor on a lost one
    if not e.is_Add and not underflow and all(size is None for size in own):
        return None
    sizes = [_absolute(part) if size is None else size for part, size in zip(parts, own)]
    if isinstance(e, sp.Piecewise):
        return sp.Piecewise(*zip(sizes, (arm.cond for arm in e.args)), evaluate=False)
    return e.func(*sizes) + underflow


def _absolute(e: Expr) -> Expr:
    return abs(e) if e.is_number else sp.Abs(e, evaluate=False)
