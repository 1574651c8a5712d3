"""Populations: independent sets of points. Positions and densities are those of the points, not of the rods."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.types import Array, Expr, Number, Numbers
from hrsym.limits import within
from hrsym.machine.properties import cached_property
from hrsym.machine.turns import in_turn
from hrsym.model.display import Shown
from hrsym.model.laws import BaseLaw, Fixed, LawLike, Listed, as_law
from hrsym.model.local_velocities import require_valid_at_starts
from hrsym.model.pieces import Piece, split, u
from hrsym.model.quantiles import mid_quantiles
from hrsym.model.tails import is_integrable, require_local_integrability
from hrsym.model.values import checked_digits, constant, exact, floats, listed, local, rising, whole
from hrsym.symbols import x

MOST_QUENCHED = "quenched points", "use an Annealed or Poisson population"  # the limit, and its mend


def _rounded(values: tuple[Expr, ...]) -> Array:
    return np.array([value.p / value.q if isinstance(value, sp.Rational) else float(value) for value in values])


class Population(Shown):
    name: str | None
    velocity: BaseLaw

    @property
    def starts(self) -> tuple[Piece, ...]:
        """The law of one start, or a Poisson population's density. Empty for points at given places."""
        return ()

    @property
    def points(self) -> tuple[Expr, ...]:
        """The given places, in order. Empty for random starts."""
        return ()

    @cached_property
    def point_array(self) -> Array:
        return _rounded(self.points)

    @property
    def velocities(self) -> tuple[Expr, ...]:
        """Those of the `points`, if they are listed."""
        return self.velocity.values if isinstance(self.velocity, Listed) else ()

    @cached_property
    def velocity_array(self) -> Array:
        return _rounded(self.velocities)

    @property
    def count(self) -> Expr:
        """The number of points, or None if it is random."""
        return sp.Integer(len(self.points))

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()

    def _validate_name(self) -> None:
        if self.name is not None and not (isinstance(self.name, str) and self.name and self.name.isprintable()):
            raise ModelError(f"name = {self.name!r} is not a line of text: give a name such as 'background'")

    def _validate(self) -> None:
        self._validate_name()
        self._set(velocity=as_law(self.velocity, "velocity"))
        if self.velocity.depends_on_x:
            require_valid_at_starts(self.velocity, self.points, self.starts)


@dataclass(frozen=True, repr=False)
class _OfOneLaw(Population):
    N: Expr
    position: BaseLaw
    velocity: BaseLaw
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        count = constant(self.N, "N")
        if count.is_number or count.is_integer is False or count.is_positive is False:
            count = sp.Integer(whole(self.N, "N", 1, "N"))
        self._set(N=count, position=as_law(self.position, "position"))
        if self.position.depends_on_x:
            raise ModelError(
                f"the position law {self.position} depends on x, a point's start: only a velocity law may. "
                "If x is a parameter, rename it"
            )
        self._validate()

    @property
    def starts(self) -> tuple[Piece, ...]:
        return self.position.pieces

    @property
    def count(self) -> Expr:
        return self.N


@dataclass(frozen=True, repr=False)
class Annealed(_OfOneLaw):
    r"""N points that are drawn independently. If each is below z with the chance p, their factor of G is

    $$\left(1 + (s - 1)\, p(z, t)\right)^N.$$

    Args:
        N: The number of points.
        position: The law of a point's start. It is that of the points, and not of the rods.
        velocity: The law of a point's velocity. It may depend on the start `x`.
        name: That of the species. The default is the kind of population.

    Example:
        >>> import hrsym as hr
        >>> hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1), name="cloud"), a=0.7).names
        ('cloud',)
    """

    if TYPE_CHECKING:

        def __init__(self, N: Number, position: LawLike, velocity: LawLike, *, name: str | None = None) -> None: ...

    def latex(self) -> str:
        laws = rf"x \sim {self.position.latex()},\ v \sim {self.velocity.latex()}"
        return rf"{sp.latex(self.N)}\ \text{{annealed points}},\ {laws}"


