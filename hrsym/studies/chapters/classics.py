"""The chapters on equilibrium, on the tagged rod, and on two gases that meet."""

from typing import Any

import sympy as sp

from hrsym.api.equilibrium import pair_correlation, pressure
from hrsym.api.long_times import asymptotic
from hrsym.api.structure import structure_factor
from hrsym.kernels.types import Expr
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.flights import Brownian
from hrsym.model.laws import Maxwell
from hrsym.model.observables import Position, Velocity
from hrsym.studies.chapters.gases import T, phi
from hrsym.studies.chapters.text import Chapter, Equation, by_powers, equation
from hrsym.studies.classics.steps import annealed_step, transferred
from hrsym.studies.classics.tagged import D, t
from hrsym.symbolic import structure
from hrsym.symbolic.cumulants import plus, point_cumulants
from hrsym.symbolic.generating import Factor, step
from hrsym.symbolic.groups import ABOVE
from hrsym.symbols import a

wave, distance = sp.symbols("lambda Y", positive=True)
F, F_bar, g, H = sp.symbols("F Fbar g H")


def _state(**options: Any) -> Equilibrium:
    return Equilibrium(phi / (1 + a * phi), Maxwell(T), a=a, **options)


def _in_points(formula: Expr) -> Expr:
    """The density of points is a quotient that SymPy leaves uncancelled."""
    return formula.replace(lambda e: e.is_Mul and e.has(phi) and e.is_rational_function(phi, a), sp.factor)


def equilibrium() -> Chapter:
    term, (n, *_) = _in_points(pair_correlation(_state(), distance)).args
    term = _in_points(term * _state().density)
    gap = distance - a * (n + 1)
    term = sp.powsimp(term.replace(sp.Max, lambda *ends: gap).replace(sp.Piecewise, lambda *arms: arms[0][0]))
    static, beta = structure.general_terms()
    plain = {structure.first_excess: 0, structure.second_excess: 0, structure.first_mean: 1, structure.second_mean: 1}
    named = {structure.below: H, structure.above: 1 - H, structure.points: phi, structure.versine: 1 - sp.cos(wave * a)}
    others = sp.cancel(beta.subs(plain) / static / structure.below / structure.above) * H * (1 - H)
    return Chapter(
        "equilibrium",
        "Equilibrium",
        r"The gas fills the line, with the density $q_0$. The velocities are independent, with the law $h$. The points "
        r"have the density $\varphi_0 = q_0 / (1 - a q_0)$.",
        [
            "The gaps between rods are independent and exponential. Seen from a typical rod, the points are therefore "
            "one point on the anchor and Poisson points on both sides. This tagged gas has",
            equation("G", step(0, g) * Factor(0, None, F_bar, F, {}).expr, "tagged"),
            "A fixed place is free with the chance $1 - a q_0$, and the gas around it is then the Poisson points. "
            "Otherwise it lies anywhere along a rod. Every mean in equilibrium is a mean over these cases.",
            "The rods carry momentum, and touching pairs pass it across a length $a$. For Maxwell velocities the two "
            "currents add up to the pressure of Tonks, Phys. Rev. 50 (1936) 955:",
            equation("Pcal", pressure(_state())),
            "At $t = 0$, the rod that has $n$ others between it and the tagged one is at the distance $Y$ with the "
            "density",
            equation(r"$\rho_{n + 2}$", term, "neighbours"),
            "for $Y > (n + 1) a$. The sum over $n$, divided by $q_0$, is the pair correlation of Salsburg, Zwanzig and "
            "Kirkwood, J. Chem. Phys. 21 (1953) 1098.",
            r"A rod is at $z + a n$. So a Fourier transform in $X$ sums the coefficients of [[tagged]] with the "
            r"weights $s^n$, at $s = e^{-i \lambda a}$, and leaves one integral over $z$. At $t = 0$ it gives the "
            "structure factor of Zernike and Prins, Z. Phys. 41 (1927) 184:",
            equation(r"$\mathcal{S}(\lambda, 0)$", _in_points(structure_factor(_state(), wave)), "static"),
            r"At any time, put $z = \tau \zeta$. Let $H$ be the chance that the tagged point is below $z$, and $h$ its "
            r"derivative in $\zeta$. The Poisson points enter through",
            equation(r"$\tau \Psi$", r"$-i \lambda z + (s - 1) F + (1/s - 1) \bar{F}$", typed=True),
            r"Their term does not fall off at large $|\zeta|$, but differs by a total derivative from one that does. "
            "What is left is the result of Lebowitz, Percus and Sykes, Phys. Rev. 171 (1968) 224, for either flight:",
            equation(
                r"$\frac{\mathcal{S}(\lambda, t)}{\mathcal{S}(\lambda, 0)}$",
                sp.Integral(
                    (sp.Symbol("h") + sp.Symbol("tau") * others.xreplace(named))
                    * sp.exp(sp.Symbol("tau") * sp.Symbol("Psi")),
                    sp.Symbol("zeta"),
                ),
            ),
            "In ballistic flight each ray decays exponentially, so the spectrum is one integral too. The same steps "
            "with powers of the velocity as weights give the structure factor of any two conserved densities.",
            r"On a ring, a point that has flown to $y$ adds its winding number $\lceil (z - y) / L_0 \rceil$ to the "
            "count. With that step, the densities are the same sums over coefficients as on the line.",
        ],
    )


def _long(left: str, observables: list[Any], order: int, flight: Any = None, **options: Any) -> Equation:
    gas = _state(**{"flight": flight} if flight else {}).tagged
    return equation(left, by_powers(asymptotic(gas, *observables, order=order, **options), t))


