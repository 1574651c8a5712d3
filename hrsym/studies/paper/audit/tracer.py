"""The printed results of section 5."""

from collections.abc import Iterator
from itertools import product

import sympy as sp

from hrsym.api.formulas import cumulants, generating_function
from hrsym.api.tracers import tracer
from hrsym.api.transport import tracer_rates
from hrsym.kernels.nodes import Integral, Sum
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.model.laws import Law, Maxwell
from hrsym.model.populations import Annealed, Poisson, Population, Quenched, Tracer
from hrsym.studies.paper.audit import brute_force
from hrsym.studies.paper.audit.notation import (
    ANY_START,
    ANY_VELOCITY,
    FREE_DENSITY,
    GENERIC,
    THERMAL,
    L,
    T,
    Y,
    alpha,
    at_fixed_na,
    bell,
    bell_below,
    bell_ramp,
    drift,
    g_above,
    g_below,
    h,
    j,
    mu,
    mu_l,
    mu_r,
    rho0,
    sigma,
    u,
    v0,
    varphi,
    w,
    y,
)
from hrsym.studies.paper.audit.verdicts import Claim, Limit, Slip
from hrsym.symbolic.exact import count_law
from hrsym.symbolic.generating import factors
from hrsym.symbols import N, X, a, t, x, z

p_rl, p_lr = (sp.Function(name)(t) for name in ("p_{rl}", "p_{lr}"))
_LEFT, _RIGHT = [sp.Rational(n, 10) for n in (-11, -3)], [sp.Rational(n, 10) for n in (4, 17)]
_SLABS = {
    p_rl.func: sp.Lambda(t, N / L * Integral(g_below(v0 * t, y), (y, 0, L))),
    p_lr.func: sp.Lambda(t, N / L * Integral(g_above(v0 * t, y), (y, -L, 0))),
    **THERMAL,
}
_FLAT = {side: sp.Lambda(x, 1 / L) for side in (mu_l, mu_r)} | THERMAL
_TURN = sp.exp(sp.I * alpha * a)
_POISSON_LIMIT = (
    "The printed variance is that of Poisson points. It holds while a small share of the N rods has crossed, as in a "
    "uniform gas. At a fixed profile that share stays finite."
)
_SPECIALISED = (
    "The general result (85) is right, and so is the conclusion that the quenched variance is the smaller. Its uniform "
    "case has a factor 2 too many, lacks a², and has the limits v₀t and ∞ for v₀ and −∞. The mended form equals "
    "a²φ₀t ∫ H(1 − H) dw."
)


def _among(*populations: Population) -> Gas:
    return Gas(Tracer(v0), *populations, a=a)


def _fixed_starts() -> Iterator[Claim]:
    from_right, from_left = sp.symbols("N_rl N_lr")
    ends = [(start + speed * t).xreplace(GENERIC) for start, speed in zip(brute_force.STARTS, brute_force.SPEEDS)]
    met = {
        from_right: sp.Integer(sum(bool(end < ends[1]) for end in ends[2:])),
        from_left: sp.Integer(int(bool(ends[0] > ends[1]))),
    }

    def moved(values: dict[Expr, Expr], digits: int | None) -> float:
        before, after, speeds = brute_force.collided(values, False)
        return float(after[speeds == float(brute_force.SPEEDS[1])][0] - before[1])

    yield Claim(
        "X_t-tracer",
        "The displacement, against rods moved collision by collision",
        v0 * t + a * (from_right - from_left),
        moved,
        at=met | {v0: brute_force.SPEEDS[1]},
        in_floats=True,
    )
    one = cumulants(generating_function(Gas(Quenched([_RIGHT[0]], ANY_VELOCITY), a=a)), 1)[0]
    yield Claim(
        "propagator, def:barg_{<}",
        "One point's chance to be below z",
        Integral(h((y - _RIGHT[0]) / t) / t, (y, -sp.oo, z)),
        one,
        meanings=THERMAL,
    )
    law, sides = tracer(_among(Quenched(_LEFT + _RIGHT, ANY_VELOCITY)), t), (g_below, g_above)
    outcomes = (e for e in product((0, 1), repeat=4) if (2 - e[2] - e[3]) - (e[0] + e[1]) == 1)
    printed = sum(sp.Mul(*(sides[side](v0 * t, start) for side, start in zip(e, _LEFT + _RIGHT))) for e in outcomes)
    yield Claim(
        "def:mcalP(n,m,t)-0, def:mcalP(n,m,t)",
        "The joint law of collisions, summed at n − m = 1",
        printed,
        law.pmf(1),
        meanings=THERMAL,
    )
    angle, right = sp.Symbol("vartheta", real=True), tracer(_among(Quenched(_RIGHT, ANY_VELOCITY)), t)

    def steps(turn: Expr, side: Expr = g_below, starts: list[Expr] = _RIGHT) -> Expr:
        return sp.Mul(*(1 + (turn - 1) * side(v0 * t, start) for start in starts))

    def contour(turn: Expr) -> Expr:
        return Integral(sp.exp(-sp.I * angle) * steps(turn), (angle, -sp.pi, sp.pi)) / (2 * sp.pi)

    yield Claim(
        "def:mcalP_lr(n,m,t)",
        "The law of collisions from one side, at n = 1",
        contour(sp.exp(sp.I * angle)),
        right.pmf(1),
        meanings=THERMAL,
    )
    printed = sp.exp(-sp.I * alpha * v0 * t) * steps(1 / _TURN) * steps(_TURN, g_above, _LEFT)
    yield Claim("def:charac-func", "The characteristic function", printed, law.characteristic(alpha), meanings=THERMAL)
    yield Claim(
        "mcalP_lr-2",
        "That law again, at n = 1, over one period",
        contour(sp.exp(sp.I * angle * a)),
        right.pmf(1),
        Slip(True, contour(sp.exp(sp.I * angle)), "The exponent has a stray a, which is 1 in every figure."),
        meanings=THERMAL,
    )
    derived = right.characteristic(alpha) * sp.exp(sp.I * alpha * v0 * t)
    yield Claim(
        "after mcalP_lr-2",
        "One side's characteristic function: the sign of α",
        steps(_TURN),
        derived,
        Slip(True, steps(1 / _TURN), "The sign disagrees with (65). The next equation, (82), has the right one."),
        meanings=THERMAL,
    )


