"""The chapters on the paper's own results."""

import sympy as sp

from hrsym.api.densities import density, phase_space, rod_density
from hrsym.api.formulas import generating_function, series
from hrsym.api.fronts import front
from hrsym.api.tracers import tracer
from hrsym.api.transport import tracer_rates
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.model.laws import Maxwell, Normal
from hrsym.model.populations import Annealed, Poisson, Quenched, Tracer
from hrsym.model.space import Box, Brownian
from hrsym.studies.chapters.text import Chapter, equation, terms
from hrsym.studies.paper import gases
from hrsym.studies.paper.audit.notation import T, alpha, phi, sigma, v0
from hrsym.symbolic import diffusion, expansions, hydrodynamics, residuals
from hrsym.symbolic.cumulants import cumulants, minus, plus
from hrsym.symbolic.exact import count_law, observed_laws
from hrsym.symbolic.generating import Factor, product, step
from hrsym.symbols import N, V, X, a, n, s, t, z

q, F, w = sp.Function("q")(z), sp.Function("F^0")(z), sp.Function("w")(z)
ANNEALED, POISSON = Factor(0, N, sp.S.Zero, q, {0: w / N}), Factor(0, None, sp.S.Zero, F, {0: w})
_CLOUD = Gas(Annealed(N, Normal(0, sigma), Maxwell(T)), a=a)


def _below(gas: Gas, modes: bool = True) -> Expr:
    return cumulants(generating_function(gas, modes=modes), 1)[0]


def _lines(kind: str, order: int) -> list[Expr]:
    found = series(kind, order)
    return sorted(
        sp.Add.make_args(found.term(order)), key=lambda term: max(d.derivative_count for d in term.atoms(sp.Derivative))
    )


def free_points() -> Chapter:
    start, D = sp.Symbol("x_0", positive=True), sp.Symbol("D", positive=True)
    one = Quenched([start], Maxwell(T))
    walled = Gas(one, a=0, geometry=Box(sp.Symbol("L_0", positive=True)))
    return Chapter(
        "free-points",
        "Rods as free points",
        [
            "Take the length out of every rod, and collisions only exchange labels: the points fly freely. A rod "
            "whose point is "
            r"at $z$ is at $X = z + a n + \text{offset}$, where $n$ is the number of other points below $z$, "
            r"less the number that "
            "started below the anchor. The offset is $0$ on the line, and $a/2$ in a box, whose points live in "
            "$[0, L_0]$ with $L_0 = L - Na$.",
            "All that is needed of one point is its chance to be below $z$. From a start $x_0$ with a Maxwell "
            "velocity,",
            equation("g_<(z, t | x_0)", _below(Gas(one, a=a))),
            "In Brownian flight it is",
            equation("g_<(z, t | x_0)", _below(Gas(one, a=a, flight=Brownian(D)))),
            "Averaged over a Gaussian cloud of starts,",
            equation("q(z, t)", _below(_CLOUD) / N),
            "Between walls the free line is folded, which gives a sum over images that converges fast at short times:",
            equation("g_<(z, t | x_0)", _below(walled, modes=False)),
            "Its Fourier series converges fast at long times:",
            equation("g_<(z, t | x_0)", _below(walled)),
        ],
    )


