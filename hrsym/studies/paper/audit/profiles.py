"""The printed results of sections 1 to 4 and appendix A."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import sympy as sp

from hrsym.api.densities import density, phase_space, rod_density
from hrsym.api.formulas import cumulants, generating_function, series
from hrsym.kernels.nodes import Integral, InverseFunction, Sum
from hrsym.kernels.parts import Part
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.model.laws import Maxwell, Normal, Uniform
from hrsym.model.populations import Annealed, Poisson, Quenched
from hrsym.model.space import Box
from hrsym.studies.paper.audit import brute_force
from hrsym.studies.paper.audit.notation import (
    ANY_START,
    ANY_VELOCITY,
    GENERIC,
    THERMAL,
    L,
    T,
    at_fixed_na,
    bell,
    bell_below,
    drift,
    g_above,
    g_below,
    h,
    i,
    j,
    k,
    mu,
    rho0,
    sigma,
    u,
    varphi,
    y,
    z_hi,
    z_lo,
)
from hrsym.studies.paper.audit.verdicts import Claim, Limit, Slip
from hrsym.symbolic import box, hydrodynamics, residuals
from hrsym.symbols import N, V, X, a, s, t, x, z

f0, F0, rho_free, q, p = (sp.Function(name) for name in ("f^0", "F^0", "rho^0", "q_a", "p_a"))
_SPREAD = sigma**2 + T * t**2
_CLOUD = {
    F0: sp.Lambda(z, N * q(z)),
    rho_free: sp.Lambda(z, N * p(z)),
    f0: sp.Lambda((z, V), N * bell(z - V * t, sigma**2) * bell(V, T)),
    q: sp.Lambda(z, bell_below(z, _SPREAD)),
    p: sp.Lambda(z, bell(z, _SPREAD)),
    mu: sp.Lambda(x, bell(x, sigma**2)),
    varphi: sp.Lambda(x, N * bell(x, sigma**2)),
    **THERMAL,
}
_GENERAL = Gas(Annealed(N, ANY_START, ANY_VELOCITY, name="rods"), a=a)
_POINTS = [sp.Rational(n, 10) for n in (-4, 3, 12)]
_SHIFT = (
    "Writing N for N − 1 drops a shift of the mean, which is of the same order as the variance that is kept. "
    "The Euler limit is not affected."
)
_OWN_FACTOR = (
    "The observed rod stays in the product, which drops a shift of the same order as the variance that is kept. "
    "Here S₂ = Σ g_<² and T₁ = Σ g g_<, summed over the points."
)


def _cloud(count: Expr = N, length: Expr = a, width: Expr = sigma, temperature: Expr = T) -> Gas:
    return Gas(Annealed(count, Normal(0, width), Maxwell(temperature), name="rods"), a=length)


def _third_rod(in_box: bool, values: dict[Expr, Expr], digits: int | None) -> float:
    return float(brute_force.collided(values, in_box)[1][2])


def _mapping() -> Iterator[Claim]:
    U, rho = drift, rho0
    velocity = hydrodynamics.effective_velocity().xreplace({hydrodynamics.rho: rho, hydrodynamics.momentum: rho * U})
    yield Claim("def:V_eff", "The effective velocity", (V - a * rho * U) / (1 - a * rho), velocity)
    point, ends = sp.Function("x"), [start + speed * t for start, speed in zip(brute_force.STARTS, brute_force.SPEEDS)]
    for label, shift, in_box in (("map-to-hpg-line", 1, False), ("map-to-hpg-box", sp.S.Half, True)):
        places = [(box.fold(end).xreplace({box.room: L - 4 * a}) if in_box else end) for end in ends]
        ranked = sorted(places, key=lambda place: place.xreplace(GENERIC))
        yield Claim(
            label,
            "Free points map to rods, against rods moved collision by collision",
            point(i) + (i - shift) * a,
            partial(_third_rod, in_box),
            at={i: sp.Integer(3)},
            meanings={point: sp.Lambda(i, ranked[2])},
            in_floats=True,
        )
    free = phase_space(_cloud(1, sp.S.Zero), x, V, t)
    yield Claim("hd-eq-f^0", "The points stream freely", sp.S.Zero, sp.diff(free, t) + V * sp.diff(free, x))
    x1, x2, x3 = sp.symbols("x_1:4", real=True)
    ordered = Integral(mu(x1) * mu(x2) * mu(x3), (x1, 0, x2), (x2, 0, x3), (x3, 0, 1))
    yield Claim(
        "en-aa",
        "The annealed law of ordered points is normalised, for N = 3",
        ordered,
        sp.S.One,
        Slip(True, 6 * ordered, "The law of ordered points lacks a factor N!. The averages that follow are right."),
        meanings={mu: sp.Lambda(x, 2 * x)},
        in_floats=True,
    )
    total = Integral(density(_cloud(), y, t, moment=2), (y, -sp.oo, sp.oo))
    yield Claim("def:q_alpha", "Q₂ is conserved", N * T, total, in_floats=True)


def _hydrodynamics() -> Iterator[Claim]:
    yield Claim("eq:GHD", "The mapped free solution solves the Euler equation", sp.S.Zero, residuals.euler_residual())
    yield Claim("f_n-eq", "The normal density is carried at V_eff", sp.S.Zero, residuals.normal_mode_residual())
    euler, rho = series(_cloud(), 0), sp.Function("rho")
    rods = {rho: sp.Lambda(z, euler.in_z(0))}
    yield Claim(
        "f-f^0-rela, f_n-f^0-rela",
        "The points' density from the rods'",
        rho(z) / (1 - a * rho(z)),
        euler.weights[0],
        meanings=rods,
    )
    yield Claim("hd-mapping", "dx/dX along x = X − aF(X)", 1 - a * rho(z), 1 / euler.stretch, meanings=rods)
    root = sp.Function("z^*")
    solved = {
        root: sp.Lambda(X, InverseFunction(sp.Lambda(y, y + a * N * bell_below(y, _SPREAD)), X, -sp.oo, sp.oo))
    } | _CLOUD
    printed = rho_free(root(X)) / (1 + a * rho_free(root(X)))
    yield Claim(
        "sol:euler-GHD-hr, hd-transfrmtn",
        "The Euler solution, with X = z* + aF⁰(z*)",
        printed,
        density(_GENERAL, X, t, method="euler"),
        meanings=solved,
    )
    yield Claim(
        "fhat-eu, sol:euler-micro",
        "The Euler solution as the limit of the exact sum",
        printed,
        _exact_cloud,
        meanings=solved,
        limit=Limit("N", at_fixed_na, 1),
    )


def _exact_cloud(values: dict[Expr, Expr], digits: int | None) -> Expr:
    return density(_cloud(*(values[symbol] for symbol in (N, a, sigma, T))), values[X], values[t], digits=digits)


def _propagator() -> Iterator[Claim]:
    slopes = sp.symbols("c_1:5", real=True)
    arrivals = [1 + slope * (2 * y - 1) for slope in slopes]
    g = sp.Function("g")
    partitions = sum(
        g(z, m) * sp.Mul(*(g_below(z, n) if n in left else g_above(z, n) for n in range(1, 5) if n != m))
        for m in range(1, 5)
        for left in combinations([n for n in range(1, 5) if n != m], 1)
    )
    meanings = {
        g_above: lambda at, n: 1 - g_below(at, n),
        g_below: lambda at, n: sp.integrate(arrivals[n - 1], (y, 0, at)),
        g: lambda at, n: arrivals[n - 1].subs(y, at),
    }
    generic = dict(zip(slopes, map(sp.Rational, ("0.3", "-0.8", "0.55", "0.1"))))
    yield Claim(
        "def:q_p-q-m, derv:mttP-1",
        "The N-particle propagator reduces to partitions: all permutations, N = 4, i = 2",
        partitions,
        brute_force.ranked_density(arrivals, 2),
        at=generic,
        meanings=meanings,
    )


def _annealed() -> Iterator[Claim]:
    G, others = generating_function(_GENERAL), generating_function(_GENERAL, observed="rods")
    yield Claim(
        "def:g^0-g, def:q-gm",
        "The chance to be below z",
        Integral(g_below(z, x) * bell(x, sigma**2), (x, -sp.oo, sp.oo)).xreplace({x: y}),
        cumulants(G, 1)[0] / N,
        meanings=_CLOUD,
    )
    ranked = N * sp.binomial(N - 1, i - 1) * q(z) ** (i - 1) * p(z) * (1 - q(z)) ** (N - i)
    yield Claim(
        "mttP(z,v,t), ex:mttP(z,v,t)",
        "The law of the i-th point",
        ranked,
        rod_density(_GENERAL, 2, z + a, t),
        at={i: sp.Integer(2)},
        meanings=_CLOUD,
    )
    at = X - j * a
    printed = Sum(
        sp.binomial(N - 1, j) * (F0(at) / N) ** j * f0(at, V) * (1 - F0(at) / N) ** (N - 1 - j), (j, 0, N - 1)
    )
    yield Claim(
        "f(X,V,t)-on-line", "The exact phase-space density", printed, phase_space(_GENERAL, X, V, t), meanings=_CLOUD
    )
    turn = {s: sp.exp(sp.I * k * a)}
    yield Claim(
        "fhat",
        "The factor in its Fourier transform",
        (1 + (turn[s] - 1) * F0(z) / N) ** (N - 1),
        others.xreplace(turn),
        meanings=_CLOUD,
    )
    sparse = Limit("N", lambda size: {N: sp.Integer(size), u: sp.Integer(3) / size}, 1)
    yield Claim(
        "fhat-Ninf",
        "That factor as N → ∞ at fixed F⁰ = Nu",
        sp.exp((turn[s] - 1) * N * u),
        others.xreplace(turn).replace(Part, lambda *_: u),
        limit=sparse,
    )
    printed = Sum(sp.exp(-F0(at)) * F0(at) ** j / sp.factorial(j) * f0(at, V), (j, 0, sp.oo))
    yield Claim(
        "f(X,V,t)-N-to-inf",
        "The Poisson limit",
        printed,
        phase_space(Gas(Poisson(varphi(x), ANY_VELOCITY), a=a), X, V, t),
        meanings=_CLOUD,
    )
    exponent = sp.I * k * a * F0(z) - k**2 * a**2 * F0(z) * (N - F0(z)) / (2 * N)
    yield Claim(
        "fhat-Ninf-2",
        "The factor to order 1/N",
        sp.exp(exponent),
        others.xreplace(turn),
        Slip(False, sp.exp(exponent - sp.I * k * a * F0(z) / N), _SHIFT),
        meanings=_CLOUD,
        limit=Limit("N", at_fixed_na, 2),
    )
    spread = sp.Function("Sigma^2_a")
    meanings = {spread: sp.Lambda(z, F0(z) * (N - F0(z)))} | _CLOUD
    yield Claim("Sigma_a^2", "The annealed variance", F0(z) * (N - F0(z)), N * cumulants(G, 2)[1], meanings=_CLOUD)
    yield Claim(
        "sol:beyond-Euler-2",
        "The Gaussian form as the 1/N correction",
        _gaussian_form(spread),
        _exact_cloud,
        Slip(False, series("annealed", 1).expr, "It inherits the missing shift of (47), the term with one derivative."),
        meanings=meanings,
        limit=Limit("N", at_fixed_na, 2, (100, 400)),
    )


def _gaussian_form(spread: Expr) -> Expr:
    """The integral over z, cut to where the Gaussian is not negligible."""
    return Integral(bell(X - y - a * F0(y), a**2 * spread(y) / N) * rho_free(y), (y, z_lo, z_hi))


def _in_a_box() -> Iterator[Claim]:
    room = L - N * a
    walls = Gas(Annealed(N, Uniform(0, room / 2), Maxwell(T)), a=a, geometry=Box(L))
    below = cumulants(generating_function(walls), 1)[0] / N
    at = X - (j - sp.S.Half) * a
    inside = sp.Heaviside(at) * sp.Heaviside(L - a * (N - j + sp.S.Half) - X)
    printed = Sum(N * sp.binomial(N - 1, j - 1) * q(at) ** (j - 1) * p(at) * (1 - q(at)) ** (N - j) * inside, (j, 1, N))

    def exact(values: dict[Expr, Expr], digits: int | None) -> Expr:
        gas = Gas(
            Annealed(values[N], Uniform(0, room.xreplace(values) / 2), Maxwell(values[T])),
            a=values[a],
            geometry=Box(values[L]),
        )
        return density(gas, values[X], values[t], digits=digits)

    yield Claim(
        "def:f(X,V,t)-tran-2, Theta",
        "The density in a box",
        printed,
        exact,
        meanings={q: sp.Lambda(z, below), p: sp.Lambda(z, below.diff(z))},
    )


def _quenched() -> Iterator[Claim]:
    gas, angle = Gas(Quenched(_POINTS, ANY_VELOCITY), a=a), sp.Symbol("vartheta", real=True)
    g, second = sp.Function("g"), rod_density(gas, 2, z + a, t)
    meanings = {g: sp.Lambda((z, x), h((z - x) / t) / t)} | THERMAL
    others = {m: [n for n in _POINTS if n != m] for m in _POINTS}
    printed = sum(
        g(z, m) * g_below(z, left) * g_above(z, right)
        for m, pair in others.items()
        for left, right in (pair, pair[::-1])
    )
    yield Claim(
        "mttP_q, def:barg_{<}-barg_{>}",
        "The law of the i-th quenched point, for N = 3, i = 2",
        printed,
        second,
        meanings=meanings,
    )
    marked = sum(
        g(z, m) * sp.Mul(*(1 + (sp.exp(sp.I * angle) - 1) * g_below(z, n) for n in pair)) for m, pair in others.items()
    )
    printed = Integral(sp.exp(-sp.I * angle) * marked, (angle, -sp.pi, sp.pi)) / (2 * sp.pi)
    yield Claim("after mttP_q", "The same as a contour integral", printed, second, meanings=meanings)
    chances = [g_below(z, n) for n in _POINTS]
    quenched = 3 * sum(chances) - 3 * sum(chance**2 for chance in chances)
    continuum, turn = generating_function(Gas(Quenched.from_density(N, ANY_START, ANY_VELOCITY), a=a)), sp.exp(u)

    def over_starts(term: Expr) -> Expr:
        return Integral(varphi(y) * term, (y, -sp.oo, sp.oo))

    yield Claim(
        "before f(x,v,t)-quenched-1/N",
        "The product over many quenched points, at a real u = iαa",
        sp.exp(over_starts(sp.log(1 + (turn - 1) * g_below(z, y)))),
        continuum.xreplace({s: turn}),
        at={u: GENERIC[k]},
        meanings=_CLOUD,
    )
    printed = N * F0(z) - N * over_starts(g_below(z, y) ** 2)
    yield Claim("Sigma_q^2", "The quenched variance", printed, N * cumulants(continuum, 2)[1], meanings=_CLOUD)
    squares = sum((one - other) ** 2 for one, other in combinations(chances, 2))
    yield Claim(
        "after sol:beyond-Euler-q",
        "Σ²_a − Σ²_q is a sum of squares, so not negative",
        sum(chances) * (3 - sum(chances)) - quenched,
        squares,
    )
    start, spread = 3 * (j + sp.S.Half) / N - 1, sp.Function("Sigma^2_q")
    summed = {spread: N * g_below(z, start) * g_above(z, start), F0: g_below(z, start), rho_free: g(z, start)}

    def exact(values: dict[Expr, Expr], digits: int | None) -> Expr:
        points = Quenched.from_density(values[N], Uniform(-1, 2), Maxwell(values[T]))
        return density(Gas(points, a=values[a]), values[X], values[t], digits=digits)

    yield Claim(
        "f(x,v,t)-quenched-1/N, sol:beyond-Euler-q",
        "The quenched Gaussian form as the 1/N correction",
        _gaussian_form(spread),
        exact,
        Slip(False, series("quenched", 1).expr, _OWN_FACTOR),
        meanings={name: sp.Lambda(z, Sum(term, (j, 0, N - 1))) for name, term in summed.items()} | meanings,
        limit=Limit("N", at_fixed_na, 2, (100, 400)),
    )


def claims() -> Iterator[Claim]:
    for section in (_mapping, _hydrodynamics, _propagator, _annealed, _in_a_box, _quenched):
        yield from section()