def _continuum() -> Iterator[Claim]:
    law = tracer(_among(Quenched.from_density(N, ANY_START, ANY_VELOCITY)), t)
    meanings = {varphi: sp.Lambda(x, N * mu(x)), mu: sp.Lambda(x, bell(x - sigma, sigma**2)), **THERMAL}

    def crossed(power: int, sign: int) -> Expr:
        """p_rl ± p_lr, or with the power 2 the paper's q_rl ± q_lr."""
        right = Integral(varphi(y) * g_below(v0 * t, y) ** power, (y, 0, sp.oo))
        return right + sign * Integral(varphi(y) * g_above(v0 * t, y) ** power, (y, -sp.oo, 0))

    yield Claim("q-mean-var-Z", "The quenched mean", v0 * t + a * crossed(1, -1), law.cumulant(1), meanings=meanings)
    yield Claim(
        "mfrkZ(alpha,t)-q, q_lr, q-mean-var-Z",
        "The quenched variance",
        a**2 * (crossed(1, 1) - crossed(2, 1)),
        law.cumulant(2),
        meanings=meanings,
    )


def _annealed() -> Iterator[Claim]:
    sides = Law(mu_l(x), (x, -L, 0), normalised=True), Law(mu_r(x), (x, 0, L), normalised=True)
    gas = _among(*(Annealed(N, side, ANY_VELOCITY) for side in sides))
    law, jumps = tracer(gas, t), Y / a + j
    from_right = sp.binomial(N, jumps) * (1 - p_rl / N) ** (N - jumps) * (p_rl / N) ** jumps
    printed = Sum(from_right * sp.binomial(N, j) * (1 - p_lr / N) ** (N - j) * (p_lr / N) ** j, (j, 0, N - Y / a))
    yield Claim(
        "mcalP(n,m,t)-an, def:part-probs, mfrkP-exact",
        "The exact annealed law",
        printed,
        law.pmf(2),
        at={Y: 2 * GENERIC[a]},
        meanings=_SLABS | _FLAT,
    )
    reach = count_law([factor_of_G for factor_of_G in factors(gas, t, sp.S.Zero) if factor_of_G.index]).hi * a
    yield Claim("after mfrkP-exact", "The largest Y", N, reach, Slip(True, N * a, "It lacks a factor a."))
    closed = {p_rl.func: sp.Lambda(t, _crossed(1)), p_lr.func: sp.Lambda(t, _crossed(-1))} | _FLAT
    free = sp.exp(-sp.I * alpha * v0 * t)
    printed = free * (1 + (1 / _TURN - 1) * p_rl / N) ** N * (1 + (_TURN - 1) * p_lr / N) ** N
    yield Claim(
        "before mfrkP-exact",
        "The annealed characteristic function",
        printed,
        law.characteristic(alpha),
        meanings=closed,
    )
    dilute = Limit("N", lambda size: {N: sp.Integer(size), L: sp.Integer(size)}, 1)
    printed = free * sp.exp((1 / _TURN - 1) * p_rl + (_TURN - 1) * p_lr)
    yield Claim(
        "before P(Z)-gauss",
        "Its limit for many rods, at fixed density and t",
        printed,
        law.characteristic(alpha),
        meanings=closed,
        limit=dilute,
    )
    yield Claim("mean-var-Z", "The annealed mean", v0 * t + a * (p_rl - p_lr), law.cumulant(1), meanings=_SLABS | _FLAT)
    variance = a**2 * (p_lr + p_rl)
    yield Claim(
        "mean-var-Z",
        "The annealed variance, at fixed density and t",
        variance,
        law.cumulant(2),
        meanings=closed,
        limit=dilute,
    )
    yield Claim(
        "mean-var-Z",
        "The annealed variance in the limit that the text names, at fixed Na and profile",
        variance,
        law.cumulant(2),
        Slip(False, variance - a**2 * (p_lr**2 + p_rl**2) / N, _POISSON_LIMIT),
        meanings=closed,
        limit=Limit("N", at_fixed_na, 1),
    )