def tagged_rod() -> Chapter:
    variance, memory, brownian = [Position(1, t)] * 2, [Velocity(1, 0), Velocity(1, t)], Brownian(D)
    fourth = sp.collect(sp.cancel(point_cumulants(False, (ABOVE,), 4)[-1] / plus).xreplace({plus: H}), H) * H
    later = Position(1, t + sp.Symbol("Delta", positive=True))
    aging = _in_points(asymptotic(_state(flight=brownian).tagged, Position(1, t), later, order=-1, quenched=True))
    return Chapter(
        "tagged-rod",
        "The tagged rod",
        r"Rod $1$ starts at $0$ in the gas of [[tagged]], and the time is long. The velocities are Maxwell's, though "
        "the same series serves any law that is smooth at its mean.",
        [
            r"A physical rod keeps its rank, so $X_1 < z$ exactly if the count at $z$ is at least $1$. Its length "
            r"enters only through $\varphi_0$. Some $\varphi_0 \tau$ points cross the anchor, and that number is the "
            "$N$ of the series after [[reading]]. The tagged point is one point, and enters an order later.",
            "In ballistic flight the rod diffuses. The first term is twice the diffusion constant of Jepsen, J. Math. "
            "Phys. 6 (1965) 405, times $t$:",
            _long(r"$\mathrm{Var}(X_1)$", variance, 1),
            "The mean position is linear in the tagged point's law. Weighting that law by the velocity, and taking the "
            "derivative in $t$, gives the autocorrelation:",
            _long(r"$\langle V_1(0) V_1(t) \rangle$", memory, 4),
            "In Brownian flight the same series is that of single-file diffusion. Its leading terms are those of "
            "Hegde, Sabhapandit and Dhar, arXiv:1406.6191, and of Krapivsky, Mallick and Sadhu, arXiv:1506.00865:",
            _long(r"$\mathrm{Var}(X_1)$", variance, 0, brownian),
            _long(r"$\kappa_4(X_1)$", variance * 2, 0, brownian),
            r"Among evenly spaced points, Poisson's summation formula turns $\log G$ into an integral, but for terms "
            "that vanish faster than any power. The cumulants of the count past the first then do not depend on $z$, "
            "and those of the position have just two terms:",
            _long(r"$\mathrm{Var}(X_1)$", variance, 2, brownian, quenched=True),
            r"The leading one is smaller by $\sqrt{2}$. With $H$ as before, the fourth cumulant starts with",
            equation(r"$\kappa_4(X_1)$", sp.Symbol("tau") / phi**3 * sp.Integral(fourth, sp.Symbol("zeta"))),
            "Evenly spaced rods are not stationary. Summed over the starts, the covariance of the counts at two times "
            r"is $\varphi_0 / 2$ times the mean distance of two independent points, less that of one point from "
            r"itself. For any two rods in Brownian flight, a time $\Delta$ apart, it starts with",
            equation(r"$\mathrm{Cov}(X_i(t), X_j(t + \Delta))$", aging),
            "In ballistic flight their autocorrelation decays more slowly than among random rods:",
            _long(r"$\langle V_1(0) V_1(t) \rangle$", memory, 2, quenched=True),
            r"The tagged gas is stationary: $X_i(t_1) - X_j(t_2)$ has the law of $X_{i - j + 1}(t_1 - t_2)$, for "
            r"$t_1 \ge t_2$. So the covariance of two rods at two times is half a sum of three variances of one.",
        ],
    )


def steps() -> Chapter:
    left, right = sp.symbols("varphi_a varphi_b", positive=True)
    odd, even = map(sp.factor, (one.doit() for one in transferred(annealed_step(left, right), 2)))
    return Chapter(
        "steps",
        "Two gases that meet",
        r"The anchor is at $0$. The points have the density $\varphi_a$ on its left, and $\varphi_b$ on its right.",
        [
            r"For $a = 0$, the number $\Theta$ that have crossed the anchor is minus the count there. So its "
            r"generating function is $G$ at $z = 0$ and $s = e^{-\nu}$. For Poisson points in Brownian flight, at any "
            "time, the odd cumulants are all equal, and so are the even ones:",
            equation(r"$\kappa_1(\Theta)$", odd),
            equation(r"$\kappa_2(\Theta)$", even),
            "For evenly spaced points, the sum over their starts tends to an integral:",
            equation(
                r"$\log \langle e^{\nu \Theta} \rangle$",
                r"$\varphi_a \int_{-\infty}^0 dx \log [1 + (e^\nu - 1) \bar{g}] "
                r"+ \varphi_b \int_0^\infty dx \log [1 + (e^{-\nu} - 1) g]$",
                typed=True,
            ),
            "These are the results of Derrida and Gerschenfeld, J. Stat. Phys. 137 (2009) 978, for independent "
            "particles.",
            r"In ballistic flight, for any $a$, let the two sides have the velocity laws $h_a$ and $h_b$. A point at "
            r"$z = \zeta t$ has come from the left if its velocity is above $\zeta$. The Euler density is therefore",
            equation(
                r"$J f$",
                r"$\varphi_a h_a(V) \, [V > \zeta] + \varphi_b h_b(V) \, [V < \zeta]$",
                typed=True,
            ),
            r"The Euler map takes $\zeta$ to $X / t = J \, (\zeta - a q_1)$, which is $V_\mathrm{eff}$ of the velocity "
            r"$\zeta$. So each velocity has one jump, on the ray of its own effective velocity. This is the solution "
            "of Doyon and Spohn, arXiv:1703.05971.",
        ],
    )
