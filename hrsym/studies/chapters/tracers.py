"""The chapters on a tracer, on two of them, and on the domain wall."""

import sympy as sp

from hrsym.api.formulas import generating_function, observed_weight, series
from hrsym.api.fronts import front
from hrsym.api.tracers import tracer, tracer_covariance
from hrsym.api.transport import tracer_rates
from hrsym.kernels.parts import Part, outermost
from hrsym.kernels.tidy import tidy
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.model.laws import Fixed, Law, Maxwell, Uniform
from hrsym.model.populations import Annealed, Poisson, Quenched, Tracer
from hrsym.model.space import Line
from hrsym.studies.chapters.gases import ANY_START, ANY_VELOCITY, T, mu, phi, v0, y
from hrsym.studies.chapters.text import Chapter, by_powers, equation
from hrsym.studies.paper.gases import endless_wall
from hrsym.symbolic import diffusion, expansions
from hrsym.symbols import N, a, t, x, z

_AT_THE_TRACER = ("t*v_0",)


def _variance(label: str) -> str:
    return rf"$\mathrm{{Var}}_\mathrm{{{label}}}\, \Delta$"


def _by_degree(variance: Expr) -> list[Expr]:
    """The terms that are linear in the chances, and then the quadratic ones."""
    slots = {part: sp.Dummy() for part in outermost(variance, (Part,))}
    terms = sp.Poly(variance.formula.xreplace(slots), *slots.values()).as_dict()
    parts = (sp.Poly({k: c for k, c in terms.items() if sum(k) == degree}, *slots.values()) for degree in (1, 2))
    return [sp.factor(one.as_expr()).xreplace({slot: part for part, slot in slots.items()}) for one in parts]


def tracer_motion() -> Chapter:
    annealed = tracer(Gas(Tracer(v0), Annealed(N, ANY_START, ANY_VELOCITY), a=a), t)
    quenched = tracer(Gas(Tracer(v0), Quenched.from_density(N, ANY_START, ANY_VELOCITY), a=a), t)
    uniform = tracer(Gas(Tracer(v0), Poisson(phi, ANY_VELOCITY), a=a), t)
    H, drift = sp.Function("H")(diffusion.speed), sp.Symbol("ubar", real=True)
    rates = [tidy(a**2 * phi * t * diffusion.rate(H, 1 - H, v0, kind, 2)) for kind in ("poisson", "quenched")]
    thermal = tracer_rates(Gas(Tracer(v0), Poisson(phi, Maxwell(T)), a=a))
    moving = tracer_rates(Gas(Tracer(v0), Poisson(phi, Maxwell(T, drift)), a=a))
    slab = tracer(Gas(Tracer(0), Annealed(N, Uniform(0, N / phi), Maxwell(T)), a=a), t)
    second, third = sp.symbols("gamma_2 gamma_3", positive=True)
    scaled = {
        expansions.variance: second * t,
        expansions.distance: y * sp.sqrt(second * t),
        expansions.kappa(3): third * t,
    }
    bell, first = (term.xreplace(scaled) for term in expansions.edgeworth_terms(1))
    return Chapter(
        "tracer",
        "The tracer",
        "One rod has the velocity $v_0$, and its point starts at $0$. The tracer is whichever rod carries that "
        "velocity. The anchor is at $0$, and the chances are taken at $z = v_0 t$.",
        [
            "The count $n$ is then the net number of jumps to the right, and the displacement is "
            r"$\Delta = v_0 t + a n$. Among $N$ annealed points, [[step]] gives",
            equation("G", annealed.generating_function, "tracer G", where=True, silent=_AT_THE_TRACER),
            r"The characteristic function $\langle e^{-\mathrm{i} \lambda \Delta} \rangle$ is "
            r"$e^{-\mathrm{i} \lambda v_0 t}$ times $G$ at $s = e^{-\mathrm{i} \lambda a}$. The first two cumulants "
            "are",
            equation(r"$\langle \Delta \rangle$", annealed.cumulant(1), silent=_AT_THE_TRACER),
            equation(_variance("annealed"), _by_degree(annealed.cumulant(2)), flat=True, silent=_AT_THE_TRACER),
            "The paper's (74) keeps the terms that are linear in the chances. That is exact for Poisson points. "
            "Quenched points have the same mean, and by [[continuum G]] the variance of the paper's (85):",
            equation(_variance("quenched"), quenched.cumulant(2)),
            r"Now let the points have a constant density $\varphi_0$. Every cumulant then grows in proportion to $t$. "
            "The mean gives the effective velocity [[velocity]], with "
            r"$q_0 = \varphi_0 / (1 + a \varphi_0)$. For Maxwell velocities with a drift,",
            equation(r"$\langle \Delta \rangle / t$", moving.velocity),
            "For Poisson points and any velocity law, the variance is",
            equation(_variance("Poisson"), uniform.cumulant(2), "uniform variance", where=True, silent=_AT_THE_TRACER),
            "A point at $x = (v_0 - u) t$ crosses with the chance $H(u)$ or $1 - H(u)$. A Poisson point adds that "
            "chance to the variance, and a quenched one its product with the opposite chance. Once $t$ is long "
            "enough for the quenched sum to be an integral, its variance is the smaller, and does not depend on "
            "$v_0$:",
            equation(_variance("Poisson"), rates[0], names={"w": "u"}),
            equation(_variance("quenched"), rates[1], names={"w": "u"}),
            "For Maxwell velocities these are",
            equation(_variance("Poisson"), t * thermal.annealed),
            equation(_variance("quenched"), t * thermal.quenched),
            r"With $\kappa_j = \gamma_j t$, the Edgeworth series of [[E1]] is one in $1/\sqrt{t}$. At $y$ standard "
            "deviations from the mean,",
            equation("E_1", sp.factor(sp.simplify(first / bell))),
            r"A finite gas departs from this. Take a tracer at rest, and $N$ annealed points of density $\varphi_0$ "
            "on one side of it, with Maxwell velocities. At large $N$ and fixed $t$, up to exponentially small terms,",
            equation(_variance("annealed"), by_powers(slab.asymptotic(2, N), N), flat=True),
            "At long times and fixed $N$ the points spread out, and each crosses with the chance $1/2$. The first "
            "two terms are",
            equation(_variance("annealed"), by_powers(slab.asymptotic(2, t, 2), t), flat=True),
        ],
    )


