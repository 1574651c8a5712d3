"""The chapters on free points and on the exact densities."""

import sympy as sp

from hrsym.api.densities import density, rod_density
from hrsym.api.formulas import cumulants, generating_function, observed_weight
from hrsym.kernels.parts import Part, outermost
from hrsym.kernels.types import Expr
from hrsym.model.flights import Brownian
from hrsym.model.gas import Gas
from hrsym.model.laws import Maxwell
from hrsym.model.populations import Quenched
from hrsym.model.space import Box
from hrsym.studies.chapters.gases import ANNEALED, ANY_VELOCITY, CLOUD, POISSON, T, room
from hrsym.studies.chapters.text import Chapter, equation
from hrsym.symbolic.exact import observed_laws
from hrsym.symbolic.generating import Factor, step
from hrsym.symbols import N, X, a, n, t, x, z

g = sp.Function("g")(z, x)


def _mean(gas: Gas, modes: bool = True) -> Expr:
    return cumulants(generating_function(gas, modes=modes), 1)[0].doit(deep=False)


def _inside(formula: Expr) -> Expr:
    """Between the walls."""
    return formula.replace(sp.Piecewise, lambda *arms: arms[0].expr)


def _source(formula: Expr) -> Expr:
    return next(part for part in outermost(formula, (Part,)) if part.name == "w").opened


def free_points() -> Chapter:
    one = Quenched([x], Maxwell(T))
    walled = Gas(one, a=0, geometry=Box(room))
    return Chapter(
        "free-points",
        "Rods as free points",
        "Rods have length $a$ and unit mass, and exchange velocities when they collide. They fly straight between "
        "collisions, unless Brownian flight is named. A velocity has the law $h$, independently of the start.",
        [
            "Take the length out of every rod. Collisions then only exchange labels, and the points fly freely. A rod "
            "whose point is at $z$ has been pushed aside by the rods below it:",
            equation("X", z + a * n, "map", typed=True),
            "Here $n$ is the number of other points below $z$, less the number that started below a fixed place, the "
            r"anchor. With the anchor at $-\infty$ this is the paper's (15). Between walls $X$ is a rod's centre, "
            "[[map]] gains $a/2$, and the points live in $[0, L_0]$, where $L_0$ is the box's length less $Na$.",
            "All that is needed of one point is its chance to be below $z$. From the start $x$ it gets there if it is "
            "slow enough:",
            equation(g, _mean(Gas(Quenched([x], ANY_VELOCITY), a=a)), "chance"),
            r"Averaged over a law $\mu$ of starts, this chance and the source of the moment $\alpha = 1$ are",
            equation(sp.Function("p")(z), _mean(ANNEALED) / N, "mean chance", silent=()),
            equation(sp.Function("w")(z), _source(observed_weight(ANNEALED, moment=1)), "source", silent=()),
            r"The source of any other moment has $u^\alpha$ in place of $u$. For Maxwell velocities, for Brownian "
            "flight, and for a Gaussian cloud with Maxwell velocities, the chances are",
            equation(g, _mean(Gas(one, a=a))),
            equation(g, _mean(Gas(one, a=a, flight=Brownian(sp.Symbol("D", positive=True))))),
            equation(sp.Function("p")(z), _mean(CLOUD) / N, silent=()),
            r"Walls fold the free line. For Maxwell velocities and $0 \le z \le L_0$, the sum over images converges "
            "fast at short times:",
            equation(g, _inside(_mean(walled, modes=False))),
            "Its Fourier series converges fast at long times:",
            equation(g, _mean(walled), "modes"),
        ],
    )


def exact_densities() -> Chapter:
    chances, sources = sp.symbols("g_1:4"), sp.symbols("w_1:4")
    three = [Factor(0, sp.S.One, sp.S.Zero, chance, {0: source}) for chance, source in zip(chances, sources)]
    late = _mean(Gas(Quenched([x], Maxwell(T)), a=0, geometry=Box(room))).replace(sp.Sum, lambda *decaying: sp.S.Zero)
    (tonks,) = observed_laws([Factor(0, N, sp.S.Zero, late, {0: late.diff(z)})], (0,))
    rank = sp.Symbol("i", integer=True, positive=True)
    return Chapter(
        "exact-densities",
        "The generating function and the exact densities",
        r"The points are independent. Annealed points have starts drawn from $\mu$, Poisson points a density "
        r"$\varphi$, and quenched points given starts. After the first equation the anchor is at $-\infty$. Nothing "
        "is approximated.",
        [
            "A point adds $+1$ to $n$ if it started above the anchor and is below $z$, and $-1$ in the opposite case. "
            r"If these have the chances $p$ and $\bar{p}$, its factor in $G = \langle s^n \rangle$ is",
            equation(r"$\langle s^n \rangle_1$", step(*sp.symbols("pbar p")), "step", typed=True),
            "The factors of independent points multiply. So $N$ annealed points, and Poisson points with the mean "
            "count $F$ below $z$, give",
            equation("G", generating_function(ANNEALED), "annealed G"),
            equation("G", generating_function(POISSON), "Poisson G", where=True),
            "The observed rod is at $z$, so its own factor gives way to its source [[source]]. For annealed points "
            "that multiplies $G$ by",
            equation("W", observed_weight(ANNEALED), "weight"),
            "By [[map]], a density is the sum over $n$ of the coefficient of $s^n$ in $WG$, each at $z = X - an$. For "
            "annealed and for Poisson points this gives the paper's (36) and (46):",
            equation("q_alpha", density(ANNEALED, X, t), "density"),
            equation("q_alpha", density(POISSON, X, t)),
            r"A rod's rank is $i = n + 1$. So one term of [[density]], with $\alpha = 0$, is the law of the $i$-th "
            "rod:",
            equation("rho_i", rod_density(ANNEALED, rank, X, t)),
            "Each quenched point has its own chance $g_k$ and source $w_k$. For three of them, the coefficient of "
            "$s$ is",
            equation("$[s^1]\\, WG$", observed_laws(three, (0,))[0].inside(sp.S.One)),
            "In a box every mode of [[modes]] decays, and leaves $p = z/L_0$. The density then is that of the Tonks "
            "gas between walls. It is the sum, over those $n$ for which $z = X - a(n + 1/2)$ lies in $[0, L_0]$, of",
            equation("$[s^n]\\, WG$", tonks.inside(n)),
        ],
    )
