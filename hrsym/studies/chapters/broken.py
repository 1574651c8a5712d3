"""The chapters on broken integrability: other flights, and traps."""

import sympy as sp

from hrsym.api.formulas import cumulants, generating_function
from hrsym.model.flights import Langevin, Tumbling
from hrsym.model.gas import Gas
from hrsym.model.laws import Maxwell
from hrsym.model.populations import Poisson
from hrsym.model.space import Line
from hrsym.studies.chapters.gases import T, phi
from hrsym.studies.chapters.text import Chapter, equation
from hrsym.symbolic import kinetics, thermal
from hrsym.symbols import X, a, t, z

rate, friction, forgetting, D = sp.symbols("r r_f r_V D", positive=True)
_THERMAL = {"U": "Ucal", "mu": "mu_c"}


def other_flights() -> Chapter:
    tumbling, langevin = Tumbling(rate), Langevin(friction, T)
    square, rho = kinetics.square_displacement(T, forgetting), sp.Function("rho")(X)
    shown = 2 * T / forgetting**2 * sp.expand(square * forgetting**2 / (2 * T))
    backward = kinetics.generator(tumbling, sp.Function("Omega"))
    return Chapter(
        "other-flights",
        "Other flights",
        "Between collisions each rod moves by a rule that is the same everywhere, and whose future depends on its "
        "velocity alone. Each rod has its own noise.",
        [
            r"Two rods that exchange velocities are two points that pass each other, each displaced by $a$. The rule "
            "feels neither that displacement nor the exchange of noises, so the points stay independent. Then [[map]] "
            r"and all that follows from $G$ hold, with the flight's own chance $g$.",
            r"A tumbling point reverses its velocity at the rate $r$. Its propagator is that of Goldstein and Kac: a "
            r"$\delta$ function for the points that have not tumbled yet, and the Bessel functions $\mathrm{I}_0$ and "
            r"$\mathrm{I}_1$ for the rest. To first order in time, it changes the mean of any $\Omega(x, u)$ by",
            equation(r"$\partial_t \langle \Omega \rangle$", backward, "generator", names={"v": "u"}),
            "So every even moment of the velocity is conserved, and every odd one decays at the rate",
            equation("r_V", kinetics.forgetting_rate(tumbling)),
            r"The same step, for a Langevin point with the friction $r_f$, gives",
            equation("r_V", kinetics.forgetting_rate(langevin)),
            r"In either flight let $\langle u^2 \rangle$ stay $T$. The velocity's autocorrelation is then "
            r"$T e^{-r_V t}$, and its double integral is a point's mean square displacement:",
            equation(r"$\langle \Delta^2 \rangle$", shown, "crossover"),
            r"It crosses over at $t \sim 1 / r_V$ from ballistic spreading,",
            equation(r"$\lim_{t \to 0} \langle \Delta^2 \rangle / t^2$", sp.limit(square / t**2, t, 0)),
            "to diffusion:",
            equation(r"$D = \lim_{t \to \infty} \langle \Delta^2 \rangle / 2t$", sp.limit(square / (2 * t), t, sp.oo)),
            "A physical rod keeps its rank, and spreads as the square root of that. For Langevin rods in equilibrium, "
            "the leading term is the variance of the count over the square of its slope:",
            equation(r"$\mathrm{Var}(X_1)$", _tagged_variance(langevin)),
            r"This grows as $t$ at first, with Jepsen's constant, and as $\sqrt{t}$ later, in single-file diffusion.",
            r"For many short rods, $f$ is the points' density over the stretch $J$, at $X = z + a F$. The points obey "
            "the adjoint of [[generator]]. With that, the left side of Euler's equation becomes",
            equation(
                r"$\partial_t f + \partial_X [V_\mathrm{eff} f]$",
                kinetics.tumbling_source(tumbling),
                "tumbling",
                silent=(),
            ),
            "This is the hydrodynamic equation of tumbling rods. Their Euler density solves it.",
            r"Long after $1 / r_V$ the points obey Fick's law. If all have one $D$, as Langevin points and tumbling "
            "points of one speed do, the same map gives the rods this current, with a prime for $d/dX$:",
            equation("I_0", kinetics.diffusive_current(D, rho), typed=True, silent=("X",)),
            r"That is $-D / T$ times the gradient of Tonks' pressure. Tumbling points of several speeds keep them, and "
            r"each speed has its own $D = u^2 / 2r$.",
            "A uniform force moves all points alike, and so moves every profile as it would move one free particle.",
        ],
    )


