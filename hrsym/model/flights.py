"""How the points move between collisions."""

import copy
import dataclasses
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.types import Expr, Floats, Number
from hrsym.kernels.variables import inner
from hrsym.model.display import Shown, latex_text
from hrsym.model.laws import BaseLaw, Maxwell, Normal
from hrsym.model.legs import Leg
from hrsym.model.potentials import checked_potential, force_of
from hrsym.model.values import constant, positive, shown, unknowns
from hrsym.symbols import X

KNOWN: dict[str, type["Flight"]] = {}  # each kind of flight by its name, as it was last defined


@dataclass_transform(frozen_default=True)
class Flight(Shown):
    r"""The base class of a motion that is the same everywhere, and whose future depends on the velocity alone:

    $$P(x', v', t \mid x, v) = P(x' - x, v', t \mid v).$$

    A subclass lists its parameters as annotated fields, which become its arguments. It gives the `propagator` for the
    theory and a `step` for the simulator, which `compare` then holds against each other.

    Example:
        >>> import numpy as np
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> class Drag(hr.Flight):
        ...     friction: float
        ...
        ...     def propagator(self, v, t):
        ...         left = sp.exp(-self.friction * t)
        ...         return [hr.Leg(v * (1 - left) / self.friction, v * left)]
        ...
        ...     def step(self, v, t, random):
        ...         return -v * np.expm1(-self.friction * t) / self.friction, v * np.exp(-self.friction * t)
        >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7, flight=Drag(0.4))
        >>> hr.compare(gas, hr.simulate(gas, range(-6, 9), t=2, samples=10**4, seed=1)).verdict
        'pass'
    """

    positives: ClassVar[tuple[str, ...]] = ()  # the fields that must be positive
    moves_at_its_velocity: ClassVar[bool] = False  # whether dx = v dt, as currents need

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            raise ModelError(f"{cls.__name__} has an __init__: list its parameters as fields, as in `rate: float`")
        super().__init_subclass__()
        KNOWN[cls.__name__] = cls

    def __new__(cls, *arguments: object, **named: object) -> Self:
        if "__dataclass_fields__" not in vars(cls):  # only now, so that the user may also write @dataclass
            dataclass(frozen=True, repr=False)(cls)
        if not cls.__dataclass_params__.frozen:  # type: ignore[attr-defined]
            raise ModelError(f"{cls.__name__} can be changed: leave @dataclass out, or give it frozen=True")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            self._set(**{name: constant(positive(value, name) if name in self.positives else value, name)})

    @property
    def parameters(self) -> dict[str, Expr]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def unknowns(self) -> frozenset[Expr]:
        return unknowns(*self.parameters.values())

    def propagator(self, v: Expr, t: Expr) -> Sequence[Leg]:
        """The legs of a point that starts with the velocity v and flies for a time t > 0. Their chances add up to 1."""
        raise ModelError(f"{self} has no propagator(self, v, t), so it has no theory: define it")

    def step(self, v: Floats, t: float, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the displacements and the new velocities after a time t > 0. The parameters are floats here."""
        raise ModelError(f"{self} has no step(self, v, t, random), so it cannot be simulated: define it")

    def keeps(self, law: BaseLaw) -> bool:
        """Whether this law of velocities stays as it is, so that it makes an `Equilibrium`."""
        return False

    def in_floats(self) -> Self:
        rounded = copy.copy(self)
        rounded._set(**{name: float(value) for name, value in self.parameters.items()})
        return rounded

    def latex(self) -> str:
        values = (rf"{sp.latex(sp.Symbol(name))} = {sp.latex(value)}" for name, value in self.parameters.items())
        return r",\ ".join([latex_text(type(self).__name__), *values])


@dataclass(frozen=True, repr=False)
class Ballistic(Flight):
    r"""Newton's motion between collisions, $\ddot X = -U'(X)$.

    Args:
        potential: U, an expression in `X` that acts on each rod's centre. Without it the flight is straight. A curved
            one is a trap, in which there is no exact theory at t > 0.

    Example:
        >>> import hrsym as hr
        >>> from hrsym.symbols import X
        >>> falling = hr.Gas(hr.Annealed(1, hr.Normal(0, 1), hr.Maxwell(1)), a=0.7, flight=hr.Ballistic(3 * X))
        >>> print(f"{hr.cumulant(falling, hr.Position(1, 2)):.6f}")  # −3t²/2
        -6.000000
    """

    potential: Expr = None
    moves_at_its_velocity = True

    def __post_init__(self) -> None:
        potential = checked_potential(self.potential)
        self._set(potential=potential if force_of(potential) != 0 else None)

    @property
    def parameters(self) -> dict[str, Expr]:
        return {} if self.potential is None else {"potential": self.potential}

    def __getstate__(self) -> dict[str, object]:
        return self.parameters

    @property
    def unknowns(self) -> frozenset[Expr]:
        return super().unknowns - {X}

    @property
    def force(self) -> Expr:
        return sp.S.Zero if self.potential is None else sp.expand_mul(-self.potential.diff(X))

    def propagator(self, v: Expr, t: Expr) -> Sequence[Leg]:
        return [Leg(v * t + self.force * t**2 / 2, v + self.force * t)]

    def step(self, v: Floats, t: float, random: np.random.Generator) -> tuple[Floats, Floats]:
        later = v + self._uniform_force * t
        return (v + later) * (t / 2), later

    _uniform_force = 0.0

    if TYPE_CHECKING:

        def __init__(self, potential: Number | None = None) -> None: ...

    def in_floats(self) -> Self:
        rounded = copy.copy(self)
        rounded._set(_uniform_force=float(self.force))
        return rounded

    def keeps(self, law: BaseLaw) -> bool:
        return self.potential is None

    def latex(self) -> str:
        return r"\text{ballistic}" + ("" if self.potential is None else rf",\ U = {sp.latex(self.potential)}")


@dataclass(frozen=True, repr=False)
class Brownian(Flight):
    r"""Diffusion, $dx = \sqrt{2D}\, dW$. A velocity is then only a tag that the point carries.

    Args:
        D: The diffusivity of a point.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Tracer(0), a=0.7, flight=hr.Brownian(0.3))
        >>> print(f"{hr.distribution(gas, hr.Position(1, 5)).cumulant(2):.6f}")  # 2Dt
        3.000000
    """

    D: Expr
    positives = ("D",)

    if TYPE_CHECKING:

        def __init__(self, D: Number) -> None: ...

    def propagator(self, v: Expr, t: Expr) -> Sequence[Leg]:
        noise = inner("w")
        return [Leg(sp.sqrt(2 * self.D * t) * noise, v, noises={noise: Normal(0, 1)})]

    def step(self, v: Floats, t: float, random: np.random.Generator) -> tuple[Floats, Floats]:
        return random.normal(0, np.sqrt(2 * self.D * t), len(v)), v

    def keeps(self, law: BaseLaw) -> bool:
        return True

    def latex(self) -> str:
        return rf"\text{{Brownian}},\ D = {sp.latex(self.D)}"


@dataclass(frozen=True, repr=False)
class Tumbling(Flight):
    r"""Each velocity reverses at random times, so that $\langle v(t) \rangle = v(0)\, e^{-2rt}$. The even moments are
    conserved.

    Args:
        rate: The rate r of the reversals.

    Example:
        >>> import numpy as np
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(1, hr.Normal(0, 1), hr.Fixed(1.5)), a=0.7, flight=hr.Tumbling(0.4))
        >>> print(f"{hr.cumulant(gas, hr.Velocity(1, 2)):.6f} {1.5 * np.exp(-1.6):.6f}")
        0.302845 0.302845
    """

    rate: Expr
    positives = ("rate",)
    moves_at_its_velocity = True

    if TYPE_CHECKING:

        def __init__(self, rate: Number) -> None: ...

    def propagator(self, v: Expr, t: Expr) -> Sequence[Leg]:
        """The point has moved by v·t·w, where w is the share of the time that it ran forwards, less the rest.

        The times of n reversals are uniform, so (1 + w)/2 has a beta law. The sums over odd and even n are
        Bessel's I₀ and I₁, written as the entire function ₀F₁.
        """
        w, mean = inner("w"), self.rate * t
        none, (odd, even) = sp.exp(-mean), (sp.hyper([], [b], mean**2 * (1 - w**2) / 4) for b in (1, 2))
        return [
            Leg(v * t, v, none),
            Leg(v * t * w, -v, none * mean / 2 * odd, {w: (-1, 1)}),
            Leg(v * t * w, v, none * mean**2 / 4 * (1 + w) * even, {w: (-1, 1)}),
        ]

    def step(self, v: Floats, t: float, random: np.random.Generator) -> tuple[Floats, Floats]:
        moved, v, time_left, going = np.zeros(len(v)), v.copy(), np.full(len(v), t), np.arange(len(v))
        while going.size:
            run = random.exponential(1 / self.rate, len(going))
            moved[going] += v[going] * np.minimum(run, time_left)
            going, time_left = going[run < time_left], (time_left - run)[run < time_left]
            v[going] *= -1
        return moved, v

    def keeps(self, law: BaseLaw) -> bool:
        return Counter(law.pieces) == Counter(piece.moved(0, -1) for piece in law.pieces)

    def latex(self) -> str:
        return rf"\text{{tumbling at the rate}}\ {sp.latex(self.rate)}"


@dataclass(frozen=True, repr=False)
class Langevin(Flight):
    r"""Friction and noise, $dv = -\gamma v\, dt + \sqrt{2 \gamma T}\, dW$. Only the mass is conserved.

    Args:
        friction: The rate γ.
        T: The temperature of the bath.

    Example:
        >>> import numpy as np
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(1, hr.Normal(0, 1), hr.Fixed(1.5)), a=0.7, flight=hr.Langevin(0.4, T=0.5))
        >>> print(f"{hr.cumulant(gas, hr.Velocity(1, 2)):.6f} {1.5 * np.exp(-0.8):.6f}")
        0.673993 0.673993
    """

    friction: Expr
    T: Expr
    positives = ("friction", "T")
    moves_at_its_velocity = True

    if TYPE_CHECKING:

        def __init__(self, friction: Number, T: Number) -> None: ...

    def propagator(self, v: Expr, t: Expr) -> Sequence[Leg]:
        """A kick of some age has left exp(−friction·age) of itself in the velocity, and its integral in the place."""
        covariance, first, second = _langevin_covariance(), inner("w_1"), inner("w_2")
        (place, both), (_, velocity) = covariance.xreplace({_DECAY: self.friction * t}).tolist()
        left, thermal = sp.exp(-self.friction * t), sp.sqrt(self.T)
        displacement = (v * (1 - left) + thermal * sp.sqrt(place) * first) / self.friction
        kick = both / sp.sqrt(place) * first + sp.sqrt(velocity - both**2 / place) * second
        return [Leg(displacement, v * left + thermal * kick, noises=dict.fromkeys((first, second), Normal(0, 1)))]

    def step(self, v: Floats, t: float, random: np.random.Generator) -> tuple[Floats, Floats]:
        """The new velocity first. Given both velocities, the displacement is Gaussian about a multiple of their sum."""
        half = self.friction * t / 2
        later = v * np.exp(-2 * half) + random.normal(0, np.sqrt(-self.T * np.expm1(-4 * half)), len(v))
        excess = half - np.tanh(half) if half > _SHORT_LAPSE else half**3 / 3 * (1 - 0.4 * half**2)
        noise = random.normal(0, 2 * np.sqrt(self.T * excess), len(v))
        return ((v + later) * np.tanh(half) + noise) / self.friction, later

    def keeps(self, law: BaseLaw) -> bool:
        return law.pieces == Maxwell(self.T).pieces

    def latex(self) -> str:
        return rf"\text{{Langevin}},\ \gamma = {sp.latex(self.friction)},\ T = {sp.latex(self.T)}"


_DECAY = inner("decay", positive=True)  # friction·t
_SHORT_LAPSE = 1e-3  # of 1/friction: below it, y − tanh y has cancelled


@lru_cache
def _langevin_covariance() -> Expr:
    """Of friction·displacement and the velocity, over T."""
    age = sp.Dummy(positive=True)
    response = sp.Matrix([1 - sp.exp(-age), sp.exp(-age)])
    return (2 * response * response.T).applyfunc(lambda entry: sp.integrate(sp.expand(entry), (age, 0, _DECAY)))


@dataclass(frozen=True, repr=False)
class StoredFlight(Flight):
    """What is known of a user's flight from a stored result, while its class is not defined."""

    name: str
    values: tuple[tuple[str, Expr], ...]

    def __post_init__(self) -> None:
        pass

    @property
    def parameters(self) -> dict[str, Expr]:
        return dict(self.values)

    def _undefined(self, *arguments: Any, **named: Any) -> Any:
        raise ModelError(f"the flight {self} was read from a result: define the class {self.name}, and read it again")

    propagator = step = in_floats = _undefined

    def keeps(self, law: BaseLaw) -> bool:
        return True

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{name}={shown(value)}' for name, value in self.values)})"


def checked_flight(flight: object) -> Flight:
    if not isinstance(flight, Flight):
        raise ModelError(
            f"flight = {flight!r:.80} is not a flight: give Ballistic(), Brownian(D), Tumbling(rate) or the like"
        )
    return flight


BALLISTIC = Ballistic()  # the default