@dataclass(frozen=True, repr=False)
class AtQuantiles(_OfOneLaw):
    """What `Quenched.from_density` gives for a symbolic N."""

    kind = "quenched"

    def __repr__(self) -> str:
        return super().__repr__().replace("AtQuantiles", "Quenched.from_density", 1).replace("position=", "law=", 1)

    def latex(self) -> str:
        laws = rf"{self.position.latex()},\ v \sim {self.velocity.latex()}"
        return rf"{sp.latex(self.N)}\ \text{{points at the mid-quantiles of}}\ {laws}"


def _one_each(velocities: Any, count: int) -> list[Expr]:
    given = listed(velocities.values if isinstance(velocities, Listed) else velocities, "velocity", *MOST_QUENCHED)
    if given.shape != (count,):
        raise ModelError(f"velocity = {velocities!r:.80} is no law, and no list of {count} velocities: give either")
    floats(given, "velocity")
    return [exact(velocity, "a velocity") for velocity in given]


@dataclass(frozen=True, repr=False)
class Quenched(Population):
    r"""Points at given places $x_k$. If one from x is below z with the chance g, their factor of G is

    $$\prod_k \left(1 + (s - 1)\, g(z, t \mid x_k)\right).$$

    Args:
        positions: The points' starts, in any order. For the rods' centres, use `gas_from_rods`.
        velocity: The law of the velocities, or a list with one for each point.
        name: That of the species. The default is the kind of population.

    Example:
        >>> import hrsym as hr
        >>> hr.Quenched([4, 0, 1.5], hr.Maxwell(1)).positions
        (0, 3/2, 4)
    """

    positions: tuple[Expr, ...]
    velocity: BaseLaw
    _: KW_ONLY
    name: str | None = None

    if TYPE_CHECKING:

        def __init__(self, positions: Numbers, velocity: LawLike | Numbers, *, name: str | None = None) -> None: ...

    def __post_init__(self) -> None:
        given = listed(self.positions, "positions", *MOST_QUENCHED)
        if not given.ndim or not given.size:
            raise ModelError(f"positions = {self.positions!r:.80} holds no point: give a list of positions")
        positions = [exact(position, "a position") for position in given]
        order = rising(given) if all(p.is_number for p in positions) else range(len(positions))
        self._set(positions=tuple(positions[k] for k in order))
        if isinstance(self.velocity, Listed) or np.iterable(self.velocity):
            velocities = _one_each(self.velocity, len(positions))
            self._set(velocity=Listed(tuple(velocities[k] for k in order)))
            self._validate_name()
        else:
            self._validate()

    @staticmethod
    @in_turn
    def from_density(
        N: Number, law: LawLike, velocity: LawLike, *, name: str | None = None, digits: int | None = None
    ) -> Population:
        r"""N points at a law's mid-quantiles: $\int_{-\infty}^{x_k} \mu = (k + \frac12)/N$, for k from 0.

        Args:
            N: The number of points. If it is a symbol, sums over the points become integrals.
            law: The law μ.
            velocity: The law of a point's velocity. It may depend on the start `x`.
            name: That of the species. The default is the kind of population.
            digits: To which a position that is not rational is rounded. The default is float64.

        Example:
            >>> import hrsym as hr
            >>> hr.Quenched.from_density(3, hr.Uniform(0, 2), hr.Maxwell(1)).positions
            (1/3, 1, 5/3)
        """
        spread = AtQuantiles(N, law, velocity, name=name)
        if any(piece.kind == "atom" for piece in spread.starts):
            raise ModelError(f"{law} has a point mass, and so no density: list the points in Quenched")
        if not spread.N.is_Integer:
            return spread
        within(MOST_QUENCHED[0], int(spread.N), MOST_QUENCHED[1])
        return Quenched(mid_quantiles(spread.starts, int(spread.N), checked_digits(digits)), velocity, name=name)

    @property
    def points(self) -> tuple[Expr, ...]:
        return tuple(self.positions)

    def latex(self) -> str:
        texts = [sp.latex(p if p.is_Integer or not p.is_number else p.n(6)) for p in self.points[:3] + self.points[-1:]]
        texts = texts[: len(self.points)] if len(self.points) <= 4 else [*texts[:2], r"\dots", texts[-1]]
        noun = "points" if len(self.points) > 1 else "point"
        return rf"{self.count}\ \text{{{noun} at}}\ {', '.join(texts)},\ v \sim {self.velocity.latex()}"


