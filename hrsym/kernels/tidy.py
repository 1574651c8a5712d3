"""An expression as a person would write it: erfc pairs joined, common factors drawn out, and few minus signs.

Each sum takes the shortest of a few equal forms. The choice depends on the expression alone.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import permutations, product

import sympy as sp

from hrsym.kernels.nodes import InverseFunction, erfc
from hrsym.kernels.parts import Part, written_length
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import rebuilt, stand_in

_MOST_EXPANDED, _MOST_FACTORED = 300, 24  # terms
_MOST_UNKNOWNS, _HIGHEST_DEGREE = 8, 8  # of what is factored
_MOST_TURNED = 5  # sums in one product, whose signs are tried in all combinations
_LONGEST_SIGNED = 30  # nodes, of a sum whose sign is asked for
_LARGEST_FACTORED_NUMBER = 10**12
_LARGEST_OPENED_SHIFT = 10
_SIGN_IN_FRONT, _NEGATIVE_NUMBER, _NEVER_POSITIVE = 1.5, 0.4, 3  # how awkward each is, in minus signs within a sum
_HIGHEST_COUNTED_POWER = 30  # a higher one has too many terms anyway
_drawn_out = lru_cache(maxsize=1 << 12)(sp.factor_terms)  # sums that differ in their functions alone ask the same


@lru_cache(maxsize=1 << 14)
def tidy(e: Expr) -> Expr:
    if not e.args or isinstance(e, Part | sp.core.relational.Relational | sp.Subs | sp.Indexed):
        return e
    arguments = [tidy(argument) for argument in e.args]
    if isinstance(e, sp.erfc):
        return erfc(*arguments)
    if e.is_Pow and e.base.is_Pow and e.base.exp == -1 and e.base.base.is_real and e.exp.is_Rational:
        return _signed(tidy(e.base.base) ** -e.exp)  # in a real formula, what stands under a root is positive
    if isinstance(e, sp.Integral) and _runs_backwards(limit := e.limits[0]):
        return tidy(rebuilt(e, [-e.function, sp.Tuple(limit[0], limit[2], limit[1]), *e.limits[1:]]))
    if isinstance(e, sp.Integral) and (outside := arguments[0].as_independent(*e.variables, as_Add=False))[0] != 1:
        return _signed(outside[0] * rebuilt(e, [outside[1], *arguments[1:]]))
    if isinstance(e, sp.Derivative) and arguments[0].could_extract_minus_sign() and arguments[0].is_Mul:
        return -sp.Derivative(-arguments[0], *arguments[1:])
    if isinstance(e, sp.Min | sp.Max) and len(arguments) == 2 and (sign := _sign_of(arguments[0] - arguments[1])):
        return arguments[(sign > 0) == isinstance(e, sp.Min)]
    tidied = rebuilt(e, arguments)
    if tidied.is_Add:
        tidied = min(
            map(_signed, _equal_sums(_with_ranges_joined(tidied))), key=lambda form: (_length(form), form.is_Add)
        )
    return _signed(tidied)


def _runs_backwards(limit: Expr) -> bool:
    return len(limit) == 3 and limit[1] != limit[2] and (limit[1] == sp.oo or limit[2] == -sp.oo)


def _with_ranges_joined(total: Expr) -> Expr:
    """Two integrals of one integrand, the second starting where the first ends, are one."""
    terms = [(term, *term.as_independent(sp.Integral, as_Add=False)) for term in total.args]
    single = [
        (term, scale, rest) for term, scale, rest in terms if isinstance(rest, sp.Integral) and len(rest.limits) == 1
    ]
    for (term, scale, lower), (other, factor, upper) in permutations(single, 2):
        if (scale, lower.function, lower.limits[0][::2]) == (factor, upper.function, upper.limits[0][:2]):
            joined = rebuilt(lower, [lower.function, sp.Tuple(*lower.limits[0][:2], upper.limits[0][2])])
            return sp.Add(*(kept for kept in total.args if kept not in (term, other)), scale * joined)
    return total


def _length(e: Expr) -> int:
    """A number counts for nothing as a factor."""
    if isinstance(e, Part | InverseFunction) or not e.args:
        return written_length(e)
    return (
        1
        + sum(_length(argument) for argument in e.args if not (e.is_Mul and argument.is_Rational))
        - (e.is_Mul or e.is_Pow)
    )


def _is_shifted_power(e: Expr) -> bool:
    """Such as (y − 1000)², whose digits would cancel if it were multiplied out."""
    shift = e.base.as_coeff_Add()[0] if e.is_Pow and e.base.is_Add and e.exp.is_Integer and e.exp > 1 else sp.S.Zero
    return not shift.is_Integer or abs(shift) > _LARGEST_OPENED_SHIFT


def _is_algebraic(e: Expr) -> bool:
    if _is_shifted_power(e):
        return False
    return bool(e.is_Add or e.is_Mul or (e.is_Pow and (e.exp.is_Integer or (e.base.is_Atom and e.exp.is_Rational))))


def _leaves(e: Expr) -> set[Expr]:
    if _is_algebraic(e):
        return set().union(*map(_leaves, e.args))
    return {e} if e.args else set()


def _term_count(e: Expr) -> float:
    """Of its expansion, at most."""
    if e.is_Add or e.is_Mul:
        return (sum if e.is_Add else math.prod)(map(_term_count, e.args))
    return _term_count(e.base) ** min(abs(int(e.exp)), _HIGHEST_COUNTED_POWER) if e.is_Pow and e.exp.is_Integer else 1


def _spellings(leaves: list[Expr]) -> Iterator[dict[Expr, Expr]]:
    """Ways to write the error functions: as they are, in either tail, and as erf if both tails occur."""
    steps: dict[Expr, list[tuple[Expr, int]]] = {}
    for leaf in (leaf for leaf in leaves if isinstance(leaf, sp.erfc)):
        y = sp.expand_mul(leaf.args[0])
        sign = -1 if y.could_extract_minus_sign() else 1
        steps.setdefault(sign * y, []).append((leaf, sign))
    yield {}
    ways = [lambda y, sign: 1 + sign * (tidy(erfc(y)) - 1), lambda y, sign: 1 - sign * (tidy(erfc(-y)) - 1)]
    if any(len({sign for _, sign in alike}) > 1 for alike in steps.values()):
        ways.append(lambda y, sign: 1 - sign * sp.erf(y))
    for way in ways if steps else ():
        spelling: dict[Expr, Expr] = {}
        for alike in steps.values():
            first, first_sign = alike[0]
            y = _signed(first_sign * first.args[0])
            spelling |= {leaf: way(y, sign) for leaf, sign in alike}
        yield spelling


def _equal_sums(total: Expr) -> Iterator[Expr]:
    yield total
    for spelling in _spellings(sorted(_leaves(total), key=sp.default_sort_key)):
        spelled = total.xreplace(spelling)
        leaves = sorted(_leaves(spelled), key=sp.default_sort_key)
        slots = {leaf: stand_in("slot", k, real=True) for k, leaf in enumerate(leaves)}
        back = {slot: leaf for leaf, slot in slots.items()}
        yield from (form.xreplace(back) for form in _equal_polynomials(spelled.xreplace(slots), list(back)))


def _equal_polynomials(total: Expr, slots: list[Expr]) -> Iterator[Expr]:
    yield _drawn_out(total)
    if _term_count(total) > _MOST_EXPANDED or total.has(sp.I, sp.oo, -sp.oo, sp.nan, sp.Float):
        return
    expanded = _multiplied_out(total)
    yield from (expanded, _factored(expanded))
    groups: dict[Expr, Expr] = {}
    for term in sp.Add.make_args(expanded) if slots else ():
        coefficient, functions = term.as_independent(*slots, as_Add=False)
        groups[functions] = groups.get(functions, 0) + coefficient
    if groups:
        yield _drawn_out(sp.Add(*(functions * _factored(factor) for functions, factor in groups.items())))


def _multiplied_out(e: Expr) -> Expr:
    """Denominators stay as they are."""
    if e.is_Add:
        return sp.Add(*map(_multiplied_out, e.args))
    if not (e.is_Mul or (e.is_Pow and e.exp.is_Integer and e.exp > 0)):
        return e
    factors = e.args if e.is_Mul else [e.base] * int(e.exp)
    return sp.Add(*(sp.Mul(*choice) for choice in product(*(sp.Add.make_args(_multiplied_out(f)) for f in factors))))


@lru_cache(maxsize=1 << 12)
def _factored(e: Expr) -> Expr:
    """SymPy factors a small polynomial at once, and a large one in no known time."""
    plain = _drawn_out(e)
    if not e.is_Add or _term_count(e) > _MOST_FACTORED or len(e.free_symbols) > _MOST_UNKNOWNS:
        return plain
    numbers = [max(abs(number.p), number.q) for number in e.atoms(sp.Rational)]
    if max(numbers, default=0) > _LARGEST_FACTORED_NUMBER or any(abs(p.exp) > _HIGHEST_DEGREE for p in e.atoms(sp.Pow)):
        return plain
    return min(plain, sp.factor(e), key=_length) if _term_count(sp.numer(sp.together(e))) <= _MOST_FACTORED else plain


def _awkwardness(total: Expr) -> float:
    negatives = [term.could_extract_minus_sign() for term in total.args]
    return (
        sum(negatives)
        + _NEGATIVE_NUMBER * bool(total.as_coeff_Add()[0].is_negative)
        + _NEVER_POSITIVE * _is_never_positive(total)
    )


def _sign_of(gap: Expr) -> int:
    """Zero unless a short rational function shows it once it is factored."""
    if _leaves(gap) or written_length(gap) >= _LONGEST_SIGNED:
        return 0
    gap = sp.factor(gap)
    return 1 if gap.is_nonnegative else -1 if gap.is_nonpositive else 0


def _is_never_positive(total: Expr) -> bool:
    """Asked of plain symbols only: SymPy would evaluate a number, and search a large expression."""
    return not _leaves(total) and written_length(total) < _LONGEST_SIGNED and bool(total.is_nonpositive)


def _content(total: Expr) -> Expr:
    """The number that every term shows."""
    numbers = [term.as_coeff_Mul(rational=True)[0] for term in total.args]
    return sp.Rational(math.gcd(*(number.p for number in numbers)), math.gcd(*(number.q for number in numbers)))


def _signed(e: Expr) -> Expr:
    """A product, with the sums in it turned so that it has the fewest minus signs."""
    if not (e.is_Mul or e.is_Pow):
        return e
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(e)]
    sums = [(base, power) for base, power in factors if base.is_Add and power.is_Integer][:_MOST_TURNED]
    if not sums:
        return e
    rest = sp.Mul(*(factor for factor, pair in zip(sp.Mul.make_args(e), factors) if pair not in sums))
    rest *= sp.Mul(*(_content(base) ** power for base, power in sums))
    sums = [(base / _content(base), power) for base, power in sums]

    def with_signs(signs: tuple[int, ...]) -> tuple[float, Expr, list[Expr]]:
        scale = rest * math.prod(sign ** abs(int(power)) for sign, (_, power) in zip(signs, sums))
        bases = [sign * base for sign, (base, _) in zip(signs, sums)]
        return _SIGN_IN_FRONT * scale.could_extract_minus_sign() + sum(map(_awkwardness, bases)), scale, bases

    _, scale, bases = min(map(with_signs, product((1, -1), repeat=len(sums))), key=lambda trial: trial[0])
    return sp.Mul(scale, *(base**power for base, (_, power) in zip(bases, sums)))
