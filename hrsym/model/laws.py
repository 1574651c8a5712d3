"""Laws of positions and velocities."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

from hrsym.errors import ModelError
from hrsym.kernels.types import Expr, Number
from hrsym.kernels.variables import inner
from hrsym.machine.properties import cached_property
from hrsym.model.display import Shown
from hrsym.model.pieces import Piece, split, u
from hrsym.model.tails import is_integrable, require_local_integrability
from hrsym.model.values import by_name, interval, listed, local, positive, shown
from hrsym.symbols import v, x

own_velocity = inner("v_i")


class BaseLaw(Shown):
    """A probability law on the line."""

    @property
    def pieces(self) -> tuple[Piece, ...]:
        """Smooth pieces whose masses add up to one."""
        raise NotImplementedError

    @property
    def positives(self) -> tuple[tuple[str, Expr], ...]:
        """Named expressions that must be positive wherever a point can start."""
        return ()

    @property
    def depends_on_x(self) -> bool:
        return any(piece.depends_on_x for piece in self.pieces)

    def has_moment(self, order: int) -> bool:
        return all(is_integrable(piece, order) for piece in self.pieces)


def _normalised(pieces: Iterable[Piece]) -> tuple[Piece, ...]:
    pieces = tuple(piece.balanced() for piece in pieces)
    mass = sp.Add(*(piece.integral() for piece in pieces))
    return tuple(piece.times(1 / mass) for piece in pieces)


LawLike: TypeAlias = BaseLaw | sp.Expr  # the second is a variable of sympy.stats


@dataclass(frozen=True, repr=False)
class Normal(BaseLaw):
    r"""The Gaussian law,

    $$\frac{1}{\sqrt{2\pi}\,\sigma}\, e^{-(y - m)^2 / 2\sigma^2}.$$

    Args:
        mean: The mean m. In a law of velocities, this and `std` may depend on the start `x`.
        std: The standard deviation σ.

    Example:
        >>> import hrsym as hr
        >>> hr.Normal(0, 2.5).std
        5/2
    """

    mean: Expr
    std: Expr

    if TYPE_CHECKING:

        def __init__(self, mean: Number, std: Number) -> None: ...

    def __post_init__(self) -> None:
        self._set(mean=local(self.mean, "mean"), std=positive(self.std, "std"))

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return (Piece("normal", loc=self.mean, scale=self.std),)

    @property
    def positives(self) -> tuple[tuple[str, Expr], ...]:
        return (("std", self.std),)

    def latex(self) -> str:
        return rf"\mathcal{{N}}\left({sp.latex(self.mean)},\ {sp.latex(self.std**2)}\right)"


@dataclass(frozen=True, repr=False)
class Maxwell(BaseLaw):
    r"""Velocities at a temperature. Rods have unit mass, so

    $$h(v) = \frac{1}{\sqrt{2\pi T}}\, e^{-(v - u)^2 / 2T}.$$

    Args:
        T: The temperature, which is the variance. It may depend on the start `x`.
        drift: The mean velocity u. So may this.

    Example:
        >>> import hrsym as hr
        >>> from hrsym.symbols import x
        >>> hr.Maxwell(T=1 + x**2, drift=0.5)
        Maxwell(T=x**2 + 1, drift=0.5)
    """

    T: Expr
    drift: Expr = 0

    if TYPE_CHECKING:

        def __init__(self, T: Number, drift: Number = 0) -> None: ...

    def __post_init__(self) -> None:
        self._set(T=positive(self.T, "T"), drift=local(self.drift, "drift"))

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return (Piece("normal", loc=self.drift, scale=sp.sqrt(self.T)),)

    @property
    def positives(self) -> tuple[tuple[str, Expr], ...]:
        return (("T", self.T),)

    def latex(self) -> str:
        drift = rf",\ u = {sp.latex(self.drift)}" if self.drift != 0 else ""
        return rf"\mathrm{{Maxwell}}\left(T = {sp.latex(self.T)}{drift}\right)"


@dataclass(frozen=True, repr=False)
class Uniform(BaseLaw):
    r"""The flat law, of density $1/(\mathrm{hi} - \mathrm{lo})$ on $[\mathrm{lo}, \mathrm{hi})$.

    Args:
        lo: The lower end.
        hi: The upper end.

    Example:
        >>> import hrsym as hr
        >>> hr.Uniform(0, 2.5)
        Uniform(lo=0, hi=2.5)
    """

    lo: Expr
    hi: Expr

    if TYPE_CHECKING:

        def __init__(self, lo: Number, hi: Number) -> None: ...

    def __post_init__(self) -> None:
        lo, hi = interval(self.lo, self.hi, infinite=False)
        self._set(lo=lo, hi=hi)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return (Piece("flat", 1 / (self.hi - self.lo), self.lo, self.hi),)

    @property
    def positives(self) -> tuple[tuple[str, Expr], ...]:
        return (("hi - lo", self.hi - self.lo),)

    def latex(self) -> str:
        return rf"\mathcal{{U}}\left[{sp.latex(self.lo)},\ {sp.latex(self.hi)}\right]"


@dataclass(frozen=True, repr=False)
class Fixed(BaseLaw):
    r"""One value, with certainty: the law $\delta(y - \mathrm{value})$. As a velocity it makes a beam.

    Args:
        value: The value. A velocity may be linear in the start `x`.

    Example:
        >>> import hrsym as hr
        >>> hr.Fixed(1.5)
        Fixed(value=1.5)
    """

    value: Expr

    if TYPE_CHECKING:

        def __init__(self, value: Number) -> None: ...

    def __post_init__(self) -> None:
        self._set(value=local(self.value, "value"))

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return (Piece("atom", loc=self.value),)

    def latex(self) -> str:
        return rf"\delta_{{{sp.latex(self.value)}}}"


@dataclass(frozen=True, repr=False)
class Listed(BaseLaw):
    """A velocity for each point of a quenched population. In formulas it is `own_velocity`."""

    values: tuple[Expr, ...]

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return (Piece("atom", loc=own_velocity),)

    def __repr__(self) -> str:
        return shown(self.values)

    def latex(self) -> str:
        return r"\text{as listed}"


@dataclass(frozen=True, repr=False)
class Truncated(BaseLaw):
    r"""A law p conditioned on a range: $p(y) / \int_\mathrm{lo}^\mathrm{hi} p$ on $[\mathrm{lo}, \mathrm{hi})$.

    Args:
        law: Any law.
        lo: The lower end, or `-sympy.oo`.
        hi: The upper end, or `sympy.oo`.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> hr.Truncated(hr.Maxwell(1), 0, sp.oo)
        Truncated(law=Maxwell(T=1, drift=0), lo=0, hi=oo)
    """

    law: BaseLaw
    lo: Expr
    hi: Expr

    if TYPE_CHECKING:

        def __init__(self, law: LawLike, lo: Number, hi: Number) -> None: ...

    def __post_init__(self) -> None:
        lo, hi = interval(self.lo, self.hi, infinite=True)
        self._set(law=as_law(self.law, "law"), lo=lo, hi=hi)
        if not self.pieces:
            raise ModelError(f"{self.law} has no weight between {lo} and {hi}: widen the range")

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return _normalised(inside for piece in self.law.pieces for inside in piece.cut(self.lo, self.hi))

    @property
    def positives(self) -> tuple[tuple[str, Expr], ...]:
        return self.law.positives

    def latex(self) -> str:
        return rf"{self.law.latex()}\ \text{{on}}\ \left[{sp.latex(self.lo)},\ {sp.latex(self.hi)}\right]"


@dataclass(frozen=True, repr=False, init=False)
class Mixture(BaseLaw):
    r"""A weighted choice among laws, $\sum_k w_k p_k(y) / \sum_k w_k$.

    Args:
        *laws: Each is a law, or a pair `(weight, law)`.
        weights: The weights $w_k$, if no law has its own. They are equal if left out.

    Example:
        >>> import hrsym as hr
        >>> left, right = hr.Fixed(-1), hr.Fixed(1)
        >>> hr.Mixture((3, right), (1, left)) == hr.Mixture(right, left, weights=[0.75, 0.25])
        True
    """

    laws: tuple[BaseLaw, ...]
    weights: tuple[Expr, ...]

    def __init__(self, *laws: LawLike | tuple[Number, LawLike], weights: Iterable[Number] | None = None) -> None:
        given: list[Any] = list(laws)
        if len(given) == 2 and all(isinstance(argument, list) for argument in given):
            given, weights = given if any(map(_is_law, given[0])) else given[::-1]
        elif len(given) == 1 and isinstance(given[0], list | tuple) and not _is_pair(given[0]):
            given = list(given[0])
        if weights is None and given and all(map(_is_pair, given)):
            weights, given = map(list, zip(*(pair[::-1] if _is_law(pair[0]) else pair for pair in given)))
        numbers = [1] * len(given) if weights is None else listed(weights, "weights").ravel()
        shares = [local(weight, "weight") for weight in numbers]
        if not given or len(shares) != len(given):
            raise ModelError(f"a Mixture got {len(given)} laws and {len(shares)} weights: give one weight a law")
        if any(share.is_negative for share in shares) or sum(shares) == 0:
            raise ModelError(f"the weights {shares} are negative or all zero: give weights ≥ 0")
        self._set(laws=tuple(as_law(law, "law") for law in given), weights=tuple(w / sum(shares) for w in shares))

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return tuple(piece.times(w) for law, w in zip(self.laws, self.weights) if w != 0 for piece in law.pieces)

    @property
    def positives(self) -> tuple[tuple[str, Expr], ...]:
        weights = (("weight", weight) for weight in self.weights if weight != 0)
        return (*weights, *(item for law in self.laws for item in law.positives))

    def latex(self) -> str:
        return " + ".join(rf"\left({sp.latex(w)}\right) {law.latex()}" for law, w in zip(self.laws, self.weights))


def _is_law(value: Any) -> bool:
    return isinstance(value, BaseLaw) or hasattr(value, "pspace")


def _is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2 and _is_law(value[0]) != _is_law(value[1])


@dataclass(frozen=True, repr=False)
class Law(BaseLaw):
    r"""A law of your own, with the density $e(y) / \int e$.

    Args:
        expr: Any real SymPy expression e that is not negative, or an undefined function. It need not be normalised.
        domain: `(variable, lo, hi)`. The default is the whole line, in `v`, or else `x`, or else the only symbol.
        normalised: Says that an undefined function integrates to one, so that formulas leave its integral out.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> from hrsym.symbols import v
        >>> hr.Law(sp.exp(-abs(v))).has_moment(4), hr.Law(1 / (1 + v**2)).has_moment(1)
        (True, False)
    """

    expr: Expr
    domain: tuple[Expr, ...] = None  # type: ignore[assignment]
    _: KW_ONLY
    normalised: bool | None = None

    if TYPE_CHECKING:

        def __init__(
            self, expr: Number, domain: tuple[Expr, Number, Number] | None = None, *, normalised: bool | None = None
        ) -> None: ...

    def __post_init__(self) -> None:
        expr = local(self.expr, "density")
        domain = self.domain or (_variable_of(expr), -sp.oo, sp.oo)
        if not isinstance(domain, tuple | list | sp.Tuple) or len(domain) != 3 or not isinstance(domain[0], sp.Symbol):
            raise ModelError(f"the range {domain} of a Law is not (variable, lo, hi): write it as (v, -oo, oo)")
        variable = by_name(domain[0], x, v)
        expr = by_name(expr, v) if variable == v else expr
        if twins := [symbol for symbol in expr.free_symbols - {variable} if str(symbol) == str(variable)]:
            raise ModelError(f"the density {expr} holds a {twins[0]} that is not its range's: use one symbol for both")
        if self.normalised and not expr.has(AppliedUndef):
            raise ModelError(f"normalised=True is for undefined functions, but {expr} has none: leave it out")
        ends = interval(*domain[1:], infinite=True)
        self._set(expr=expr, domain=(variable, *ends), normalised=bool(self.normalised) or None)
        if not self.unnormalised:
            raise ModelError(f"the density {expr} is zero on its whole range: give one with some weight")
        require_local_integrability(self.unnormalised, expr)
        if not all(map(is_integrable, self.unnormalised)):
            raise ModelError(f"the density {expr} is not integrable on its range: make it decay, or give finite ends")

    @cached_property
    def unnormalised(self) -> tuple[Piece, ...]:
        variable, lo, hi = self.domain
        return split(self.expr.xreplace({variable: u}), lo, hi)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return self.unnormalised if self.normalised else _normalised(self.unnormalised)

    def latex(self) -> str:
        variable, lo, hi = map(sp.latex, self.domain)
        return rf"\left(\propto {sp.latex(self.expr)},\ {lo} < {variable} < {hi}\right)"


def _variable_of(density: Expr) -> Expr:
    """v, or else x, or else the only symbol."""
    names = {str(symbol) for symbol in density.free_symbols}
    if len(density.free_symbols) == 1 and not names & {"x", "v"}:
        return next(iter(density.free_symbols))
    return x if "x" in names and "v" not in names else v


def as_law(value: Any, name: str) -> BaseLaw:
    """A law of hrsym's, made from a sympy.stats variable if need be."""
    if isinstance(value, BaseLaw) and not isinstance(value, Listed):
        return value
    distribution: Any = getattr(getattr(value, "pspace", None), "distribution", None)
    if hasattr(distribution, "dict"):
        return Mixture(*((weight, Fixed(outcome)) for outcome, weight in distribution.dict.items()))
    if distribution is not None and isinstance(distribution.set, sp.Interval):
        return Law(distribution.pdf(v), (v, distribution.set.start, distribution.set.end))
    raise ModelError(
        f"{name} = {value!r:.80} is not a law: give Normal, Maxwell, Fixed, Law... or one sympy.stats variable"
    )
