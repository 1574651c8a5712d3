"""What can be asked of the rods. These are SymPy objects: they add and scale."""

from typing import Any, NamedTuple

import sympy as sp
from sympy.core.symbol import Str

from hrsym.errors import ModelError
from hrsym.kernels.types import Expr, Number
from hrsym.model.display import latex_text
from hrsym.model.gas import Gas
from hrsym.model.space import Ring
from hrsym.model.values import exact, non_negative, shown, whole


class Observable(sp.Expr):
    """Of the rods at a `place`, which is a position or a rank, and a time."""

    is_real = is_commutative = True
    is_number = False
    place = property(lambda self: self.args[0])
    time = property(lambda self: self.args[1])
    moment, species = 0, None

    def _sympystr(self, printer: Any) -> str:
        options = [f"moment={self.moment}"] * bool(self.moment and isinstance(self, Below))
        options += [f"species={self.species!r}"] * bool(self.species)
        return f"{type(self).__name__}({', '.join([shown(self.place), shown(self.time), *options])})"

    def _sympyrepr(self, printer: Any) -> str:
        return f"{type(self).__name__}({', '.join(map(printer._print, self.args))})"

    def _eval_evalf(self, bits: int) -> Expr:
        return self


class Below(Observable):
    r"""A count or a charge of the rods below a place. Its differences give the rods in an interval, or through a
    point.

    $$\sum_{X_i(t) < X} V_i^\alpha \; - \sum_{x_k < \text{anchor}} v_k^\alpha$$

    The second sum is over the points that started below the anchor. Both take the velocities at time t.

    Args:
        X: The place.
        t: The time.
        moment: The power α of the velocity: 0 for mass, 1 for momentum, and 2 for twice the energy.
        species: The name of one population. The default is all of them.

    Example:
        >>> import hrsym as hr
        >>> hr.Below(0, 0) - hr.Below(0, 2.5, moment=1) / 2
        Below(0, 0) - Below(0, 2.5, moment=1)/2
    """

    moment = property(lambda self: int(self.args[2]))  # type: ignore[assignment]
    species = property(lambda self: self.args[3].name or None)  # type: ignore[assignment]

    def __new__(cls, X: Number, t: Number, moment: int = 0, species: str | None = None) -> Expr:
        if not (species is None or isinstance(species, Str) or (isinstance(species, str) and species)):
            raise ModelError(f"species = {species!r:.80} is not a name: give that of one population")
        name = species if isinstance(species, Str) else Str(species or "")
        power = sp.Integer(whole(moment, "moment", 0, "moment"))
        return sp.Expr.__new__(cls, exact(X, "X"), non_negative(t, "t"), power, name)

    def _latex(self, printer: Any) -> str:
        labels = [str(self.moment)] * bool(self.moment) + [latex_text(name) for name in [self.species] if name]
        index = f"_{{{', '.join(labels)}}}" * bool(labels)
        return rf"\mathrm{{Below}}{index}\left({printer._print(self.place)}, {printer._print(self.time)}\right)"


class OfRod(Observable):
    """Rod 1 starts first at or above the anchor, and i ≤ 0 lie below it. A rod keeps its rank."""

    letter: str

    def __new__(cls, i: Number, t: Number) -> Expr:
        rank = exact(i, "i")
        if rank.is_number or rank.is_integer is False:
            rank = sp.Integer(whole(i, "i", None))
        return sp.Expr.__new__(cls, rank, non_negative(t, "t"))

    def _latex(self, printer: Any) -> str:
        return rf"{self.letter}_{{{printer._print(self.place)}}}\left({printer._print(self.time)}\right)"


class Position(OfRod):
    """The position $X_i(t)$ of a physical rod, which keeps its rank.

    Args:
        i: The rank. Rod 1 starts first at or above the anchor, and i ≤ 0 lie below it.
        t: The time.

    Example:
        >>> import hrsym as hr
        >>> hr.Position(4, 3) - hr.Position(3, 3)
        -Position(3, 3) + Position(4, 3)
    """

    letter = "X"


class Velocity(OfRod):
    """The velocity $V_i(t)$ of a physical rod. It changes at each collision.

    Args:
        i: The rank, as in `Position`.
        t: The time.

    Example:
        >>> import hrsym as hr
        >>> hr.Velocity(3, 0.5) - hr.Velocity(3, 0)
        -Velocity(3, 0) + Velocity(3, 0.5)
    """

    letter, moment = "V", 1