def _tagged_variance(flight: Langevin) -> sp.Expr:
    """By symmetry the rod's mean place is 0. The tagged point itself enters an order later."""
    gas = Gas(Poisson(phi, Maxwell(T)), a=a, geometry=Line(0), flight=flight)
    first, second = cumulants(generating_function(gas), 2)
    return sp.sqrt(sp.factor_terms(sp.expand((second / first.diff(z) ** 2).doit().subs(z, 0) ** 2)))


def traps() -> Chapter:
    in_points = {thermal.log_points: sp.log(sp.Symbol("varphi", positive=True))}
    carried, diffusive = thermal.thermal_residuals()
    potential = thermal.U(X)
    boltzmann, row = sp.exp(-potential / thermal.T), sp.Function("Xi_k")(X)
    return Chapter(
        "traps",
        "Traps and thermal clouds",
        r"A potential $\mathcal{U}(X)$ acts on the centre of each rod. The thermal state has the temperature $T$.",
        [
            r"In a curved potential a rod's force depends on $X = z + a n$, and so on the other points. They are "
            r"no longer independent, and there is no $G$ at $t > 0$. The thermal state can still be solved, because a "
            r"rod touches only its neighbours. Let $\Xi_k(X)$ be the weight of $k$ rods whose last centre is below "
            r"$X$. From $\Xi_0 = 1$, each rod adds one integral:",
            equation(r"$\Xi_{k + 1}(X)$", thermal.transfer(boltzmann, row), "thermal row", typed=True, names=_THERMAL),
            r"With $\bar{\Xi}$ built in the same way from the right, the $i$-th of $N$ rods has the law",
            equation(
                r"$\rho_i(X)$",
                r"$e^{-\mathcal{U}(X) / T} \, \Xi_{i - 1}(X - a) \, \bar{\Xi}_{N - i}(X + a) / \Xi_N(\infty)$",
                typed=True,
            ),
            r"Sum [[thermal row]] over $k$ with the weights $e^{k \mu_c / T}$. This gives the grand-canonical form of "
            "Percus, J. Stat. Phys. 15 (1976) 505:",
            equation(r"$\partial_X \log \Xi$", thermal.percus_rate(), names=_THERMAL),
            r"Where the potential varies slowly, $\log \Xi$ grows at the rate $\varphi$, the density of the points. "
            "That is the local density approximation,",
            equation(r"$(\mu_c - \mathcal{U}) / T$", thermal.local_level().xreplace(in_points), "local"),
            equation("q_0", sp.factor(thermal.local_density().xreplace(in_points))),
            "A force changes velocities, and collisions only exchange them. So the Navier-Stokes equation gains one "
            "term, as in Doyon and Yoshimura, arXiv:1611.08225:",
            equation(
                r"$\partial_t f + \partial_X [V_\mathrm{eff} f] - \mathcal{U}' \partial_V f$",
                r"$\partial_X \mathcal{N}$",
                typed=True,
            ),
            r"Put in the profile of [[local]] times Maxwell's law, for any $\mathcal{U}$. Both sides vanish:",
            equation(r"$\partial_X [V_\mathrm{eff} f] - \mathcal{U}' \partial_V f$", carried),
            equation("Ncal", diffusive),
            "So the thermal profile is stationary under Euler's equation and under the Navier-Stokes one. In a "
            "harmonic trap the centre of mass feels no collision, and oscillates for ever as one particle does.",
        ],
    )
