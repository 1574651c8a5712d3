"""The chapters on correlations, rare events, the diffusive flux and transport."""

import sympy as sp

from hrsym.api.transport import drude_weights, onsager_matrix
from hrsym.kernels.finish import finished
from hrsym.kernels.tidy import tidy
from hrsym.model.gas import Gas
from hrsym.model.laws import Maxwell
from hrsym.model.populations import Poisson
from hrsym.studies.chapters.gases import ANNEALED_FACTOR, POISSON_FACTOR, F, T, phi
from hrsym.studies.chapters.text import Chapter, equation
from hrsym.symbolic import pairs, residuals, transport
from hrsym.symbolic.generating import Factor
from hrsym.symbolic.rates import rate
from hrsym.symbols import N, a, n, z


def pair_correlations() -> Chapter:
    first, second = sp.symbols("p_1 p_2")
    markers = sp.symbols("s_1 s_2")
    one = first * markers[0] + (second - first) * markers[1] + 1 - second
    both_below = sp.log(one.subs({markers[0]: markers[0] * markers[1]}, simultaneous=True))
    covariance = tidy(sp.factor(both_below.diff(*markers).subs(dict.fromkeys(markers, 1))))
    return Chapter(
        "correlations",
        "Correlations",
        r"The anchor is at $-\infty$, and two rods are observed at one time, at $X < Y$. Only [[long range]] needs "
        "large $N$.",
        [
            "Two rods need two markers: $s_1$ for a point below $z_1$, and $s_2$ for one between $z_1$ and $z_2$. If "
            "$p_1$ and $p_2$ are its chances to be below each, a point's factor is",
            equation(r"$\langle s_1^n s_2^m \rangle_1$", one, typed=True),
            "Two points give way to their sources. The pair density is the sum of the coefficients of $s_1^n s_2^m$, "
            "at $z_1 = X - an$ and $z_2 = Y - a(n + m + 1)$. For annealed points, with $P$ the joint law of the "
            "others' counts, the two sources are multiplied by",
            equation(r"$N (N - 1)\, P(n, m)$", pairs.pair_weight(N, first, second)),
            r"The connected correlation $C$ is the pair density less $q_\alpha(X) \, q_\beta(Y)$. At large $N$ only "
            "the second cumulant is left. To the covariance of the counts below $z_1$ and below $z_2$, each point "
            "adds",
            equation("K", covariance),
            "The charge below $X$ is the weighted count below $z$, where $z + a n(z) = X$. If the count changes by "
            r"one, $z$ moves, and the charge changes by $-a q_\alpha$. Let $K_{\alpha\beta}$ be the covariance of the "
            r"counts weighted by $V^\alpha$ and $V^\beta$. With the Euler densities $q_\alpha$ at $z_1$ and $q_\beta$ "
            "at $z_2$, order $0$ of [[reading]] is",
            equation(
                "C",
                r"$\partial_X \partial_Y \left( K_{\alpha\beta} - a q_\alpha K_{0\beta} - a q_\beta K_{\alpha 0} "
                r"+ a^2 q_\alpha q_\beta K_{00} \right)$",
                "long range",
                typed=True,
            ),
            "No factor of [[long range]] decays with the distance between the rods. Its terms in $a$ follow the "
            "gradients that the motion builds, so the correlation is long-ranged and changes in time.",
        ],
    )


def rare_events() -> Chapter:
    both_ways = Factor(0, None, sp.Function("Fbar")(z), F, {})
    annealed, poisson, either = (finished(rate([one], n)) for one in (ANNEALED_FACTOR, POISSON_FACTOR, both_ways))
    return Chapter(
        "counting",
        "Counting statistics and rare events",
        "The points are independent. A rate function is taken at a count strictly between the least and the greatest.",
        [
            "Rods keep their order. So at least $j$ rods, counted from the anchor, lie below $X$ exactly if the "
            "$j$-th does. By [[map]], that is if the count at $z = X - (j - 1)a$ is at least $j$. The law of the "
            "number of rods below $X$ is the difference of two such tails.",
            "The net number that have crossed $X$ is that number at time $0$, less that at $t$. The first is certain "
            "for quenched rods, and for any rods if $X$ is the anchor. Otherwise two markers count the points at "
            "both times.",
            r"By Chernoff's bound, a tail of $n$ is below $e^{-\mathcal{I}}$, where",
            equation("Ical", r"$\sup_\theta \left(\theta n - \log G(e^\theta)\right)$", "rate", typed=True),
            r"The supremum lies at the saddle point $s_*$, where $s \, \partial_s \log G = n$. For [[annealed G]] and "
            "[[Poisson G]] that equation is linear, and gives",
            equation("Ical", annealed, where=True),
            equation("Ical", poisson),
            "With Poisson points on both sides of the anchor it is quadratic:",
            equation("Ical", either, "Skellam"),
            "For many quenched points the saddle has no closed form, and is found numerically. A tracer's rate "
            "function is [[rate]] at $z = v_0 t$. That of the rods through $X$ is taken at $z = X - (j - 1)a$, which "
            "moves with the count $j$: here the rods differ from free points.",
        ],
    )