def exact_densities() -> Chapter:
    chances, sources = sp.symbols("g_1:4"), sp.symbols("w_1:4")
    three = [Factor(0, sp.S.One, sp.S.Zero, g, {0: source}) for g, source in zip(chances, sources)]
    return Chapter(
        "exact-densities",
        "The generating function and the exact densities",
        [
            "A point adds $+1$ to $n$ if it started above the anchor and is below $z$, and $-1$ in the opposite "
            "case. Its factor in $G = \\langle s^n \\rangle$ is",
            equation(r"\langle s^n \rangle_1", step(minus, plus)),
            r"The points are independent, so their factors multiply. With the anchor at $-\infty$, $N$ annealed "
            r"points give",
            equation("G", ANNEALED.expr),
            "A Poisson population with mean count $F^0$ below $z$ gives",
            equation("G", POISSON.expr),
            r"The observed rod's own factor gives way to its source $w_\alpha(z) = \int V^\alpha f^0 \, dV$. "
            r"That multiplies $G$ by",
            equation("W", ANNEALED.observed),
            r"The density $q_\alpha(X)$ is the sum over $n$ of the coefficient of $s^n$ in $WG$, each at $z = X "
            r"- an - \text{offset}$. For annealed and for Poisson points,",
            equation("[s^n] WG", observed_laws([ANNEALED], (0,))[0].inside(n)),
            equation("[s^n] WG", observed_laws([POISSON], (0,))[0].inside(n)),
            "Quenched points differ, each with its chance $g_k$ and source $w_k$. For three of them,",
            equation("[s^1] WG", observed_laws(three, (0,))[0].inside(sp.S.One)),
            "For the Gaussian cloud this gives the phase-space density, the momentum density and the law of the "
            "$i$-th rod:",
            equation("f", phase_space(_CLOUD, X, V, t)),
            equation("q_1", density(_CLOUD, X, t, moment=1)),
            equation("P_i", rod_density(_CLOUD, sp.Symbol("i", integer=True, positive=True), X, t)),
        ],
    )


def hydrodynamic_limit() -> Chapter:
    mean, variance = cumulants(ANNEALED.expr, 2)
    chances = sp.symbols("g_1:4")
    quenched = cumulants(product([Factor(0, sp.S.One, sp.S.Zero, g, {}) for g in chances]), 2)[1]
    excess = sp.expand(variance.subs({N: 3, q: sum(chances) / 3}) - quenched)
    special, background = hydrodynamics.split_equations()
    return Chapter(
        "hydrodynamics",
        "Euler, the Gaussian form and Navier-Stokes",
        [
            r"Keep only the first cumulant of $n$, and a rod sits at $X = z + a \kappa_1(z)$. With all functions "
            r"taken at the root $z$ of that equation,",
            equation("f_E", series("annealed", 0).term(0)),
            r"A rod gains $a$ at each net crossing. With $\rho = \int f \, dW$ and $j = \int W f \, dW$, its "
            r"velocity is",
            equation(r"V_\mathrm{eff}", hydrodynamics.effective_velocity()),
            "The Euler equation says that $f$ is carried at this velocity:",
            equation(hydrodynamics.euler_equation()),
            "Put $f_E$ into its left side, and take the time derivatives from the free motion. What remains is",
            equation(r"\partial_t f_E + \partial_X (V_\mathrm{eff} f_E)", residuals.euler_residual()),
            r"Keep two cumulants, and the $\delta$ function in $X$ becomes a Gaussian in $\delta = (X - z)/a - "
            r"\kappa_1$:",
            equation("P(n)", expansions.edgeworth_terms(0)[0]),
            "The paper takes its mean and variance from all $N$ points. For annealed points they are",
            equation(r"(\kappa_1, \kappa_2)", sp.Tuple(mean, sp.factor(variance))),
            "Quenched points with the same mean have a smaller variance, by the spread of their chances. For three,",
            equation(r"\kappa_2^a - \kappa_2^q", sp.factor(excess)),
            r"The Navier-Stokes term is taken from the literature that the paper cites. With $R = \int |V - W| f "
            r"\, dW$, it adds $\partial_X \mathcal{N}$ on the right:",
            equation(r"\mathcal{N}", hydrodynamics.diffusive_flux()),
            r"Put $g \, \delta(V - V_0) + f$ for the density. The parts with and without the $\delta$ function "
            r"must balance separately:",
            *(
                equation(side, value)
                for part in (special, background)
                for side, value in ((r"\text{left}", part.lhs), (r"\text{right}", part.rhs))
            ),
        ],
    )