class Covering(Quenched):
    """Points on the anchor that count as below it."""

    kind = "quenched"


@dataclass(frozen=True, repr=False)
class Poisson(Population):
    r"""A Poisson process of points. If on average F of them are below z, their factor of G is

    $$e^{(s - 1)\, F(z, t)}.$$

    Args:
        density: That of the points: a number, or an expression in `x`. If it has no end on the left, give the gas a
            `Line` with an anchor.
        velocity: The law of a point's velocity. It may depend on the start `x`.
        name: That of the species. The default is the kind of population.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Poisson(2, hr.Maxwell(1)), a=0.5, geometry=hr.Line(anchor=0))
        >>> print(f"{hr.density(gas, 3, t=1, method='euler'):.6f}")  # 2 / (1 + 0.5 · 2)
        1.000000
    """

    density: Expr
    velocity: BaseLaw
    _: KW_ONLY
    name: str | None = None

    if TYPE_CHECKING:

        def __init__(self, density: Number, velocity: LawLike, *, name: str | None = None) -> None: ...

    def __post_init__(self) -> None:
        self._set(density=local(self.density, "density"))
        if self.density.is_negative:
            raise ModelError(f"density = {self.density} is negative: give a density ≥ 0")
        require_local_integrability(self.starts, self.density)
        self._validate()

    @cached_property
    def starts(self) -> tuple[Piece, ...]:
        return split(self.density.xreplace({x: u}), -sp.oo, sp.oo)

    @property
    def count(self) -> Expr:
        return None

    def is_endless(self, direction: int) -> bool:
        """Whether infinitely many points lie to the left (−1) or to the right (+1)."""
        half = (sp.S.Zero, sp.oo) if direction > 0 else (-sp.oo, sp.S.Zero)
        return not all(is_integrable(tail) for piece in self.starts for tail in piece.cut(*half))

    def latex(self) -> str:
        return rf"\text{{Poisson points of density}}\ {sp.latex(self.density)},\ v \sim {self.velocity.latex()}"


@dataclass(frozen=True, repr=False)
class Tracer(Population):
    """One point of a given velocity, at $x_0 + v_0 t$. It passes from rod to rod at each collision: see `tracer`.

    Args:
        v0: Its velocity.
        x0: Its start.
        name: That of the species. The default is the kind of population.

    Example:
        >>> import hrsym as hr
        >>> hr.Gas(hr.Tracer(1), hr.Poisson(2, hr.Maxwell(1)), a=0.5).names
        ('tracer', 'poisson')
    """

    v0: Expr
    x0: Expr = 0
    _: KW_ONLY
    name: str | None = None

    if TYPE_CHECKING:

        def __init__(self, v0: Number, x0: Number = 0, *, name: str | None = None) -> None: ...

    def __post_init__(self) -> None:
        self._set(v0=constant(self.v0, "v0"), x0=exact(self.x0, "x0"))
        self._validate_name()

    @cached_property
    def velocity(self) -> BaseLaw:  # type: ignore[override]
        return Fixed(self.v0)

    @property
    def points(self) -> tuple[Expr, ...]:
        return (self.x0,)

    def latex(self) -> str:
        return rf"\text{{a tracer at}}\ x = {sp.latex(self.x0)},\ v = {sp.latex(self.v0)}"