def navier_stokes_question() -> Chapter:
    stretch = {1 + a * residuals.below.diff(z): sp.Function("J")(z)}
    parts = sorted(sp.Add.make_args(residuals.first_order_flux()), key=lambda term: term.has(N))

    def short(term: sp.Expr) -> sp.Expr:
        """With the stretch named wherever it stands."""
        slope = (sp.Function("J")(z) - 1) / a
        held = {derivative: derivative for derivative in term.atoms(sp.Derivative)}
        return tidy(sp.factor(term.xreplace(stretch).xreplace(held | {residuals.below.diff(z): slope})))

    return Chapter(
        "navier-stokes",
        "Is Navier-Stokes the true 1/N term?",
        "The gas has $N$ annealed points on the line, with smooth laws, at fixed $Na$. Every function is taken at "
        "$z_*$, a prime is a derivative in $z$, and $J = 1 + aF'$.",
        [
            r"Put the density up to [[first order]] into [[GHD]] with $\partial_X \mathcal{N}$ on the right, and "
            r"solve for the flux at order $1/N$. Let $\Phi$ be the mean count below $z$ of the points with the "
            "velocity $V$. Let $M$ and $Q$ be those of all points, weighted by $V - U$ and by $|V - U|$, where $U$ "
            "is a point's velocity. Then",
            equation("Ncal_true", list(map(short, parts)), "true flux"),
            "The last term is absent for Poisson points. On the Euler solution, the Navier-Stokes flux [[flux]] is",
            equation("Ncal_NS", short(residuals.navier_stokes_flux()), "NS flux"),
            "The difference of the two is of the same order as either. The true flux has no $|V - U|$. It changes "
            "sign when all velocities are reversed, as the Euler flux does, while [[NS flux]] does not. And it holds "
            "$F$ itself, a count over a macroscopic distance, so it is not local.",
            "So for these ensembles Navier-Stokes is not the $1/N$ term. This agrees with arXiv:2503.07794, where "
            "long-range correlations carry the diffusive term. Independent points are not rods in local equilibrium: "
            "they have such correlations from the start. In a homogeneous gas, [[flux]] does give a dilute beam the "
            "exact diffusivity of [[uniform variance]].",
        ],
    )


def transport_and_entropy() -> Chapter:
    thermal, touching = Gas(Poisson(phi, Maxwell(T)), a=a), sp.Function("psi")
    passed = sp.Add(*(c * touching(*powers) for powers, c in transport.contact_transfer(1).items()))
    drude = drude_weights(thermal)
    return Chapter(
        "transport",
        "Transport and entropy",
        "The flight is ballistic. From [[susceptibility]] to [[Onsager]] the gas is homogeneous, so its points are "
        r"Poisson, with the density $\varphi_0$.",
        [
            r"At the Euler scale the current of $q_\alpha$ is $\int dV \, V^\alpha V_\mathrm{eff} f$. By [[velocity]],",
            *(equation(f"I_{k}", tidy(transport.euler_current(k))) for k in range(3)),
            r"The exact current is $q_{\alpha + 1}$, plus what collisions pass across one rod length. Let "
            r"$\psi(i, j)$ be the density of touching pairs, weighted by $V^i U^j$. A pair meets at the rate "
            "$|V - U|$ and exchanges its momenta. So the momentum current gains the integral over $[X - a, X]$ of",
            equation("Pi", passed, typed=True),
            r"In a homogeneous gas each point pushes the charge $a q_\alpha$ aside. So the charges' covariance per "
            "length is",
            equation(
                r"$\chi_{\alpha\beta}$",
                r"$\int dV \, (V^\alpha - a q_\alpha)(V^\beta - a q_\beta) f$",
                "susceptibility",
                typed=True,
            ),
            "The Drude matrix is the covariance of the linearised currents, "
            r"$(\partial I / \partial q) \, \chi \, (\partial I / \partial q)^\top$. For Maxwell velocities and "
            r"$\alpha, \beta \le 2$, the entries that do not vanish are",
            *(
                equation(rf"$\mathfrak{{D}}_{{{i}{j}}}$", drude[i, j])
                for i in range(3)
                for j in range(i, 3)
                if drude[i, j]
            ),
            r"A gradient of the potential of $V^\beta$ drives a current of $V^\alpha$ through the quoted flux "
            "[[flux]]. Twice its coefficient is the Onsager matrix: the integral of $f(V) f(U)$ over $V > U$, with a "
            "weight such as",
            equation("ell_12", tidy(transport.onsager_integrand(1, 2)), names={"W": "U"}),
            "For Maxwell velocities and the same three charges it is diagonal, and mass does not diffuse:",
            equation("Lfrak", onsager_matrix(thermal), "Onsager"),
            "Boltzmann's entropy counts the ways to place the points in the free length. By Stirling's formula, its "
            "density in $X$ and $V$ is",
            equation("eta", tidy(transport.entropy_density().args[0].expr), typed=True),
            "On the Euler solution, $f/(1 - a q_0)$ is the points' density in $z$ and $V$, and "
            r"$dz = (1 - a q_0) \, dX$. So the entropy is that of free points, which is constant.",
        ],
    )