def _crossed(side: int) -> Expr:
    """The integrals of def:part-probs over a slab, by parts."""
    return N / L * (bell_ramp(side * v0 * t, T * t**2) - bell_ramp(side * v0 * t - L, T * t**2))


def _uniform() -> Iterator[Claim]:
    gas, line = _among(Poisson(FREE_DENSITY, ANY_VELOCITY)), (u, -sp.oo, sp.oo)
    law, rates = tracer(gas, t), tracer_rates(gas)
    (factor_of_G,) = (factor_of_G for factor_of_G in factors(gas, t, sp.S.Zero) if factor_of_G.index)
    for side, derived, limits in ((1, factor_of_G.plus, (u, -sp.oo, v0)), (-1, factor_of_G.minus, (u, v0, sp.oo))):
        printed = FREE_DENSITY * t * Integral(side * (v0 - u) * h(u), limits)
        yield Claim(
            "before <Z>",
            f"The mean number of collisions from the {'right' if side > 0 else 'left'}",
            printed,
            derived.xreplace({z: v0 * t}),
            meanings=THERMAL,
        )
    yield Claim(
        "<Z>",
        "The mean in a uniform gas",
        (v0 - a * rho0 * drift) * t / (1 - a * rho0),
        tracer(_among(Poisson(FREE_DENSITY, Maxwell(T, drift))), t).cumulant(1),
    )
    annealed = FREE_DENSITY * t * Integral(abs(u - v0) * h(u), line)
    yield Claim(
        "Sigma-a^2",
        "The annealed variance in a uniform gas",
        annealed,
        law.cumulant(2),
        Slip(True, a**2 * annealed, "It lacks the factor a² of (74), which is 1 in every figure."),
        meanings=THERMAL,
    )
    H, spread = sp.Function("H"), sp.Function("Sigma^2_a")
    meanings = {H: sp.Lambda(w, bell_below(w, T)), spread: sp.Lambda(t, law.cumulant(2))} | THERMAL
    # As printed, the second integral runs down from +∞ and diverges. The nearest finite reading runs up from −∞.
    printed = spread(t) - 2 * FREE_DENSITY * t * (
        Integral((1 - H(w)) ** 2, (w, v0 * t, sp.oo)) + Integral(H(w) ** 2, (w, -sp.oo, v0 * t))
    )
    squares = Integral((1 - H(w)) ** 2, (w, v0, sp.oo)) + Integral(H(w) ** 2, (w, -sp.oo, v0))
    yield Claim(
        "Sigma-q^2, def:H_pm",
        "The quenched variance in a uniform gas, reading the second lower limit ∞ as −∞",
        printed,
        rates.quenched * t,
        Slip(True, spread(t) - a**2 * FREE_DENSITY * t * squares, _SPECIALISED),
        meanings=meanings,
        in_floats=True,
    )
    mean, variance = sp.symbols("<X> Sigma^2", positive=True)

    def scaled(size: int) -> dict[Expr, Expr]:
        late = GENERIC | {t: sp.Integer(size)}
        thermal = tracer(_among(Poisson(FREE_DENSITY, Maxwell(T))), t)
        formulas: list[Expr] = [thermal.cumulant(order) for order in (1, 2)]
        centre, square = (formula.xreplace(late).n(20) for formula in formulas)
        jumps = round((centre + sp.sqrt(square) - (v0 * t).xreplace(late)) / GENERIC[a])
        return {
            t: late[t],
            mean: centre,
            variance: square,
            j: sp.Integer(jumps),
            X: (v0 * t + a * jumps).xreplace(late),
        }

    def exact(values: dict[Expr, Expr], digits: int | None) -> Expr:
        background = Poisson(FREE_DENSITY.xreplace(values), Maxwell(values[T]))
        return tracer(Gas(Tracer(values[v0]), background, a=values[a]), values[t], digits).pmf(values[j]) / float(
            values[a]
        )

    yield Claim(
        "P(Z)-gauss, P-q(Z)-gauss",
        "The Gaussian law, one deviation from its mean",
        bell(X - mean, variance),
        exact,
        limit=Limit("t", scaled, 0.5, (4000, 64000)),
    )


def claims() -> Iterator[Claim]:
    for section in (_fixed_starts, _continuum, _annealed, _uniform):
        yield from section()
