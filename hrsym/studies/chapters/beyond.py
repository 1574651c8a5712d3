"""The chapters that go past the paper."""

import sympy as sp

from hrsym.api.formulas import generating_function
from hrsym.api.tracers import tracer_covariance
from hrsym.api.transport import drude_weights, onsager_matrix
from hrsym.model.gas import Gas
from hrsym.model.laws import Maxwell, Uniform
from hrsym.model.populations import Annealed, Poisson, Quenched, Tracer
from hrsym.model.space import Box
from hrsym.studies.chapters.paper import ANNEALED, POISSON
from hrsym.studies.chapters.text import Chapter, equation, terms
from hrsym.studies.paper.audit.notation import T, phi
from hrsym.symbolic import correlations, residuals, transport
from hrsym.symbolic.cumulants import cumulants, theta
from hrsym.symbolic.exact import observed_laws
from hrsym.symbolic.generating import Factor, step
from hrsym.symbols import N, a, n, s, t, z


def pair_correlations() -> Chapter:
    first, second = sp.symbols("q_1 q_2")
    one, markers = correlations.two_marker_step(first, second), (correlations.s1, correlations.s2)
    both_below = sp.log(one.subs({markers[0]: markers[0] * markers[1]}, simultaneous=True))
    covariance = sp.factor(both_below.diff(*markers).subs(dict.fromkeys(markers, 1)))
    numerator, denominator = correlations.long_range().as_numer_denom()
    orders = sp.collect(numerator, a, evaluate=False)
    return Chapter(
        "correlations",
        "Correlations",
        [
            "Two rods at $X < Y$ need two markers: $s_1$ for a point below $z_1$, and $s_2$ for one between "
            "$z_1$ and $z_2$. If $q_1$ and $q_2$ are its chances to be below each, a point's factor is",
            equation(r"\langle s_1^n s_2^m \rangle_1", one),
            "Two points give way to their sources. The pair density is the sum of the coefficients of $s_1^n "
            "s_2^m$, at $z_1 = X - an$ and $z_2 = Y - a(n + m + 1)$. Quenched points each keep their own factor. "
            "For annealed points, the coefficient that multiplies the two sources is",
            equation("P(n, m)", correlations.pair_weight(N, first, second)),
            r"The connected correlation is the pair density less $q_\alpha(X) \, q_\beta(Y)$. At large $N$ only "
            r"the second cumulant is left. Each point adds to the covariance of the counts below $z_1$ and $z_2$",
            equation("K", covariance),
            r"The charge below $X$ is the weighted count below $z$, where $z + a n(z) = X$. A change $\delta n$ "
            r"moves $z$, and changes the charge by $-a q \, \delta n$. "
            r"Let $K_{\alpha\beta}^{ij}$ be the $(i, j)$-th derivative in $(z_1, z_2)$ of the weighted counts' "
            r"covariance, $q_1$ and $q_2$ the two Euler densities, and $J = dX/dz$. For $X < Y$,",
            terms(sp.latex(denominator) + r" \, C", [a**k * orders[a**k] for k in range(3)]),
            "This has no factor that decays with distance. Its terms in $a$ follow the gradients that the motion "
            "builds, so the correlation is long-ranged and changes in time.",
        ],
    )


def two_tracers() -> Chapter:
    start, later = sp.Symbol("x_0", positive=True), t + sp.Symbol("tau", positive=True)
    joint, one, other = sp.symbols("m_12 m_1 m_2")
    r1, r2 = sp.symbols("theta_1 theta_2")
    mixed = sp.log(1 + one * r1 + other * r2 + joint * r1 * r2).diff(r1, r2).subs({r1: 0, r2: 0})
    return Chapter(
        "two-tracers",
        "Two tracers, and two times",
        [
            "A background point gives each tracer a step of $-1$, $0$ or $+1$: it crosses if its velocity is "
            "beyond the one that would meet the tracer. "
            "Let $m_1$ and $m_2$ be its mean steps, and $m_{12}$ the mean of their product, which is the chance "
            "of the stricter of two conditions on one velocity. The mixed second cumulant of its factor is",
            equation("c", mixed),
            "The covariance of the displacements is $a^2$ times the sum of $c$ over quenched points. For $N$ "
            "annealed points it is $a^2 N c$, with each $m$ averaged over the starts. For Poisson points only "
            "$m_{12}$ is left.",
            r"One tracer at two times is the same problem. For a tracer at rest and one point at $x_0$, between "
            r"$t$ and $t + \tau$,",
            equation(
                r"\mathrm{Cov}",
                sp.factor(tracer_covariance(Gas(Tracer(0), Quenched([start], Maxwell(T)), a=a), t, later)),
            ),
            "A point that has crossed stays across, so among Poisson points the covariance at two times is the "
            "variance at the earlier one, as for Brownian motion.",
        ],
    )


def rare_events() -> Chapter:
    rates = []
    for factor in (ANNEALED, POISSON):
        log_g = sp.expand_log(sp.log(factor.expr), force=True)
        (saddle,) = sp.solve(s * log_g.diff(s) - n, s)
        rates.append(
            n * sp.log(saddle) - log_g.subs(s, saddle).replace(sp.log, lambda y: sp.log(sp.factor(y))).expand(log=False)
        )
    chance = sp.Symbol("g_k")
    return Chapter(
        "counting",
        "Counting statistics and rare events",
        [
            "Rods keep their order. So at least $j$ rods, counted from the anchor, lie below $X$ exactly if the "
            "$j$-th does, that is if the count at $z_j = X - \\text{offset} - (j - 1)a$ is at least $j$. "
            "The law of the number of rods below $X$ is the difference of two such tails.",
            "The net number that have crossed $X$ is that number at time $0$ less that at $t$. The first is "
            "certain for quenched rods, and for any rods if $X$ is the anchor. Otherwise two markers count the "
            "points at both times.",
            r"A tail of $n$ is below $e^{-I}$, where $I(n) = \sup_\theta (\theta n - \log G(e^\theta))$. For "
            r"annealed and for Poisson points,",
            *(equation("I", rate) for rate in rates),
            "Each quenched point adds its own term to $\\log G$, and the saddle is found numerically:",
            equation(r"\log G_k", sp.log(step(0, chance)).subs(s, sp.exp(theta))),
            "The tracer's rate function is $I(n)$ at $z = v_0 t$. The current's is $I(j)$ at $z_j$, which moves "
            "with $j$: this is where the rods differ from free points.",
        ],
    )