def domain_wall() -> Chapter:
    left, right = (Law(mu(x), (x, *ends), normalised=True) for ends in ((-sp.oo, 0), (0, sp.oo)))
    halves = Annealed(N, left, Fixed(v0), name="beam"), Annealed(N, right, ANY_VELOCITY, name="background")
    finite, endless = Gas(*halves, a=a, geometry=Line(0)), endless_wall(phi, a, v0, T)
    edge, euler = front(endless, t, species="special"), series(endless, 0, species="special")
    plain = {f"{name}_{k}": name for name in ("p", "pbar", "w", "wbar") for k in (1, 2)}
    return Chapter(
        "domain-wall",
        "The domain wall",
        "A beam of $N$ annealed points with the velocity $v_0$ starts below the anchor at $0$, and $N$ background "
        r"points above it. From [[wall map]] on, both halves are endless, with the density $\varphi_0$, and the "
        "background has Maxwell velocities.",
        [
            r"A beam's point adds $-1$ if it is above $z$, with the chance $\bar{p}$. A background point adds $+1$ if "
            "it is below, with the chance $p$. So",
            equation("G", generating_function(finite), names=plain),
            "An observed rod of the beam started below the anchor, and adds $-1$ itself. The two species have the "
            "weights",
            equation("W_beam", observed_weight(finite, species="beam"), names=plain),
            equation("W_background", observed_weight(finite, species="background"), names=plain),
            "The coefficient of $s^n$ in $WG$ is a single sum, and it is exact. It counts the rods between the "
            "anchor and a start, which the paper's construction (101) replaces by their mean. Between endless halves "
            "the Euler map is",
            equation("X", z + a * euler.cumulants[0], "wall map"),
            "The beam's points end at $z = v_0 t$, so its Euler density jumps at",
            equation("X_front", edge.position),
            r"The count at that $z$ is Poisson. Its variance smears the jump, over a width $a \sqrt{\kappa_2}$ that "
            r"grows as $\sqrt{t}$:",
            equation("kappa_2", tidy(edge.width**2 / a**2)),
            "Within a width the count changes by far less than it fluctuates. So the Euler profile moves rigidly, by a "
            r"Gaussian amount. With $X = X_\mathrm{front} + y a \sqrt{\kappa_2}$, the beam's density at long times is",
            equation("b", edge.scaling(y, species="special"), "scaling"),
            "Each term of the exact sum ends at its own $X = v_0 t + a n$. The exact profile is a sawtooth, and "
            "[[scaling]] is its average over a rod length.",
        ],
    )


def two_tracers() -> Chapter:
    start, gap = sp.symbols("x t_2", positive=True)
    joint, one, other = sp.symbols("epsilon_12 epsilon_1 epsilon_2")
    tilts = sp.symbols("theta_1 theta_2")
    factor = 1 + one * tilts[0] + other * tilts[1] + joint * tilts[0] * tilts[1]
    mixed = sp.log(factor).diff(*tilts).subs(dict.fromkeys(tilts, 0))
    covariance = tracer_covariance(Gas(Tracer(0), Quenched([start], Maxwell(T)), a=a), t, t + gap)
    return Chapter(
        "two-tracers",
        "Two tracers, and two times",
        "The flight is ballistic, on the line. The background's points are independent, and the tracers' paths are "
        "given.",
        [
            "A point gives each tracer a step of $-1$, $0$ or $+1$. It crosses if its velocity is beyond the one "
            r"that would meet that tracer. Let $\epsilon_1$ and $\epsilon_2$ be its mean steps. The mean "
            r"$\epsilon_{12}$ of their product is, up to its sign, the chance that one velocity meets both "
            "conditions. The mixed second cumulant of its factor is",
            equation("K", mixed, "mixed"),
            "The covariance of the two displacements is $a^2$ times the sum of [[mixed]] over quenched points. For $N$ "
            r"annealed points it is $a^2 N K$, with each $\epsilon$ averaged over the starts. For Poisson points only "
            r"$\epsilon_{12}$ is left.",
            "One tracer at two times is the same problem. For a tracer at rest and one point at $x > 0$ with a Maxwell "
            "velocity, at the times $t_1 < t_2$,",
            equation(
                r"$\mathrm{Cov}(\Delta(t_1), \Delta(t_2))$",
                sp.sympify(covariance).subs(gap, gap - t),
                names={"t": "t_1"},
            ),
            "A point that has crossed stays across. So among Poisson points the covariance at two times is the "
            "variance at the earlier one, as for Brownian motion.",
        ],
    )
