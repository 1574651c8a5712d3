"""Laws and gases, each written once in its own units, and the frames in which they can be seen."""

from dataclasses import dataclass, replace

import sympy as sp
from sympy import Rational as Q, cos, cosh, erf, exp, oo, sin, sqrt, tanh

import hrsym as hr
from hrsym.symbols import X, v, x


@dataclass(frozen=True)
class Frame:
    """x = shift + mirror·length·p and v = boost + mirror·speed·w, where p and w are the zoo's own variables."""

    length: sp.Expr = sp.S.One
    time: sp.Expr = sp.S.One
    shift: sp.Expr = sp.S.Zero
    boost: sp.Expr = sp.S.Zero
    mirror: int = 1
    split: bool = False  # whether the population is given as two

    @property
    def speed(self):
        return self.length / self.time

    @property
    def p(self):
        return self.mirror * (x - self.shift) / self.length

    @property
    def w(self):
        return self.mirror * (v - self.boost) / self.speed

    def x(self, p):
        return self.shift + self.mirror * self.length * p

    def v(self, w):
        return self.boost + self.mirror * self.speed * w

    def starts(self, density, lo=-oo, hi=oo):
        return hr.Law(density, (x, *(self.x(lo), self.x(hi))[:: self.mirror]))

    def speeds(self, density, lo=-oo, hi=oo):
        return hr.Law(density, (v, *(self.v(lo), self.v(hi))[:: self.mirror]))


# Each takes the frame and a generic number c between 1 and 2.
BOUNDED_STARTS = {
    "flat": lambda f, c: hr.Uniform(*(f.x(0), f.x(c))[:: f.mirror]),
    "semicircle": lambda f, c: f.starts(sqrt(f.p * (c - f.p)), 0, c),
    "inverse root": lambda f, c: f.starts(1 / sqrt(f.p), 0, c),
    "tent": lambda f, c: f.starts(1 - abs(f.p - c / 3) / c, 0, c),
    "rippled": lambda f, c: f.starts(exp(cos(5 * c * f.p)), 0, 2),
}
STARTS = BOUNDED_STARTS | {
    "gaussian": lambda f, c: hr.Normal(f.x(Q(1, 3)), c * f.length),
    "far cut": lambda f, c: hr.Truncated(hr.Normal(f.x(-40 * c), 4 * f.length), *(f.x(0), f.x(oo))[:: f.mirror]),
    "quartic": lambda f, c: f.starts(exp(-((f.p / c) ** 4))),
    "pareto": lambda f, c: f.starts((f.p + c) ** Q(-5, 2), 0, oo),
    "cauchy": lambda f, c: f.starts(1 / (c + f.p**2)),
    "gumbel": lambda f, c: f.starts(exp(-c * f.p - exp(-f.p))),
    "sharp edge": lambda f, c: f.starts(1 / (1 + exp(300 * (f.p**2 - c)))),
    "underflowing": lambda f, c: f.starts(exp(-1000 * sqrt(1 + (f.p / 25 / c) ** 2))),
    "distant spike": lambda f, c: f.starts(exp(-(f.p**4)) + 50 / cosh(100 * (f.p - 40 * c))),
}
DENSITIES = {
    "uniform": lambda f, c: c,
    "periodic": lambda f, c: c + cos(2 * f.p) / 2,
    "step": lambda f, c: c + erf(f.p) / 2,
    "cloud": lambda f, c: 3 * c / cosh(f.p),
}
VELOCITIES = {
    "maxwell": lambda f, c: hr.Maxwell(c * f.speed**2, f.v(Q(1, 5))),
    "beams": lambda f, c: hr.Mixture((1, hr.Fixed(f.v(c / 2))), (2, hr.Fixed(f.v(-Q(2, 7))))),
    "waterbag": lambda f, c: hr.Uniform(*(f.v(-1), f.v(c))[:: f.mirror]),
    "laplace": lambda f, c: f.speeds(exp(-c * abs(f.w))),
    "fermi": lambda f, c: f.speeds(1 / (1 + exp(4 * c * (f.w**2 - 1)))),
    "cold sea": lambda f, c: f.speeds(1 / (1 + exp(10**4 * (f.w**2 - c)))),
    "arcsine": lambda f, c: f.speeds(1 / sqrt(c**2 - f.w**2), -c, c),
    "student": lambda f, c: f.speeds((c + f.w**2) ** Q(-13, 4)),
    "planck": lambda f, c: f.speeds(f.w**2 / (exp(3 * c * f.w) - 1), 0, oo),
    "one way": lambda f, c: f.speeds(exp(-c * f.w) / sqrt(f.w), 0, oo),
    "logistic": lambda f, c: f.speeds(1 / cosh(c * f.w) ** 2),
    "hot spot": lambda f, c: hr.Maxwell((1 + c * exp(-9 * (f.p - 1) ** 2)) * f.speed**2, f.v(0)),
    "wave": lambda f, c: hr.Maxwell(f.speed**2 / 50, f.v(c * sin(f.p))),
    "sheared waterbag": lambda f, c: hr.Uniform(*(f.v(tanh(f.p) / 3 - 1), f.v(tanh(f.p) / 3 + c))[:: f.mirror]),
}
PROFILES = {
    "profile": lambda f, c: exp(-((f.p / c) ** 4)) / 2,
    "soft profile": lambda f, c: c / (2 + f.p**2) ** Q(3, 2),
    "step profile": lambda f, c: (2 + tanh(c * f.p)) / 3,
}
SETTINGS = ("line", "anchored", "box", "brownian")