def navier_stokes_question() -> Chapter:
    parts = sorted(sp.Add.make_args(residuals.first_order_flux()), key=lambda term: term.has(N))
    return Chapter(
        "navier-stokes",
        "Is Navier-Stokes the true 1/N term?",
        [
            r"Put $f_E + f_1$ of $N$ annealed points into $\partial_t f + \partial_X (V_\mathrm{eff} f) = "
            r"\partial_X \mathcal{N}$, and solve for the flux at order $1/N$. "
            r"Let $\Phi$ be the free count below $z$ of the points with velocity $V$, and $F^0$ that of all. "
            r"$K^0$ and $R^0$ are the counts weighted by $V - W$ and by $|V - W|$. Then",
            terms(r"\mathcal{N}_\mathrm{true}", parts),
            "The last line vanishes for Poisson points. In the same notation, the Navier-Stokes term is",
            equation(r"\mathcal{N}_\mathrm{NS}", residuals.navier_stokes_flux()),
            r"The remainder is $\mathcal{N}_\mathrm{true} - \mathcal{N}_\mathrm{NS}$, and it is of the same "
            r"order as either. The true flux has no $|V - W|$. "
            r"It changes sign when all velocities are reversed, as the Euler flux does, while "
            r"$\mathcal{N}_\mathrm{NS}$ does not. And it holds $F^0$ itself, a count over a macroscopic "
            r"distance, so it is not local.",
            "So for these ensembles Navier-Stokes is not the $1/N$ term. This agrees with arXiv:2503.07794, "
            "where long-range correlations carry the diffusive term. "
            "Independent points are not rods in local equilibrium: they have such correlations from the start. "
            "In a homogeneous gas the equation does give a dilute beam the exact diffusivity.",
        ],
    )


def transport_and_entropy() -> Chapter:
    thermal = Gas(Poisson(phi, Maxwell(T)), a=a)
    room = sp.Symbol("L_0", positive=True)
    walled = Gas(Annealed(N, Uniform(0, room / 2), Maxwell(T)), a=a, geometry=Box(room + N * a))
    below = cumulants(generating_function(walled), 1)[0] / N
    late = below.replace(
        sp.exp, lambda exponent: sp.limit(sp.exp(exponent.subs(sp.Symbol("k", integer=True), 1)), t, sp.oo)
    ).doit()
    pairs = sp.Function("rho")
    passed = sp.Add(*(c * pairs(*powers) for powers, c in transport.contact_transfer(1).items()))
    (tonks,) = observed_laws([Factor(0, N, sp.S.Zero, late, {0: late.diff(z)})], (0,))
    return Chapter(
        "transport",
        "Transport and entropy",
        [
            r"At the Euler scale the current of $q_\alpha$ is $\int V^\alpha V_\mathrm{eff} f \, dV$:",
            *(equation(f"j_{k}", transport.euler_current(k)) for k in range(3)),
            r"The exact current is $q_{\alpha + 1}$, plus what collisions pass across one rod length. Let "
            r"$\rho(i, j)$ be the density of touching pairs, weighted by $V^i W^j$. For momentum, the passed "
            r"part is the integral over $[X - a, X]$ of",
            equation("c_1", passed),
            r"In a homogeneous gas the points are Poisson, and each pushes $a q_\alpha$ of charge aside. The "
            r"charges' covariance per length is $\int (V^\alpha - a q_\alpha)(V^\beta - a q_\beta) f \, dV$, for "
            r"example",
            equation("C_{00}", sp.factor(transport.susceptibility(0, 0))),
            r"The Drude weights are the covariance of the linearised currents, $D = (\partial j / \partial q) \, "
            r"C \, (\partial j / \partial q)^T$. For Maxwell velocities,",
            equation("D", drude_weights(thermal)),
            r"A gradient of the potential of $V^\beta$ drives a diffusive current of $V^\alpha$. Twice its "
            r"coefficient is the Onsager matrix: the integral of $f(V) f(W)$ over $V > W$ with a weight such as",
            equation(r"\ell_{12}", transport.onsager_integrand(1, 2)),
            equation(r"\mathfrak{L}", onsager_matrix(thermal)),
            "Boltzmann's entropy counts the ways to place the points in the free length. Its density in $X$ and $V$ is",
            equation("s", transport.entropy_density().args[0].expr),
            r"For the Euler solution $f/(1 - a\rho) = f^0$ and $f \, dX = f^0 dz$, so the entropy is that of "
            r"free points, and constant.",
            "In a box, one point's chance to be below $z$ is",
            equation("q", below),
            "Every mode decays, and leaves",
            equation(r"q(t \to \infty)", late),
            r"The density then is that of the Tonks gas between walls: the sum over those $n$ with $z = X - a(n "
            r"+ 1/2)$ in $[0, L_0]$ of",
            equation("[s^n] WG", tonks.inside(n)),
        ],
    )


CHAPTERS = (pair_correlations, two_tracers, rare_events, navier_stokes_question, transport_and_entropy)
