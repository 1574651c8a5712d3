"""The printed results of sections 6 and 7, and appendices B to D."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
import sympy as sp

from hrsym.api.densities import bin_average, density, phase_space
from hrsym.api.formulas import cumulants, generating_function, series
from hrsym.api.fronts import front
from hrsym.api.tracers import tracer
from hrsym.kernels.nodes import Integral, InverseFunction, Sum
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.model.laws import Fixed, Law, Maxwell, Uniform
from hrsym.model.populations import Annealed, Poisson, Tracer
from hrsym.model.space import Line
from hrsym.studies.paper import gases
from hrsym.studies.paper.audit.notation import (
    ANY_VELOCITY,
    FREE_DENSITY,
    GENERIC,
    THERMAL,
    L,
    T,
    alpha,
    bell,
    bell_below,
    bell_ramp,
    h,
    j,
    mu_l,
    mu_r,
    phi,
    rho0,
    u,
    v0,
    y,
)
from hrsym.studies.paper.audit.verdicts import Claim, Limit, Slip
from hrsym.studies.paper.construction import FROM_LEFT, FROM_RIGHT, WITH_SPECIAL, Construction
from hrsym.symbolic import hydrodynamics as hydro
from hrsym.symbolic.generating import factors
from hrsym.symbols import N, V, X, a, t, v, x, z

p_rl, H = sp.Function("p_{rl}"), sp.Function("H")
_MEANINGS = {
    p_rl: sp.Lambda(x, phi * bell_ramp(x, T * t**2)),
    H: sp.Lambda(u, bell_below(u, T)),
    **THERMAL,
}
_BEHIND = sp.Rational(-2, 5)  # where a special point starts
_X0 = sp.Symbol("X_0", real=True)
_COUNT, _TIME = 60, 6  # of the wall on which the construction is tried


def _trial() -> tuple[Gas, Construction, float]:
    """The gas, the paper's construction for it, and the front's position."""
    length, rest = _COUNT / GENERIC[rho0], [GENERIC[symbol] for symbol in (a, v0, T)]
    gas = gases.domain_wall(_COUNT, length, *rest)
    return gas, Construction(_COUNT, float(length), _TIME, *map(float, rest)), front(gas, _TIME, species="special")[0]


def _routes(species: str) -> dict[str, Any]:
    """Averages over the last rod length before the front, by the construction and by the exact sum."""
    gas, built, place = _trial()
    edges = place + built.a * np.array([-1.0, 0.0])
    return {
        "printed_route": lambda values, digits: built.averages(species, edges)[0],
        "derived": lambda values, digits: bin_average(gas, edges, _TIME, species=species)[0],
    }


def rigid_shift(species: str) -> tuple[float, float, float]:
    """The shift, in rod lengths, that brings the construction nearest to the exact front; the gap before and after."""
    gas, built, place = _trial()
    edges = place + built.a * np.arange(-8.0, 9.0)
    exact = bin_average(gas, edges, _TIME, species=species)

    cuts = place + built.a * np.arange(-10, 10.01, 1 / 16 if species == "special" else 1)  # a sawtooth needs more
    below = scipy.interpolate.CubicSpline(cuts, np.r_[0, np.cumsum(built.averages(species, cuts) * np.diff(cuts))])

    def gap(shift: float) -> float:
        return float(abs(np.diff(below(edges + shift * built.a)) / built.a - exact).max())

    best = scipy.optimize.minimize_scalar(gap, bounds=(-2, 2), options={"xatol": 0.01})
    return best.x, gap(0), best.fun


def _mean_starts(species: str) -> Slip:
    def remark() -> str:
        shift, before, after = rigid_shift(species)
        return (
            "The construction puts each rod's start at its mean, and fixes the origin only to about a rod length. "
            f"For {_COUNT} rods a side at t = {_TIME}, its largest gap near the front is {before:.3f}. A rigid shift "
            f"of {abs(shift):.1f} rod lengths leaves {after:.3f}. So most of the gap is that shift, which changes no "
            "physics. The rest makes the result a good approximation, and not an exact one. In the exact sum, p and w "
            "are a point's chance and source, with a bar for the special rods."
        )

    starts = Law(mu_l(x), (x, -sp.oo, 0), normalised=True), Law(mu_r(x), (x, 0, sp.oo), normalised=True)
    halves = Annealed(N, starts[0], Fixed(v0), name="special"), Annealed(N, starts[1], ANY_VELOCITY, name="background")
    return Slip(False, density(Gas(*halves, a=a, geometry=Line(0)), X, t, species=species), remark)


def _special() -> Iterator[Claim]:
    wall = gases.endless_wall(phi, a, v0, T)
    yield Claim(
        "mapp-z-Z",
        "The mean map at t = 0",
        x * (1 + a * phi),
        x + a * series(wall, 0, t=0).cumulants[0].xreplace({z: x}),
    )
    background = Gas(Poisson(phi * sp.Heaviside(x), ANY_VELOCITY), a=a)
    printed = phi * t * Integral((z / t - u) * h(u), (u, -sp.oo, z / t))
    yield Claim(
        "after mapp-z-Z",
        "The mean number of background points below z",
        printed,
        cumulants(generating_function(background), 1)[0],
        meanings=THERMAL,
    )
    law = tracer(Gas(Tracer(v0, x0=_BEHIND), Annealed(N, Uniform(0, N / phi), Maxwell(T)), a=a), t)
    chance, many = p_rl(_BEHIND + v0 * t) / N, {N: sp.Integer(90)}
    binomial = sp.binomial(N, j) * chance**j * (1 - chance) ** (N - j)
    yield Claim(
        "before def:P(Z,t|z_0)",
        "The binomial law of a special rod's collisions",
        binomial,
        law.pmf(2),
        at=many | {j: sp.Integer(2)},
        meanings=_MEANINGS,
    )
    total = Sum(binomial * Integral(1, (y, j * a, (j + 1) * a)), (j, 0, N))
    yield Claim(
        "def:P(Z,t|z_0), summP",
        "The density P(X, t | X₀) integrates to one",
        total,
        sp.S.One,
        Slip(
            True,
            binomial / a,
            "A chance on a lattice stands for a density, so 1/a is missing. It is 1 in every figure.",
        ),
        meanings=_MEANINGS,
    )
    yield Claim(
        "eq:g(Z,t)",
        "The limits of the integral: the number of special rods",
        Integral(rho0, (_X0, -L / 2, 0)),
        rho0 * L,
        Slip(True, Integral(rho0, (_X0, -L, 0)), "The box is [−L, L]. The limit does not matter near the front."),
    )
    sketch = rho0 * Integral(sp.Function("P")(X, t, _X0), (_X0, -L, 0))
    yield Claim(
        "eq:g(Z,t)",
        "The special rods' profile as an exact result, with both mends: it puts each start at its mean",
        sketch,
        slip=_mean_starts("special"),
        in_floats=True,
        **_routes("special"),
    )
    turn, free = sp.exp(-sp.I * alpha * a), sp.exp(-sp.I * alpha * v0 * t)
    yield Claim(
        "after eq:g(Z,t)",
        "A special rod's characteristic function",
        free * (1 + (turn - 1) * chance) ** N,
        law.characteristic(alpha),
        at=many,
        meanings=_MEANINGS,
    )
    endless = Limit("N", lambda size: {N: sp.Integer(size)}, 1)
    yield Claim(
        "before g(Z,t)-1",
        "Its limit for many rods",
        free * sp.exp((turn - 1) * N * chance),
        law.characteristic(alpha),
        meanings=_MEANINGS,
        limit=endless,
    )
    mean = y + a * phi * (y - v0 * t) + a * p_rl(y)
    root, slope = sp.Function("x^*"), sp.Function("p'_{rl}")
    meanings = {
        root: sp.Lambda(X, InverseFunction(sp.Lambda(y, mean), X, -sp.oo, sp.oo)),
        slope: sp.Lambda(x, _MEANINGS[p_rl].expr.diff(x)),
    } | _MEANINGS
    printed = phi * sp.Heaviside(v0 * t - root(X)) / (1 + a * phi + a * slope(root(X)))
    yield Claim(
        "g(Z,t)-1, g(Z,t)-2, z*(Z)",
        "The special rods' Euler density",
        printed,
        density(wall, X, t, species="special", method="euler"),
        meanings=meanings,
    )
    position, width = front(wall, t, species="special")
    yield Claim("<Z>(z)", "The front's position", mean.xreplace({y: v0 * t}), position, meanings=_MEANINGS)
    yield Claim("fig:scaling_collapse", "The front's width grows as √t", sp.sqrt(t), width / width.xreplace({t: 1}))


def _background() -> Iterator[Claim]:
    start = x - v * t  # of the observed point, which ends at x
    halves = Poisson(phi * sp.Heaviside(-x), Fixed(v0)), Poisson(phi * sp.Heaviside(x), Maxwell(T))
    special, others = factors(Gas(*halves, a=a), t, start.xreplace(GENERIC))
    yield Claim("p^(s)_lr", "Collisions with special rods, times N", WITH_SPECIAL, special.minus.xreplace({z: x}))
    yield Claim(
        "p^(b)_lr", "Collisions with background rods from the left, times N", FROM_LEFT, others.minus.xreplace({z: x})
    )
    printed = t * phi * Integral(H(u), (u, v, sp.oo))
    yield Claim(
        "p^(b)_rl",
        "Collisions with background rods from the right, times N",
        printed,
        others.plus.xreplace({z: x}),
        Slip(True, t * phi * Integral(H(u), (u, -sp.oo, v)), "As printed it diverges: the limits are −∞ and v."),
        meanings=_MEANINGS,
    )
    left, right, count = sp.Function("p^b_{lr}")(t), sp.Function("p^b_{rl}")(t), 60
    ways = sp.factorial(N - 1) / (sp.factorial(j) * sp.factorial(j + 1) * sp.factorial(N - 2 * j - 2))
    printed = Sum(ways * right ** (j + 1) * left**j * (1 - left - right) ** (N - 2 * j - 2), (j, 0, N / 2 - 1))

    def multinomial(values: dict[Expr, Expr], digits: int | None) -> Expr:
        rest = Annealed(count - 1, Uniform(0, count / values[phi]), Maxwell(values[T]))
        return tracer(Gas(Tracer(values[v], x0=start.xreplace(values)), rest, a=values[a]), values[t], digits).pmf(1)

    meanings = {left.func: sp.Lambda(t, FROM_LEFT / N), right.func: sp.Lambda(t, FROM_RIGHT / N)}
    yield Claim(
        "eq:mcalP(nr,nl,ns,t), appeq:mcalP(nr,nl,ns,t)",
        "The multinomial law, summed at n_r − n_l = 1, with p^(b)_rl mended",
        printed,
        multinomial,
        at={N: sp.Integer(count)},
        meanings=meanings,
    )
    sketch = rho0 * Integral(h(u) * sp.Function("P^b")(X, t, _X0, u), (u, -sp.oo, sp.oo), (_X0, 0, sp.oo))
    yield Claim(
        "eq-rhobackgrZtanalytic, bbPmat",
        "The background's profile as an exact result, with the mends: it puts each start at its mean",
        sketch,
        slip=_mean_starts("background"),
        in_floats=True,
        **_routes("background"),
    )


def _smooth() -> Iterator[Claim]:
    def wall(values: dict[Expr, Expr], length: Expr) -> Gas:
        free, width = FREE_DENSITY.xreplace(values), (L * (1 - a * rho0)).xreplace(values)
        return gases.endless_wall(free, length, values[v0], values[T], sp.erf(x / width))

    yield Claim(
        "eq:error-domain-wall, eq:error-domain-wall-PP",
        "The smooth wall of width L, from its points",
        rho0 / 2 * (1 - sp.erf(X / L)),
        lambda values, digits: density(
            wall(values, values[a]), values[X], 0, species="special", method="euler", digits=digits
        ),
    )
    yield Claim(
        "eq:error-domain-wall-PP-euler",
        "Its points in free flight",
        FREE_DENSITY / 2 * (1 + sp.erf((x - V * t) / (L * (1 - a * rho0)))) * h(V),
        lambda values, digits: phase_space(
            wall(values, sp.S.Zero), values[x], values[V], values[t], species="background", digits=digits
        ),
        meanings=THERMAL,
    )
    f, g, W, V0, rho = hydro.f, sp.Function("g"), hydro.W, sp.Symbol("V_0", real=True), sp.Function("rho")
    shape = 1 + sp.sin(X) / 3
    meanings = {
        rho: sp.Lambda(X, g(X, t) + shape / 2),
        g: sp.Lambda((X, t), sp.exp(-X / 2) / 4),
        f: sp.Lambda((X, V, t), shape * bell(V - X / 5, T) / 2),
    }
    special, other, free = g(X, t), f(X, W, t), 1 - a * rho(X)

    def exchange(observed: Expr, partner: Expr, order: int = 1) -> Expr:
        return partner * observed.diff(X, order) - observed * partner.diff(X, order)

    def over_partners(speed: Expr, term: Expr) -> Expr:
        return Integral(abs(speed - W) * term, (W, -sp.oo, sp.oo))

    first, second = hydro.split_equations()
    printed = (
        a**2
        / (2 * free)
        * over_partners(V0, exchange(special, other, 2) + a * rho(X).diff(X) / free * exchange(special, other))
    )
    common: dict[str, Any] = {"at": {V0: GENERIC[v0]}, "meanings": meanings, "in_floats": True}
    yield Claim("eq:dom-GHD-NS (a)", "The special rods' Navier–Stokes term", printed, first.rhs, **common)
    flux = (
        a**2
        / (2 * free)
        * (over_partners(V, exchange(f(X, V, t), other)) + abs(V - V0) * exchange(f(X, V, t), special))
    )
    yield Claim(
        "eq:dom-GHD-NS (b)", "The background's Navier–Stokes term", sp.Derivative(flux, X), second.rhs, **common
    )
    rate = rho0 * Integral(abs(u - v0) * h(u), (u, -sp.oo, sp.oo))
    spreading = tracer(Gas(Tracer(v0), Poisson(FREE_DENSITY, Maxwell(T)), a=a, geometry=Line(0)), t).cumulant(2) / (
        2 * t
    )
    yield Claim(
        "eq:GHD-NS",
        "The diffusivity that the Navier–Stokes term gives a dilute beam, against the exact tracer",
        a**2 * rate / (2 * (1 - a * rho0)),
        spreading,
        meanings=THERMAL,
    )
    yield Claim(
        "after eq:dom-GHD-NS",
        "The density for the stated N = 2000 and L = 1250, against the stated ϱ₀ = 0.8",
        N / L,
        sp.Rational(4, 5),
        Slip(True, N / (2 * L), "Here N counts both sides. Elsewhere, and in figure 9 with N = 1000, it counts one."),
        at={N: sp.Integer(2000), L: sp.Integer(1250)},
    )


def claims() -> Iterator[Claim]:
    for section in (_special, _background, _smooth):
        yield from section()