def corrections() -> Chapter:
    shift = sp.Symbol("D")
    operators = [
        sp.Add(*(c * shift**m for m, c in operator.items()))
        for operator in (*expansions.large_n(2), *expansions.small_a(2))
    ]
    bell, *higher = expansions.edgeworth_terms(2)
    return Chapter(
        "expansions",
        "Expansions in 1/N and in a",
        [
            r"Write $s = e^D$ with $D = -a \partial_X$. The density is $\int dz \, W(e^D) \exp(\sum_j \kappa_j "
            r"D^j / j!) \, \delta(X - z)$, "
            r"where $W_j$ are the moments of $W$. At fixed $Na$, $a^j \kappa_j$ has order $j - 1$ in $1/N$ and "
            r"$a^j W_j$ has order $j$. "
            r"Keeping $\kappa_1$ in the $\delta$ function and multiplying out the rest gives the operators",
            equation("O_1", operators[1]),
            equation("O_2", operators[2]),
            "Each coefficient is divided by $dX/dz$ and taken at the Euler root before $D$ acts. For annealed points,",
            terms("f_1", _lines("annealed", 1)),
            "The first line shifts the mean: the observed rod is not one of its own neighbours. It is as large "
            "as the second, and the paper's Gaussian form omits it.",
            terms("f_2", _lines("annealed", 2)),
            "Poisson points have no such shift:",
            terms("f_1", _lines("poisson", 1)),
            r"Quenched points enter through $S_k = \sum g_<^k$ and $T_k = \sum g \, g_<^k$. These stay sums over "
            r"the actual positions, and are not replaced by integrals.",
            terms("f_1", _lines("quenched", 1)),
            terms("f_2", _lines("quenched", 2)),
            "At fixed $N$ and small $a$ nothing is kept in the $\\delta$ function, and the operators act on the "
            "free points at $z = X$:",
            equation("O_1", operators[4]),
            equation("O_2", operators[5]),
            r"At a front the derivatives are not small. There the Gaussian is kept whole, with the cumulants of "
            r"the other points, and the rest is an Edgeworth series in $1/\sigma$. Relative to the Gaussian,",
            *(
                equation(
                    f"E_{k}",
                    sp.collect(
                        sp.expand(term / bell).subs(expansions.kappa(2), 0),
                        [expansions.kappa(3), expansions.kappa(4)],
                        sp.factor,
                    ),
                )
                for k, term in enumerate(higher, 1)
            ),
        ],
    )