class Combination(NamedTuple):
    """constant + Σ coefficient·observable."""

    constant: Expr
    terms: tuple[tuple[Observable, Expr], ...]

    @property
    def expr(self) -> Expr:
        return self.constant + sp.Add(*(coefficient * observable for observable, coefficient in self.terms))

    def without(self, known: dict[Observable, Expr]) -> "Combination":
        """With these observables replaced by their values."""
        values = (known[observable] * c for observable, c in self.terms if observable in known)
        constant = self.constant + sp.Add(*values)
        return Combination(constant, tuple(term for term in self.terms if term[0] not in known))


def combination(gas: Gas, value: Any) -> Combination:
    """A user's observable, checked against the gas."""
    if not isinstance(value, sp.Expr):
        raise ModelError(f"{value!r:.80} is not an observable: give Below, Position or Velocity, or a sum of them")
    expr = exact(value, "an observable").replace(_binds_observable, _written_out)
    slots = {observable: sp.Dummy(real=True) for observable in sorted(expr.atoms(Observable), key=sp.default_sort_key)}
    linear, terms = expr.xreplace(slots), dict[Observable, Expr]()
    for observable, slot in slots.items():
        if (coefficient := linear.diff(slot)).has(*slots.values()) or linear.has(sp.Piecewise, sp.Derivative):
            raise ModelError(f"{expr!s:.80} is not linear in its observables: ask for a product as cumulant(gas, A, B)")
        if coefficient.is_extended_real is False:
            raise ModelError(f"{expr!s:.80} is not real: ask for its real and imaginary parts in turn")
        if (plainest := _checked(gas, observable)) is not None:
            terms[plainest] = terms.get(plainest, 0) + coefficient
    constant = linear.xreplace(dict.fromkeys(slots.values(), sp.S.Zero))
    return Combination(exact(constant, "a constant"), tuple(term for term in terms.items() if term[1] != 0))


def _binds_observable(expr: Expr) -> bool:
    return bool(getattr(expr, "bound_symbols", None)) and expr.has(Observable)


def _written_out(total: Expr) -> Expr:
    """A finite Sum, term by term."""
    if not (isinstance(total, sp.Sum) and (total.limits[-1][2] - total.limits[-1][1]).is_Integer):
        raise ModelError(f"{total!s:.80} is no finite sum of observables: give a Sum between whole numbers")
    *inner, (index, first, last) = total.limits
    term = sp.Sum(total.function, *inner) if inner else total.function
    terms = sp.Add(*(term.subs(index, first + k) for k in range(last - first + 1)))
    return terms.replace(_binds_observable, _written_out)


def _checked(gas: Gas, observable: Observable) -> Observable | None:
    """The observable in its plainest form, or None if it vanishes by definition."""
    chosen = gas.select(observable.species)
    gas.checked_moment(observable.moment, chosen)
    if isinstance(observable, Below):
        if observable.place == (0 if gas.on_ring else gas.anchor) and observable.time == 0:
            return None
        return Below(observable.place, observable.time, observable.moment) if len(gas.populations) == 1 else observable
    if gas.on_ring:  # ranks go on around it
        return observable
    least, most = (1 if gas.anchor == -sp.oo else None), gas.count
    rank = observable.place
    if (least and (rank - least).is_negative) or (most is not None and (rank - most).is_positive):
        rods = f"rods 1 to {most or 'oo'}" if least else f"{most} rods"
        raise ModelError(f"{observable} asks for rod {rank}, but the gas has {rods}: give one of those")
    return observable


def moved(observable: Observable, origin: Expr) -> Expr:
    """The same observable, in terms of those of a gas that is seen from another origin."""
    if isinstance(observable, Below):
        return Below(observable.place - origin, *observable.args[1:])
    return observable + origin * int(isinstance(observable, Position))


def in_first_turn(gas: Gas, observable: Observable) -> Expr:
    """On a ring: the same observable, in terms of the rods 1 to N and of places within a turn of them."""
    if not isinstance(gas.geometry, Ring):
        return observable
    length = gas.geometry.L
    if not isinstance(observable, Below):
        turns, rank = divmod(observable.place - 1, gas.count)
        return observable.func(rank + 1, observable.time) + turns * length * int(isinstance(observable, Position))
    turns = 0 if -length <= observable.place <= 2 * length else sp.floor(observable.place / length)
    total = Below(length, 0, *observable.args[2:]) if observable.moment or observable.species else gas.count
    return Below(observable.place - turns * length, *observable.args[1:]) + turns * total