@dataclass(frozen=True)
class Case:
    """`start` names a law of starts, a Poisson density or a profile, or is "quenched"."""

    start: str
    velocity: str
    setting: str
    count: int
    c: sp.Expr
    a: sp.Expr
    t: sp.Expr
    place: sp.Expr  # of the rods that are observed
    tracer: bool = False

    @property
    def is_poisson(self):
        return self.start in DENSITIES or self.start in PROFILES

    @property
    def is_anchored(self):
        return self.setting == "anchored" or self.start in (*DENSITIES, "step profile")

    @property
    def is_bounded(self):
        return self.setting in ("box", "ring")

    @property
    def walls(self):
        return 3 + self.a * (self.count + self.tracer)

    def with_tracer(self):
        return replace(self, tracer=True)

    def _inner(self, frame):
        """In a box the points' frame is reflected about the middle."""
        return replace(frame, shift=3 * frame.length) if self.is_bounded and frame.mirror < 0 else frame

    def gas(self, frame):
        f, count = self._inner(frame), self.count
        velocity, a = VELOCITIES[self.velocity](f, self.c), self.a * f.length
        geometry = (
            (hr.Box if self.setting == "box" else hr.Ring)(self.walls * f.length)
            if self.is_bounded
            else hr.Line(f.x(Q(2, 5)) if self.is_anchored else -oo)
        )
        flight = hr.Brownian(self.c * f.length * f.speed / 3) if self.setting == "brownian" else hr.Ballistic()
        if self.start in PROFILES:
            profile = PROFILES[self.start](f, self.c).subs(x, X) / f.length
            populations = hr.gas_from_profile(profile, velocity, a=a, geometry=geometry, ensemble="poisson").populations
        elif self.start in DENSITIES:
            shares = (Q(1, 3), Q(2, 3)) if f.split else (1,)
            populations = [
                hr.Poisson(share * DENSITIES[self.start](f, self.c) / f.length, velocity) for share in shares
            ]
        elif self.start == "quenched":
            points = [f.x(self.c * Q(k * k + 1, count * count + 1)) for k in range(count)]
            populations = [
                hr.Quenched(part, velocity) for part in ((points[::2], points[1::2]) if f.split else (points,))
            ]
        else:
            counts = (1, count - 1) if f.split else (count,)
            populations = [hr.Annealed(part, STARTS[self.start](f, self.c), velocity) for part in counts]
        tracers = [hr.Tracer(f.v(Q(3, 10)), x0=f.x(Q(5, 9)))] * self.tracer
        return hr.Gas(*populations, *tracers, a=a, geometry=geometry, flight=flight)

    def X(self, frame, place):
        """Where a rod at this place is in the frame, at the time t. A reflection counts lengths from the other side."""
        if frame.mirror < 0:
            place = place - (
                self.walls if self.is_bounded else -self.a if self.is_anchored else self.a * (self.count - 1)
            )
        return frame.x(place) + frame.boost * self.t * frame.time

    def frames(self):
        """Those in which the same gas can be posed."""
        found = {
            "small units": Frame(length=Q(1, 10**15), time=Q(1, 10**6)),
            "large units": Frame(length=sp.Integer(10**15), time=sp.Integer(10**15)),
        }
        if self.start not in PROFILES:
            found["split"] = Frame(split=True)
            found["reflection"] = Frame(mirror=-1)
        if not self.is_bounded:
            found["shift"] = Frame(shift=sp.Integer(10**6))
        if self.setting in ("line", "anchored", "ring"):
            found["boost"] = Frame(boost=Q(37, 10))
        return found


def cases(rng):
    """Every start and every velocity law at least once, paired at random."""

    def between(lo, hi):
        return Q(int(rng.integers(997 * lo, 997 * hi)), 997)

    starts = [
        *STARTS,
        *DENSITIES,
        "profile",
        "soft profile",
        "quenched",
        "quenched",
        "gaussian",
        "flat",
        "step profile",
    ]
    velocities = [name for _ in range(2) for name in rng.permutation(list(VELOCITIES)).tolist()]
    for start, velocity in zip(starts, velocities):
        fits_walls = start in BOUNDED_STARTS or start == "quenched"
        setting = str(
            rng.choice([name for name in SETTINGS if fits_walls or name != "box"] + ["line", "box"][: 1 + fits_walls])
        )
        count = int(rng.choice([2, 3, 5, 60] if start != "quenched" else [3, 6, 10]))
        a = between(0.4, 1.1) / (count if start in STARTS else 3)
        yield Case(start, velocity, setting, count, between(1.1, 1.9), a, between(0.3, 1.6), between(0.6, 1.6))