def tracer_motion() -> Chapter:
    zero, H = sp.S.Zero, sp.Function("H")(diffusion.speed)
    rates = sp.symbols("p_lr p_rl", positive=True)
    sides = [Factor(0, N, rates[0] / N, zero, {}), Factor(1, N, zero, rates[1] / N, {})]
    G, endless = product(sides), Factor(0, None, zero, rates[1], {})
    annealed, quenched = (diffusion.rate(H, 1 - H, v0, kind, 2) for kind in ("poisson", "quenched"))
    gaps = [
        sp.Integral(sp.factor(one.function - other.function), *one.limits)
        for one in annealed.args
        for other in quenched.args
        if one.limits == other.limits
    ]
    resting = Gas(Tracer(0), Poisson(phi, Maxwell(T)), a=a)
    at_rest, kappas = tracer_rates(resting), sp.symbols("k_2:5", positive=True)
    scaled = {
        expansions.variance: kappas[0] * t,
        expansions.distance: sp.Symbol("y") * sp.sqrt(kappas[0] * t),
        expansions.kappa(3): kappas[1] * t,
    }
    bell, first = (term.xreplace(scaled) for term in expansions.edgeworth_terms(1))
    mean = tracer(Gas(Tracer(v0), Poisson(phi, Maxwell(T, sp.Symbol("U", real=True))), a=a), t).cumulant(1)
    return Chapter(
        "tracer",
        "The tracer",
        [
            "Anchor the count at the tracer's start and take $z = v_0 t$. Its displacement is $v_0 t + a n$. "
            "With $N$ annealed points a side, of which $p_{rl}$ and $p_{lr}$ cross on average,",
            equation("G", G),
            equation(
                r"\langle e^{-i \alpha X} \rangle",
                sp.exp(-sp.I * alpha * v0 * t) * G.subs(s, sp.exp(-sp.I * alpha * a)),
            ),
            "The cumulants of $n$ are those of the Poisson limit with corrections in $1/N$:",
            *(equation(rf"\kappa_{k}", sp.collect(sp.expand(kappa), N)) for k, kappa in enumerate(cumulants(G, 3), 1)),
            "For Poisson points on one side alone the law is",
            equation("P(n)", count_law([endless]).inside(n)),
            r"In a uniform gas of density $\varphi_0$ with drift $U$, the mean gives the effective velocity:",
            equation(
                r"v_\mathrm{eff}",
                sp.factor_terms(sp.expand((mean / t).replace(sp.erfc, lambda y: 1 - sp.erf(sp.factor(y))))),
            ),
            "A point at $x = (v_0 - w) t$ crosses with chance $H(w)$ or $1 - H(w)$, where $H$ is the velocities' "
            "distribution function. Poisson points add that chance to the variance, and quenched ones its "
            "product with the opposite chance:",
            equation(r"\Sigma_a^2", a**2 * phi * t * annealed),
            equation(r"\Sigma_q^2", a**2 * phi * t * quenched),
            "Their difference is an integral of squares, so the quenched variance is the smaller:",
            equation(r"\Sigma_a^2 - \Sigma_q^2", a**2 * phi * t * sp.Add(*gaps)),
            "For a tracer at rest among Maxwell velocities,",
            equation(r"\Sigma_a^2 / t", at_rest.annealed),
            r"Every cumulant is $k_j t$, so the Edgeworth series is one in $1/\sqrt{t}$. At $y$ deviations from "
            r"the mean, the Gaussian's first correction is",
            equation("E_1", sp.factor(sp.simplify(first / bell))),
        ],
    )


def domain_wall() -> Chapter:
    wall = gases.endless_wall(phi, a, v0, T)
    position, width = front(wall, t, species="special")
    euler = series(wall, 0, species="special")
    p_s, p_b, w_s, w_b = (sp.Function(name)(z) for name in ("p_s", "p_b", "w_s", "w_b"))
    parts = [Factor(0, N, p_s, sp.S.Zero, {-1: w_s}), Factor(1, N, sp.S.Zero, p_b, {0: w_b})]
    return Chapter(
        "domain-wall",
        "The domain wall",
        [
            "Special points start below the anchor at $0$ and background points above it. Let $p_s$ be a special "
            "point's chance to be above $z$, and $p_b$ a background point's chance to be below it. Then",
            equation("G", product(parts)),
            "An observed special rod started below the anchor, so it adds $-1$. The two species have the weights",
            equation("W_s", parts[0].observed),
            equation("W_b", parts[1].observed),
            "The coefficient of $s^n$ in $WG$ is a single sum, and it is exact. It counts the rods between the "
            "anchor and a start, which the paper's construction replaces by their mean.",
            r"Between endless halves of density $\varphi_0$, the Euler map is",
            equation("X", z + a * euler.cumulants[0]),
            "The special rods' source ends at $z = v_0 t$, so their Euler density jumps there:",
            equation("w_s", euler.weights[0]),
            equation(r"X_\mathrm{eu}", sp.factor_terms(position)),
            r"The second cumulant at that $z$ smears the jump, over a width that grows as $\sqrt{t}$:",
            equation(r"a^2 \kappa_2", sp.factor_terms(width**2)),
            r"Each term of the sum ends at its own $X = v_0 t + a n$, so the exact profile is a sawtooth under "
            r"this envelope.",
        ],
    )


CHAPTERS = (free_points, exact_densities, hydrodynamic_limit, corrections, tracer_motion, domain_wall)
